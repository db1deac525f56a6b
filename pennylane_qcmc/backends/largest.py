"""The largest circuit of a plan, as far as it can be built in seconds."""

from __future__ import annotations

from dataclasses import astuple, dataclass, replace
from functools import cached_property

import numpy as np

from pennylane_qcmc.backends.tapes import Circuits
from pennylane_qcmc.circuits import protocols
from pennylane_qcmc.circuits.sizes import thinned
from pennylane_qcmc.circuits.skeleton import Template
from pennylane_qcmc.planning.draws import Draws, draw
from pennylane_qcmc.planning.evolutions import Trotter
from pennylane_qcmc.planning.plan import Plan
from pennylane_qcmc.planning.readout import Setting
from pennylane_qcmc.problems.blocks import Blocks
from pennylane_qcmc.problems.start import Start

# Beyond so many terms, only the basis changes of the settings with the most to read are built.
_FEW_TERMS, _MOST_SETTINGS = 5000, 20
# A pruned evolution with more blocks than this in two steps takes too long to build.
_MOST_TAPERED = 2000


@dataclass(frozen=True, eq=False)
class LargestCircuit:
    """A drawn circuit with the setting that takes the most gates to read.

    Attributes:
        circuits: Their Hamiltonian may be a sample of the terms.
        scale: How many times more terms the whole has.
    """

    circuits: Circuits
    plan: Plan
    draws: Draws
    scale: float

    @classmethod
    def of(cls, plan: Plan, blocks: Blocks, start: Start) -> LargestCircuit:
        """Draw the circuit of a sampled plan."""
        assert plan.sampling is not None
        one = replace(plan, sampling=replace(plan.sampling, pairs=1))
        vars(one)["settings"] = settings = plan.settings
        draws = draw(one, blocks, 0)
        widest = np.argsort([-_letters(setting) for setting in settings], kind="stable")
        widest = widest[: _MOST_SETTINGS if len(blocks.terms) > _FEW_TERMS else None]
        if plan.total_shots or plan.protocol == "ancilla-free":
            draws.setting[0] = max(widest, key=lambda k: _cost(settings[k]))
        evolution, scale = plan.evolution, 1.0
        if evolution.period > _MOST_TAPERED:
            # Tapering is left out, which saves little once so many blocks have acted.
            blocks, scale = thinned(evolution.evolved(blocks))
            one = replace(one, evolution=Trotter(*evolution.formula))
            vars(one)["settings"] = settings
        elif evolution.faithful and not evolution.random:
            blocks, scale = thinned(blocks)
        wires = tuple(range(start.n_qubits))
        circuits = Circuits(
            blocks, protocols.prepare(start, wires), wires, len(wires), start.bits, start
        )
        return cls(circuits, one, draws, scale)

    @cached_property
    def counts(self) -> protocols.GateCounts:
        """Its size, with the evolution scaled up to all terms."""
        gates = self.circuits.tape(self.plan, self.draws, 0).operations
        built = protocols.gate_counts(gates)
        if self.scale == 1:
            return built
        inner = protocols.gate_counts(gate for gate in gates if isinstance(gate, Template))
        sizes = zip(astuple(built), astuple(inner), strict=True)
        return protocols.GateCounts(*(round(a + (self.scale - 1) * b) for a, b in sizes))


def _letters(setting: Setting) -> int:
    parts = [setting.unitary.generator] if setting.unitary else setting.parts
    return sum(int((part.x | part.z if setting.unitary else part.x).sum()) for part in parts)


def _cost(setting: Setting) -> int:
    return _letters(setting) if setting.unitary else setting.two_qubit_gates
