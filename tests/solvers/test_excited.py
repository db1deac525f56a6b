"""Excited levels against PySCF's FCI and exact diagonalisation."""

import json

import numpy as np
import pennylane as qp
import pytest

import pennylane_qcmc as qcmc
from pennylane_qcmc.estimation.excited import excited_estimate
from pennylane_qcmc.estimation.scan import scan
from tests.reference.levels import fci_levels, levels, random_case
from tests.reference.molecules import h2, hydrogen_chain, water


def reached(energies, weights, n, min_weight=0.01):
    return energies[weights >= min_weight][:n], weights[weights >= min_weight][:n]


def pair():
    """Two coupled spins whose four levels are well apart and all in the start."""
    hamiltonian = qp.Z(0) + 0.4 * qp.Z(1) + 0.3 * qp.X(0) @ qp.X(1) + 0.2 * qp.X(0)
    state = np.array([1, 1, 1, 1j]) / 2
    return qcmc.Problem(hamiltonian, state), *levels(qp.matrix(hamiltonian), state)


def test_hartree_fock_reaches_two_levels_of_h2():
    with pytest.warns(qcmc.QCMCWarning, match="reaches only 2 levels of the 4"):
        result = qcmc.excited_states(h2(), 4)
    assert result.value == pytest.approx([-1.137284, 0.483143], abs=1e-6)
    assert sum(json.loads(json.dumps(result.as_dict()))["weights"]) == pytest.approx(1)
    assert result.kind == "excited_states" and result.converged and not result.stderr.any()


def test_no_ghost_at_the_faintest_weight():
    with pytest.warns(qcmc.QCMCWarning, match="reaches only 2 levels"):
        qcmc.excited_states(h2(), 4, min_weight=1e-8, evolution=qcmc.Trotter(2))


@pytest.mark.parametrize("spacing", [1.5, 2.0, 3.0])
def test_stretched_h4(spacing):
    mol = hydrogen_chain(4, spacing)
    energies, weights = reached(*fci_levels(mol), 3)
    result = qcmc.excited_states(mol, 3)
    assert result.converged
    assert result.value == pytest.approx(energies, abs=1e-5)
    assert result.details["weights"] == pytest.approx(weights, rel=1e-2)
    assert result.data.e0_range[0] < result.e0[0] < result.e0[-1] < result.data.e0_range[1]


@pytest.mark.parametrize(
    ("mol", "min_weight"), [(lambda: hydrogen_chain(6, 1.8), 1e-2), (water, 1e-3)]
)
def test_levels_among_many_fainter_ones(mol, min_weight):
    energies, weights = reached(*fci_levels(mol()), 3, min_weight)
    result = qcmc.excited_states(mol(), 3, min_weight=min_weight)
    assert result.value == pytest.approx(energies, abs=1e-3)
    assert result.details["weights"] == pytest.approx(weights, rel=0.05)


@pytest.mark.parametrize("seed", range(8))
def test_random_problems(seed):
    operator, dense, state = random_case(seed, 5, lean=0.3)
    energies, weights = reached(*levels(dense, state), 3, 0.03)
    result = qcmc.excited_states(qcmc.Problem(operator, state, wires=range(5)), 3, min_weight=0.03)
    assert result.converged
    assert result.value == pytest.approx(energies, abs=1e-3)
    assert result.details["weights"] == pytest.approx(weights, rel=0.05)


@pytest.mark.parametrize(
    ("options", "converged"),
    [
        ({"evolution": qcmc.Exact()}, True),
        ({"evolution": qcmc.Trotter(order=1)}, True),
        ({"evolution": qcmc.Trotter(8)}, None),
        ({"beta": 30}, None),
        ({"beta": 2, "tau": 3, "evolution": qcmc.Trotter(8)}, None),
        ({"device": "default.qubit"}, True),
    ],
    ids=str,
)
def test_options(options, converged):
    problem, energies, _ = pair()
    result = qcmc.excited_states(problem, 4, **options)
    assert result.value == pytest.approx(energies, abs=1e-3)
    assert result.converged is converged
    assert all(getattr(result, name) == options[name] for name in {"beta", "tau"} & set(options))


def test_a_faint_ground_state_is_noted():
    problem = qcmc.Problem(qp.Z(0), np.sqrt([0.999, 0.001]))
    result = qcmc.excited_states(problem, 1)
    assert result.value == pytest.approx([1])
    assert "not the ground state: one of weight 0.001 lies near -1" in result.notes[0]


