"""Tables of cosines and sines, many times faster than the C library's."""

import math
from typing import Any

import numpy as np

from pennylane_qcmc.engine.compiling import kernel
from pennylane_qcmc.engine.simd import LANES, Emitter, Pack, vector_code


def _phase(emit: Emitter, angle: Any) -> Pack:
    """Return exp(i angle), as accurately as the angle itself is known."""
    quarters = emit.times(angle, emit.splat(2 / math.pi))
    whole = emit.rounded(quarters)
    rest = emit.times(emit.builder.fsub(quarters, whole), emit.splat(math.pi / 2))
    square = emit.times(rest, rest)
    series = []
    for odd in (0, 1):  # Nine terms of each Taylor series reach round-off at pi/4.
        terms = [emit.splat((-1) ** k / math.factorial(2 * k + odd)) for k in range(9)]
        total = terms.pop()
        while terms:
            total = emit.plus(terms.pop(), total, square)
        series.append(total)
    # With q from -2 to 2, i**q has the real part 1 - |q| and the imaginary part q (2 - |q|).
    q = emit.minus(whole, emit.rounded(emit.times(whole, emit.splat(0.25))), emit.splat(4.0))
    real = emit.builder.fsub(emit.splat(1.0), emit.absolute(q))
    turn = Pack(real, emit.plus(q, q, real))
    return emit.product(turn, Pack(series[0], emit.times(series[1], rest)))


@vector_code
def _store_phase(
    emit: Emitter, table: Any, place: Any, factor: Any, lanes: Any, first: Any
) -> None:
    emit = emit.in_double()
    angles = emit.times(emit.splat(factor), emit.vector(lanes, first))
    emit.store(table, place, _phase(emit, angles))


@kernel
def fill_phases(factors: np.ndarray, lanes: np.ndarray, table: np.ndarray) -> None:
    """Write exp(i factor lane) to packs, for each factor and each vector of ``lanes``."""
    width = 8 * LANES // table.itemsize
    rows = len(lanes) // width
    for k in range(len(factors)):
        for row in range(rows):
            _store_phase(table, 2 * width * (k * rows + row), factors[k], lanes, width * row)
