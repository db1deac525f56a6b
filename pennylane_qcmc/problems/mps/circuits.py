"""Between circuits and matrix-product states."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from pennylane_qcmc.problems.mps.operators import Operator, acted
from pennylane_qcmc.problems.mps.states import (
    ROUND_OFF,
    State,
    Tensor,
    as_columns,
    as_rows,
    from_amplitudes,
    product_state,
)


@dataclass(frozen=True, eq=False)
class Unitary:
    """A gate as a matrix, whose index has the first of its qubits as its highest bit."""

    matrix: Tensor
    qubits: tuple[int, ...]


class Register:
    """Qubits on a line, from |0...0>, on which gates act.

    Attributes:
        lost: The weight that the bonds have had no room for.
    """

    def __init__(self, n_qubits: int, bond: int) -> None:
        self._tensors, self._bond = product_state(np.tile([1.0, 0.0], (n_qubits, 1))), bond
        # The tensors to either side of this one are canonical.
        self._centre, self.lost = 0, 0.0

    def state(self) -> State:
        """Return the state, normalised and right-canonical."""
        self._move_centre(0)
        return [self._tensors[0] / np.linalg.norm(self._tensors[0]), *self._tensors[1:]]

    def apply_gate(self, matrix: Tensor, places: Sequence[int]) -> None:
        """Apply a unitary, whose index has the first of ``places`` as its highest bit."""
        matrix, count = matrix if matrix.imag.any() else matrix.real, len(places)
        if count == 1:
            self._tensors[places[0]] = matrix @ self._tensors[places[0]]
            return
        axes = [axis for wire in np.argsort(places) for axis in (wire, count + wire)]
        rest, operator = matrix.reshape((2,) * 2 * count).transpose(axes).reshape(1, -1), []
        for _ in range(count - 1):
            left, values, right = np.linalg.svd(rest.reshape(4 * len(rest), -1), False)
            kept = values**2 > ROUND_OFF * values[0] ** 2
            operator.append((left * values)[:, kept].reshape(len(rest), 2, 2, -1))
            rest = right[kept]
        self._apply([*operator, rest.reshape(-1, 2, 2, 1)], sorted(places))

    def prepare(self, bits: NDArray[np.bool_], amplitudes: Tensor, places: Sequence[int]) -> None:
        """Put qubits that are still in |0> into a sum of basis states."""
        state, lost = from_amplitudes(bits[:, np.argsort(places)], amplitudes, self._bond)
        self.lost += lost
        self._apply([np.stack([tensor, 0 * tensor], axis=2) for tensor in state], sorted(places))

    def _apply(self, operator: Operator, places: Sequence[int]) -> None:
        tensors, own = self._tensors, dict(zip(places, operator, strict=True))
        first, last, width = places[0], places[-1], 1
        self._move_centre(min(max(self._centre, first), last))
        for place in range(first, last + 1):
            passing = np.einsum("ab,st->astb", np.eye(width), np.eye(2))
            tensors[place] = acted(own.get(place, passing), tensors[place])
            width = own.get(place, passing).shape[-1]
        self._centre = first
        self._move_centre(last)
        for place in range(last, first, -1):
            left, values, right = np.linalg.svd(as_rows(tensors[place]), False)
            weights = values**2 / (values @ values)
            count = min(self._bond, (weights > ROUND_OFF).sum())
            self.lost += float(weights[count:].sum())
            tensors[place] = right[:count].reshape(count, 2, -1)
            tensors[place - 1] = tensors[place - 1] @ (left * values)[:, :count]
        self._centre = first

    def _move_centre(self, goal: int) -> None:
        tensors = self._tensors
        for place in range(self._centre, goal):
            columns, rest = np.linalg.qr(as_columns(tensors[place]))
            tensors[place] = columns.reshape(len(tensors[place]), 2, -1)
            tensors[place + 1] = np.tensordot(rest, tensors[place + 1], 1)
        for place in range(self._centre, goal, -1):
            columns, rest = np.linalg.qr(as_rows(tensors[place]).T)
            tensors[place] = columns.T.reshape(-1, 2, tensors[place].shape[2])
            tensors[place - 1] = tensors[place - 1] @ rest.T
        self._centre = goal


def staircase(state: State) -> Iterator[Unitary]:
    """Yield gates that prepare a right-canonical state exactly.

    Each takes a bond from the qubits that hold it, and leaves the next bond one qubit further on
    (Schoen et al., Phys. Rev. Lett. 95, 110503).
    """
    from scipy.linalg import null_space

    for qubit, tensor in enumerate(state):
        left, _, right = tensor.shape
        held, handed = (math.ceil(math.log2(bond)) for bond in (left, right))
        padded = np.pad(tensor, [(0, 0), (0, 0), (0, 2**handed - right)])
        columns, size = as_rows(padded).T, 2 ** (handed + 1)
        used = np.isin(np.arange(size), np.arange(left) * (size >> held))
        unitary = np.empty((size, size), tensor.dtype)
        unitary[:, used], unitary[:, ~used] = columns, null_space(columns.conj().T)
        yield Unitary(unitary, tuple(range(qubit, qubit + handed + 1)))
