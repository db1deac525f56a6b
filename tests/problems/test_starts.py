"""The states that users bring, those that are found for them, and their cheaper forms."""

from itertools import pairwise

import numpy as np
import pennylane as qp
import pytest

import pennylane_qcmc as qcmc
from pennylane_qcmc.circuits.counting import preparation_gates
from pennylane_qcmc.circuits.plain import gate_counts, plain_gates
from pennylane_qcmc.circuits.preparation import prepare
from pennylane_qcmc.problems import gate_states
from pennylane_qcmc.problems.means import mean
from pennylane_qcmc.problems.start import read_state
from pennylane_qcmc.runfile.encoding import decode, encode
from tests.reference import dense

CHAIN = qcmc.heisenberg(6, 1.0, periodic=False)


@pytest.fixture
def qiskit():
    return pytest.importorskip("qiskit")


@pytest.fixture
def quimb():
    return pytest.importorskip("quimb.tensor")


def weight(first, second):
    return abs(np.vdot(first, second)) ** 2


def prepared(start):
    wires = range(start.n_qubits)
    return gate_states.state_vector(plain_gates(prepare(start, wires)), wires)


@pytest.mark.parametrize("seed", range(3))
def test_a_qiskit_circuit_or_vector_has_its_qubit_k_on_wire_k(qiskit, seed):
    from qiskit.circuit.library import XXPlusYYGate
    from qiskit.circuit.random import random_circuit
    from qiskit.quantum_info import SparsePauliOp, Statevector

    circuit = qiskit.QuantumCircuit(4)
    circuit.initialize([0.6, 0, 0, 0.8j], [1, 3])
    circuit.compose(random_circuit(4, 4, seed=seed), inplace=True)
    circuit.append(XXPlusYYGate(0.7, 0.4), [2, 0])
    circuit.swap(0, 3)
    operator = SparsePauliOp(["XYZI", "IIZX", "ZIIY", "IIIZ"], [1, 0.7, -0.4, 0.2])
    vector = Statevector(circuit)
    circuit.measure_all()
    for state in (circuit, vector):
        for wires in (None, [2, 0, 3, 1]):
            problem = qcmc.Problem(operator, state, wires=wires)
            expected = vector.expectation_value(operator).real
            assert mean(problem.terms, problem.start) == pytest.approx(expected)


def test_a_qiskit_circuit_that_does_not_fit_is_refused(qiskit):
    free, measuring = qiskit.QuantumCircuit(6), qiskit.QuantumCircuit(6, 1)
    free.ry(qiskit.circuit.Parameter("theta"), 0)
    measuring.h(0), measuring.measure(0, 0), measuring.cx(0, 1)
    for circuit, message in (
        (qiskit.QuantumCircuit(5), "5 qubits, but the problem has 6"),
        (free, "without values .theta"),
        (measuring, "applies measure"),
    ):
        with pytest.raises(ValueError, match=message):
            CHAIN.starting_from(circuit)


@pytest.mark.parametrize("dtype", [float, complex])
def test_a_quimb_state_is_prepared_exactly(quimb, dtype):
    state = 3 * quimb.MPS_rand_state(6, 3, dtype=dtype, seed=1)
    vector, start = state.to_dense().ravel() / 3, CHAIN.starting_from(state).start
    assert weight(start.vector(), vector) == pytest.approx(1)
    assert weight(prepared(start), vector) == pytest.approx(1)
    weights = [weight(each.vector(), vector) for each in start.truncations()]
    assert len(weights) > 1
    assert weights == sorted(weights, reverse=True)


def test_a_wide_quimb_state_keeps_its_energy_and_is_known_in_another_gauge(quimb):
    chain = qcmc.heisenberg(40, 2 / 3, periodic=False)
    state = quimb.MPS_rand_state(40, 5, seed=2)
    start = chain.starting_from(state).start
    energy = state.H @ quimb.MPO_ham_heis(40, 8 / 3).apply(state)
    assert mean(chain.terms, start) == pytest.approx(energy)
    stored = decode(*encode(start))
    assert stored.matches(chain.starting_from(state.canonicalize(17)).start)
    assert not stored.matches(chain.starting_from(quimb.MPS_rand_state(40, 5, seed=3)).start)
    assert chain.starting_from(quimb.MPS_neel_state(40)).start.bits == (0, 1) * 20


def test_a_quimb_state_that_does_not_fit_is_refused(quimb):
    for state, message in (
        (quimb.MPS_rand_state(5, 2), "5 sites of 2 levels, but the problem has 6"),
        (quimb.MPS_rand_state(6, 2, phys_dim=3), "6 sites of 3 levels"),
        (quimb.MPS_rand_state(6, 2, cyclic=True), "cyclic"),
        (quimb.MPS_product_state([np.zeros(2)] * 6), "zero norm"),
        (quimb.MPO_identity(6), "must be a MatrixProductState"),
    ):
        with pytest.raises((ValueError, TypeError), match=message):
            CHAIN.starting_from(state)


