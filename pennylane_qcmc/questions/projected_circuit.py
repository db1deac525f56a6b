"""What is chosen classically for a projected energy: the evolution and the weights."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from pennylane_qcmc.classical.determinant_forecast import DeterminantForecast
from pennylane_qcmc.classical.forecast import Real
from pennylane_qcmc.estimation.projected import NestedTrials
from pennylane_qcmc.planning.projection import ProjectedSearch
from pennylane_qcmc.planning.shallow import SMALL_BIAS, Noise, Shallow, formula_of
from pennylane_qcmc.planning.short_times import offered_times
from pennylane_qcmc.problems.pauli import PauliSum
from pennylane_qcmc.rounds.gates import Gates
from pennylane_qcmc.rounds.knowledge import Knowledge
from pennylane_qcmc.rounds.limits import sample_round
from pennylane_qcmc.rounds.options import DEFAULT_TOL, unit_of
from pennylane_qcmc.rounds.precision import LEAST_SHOTS
from pennylane_qcmc.rounds.shallow import MOST_FOR_OBSERVABLES

# Each time takes two circuits, so some more shots are paid for this many beside the first.
_LATER_TIMES = 2
# The time 0 would let a compiler drop the gates, so it gives way to this share of the next.
_FIRST_TIME = 0.125
# A trial with less weight in the level than this belongs to another one.
_LEAST_WEIGHT = 0.01


@dataclass(frozen=True, eq=False)
class Projection:
    """What is chosen classically for some trials, in one view of a run."""

    known: Knowledge
    trials: NestedTrials

    @cached_property
    def circuit(self) -> Shallow:
        """The evolution and the weights, for the energy and any observables."""
        gates, options = self.known.gates, self.known.options
        gates.require_room()
        search = self._search(gates, self._noise)
        chosen = search.best() or search.assessed(gates.ladder.least, [1.0])
        if observables := tuple(self.trials.observables):
            if not options.max_gates and chosen.evolution.order:
                most = MOST_FOR_OBSERVABLES * gates.of(chosen.evolution)
                gates = replace(gates, limit=min(gates.limit, most))
            # A good trial meets the energy's aim with next to no shots, which say nothing here.
            shots = max((self._noise.spread / self._noise.stderr) ** 2, self._least_shots)
            stderrs = np.maximum(self.trials.spreads / math.sqrt(shots), self.tolerances)
            noise = replace(self._noise, observables=observables, stderrs=tuple(stderrs))
            search = self._search(gates, noise)
            chosen = search.best() or chosen
        return search.finished(chosen, _LATER_TIMES)

    @cached_property
    def forecast(self) -> DeterminantForecast:
        """The classical picture. It guides the choice even where its energy is in much doubt."""
        experiment = self.known.experiment
        assert experiment.start is not None
        found = experiment.forecast
        if not isinstance(found, DeterminantForecast):
            found = DeterminantForecast.of(experiment.hamiltonian, experiment.start)
        if found is None:
            raise ValueError(
                f"{experiment.start.name} has too many determinants for a Hamiltonian of "
                f"{len(experiment.hamiltonian):,} terms. Start from fewer, or leave trial out."
            )
        return found

    @property
    def weights(self) -> NDArray[np.complex128]:
        """Those of Re(w U(t) psi) at each time, which together make <T|phi> = 1."""
        return 2 * (self.circuit.optimum.vectors[0].reshape(-1, 2) @ np.array([1, 1j]))

    @cached_property
    def overlaps(self) -> NDArray[np.complex128]:
        """The forecast of <T| U(t) psi> at each time."""
        circuit, trial, forecast = self.circuit, self.trials.trial, self.forecast
        blocks = circuit.evolution.evolved(self.known.experiment.blocks)
        basis = forecast.basis(blocks, formula_of(circuit.evolution), circuit.times)
        parts = forecast.listed(trial.determinants, trial.amplitudes) @ basis
        return parts.reshape(-1, 2) @ np.array([0.5, -0.5j])

    @property
    def tolerances(self) -> Real:
        """The bias that each observable is allowed beside its noise."""
        tol, observables = self.known.options.tol, self.trials.observables
        return np.array([math.sqrt(tol) if tol else DEFAULT_TOL * unit_of(o) for o in observables])

    @property
    def variance(self) -> float:
        """The energy's variance times the shots, on a noiseless machine."""
        return float(self.trials.trial.spread * np.abs(self.weights).sum()) ** 2

    @property
    def _least_shots(self) -> float:
        options = self.known.options
        return (LEAST_SHOTS if options.error else 1) if options.sampled else math.inf

    @cached_property
    def _noise(self) -> Noise:
        options = self.known.options
        # An exact trial has no spread, but errors are measured against it.
        spread = max(self.trials.trial.spread, 1e-9 * options.unit)
        if not options.sampled:
            return Noise(options.tolerance, spread, options.tolerance)
        stderr = spread / math.sqrt(options.total_shots or 1)
        if options.error:
            stderr = max(options.error, stderr if options.capped else 0)
            return Noise(stderr, spread, options.tol or SMALL_BIAS * options.error)
        return Noise(stderr, spread, options.tol)

    def _search(self, gates: Gates, noise: Noise) -> ProjectedSearch:
        experiment, trial, forecast = self.known.experiment, self.trials.trial, self.forecast
        weight = (forecast.listed(trial.determinants, trial.amplitudes) @ forecast.final.state) ** 2
        if weight < _LEAST_WEIGHT:
            raise ValueError(
                f"trial holds only {weight:.1%} of the state that the start leads to, so it has "
                "another spin or symmetry, or is an excited state. Give a trial and a start for "
                "the same state."
            )

        def times(steps: int | None) -> Real:
            offered = offered_times(experiment.scales, steps, noise.stderr)
            return np.append(_FIRST_TIME * offered[1], offered[1:])

        others: list[PauliSum] = []
        if noise.observables:
            others = [self.trials.larger.words, *self.trials.vectors[4:]]
        return ProjectedSearch(
            forecast, experiment.blocks, gates.ladder, times, noise, trial, self._device, others
        )

    @cached_property
    def _device(self) -> Callable[[float], tuple[float, float]] | None:
        """What a noisy device would make of a circuit with so many gates."""
        known, noise = self.known, self._noise
        noisy = known.options.sampled and not known.backend.machine.is_noiseless
        sample = sample_round(known.gates, known.backend, self.trials.trial) if noisy else None
        if sample is None:
            return None

        def errors(gates: float) -> tuple[float, float]:
            faults = sample.load.faults * gates / max(1, sample.load.written)
            outlook, mitigation = replace(sample.outlook, faults=faults), sample.mitigation
            if known.options.auto:
                shots = (noise.spread / noise.stderr) ** 2
                mitigation = outlook.best(noise.spread**2, shots, 8, lambda _: True, False)
            return outlook.bias(mitigation), math.sqrt(outlook.variance(1.0, mitigation))

        return errors
