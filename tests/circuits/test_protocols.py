import numpy as np
import pennylane as qp
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.linalg import expm

from pennylane_qcmc.circuits.diagonalise import diagonalise
from pennylane_qcmc.circuits.plain import PLAIN_GATES
from pennylane_qcmc.circuits.protocols import (
    ancilla_free_test,
    evolve,
    gate_counts,
    hadamard_test,
    plain_gates,
    prepare,
)
from pennylane_qcmc.circuits.skeleton import fixed_gates
from pennylane_qcmc.errors import TooLargeError
from pennylane_qcmc.planning.evolutions import Exact, Trotter
from pennylane_qcmc.planning.lor import LOR
from pennylane_qcmc.planning.unitaries import conserving_unitaries
from pennylane_qcmc.problems.blocks import default_blocks
from pennylane_qcmc.problems.pauli import PauliSum
from pennylane_qcmc.problems.start import Factor, Start, read_state
from tests.reference.circuits import path_matrix, run, unitary
from tests.reference.dense import matrix, matrix_of, random_state, random_terms, trotter

WIRES = ["b", 7, "a"]
EVOLUTIONS = [Trotter(2, 1), Trotter(3, 2), Exact()]
HOPPING = [
    *[("XXI", 0.4), ("YYI", 0.4), ("XZY", 0.3), ("YZX", -0.3), ("IXX", -0.2), ("IYY", -0.2)],
    *[("ZZI", 0.5), ("IIZ", -0.7), ("III", 3.0)],
]


def blocks_of(pairs):
    return default_blocks(PauliSum.from_labels(pairs), range(len(pairs[0][0])))


def evolution_matrix(blocks, evolution, time):
    parts = [matrix_of(part) for part in blocks.parts()]
    if isinstance(evolution, Exact):
        return expm(-1j * time * sum(parts))
    return trotter(parts, time, evolution.steps, evolution.order)


@pytest.mark.parametrize("evolution", EVOLUTIONS)
def test_evolve_keeps_the_global_phase(evolution):
    blocks = blocks_of([*random_terms(np.random.default_rng(0), 3, 12), ("III", 2.0)])
    gates, target = (
        evolve(blocks, evolution, -0.7, WIRES),
        evolution_matrix(blocks, evolution, -0.7),
    )
    assert np.allclose(unitary(gates, WIRES), target)
    assert abs(np.vdot(unitary(plain_gates(gates), WIRES), target)) == pytest.approx(8)


@pytest.mark.parametrize("device", ["default.qubit", "lightning.qubit"])
def test_wide_words_need_no_matrix(device):
    word, state = "XYZZYXZZZZZZZZXY", random_state(np.random.default_rng(1), 16)
    gates = evolve(blocks_of([(word, 0.5)]), Trotter(1), 0.6, range(16))
    flipped = run([getattr(qp, letter)(q) for q, letter in enumerate(word)], range(16), state)
    target = np.cos(0.3) * state - 1j * np.sin(0.3) * flipped
    assert np.allclose(run(gates, range(16), state, device), target)


@pytest.mark.parametrize("device", ["default.qubit", "lightning.qubit"])
@pytest.mark.parametrize("evolution", [*EVOLUTIONS, LOR(3)])
def test_hadamard_test_gives_the_correlation(evolution, device):
    rng = np.random.default_rng(2)
    blocks, state = blocks_of([*random_terms(rng, 3, 8), ("III", 2.0)]), random_state(rng, 3)
    sides = [-0.4, 0.9]
    if isinstance(evolution, LOR):
        sides = [evolution.draw(blocks.terms, time, seed=rng) for time in sides]
        left, right = (path_matrix(path) @ state for path in sides)
    else:
        left, right = (evolution_matrix(blocks, evolution, time) @ state for time in sides)
    gates = hadamard_test(blocks, evolution, *sides, 0.6, WIRES, "c")
    final = run(gates, ["c", *WIRES], np.kron([1, 0], state), device)
    target = np.exp(0.6j) * np.vdot(left, matrix([("XZY", 1.0)]) @ right)
    assert np.vdot(final, matrix([("ZXZY", 1.0)]) @ final) == pytest.approx(target.real)


@pytest.mark.parametrize("evolution", EVOLUTIONS)
@pytest.mark.parametrize("bits", [(0, 1, 1), (1, 0, 0)])
def test_ancilla_free_test_gives_the_correlation(evolution, bits):
    blocks, index = blocks_of(HOPPING), int("".join(map(str, bits)), 2)
    left, right = (evolution_matrix(blocks, evolution, time) for time in (0.8, -1.1))
    for term in [None, *conserving_unitaries([blocks.terms])]:
        middle = np.eye(8) if term is None else expm(-1j * matrix_of(term.generator))
        whole = left.conj().T @ middle @ right
        gates = ancilla_free_test(blocks, evolution, bits, term, 0.8, -1.1, 0.5, WIRES)
        chances = np.abs(run(gates, WIRES, device="lightning.qubit")) ** 2
        target = np.exp(0.5j) * whole[index, index] * whole[0, 0].conj()
        assert chances[0] - chances[4 >> bits.index(1)] == pytest.approx(target.real)


def bell():
    qp.Hadamard("a")
    qp.CNOT(["a", "b"])


