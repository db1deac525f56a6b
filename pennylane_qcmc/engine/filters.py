"""Filters: sums over times t of w U(t) psi + conj(w) U(-t) psi, a chunk of times at once."""

from collections.abc import Callable

import numpy as np

from pennylane_qcmc.engine.precision import Evolver
from pennylane_qcmc.engine.simd import LANES, planes_of
from pennylane_qcmc.engine.sums import add_product

_CHUNK_BYTES = 2**23
_CHUNK_TIMES = 16
_CHUNK_BATCHES = 8


def chunk_length(bytes_per_time: int, batch: int, room: float) -> int:
    """Choose how many times to evolve together, leaving half the room to further threads.

    The thread count has no say, so it cannot change the order of additions.
    """
    wanted = max(_CHUNK_BYTES // bytes_per_time, _CHUNK_TIMES, _CHUNK_BATCHES * batch)
    length = int(min(wanted, room // (2 * bytes_per_time) + 1))
    whole = max(LANES, batch)
    return length - length % whole if length > whole else length


def add_filters(
    out: np.ndarray,
    times: np.ndarray,
    weights: np.ndarray,
    evolve: Evolver,
    chunk: int,
    progress: Callable[[int], None],
) -> None:
    """Add the filters to ``out``. If that is real, U(-t) psi is the conjugate of U(t) psi."""
    buffer = np.empty((2 * min(chunk, len(times)), out.shape[1]), dtype=out.dtype)
    for first in range(0, len(times), chunk):
        t, w = times[first : first + chunk], weights[:, first : first + chunk]
        rows = buffer[: 2 * len(t)]
        if np.isrealobj(out):
            evolve(t, rows.reshape(len(t), 2, -1))
            add_product(out, 2 * np.ascontiguousarray(w.conj()).view(float), rows)
        else:
            evolve(np.concatenate([t, -t]), planes_of(rows))
            add_product(out, np.hstack([w, w.conj()]), rows)
        progress(len(t))


def filter_values(times: np.ndarray, weights: np.ndarray, energies: np.ndarray) -> np.ndarray:
    """Return the factor by which each filter (rows) multiplies an eigenvector of each energy."""
    values = np.zeros((len(weights), len(energies)))
    for first in range(0, len(times), chunk := _CHUNK_BYTES // (16 * len(energies)) + 1):
        some = slice(first, first + chunk)
        values += 2 * (weights[:, some] @ np.exp(-1j * np.outer(times[some], energies))).real
    return values
