import numpy as np
import pytest

import pennylane_qcmc as qcmc
from pennylane_qcmc.classical.model import Model
from pennylane_qcmc.problems.pauli import PauliSum, bit_places
from pennylane_qcmc.problems.start import Start, read_state
from tests.reference import dense, molecules


@pytest.mark.parametrize("seed", range(6))
def test_matrices_match_dense_ones(seed):
    rng = np.random.default_rng(seed)
    terms = PauliSum.from_labels(dense.random_terms(rng, 5, 9))
    vector = np.zeros(32, complex)
    vector[rng.choice(32, 1 + seed % 3, replace=False)] = dense.random_state(rng, 2)[: 1 + seed % 3]
    start = read_state(vector, range(5))
    model = Model.of(terms.simplified(), start)
    places = model.determinants @ bit_places(5)
    assert len(set(places)) == len(places) < 32
    matrix = dense.matrix_of(terms)
    within = matrix[np.ix_(places, places)]
    assert np.allclose(model.energies.toarray() + terms.constant * np.eye(len(places)), within)
    assert np.isclose(model.start_energy, dense.expectation(matrix, start.vector()))
    assert np.linalg.eigvalsh(matrix)[0] - 1e-9 <= model.mean(model.first_order)


def test_a_molecule_gets_singles_and_doubles_and_their_energy():
    from pyscf import ci

    mol = molecules.hydrogen_chain(4)
    problem = qcmc.molecule(mol)
    model = Model.of(problem.terms, problem.start)
    cisd = ci.CISD(molecules.hartree_fock(mol)).run(verbose=0).e_tot
    lowest = np.linalg.eigvalsh(model.energies.toarray())[0] + problem.terms.constant
    assert lowest == pytest.approx(cisd, abs=1e-6)


def test_any_number_of_qubits():
    """Seventy pairs that do not interact, each with a small coupling."""
    words = [("ZI", -1.0), ("IZ", -1.0), ("XX", 0.01)]
    terms = PauliSum.from_labels(
        [("II" * k + word + "II" * (69 - k), value) for k in range(70) for word, value in words]
    )
    model = Model.of(terms, Start.from_bits([0] * 140))
    assert len(model.determinants) == 71
    assert model.mean(model.first_order) == pytest.approx(-70 * np.hypot(2, 0.01), abs=1e-5)


def test_a_start_of_many_determinants_has_no_model():
    assert Model.of(qcmc.ising(4, 1.0).terms, read_state(np.ones(16), range(4))) is None
