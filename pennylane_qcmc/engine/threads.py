"""Plain threads over kernels that release the interpreter's lock.

Numba's own pools are either unsafe after a fork or unsafe under concurrent callers. These
threads live for one call, so they are safe in both cases.
"""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

import numba

_WORTH_A_THREAD = 1e-3  # seconds
_Result = TypeVar("_Result")


def thread_count() -> int:
    """Return ``NUMBA_NUM_THREADS``, or what ``numba.set_num_threads`` was last given."""
    try:
        numba.threading_layer()
    except ValueError:  # Asking for the count would start Numba's pool.
        return int(numba.config.NUMBA_NUM_THREADS)  # type: ignore[attr-defined]
    return int(numba.get_num_threads())


def share(
    work: Callable[[range], _Result], count: int, seconds: float, most: int = 2**30
) -> _Result:
    """Split ``range(count)``, which takes about ``seconds``, among at most ``most`` threads.

    Returns the result of the first part.
    """
    threads = min(thread_count(), count, most, int(seconds / _WORTH_A_THREAD))
    if threads <= 1:
        return work(range(count))
    parts = [range(count * k // threads, count * (k + 1) // threads) for k in range(threads)]
    with ThreadPoolExecutor(threads - 1) as pool:
        others = pool.map(work, parts[1:])
        result = work(parts[0])
        list(others)
    return result
