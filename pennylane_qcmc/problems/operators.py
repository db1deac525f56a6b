"""Conversion between PennyLane, OpenFermion or Qiskit operators and ``PauliSum``."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Hashable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from operator import index
from typing import TYPE_CHECKING, Any

import numpy as np

from pennylane_qcmc.checks import comes_from, is_differentiated
from pennylane_qcmc.errors import TooLargeError
from pennylane_qcmc.problems.pauli import PauliSum

if TYPE_CHECKING:
    import pennylane as qp

MAX_WIRES = 4096
_MAX_MATRIX_WIRES = 10
_IMAGINARY_TOLERANCE = 1e-9

Word = frozenset[tuple[Hashable, str]]


@dataclass(frozen=True)
class LabelledTerms:
    """An operator's terms in the order written, on its own wire labels."""

    terms: list[tuple[Word, float]]
    wires: tuple[Hashable, ...]
    name: str

    def on(self, wires: Sequence[Hashable]) -> PauliSum:
        """Return the operator with one qubit for each of ``wires``."""
        column = {wire: place for place, wire in enumerate(wires)}
        labels: list[tuple[str, float]] = []
        for word, value in self.terms:
            letters = ["I"] * len(wires)
            for wire, letter in word:
                if wire not in column:
                    raise ValueError(
                        f"The {self.name} acts on wire {wire!r}, which is not among the "
                        f"problem's wires {list(wires)}. Add it with Problem(..., wires=...)."
                    )
                letters[column[wire]] = letter
            labels.append(("".join(letters), value))
        return PauliSum.from_labels(labels, len(wires))


def read_operator(operator: Any, name: str) -> LabelledTerms:
    """List the terms of a Hermitian operator. ``name`` is what errors call it."""
    terms, wires = _complex_terms(operator, name)
    _check_hermitian(terms, name)
    return LabelledTerms([(word, value.real) for word, value in terms if value.real], wires, name)


def read_parts(operator: Any, name: str) -> list[LabelledTerms]:
    """List the terms of the Hermitian B and C of any operator B + iC."""
    terms, wires = _complex_terms(operator, name)
    _check_hermitian([(word, complex(abs(value))) for word, value in terms], name)
    parts = [[(word, (value * turn).real) for word, value in terms] for turn in (1, -1j)]
    return [LabelledTerms([term for term in part if term[1]], wires, name) for part in parts]


def is_fermionic(operator: Any) -> bool:
    """Say whether an operator that can be read is written in fermions, and not in qubits."""
    if comes_from(operator, "openfermion"):
        import openfermion

        return not isinstance(operator, openfermion.QubitOperator)
    if comes_from(operator, "pennylane"):
        import pennylane as qp

        return isinstance(operator, qp.fermi.FermiWord | qp.fermi.FermiSentence)
    return False


def _complex_terms(
    operator: Any, name: str
) -> tuple[list[tuple[Word, complex]], tuple[Hashable, ...]]:
    if isinstance(operator, PauliSum):
        terms: list[tuple[Word, complex]] = [(frozenset(), complex(operator.constant))]
        terms += [
            (frozenset((q, p) for q, p in enumerate(label) if p != "I"), complex(value))
            for label, value in zip(operator.labels(), operator.coefficients, strict=True)
        ]
        wires: Iterable[Hashable] = range(operator.n_qubits)
    elif comes_from(operator, "openfermion"):
        terms, wires = _openfermion_terms(operator)
    elif comes_from(operator, "qiskit"):
        terms, wires = _qiskit_terms(operator, name)
    elif comes_from(operator, "pennylane"):
        terms, wires = _pennylane_terms(operator, name)
    else:
        raise TypeError(
            f"The {name} must be a PennyLane operator or PauliSentence, an OpenFermion "
            f"operator or Qiskit's SparsePauliOp, got {type(operator).__name__}"
        )
    return terms, tuple(wires)


def default_wires(labels: Sequence[Hashable]) -> tuple[Hashable, ...]:
    """Return 0 to the largest label if all are non-negative integers, else the labels."""
    numbers = [index(label) for label in labels if isinstance(label, int | np.integer)]
    if len(numbers) < len(labels) or min(numbers, default=0) < 0:
        return tuple(labels)
    largest = max(numbers, default=0)
    if largest >= MAX_WIRES:
        raise TooLargeError(
            f"Wire {largest} implies {largest + 1} qubits, above the limit of {MAX_WIRES}. "
            "Name the wires that are used with wires=..."
        )
    return tuple(range(largest + 1))


def to_pennylane(terms: PauliSum, wires: Sequence[Hashable]) -> qp.operation.Operator:
    """Return ``terms`` as a PennyLane operator, in order, without queuing it."""
    import pennylane as qp

    gates = {"X": qp.X, "Y": qp.Y, "Z": qp.Z}
    with qp.QueuingManager.stop_recording():
        words = []
        for label in terms.labels():
            factors = [gates[p](w) for p, w in zip(label, wires, strict=True) if p != "I"]
            words.append(qp.prod(*factors) if len(factors) > 1 else factors[0])
        values = terms.coefficients.tolist()
        if terms.constant or not words:
            words.append(qp.I(wires[0]))
            values.append(terms.constant)
        return qp.Hamiltonian(values, words)


