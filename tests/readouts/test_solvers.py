"""Readouts through the solvers: on every kind of device, within gates, and what they save."""

from dataclasses import replace

import numpy as np
import pytest
from pyscf import fci, scf

import pennylane_qcmc as qcmc
from pennylane_qcmc.rounds.budget import Budget
from tests.reference import hardware, molecules


def pilots_share(result):
    return 1 - sum(part.shots for part in result.data.fold("measure")) / result.total_shots


def test_unrestricted_fragments_on_the_engine_give_the_noiseless_value():
    problem = qcmc.molecule(scf.UHF(molecules.hydrogen_chain(3, 1.3)).run())
    given = {
        "beta": 1.5,
        "tau": 3,
        "e0": problem.fci(),
        "evolution": qcmc.Trotter(3),
        "subspace": 1,
    }
    exact = qcmc.ground_state(problem, **given)
    found = qcmc.ground_state(problem, total_shots=4e5, grouping="fermionic", seed=1, **given)
    assert abs(found.value - exact.value) < 3.5 * found.stderr < 0.1


@pytest.mark.parametrize("through_files", [False, True])
def test_fragments_on_a_device_and_in_openqasm(through_files, tmp_path, monkeypatch):
    hardware.few_pilots(monkeypatch)
    problem = qcmc.hubbard(2, t=1.0, u=1.0)
    given = {"beta": 0.05, "tau": 0.1, "e0": -2.0, "evolution": qcmc.Trotter(1), "subspace": 1}
    device = qcmc.QasmFolder(tmp_path) if through_files else "lightning.qubit"
    budget = {"total_shots": 1e5, "samples": 40, "seed": 1, "grouping": "fermionic"}
    for _ in range(3):
        try:
            found = qcmc.ground_state(problem, device=device, **given, **budget)
            break
        except qcmc.CountsPending as pending:
            hardware.run_elsewhere(pending.folder, "qubit-0-last")
    exact = qcmc.ground_state(problem, **given).value
    assert found.details["grouping"] == "fermionic"
    assert abs(found.value - exact) < 3.5 * found.stderr < 0.2


def test_a_tight_limit_on_gates_goes_to_the_evolution():
    problem = qcmc.molecule(molecules.lih())
    loose, tight = (
        qcmc.ground_state(problem, total_shots=1e6, max_gates=gates, seed=1) for gates in (400, 90)
    )
    assert loose.details["grouping"] == "fermionic" != tight.details["grouping"]
    assert loose.details["two_qubit_gates"] <= 400 and tight.details["two_qubit_gates"] <= 90
    assert loose.stderr**2 * 1e6 < 1.5 and pilots_share(loose) < 0.15
    assert abs(tight.value - molecules.fci_energy(molecules.lih())) < 0.006


def test_error_takes_the_optimised_filter_and_a_run_file_keeps_it(tmp_path):
    mol, path = molecules.lih(), tmp_path / "run.qcmc"
    problem = qcmc.molecule(mol)
    first = qcmc.ground_state(problem, error=1.5e-3, run_file=path, seed=2)
    assert isinstance(first.evolution, qcmc.Pruned) and first.total_shots < 3e5
    finer = qcmc.ground_state(problem, error=1e-3, run_file=path)
    assert finer.evolution == first.evolution and finer.stderr <= 1e-3 and finer.converged
    assert abs(finer.value - molecules.fci_energy(mol)) < 4e-3


@pytest.mark.filterwarnings("ignore:E0 was located")
@pytest.mark.parametrize("given", [{"filter": "lorentz-gaussian"}, {"beta": 4}])
def test_error_keeps_the_lorentz_gaussian_if_asked(given):
    mol = molecules.hydrogen_chain(4, 0.9)
    result = qcmc.ground_state(
        qcmc.molecule(mol, state="hartree-fock"), error=5e-3, seed=3, **given
    )
    assert isinstance(result.evolution, qcmc.Trotter) and result.stderr <= 5e-3
    assert abs(result.value - molecules.fci_energy(mol)) < 0.02


def test_guided_pilots_stay_within_their_share_however_many_there_are():
    budget = Budget(10**6, 0, guided=True)
    for share in (0.05, 0.1, 0.025, 0.08, 0.04):
        shots = budget.pilot_shots(share)
        budget = replace(budget, spent=budget.spent + shots)
        assert shots >= 4000
    assert 1.2e5 < budget.spent < 1.5e5


@pytest.mark.slow
def test_density_matrices_err_as_their_bars_say():
    problem, squares = qcmc.molecule(molecules.hydrogen_chain(4)), {}
    integrals = problem.integrals
    state = fci.direct_spin1.kernel(integrals.one_body, integrals.two_body, 4, (2, 2))[1]
    exact = fci.direct_spin1.make_rdm12(state, 4, (2, 2))[1]
    for grouping in ("commuting", None):
        options = {"total_shots": 3e5, "grouping": grouping, "seed": 4}
        details = qcmc.ground_state(problem, properties=["rdm2"], **options).details
        squares[grouping] = np.sum(details["rdm2_stderr"] ** 2)
        assert 0.5 < np.sum((details["rdm2"] - exact) ** 2) / squares[grouping] < 2


@pytest.mark.slow
@pytest.mark.parametrize(("name", "limit"), [("lih", 0.8), ("beh2", 2), ("water", 4)])
def test_a_large_budget_does_not_buy_its_small_bias_with_noisy_times(name, limit):
    mol = getattr(molecules, name)()
    result = qcmc.ground_state(qcmc.molecule(mol), total_shots=1e7, filter="optimised", seed=1)
    assert result.stderr**2 * result.total_shots < limit and pilots_share(result) < 0.15
    assert abs(result.value - molecules.fci_energy(mol)) < 1e-3 + 3 * result.stderr
