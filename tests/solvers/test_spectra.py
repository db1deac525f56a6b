"""A molecule's lowest states with ``starts="auto"``, against PySCF's FCI matrix."""

import numpy as np
import pytest

import pennylane_qcmc as qcmc
from tests.reference.molecules import h2, h3_cation, hydrogen_chain, lih, mole, water
from tests.reference.spectra import spectrum

CASES = {
    "water": (water(), {"active": (4, 4)}, ["A1", "B1", "A2", "A1"]),
    "degenerate pair": (lih(), {"frozen_core": True}, ["A1", "A1", "B1", "B2"]),
    "radical": (hydrogen_chain(3, 1.2), {}, ["B1u", "Ag", "Ag"]),
    "triplets": (hydrogen_chain(4, 1.2), {"multiplicity": 3}, ["B1u", "Ag", "B1u"]),
    "no symmetry": (mole("H 0 0 0; H 0 0 .9; H 1 .2 .1; H .3 1.4 1.2"), {}, None),
}


@pytest.mark.parametrize("name", CASES)
def test_energies_labels_and_oscillator_strengths(name):
    mol, options, irreps = CASES[name]
    problem, count = qcmc.molecule(mol, **options), len(irreps or "abc")
    result, (energies, strengths) = (
        qcmc.excited_states(problem, count, starts="auto"),
        spectrum(problem, count),
    )
    assert result.converged and result.value == pytest.approx(energies, abs=1e-5)
    assert strengths.max() > 1e-3
    assert result.details["oscillator_strengths"] == pytest.approx(strengths, abs=1e-3)
    assert set(result.details["multiplicities"]) == {options.get("multiplicity", mol.spin + 1)}
    assert irreps is None or sorted(result.details["irreps"]) == sorted(irreps)


@pytest.mark.parametrize("budget", [{"total_shots": 3e5}, {"error": 4e-3}])
def test_shots_cover_the_truth_and_a_run_file_repeats_them(budget, tmp_path):
    problem = qcmc.molecule(h3_cation())
    options = {"starts": "auto", "seed": 1, "run_file": tmp_path / "run.qcmc", **budget}
    result, (energies, strengths) = qcmc.excited_states(problem, 3, **options), spectrum(problem, 3)
    found, errors = (result.details[f"oscillator_strengths{end}"] for end in ("", "_stderr"))
    assert (np.abs(result.value - energies) < 4 * result.stderr).all()
    assert (np.abs(found - strengths) < 4 * errors).all() and (errors < strengths / 5).all()
    assert result.total_shots <= budget.get("total_shots", 1e6)
    assert result.stderr.max() <= budget.get("error", 1)
    again = qcmc.excited_states(problem, 3, **options)
    assert again.details["oscillator_strengths"] == pytest.approx(found, rel=1e-9)
    assert again.total_shots == result.total_shots


def test_a_space_with_too_few_states_says_so():
    with pytest.warns(qcmc.QCMCWarning, match="Only 3 of the 5"):
        assert len(qcmc.excited_states(h2(), 5, starts="auto").value) == 3


def test_the_plain_call_points_to_the_option():
    assert 'starts="auto"' in qcmc.excited_states(h2(), 2).notes[-1]


@pytest.mark.parametrize(
    ("problem", "options", "message"),
    [
        (qcmc.ising(3, 1.0), {}, "needs a molecule"),
        (qcmc.molecule(h2(), state="0011"), {}, "leave state out"),
        (h2(), {"min_weight": 0.1}, "min_weight"),
        (h2(), {"starts": "all"}, "starts must be"),
    ],
)
def test_refusals(problem, options, message):
    with pytest.raises(ValueError, match=message):
        qcmc.excited_states(problem, 2, **{"starts": "auto"} | options)


def test_a_transition_between_starts_that_hold_some_of_each_other():
    problem = qcmc.molecule(mole("H 0 0 0; H 0 0 1.5; H 0 1.3 .75", spin=1))
    details = qcmc.excited_states(problem, 4, starts="auto", total_shots=1e7, seed=1).details
    found, errors = (details[f"oscillator_strengths{end}"][-1] for end in ("", "_stderr"))
    assert abs(found - spectrum(problem, 4)[1][-1]) < 4 * errors < 0.01


def test_error_is_met_for_a_level_whose_start_barely_holds_the_lowest():
    cation = mole("O 0 0 0; H 0 .8 .6; H 0 -.8 .6", charge=1, spin=1)
    problem = qcmc.molecule(cation, active=(7, 5))
    result = qcmc.excited_states(problem, 4, starts="auto", max_gates=400, error=4e-3, seed=1)
    assert result.stderr.max() <= 4e-3
    assert (abs(result.value - spectrum(problem, 4)[0]) < 4 * result.stderr + 1e-3).all()
