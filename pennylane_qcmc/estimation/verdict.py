"""Checks on a value, from which ``converged``, ``systematic``, the notes and warnings follow."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from pennylane_qcmc.errors import warn

if TYPE_CHECKING:
    from pennylane_qcmc.estimation.result import Result


@dataclass(frozen=True)
class Check:
    """One way in which a value could be wrong, and what is known of it.

    Attributes:
        name: The source of error, as a note would call it.
        passed: ``None`` if there was no evidence either way.
        size: How far the value may be off on this account; ``None`` if that is unknown.
        note: What a reader should know, if anything.
        remedy: What would reduce the error, should it turn out to exceed the error bar.
        warns: Whether it may give a warning, which it should not about the user's own choice.
    """

    name: str
    passed: bool | None
    size: float | None = None
    note: str = ""
    remedy: str = ""
    warns: bool = True


def judged(result: Result, *checks: Check, tol: float = 0.0) -> Result:
    """Return the result with more checks, and the verdict of all of them.

    A failed check warns. So does one left open, if its size exceeds ``tol`` and the error bar.
    """
    noise = tol + _error_bar(result)
    for check in checks:
        large = check.passed is None and (check.size or 0) > noise
        if check.note and check.warns and (check.passed is False or large):
            warn(check.note)
    every = (*result.checks, *checks)
    outcomes = {check.passed for check in every} or {None}
    sizes = [check.size for check in every if check.size is not None]
    unknown = not sizes or any(check.size is None and not check.passed for check in every)
    return replace(
        result,
        checks=every,
        converged=next(outcome for outcome in (False, None, True) if outcome in outcomes),
        systematic=None if unknown else float(sum(sizes)),
        notes=tuple(dict.fromkeys([*result.notes, *(c.note for c in checks if c.note)])),
    )


def covered(result: Result, tol: float, warns: bool) -> Result:
    """Withhold ``converged`` if errors that passed one by one exceed the error bar together.

    Noise alone takes up most of the four standard errors that are promised, so the bias gets one.
    """
    passed = [check for check in result.checks if check.passed and check.size]
    total = sum(check.size or 0 for check in passed)
    if total <= tol + _error_bar(result):
        return result
    worst = max(passed, key=lambda check: check.size or 0)
    note = (
        f"The value may be off by about {total:.2g}, mostly from {worst.name}, which the error "
        f"bar does not cover. {worst.remedy}"
    )
    if warns and worst.warns and total > tol + 2 * _error_bar(result):
        warn(note)
    return judged(result, Check("all errors together", None, 0.0, note.strip()))


def _error_bar(result: Result) -> float:
    """Levels share one bias. Among values, the largest bias goes with the largest noise."""
    return float((np.min if result.kind == "excited_states" else np.max)(result.stderr))
