"""Estimates from run files: finished, partial, merged, and of the first format version."""

import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pennylane as qp
import pytest

import pennylane_qcmc as qcmc
from pennylane_qcmc.backends import simulator
from pennylane_qcmc.filters.lorentz_gaussian import response
from pennylane_qcmc.solvers.excited import excited_states
from pennylane_qcmc.solvers.iterative import iterative_ground_state
from tests.reference import molecules
from tests.reference.stopping import Stopped, watch

RING = qcmc.ising(4, 1.2)
GROUND = np.linalg.eigvalsh(qp.matrix(RING.hamiltonian))[0]
SHOTS = {"beta": 1.5, "total_shots": 40_000}
FIXED = {**SHOTS, "evolution": qcmc.Trotter(10)}
DATA = Path(__file__).parents[1] / "data"


@pytest.fixture
def path(tmp_path):
    return tmp_path / "run.qcmc"


def assert_same_estimate(found, expected):
    for name in ("value", "stderr", "total_shots", "samples", "e0", "beta", "subspace", "seed"):
        np.testing.assert_array_equal(getattr(found, name), getattr(expected, name), name)


@pytest.mark.parametrize(
    "options",
    [
        {"total_shots": 40_000},
        {**SHOTS, "subspace": 2},
        {**SHOTS, "ancilla_phase": "single"},
        {**SHOTS, "estimator": "paper", "e0": -5.5},
        {"samples": 300, "beta": 0.5, "evolution": qcmc.LOR()},
        {"beta": 2.0, "evolution": qcmc.Trotter(30)},
    ],
)
def test_the_default_is_the_solvers_energy(path, options):
    result = qcmc.ground_state(RING, run_file=path, seed=1, **options)
    before = path.read_bytes()
    assert_same_estimate(qcmc.analyze(path), result)
    assert path.read_bytes() == before


@pytest.mark.parametrize(
    "options", [{}, {"evolution": qcmc.Trotter(40)}, {"total_shots": 40_000}, {"samples": 200}]
)
def test_the_default_is_the_solvers_expectation_value(path, options):
    observables = [qp.X(0), qp.Z(0) @ qp.Z(1)]
    result = qcmc.imaginary_time(RING, observables, [0.2, 0.4], run_file=path, seed=1, **options)
    assert_same_estimate(qcmc.analyze(path), result)
    assert qcmc.analyze(path, beta=0.4).value == pytest.approx(result.value[1], abs=1e-12)
    with pytest.raises(ValueError, match="subspace does not apply to a run of imaginary_time"):
        qcmc.analyze(path, subspace=2)


def test_a_refined_run_keeps_its_round_and_its_verdict(path):
    energy = qcmc.ground_state(RING, run_file=path)
    assert energy.converged
    assert qcmc.analyze(path).as_dict() == energy.as_dict()
    assert qcmc.analyze(path, subspace=1).converged is None


def test_excited_and_iterative_runs(tmp_path):
    levels = excited_states(RING, 2, run_file=tmp_path / "levels")
    assert_same_estimate(qcmc.analyze(tmp_path / "levels"), levels)
    with pytest.raises(ValueError, match="does not apply"):
        qcmc.analyze(tmp_path / "levels", e0=-5)
    options = {"tol": 0.2, "overlap": 0.5, "gap": 1.0, "total_shots": 1e5, "seed": 1}
    own = iterative_ground_state(RING, run_file=tmp_path / "iterative", **options)
    assert_same_estimate(qcmc.analyze(tmp_path / "iterative"), own)
    assert abs(own.value - GROUND) < 0.2 and own.converged


def test_other_parameters_agree_with_the_data_in_memory(path):
    result = qcmc.ground_state(RING, run_file=path, seed=1, **SHOTS)
    changed = {"beta": 1.0, "e0": result.e0 - 0.2}
    found = qcmc.analyze(path, **changed)
    assert found.value == result.data.ground_state(**changed).value != result.value
    assert found.e0 == changed["e0"]
    for wrong, message in (({"e0": 3.0}, "data support"), ({"beta": [1, 2]}, "one number")):
        with pytest.raises(ValueError, match=message):
            qcmc.analyze(path, **wrong)
    with pytest.raises(ValueError, match="at least one"):
        qcmc.analyze([])


def test_a_partial_run_gives_the_batches_so_far(path, monkeypatch):
    monkeypatch.setattr(simulator, "_BATCH_SECONDS", 5e-4)
    for stop, copy in ((1, "pilots"), (20, "half")):
        with monkeypatch.context() as patch, pytest.raises(Stopped):
            watch(patch, "sample", stop_after=stop)
            qcmc.ground_state(RING, run_file=path, seed=1, **SHOTS)
        shutil.copy(path, path.with_name(copy))
    with pytest.raises(ValueError, match="no measuring round yet"):
        qcmc.analyze(path.with_name("pilots"))
    half = qcmc.analyze(path)
    whole = qcmc.ground_state(RING, run_file=path, **SHOTS)
    assert "unfinished" in half.notes[-1]
    assert 0 < half.samples < whole.samples
    assert half.stderr > whole.stderr
    assert abs(half.value - GROUND) < 4 * half.stderr
    copies = qcmc.analyze([path.with_name("pilots"), path.with_name("half"), path, path])
    assert_same_estimate(copies, whole)
    assert any("repeat a random stream" in note for note in copies.notes)


