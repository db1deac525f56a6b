"""Green's functions in imaginary time and at imaginary frequencies.

Their kernels grow without bound, or have a pole, below the lowest level that b |0> reaches. So they
are fitted from just below that onset, which a pilot locates.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pennylane_qcmc.classical.response import SelectedGround
from pennylane_qcmc.classical.spectral_bounds import spectrum_range
from pennylane_qcmc.errors import TooLargeError
from pennylane_qcmc.estimation.estimates import along
from pennylane_qcmc.estimation.onset import measured_onset
from pennylane_qcmc.filters import WeightedTimes
from pennylane_qcmc.filters.fitting import LONGEST
from pennylane_qcmc.filters.green import GreenKernels
from pennylane_qcmc.filters.grid import TimeGrid
from pennylane_qcmc.planning.basis import Basis
from pennylane_qcmc.planning.rows import Rows
from pennylane_qcmc.questions.correlator import Array, Correlator, Waves
from pennylane_qcmc.rounds.design import Design
from pennylane_qcmc.rounds.knowledge import Knowledge
from pennylane_qcmc.rounds.overlaps import density_pilot

# The share of the shots that locates the onset.
_PILOT_SHARE = 0.08
# Its Gaussians are this many times the distance over which the steepest kernel changes.
_PILOT_WIDTH = 1.5
# The fit begins this many of those distances below the onset: two levels that lie closer look like
# one. Without shots, a lower beginning costs nothing but digits.
_MARGIN = 0.3
_NOISELESS_MARGIN = 1.0
# Without shots, the fit is made as for a noise this far below the tolerance.
_NOISELESS_ROOM = 10
# A fit needs times of about this many over that distance.
_TIMES_NEEDED = 3
# Growth by more than this many factors of e leaves the weaker levels to round-off.
_MOST_GROWTH = 200


@dataclass(frozen=True, eq=False)
class Green(Correlator):
    """exp(-t (H - E0)) at each of ``times``, and then 1 / (i w - (H - E0)) at each frequency.

    Attributes:
        onset: The lowest level that a ket reaches, less E0.
    """

    times: Any = None
    frequencies: Any = None
    onset: float = field(default=0.0, kw_only=True)

    kind, noise_factor, found = "green", 2.0, ("onset",)

    @cached_property
    def kernels(self) -> GreenKernels:
        """The functions."""
        listed = (() if each is None else each for each in (self.times, self.frequencies))
        return GreenKernels(*(np.ravel(each).astype(float) for each in listed))

    @property
    def shape(self) -> tuple[int, ...]:
        if self.times is None or self.frequencies is None:
            return np.shape(self.frequencies if self.times is None else self.times)
        return (np.size(self.times) + np.size(self.frequencies),)

    @property
    def sizes(self) -> Array:
        return self.kernels.sizes(self.onset)

    def derivatives(self, order: int) -> Array:
        return self.kernels.derivatives(self.onset, order)

    def pilot(self, known: Knowledge) -> Design | None:
        width = _PILOT_WIDTH * self.kernels.resolution(self.onset)
        if known.of("locate") or math.isinf(width):
            return None
        return density_pilot(known, None, width, _PILOT_SHARE)

    def located(self, known: Knowledge) -> Green:
        """Take the lower of a selected CI's onset and the pilot's, which misses faint levels."""
        assert self.rows is not None
        experiment = known.experiment.plain or known.experiment
        guess = known.once(SelectedGround.of, experiment.hamiltonian, experiment.start)
        onsets = [known.once(_classical_onset, guess, self.rows)] if guess else []
        if self.state:
            onsets += [
                known.once(measured_onset, d) - self.state.energy for d in known.data("locate")
            ]
        onset = min(onsets, default=math.inf)
        return replace(self, onset=onset if math.isfinite(onset) else 0.0)

    def waves(self, known: Knowledge, precision: float) -> Waves:
        assert self.state is not None
        kernels, energy, experiment = self.kernels, self.state.energy, known.experiment
        self.require_reach(known)
        top = self._top(known) - energy
        resolution = min(kernels.resolution(self.onset), max(top - self.onset, abs(top)) or 1)
        low = self.onset - (_MARGIN if known.options.sampled else _NOISELESS_MARGIN) * resolution
        radius = (max(top, self.onset) + resolution - low) / 2
        noise = precision / (self.noise_factor if known.options.sampled else _NOISELESS_ROOM)
        found = kernels.fitted(low, radius, noise)
        times, low = np.union1d(0, found.times / radius), low + energy
        shift, used = experiment.hamiltonian.constant, tuple((found.times / radius).tolist())
        grid = TimeGrid(
            times, np.ones(len(times)), times[-1] or 1.0, (low, low), 2 * radius, shift, 1e-9
        )
        filters = tuple(
            WeightedTimes(used, tuple(row.real.tolist()), tuple(row.imag.tolist()), (low,))
            for row in found.weights
        )
        shares = np.append(np.zeros(len(times) - len(used)), found.shares)
        density = np.concatenate([shares[:0:-1], 2 * shares[:1], shares[1:]])
        return Waves(
            Basis(grid, anchored=True), filters, density, np.abs(self.joined(found.misses))
        )

    def joined(self, by_filter: NDArray[Any]) -> NDArray[Any]:
        return by_filter if self.frequencies is None else self.kernels.joined(by_filter)

    def arguments(self) -> dict[str, Any]:
        given = {"times": self.times, "frequencies": self.frequencies}
        return {name: along(each, each) for name, each in given.items() if each is not None}

    def _top(self, known: Knowledge) -> float:
        experiment = known.experiment
        by_clusters = known.once(spectrum_range, experiment.hamiltonian)
        return min(experiment.bounds.frequencies[1], by_clusters[1])

    def require_reach(self, known: Knowledge) -> None:
        assert self.state is not None
        kernels, onset = self.kernels, self.onset
        span = self._top(known) - self.state.energy - onset
        if (growth := -onset * kernels.times.max(initial=0)) > _MOST_GROWTH:
            raise TooLargeError(
                f"The operator reaches a level {-onset:.3g} below the ground state, so the value "
                f"grows as exp({growth:.3g}). Take shorter times, or add a chemical potential."
            )
        if (needed := _TIMES_NEEDED * span / 2 / kernels.resolution(onset)) > LONGEST:
            raise TooLargeError(
                f"The longest time or lowest frequency is {needed / LONGEST:.2g} times beyond what "
                f"can be fitted on a spectrum {span:.3g} wide. Take shorter times or higher "
                "frequencies, or freeze the deepest orbitals."
            )


def _classical_onset(guess: SelectedGround, rows: Rows) -> float:
    return min(guess.onset(rows.operators[b].applied) for b in np.unique(rows.places[..., 1]))
