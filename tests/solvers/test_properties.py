"""Properties of the filtered state, against PySCF's FCI."""

from functools import cache

import numpy as np
import pytest
from pyscf import fci, mcscf, scf

import pennylane_qcmc as qcmc
from pennylane_qcmc.chemistry.molecule import Molecule
from pennylane_qcmc.estimation.propagation import Measured
from tests.reference.molecules import h2, h3_cation, hartree_fock, hydrogen_chain, lih, mole

# Forces are compared with PySCF's gradients in tests/chemistry.
NAMES = ("rdm1", "rdm1s", "rdm2", "dipole", "natural_occupations", "spin_squared")


@cache
def case(mol, electrons, orbitals):
    """The problem of an active space, and PySCF's values of every property there."""
    field = hartree_fock(mol)
    cas = mcscf.CASCI(field, orbitals, electrons)
    cas.canonicalization = False
    cas.kernel()
    state = cas.ci, orbitals, cas.nelecas
    one, two = cas.fcisolver.make_rdm12(*state)
    return qcmc.molecule(field, active=(electrons, orbitals)), {
        "rdm1": one,
        "rdm1s": np.array(cas.fcisolver.make_rdm1s(*state)),
        "rdm2": two,
        "dipole": scf.hf.dip_moment(mol, cas.make_rdm1(), verbose=0),
        "natural_occupations": np.linalg.eigvalsh(one)[::-1],
        "spin_squared": fci.spin_square(*state)[0],
    }


def energy_from(problem, details):
    space = problem.integrals
    one, two = np.vdot(space.one_body, details["rdm1"]), np.vdot(space.two_body, details["rdm2"])
    return space.core_energy + one + two / 2


HEH = mole("He 0.1 0.2 0.3; H 0.5 0.6 0.9", charge=1)


@pytest.mark.parametrize(
    "space", [(lih(), 2, 5), (mole("H 0 0 0; H 0 0 0.9; H 0 0.8 1.6", spin=1), 3, 3), (HEH, 2, 2)]
)
def test_every_property_is_pyscfs(space):
    problem, exact = case(*space)
    result = qcmc.ground_state(problem, properties=NAMES)
    assert result.converged and np.abs(exact["dipole"]).max() > 0.03
    for name in NAMES:
        assert result.details[name] == pytest.approx(exact[name], abs=1e-3)
        assert np.shape(result.details[f"{name}_stderr"]) == np.shape(exact[name])
        assert not np.any(result.details[f"{name}_stderr"])
    assert result.as_dict()["dipole"] == result.details["dipole"].tolist()


@pytest.mark.parametrize(
    "options",
    [
        {"beta": 0.7, "subspace": 1, "evolution": qcmc.Trotter(1, 1)},
        {"beta": 0.3, "subspace": 2, "evolution": qcmc.Exact()},
        {"beta": 0},
    ],
)
def test_the_matrices_give_the_reported_energy_even_far_from_the_ground_state(options):
    problem = qcmc.molecule(hydrogen_chain(4, 1.5))
    result = qcmc.ground_state(problem, properties=["rdm1", "rdm2"], **options)
    assert result.value > problem.fci() + 1e-3
    assert energy_from(problem, result.details) == pytest.approx(result.value, abs=1e-8)


def test_unrestricted_orbitals():
    mol = mole("H 0 0 0; H 0 0 0.9; H 0 0.8 1.6", spin=1)
    field = scf.UHF(mol).run()
    details = qcmc.ground_state(field, properties=["dipole", "spin_squared", "rdm1s"]).details
    assert field.spin_square()[0] > 0.76
    assert details["spin_squared"] == pytest.approx(0.75, abs=1e-4)
    assert details["dipole"] == pytest.approx(case(mol, 3, 3)[1]["dipole"], abs=1e-3)
    assert np.trace(details["rdm1s"], axis1=1, axis2=2) == pytest.approx([2, 1])
    with pytest.raises(ValueError, match="rdm1 adds the two spins.*rdm1s"):
        qcmc.ground_state(field, properties=["rdm1"])


def test_another_device_agrees():
    options = {"beta": 1, "subspace": 1, "evolution": qcmc.Trotter(1), "samples": 8, "seed": 1}
    options |= {"properties": ["dipole"], "e0": -2.85, "tau": 0.1}
    ours, theirs = (
        qcmc.ground_state(case(HEH, 2, 2)[0], device=device, **options).details["dipole"]
        for device in (None, "default.qubit")
    )
    assert theirs == pytest.approx(ours, abs=1e-2)


