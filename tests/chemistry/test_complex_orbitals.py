"""Integrals without the symmetry of real orbitals, and the mean field of any integrals."""

import numpy as np
import openfermion
import pennylane as qp
import pytest

from pennylane_qcmc.chemistry.complex_fci import lowest_energy
from pennylane_qcmc.chemistry.integrals import Integrals
from pennylane_qcmc.chemistry.jordan_wigner import electronic_terms
from pennylane_qcmc.chemistry.slater import better_determinant, slater_start
from pennylane_qcmc.chemistry.target import Target


def random_integrals(n, electrons, imaginary):
    rng = np.random.default_rng(n)
    one, two = (rng.normal(size=(n,) * k) for k in (2, 4))
    if imaginary:
        one, two = (part + 1j * rng.normal(size=part.shape) for part in (one, two))
    two = two + two.transpose(2, 3, 0, 1)
    two = (two + two.transpose(1, 0, 3, 2).conj()) / 10
    return Integrals(one + one.conj().T, two, 0.3, electrons, real_orbitals=False)


def matrix_and_sector(integrals):
    """OpenFermion's matrix, and the basis states that have the right electrons."""
    n, spin = integrals.n_orbitals, np.eye(2)
    two = np.einsum("pqrs,ab,cd->parcsdqb", integrals.two_body, spin, spin).reshape((2 * n,) * 4)
    operator = openfermion.InteractionOperator(0.3, np.kron(integrals.one_body, spin), two / 2)
    bits = np.arange(4**n)[:, None] >> np.arange(2 * n)[::-1] & 1
    sector = (bits.reshape(-1, n, 2).sum(axis=1) == integrals.electrons).all(axis=1)
    return openfermion.get_sparse_operator(operator).toarray(), sector


@pytest.mark.parametrize(
    ("n", "electrons", "imaginary"), [(3, (2, 1), False), (3, (1, 1), True), (4, (2, 0), True)]
)
def test_terms_energy_and_mean_field_agree_with_openfermion(n, electrons, imaginary):
    integrals = random_integrals(n, electrons, imaginary)
    matrix, sector = matrix_and_sector(integrals)
    np.testing.assert_allclose(electronic_terms(integrals).matrix().toarray(), matrix, atol=1e-10)
    exact = np.linalg.eigvalsh(matrix[np.ix_(sector, sector)])[0]
    assert lowest_energy(integrals, Target()) == pytest.approx(exact, abs=1e-9)

    found = better_determinant(integrals, np.arange(n) < np.array(electrons)[:, None])
    start = slater_start(found.filled(), integrals, "")
    state = start.vector()
    assert np.vdot(state, matrix @ state).real == pytest.approx(found.energy + 0.3, abs=1e-9)
    assert exact - 1e-9 < found.energy + 0.3 < matrix.diagonal().real[sector].min()
    tape = qp.tape.QuantumScript(start.gates, [qp.state()])
    (prepared,) = qp.execute([tape], qp.device("default.qubit", wires=2 * n))
    assert abs(np.vdot(state, prepared)) == pytest.approx(1)


def test_a_space_too_large_to_diagonalise_whole():
    one = random_integrals(6, (2, 2), True).one_body
    free = Integrals(one, np.zeros((6,) * 4), 0.0, (2, 2), real_orbitals=False)
    assert lowest_energy(free, Target()) == pytest.approx(2 * np.linalg.eigvalsh(one)[:2].sum())


def test_what_needs_real_orbitals_refuses_others():
    integrals = random_integrals(3, (1, 1), False)
    with pytest.raises(ValueError, match="real orbitals"):
        Integrals(integrals.one_body, integrals.two_body, 0.0, (1, 1))
    with pytest.raises(ValueError, match="A factorisation needs real orbitals"):
        integrals.require_real_orbitals("A factorisation")
    with pytest.raises(ValueError, match="must obey"):
        Integrals(1j * integrals.one_body, integrals.two_body, 0.0, (1, 1), real_orbitals=False)
