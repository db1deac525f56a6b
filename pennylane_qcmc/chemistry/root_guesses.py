"""A start for each of a molecule's low states, with what a small CI says about the levels in it."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pennylane_qcmc.chemistry.ci_roots import CIRoot
from pennylane_qcmc.chemistry.low_states import LowStates
from pennylane_qcmc.problems.start import Factor, Start

#: A start takes configurations up to this weight in the CI root, or this many determinants.
_WEIGHT, _MOST_DETERMINANTS = 0.9, 200
#: Roots closer than this many hartree belong to one degenerate level.
_DEGENERATE = 1e-6
#: The weight that the CI's own error may put on any neighbour, and on all further levels.
_STRAY, _BEYOND = 1e-3, 0.02
#: In a sector with no other root, the next level is taken to lie this many hartree higher.
_OPEN_GAP = 0.5
#: At most so many states beyond those asked for are tried because they could lie lower.
_MOST_RIVALS = 4


@dataclass(frozen=True, eq=False)
class RootGuess:
    """A start that mostly lies in one state. All energies are classical estimates.

    Attributes:
        doubt: An estimate of the error of ``energy``.
        distances: How far other levels in the start lie from it. Those beyond the last are
            counted there.
        weights: Their weights in the start.
        label: The state's irrep as PySCF numbers them, and ``irrep`` its name.
    """

    start: Start
    energy: float
    doubt: float
    distances: tuple[float, ...]
    weights: tuple[float, ...]
    multiplicity: int
    label: int
    irrep: str

    def as_stored(self) -> dict[str, Any]:
        """Return the fields as JSON values."""
        bits, amplitudes = self.start.rows()
        words = ["".join(map(str, row)) for row in bits.astype(int).tolist()]
        terms = dict(zip(words, amplitudes.real.tolist(), strict=True))
        return vars(self) | {"start": {"name": self.start.name, "terms": terms}}

    @classmethod
    def from_stored(cls, fields: dict[str, Any]) -> RootGuess:
        """Undo ``as_stored``."""
        terms = fields["start"]["terms"]
        bits = np.array([list(map(int, word)) for word in terms])
        factor = Factor.from_bits(range(bits.shape[1]), bits, list(terms.values()))
        return replace(
            cls(**fields), start=Start((factor,), fields["start"]["name"]).led_by_largest()
        )

    def undercut(self, other: RootGuess) -> float:
        """Return how far below another state this one may lie."""
        return other.energy - self.energy + float(np.hypot(self.doubt, other.doubt))


def root_guesses(low: LowStates, tol: float) -> list[RootGuess]:
    """Return one for each of the lowest states, then for those that may be lower by ``tol``."""
    first, rest = low.wanted[: low.count], low.wanted[low.count :]
    last = first[-1]
    rivals = [
        each
        for each in rest
        if each.undercut(last) > tol and each.energy > last.energy + _DEGENERATE
    ]
    return [_guess(low, root) for root in (*first, *rivals[:_MOST_RIVALS])]


def _guess(low: LowStates, root: CIRoot) -> RootGuess:
    own = low.leading(root, _WEIGHT, _MOST_DETERMINANTS)
    others = [
        other
        for other in low.wanted
        if (other.sector, other.multiplicity) == (root.sector, root.multiplicity)
        and other.momentum == root.momentum
        and abs(other.energy - root.energy) > _DEGENERATE
    ]
    distances = [abs(other.energy - root.energy) for other in others]
    weights = [other.overlap(*own) + _STRAY for other in others]
    highest = max((other.energy - root.energy for other in others), default=0.0)
    rest = max(0.0, 1 - root.overlap(*own) - sum(weights)) + _BEYOND
    return RootGuess(
        low.start(*own),
        root.energy,
        root.doubt,
        (*distances, highest if highest > 0 else _OPEN_GAP),
        (*weights, rest),
        root.multiplicity,
        root.label,
        low.irrep_name(root),
    )