def test_seeds_merge_into_a_smaller_error(tmp_path):
    paths = [tmp_path / f"{seed}.qcmc" for seed in range(4)]
    runs = [qcmc.ground_state(RING, run_file=p, seed=s, **FIXED) for s, p in enumerate(paths)]
    merged = qcmc.analyze(paths)
    assert (merged.total_shots, merged.seed) == (160_000, None)
    assert merged.samples == sum(run.samples for run in runs)
    assert merged.stderr == pytest.approx(np.mean([run.stderr for run in runs]) / 2, rel=0.35)
    assert abs(merged.value - GROUND) < 4 * merged.stderr
    assert qcmc.analyze(paths[::-1]).value == pytest.approx(merged.value, abs=1e-9)


def test_expectation_values_merge(tmp_path):
    paths = [tmp_path / f"{seed}.qcmc" for seed in range(3)]
    for seed, path in enumerate(paths):
        qcmc.imaginary_time(RING, qp.X(0), 0.3, total_shots=40_000, seed=seed, run_file=path)
    merged = qcmc.analyze(paths)
    assert merged.total_shots == 120_000
    assert abs(merged.value - qcmc.imaginary_time(RING, qp.X(0), 0.3).value) < 4 * merged.stderr


@pytest.mark.parametrize(
    ("problem", "change", "message"),
    [
        (qcmc.ising(4, 1.3), {}, "another Hamiltonian"),
        (RING, {"beta": 1.0}, "Give every run beta=.*tau=.*evolution=Trotter"),
        (RING, {"evolution": qcmc.Trotter(50)}, "evolution is"),
        (RING, {"total_shots": None}, "only sampled runs add"),
        (RING, {"e0": -5.6, "ancilla_phase": "single"}, "the same e0"),
    ],
)
def test_runs_that_do_not_merge_say_what_to_fix(tmp_path, problem, change, message):
    pinned = {**SHOTS, "e0": -5.5, "ancilla_phase": "single"}
    qcmc.ground_state(RING, run_file=tmp_path / "a", seed=1, **pinned)
    qcmc.ground_state(problem, run_file=tmp_path / "b", seed=2, **pinned | change)
    with pytest.raises(ValueError, match=message):
        qcmc.analyze([tmp_path / "a", tmp_path / "b"])


def test_analysis_loads_no_simulator_and_no_chemistry(path):
    qcmc.ground_state(RING, run_file=path, seed=1, **SHOTS)
    script = (
        "import sys, pennylane_qcmc as qcmc; qcmc.analyze(sys.argv[1]); "
        "print({'pennylane', 'pyscf', 'numba'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", script, path], text=True) == "set()\n"


# The files of format version 1 are never written again: every release has to read them as they are.
# Both hold H = Z + X / 2 from |1>.


def test_sampled_file_of_version_1():
    """A pilot, a round and a top-up on default.qubit, with their counts and a conclusion."""
    result = qcmc.analyze(DATA / "version-1-shots.qcmc")
    assert result.value == pytest.approx(-1.11121484920505, abs=1e-9)
    assert result.stderr == pytest.approx(0.04, rel=0.3)
    assert abs(result.value + np.sqrt(1.25)) < 2 * result.stderr
    assert (result.total_shots, result.samples, result.seed) == (3960, 80, 7)
    assert (result.beta, result.e0, result.evolution) == (1.0, -1.25, qcmc.Trotter(3))
    shorter = qcmc.analyze(DATA / "version-1-shots.qcmc", beta=0.7)
    assert shorter.value == pytest.approx(-1.09633756887877, abs=1e-9)


def test_noiseless_file_of_version_1():
    """<X>_G at beta 0.5, tau 1 and E0 = -2 by exact evolution, with no conclusion."""
    energies, vectors = np.linalg.eigh([[1, 0.5], [0.5, -1]])
    state = vectors @ (response(energies + 2, 0.5, 1.0) * vectors[1])
    result = qcmc.analyze(DATA / "version-1-noiseless.qcmc")
    assert result.value == pytest.approx(-0.279083596539344, abs=1e-9)
    assert result.value == pytest.approx(2 * state[0] * state[1] / (state @ state), abs=1e-6)


def test_properties_come_back_and_take_a_larger_budget(tmp_path):
    h2, path = qcmc.molecule(molecules.h2()), tmp_path / "h2.qcmc"
    options = {"properties": ["rdm1"], "seed": 1, "run_file": path, "beta": 2}
    first = qcmc.ground_state(h2, total_shots=20_000, **options)
    assert np.array_equal(qcmc.analyze(path).details["rdm1"], first.details["rdm1"])
    more = qcmc.ground_state(h2, total_shots=80_000, **options)
    assert 70_000 < more.total_shots <= 80_000
    assert more.details["rdm1_stderr"][0, 0] < 0.8 * first.details["rdm1_stderr"][0, 0]
