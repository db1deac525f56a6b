"""Active spaces within an FCIDUMP file, against PySCF's CASCI."""

import numpy as np
import pytest
from pyscf import mcscf
from pyscf.tools import fcidump

import pennylane_qcmc as qcmc
from tests.reference.molecules import hartree_fock, water

FIELD = hartree_fock(water(symmetry=True))


@pytest.fixture
def by_irrep(tmp_path):
    """A file whose orbitals are sorted by irrep, as Molpro writes them, and their order."""
    labels = np.array(FIELD.get_orbsym())
    order, path = labels.argsort(kind="stable"), tmp_path / "FCIDUMP"
    orbitals = np.array(FIELD.mo_coeff)[:, order]
    fcidump.from_mo(FIELD.mol, path, orbitals, orbsym=np.array([1, 4, 2, 3])[labels[order]])
    return path, order.argsort()


@pytest.mark.parametrize(
    ("options", "space", "irrep"),
    [
        ({"active": (4, 4)}, (4, 4), None),
        ({"active": (6, 4)}, (4, 6), None),
        ({"frozen_core": 1}, (6, 8), None),
        ({"active": (4, 4), "multiplicity": 3, "irrep": "A1"}, (4, (3, 1)), "A1"),
    ],
)
def test_a_window(by_irrep, options, space, irrep):
    exact = mcscf.CASCI(FIELD, *space).set(wfnsym=irrep).kernel()[0]
    assert qcmc.read(by_irrep[0], **options).fci() == pytest.approx(exact, abs=1e-7)


def test_listed_orbitals_count_in_the_order_of_the_file(by_irrep):
    (path, places), mc = by_irrep, mcscf.CASCI(FIELD, 4, 4)
    exact = mc.kernel(mc.sort_mo([2, 3, 5, 6], base=0))[0]
    problem = qcmc.read(path, active=places[[2, 3, 5, 6]].tolist())
    assert qcmc.ground_state(problem).value == pytest.approx(exact, abs=1e-3)
    assert problem.hartree_fock == pytest.approx(FIELD.e_tot, abs=1e-8)


@pytest.mark.parametrize(
    ("options", "message"),
    [({"frozen_core": True}, "name no atoms"), ({"active": (4, 9)}, "is impossible")],
)
def test_refusals(by_irrep, options, message):
    with pytest.raises(ValueError, match=message):
        qcmc.read(by_irrep[0], **options)
