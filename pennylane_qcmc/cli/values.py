"""The values of flags, from their text. The library checks their ranges."""

from __future__ import annotations

import json
import math
import os
import re
from decimal import Decimal, InvalidOperation
from typing import Any

_MOST_BETAS = 10_000
_SEPARATOR = r"\s*[,\s]\s*"


def number(text: str) -> float:
    """Read a finite number."""
    try:
        value = float(text.replace("\u2212", "-"))
    except ValueError:
        value = math.nan
    if not math.isfinite(value):
        raise ValueError(f"expected a finite number such as 1.5, got {text!r}")
    return value


def count(text: str) -> int:
    """Read a whole number exactly, also in powers of ten.

    >>> count("1e6"), count("2.5e3")
    (1000000, 2500)
    """
    try:
        value = Decimal(text)
        if value.is_finite() and value.adjusted() < 40 and value == int(value):
            return int(value)
    except InvalidOperation:
        pass
    raise ValueError(f"expected a whole number such as 100 or 1e6, got {text!r}")


def numbers(text: str) -> tuple[float, ...]:
    """Read numbers with commas or spaces between them."""
    return tuple(map(number, re.split(_SEPARATOR, text.strip("()[] "))))


def pair(text: str) -> tuple[int, int]:
    """Read two whole numbers, such as 4,6."""
    if not (match := re.fullmatch(rf"(\d+){_SEPARATOR}(\d+)", text.strip("() "))):
        raise ValueError(f"expected two whole numbers such as 4,4, got {text!r}")
    return int(match[1]), int(match[2])


def active(text: str) -> Any:
    """Read an active space. The electrons may be two numbers, and the orbitals a list in brackets.

    >>> active("4,4"), active("3,1,4"), active("2,[3,5]"), active("[3,4,6]")
    ((4, 4), ((3, 1), 4), (2, [3, 5]), [3, 4, 6])
    """
    whole = rf"\d+(?:{_SEPARATOR}\d+)*"
    match = re.fullmatch(
        rf"({whole})?[,\s]*(?:\[\s*({whole})\s*\])?", re.sub("[()]", "", text).strip()
    )
    counts, listed = (
        ([*map(int, re.findall(r"\d+", part))] for part in match.groups("")) if match else ([], [])
    )
    if not counts and listed and len(listed) != 2:
        return listed
    orbitals = listed or (counts.pop() if counts else None)
    if len(counts) not in (1, 2):
        raise ValueError(
            "expected two whole numbers such as 4,4; or 3,1,4 for up and down electrons; or the "
            f"orbitals from 0 in brackets, as in 2,[3,5]; got {text!r}"
        )
    return tuple(counts) if counts[1:] else counts[0], orbitals


def irrep(text: str) -> str | int:
    """Read an irrep's name or number."""
    return int(text) if text.strip().isdecimal() else text


def trial(text: str) -> str | int:
    """Read a trial's name, or its number of determinants."""
    if text.lower() in ("start", "cisd"):
        return text.lower()
    try:
        return count(text)
    except ValueError:
        raise ValueError(
            f"expected start, cisd or a number of determinants, got {text!r}"
        ) from None


def shape(text: str) -> int | tuple[int, int]:
    """Read a length, or rows and columns.

    >>> shape("10"), shape("3x4"), shape("3,4")
    (10, (3, 4), (3, 4))
    """
    if not (match := re.fullmatch(r"(\d+)(?:\s*[xX\u00d7,\s]\s*(\d+))?", text.strip("() "))):
        raise ValueError(f"expected a length such as 10, or a grid such as 3x3, got {text!r}")
    return (int(match[1]), int(match[2])) if match[2] else int(match[1])


def core(text: str) -> bool | int:
    """Read a number of frozen orbitals; "auto" stands for the atoms' inner shells."""
    return True if text == "auto" else count(text)


def betas(text: str) -> float | tuple[float, ...]:
    """Read a number, a list, or START:STOP:STEP with both ends included.

    >>> betas("2"), betas("0,1"), betas("0:0.3:0.1")
    (2.0, (0.0, 1.0), (0.0, 0.1, 0.2, 0.3))
    """
    if ":" not in text:
        listed = numbers(text)
        return listed if len(listed) > 1 else listed[0]
    if text.count(":") != 2:
        raise ValueError(f"a range is START:STOP:STEP, such as 0:2:0.25, got {text!r}")
    start, stop, step = (Decimal(repr(number(part))) for part in text.split(":"))
    if not 0 < step <= stop - start:
        raise ValueError(
            f"in START:STOP:STEP the step must be above 0 and at most STOP - START, got {text!r}"
        )
    if (steps := (stop - start) / step) >= _MOST_BETAS:
        raise ValueError(f"a range holds at most {_MOST_BETAS} values. Take a longer step.")
    return tuple(float(start + index * step) for index in range(int(steps) + 1))


def setting(text: str) -> tuple[str, Any]:
    """Read KEY=VALUE. A value that is JSON is taken as such, and any other as text.

    >>> setting("seed=1"), setting("backend=aer_simulator")
    (('seed', 1), ('backend', 'aer_simulator'))
    """
    key, equals, value = text.partition("=")
    if not (equals and key.isidentifier()):
        raise ValueError("expected KEY=VALUE, such as backend=aer_simulator")
    try:
        return key, json.loads(value.lower() if value in ("True", "False") else value)
    except (ValueError, RecursionError):
        return key, value


def named(written: str) -> tuple[str, str]:
    """Return the name before an equals sign, if there is one, and the rest. A path is not cut.

    >>> named("bond = Z0 Z1"), named("Z0 Z1")
    (('bond', 'Z0 Z1'), ('', 'Z0 Z1'))
    """
    if os.path.exists(os.path.expanduser(written)):
        return "", written
    name, _, rest = written.rpartition("=")
    return name.strip(), rest.strip()
