"""Low levels that a start lacks, but that its derivative has."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace

import pennylane as qp
from pennylane.operation import Channel, Operator
from pennylane.tape import QuantumScript

from pennylane_qcmc.backends.backend import Bounds
from pennylane_qcmc.filters.lorentz_gaussian import distortion
from pennylane_qcmc.rounds.choice import Choice
from pennylane_qcmc.rounds.locating import locate
from pennylane_qcmc.rounds.run import Run
from pennylane_qcmc.transform.circuit import numeric
from pennylane_qcmc.transform.host import Host
from pennylane_qcmc.transform.tracing import is_traced

_MOST_DISTORTION = 0.01


def level_in_reach(host: Host, run: Run, choice: Choice) -> float | None:
    """Return a level too low for the chosen filter that turning the angles would mix in.

    A start of special symmetry, as at angles of 0, may lack a level that its derivative has.
    """
    options, beta, (low, high) = host.options, host.source.request.beta, host.bounds.ground
    if options.e0 is not None or options.total_shots or low == high or beta == 0:
        return None
    exact = options.but(samples=None)
    anywhere = replace(host, options=exact, bounds=Bounds.from_terms(host.source.blocks))
    level = locate(anywhere.run(_turned(host.source.gates)), beta).high
    tau = run.proposal(choice.label).plan.basis.grid.tau
    missed = distortion(level - choice.filters[0].e0s[0], beta, tau) > _MOST_DISTORTION
    return level if missed else None


def _turned(gates: Sequence[Operator]) -> list[Operator]:
    """Return numeric gates in which each angle that is being differentiated has moved a little."""
    tape = QuantumScript(gates)
    tape.trainable_params = qp.math.get_trainable_indices(tape.get_parameters())
    (tape,), _ = qp.gradients.param_shift.expand_transform(tape)
    turned = numeric(tape.operations)
    for place, gate in enumerate(tape.operations):
        if is_traced(gate) and not any(gate.ndim_params) and not isinstance(gate, Channel):
            angles = [angle + 0.3 + 0.1 * math.sin(place) for angle in turned[place].data]
            turned[place] = qp.ops.functions.bind_new_parameters(gate, angles)
    return turned
