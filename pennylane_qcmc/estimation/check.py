"""One source of error, its size, and what would lower it."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

#: A bias: one figure for all of a result's values, or one for each.
Size = float | NDArray[np.float64]


@dataclass(frozen=True)
class Check:
    """One way in which a value could be wrong, and what is known of it.

    Attributes:
        name: The source of error, as a note would call it.
        passed: ``None`` if there was no evidence either way.
        size: How far the value may be off on this account; ``None`` if that is unknown.
        note: What a reader should know, if anything. No code reads its words.
        remedy: What would reduce the error, should it turn out to exceed the error bar.
        warns: Whether it may give a warning, which it should not about the user's own choice.
        option: The option that lowers the error when it is raised, if one does.
        alerts: Whether it does give a warning. ``judged`` works that out.
    """

    name: str
    passed: bool | None
    size: Size | None = None
    note: str = ""
    remedy: str = ""
    warns: bool = True
    option: str = ""
    alerts: bool = False