def test_effort_runs_out():
    with pytest.warns(qcmc.QCMCWarning, match="not settled"):
        result = qcmc.excited_states(hydrogen_chain(6, 1.8), 2, tol=1e-9, effort=1e-6)
    assert result.converged is False


@pytest.mark.parametrize("budget", [{"total_shots": 2e5}, {"samples": 2e4}])
def test_sampled_levels_and_their_spectrum(budget):
    problem, energies, weights = pair()
    result = qcmc.excited_states(problem, 3, seed=1, **budget)
    assert result.converged and result.total_shots <= budget.get("total_shots", 0)
    assert (np.abs(result.value - energies[:3]) < 4 * result.stderr).all()
    assert (result.stderr < 0.08).all()
    assert result.details["weights"] == pytest.approx(weights[:3], abs=0.03)
    assert scan(result.data, result.beta, e0s=result.e0).norms == pytest.approx(
        weights[:3], abs=0.03
    )
    assert excited_estimate(result.data, 2).value == pytest.approx(result.value[:2])


def z_scores(seeds, **options):
    problem, energies, _ = pair()
    results = [qcmc.excited_states(problem, 4, seed=seed, **options) for seed in seeds]
    return np.array([(result.value - energies) / result.stderr for result in results])


def test_error_bars_cover():
    scores = z_scores(range(15), total_shots=5e4, beta=6)
    assert abs(scores.mean()) < 0.4 and 0.7 < scores.std() < 1.3


@pytest.mark.slow
def test_error_bars_cover_at_defaults():
    scores = z_scores(range(40), total_shots=1e5)
    covered = (np.abs(scores) < 2).mean()
    print(f"mean {scores.mean():.2f}, spread {scores.std():.2f}, covered {covered:.3f}")
    assert abs(scores.mean()) < 0.2 and 0.85 < scores.std() < 1.15 and covered > 0.92


def test_noise_hides_a_faint_level():
    with pytest.warns(qcmc.QCMCWarning, match="only 1 level of the 2.*Noise hides"):
        result = qcmc.excited_states(h2(), 2, total_shots=5e4, seed=1)
    assert abs(result.value[0] + 1.137284) < 4 * result.stderr[0]


def test_levels_that_share_a_peak_are_flagged():
    problem = qcmc.Problem(0.05 * qp.Z(0) + qp.Z(1), np.full(4, 0.5))
    with pytest.warns(qcmc.QCMCWarning, match="Several levels share the peak"):
        result = qcmc.excited_states(problem, 1, beta=8, samples=1e5, seed=1)
    assert result.converged is False


@pytest.mark.parametrize("budget", [{}, {"total_shots": 5e4, "beta": 6}])
def test_a_run_file_gives_the_same_levels(tmp_path, budget):
    result = qcmc.excited_states(pair()[0], 2, seed=1, run_file=tmp_path / "run.qcmc", **budget)
    assert qcmc.analyze(tmp_path / "run.qcmc").value == pytest.approx(result.value)


@pytest.mark.parametrize(
    ("n", "options", "error", "message"),
    [
        (0, {}, ValueError, "n must be at least 1"),
        (1.5, {}, ValueError, "n must be a whole number"),
        (2, {"min_weight": 0}, ValueError, "min_weight"),
        (2, {"min_weight": 0.9}, ValueError, "No level shows"),
        (2, {"beta": 0}, ValueError, "beta must be above 0"),
        (2, {"beta": 1e4, "total_shots": 1e5}, ValueError, "too many filters"),
        (2, {"e0": 1}, TypeError, "no option 'e0'"),
    ],
)
def test_bad_input(n, options, error, message):
    with pytest.raises(error, match=message):
        qcmc.excited_states(pair()[0], n, **options)


def test_an_option_of_another_solver_is_refused_even_at_its_default():
    with pytest.raises(TypeError, match="no option 'ancilla_phase'"):
        qcmc.excited_states(pair()[0], 2, ancilla_phase="both")


def test_error_goes_on_until_the_levels_show():
    chain = qcmc.hubbard(3, t=1, u=4, periodic=False)
    result = qcmc.excited_states(chain, 3, error=0.1, seed=1)
    exact = [1 - 5**0.5, 0, 1 + 5**0.5]
    assert (np.abs(result.value - exact) < 4 * result.stderr).all() and result.stderr.max() <= 0.1
