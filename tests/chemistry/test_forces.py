"""Forces agree with PySCF's analytic gradients, or with differences of its energies."""

import numpy as np
import pytest
from pyscf import fci, gto, mcscf, scf

import pennylane_qcmc as qcmc
from pennylane_qcmc.chemistry.forces import force_operators

BENT = "O 0 0 0; H 0 0.8 0.6; H 0.1 -0.75 0.7"
LIH = "Li 0 0 0; H 0 0 1.8"
H3 = "H 0 0 0; H 0 0 0.9; H 0 1.1 0.3"


def field(atom, basis="sto-3g", kind=scf.RHF, **more):
    return kind(gto.M(atom=atom, basis=basis, verbose=0, **more)).run(conv_tol=1e-13)


def exact_forces(problem):
    """Return the operators' means in the lowest state with the problem's electrons."""
    bits = (np.arange(2**problem.n_qubits)[:, None] >> np.arange(problem.n_qubits)[::-1]) & 1
    counts = np.transpose([bits[:, 0::2].sum(axis=1), bits[:, 1::2].sum(axis=1)])
    kept = np.flatnonzero((counts == problem.integrals.electrons).all(axis=1))
    state = np.linalg.eigh(problem.terms.matrix()[kept][:, kept].toarray())[1][:, 0]
    means = [np.vdot(state, o.matrix()[kept][:, kept] @ state) for o in force_operators(problem)]
    return np.real(means).reshape(-1, 3)


def slope(energy, atom, **more):
    """Return minus the derivative of an energy by the last atom's z."""
    mol, step = gto.M(atom=atom, verbose=0, **more), np.zeros((atom.count(";") + 1, 3))
    step[-1, -1] = 2e-3
    moved = (mol.set_geom_(mol.atom_coords() + s * step, "bohr", inplace=False) for s in (-1, 1))
    behind, ahead = map(energy, moved)
    return (behind - ahead) / 4e-3


@pytest.mark.parametrize(
    "build",
    [
        lambda: mcscf.CASCI(field(H3, charge=1), 3, 2),
        lambda: mcscf.CASCI(field(BENT, "6-31g"), 4, 4),
        lambda: mcscf.CASCI(field(LIH, symmetry=True), 2, 2),
        lambda: mcscf.CASSCF(field(LIH, "6-31g"), 2, 2).set(conv_tol=1e-12),
    ],
)
def test_the_operators_give_pyscfs_gradient(build):
    cas = build().run()
    expected = -cas.nuc_grad_method().kernel()
    assert np.abs(expected).max() > 5e-3
    np.testing.assert_allclose(exact_forces(qcmc.molecule(cas)), expected, atol=3e-6)
    assert cas.mol.atom == cas._scf.mol.atom == build().mol.atom


@pytest.mark.parametrize(
    "method", [scf.ROHF, scf.UHF, lambda mol: scf.ROHF(mol).sfx2c1e().density_fit()]
)
def test_other_mean_fields_give_the_slope_of_their_energy(method):
    def problem(mol):
        return qcmc.molecule(method(mol).run(conv_tol=1e-13), active=(3, 3))

    options = {"basis": "6-31g", "spin": 1}
    found = exact_forces(problem(gto.M(atom=H3, verbose=0, **options)))
    assert found[-1, -1] == pytest.approx(
        slope(lambda m: problem(m).fci(), H3, **options), abs=5e-6
    )


def test_a_run_gives_forces_beside_other_properties():
    cas = mcscf.CASCI(field(BENT), 4, 4).run()
    expected = -cas.nuc_grad_method().kernel()
    asked = ["forces", "dipole", "spin_squared"]
    result = qcmc.ground_state(qcmc.molecule(cas.mol, active=(4, 4)), properties=asked)
    np.testing.assert_allclose(result.details["forces"], expected, atol=1e-4)
    assert result.details["forces_systematic"].shape == (3, 3)
    assert not result.details["forces_stderr"].any()
    assert "force 3" in repr(result) and "Ha/bohr" in repr(result)


def test_sampled_forces_lie_within_their_errors_and_resume(tmp_path):
    atom = "H 0 0 0; H 0 0 1.1"
    expected = slope(lambda mol: fci.FCI(scf.RHF(mol).run()).kernel()[0], atom)
    options = {"properties": ["forces"], "total_shots": 2e5, "run_file": tmp_path / "h2.qcmc"}
    found = qcmc.ground_state(gto.M(atom=atom), seed=1, **options).details
    force, error, bias = (found[f"forces{end}"][1, 2] for end in ("", "_stderr", "_systematic"))
    assert 0 < error < 0.05 * abs(expected)
    assert abs(force - expected) < 3 * error + bias
    assert found["forces"].sum(axis=0) == pytest.approx(0, abs=1e-6)
    for again in (
        qcmc.analyze(tmp_path / "h2.qcmc"),
        qcmc.ground_state(gto.M(atom=atom), **options),
    ):
        assert again.details["forces"][1, 2] == force


def rotated():
    cas = mcscf.CASCI(field(LIH), 2, 2)
    cas.mo_coeff = cas.mo_coeff.copy()
    cas.mo_coeff[:, [2, 5]] = cas.mo_coeff[:, [2, 5]] @ [[0.8, 0.6], [-0.6, 0.8]]
    return qcmc.molecule(cas)


@pytest.mark.parametrize(
    ("build", "words"),
    [
        (rotated, "run a CASSCF"),
        (lambda: qcmc.molecule(field(LIH), active=(2, 3)), "degenerate shell|neither"),
        (lambda: mcscf.CASSCF(field(LIH), 2, 2).state_average_([0.5, 0.5]).run(), "average"),
        (lambda: scf.RHF(gto.M(atom=LIH, verbose=0)).PCM().run(), "solvent"),
    ],
)
def test_an_energy_with_no_known_gradient_is_refused(build, words):
    with pytest.raises(ValueError, match=words):
        qcmc.ground_state(build(), properties=["forces"])


@pytest.mark.parametrize("wrapped", [False, True])
def test_newtons_scf_gives_the_same_forces(wrapped):
    newton = field(LIH, kind=lambda mol: scf.RHF(mol).newton())
    system = mcscf.CASCI(newton, 2, 2) if wrapped else newton
    expected = -mcscf.CASCI(field(LIH), 2, 2).run().nuc_grad_method().kernel()
    problem = qcmc.molecule(system, active=None if wrapped else (2, 2))
    assert exact_forces(problem) == pytest.approx(expected, abs=1e-5)
