"""Layers of two-qubit gates, fitted to a matrix-product state.

The circuit grows a layer at a time, and after each all its gates are optimised together for the
overlap with the target (Rudolph et al., Quantum Sci. Technol. 9, 015012). The overlap is contracted
along the line, each qubit as soon as its last gate has acted, so the cost is linear in the length.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pennylane_qcmc.problems.mps.circuits import Unitary
from pennylane_qcmc.problems.mps.states import ROUND_OFF, State, Tensor, as_columns

Pair = tuple[int, ...]

# The numbers that one contraction passes through, for each qubit: a millisecond's work.
_MOST_NUMBERS = 100_000
# The optimiser's steps for each new layer. The next layer gains more than further steps would.
_ITERATIONS = 120
# New gates begin this far from the identity, where the overlap often has a saddle point.
_NUDGE = 0.03
_CNOT = np.eye(4)[[0, 1, 3, 2]]
_FLIP = np.eye(2)[::-1]


@dataclass(frozen=True, eq=False)
class Fit:
    """A circuit from |0...0>, its layers of two-qubit gates, and its weight in the target."""

    gates: tuple[Unitary, ...]
    layers: int
    weight: float


class _Step(NamedTuple):
    """A matrix that acts on some axes of the tensor under contraction, and puts its own first.

    Attributes:
        matrix: The matrix, or the number of the gate that is.
        axes: The order of the axes that brings those acted on to the front.
        shape: That of the tensor before the step.
    """

    matrix: Tensor | int
    axes: list[int]
    shape: list[int]


def fits(
    target: State,
    bits: NDArray[np.bool_],
    layers: Sequence[Sequence[Pair]],
    charges: NDArray[np.float64],
) -> Iterator[Fit]:
    """Yield circuits of more and more layers, until one would be too costly to contract.

    Args:
        bits: A basis state that the target holds, on which the first layer acts.
        layers: The pairs of qubits on which each layer acts, in order.
        charges: Every gate conserves sum_q charges[q] n_q.
    """
    rng = np.random.default_rng(0)
    # Real gates take two CNOTs for three, but conserve a charge only as free fermions do.
    real = not charges.any() and not any(np.iscomplexobj(tensor) for tensor in target)
    pairs: list[Pair] = []
    gates = np.zeros((0, 4, 4), float if real else complex)
    for count, layer in enumerate(layers, start=1):
        pairs += layer
        steps = _contraction(target, bits, pairs)
        if sum(math.prod(step.shape) for step in steps) > _MOST_NUMBERS * max(len(bits), 100):
            return
        levels = charges[np.array(pairs)] @ [[0, 0, 1, 1], [0, 1, 0, 1]]
        allowed = np.isclose(levels[:, :, None], levels[:, None, :])
        gates = np.concatenate([gates, np.tile(np.eye(4), (len(layer), 1, 1))])
        gates, weight = _optimised(gates, allowed, steps, rng)
        yield Fit(tuple(_from_zeros(bits, pairs, gates)), count, weight)


def _contraction(target: State, bits: NDArray[np.bool_], pairs: Sequence[Pair]) -> list[_Step]:
    """Return the steps that give the overlap. The axis -1 is the target's bond."""
    steps: list[_Step] = []
    sizes, waiting = {-1: 1}, dict(enumerate(pairs))

    def act(matrix: Tensor | int, taken: Sequence[int], made: dict[int, int]) -> None:
        nonlocal sizes
        rest = {axis: size for axis, size in sizes.items() if axis not in taken}
        axes = [list(sizes).index(axis) for axis in (*taken, *rest)]
        steps.append(_Step(matrix, axes, list(sizes.values())))
        sizes = made | rest

    def add(qubits: Sequence[int]) -> None:
        for qubit in set(qubits) - sizes.keys():
            act(np.eye(2)[:, [int(bits[qubit])]], [], {qubit: 2})

    for qubit, tensor in enumerate(target):
        reached, cone = {qubit}, []
        for number, pair in reversed(waiting.items()):
            if not reached.isdisjoint(pair):
                reached.update(pair)
                cone.append(number)
        for number in reversed(cone):
            add(pair := waiting.pop(number))
            act(number, pair, dict.fromkeys(pair, 2))
        add([qubit])
        act(as_columns(tensor).conj().T, [-1, qubit], {-1: tensor.shape[2]})
    return steps


