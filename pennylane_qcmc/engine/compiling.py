"""How kernels are compiled and cached."""

import sys
import zlib
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import numba


@cache
def _fingerprint() -> str:
    """Identify the engine's source: Numba notices changes to a kernel's own file only."""
    sources = sorted(Path(__file__).parent.glob("*.py"))
    return f"{zlib.crc32(b''.join(source.read_bytes() for source in sources)):08x}"


def kernel(function: Callable[..., Any]) -> Any:
    """Compile on first use, release the interpreter's lock, and cache on disk if there is room."""
    options: dict[str, Any] = {"nogil": True, "error_model": "numpy", "fastmath": {"contract"}}
    function.__qualname__ += f"_{_fingerprint()}"  # The cache files take this name.
    try:
        return numba.njit(cache=True, **options)(function)
    except RuntimeError:  # Numba found no writable folder.
        return numba.njit(**options)(function)


def is_compiled() -> bool:
    """Say whether the kernel that every job needs is in memory or in the disk cache."""
    from pennylane_qcmc.engine.observables import apply_groups

    if apply_groups.signatures:
        return True
    folder = apply_groups.stats.cache_path
    if folder is None:
        return False
    written = Path(apply_groups.py_func.__code__.co_filename).stat().st_mtime
    major, minor = sys.version_info[:2]
    pattern = f"*.{apply_groups.py_func.__qualname__}-*.py{major}{minor}*.nbi"
    return any(index.stat().st_mtime >= written for index in Path(folder).glob(pattern))
