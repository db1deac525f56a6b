"""What every filter offers, and the paper's Lorentz-Gaussian."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
from numpy.typing import NDArray

if TYPE_CHECKING:
    from pennylane_qcmc.filters.grid import TimeGrid


class Filter(ABC):
    """The operator ``sum_k w_k U(t_k) + conj(w_k) U(-t_k)``.

    A kind is a frozen dataclass, listed in ``filters.KINDS``.

    Attributes:
        betas: The imaginary time of each part, or nan where it has none.
        e0s: The energy at which each part is centred.
        tag: Its name in run files, which is part of their format.
        stored: The fields that a run file keeps, each with the rule that it must follow.
    """

    betas: tuple[float, ...]
    e0s: tuple[float, ...]
    tag: ClassVar[str]
    stored: ClassVar[dict[str, Any]]

    @staticmethod
    def plain(beta: float, e0: float) -> Filter:
        """Return the single filter G(H - e0)."""
        return LorentzGaussian((float(beta),), (float(e0),), (1.0,))

    def turns(self, grid: TimeGrid) -> NDArray[np.float64] | None:
        """Return what its weights add to the phase of E0 at each signed time, if anything."""
        return None

    @abstractmethod
    def parts(self, grid: TimeGrid) -> NDArray[np.complex128]:
        """Return rows of weights on ``grid`` that sum to the filter's."""


@dataclass(frozen=True)
class LorentzGaussian(Filter):
    """The operator ``sum_a amplitudes[a] G(H - e0s[a])``, each G with its own ``betas[a]``."""

    betas: tuple[float, ...]
    e0s: tuple[float, ...]
    amplitudes: tuple[float, ...]

    tag = "Filter"
    stored: ClassVar = {name: [int | float] for name in ("betas", "e0s", "amplitudes")}

    def parts(self, grid: TimeGrid) -> NDArray[np.complex128]:
        """Return the weights of each term."""
        terms = zip(self.betas, self.e0s, self.amplitudes, strict=True)
        return np.array([amplitude * grid.weights(beta, e0) for beta, e0, amplitude in terms])
