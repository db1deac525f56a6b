"""Matrix-product arithmetic, moments and DMRG, against dense vectors and free fermions."""

import numpy as np
import pennylane as qp
import pytest

import pennylane_qcmc as qcmc
from pennylane_qcmc.classical.dmrg import DMRGEstimate
from pennylane_qcmc.planning.moments import StartMoments
from pennylane_qcmc.problems import gate_states
from pennylane_qcmc.problems.line import Line
from pennylane_qcmc.problems.mps import operators, states
from pennylane_qcmc.problems.pauli import PauliSum
from pennylane_qcmc.problems.start import Factor, Start, read_state
from tests.reference import dense


def layered_chain(n):
    def gates():
        for wire in range(0, n, 2):
            qp.X(wire), qp.X(wire + 1), qp.H(wire), qp.CNOT([wire, wire + 1])
        for angle, first in ((0.2772, 1), (0.4322, 0)):
            for wire in range(first, n - 1, 2):
                for gate in (qp.IsingXX, qp.IsingYY, qp.IsingZZ):
                    gate(angle, [wire, wire + 1])

    return qcmc.Problem(qp.spin.heisenberg("chain", [n], coupling=[0.25] * 3), gates)


def random_circuit(rng, n):
    def gates():
        for _ in range(12):
            first, second, third = rng.choice(n, 3, replace=False).tolist()
            qp.Rot(*rng.normal(size=3), first), qp.CRY(rng.normal(), [second, first])
            qp.Toffoli([first, third, second])

    return read_state(gates, range(n))


def random_factors(rng, n):
    parts = np.split(rng.permutation(n), [3, 4])
    factors = (Factor.from_vector(q.tolist(), dense.random_state(rng, len(q))) for q in parts)
    return Start(tuple(factors), "")


@pytest.mark.parametrize("kind", [random_circuit, random_factors])
@pytest.mark.parametrize("seed", range(3))
def test_states_and_operators_in_any_order_are_the_dense_ones(kind, seed):
    rng = np.random.default_rng(seed)
    start, order = kind(rng, 6), tuple(rng.permutation(6).tolist())
    chain, vector = start.matrix_product(order), start.vector().reshape((2,) * 6)
    found = states.vector(chain.tensors)
    assert abs(np.vdot(found, vector.transpose(order))) == pytest.approx(1)
    words = {"".join(rng.choice(list("IIXYZ"), 6)) for _ in range(20)} - {"I" * 6}
    terms = PauliSum.from_labels([(word, rng.normal()) for word in sorted(words)])
    image = operators.applied(operators.from_terms(terms), chain.tensors)
    assert states.vector(image) == pytest.approx(dense.matrix_of(terms) @ found)
    means = operators.word_means(terms, chain.tensors)
    assert means @ terms.coefficients == pytest.approx(np.vdot(found, states.vector(image)).real)


@pytest.mark.parametrize(
    "problem", [layered_chain(10), qcmc.ising((2, 4), 1.2), qcmc.hubbard(4, u=4)], ids=repr
)
def test_the_moments_of_a_line_are_those_of_the_amplitudes(problem):
    centres, couplings = Line.of(problem.terms, problem.start).lanczos(6, 0.02)
    expected = StartMoments.of(problem.terms, problem.start, 0.0)
    assert centres == pytest.approx(expected.centres, abs=1e-6)
    assert couplings == pytest.approx(expected.couplings, abs=1e-4)


def test_a_wide_circuit_is_pictured_and_never_simulated(monkeypatch):
    monkeypatch.setattr(gate_states, "state_vector", None)
    assert "20 qubits" in repr(layered_chain(20))
    chain = layered_chain(22)
    # Sparse diagonalisation gives -9.568076, and a weight of 0.717.
    estimate = DMRGEstimate.of(chain.terms, chain.start)
    assert 0 < estimate.energy + 9.568076 < estimate.uncertainty < 1e-3
    assert estimate.overlap == pytest.approx(0.717, abs=0.002)
    moments = StartMoments.of(chain.terms, chain.start, 0.0)
    assert 0 < moments.lowest - estimate.energy < 0.02
    assert moments.quadrature[1][0] == pytest.approx(0.717, abs=0.08)


def test_a_long_ising_chain_has_the_levels_of_free_fermions():
    chain = qcmc.ising(40, 1.2, periodic=False)
    modes = np.linalg.svd(1.2 * np.eye(40) + 0.8 * np.eye(40, k=1))[1]
    estimate = DMRGEstimate.of(chain.terms, chain.start)
    assert estimate.energy == pytest.approx(-modes.sum(), abs=1e-6)
    # The start's parity allows only pairs of fermions.
    assert estimate.gap == pytest.approx(2 * modes[-2:].sum(), rel=0.02)


@pytest.mark.parametrize(
    "problem",
    [
        qcmc.heisenberg(10, 1.0).starting_from([1, 1] + [0] * 8),
        qcmc.hubbard(5, u=8, electrons=(3, 3), periodic=False),
        qcmc.ising(9, 1.5).starting_from(np.kron([1, -1], np.ones(256))),
    ],
    ids=["spin projection", "filling", "parity"],
)
def test_the_estimate_stays_in_the_starts_sector(problem):
    levels, vectors = np.linalg.eigh(dense.matrix_of(problem.terms).real)
    lowest = levels[np.abs(problem.start.vector() @ vectors) > 1e-8][0]
    assert lowest > levels[0] + 0.5
    estimate = DMRGEstimate.of(problem.terms, problem.start)
    assert -1e-9 < estimate.energy - lowest < estimate.uncertainty + 1e-6 < 0.1


def test_a_hamiltonian_that_is_no_lattice_has_no_estimate():
    problem = qcmc.random_hamiltonian(12, 300)
    assert DMRGEstimate.of(problem.terms, problem.start) is None
    with pytest.raises(ValueError, match="chains, ladders"):
        problem.starting_from("mps")
