"""Rounds on a noisy device: what ``mitigation="auto"`` chooses, and what a result says of it."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

from pennylane_qcmc.backends.backend import Backend
from pennylane_qcmc.backends.mitigation.options import Mitigation
from pennylane_qcmc.backends.mitigation.outlook import Outlook, ProjectedOutlook, exposure
from pennylane_qcmc.classical.trial import Trial
from pennylane_qcmc.estimation.verdict import Check
from pennylane_qcmc.planning.budget import Spreads
from pennylane_qcmc.planning.enumeration import (
    TWIRLED_REPLICAS,
    different_circuits,
    enumerated_circuits,
)
from pennylane_qcmc.planning.plan import Plan
from pennylane_qcmc.rounds.experiment import Experiment
from pennylane_qcmc.rounds.options import Options

if TYPE_CHECKING:
    from pennylane_qcmc.backends.load import Load

#: Up to this many faults a shot, extrapolation from a threefold circuit still works.
AFFORDABLE_FAULTS = 0.5
# An enumeration is twirled into about so many circuits. Drawn circuits each get their own twirl.
_TWIRLED_CIRCUITS, _MOST_TWIRLS = 400, 32
DEVICE_NOISE = "the device's noise"


@dataclass(frozen=True, eq=False)
class NoisyRound:
    """A plan, and what its device would make of it."""

    experiment: Experiment
    backend: Backend
    plan: Plan
    load: Load

    @cached_property
    def outlook(self) -> Outlook:
        """What the device's errors would do to the round's observables."""
        experiment, machine, sampling = self.experiment, self.load.machine, self.plan.sampling
        if self.plan.protocol == "vacuum":
            return self._of_projection()
        # Filters on several levels leave the start far behind.
        near = sampling is None or sampling.quadrature < 0.5
        misread = machine.or_typical.misread or 0.0
        exposed = exposure(self.plan.observables, experiment.start)
        if self.plan.basis.anchored:
            # An overlap has no denominator, in which the damping would cancel.
            exposed, near = max(exposed, self.load.width), False
        return Outlook(
            faults=self.load.faults,
            misread=misread if self.plan.total_shots else 0.0,
            coherent=machine.coherent,
            width=self.load.width,
            exposure=exposed,
            overlap=float(experiment.moments.quadrature[1].max()) * near,
            charged=self.backend.allows(self.plan, Mitigation(postselect=True)),
            circuits=different_circuits(sampling) if sampling else 1,
        )

    def _of_projection(self) -> Outlook:
        """The round reads a trial first. Noise takes back part of what the circuit adds to it."""
        experiment, machine = self.experiment, self.load.machine
        trial = Trial.of(experiment.hamiltonian, self.plan.observables[0])
        return ProjectedOutlook(
            faults=self.load.faults,
            misread=(machine.or_typical.misread or 0.0) * bool(self.plan.total_shots),
            coherent=machine.coherent,
            width=self.load.width,
            exposure=abs(trial.energy - experiment.ground_guess.energy),
            overlap=0.0,
            charged=False,
            circuits=len(self.plan.settings),
        )

    def best(self) -> Mitigation | None:
        """Return the techniques that should leave the least error."""
        plan, twirls = self.plan, 1
        assert plan.sampling is not None
        if plan.sampling.enumerated:
            wanted = min(_MOST_TWIRLS, _TWIRLED_CIRCUITS // enumerated_circuits(plan.sampling))
            twirls = TWIRLED_REPLICAS * max(1, wanted // TWIRLED_REPLICAS)
        if plan.protocol == "vacuum":
            cost = sum(setting.sizes[1] for setting in plan.settings) ** 2
        else:
            cost = Spreads.guess(plan.settings, len(plan.observables), self.experiment.start).cost
        shots, allows = plan.total_shots or math.inf, partial(self.backend.allows, plan)
        return self.outlook.best(cost, shots, twirls, allows, self.load.machine.decouples)

    def mitigated(self) -> NoisyRound:
        """Return the round with the best techniques in its plan."""
        assert self.plan.sampling is not None
        best = self.best()
        sampling = replace(self.plan.sampling, mitigation=best.chosen if best else {})
        return replace(self, plan=replace(self.plan, sampling=sampling))

    @property
    def mitigation(self) -> Mitigation | None:
        """The techniques with which it runs."""
        return self.backend.mitigation_for(self.plan)

    def check(self, options: Options) -> Check:
        """Return the bias that the reported error rates should leave."""
        remedy = "Fewer gates, from a lower max_gates or a smaller active space, would reduce it."
        if not options.auto:
            remedy = 'Try mitigation="auto".'
        if not self.load.has_signal:
            return Check(DEVICE_NOISE, False, note=f"{too_long(self)}.", warns=False)
        if self.load.fidelity is None:
            note = f"{self.backend.name} reports no error rates, so typical ones were assumed."
            return Check(DEVICE_NOISE, None, note=note)
        if self.plan.basis.anchored:
            # What damping does to a sum of overlaps is for its estimand to say.
            return Check(DEVICE_NOISE, True, 0.0)
        bias = self.outlook.bias(self.mitigation)
        return Check(DEVICE_NOISE, True, bias, remedy=remedy)

    def assumptions(self) -> str:
        """Say what a forecast takes the machine to be like."""
        machine = self.load.machine
        typical, text = machine.or_typical, "Time on the machine alone, with no queue."
        if machine.shot_seconds is None:
            micro = 1e6 * (typical.shot_seconds or 0)
            text = f"A typical {micro:.0f} microseconds a shot, and no queue."
        if machine.is_noiseless:
            return text
        source = "typical" if machine.two_qubit is None else "reported"
        return (
            f"The {source} errors of {typical.two_qubit:.2%} a two-qubit gate and "
            f"{typical.misread or 0:.1%} a bit, and none while qubits wait. The bias from them is "
            f"good to a factor of about three. {text}"
        )

    def details(self, limit: float | None) -> dict[str, Any]:
        """Return what a result reports of it, with the ``limit`` on gates that "auto" set."""
        chosen, load = self.mitigation, self.load
        facts: dict[str, Any] = {"mitigation": chosen and repr(chosen), "fidelity": load.fidelity}
        facts["max_gates"] = int(limit) if limit and math.isfinite(limit) else None
        return {"routed_gates": load.gates} | {k: v for k, v in facts.items() if v is not None}


def noisy_round(
    experiment: Experiment, options: Options, backend: Backend, plan: Plan
) -> NoisyRound | None:
    """Return a plan on its device, unless nothing is known or assumed of that device's noise."""
    machine = backend.machine
    if machine.is_noiseless or (machine.two_qubit is None and not options.auto):
        return None
    load = backend.load(plan)
    return None if load is None else NoisyRound(experiment, backend, plan, load)


def too_long(noisy: NoisyRound) -> str:
    """Say that a round will leave no signal."""
    return f"{noisy.backend.name} will leave no signal: {noisy.load.describe()}"
