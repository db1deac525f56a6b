"""Sampled rounds within a budget."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from pennylane_qcmc.backends.mitigation import share_shots
from pennylane_qcmc.errors import warn
from pennylane_qcmc.estimation.correlations import Correlations
from pennylane_qcmc.estimation.locate import Level
from pennylane_qcmc.planning.basis import Basis, Filter, signed_weights
from pennylane_qcmc.planning.budget import Spreads, allocation, layout
from pennylane_qcmc.planning.evolutions import Evolution
from pennylane_qcmc.planning.grid import Range
from pennylane_qcmc.planning.plan import FEWEST_REPLICAS, Plan, Sampling
from pennylane_qcmc.planning.settings import measurement_settings
from pennylane_qcmc.problems.pauli import PauliSum
from pennylane_qcmc.solvers.job import Job

#: The grid's error, far below any statistical one.
TOLERANCE = 1e-5
#: A window of sampled data is at most this many times 1 / beta wide.
WIDEST = 20
_DEVICE_PAIRS, _PILOT_PAIRS, _FREE_PAIRS = 400, 200, 10_000
# Enough circuits a quarter turn out of phase to change E0 later, for a seventh more shots.
_QUADRATURE = 1 / 8
#: A level with this much of the start is unlikely to have a fainter one below it.
STRONG = 0.6


class Spender:
    """Spends a job's budget on pilot rounds and then one measuring round.

    Attributes:
        left: The shots not yet spent, or 0 when means are exact.
        least: The smallest budget that would do.
        notes: What a reader of the result should know.
        doubtful: Whether a lower level may well have been missed.
    """

    def __init__(self, job: Job, observables: Sequence[PauliSum], *, locates: bool) -> None:
        self.job, self.observables = job, tuple(observables)
        options = job.options
        self.total = self.left = options.total_shots or 0
        self.notes: list[str] = []
        self.doubtful, self._blind = False, 0.0
        self._settings = measurement_settings(self.observables, options.readout)
        self._spreads = Spreads.guess(self._settings, len(self.observables), job.start)
        # Choices rest on this and not on a pilot, so that runs of any seed agree and can merge.
        self._guessed_spread = float(self._spreads.sizes.sum())
        count = len(self._settings)
        least = max(400 if locates else 100, 20 * count)
        if options.estimator == "paper":
            least = max(400 if locates else 8, (8 if locates else 4) * (options.samples or 0))
        self.least = least
        if 0 < self.total < least:
            raise ValueError(
                f"total_shots={self.total} is too small for the pilots and for both phases of "
                f"{count} setting{'s' * (count > 1)}. The least that will do is {least}."
            )
        if self.total and options.mitigation is not None:
            # Refuse now what the measuring round would refuse once the pilots were paid for.
            pairs, slots, each = self._layout(int(0.7 * self.total), count, _QUADRATURE, True)
            share_shots(options.mitigation, each, slots * max(1, pairs // FEWEST_REPLICAS))

    @property
    def spent(self) -> int:
        """The shots spent so far."""
        return self.total - self.left

    def expected_error(self) -> float:
        """Return a rough standard error for the whole budget, before anything is measured."""
        # With many shots per circuit, the draw of the times sets a floor.
        shots = min(self.total or math.inf, 30 * self._pairs(self.total, final=True))
        return self._guessed_spread / math.sqrt(shots)

    def pilot(
        self,
        purpose: str,
        share: float,
        basis: Basis,
        beta: float,
        evolution: Evolution,
        wanted: Sequence[Filter] = (),
    ) -> Correlations:
        """Run a round that guides choices, and learn the settings' spreads from it."""
        observables = self.observables if purpose == "choose" else ()
        shots = min(max(int(share * self.total), 8), self.left // 3)
        wanted = wanted or [Filter.plain(beta, sum(basis.e0_range) / 2)]
        plan = self._plan(purpose, basis, evolution, wanted, observables, shots, 0.5)
        data = self.run(plan, beta)
        if observables and (moments := data.parts[0].moments) is not None:
            self._spreads = self._spreads.updated(moments)
        return data

    def pilot_circuits(self, share: float) -> int:
        """Return the circuits of a pilot that reads every setting."""
        pairs, slots, _ = self._layout(int(share * self.total), len(self._settings), 0.5, False)
        return pairs * slots

    def learns_spreads(self) -> bool:
        """Say whether a pilot would improve how shots are shared."""
        return self.job.options.readout in ("commuting", "qubit-wise")

    def final_plan(self, basis: Basis, evolution: Evolution, wanted: Sequence[Filter]) -> Plan:
        """Plan the measuring round for the filters ``wanted``, with all that is left."""
        low, high = basis.e0_range
        quadrature = 0.0 if low == high and self.job.options.estimator != "paper" else _QUADRATURE
        if len({e0 for chosen in wanted for e0 in chosen.e0s}) > 1:
            quadrature = 0.5
        return self._plan(
            "measure", basis, evolution, wanted, self.observables, self.left, quadrature
        )

    def final_range(self, e0: float, beta: float) -> Range:
        """Return the E0 that the measuring round should support."""
        pad = 1 / beta if beta and self.job.options.ancilla_phase == "both" else 0.0
        return e0 - pad, e0 + pad

    def measure(self, plan: Plan, beta: float) -> Correlations:
        """Run the measuring round, and more of the same for each later rise of the budget."""
        data, sampling = self.run(plan, beta), plan.sampling
        assert sampling is not None
        for rise, (shots, samples) in enumerate(self.job.top_ups, 1):
            pairs, slots, each = samples, sampling.slots, 0
            if self.total:
                self.total, self.left = self.total + shots, self.left + shots
                pairs = samples or self._pairs(self.left, final=True)
                pairs, slots, each = layout(self.left, pairs, slots, sampling.readout)
            more = replace(sampling, pairs=pairs, slots=slots, shots=each)
            if pairs * slots * each <= self.left:
                data += self.run(replace(plan, label=f"{plan.label}+{rise}", sampling=more), beta)
        return data

    def run(self, plan: Plan, beta: float) -> Correlations:
        """Run a plan and charge it to the budget."""
        self.left -= plan.total_shots
        return self.job.run(plan, beta)

    def note_blind_spot(self, found: Level) -> None:
        """Say what a lower level would have had to weigh, and warn if it could well be there."""
        # At the threshold itself a level shows only half of the time.
        self._blind = max(self._blind, 1.6 * found.threshold)
        self.notes = [
            f"E0 was located from the samples; a lower level with less than {self._blind:.2g} "
            "of the start's weight may have been missed."
        ]
        if not self.doubtful and found.weight < min(STRONG, 2 * found.threshold):
            self.doubtful = True
            warn(
                f"The lowest level found holds {found.weight:.2g} of the start's weight. One with "
                f"less than {found.threshold:.2g} would not show, so a lower one may be missed. "
                "Raise samples and total_shots, give e0, or start nearer the ground state."
            )

    def _pairs(self, shots: int, *, final: bool) -> int:
        options = self.job.options
        if options.samples:
            return options.samples if final else max(_PILOT_PAIRS, options.samples // 10)
        if self.job.backend.pair_per_shot:
            return shots
        if options.estimator == "paper":
            return _DEVICE_PAIRS // 4
        return max(_DEVICE_PAIRS, 2 * len(self._settings)) if final else _PILOT_PAIRS

    def _layout(
        self, shots: int, n_settings: int, quadrature: float, final: bool
    ) -> tuple[int, int, int]:
        """Return the pairs, the circuits per pair and the shots per circuit."""
        options, pairs = self.job.options, self._pairs(shots, final=final)
        if not self.total:
            return pairs, n_settings * (2 if quadrature else 1), 0
        most = 4 * n_settings if options.samples else 1
        if not self.job.backend.pair_per_shot:
            # Circuits cost here, and for a fixed number a new pair for each gives the least error.
            most = min(most, math.ceil((_DEVICE_PAIRS if final else _PILOT_PAIRS) / max(1, pairs)))
        return layout(shots, pairs, most, options.readout if n_settings > 1 else "")

    def _plan(
        self,
        purpose: str,
        basis: Basis,
        evolution: Evolution,
        wanted: Sequence[Filter],
        observables: tuple[PauliSum, ...],
        shots: int,
        quadrature: float,
    ) -> Plan:
        job, options, grid = self.job, self.job.options, basis.grid
        readout, settings, spreads = options.readout, self._settings, self._spreads
        if not observables:
            settings = measurement_settings((), readout)
            spreads = Spreads.guess(settings, 0, None)
        if readout == "terms" and len(settings) == 1:
            readout = "commuting"
        pairs, slots, each = self._layout(shots, len(settings), quadrature, purpose == "measure")
        if purpose != "measure" and not observables and job.backend.pair_per_shot:
            # Pairs cost nothing here, and a peak is found the better the more of them there are.
            pairs, slots, each = (shots, 1, 1) if self.total else (_FREE_PAIRS, slots, 0)
        density = _density(basis, wanted)
        evolution = job.completed(evolution, grid, density)
        sampling = Sampling(
            pairs,
            slots,
            each,
            readout,
            density,
            *allocation(settings, spreads, readout),
            phase_e0=grid.shift if readout == "terms" else wanted[0].e0s[0],
            quadrature=quadrature,
            batch_pairs=job.backend.batch_pairs(evolution, len(density), slots, len(observables)),
            seed=options.seed or 0,
        )
        fold = "measure" if purpose == "measure" else "choose"
        return Plan(job.label(purpose), evolution, basis, observables, sampling, fold)


def _density(basis: Basis, wanted: Sequence[Filter]) -> np.ndarray:
    """Draw times as the wanted filters weigh them, never leaving out what a part of one needs."""
    sizes = []
    for chosen in wanted:
        parts = signed_weights(chosen.parts(basis.grid))
        whole, apart = np.abs(parts.sum(axis=0)), np.abs(parts).sum(axis=0)
        sizes.append(0.9 * whole / whole.sum() + 0.1 * apart / apart.sum())
    return np.sqrt(np.mean(np.square(sizes), axis=0))