def scores(space, names, seeds, **options):
    """Errors over standard errors, with a row for each seed."""
    problem, exact = case(*space)
    rows = {name: [] for name in names}
    for seed in range(seeds):
        result = qcmc.ground_state(problem, properties=names, seed=seed, **options)
        assert 0.98 * options["total_shots"] <= result.total_shots <= options["total_shots"]
        if "rdm2" in names:
            assert energy_from(problem, result.details) == pytest.approx(result.value, abs=1e-9)
        for name in names:
            error = np.ravel(result.details[name] - exact[name])
            rows[name].append(error / (np.ravel(result.details[f"{name}_stderr"]) + 1e-9))
    return {name: np.array(values) for name, values in rows.items()}


def test_errors_under_shots_are_honest():
    for name, z in scores((HEH, 2, 2), NAMES, 16, total_shots=40_000).items():
        assert 0.6 < np.sqrt(np.mean(z**2)) < 1.4, name


@pytest.mark.slow
def test_two_standard_errors_cover():
    for name, z in scores((h3_cation(), 2, 3), NAMES, 20, total_shots=100_000).items():
        assert np.mean(np.abs(z) < 2) >= 0.9, name


@pytest.mark.parametrize(
    "options", [{"protocol": "ancilla-free"}, {"grouping": "qubit-wise"}, {"estimator": "paper"}]
)
def test_other_readouts(options):
    found = scores((HEH, 2, 2), ["dipole", "natural_occupations"], 1, total_shots=1e5, **options)
    assert all(np.abs(z).max() < 4 for z in found.values())


def test_noise_does_not_pass_for_a_splitting_of_eigenvalues():
    rng, exact, found, plain = np.random.default_rng(0), np.array([1.04, 1.0, 0.0, 0.0]), [], []
    for _ in range(300):
        noise = rng.normal(0, 0.001, (50, 4, 4))
        noise += noise.mT
        matrix = np.diag(exact) + noise.sum(axis=0)
        found.append(Measured(matrix, noise - noise.mean(axis=0), np.zeros((4, 4))).eigenvalues())
        plain.append(np.linalg.eigvalsh(matrix)[::-1])
    values, errors = np.swapaxes(found, 0, 1)
    assert (abs(values.mean(axis=0) - exact) < 0.8 * abs(np.mean(plain, axis=0) - exact)).all()
    assert (np.mean(abs(values - exact) < 2 * errors, axis=0) > 0.92).all()


@pytest.mark.parametrize("budget", [{}, {"total_shots": 20_000, "seed": 2}])
def test_a_run_file_resumes_and_names_the_properties(tmp_path, budget):
    problem, options = case(HEH, 2, 2)[0], {"run_file": tmp_path / "run.qcmc", **budget}
    first, again = (qcmc.ground_state(problem, properties=["dipole"], **options) for _ in range(2))
    assert again.details["dipole"] == pytest.approx(first.details["dipole"], abs=1e-12)
    stored = qcmc.analyze(options["run_file"])
    assert (stored.value, stored.total_shots) == (first.value, first.total_shots)
    with pytest.raises(ValueError, match="holds a job with"):
        qcmc.ground_state(problem, properties=["rdm1"], **options)
    if budget:
        more = qcmc.ground_state(
            problem, properties=["dipole"], **options | {"total_shots": 80_000}
        )
        assert 79_000 < more.total_shots <= 80_000 and more.stderr < 0.7 * first.stderr
        assert (more.details["dipole_stderr"] < 0.7 * first.details["dipole_stderr"]).all()
        assert qcmc.analyze(options["run_file"]).value == pytest.approx(more.value, abs=1e-12)


def test_refusals():
    hydrogen = qcmc.molecule(h2())
    with pytest.raises(ValueError, match="those of a molecule"):
        qcmc.ground_state(qcmc.ising(4, 1.0), properties=["rdm1"])
    with pytest.raises(ValueError, match="dipole needs the atoms"):
        qcmc.ground_state(Molecule.from_integrals(hydrogen.integrals), properties=["dipole"])
    with pytest.raises(ValueError, match="must be one of 'rdm1'.*'quadrupole'"):
        qcmc.ground_state(hydrogen, properties=["quadrupole"])
    with pytest.raises(TypeError, match="list of names"):
        qcmc.ground_state(hydrogen, properties="dipole")
    with pytest.raises(ValueError, match="total_shots=500 is too small.*is 800"):
        qcmc.ground_state(hydrogen, properties=["rdm2"], total_shots=500)