def _log_overlap(gates: Tensor, steps: Sequence[_Step]) -> tuple[float, Tensor]:
    """Return log |overlap|, and the derivative of log overlap by each entry of each gate."""
    tensor: Tensor = np.ones(1)
    logarithm, operands = 0.0, []
    for matrix, axes, shape in steps:
        acting = gates[matrix] if isinstance(matrix, int) else matrix
        operands.append(tensor.reshape(shape).transpose(axes).reshape(acting.shape[1], -1))
        tensor = acting @ operands[-1]
        if acting is matrix:
            # Overlaps fall exponentially with the length.
            tensor /= (norm := np.linalg.norm(tensor))
            logarithm += math.log(norm)
    tensor, derivatives = np.ones(1), np.empty_like(gates)
    for (matrix, axes, shape), operand in zip(steps[::-1], operands[::-1], strict=True):
        acting = gates[matrix] if isinstance(matrix, int) else matrix
        tensor = tensor.reshape(len(acting), -1)
        if isinstance(matrix, int):
            derivatives[matrix] = tensor @ operand.T
        else:
            tensor = tensor / np.linalg.norm(tensor)
        tensor = (acting.T @ tensor).reshape([shape[axis] for axis in axes])
        tensor = tensor.transpose(sorted(range(len(axes)), key=axes.__getitem__))
    return logarithm, derivatives / (derivatives * gates).sum(axis=(1, 2), keepdims=True)


def _optimised(
    gates: Tensor, allowed: NDArray[np.bool_], steps: Sequence[_Step], rng: np.random.Generator
) -> tuple[Tensor, float]:
    """Turn each gate by (1 + A) / (1 - A), with A anti-Hermitian, to raise the overlap."""
    from scipy.optimize import minimize

    def adjoint(matrices: Tensor) -> Tensor:
        return matrices.conj().swapaxes(1, 2)

    def turned(numbers: NDArray[np.float64]) -> tuple[Tensor, Tensor]:
        entries = allowed * numbers.view(gates.dtype).reshape(gates.shape)
        inverses = np.linalg.inv(np.eye(4) - (entries - adjoint(entries)) / 2)
        return (2 * inverses - np.eye(4)) @ gates, inverses

    def loss(numbers: NDArray[np.float64]) -> tuple[float, NDArray[np.float64]]:
        new, inverses = turned(numbers)
        logarithm, derivatives = _log_overlap(new, steps)
        slopes = adjoint(inverses @ gates @ derivatives.swapaxes(1, 2) @ inverses)
        return -logarithm, -(allowed * (slopes - adjoint(slopes))).ravel().view(float)

    guess = _NUDGE * rng.normal(size=gates.view(float).size)
    options = {"maxiter": _ITERATIONS, "ftol": 1e-6}
    found = minimize(loss, guess, jac=True, method="L-BFGS-B", options=options)
    return turned(found.x)[0], math.exp(-2 * found.fun)


def _from_zeros(bits: NDArray[np.bool_], pairs: Sequence[Pair], gates: Tensor) -> Iterator[Unitary]:
    """Write the circuit from |0...0>. A gate on two untouched qubits needs only one CNOT."""
    untouched = set(range(len(bits)))
    for pair, gate in zip(pairs, gates, strict=True):
        if untouched.issuperset(pair):
            state = gate[:, bits[list(pair)] @ [2, 1]]
            left, (cosine, sine), right = np.linalg.svd(state.reshape(2, 2))
            turn = np.kron([[cosine, -sine], [sine, cosine]], np.eye(2))
            gate = np.kron(left, right.T) @ (_CNOT @ turn if sine**2 > ROUND_OFF else turn)
        else:
            yield from (Unitary(_FLIP, (q,)) for q in untouched.intersection(pair) if bits[q])
        untouched.difference_update(pair)
        yield Unitary(gate, pair)
    yield from (Unitary(_FLIP, (qubit,)) for qubit in sorted(untouched) if bits[qubit])
