"""Straight-line vector code for the inner loops, which LLVM does not find by itself.

A vector is 64 bytes: eight lanes in double precision, or sixteen in single. The unit is a pack: a
vector of real parts, then one of imaginary parts. LLVM splits vectors for narrower registers.
"""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic
from numpy.typing import DTypeLike

LANE_BITS = 3
LANES = 1 << LANE_BITS
PACK = 2 * LANES

_INDEX, _INT = ir.IntType(64), ir.IntType(32)
_FUSE = ("contract",)
# The instructions that reorder so many 32-bit words at once, and the processors that have them.
_PERMUTATIONS = {
    8: ("+avx2", "llvm.x86.avx2.permps"),
    16: ("+avx512f", "llvm.x86.avx512.permvar.sf.512"),
}


def lanes_of(real: DTypeLike) -> int:
    """Return how many numbers of a floating-point type make a vector."""
    return 8 * LANES // np.dtype(real).itemsize


def aligned(size: int, real: DTypeLike = float) -> np.ndarray:
    """Return an empty array that starts where a pack would."""
    pack = 2 * lanes_of(real)
    spare = np.empty(size + pack, real)
    return spare[-spare.ctypes.data // spare.itemsize % pack :][:size]


def floats_of(array: np.ndarray) -> np.ndarray:
    """View a real or complex array as real numbers of the same precision."""
    return array.view(array.real.dtype)


def planes_of(states: np.ndarray) -> np.ndarray:
    """View complex rows as ``[row, real or imaginary, amplitude]``."""
    return floats_of(states).reshape(*states.shape, 2).transpose(0, 2, 1)


class Pack(NamedTuple):
    """Complex numbers in two vectors."""

    real: Any
    imag: Any


class Emitter:
    """Writes vector instructions. Arrays are pointers here, and integers are 64 bits wide.

    It computes in ``element``, and converts what it reads from or writes to other arrays.
    """

    def __init__(self, builder: Any, features: str, element: Any, lanes: int) -> None:
        self.builder, self.lanes, self._features = builder, lanes, features
        self._element, self._vector = element, ir.VectorType(element, lanes)
        self._bits = 32 if element == ir.FloatType() else 64

    def in_double(self) -> "Emitter":
        """Return an emitter with as many lanes that computes in double precision."""
        return Emitter(self.builder, self._features, ir.DoubleType(), self.lanes)

    def in_registers(self) -> "Emitter":
        """Return an emitter for half vectors, unless a whole one fits in a register."""
        lanes = self.lanes if "+avx512f" in self._features else self.lanes // 2
        return Emitter(self.builder, self._features, self._element, lanes)

    def _converted(self, value: Any, kind: Any) -> Any:
        if value.type == kind:
            return value
        wider = getattr(kind, "element", kind) == ir.DoubleType()
        return (self.builder.fpext if wider else self.builder.fptrunc)(value, kind)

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
        """Read the floats from ``place + offset`` on."""
        kind = ir.VectorType(array.type.pointee, self.lanes)
        value = self.builder.load(self._address(array, place, offset, kind), align=4, typ=kind)
        return self._converted(value, self._vector)

    def load(self, array: Any, place: Any) -> Pack:
        """Read the pack that starts at the float ``place``."""
        return Pack(self.vector(array, place), self.vector(array, place, self.lanes))

    def put(self, array: Any, place: Any, vector: Any, offset: int = 0) -> None:
        """Write a vector."""
        kind = ir.VectorType(array.type.pointee, self.lanes)
        address = self._address(array, place, offset, kind)
        self.builder.store(self._converted(vector, kind), address, align=4)

    def store(self, array: Any, place: Any, value: Pack) -> None:
        """Write a pack."""
        self.put(array, place, value.real)
        self.put(array, place, value.imag, self.lanes)

    def accumulator(self) -> Any:
        """Return a variable that holds a vector of zeros."""
        return cgutils.alloca_once_value(self.builder, self.splat(0.0))

    @contextmanager
    def loop(self, first: Any, last: Any, step: Any = 1) -> Iterator[Any]:
        """Repeat the code written inside for each index from ``first`` up to ``last``."""
        first, last, step = (_INDEX(n) if isinstance(n, int) else n for n in (first, last, step))
        with cgutils.for_range_slice(self.builder, first, last, step) as (index, _):
            yield index

    def cases(self, value: Any, cases: Iterable[int]) -> Iterator[int]:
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
            return self._vector([scalar] * self.lanes)
        if scalar.type == _INDEX:
            scalar = self.builder.sitofp(scalar, self._element)
        return self._broadcast(self._converted(scalar, self._element))

    def _broadcast(self, scalar: Any, lanes: int = 0) -> Any:
        vector = ir.VectorType(scalar.type, lanes or self.lanes)(ir.Undefined)
        vector = self.builder.insert_element(vector, scalar, _INDEX(0))
        zeros = ir.VectorType(_INT, lanes or self.lanes)(None)
        return self.builder.shuffle_vector(vector, vector, zeros)

    def rounded(self, a: Any) -> Any:
        """Return the nearest whole numbers."""
        return self._call(f"llvm.rint.v{self.lanes}f{self._bits}", self._vector, a)

    def absolute(self, a: Any) -> Any:
        """Return the absolute values."""
        return self._call(f"llvm.fabs.v{self.lanes}f{self._bits}", self._vector, a)

    def parity(self, a: Any, b: Any) -> Any:
        """Return 1 if two masks share an odd number of bits, else 0."""
        return self.builder.and_(self.builder.ctpop(self.builder.and_(a, b)), _INDEX(1))

    def nonzero(self, a: Any) -> Any:
        """Return 1 if an integer is not 0, else 0."""
        return self.builder.zext(self.builder.icmp_signed("!=", a, _INDEX(0)), _INDEX)

    def negated(self, a: Any, bit: Any) -> Any:
        """Return -a if the bit is 1, else a, with no branch."""
        sign = self.builder.shl(bit, _INDEX(self._bits - 1))
        sign = self._broadcast(self.builder.trunc(sign, ir.IntType(self._bits)))
        flipped = self.builder.xor(self.builder.bitcast(a, sign.type), sign)
        return self.builder.bitcast(flipped, self._vector)

    def permuted(self, a: Any, flip: Any) -> Any:
        """Return the vector whose lane k is lane ``(k ^ flip) % lanes`` of a."""
        builder, words = self.builder, self.lanes * self._bits // 32
        if isinstance(flip, int):
            order = ir.VectorType(_INT, self.lanes)([k ^ flip for k in range(self.lanes)])
            return builder.shuffle_vector(a, a, order)
        feature, name = _PERMUTATIONS.get(words, ("none", ""))
        if feature in self._features:
            floats = ir.VectorType(ir.FloatType(), words)
            mask = builder.trunc(builder.mul(flip, _INDEX(words // self.lanes)), _INT)
            order = builder.xor(
                self._broadcast(mask, words), ir.VectorType(_INT, words)(list(range(words)))
            )
            return builder.bitcast(
                self._call(name, floats, builder.bitcast(a, floats), order), self._vector
            )
        for bit in range(self.lanes.bit_length() - 1):
            wanted = builder.trunc(builder.lshr(flip, _INDEX(bit)), ir.IntType(1))
            a = builder.select(self._broadcast(wanted), self.permuted(a, 1 << bit), a)
        return a

    def swapped(self, a: Pack, flip: Any) -> Pack:
        """Return a pack with both its vectors permuted."""
        return Pack(self.permuted(a.real, flip), self.permuted(a.imag, flip))

    def prefetch(self, array: Any, place: Any) -> None:
        """Ask for a pack that will be needed later."""
        flags = [_INT(flag) for flag in (0, 3, 1)]  # To read, soon, as data.
        for half in (0, self.lanes):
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
    """Turn ``write(emitter, *arguments)`` into a statement that kernels can use.

    The emitter has the precision of the first argument, which is an array.
    """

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
            features, real = context.codegen().magic_tuple()[2], kinds[0].dtype
            element = context.get_value_type(real)
            write(Emitter(builder, features, element, lanes_of(str(real))), *values)
            return context.get_dummy_value()

        return types.void(types.StarArgTuple.from_types(kinds)), generate

    return intrinsic(typer)
