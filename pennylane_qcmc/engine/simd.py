"""Straight-line vector code for the inner loops, which LLVM does not find by itself.

The unit is a pack: eight real parts, then eight imaginary parts. LLVM splits the vectors for
processors with narrower registers.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

LANE_BITS = 3
LANES = 1 << LANE_BITS
PACK = 2 * LANES

_INDEX = ir.IntType(64)
_VECTOR = ir.VectorType(ir.DoubleType(), LANES)
_FUSE = ("contract",)


def aligned(size: int) -> np.ndarray:
    """Return an empty float array that starts where a pack would."""
    spare = np.empty(size + PACK)
    return spare[-spare.ctypes.data // 8 % PACK :][:size]


class Pack(NamedTuple):
    """Eight complex numbers in two registers."""

    real: Any
    imag: Any


class Emitter:
    """Writes vector instructions. Arrays are pointers here, and integers are 64 bits wide."""

    def __init__(self, builder: Any) -> None:
        self.builder = builder

    def _address(self, array: Any, index: Any, scale: int, offset: int) -> Any:
        index = _INDEX(index) if isinstance(index, int) else index
        start = self.builder.gep(array, [self.builder.mul(index, _INDEX(scale))])
        return self.builder.gep(start, [_INDEX(offset)])

    def _vector_address(self, array: Any, index: Any, scale: int, offset: int) -> Any:
        address = self._address(array, index, scale, offset)
        return self.builder.bitcast(address, _VECTOR.as_pointer())

    def load(self, array: Any, pack: Any) -> Pack:
        """Read a pack."""
        halves = (self._vector_address(array, pack, PACK, half) for half in (0, LANES))
        return Pack(*(self.builder.load(half, align=8, typ=_VECTOR) for half in halves))

    def store(self, array: Any, pack: Any, value: Pack) -> None:
        """Write a pack."""
        for half, vector in zip((0, LANES), value, strict=True):
            self.builder.store(vector, self._vector_address(array, pack, PACK, half), align=8)

    def integer(self, array: Any, index: Any, scale: int = 1, offset: int = 0) -> Any:
        """Read ``array[scale * index + offset]``, which is a 64-bit or an unsigned integer."""
        return self.builder.zext(
            self.builder.load(self._address(array, index, scale, offset)), _INDEX
        )

    @contextmanager
    def loop(self, first: Any, last: Any) -> Iterator[Any]:
        """Repeat the code written inside for each index from ``first`` up to ``last``."""
        first = _INDEX(first) if isinstance(first, int) else first
        with cgutils.for_range(self.builder, last, start=first) as loop:
            yield loop.index

    def cases(self, value: Any, count: int) -> Iterator[int]:
        """Yield 0 to ``count - 1``. The code written for each runs only if ``value`` equals it."""
        for case in range(count):
            with self.builder.if_then(self.builder.icmp_signed("==", value, _INDEX(case))):
                yield case

    def choose(self, value: Any, case: int, a: Pack, b: Pack) -> Pack:
        """Return a if ``value`` equals ``case``, else b."""
        equal = self.builder.icmp_signed("==", value, _INDEX(case))
        return Pack(*(self.builder.select(equal, *halves) for halves in zip(a, b, strict=True)))

    def splat(self, scalar: Any) -> Any:
        """Return a vector with one number in every lane."""
        if scalar.type == _INDEX:
            scalar = self.builder.sitofp(scalar, ir.DoubleType())
        vector = self.builder.insert_element(_VECTOR(ir.Undefined), scalar, ir.IntType(32)(0))
        return self.builder.shuffle_vector(
            vector, vector, ir.VectorType(ir.IntType(32), LANES)(None)
        )

    def times(self, a: Any, b: Any) -> Any:
        """Return a * b."""
        return self.builder.fmul(a, b, flags=_FUSE)

    def plus(self, base: Any, a: Any, b: Any) -> Any:
        """Return base + a * b."""
        return self.builder.fadd(base, self.times(a, b), flags=_FUSE)

    def minus(self, base: Any, a: Any, b: Any) -> Any:
        """Return base - a * b."""
        return self.builder.fsub(base, self.times(a, b), flags=_FUSE)

    def scaled(self, a: Pack, factor: Any) -> Pack:
        """Return a pack times a real vector."""
        return Pack(self.times(a.real, factor), self.times(a.imag, factor))

    def product(self, a: Pack, b: Pack) -> Pack:
        """Return the complex product of two packs."""
        return Pack(
            self.minus(self.times(a.real, b.real), a.imag, b.imag),
            self.plus(self.times(a.real, b.imag), a.imag, b.real),
        )

    def mixed(self, a: Pack, b: Pack, sine: Any, quarter_turns: int) -> Pack:
        """Return a + (-i)**quarter_turns * sine * b."""
        first, second = (b.imag, b.real) if quarter_turns & 1 else b
        real = self.minus if quarter_turns & 2 else self.plus
        imag = self.minus if quarter_turns + 1 & 2 else self.plus
        return Pack(real(a.real, sine, first), imag(a.imag, sine, second))


def vector_code(write: Callable[..., None]) -> Any:
    """Turn ``write(emitter, *arguments)`` into a statement that kernels can use."""

    def typer(typing_context: Any, *kinds: Any) -> Any:
        kinds = tuple(types.int64 if isinstance(kind, types.Integer) else kind for kind in kinds)

        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            values = [
                context.make_array(kind)(context, builder, value).data
                if isinstance(kind, types.Array)
                else value
                for kind, value in zip(
                    kinds, cgutils.unpack_tuple(builder, arguments[0]), strict=True
                )
            ]
            write(Emitter(builder), *values)
            return context.get_dummy_value()

        return types.void(types.StarArgTuple.from_types(kinds)), generate

    return intrinsic(typer)
