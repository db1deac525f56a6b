"""The memory that a job may use."""

import contextlib
import math
import os
import re
from pathlib import Path

from pennylane_qcmc.errors import TooLargeError

_UNITS = {"": 1, "k": 10**3, "m": 10**6, "g": 10**9, "t": 10**12}
_DEFAULT_CEILING = 7 * 10**9


def memory_limit(limit: float | str | None = None) -> int:
    """Return the limit in bytes: the one given, else ``QCMC_MEMORY_LIMIT``, else the default.

    The default is three quarters of the machine's or container's memory, and at most 7 GB.

    >>> memory_limit("1.5 GB")
    1500000000
    """
    if limit is None:
        limit = os.environ.get("QCMC_MEMORY_LIMIT") or None
    if limit is None:
        return min(_DEFAULT_CEILING, 3 * _installed() // 4)
    match = re.fullmatch(r"\s*(\d+\.?\d*(?:e\+?\d+)?)\s*([kmgt]?)i?b?\s*", str(limit).lower())
    size = float(match[1]) * _UNITS[match[2]] if match else 0
    if not 1 <= size < math.inf:
        raise ValueError(f"memory_limit must be a number of bytes or like '8GB', got {limit!r}")
    return int(size)


def require_memory(needed: float, limit: float, what: str, remedy: str) -> None:
    """Refuse ``what`` if it needs more bytes than ``limit``, giving its size and a remedy."""
    if needed > limit:
        raise TooLargeError(
            f"{what} needs {format_bytes(needed)} of memory, above the limit of "
            f"{format_bytes(limit)}. {remedy}, or raise memory_limit (or QCMC_MEMORY_LIMIT) "
            "if the machine has more."
        )


def format_bytes(size: float) -> str:
    """Write a size for people.

    >>> format_bytes(2**31)
    '2.15 GB'
    """
    if size > 1e300:
        return "more than 1e300 bytes"
    for unit in ("bytes", "kB", "MB", "GB", "TB"):
        if size < 999.5:
            return f"{size:.3g} {unit}"
        size /= 1000
    return f"{size:.3g} PB"


def _installed() -> int:
    import psutil

    total = psutil.virtual_memory().total
    with contextlib.suppress(OSError, ValueError):
        total = min(total, int(Path("/sys/fs/cgroup/memory.max").read_text()))
    return int(total)
