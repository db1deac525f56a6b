"""Checks on a value, from which ``converged``, ``systematic``, the notes and warnings follow."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from pennylane_qcmc.errors import warn
from pennylane_qcmc.estimation.check import Check, Size
from pennylane_qcmc.estimation.result import Result

__all__ = ["Check", "Size", "announced", "covered", "judged", "least_sure", "shaped"]


def judged(result: Result, *checks: Check, tol: Size = 0.0) -> Result:
    """Return the result with more checks, and the verdict of all of them.

    A failed check will warn. So will one left open, if its size exceeds ``tol`` and the error bar.
    """

    def alerts(check: Check) -> bool:
        large = check.passed is None and _beyond(check.size, result, tol)
        return check.alerts or bool(check.note and check.warns and (check.passed is False or large))

    every = (*result.checks, *(replace(check, alerts=alerts(check)) for check in checks))
    sizes = [check.size for check in every if check.size is not None]
    unknown = not sizes or any(check.size is None and not check.passed for check in every)
    return replace(
        result,
        checks=every,
        converged=least_sure([check.passed for check in every]),
        systematic=None if unknown else shaped(sum(sizes), result.stderr),
        notes=tuple(dict.fromkeys([*result.notes, *(c.note for c in checks if c.note)])),
    )


def covered(result: Result, tol: Size, warns: bool) -> Result:
    """Withhold ``converged`` if errors that passed one by one exceed the error bar together.

    Noise alone takes up most of the four standard errors that are promised, so the bias gets one.
    """
    sized = [(check, check.size) for check in result.checks if check.size is not None]
    total = sum(size for check, size in sized if check.passed)
    if not _beyond(total, result, tol):
        return result
    worst, _ = max((each for each in sized if each[0].passed), key=lambda each: np.max(each[1]))
    note = (
        f"The value may be off by about {np.max(total):.2g}, mostly from {worst.name}, which the "
        f"error bar does not cover. {worst.remedy}"
    )
    alerts = warns and worst.warns and _beyond(total, result, tol, sigmas=2)
    return judged(result, Check("all errors together", None, 0.0, note.strip(), alerts=alerts))


def announced(result: Result) -> Result:
    """Give the warnings that a result's checks call for, each once, and return it."""
    for note in dict.fromkeys(check.note for check in result.checks if check.alerts):
        warn(note)
    return result


def least_sure(verdicts: list[bool | None]) -> bool | None:
    """Return the verdict of several things together. With none, nothing was checked."""
    return next((each for each in (False, None, True) if each in verdicts), None)


def shaped(size: Size, like: Size) -> Size:
    """Return a size for each of some values, or a plain number for a single one."""
    return (
        np.broadcast_to(size, np.shape(like)).astype(float)
        if np.ndim(like)
        else float(np.max(size))
    )


def _beyond(size: Size | None, result: Result, tol: Size, sigmas: float = 1) -> bool:
    """Say whether a bias exceeds what is allowed. Values out of reach have no error to exceed."""
    stderr = np.asarray(result.stderr, float)
    if size is not None and np.ndim(size) == 0 and result.kind != "excited_states":
        # One figure for several values is that of the largest, which has the largest noise too.
        stderr = np.fmax.reduce(stderr, axis=None)
    return size is not None and bool(np.any(size > tol + sigmas * stderr))