def starts():
    rng = np.random.default_rng(3)
    singlet, single = Factor.from_vector([2, 0], [0, 1, -1, 0]), Factor.from_vector([1], [2, 1j])
    yield Start.from_bits([1, 0, 1]), 0
    yield Start((singlet, single), "product"), 1
    yield read_state([0, 0, 0, 0, 1, 2j, 0, -1], range(3)), 4
    yield read_state(random_state(rng, 3), range(3)), 12
    yield read_state(random_state(rng, 7), range(7)), 252
    yield read_state(bell, WIRES), 1


@pytest.mark.parametrize(("start", "most_two_qubit"), list(starts()))
def test_prepare_gives_the_start_in_few_gates(start, most_two_qubit):
    wires = list("zyxwvut")[: start.n_qubits]
    gates = prepare(start, wires)
    for circuit in (gates, plain_gates(gates)):
        state = run(circuit, wires, device="lightning.qubit")
        assert abs(np.vdot(state, start.vector())) == pytest.approx(1)
    assert gate_counts(gates).two_qubit <= most_two_qubit


def readout(words, wires):
    """After the gates, word j is signs[j] Z[supports[j]]."""
    frame = diagonalise(words)
    return fixed_gates(frame.gates, wires), frame.z.T, 1.0 - 2.0 * frame.negative


@settings(derandomize=True, deadline=None, max_examples=30)
@given(st.integers(0, 10**6), st.integers(1, 4))
def test_readout_turns_commuting_words_into_z(seed, n_qubits):
    labels = []
    for label, _ in random_terms(np.random.default_rng(seed), n_qubits, 30):
        clashes = (
            sum("I" != p != q != "I" for p, q in zip(label, kept, strict=True)) for kept in labels
        )
        if set(label) != {"I"} and not any(count % 2 for count in clashes):
            labels.append(label)
    wires = list("dcba")[:n_qubits]
    gates, supports, signs = readout(PauliSum.from_labels([(p, -2.0) for p in labels]), wires)
    clifford = unitary(gates, wires)
    for label, support, sign in zip(labels, supports, signs, strict=True):
        diagonal = matrix([("".join("IZ"[bit] for bit in support.tolist()), sign)])
        assert np.allclose(clifford @ matrix([(label, 1)]) @ clifford.conj().T, diagonal)


@pytest.mark.parametrize(
    ("labels", "two_qubit"),
    [(["XIZI", "XYII", "IYZI"], 0), (["XXII", "YYII", "IIXY", "IIYX"], 2), (["ZZ"], 0)],
)
def test_readout_spends_few_two_qubit_gates(labels, two_qubit):
    gates, _, _ = readout(PauliSum.from_labels([(label, 1) for label in labels]), range(4))
    assert gate_counts(gates).two_qubit == two_qubit


def test_counts_are_those_of_the_plain_gates():
    gates = [qp.Toffoli(WIRES), qp.I(), qp.GlobalPhase(0.1), qp.adjoint(qp.S("a"))]
    gates += hadamard_test(blocks_of(HOPPING), Trotter(3), 0.1, 0.2, 0.0, WIRES, "c")
    gates += evolve(blocks_of(HOPPING), Trotter(2, 1), 0.1, WIRES)
    plain, counts = plain_gates(gates), gate_counts(gates)
    assert {gate.name for gate in plain} <= PLAIN_GATES
    assert counts.gates == len(plain)
    assert counts.two_qubit == sum(len(gate.wires) == 2 for gate in plain)
    assert counts.depth == qp.tape.QuantumScript(plain).graph.get_depth()


def test_long_circuits_are_counted_from_the_skeleton():
    one, two, many = (
        gate_counts(hadamard_test(blocks_of(HOPPING), Trotter(steps), 0, 1, 0, WIRES, "c"))
        for steps in (10, 11, 10**9 + 10)
    )
    assert many.two_qubit == one.two_qubit + 10**9 * (two.two_qubit - one.two_qubit)
    assert many.depth == pytest.approx(10**9 * (two.depth - one.depth), rel=0.01)


def test_nothing_is_queued():
    with qp.queuing.AnnotatedQueue() as queue:
        plain_gates(prepare(Start.from_bits([1, 1, 0]), WIRES))
        plain_gates(hadamard_test(blocks_of(HOPPING), Trotter(1), 0, 1, 0, WIRES, "c"))
        ancilla_free_test(blocks_of(HOPPING), Exact(), (1, 1, 0), None, 0, 1, 0, WIRES)
    assert not queue.queue


def test_what_cannot_be_built_is_refused():
    with pytest.raises(TooLargeError, match="up to 12 qubits.*Use Trotter"):
        evolve(blocks_of([("X" * 13, 1.0)]), Exact(), 1.0, range(13))
    with pytest.raises(ValueError, match="Trotter with its steps"):
        evolve(blocks_of(HOPPING), Trotter(), 1.0, WIRES)
    with pytest.raises(ValueError, match="X and Z do not"):
        readout(PauliSum.from_labels([("X", 1), ("Z", 1)]), [0])
    with pytest.raises(ValueError, match="BitFlip .* has no decomposition"):
        plain_gates([qp.BitFlip(0.1, 0)])
    with pytest.raises(ValueError, match="other than the vacuum"):
        ancilla_free_test(blocks_of(HOPPING), Exact(), (0, 0, 0), None, 0, 1, 0, WIRES)
