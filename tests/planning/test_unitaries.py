import numpy as np
import pennylane as qp
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.linalg import expm

from pennylane_qcmc.planning.evolutions import Exact, Trotter
from pennylane_qcmc.planning.lor import LOR
from pennylane_qcmc.planning.unitaries import (
    check_ancilla_free,
    conserving_unitaries,
    vacuum_energy,
)
from pennylane_qcmc.problems.blocks import default_blocks, written_blocks
from pennylane_qcmc.problems.operators import read_operator
from pennylane_qcmc.problems.pauli import PauliSum
from pennylane_qcmc.problems.start import Start, read_state
from tests.reference.dense import matrix, matrix_of

CHAIN = PauliSum.from_labels(
    [("XXI", 1), ("IXX", 1), ("YYI", 1), ("IYY", 1), ("ZIZ", 0.5), ("IZI", -2), ("III", 7)]
)


def random_conserving(rng, n_qubits):
    total = 0 * qp.FermiC(0)
    for rank in (1, 1, 2, 2, 2):
        word = complex(*rng.normal(size=2))
        for kind in (qp.FermiC, qp.FermiA):
            for mode in rng.choice(n_qubits, rank, replace=False).tolist():
                word = word * kind(mode)
        total = total + word + word.adjoint()
    return read_operator(total, "observable").on(range(n_qubits))


@settings(derandomize=True, deadline=None, max_examples=8)
@given(st.integers(0, 10**6))
def test_unitaries_conserve_number_and_sum_to_the_observables(seed):
    rng = np.random.default_rng(seed)
    observables = [random_conserving(rng, 5) for _ in range(2)]
    number = np.diag(np.bitwise_count(np.arange(32)))
    totals = np.array([o.constant * np.eye(32, dtype=complex) for o in observables])
    weights = np.zeros(2)
    for term in conserving_unitaries(observables):
        unitary = expm(-1j * matrix_of(term.generator))
        assert not term.generator.anticommutes(term.generator).any()
        assert np.allclose(unitary, matrix_of(term.real) + 1j * matrix_of(term.imag))
        assert np.allclose(unitary @ number, number @ unitary)
        assert unitary[0, 0] == pytest.approx(term.vacuum)
        totals += term.coefficients[:, None, None] * unitary
        weights += np.abs(term.coefficients)
    assert np.allclose(totals, [matrix_of(observable) for observable in observables])
    assert (weights <= [observable.one_norm + 1e-9 for observable in observables]).all()


def test_observables_share_unitaries():
    opposite = PauliSum(CHAIN.x, CHAIN.z, -0.3 * CHAIN.coefficients)
    terms = conserving_unitaries([CHAIN, opposite, PauliSum.identity(3)])
    assert len(terms) == 6
    for term in terms:
        assert np.allclose(term.coefficients, term.coefficients[0] * np.array([1, -0.3, 0]))


@pytest.mark.parametrize("pairs", [[("XI", 1)], [("XX", 1)], [("XX", 1), ("YY", 1.000001)]])
def test_an_observable_that_changes_the_number_is_refused(pairs):
    with pytest.raises(ValueError, match='conserve particle number.*protocol="ancilla"'):
        conserving_unitaries([PauliSum.from_labels(pairs)])


def test_the_protocol_is_refused_with_its_reason():
    good, start = default_blocks(CHAIN, range(3)), Start.from_bits([1, 0, 0])
    check_ancilla_free(good, start, Trotter())
    check_ancilla_free(written_blocks([CHAIN]), start, Exact())
    field = written_blocks([PauliSum.from_labels([("XII", 1)])])
    for arguments, reason in [
        ((field, start, Exact()), "a Hamiltonian that conserves"),
        ((written_blocks([CHAIN]), start, Trotter()), "blocks that each conserve"),
        ((good, start, LOR()), "LOR's rotations"),
        ((good, read_state(np.ones(8), range(3)), Trotter()), "single determinant"),
        ((good, Start.from_bits([0, 0, 0]), Trotter()), "at least one particle"),
    ]:
        with pytest.raises(ValueError, match=reason):
            check_ancilla_free(*arguments)


def test_vacuum_energy_leaves_out_the_constant():
    dense = matrix(list(zip(CHAIN.labels(), CHAIN.coefficients, strict=True)))
    assert vacuum_energy(default_blocks(CHAIN, range(3))) == pytest.approx(dense[0, 0])