def _openfermion_terms(operator: Any) -> tuple[list[tuple[Word, complex]], Iterable[Hashable]]:
    import openfermion

    n_qubits = openfermion.count_qubits(operator)
    if not isinstance(operator, openfermion.QubitOperator):
        operator = openfermion.jordan_wigner(operator)
    terms = [(frozenset(word), complex(value)) for word, value in operator.terms.items()]
    return terms, default_wires([max(n_qubits, 1) - 1])


def _qiskit_terms(
    operator: Any, name: str
) -> tuple[list[tuple[Word, complex]], Iterable[Hashable]]:
    """Qiskit's qubit k, which is the k-th letter from the right of a label, goes on wire k."""
    from qiskit import quantum_info

    if isinstance(operator, quantum_info.Pauli):
        operator = quantum_info.SparsePauliOp(operator)
    elif type(operator).__name__ == "SparseObservable":
        operator = quantum_info.SparsePauliOp.from_sparse_observable(operator)
    if not isinstance(operator, quantum_info.SparsePauliOp):
        raise TypeError(
            f"From Qiskit, the {name} must be a SparsePauliOp, Pauli or SparseObservable, got "
            f"{type(operator).__name__}"
        )
    wires = default_wires([max(operator.num_qubits, 1) - 1])
    if operator.parameters:
        raise ValueError(f"The {name} has parameters without values. Use assign_parameters.")
    terms = [
        (frozenset(zip(qubits, letters, strict=True)), complex(value))
        for letters, qubits, value in operator.to_sparse_list()
    ]
    return terms, wires


def _pennylane_terms(
    operator: Any, name: str
) -> tuple[list[tuple[Word, complex]], Iterable[Hashable]]:
    import pennylane as qp

    numbers = operator.values() if isinstance(operator, dict) else getattr(operator, "data", ())
    if any(map(is_differentiated, numbers)):
        raise ValueError(
            f"The {name} has a trainable or traced coefficient, and its derivative would come out "
            "as zero. Build it from plain numbers, and use finite differences."
        )
    with qp.QueuingManager.stop_recording():
        if isinstance(operator, qp.fermi.FermiWord | qp.fermi.FermiSentence):
            operator = qp.jordan_wigner(operator, ps=True)
        if isinstance(operator, qp.pauli.PauliWord):
            operator = qp.pauli.PauliSentence({operator: 1.0})
        if isinstance(operator, qp.pauli.PauliSentence):
            items = list(operator.items())
            wires: Iterable[Hashable] = dict.fromkeys(wire for word in operator for wire in word)
        elif isinstance(operator, qp.operation.Operator):
            items, wires = list(_written_terms(operator, name)), operator.wires
        else:
            raise TypeError(f"The {name} must be an operator, got {type(operator).__name__}")
    return [(frozenset(word.items()), _number(value, name)) for word, value in items], wires


def _written_terms(operator: Any, name: str) -> Iterator[tuple[Any, Any]]:
    """Walk sums by hand, because ``pauli_rep`` merges a word that is written twice."""
    import pennylane as qp

    if isinstance(operator, qp.ops.Sum):
        for operand in operator.operands:
            yield from _written_terms(operand, name)
    elif isinstance(operator, qp.ops.SProd):
        for word, value in _written_terms(operator.base, name):
            yield word, _number(operator.scalar, name) * _number(value, name)
    elif operator.pauli_rep is not None:
        yield from operator.pauli_rep.items()
    else:
        if len(operator.wires) > _MAX_MATRIX_WIRES:
            raise TooLargeError(
                f"The {name} holds a {operator.name} on {len(operator.wires)} wires; matrices "
                f"are expanded in Pauli words up to {_MAX_MATRIX_WIRES}. Write it as a Pauli sum."
            )
        matrix = np.asarray(qp.math.unwrap([qp.matrix(operator)])[0], dtype=complex)
        if not np.isfinite(matrix).all():
            raise ValueError(f"The {name} must be finite, but its {operator.name} is not")
        # The decomposition drops small entries by an absolute threshold, so work at unit size.
        scale = np.abs(matrix).max() or 1.0
        sentence = qp.pauli_decompose(
            matrix / scale, wire_order=operator.wires, pauli=True, check_hermitian=False
        )
        for word, value in sentence.items():
            yield word, value * scale


def _number(value: Any, name: str) -> complex:
    if not isinstance(value, int | float | complex):
        import pennylane as qp

        if qp.math.ndim(value):
            raise ValueError(f"The {name} has a batch of coefficients; pass one operator at a time")
        value = qp.math.unwrap([value])[0]
    return complex(value)


def _check_hermitian(terms: list[tuple[Word, complex]], name: str) -> None:
    merged: dict[Word, complex] = defaultdict(complex)
    for word, value in terms:
        merged[word] += value
    scale = max((abs(value) for word, value in terms if word), default=0.0)
    for word, value in merged.items():
        finite = np.isfinite(value)
        if not finite or abs(value.imag) > _IMAGINARY_TOLERANCE * max(scale, abs(value)):
            text = " @ ".join(sorted(f"{letter}({wire!r})" for wire, letter in word))
            raise ValueError(
                f"The {name} is not {'Hermitian' if finite else 'finite'}: the coefficient of "
                f"{text or 'the identity'} is {value if value.imag else value.real}, "
                "and each must be a finite real number"
            )
