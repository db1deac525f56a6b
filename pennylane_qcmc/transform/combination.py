"""An operator as Pauli words with coefficients that may be differentiated."""

from __future__ import annotations

from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass
from functools import reduce
from itertools import product
from typing import Any

import numpy as np
import pennylane as qp
from numpy.typing import NDArray
from pennylane.operation import Operator
from pennylane.pauli import PauliWord

from pennylane_qcmc.problems.pauli import PAULI_MATRICES, PauliSum, distinct_rows
from pennylane_qcmc.transform.tracing import alike, change, is_traced, plain

#: A matrix is expanded in all its Pauli words up to this many wires.
WIDEST_MATRIX = 4


@dataclass(frozen=True, eq=False)
class Combination:
    """Words as in ``PauliSum``, but the identity may be among them.

    Attributes:
        coefficients: A real ``qp.math`` tensor.
        varied: Which of them are being differentiated.
    """

    x: NDArray[np.bool_]
    z: NDArray[np.bool_]
    coefficients: Any
    varied: NDArray[np.bool_]

    @classmethod
    def of(cls, operator: Operator, wires: Sequence[Hashable]) -> Combination:
        """Expand a Hermitian operator. A coefficient that happens to be zero keeps its word."""
        words, values = zip(*_terms(operator), strict=True)
        letters = np.array([[word.get(wire, "I") for wire in wires] for word in words])
        varied = np.array([is_traced(value) for value in values])
        model = values[varied.argmax()]
        real = [alike(qp.math.real(value), model) for value in values]
        real = [qp.math.cast(value, float) if _is_whole(value) else value for value in real]
        x, z = ((letters == letter) | (letters == "Y") for letter in "XZ")
        return cls(x, z, qp.math.stack(real), varied)

    def squared(self) -> Combination:
        """Return the square, in which the products of words that anticommute cancel."""
        left, right = np.triu_indices(len(self.x))
        x, z = self.x[left] ^ self.x[right], self.z[left] ^ self.z[right]
        ys, swaps = (self.x & self.z).sum(axis=1), (self.z[left] & self.x[right]).sum(axis=1)
        turns = (ys[left] + ys[right] - (x & z).sum(axis=1) + 2 * swaps) % 4
        kept = turns % 2 == 0
        left, right, factor = left[kept], right[kept], ((1.0 - turns) * (2 - (left == right)))[kept]
        values = self.coefficients[left] * self.coefficients[right]
        varied = self.varied[left] | self.varied[right]
        return Combination(x[kept], z[kept], values * alike(factor, values), varied)

    def numeric(self) -> PauliSum:
        """Return the operator at the coefficients' present values."""
        acts, values = (self.x | self.z).any(axis=1), plain(self.coefficients).astype(float)
        constant = float(values[~acts].sum())
        return PauliSum(self.x[acts], self.z[acts], values[acts], constant).simplified()

    def changes(self) -> tuple[list[PauliSum], Any]:
        """Return each word that is varied, and zeros with the derivatives of their coefficients."""
        rows = np.flatnonzero(self.varied)
        first, owner = distinct_rows(np.hstack([self.x, self.z])[rows])
        one = np.ones(1)
        words = [Combination(self.x[[r]], self.z[[r]], one, one > 0).numeric() for r in rows[first]]
        changes = change(self.coefficients)[rows]
        merging = 1.0 * (owner == np.arange(len(first))[:, None])
        return words, qp.math.sum(alike(merging, changes) * changes, axis=1)


def pauli_matrices(count: int) -> dict[tuple[str, ...], NDArray[Any]]:
    """Return the matrix of every word on so many qubits."""
    words = product("IXYZ", repeat=count)
    return {word: reduce(np.kron, [PAULI_MATRICES[letter] for letter in word]) for word in words}


def _terms(operator: Operator) -> Iterator[tuple[PauliWord, Any]]:
    if isinstance(operator, qp.ops.Sum):
        for operand in operator.operands:
            yield from _terms(operand)
    elif isinstance(operator, qp.ops.SProd):
        yield from ((word, operator.scalar * value) for word, value in _terms(operator.base))
    elif operator.pauli_rep is not None and not is_traced(operator):
        yield from operator.pauli_rep.items() or [(PauliWord({}), 0.0)]
    elif isinstance(operator, qp.ops.Prod):
        for factors in product(*map(_terms, operator.operands)):
            words, values = zip(*factors, strict=True)
            ((word, phase),) = reduce(lambda a, b: a @ b, words, PauliWord({}).pauli_rep).items()
            yield word, reduce(lambda a, b: a * b, values, phase)
    else:
        yield from _matrix_terms(operator)


def _matrix_terms(operator: Operator) -> Iterator[tuple[PauliWord, Any]]:
    wires = operator.wires
    if len(wires) > WIDEST_MATRIX:
        raise ValueError(
            f"A derivative needs the Pauli words of {operator.name}, which are found for up to "
            f"{WIDEST_MATRIX} wires and not for {len(wires)}. Write it as a Pauli sum."
        )
    matrix = qp.matrix(operator)
    for letters, pauli in pauli_matrices(len(wires)).items():
        value = qp.math.sum(matrix * alike(pauli.T, matrix)) / len(pauli)
        if is_traced(value) or value != 0:
            yield PauliWord(dict(zip(wires, letters, strict=True))), value


def _is_whole(value: Any) -> bool:
    return not is_traced(value) and plain(value).dtype.kind in "biu"