@pytest.mark.parametrize(
    "problem",
    [
        qcmc.ising(8, 1.2),
        qcmc.heisenberg((2, 4), 1.0),
        qcmc.hubbard(4, u=4, electrons=(2, 1), periodic=False),
        qcmc.Problem(qp.spin.heisenberg("chain", [8], coupling=[1, 1, 0.5]) + 0.2 * qp.Y(0)),
        qcmc.Problem(qp.spin.fermi_hubbard("chain", [3], hopping=1, coulomb=1)),
    ],
    ids=lambda problem: problem.name,
)
def test_a_fitted_start_is_near_the_ground_state_of_its_sector(problem):
    levels, vectors = np.linalg.eigh(dense.matrix_of(problem.terms))
    held = problem.start_is_guessed | (np.abs(problem.start.vector() @ vectors.conj()) > 1e-8)
    ground = vectors[:, np.isclose(levels, levels[held][0])]
    start = problem.starting_from("mps").start
    assert np.linalg.norm(prepared(start) @ ground.conj()) ** 2 > 0.9
    assert np.abs(start.vector() @ vectors.conj())[levels < levels[held][0] - 1e-6].sum() < 1e-12
    fitted = [each for each in (start, *start.truncations()) if each.unitaries]
    assert all(a > b for a, b in pairwise(map(preparation_gates, fitted)))


def test_a_long_ising_chain_gets_a_start_of_few_gates_which_a_run_file_holds():
    chain = qcmc.ising(40, 1.2, periodic=False).starting_from("mps")
    exact = -np.linalg.svd(1.2 * np.eye(40) + 0.8 * np.eye(40, k=1))[1].sum()
    stored = decode(*encode(chain.start))
    assert 0 < mean(chain.terms, stored) - exact < 0.01
    assert preparation_gates(stored) < 100
    assert stored.matches(chain.start)
    assert not stored.matches(next(chain.start.truncations()))


def test_truncations_keep_the_largest_amplitudes_and_say_how_many():
    vector = dense.random_state(np.random.default_rng(0), 5)
    falling = np.cumsum(np.sort(np.abs(vector) ** 2)[::-1])
    shorter = list(read_state(vector, range(5)).truncations())
    assert [each.size for each in shorter] == [24, 18, 13, 9, 6, 4, 3, 2, 1]
    for each in shorter:
        assert weight(each.vector(), vector) == pytest.approx(falling[each.size - 1])
        assert each.name == f"{each.size} of 32 basis states of the given state vector"
    assert not list(read_state(lambda: qp.H(0), range(2)).truncations())


def test_truncations_of_a_molecule_keep_its_spin():
    pyscf = pytest.importorskip("pyscf")
    from pennylane_qcmc.chemistry.fermions import spin_squared

    atoms = "H 0 0 0; H 0 0 1; H 0 0.3 2.1; H 0.2 1 3"
    field = pyscf.gto.M(atom=atoms, verbose=0).RHF().run()
    problem = qcmc.molecule(field, state=pyscf.fci.FCI(field).run(conv_tol=1e-13).ci)
    shorter = list(problem.start.truncations())
    assert shorter[-1].name == "1 of 36 determinants of the given CI vector"
    assert max(mean(spin_squared(problem), each) for each in shorter) < 1e-9


@pytest.mark.parametrize("kind", ["positive", "signed", "matrix"])
def test_gates_that_are_counted_by_formula_are_those_of_the_decomposition(kind):
    values = np.random.default_rng(0).normal(size=512)
    unitary = np.linalg.qr(values.view(complex).reshape(16, 16))[0]
    states = {"positive": abs(values), "signed": values}
    start = read_state(states.get(kind, lambda: qp.QubitUnitary(unitary, range(4))), range(9))
    assert preparation_gates(start) == gate_counts(prepare(start, range(9))).two_qubit


@pytest.mark.parametrize("kind", ["mps", "quimb", "qiskit"])
def test_a_run_resumes_from_such_a_start(kind, tmp_path, request):
    def state():
        if kind == "quimb":
            return request.getfixturevalue(kind).MPS_rand_state(4, 2, seed=1)
        if kind == "qiskit":
            circuit = request.getfixturevalue(kind).QuantumCircuit(4)
            circuit.ry(1.2, range(4)), circuit.cz(0, 1)
            return circuit
        return kind

    options = {"beta": 0.3, "e0": -8, "evolution": qcmc.Trotter(2), "run_file": tmp_path / "run"}
    first, again = (
        qcmc.imaginary_time(
            qcmc.ising(4, 1.2).starting_from(state()), qp.X(0), total_shots=1e5, **options
        )
        for _ in range(2)
    )
    assert again.value == first.value == pytest.approx(qcmc.analyze(tmp_path / "run").value)
