"""Keeps BLAS to one thread while the engine works.

After each product BLAS's other threads spin for a while, on the cores that the engine's need.
"""

import os
from contextlib import ExitStack
from threading import Lock

from threadpoolctl import ThreadpoolController


class _Limit:
    """The setting is the whole process's: the first caller makes it and the last restores it."""

    def __init__(self) -> None:
        self._lock, self._callers, self._undo = Lock(), 0, ExitStack()
        self._libraries = ThreadpoolController()

    def __enter__(self) -> None:
        with self._lock:
            if not self._callers:
                self._undo.enter_context(self._libraries.limit(limits=1, user_api="blas"))
            self._callers += 1

    def __exit__(self, *error: object) -> None:
        with self._lock:
            self._callers -= 1
            if not self._callers:
                self._undo.close()


_limits: dict[int, _Limit] = {}  # By process id: a forked worker must not use a held lock.


def one_blas_thread() -> _Limit:
    """Return the context in which BLAS has one thread."""
    return _limits.get(os.getpid()) or _limits.setdefault(os.getpid(), _Limit())
