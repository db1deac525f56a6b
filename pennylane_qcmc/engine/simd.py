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


def planes_of(states: np.ndarray) -> np.ndarray:
    """View complex rows as ``[row, real or imaginary, amplitude]``."""
    return states.view(float).reshape(*states.shape, 2).transpose(0, 2, 1)


class Pack(NamedTuple):
    """Eight complex numbers in two registers."""

    real: Any
    imag: Any


class Emitter:
    """Writes vector instructions. Arrays are pointers here, and integers are 64 bits wide."""

    def __init__(self, builder: Any) -> None:
        self.builder = builder

    def _address(self, array: Any, index: Any, offset: int, kind: Any = None) -> Any:
        index = _INDEX(index) if isinstance(index, int) else index
        address = self.builder.gep(self.builder.gep(array, [index]), [_INDEX(offset)])
        return address if kind is None else self.builder.bitcast(address, kind.as_pointer())

    def scalar(self, array: Any, index: Any, offset: int = 0) -> Any:
        """Read ``array[index + offset]``."""
        return self.builder.load(self._address(array, index, offset))

    def integer(self, array: Any, index: Any, offset: int = 0) -> Any:
        """Read an element that is a 64-bit or an unsigned integer."""
        return self.builder.zext(self.scalar(array, index, offset), _INDEX)

    def vector(self, array: Any, place: Any, offset: int = 0) -> Any:
        """Read the eight floats from ``place + offset`` on."""
        return self.builder.load(self._address(array, place, offset, _VECTOR), align=8, typ=_VECTOR)

    def load(self, array: Any, place: Any) -> Pack:
        """Read the pack that starts at the float ``place``."""
        return Pack(self.vector(array, place), self.vector(array, place, LANES))

    def put(self, array: Any, place: Any, vector: Any, offset: int = 0) -> None:
        """Write eight floats."""
        self.builder.store(vector, self._address(array, place, offset, _VECTOR), align=8)

    def store(self, array: Any, place: Any, value: Pack) -> None:
        """Write a pack."""
        self.put(array, place, value.real)
        self.put(array, place, value.imag, LANES)

    def accumulator(self) -> Any:
        """Return a variable that holds a vector of zeros."""
        return cgutils.alloca_once_value(self.builder, self.splat(0.0))

    @contextmanager
    def loop(self, first: Any, last: Any, step: Any = 1) -> Iterator[Any]:
        """Repeat the code written inside for each index from ``first`` up to ``last``."""
        first, step = (_INDEX(n) if isinstance(n, int) else n for n in (first, step))
        with cgutils.for_range_slice(self.builder, first, last, step) as (index, _):
            yield index

    def cases(self, value: Any, cases: range) -> Iterator[int]:
        """Yield each case. The code written for it runs only if ``value`` equals it."""
        for case in cases:
            with self.builder.if_then(self.builder.icmp_signed("==", value, _INDEX(case))):
                yield case

    def choose(self, value: Any, case: int, a: Pack, b: Pack) -> Pack:
        """Return a if ``value`` equals ``case``, else b."""
        equal = self.builder.icmp_signed("==", value, _INDEX(case))
        return Pack(*(self.builder.select(equal, *halves) for halves in zip(a, b, strict=True)))

    def splat(self, scalar: Any) -> Any:
        """Return a vector with one number in every lane."""
        if isinstance(scalar, float):
            return _VECTOR([scalar] * LANES)
        if scalar.type == _INDEX:
            scalar = self.builder.sitofp(scalar, ir.DoubleType())
        return self._broadcast(scalar)

    def _broadcast(self, scalar: Any) -> Any:
        vector = ir.VectorType(scalar.type, LANES)(ir.Undefined)
        vector = self.builder.insert_element(vector, scalar, _INDEX(0))
        zeros = ir.VectorType(ir.IntType(32), LANES)(None)
        return self.builder.shuffle_vector(vector, vector, zeros)

    def rounded(self, a: Any) -> Any:
        """Return the nearest whole numbers."""
        return self._call("llvm.rint.v8f64", _VECTOR, a)

    def absolute(self, a: Any) -> Any:
        """Return the absolute values."""
        return self._call("llvm.fabs.v8f64", _VECTOR, a)

    def parity(self, a: Any, b: Any) -> Any:
        """Return 1 if two masks share an odd number of bits, else 0."""
        return self.builder.and_(self.builder.ctpop(self.builder.and_(a, b)), _INDEX(1))

    def nonzero(self, a: Any) -> Any:
        """Return 1 if an integer is not 0, else 0."""
        return self.builder.zext(self.builder.icmp_signed("!=", a, _INDEX(0)), _INDEX)

    def negated(self, a: Any, bit: Any) -> Any:
        """Return -a if the bit is 1, else a, with no branch."""
        sign = self._broadcast(self.builder.shl(bit, _INDEX(63)))
        flipped = self.builder.xor(self.builder.bitcast(a, sign.type), sign)
        return self.builder.bitcast(flipped, _VECTOR)

    def permuted(self, a: Any, flip: Any) -> Any:
        """Return the vector whose lane k is lane ``k ^ flip`` of a."""
        if isinstance(flip, int):
            order = ir.VectorType(ir.IntType(32), LANES)([k ^ flip for k in range(LANES)])
            return self.builder.shuffle_vector(a, a, order)
        for bit in range(LANE_BITS):
            wanted = self.builder.trunc(self.builder.lshr(flip, _INDEX(bit)), ir.IntType(1))
            a = self.builder.select(self._broadcast(wanted), self.permuted(a, 1 << bit), a)
        return a

    def swapped(self, a: Pack, flip: Any) -> Pack:
        """Return a pack with both its vectors permuted."""
        return Pack(self.permuted(a.real, flip), self.permuted(a.imag, flip))

    def prefetch(self, array: Any, place: Any) -> None:
        """Ask for a pack that will be needed later."""
        flags = [ir.IntType(32)(flag) for flag in (0, 3, 1)]  # To read, soon, as data.
        for half in (0, LANES):
            address = self._address(array, place, half, ir.IntType(8))
            self._call("llvm.prefetch.p0", ir.VoidType(), address, *flags)

    def _call(self, name: str, result: Any, *arguments: Any) -> Any:
        kind = ir.FunctionType(result, [argument.type for argument in arguments])
        function = cgutils.get_or_insert_function(self.builder.module, kind, name)
        return self.builder.call(function, arguments)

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
