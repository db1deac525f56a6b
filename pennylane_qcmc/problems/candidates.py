"""The ways in which a problem offers to begin the search for its ground state."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Generic, TypeVar

_Problem = TypeVar("_Problem", covariant=True)


@dataclass(frozen=True, eq=False)
class Candidate(Generic[_Problem]):
    """A problem with one start.

    Attributes:
        notes: What a reader should know if the result comes from it.
        name: The state that it should lead to, in words.
        undercut: An estimate of how far that state may lie below the first candidate's.
        caution: Why shots may be wasted on this start, if they may.
        floor: An energy that only a state of an unwanted kind lies below, and that state in words.
        ceiling: An energy that the state is proved to lie at or below.
        unlisted: How low a state may lie that no candidate leads to, where they were too many.
        plain: The same with the problem's own start, if that leads there too, only more slowly.
            It serves a filter that the user has fixed, and protocols that need a basis state.
    """

    problem: _Problem
    notes: tuple[str, ...] = ()
    name: str = ""
    undercut: float = 0.0
    caution: str = ""
    floor: tuple[float, str] | None = None
    ceiling: float = math.inf
    unlisted: float = math.inf
    plain: Candidate[_Problem] | None = None
