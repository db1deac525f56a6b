"""How kernels are compiled and cached."""

import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba


def kernel(function: Callable[..., Any]) -> Any:
    """Compile on first use, release the interpreter's lock, and cache on disk if there is room."""
    options: dict[str, Any] = {"nogil": True, "error_model": "numpy", "fastmath": {"contract"}}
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
    pattern = f"observables.apply_groups-*.py{sys.version_info[0]}{sys.version_info[1]}*.nbi"
    return any(index.stat().st_mtime >= written for index in Path(folder).glob(pattern))
