"""Starts, means and bounds on more qubits than a state vector or a machine word holds."""

import numpy as np
import pennylane as qp
import pytest

import pennylane_qcmc as qcmc
from pennylane_qcmc.chemistry.integrals import Integrals
from pennylane_qcmc.chemistry.molecule import Molecule
from pennylane_qcmc.circuits.plain import plain_gates
from pennylane_qcmc.circuits.preparation import prepare
from pennylane_qcmc.circuits.sparse_state import sparse_state
from pennylane_qcmc.classical.spectral_bounds import frequency_range, ground_range
from pennylane_qcmc.errors import TooLargeError
from pennylane_qcmc.models.lattice import Lattice
from pennylane_qcmc.problems.means import exact_means, mean, mean_range
from pennylane_qcmc.problems.pauli import PauliSum
from pennylane_qcmc.problems.start import Factor, Start, read_state
from pennylane_qcmc.problems.symmetry import conserves_number


def word(n, **letters):
    label = ["I"] * n
    for letter, qubits in letters.items():
        for qubit in qubits:
            label[qubit] = letter
    return "".join(label), 1.0


def brickwork(n, layers, angle=0.7):
    def gates():
        for layer in range(layers):
            for wire in range(n):
                qp.RY(angle, wire)
            for wire in range(layer % 2, n - 1, 2):
                qp.CNOT([wire, wire + 1])

    return gates


def test_gates_that_set_bits_give_a_basis_state():
    bits = np.random.default_rng(0).integers(2, size=200)
    start = read_state(lambda: qp.BasisState(bits, range(200)), range(200))
    assert start.bits == tuple(bits)
    assert start.rows()[0].tolist() == [bits.astype(bool).tolist()]


def test_a_wide_cat_state_keeps_two_amplitudes():
    def cat():
        qp.Hadamard(0)
        qp.S(0)
        for wire in range(129):
            qp.CNOT([wire, wire + 1])

    start = read_state(cat, range(130))
    words = [word(130, Z=[0, 129]), word(130, Z=[70]), word(130, Y=[99], X=set(range(130)) - {99})]
    assert start.size == 2
    assert exact_means(PauliSum.from_labels(words), start) == pytest.approx([1, 0, 1])


def test_a_shallow_circuit_has_local_means_and_no_amplitudes():
    start, short = (read_state(brickwork(n, 3), range(n)) for n in (80, 12))
    assert len(start.unknown) == start.n_qubits == 80
    far, near = (
        exact_means(PauliSum.from_labels([word(n, Z=[q], X=[q + 1]), word(n, Z=range(n))]), state)
        for n, q, state in ((80, 41, start), (12, 5, short))
    )
    assert far[0] == pytest.approx(near[0])
    assert abs(far[0]) > 0.01
    assert np.isfinite(far[1])
    with pytest.raises(TooLargeError, match="entangle 80 qubits"):
        start.rows()
    assert start.matches(read_state(brickwork(80, 3), range(80)))
    assert not start.matches(read_state(brickwork(80, 3, 0.71), range(80)))


def test_a_circuit_that_fits_on_no_line_has_the_means_of_its_light_cones():
    def gates():
        for wire in range(144):
            qp.RY(1.1, wire)
        for bond in Lattice.of((12, 12), periodic=False).bonds():
            qp.CZ(bond)

    start = read_state(gates, range(144))
    assert start.matrix_product() is None
    local, whole = (PauliSum.from_labels([word(144, X=qubits)]) for qubits in ([0], range(144)))
    assert mean(local, start) == pytest.approx(np.sin(1.1) * np.cos(1.1) ** 2)
    assert np.isnan(mean(whole, start))
    assert mean_range(whole, start) == (-1, 1)


def test_starts_match_however_they_are_factored():
    whole = Start((Factor.from_vector(range(3), np.kron([0, 1], [0.6, 0, 0, 0.8])),), "")
    pair = Factor.from_vector([1, 2], [0.6, 0, 0, 0.8])
    assert whole.matches(Start((Factor.from_vector([0], [0, 1]), pair), ""))
    assert not whole.matches(Start((Factor.from_vector([0], [1, 0]), pair), ""))


@pytest.mark.parametrize("seed", range(4))
def test_sparse_states_are_prepared(seed):
    rng = np.random.default_rng(seed)
    vector = np.zeros(64, complex)
    vector[rng.choice(64, 7, replace=False)] = rng.normal(size=(7, 2)) @ [1, 1j * (seed % 2)]
    factor = Factor.from_vector(range(6), vector)
    gates = plain_gates(sparse_state(factor.bits(), factor.amplitudes, range(6)))
    state = qp.matrix(qp.tape.QuantumScript(gates), wire_order=range(6))[:, 0]
    assert abs(np.vdot(state, vector)) == pytest.approx(np.linalg.norm(vector))


def test_a_sum_of_determinants_on_a_hundred_qubits_is_prepared():
    bits = np.random.default_rng(1).random((5, 100)) < 0.3
    start = Start((Factor.from_bits(range(100), bits, [3, -1, 1j, 2, 1]),), "")
    gates = prepare(start, range(100))
    assert start.matches(
        read_state(lambda: [qp.apply(gate) for gate in gates] and None, range(100))
    )


def test_a_wide_model_keeps_the_sector_of_a_new_start():
    chain = qcmc.heisenberg(100, 0.7, periodic=False).starting_from([1, 1] + [0] * 98)
    assert conserves_number(chain.split())
    assert chain.split().terms.simplified().labels() == chain.terms.simplified().labels()


def test_more_orbitals_than_a_word_has_bits_for():
    hopping = -np.eye(32, k=1) - np.eye(32, k=-1)
    repulsion = np.zeros((32,) * 4)
    repulsion[(range(32),) * 4] = 4
    chain = Molecule.from_integrals(Integrals(hopping, repulsion, 0.0, (16, 16)))
    assert (chain.n_qubits, len(chain.terms)) == (64, 4 * 31 + 3 * 32)
    assert mean_range(chain.terms, chain.start) == pytest.approx([chain.hartree_fock] * 2)
    with pytest.raises(TooLargeError, match="32 electrons in 32 orbitals"):
        chain.require_state(10**10)


@pytest.mark.parametrize(
    "problem",
    [
        qcmc.ising(10, 1.2),
        qcmc.heisenberg((2, 5), 0.8),
        qcmc.Problem(qcmc.heisenberg(10, 1.0, periodic=False).terms, [0] * 9 + [1]),
        qcmc.hubbard(5, u=4, electrons=(2, 1)),
        qcmc.random_hamiltonian(9, 20, kind="2-local", seed=1),
        qcmc.random_hamiltonian(9, 12, seed=2),
    ],
    ids=repr,
)
def test_bounds_enclose_the_levels(problem):
    levels, vectors = np.linalg.eigh(matrix := problem.terms.matrix().toarray())
    start = problem.start.vector()
    lowest = levels[np.abs(start @ vectors.conj()) > 1e-8][0]
    low, high = ground_range(problem.terms, problem.start)
    assert low <= lowest <= high == pytest.approx((start.conj() @ matrix @ start).real)
    assert low > problem.terms.constant - 0.99 * problem.terms.one_norm
    low, high = frequency_range(problem.split())
    assert low - 1e-9 <= levels[0] < levels[-1] <= high + 1e-9
