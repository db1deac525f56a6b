"""The laws that compare several calls: other limits, the command line, and a molecule's states."""

import json

import numpy as np
import pytest
from click.testing import CliRunner

import pennylane_qcmc as qcmc
from pennylane_qcmc.cli import main
from tests.laws import problems
from tests.laws.trial import BIAS_FACTOR, STANDARD_ERRORS, TOL, stored_batches
from tests.reference.molecules import h2
from tests.reference.spectra import states

pytestmark = pytest.mark.filterwarnings("ignore::pennylane_qcmc.QCMCWarning")


@pytest.mark.parametrize("family", ["words", "lattices"])
def test_more_gates_or_more_shots_are_never_worse(family):
    case = problems.drawn(problems.FAMILIES[family], 4, np.random.default_rng(5), easy=True)
    problem, truth = case.problem(), case.levels[0][0]

    def error_and_noise(gates, shots):
        result = qcmc.ground_state(problem, max_gates=gates, total_shots=shots, seed=gates)
        return abs(result.value - truth), result.stderr

    least, noise = error_and_noise(80, 2e4)
    for limits in ((400, 2e4), (80, 4e5)):
        error, stderr = error_and_noise(*limits)
        assert error <= least + TOL + 3 * np.hypot(noise, stderr)
        assert stderr <= 1.5 * noise + least


@pytest.mark.parametrize("shots", [None, 100_000])
def test_the_command_line_gives_the_librarys_answer(tmp_path, shots):
    case, path = problems.magnets(4, np.random.default_rng(3)), tmp_path / "chain.txt"
    path.write_text("".join(f"{float(size)!r} {word}\n" for word, size in case.terms))
    flags = ["--total-shots", str(shots), "--seed", "1"] if shots else []
    done = CliRunner().invoke(main, ["ground-state", str(path), "--json", *flags])
    fields, result = (
        json.loads(done.stdout),
        qcmc.ground_state(qcmc.read(path), total_shots=shots, seed=1),
    )
    assert (fields["value"], fields["converged"]) == (pytest.approx(result.value), True)
    assert abs(result.value - case.eigen[0][0]) < TOL + STANDARD_ERRORS * result.stderr


@pytest.mark.parametrize("max_gates", [None, 100])
def test_a_molecules_lowest_states(tmp_path, max_gates):
    problem, options = qcmc.molecule(h2()), {"total_shots": 2e5, "max_gates": max_gates}

    def call(name):
        return qcmc.excited_states(
            problem, 2, starts="auto", seed=1, run_file=tmp_path / name, **options
        )

    result = call("whole")
    with stored_batches(stop_after=3):
        call("stopped")
    for other in (qcmc.analyze(tmp_path / "whole"), call("stopped")):
        assert other.value == pytest.approx(result.value, abs=1e-12)
        assert (other.converged, other.total_shots) == (result.converged, result.total_shots)
        ours, theirs = (each.details.get("oscillator_strengths") for each in (result, other))
        assert ours is theirs is None if max_gates else np.allclose(ours, theirs)
    allowed = TOL + STANDARD_ERRORS * result.stderr + BIAS_FACTOR * result.systematic
    assert np.all(np.abs(result.value - states(problem)[0][:2]) <= allowed)
    assert np.all(allowed < 0.1)
    gates, forecast = (
        result.details["two_qubit_gates"],
        qcmc.plan(problem, levels=2, starts="auto", **options),
    )
    assert gates <= (max_gates or np.inf)
    assert forecast.two_qubit_gates == pytest.approx(gates, rel=0.33)
