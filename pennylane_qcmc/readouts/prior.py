"""A classical stand-in for the states that will be read, from which readouts are tuned."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from pennylane_qcmc.classical.model import Model
from pennylane_qcmc.classical.ties import largest_first
from pennylane_qcmc.planning.scales import word_means
from pennylane_qcmc.problems.pauli import PauliSum
from pennylane_qcmc.problems.start import Start

# A start of more amplitudes than this is known here only by the means of its words.
_MOST_AMPLITUDES = 2**12
# The least share of the fully mixed state, with a model and with a start alone.
_LEAST_DOUBT, _LEAST_START_DOUBT = 1e-4, 3e-3
# Evolution spreads a start's terms by about this many times the variance that they begin with.
_SPREADING = 1.5
# A prior counts as this over its doubt in shots, up to a number that any useful pilot outweighs.
_WORTH, _MOST_WORTH = 0.4, 200


@dataclass(frozen=True, eq=False)
class Prior:
    """A state on a few determinants, mixed with the fully mixed state. It only shares out shots.

    Attributes:
        start: ``None`` if only a device knows it.
        amplitudes: Largest first. There are none if the start has too many.
        doubt: The share of the fully mixed state, so that nothing is taken to be certain.
    """

    start: Start | None
    determinants: NDArray[np.bool_]
    amplitudes: NDArray[np.complex128]
    doubt: float

    @classmethod
    def of(
        cls, start: Start | None, model: Model | None, hamiltonian: PauliSum | None = None
    ) -> Prior:
        """Return the prior for states that have evolved from ``start`` under ``hamiltonian``."""
        if model is not None:
            # An excitation's amplitude circles about its first-order value as time goes on. With
            # real operators, an imaginary part of scrambled signs acts as the mean over that.
            circling = model.first_order * (model.start == 0)
            signs = 1.0 - 2.0 * (np.random.PCG64(0).random_raw(len(circling)) & 1)
            rows, amplitudes = model.determinants, model.first_order + 1j * signs * circling
            moved = float(np.vdot(circling, circling).real)
            # What first order leaves out is of second order in the weight that has moved.
            doubt = max(_LEAST_DOUBT, moved**2 / 4)
        elif start is not None and not start.unknown and start.size <= _MOST_AMPLITUDES:
            (rows, amplitudes), doubt = start.rows(), _restlessness(start, hamiltonian)
        else:
            doubt = _restlessness(start, hamiltonian)
            return cls(start, np.zeros((0, 0), bool), np.zeros(0, complex), doubt)
        order = largest_first(np.abs(amplitudes))
        whole = cls(start, rows[order], amplitudes[order].astype(complex), doubt)
        return whole.largest(int(np.count_nonzero(amplitudes)))

    @property
    def worth(self) -> float:
        """The shots of each setting that its spreads count as, beside those of a pilot."""
        return float(np.clip(_WORTH / self.doubt, 2, _MOST_WORTH))

    def largest(self, count: float) -> Prior:
        """Return the prior on at most so many determinants, and at least one."""
        kept = self.amplitudes[: max(1, int(count))]
        lost = np.linalg.norm(self.amplitudes[len(kept) :]) ** 2
        doubt = min(1.0, self.doubt + float(lost) ** 2)
        rows = self.determinants[: len(kept)]
        return Prior(self.start, rows, kept / (np.linalg.norm(kept) or 1), doubt)


def _restlessness(start: Start | None, hamiltonian: PauliSum | None) -> float:
    """Return the doubt for a start alone, from the share of the terms that it leaves uncertain."""
    if hamiltonian is None or not hamiltonian.one_norm:
        return 1.0
    uncertain = 1 - word_means(hamiltonian, start) ** 2
    share = np.average(uncertain, weights=hamiltonian.coefficients**2)
    return float(np.clip(_SPREADING * share, _LEAST_START_DOUBT, 1))
