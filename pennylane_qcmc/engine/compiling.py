"""How kernels are compiled and cached."""

import contextlib
import re
import sys
import zlib
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import numba
from numba.core.caching import FunctionCache

_FOLDER = Path(__file__).parent
_IMPORT = re.compile(r"^from pennylane_qcmc\.engine(?:\.(\w+) import| import ([\w, ]+))", re.M)
# Kernels allocate nothing. Without reference counts and a C entry they compile faster.
_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "error_model": "numpy",
    "fastmath": {"contract"},
    "no_cfunc_wrapper": True,
    "_nrt": False,
}


@cache
def _sources(path: Path) -> frozenset[Path]:
    """Return a file and the engine's files that it imports, directly or not."""
    names = re.findall(r"\w+", " ".join(map(" ".join, _IMPORT.findall(path.read_text("utf-8")))))
    imported = {_FOLDER / f"{name}.py" for name in names} - {path, Path(__file__)}
    return frozenset({path}).union(*(_sources(each) for each in imported if each.exists()))


@cache
def _fingerprint(path: Path) -> str:
    """Identify the code behind a file's kernels: Numba notices changes to that file only."""
    sources = sorted(_sources(path) | {Path(__file__)})
    return f"{zlib.crc32(b''.join(source.read_bytes() for source in sources)):08x}"


class _OptionalCache(FunctionCache):
    """A full disk or a damaged cache costs a compilation, never the job."""

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        try:
            return super().load_overload(sig, target_context)
        except Exception:  # A damaged file can raise anything.
            with contextlib.suppress(OSError):
                self.flush()
            return None

    def save_overload(self, sig: Any, data: Any) -> None:
        with contextlib.suppress(Exception):
            super().save_overload(sig, data)


def kernel(function: Callable[..., Any]) -> Any:
    """Compile on first use, release the interpreter's lock, and cache on disk if there is room.

    A kernel cannot allocate or return arrays: the caller passes them in.
    """
    # The cache files take this name.
    function.__qualname__ += f"_{_fingerprint(Path(function.__code__.co_filename))}"
    compiled = numba.njit(**_OPTIONS)(function)
    with contextlib.suppress(RuntimeError):  # Numba found no writable folder.
        compiled._cache = _OptionalCache(function)
    return compiled


def is_cached(needed: Any) -> bool:
    """Say whether a kernel is in memory or in the disk cache."""
    if needed.signatures:
        return True
    folder = needed.stats.cache_path
    if folder is None:
        return False
    written = Path(needed.py_func.__code__.co_filename).stat().st_mtime
    major, minor = sys.version_info[:2]
    pattern = f"*.{needed.py_func.__qualname__}-*.py{major}{minor}*.nbi"
    return any(index.stat().st_mtime >= written for index in Path(folder).glob(pattern))
