"""Total spin and density matrices against PySCF's, on random CI vectors."""

import numpy as np
import pytest
from pyscf import fci, scf

from pennylane_qcmc.chemistry.fermions import density_operators, spin_squared
from pennylane_qcmc.chemistry.molecule import Molecule, molecule
from pennylane_qcmc.models.hamiltonians import ising
from tests.reference.molecules import hydrogen_chain


def in_random_state(problem):
    space = problem.integrals
    shape = [fci.cistring.num_strings(space.n_orbitals, count) for count in space.electrons]
    vector = np.random.default_rng(0).normal(size=shape)
    return problem.starting_from(vector), vector / np.linalg.norm(vector)


def mean(operator, problem):
    state = problem.start.vector()
    return np.vdot(state, operator.matrix() @ state).real


@pytest.mark.parametrize("mol", [hydrogen_chain(3), hydrogen_chain(4)])
def test_density_matrices(mol):
    problem, vector = in_random_state(molecule(mol))
    density = density_operators(mol.nao)
    values = np.array([mean(operator, problem) for operator in density.operators])
    one, two = fci.direct_spin1.make_rdm12(vector, mol.nao, mol.nelec)
    by_spin = fci.direct_spin1.make_rdm1s(vector, mol.nao, mol.nelec)
    np.testing.assert_allclose(density.rdm1s(values), by_spin, atol=1e-12)
    np.testing.assert_allclose(density.rdm1(values), one, atol=1e-12)
    np.testing.assert_allclose(density.rdm2([values, 2 * values]), [two, 2 * two], atol=1e-12)


def test_the_one_particle_operators_come_alone():
    density = density_operators(4, two_body=False)
    assert len(density.operators) == 20
    with pytest.raises(ValueError, match="two_body=True"):
        density.rdm2(np.zeros(20))
    with pytest.raises(ValueError, match="20 operators"):
        density.rdm1(np.zeros(21))


@pytest.mark.parametrize("mol", [hydrogen_chain(3), hydrogen_chain(4), hydrogen_chain(4, spin=2)])
def test_total_spin(mol):
    problem, vector = in_random_state(molecule(mol))
    expected = fci.spin_op.spin_square0(vector, mol.nao, mol.nelec)[0]
    assert mean(spin_squared(problem), problem) == pytest.approx(expected)


def test_total_spin_in_unrestricted_orbitals():
    field = scf.UHF(hydrogen_chain(5, 1.5)).run()
    whole, part = molecule(field), molecule(field, active=(3, 3))
    assert field.spin_square()[0] > 0.9
    assert mean(spin_squared(part), part) == pytest.approx(field.spin_square()[0])
    ground = fci.FCI(field).kernel()[1]
    assert mean(spin_squared(whole), whole.starting_from(ground)) == pytest.approx(0.75, abs=1e-5)

    part, _ = in_random_state(part)
    embedded = np.kron(np.kron([0, 0, 0, 1], part.start.vector()), [1, 0, 0, 0])
    expected = mean(spin_squared(whole), whole.starting_from(embedded))
    assert mean(spin_squared(part), part) == pytest.approx(expected)
    with pytest.raises(ValueError, match="overlaps"):
        spin_squared(Molecule.from_integrals(whole.integrals))
    with pytest.raises(TypeError, match="molecule"):
        spin_squared(ising(2, 1))
