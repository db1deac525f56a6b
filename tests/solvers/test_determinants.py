"""``Result.determinants`` against PySCF's CI vectors, signs included."""

import pickle

import numpy as np
import pytest
from pyscf.fci import cistring

import pennylane_qcmc as qcmc
from tests.reference.molecules import h2, hydrogen_chain, water
from tests.reference.spectra import states


def exact_coefficients(problem, found):
    # Water's lowest B1 is its second singlet.
    vector, n = states(problem)[1][int(problem.target.is_specific)], problem.integrals.n_orbitals
    up, down = (
        [cistring.str2addr(n, len(row), int((1 << row).sum())) for row in rows]
        for rows in (found.up, found.down)
    )
    return vector[up, down] * np.sign(vector[up[0], down[0]]), np.sort(np.abs(vector), None)[::-1]


@pytest.mark.parametrize(
    "problem",
    [
        qcmc.molecule(hydrogen_chain(4, 1.8)),
        qcmc.molecule(hydrogen_chain(3, 1.5)),
        qcmc.molecule(water(), active=(4, 4), irrep="B1"),
    ],
)
def test_without_shots(problem):
    found = qcmc.ground_state(problem, tol=1e-7).determinants(4)
    exact, sizes = exact_coefficients(problem, found)
    assert found.coefficients == pytest.approx(exact, abs=2e-3)
    assert np.abs(exact) == pytest.approx(sizes[:4], abs=2e-3)
    assert not found.stderr.any() and not found.total_shots


@pytest.mark.filterwarnings("ignore::pennylane_qcmc.QCMCWarning")
@pytest.mark.parametrize(
    "problem",
    [qcmc.molecule(hydrogen_chain(4, 1.5)), qcmc.molecule(water(), active=(4, 4), irrep="B1")],
)
def test_with_shots(problem):
    found = qcmc.ground_state(problem, total_shots=3e5, seed=1).determinants(4)
    exact = exact_coefficients(problem, found)[0]
    assert (np.abs(found.coefficients - exact) < 4 * found.stderr).all()
    assert 0 < found.stderr.max() < 0.03 and 0 < found.total_shots <= 3e5


def test_a_result_that_was_sent_elsewhere_still_has_them():
    result = qcmc.ground_state(h2(2.0))
    sent = pickle.loads(pickle.dumps(result))
    assert sent.determinants(5).coefficients == pytest.approx(result.determinants(2).coefficients)


def test_refusals():
    with pytest.raises(ValueError, match="for a molecule"):
        qcmc.ground_state(qcmc.ising(3, 1.0)).determinants(2)
    with pytest.raises(ValueError, match="n must be"):
        qcmc.ground_state(h2()).determinants(0)
