"""A job is killed, interrupted or short of disk in a process of its own, and then resumed."""

import signal
import subprocess
import sys
import time

import numpy as np
import pytest

import pennylane_qcmc as qcmc
from pennylane_qcmc.backends import simulator
from pennylane_qcmc.runfile.database import read_records
from pennylane_qcmc.runfile.stored import StoredRun
from tests.backends import victim

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals and limits")


class Scene:
    def __init__(self, folder):
        self.path, self.log, self.children = folder / "run.qcmc", folder / "log", []

    def start(self, mode):
        self.log.write_text("")
        command = [sys.executable, victim.__file__, self.path, self.log, mode]
        child = subprocess.Popen(
            command,
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            text=True,
        )
        self.children.append(child)
        return child

    def executed(self):
        return self.log.read_text().splitlines()

    def wait_for(self, child, batches):
        while len(self.executed()) < batches:
            assert child.poll() is None, child.stderr.read()
            time.sleep(0.001)

    def stored(self):
        run = StoredRun.of(self.path, read_records(self.path))
        return {
            f"{label} {batch}"
            for label, each in run.rounds.items()
            for span in each.tally.pieces
            for batch in span
        }


@pytest.fixture
def scene(tmp_path, monkeypatch):
    monkeypatch.setattr(simulator, "_BATCH_SECONDS", victim.BATCH_SECONDS)
    scene = Scene(tmp_path)
    yield scene
    for child in scene.children:
        child.kill()
        child.communicate()


def assert_resumes(scene):
    resumed, whole = victim.solve(scene.path), victim.solve()
    assert (resumed.value, resumed.stderr) == (whole.value, whole.stderr)


@pytest.mark.parametrize("kills", [3, pytest.param(20, marks=pytest.mark.slow)])
def test_sigkill_loses_no_batch_and_repeats_none(scene, kills):
    rng, whole = np.random.default_rng(kills), victim.solve()
    stored, executions = set(), 0
    for moment in np.sort(rng.integers(1, 380, kills)):
        child = scene.start("doomed")
        scene.wait_for(child, max(1, moment - len(stored)))
        time.sleep(rng.uniform(0, 0.005))
        child.kill()
        assert child.wait() == -signal.SIGKILL
        assert not stored & set(scene.executed())
        assert stored | set(scene.executed()[:-1]) <= scene.stored()
        stored, executions = scene.stored(), executions + len(scene.executed())
    output, errors = scene.start("spared").communicate()
    assert output.split() == [repr(whole.value), repr(whole.stderr)], errors
    assert stored
    assert not stored & set(scene.executed())
    assert executions + len(scene.executed()) <= len(scene.stored()) + kills


def test_second_writer_is_refused_readers_are_not_and_ctrl_c_says_how_to_resume(scene):
    child = scene.start("doomed")
    scene.wait_for(child, 200)
    with pytest.raises(BlockingIOError, match="Another job is using the run file"):
        victim.solve(scene.path)
    partial = qcmc.analyze(scene.path)
    assert 0 < partial.total_shots < 100_000
    child.send_signal(signal.SIGINT)
    errors = child.communicate()[1]
    assert "KeyboardInterrupt" in errors
    assert "The same call resumes the run" in errors
    assert set(scene.executed()[:-1]) <= scene.stored()
    assert sorted(path.name for path in scene.path.parent.iterdir()) == ["log", "run.qcmc"]
    assert_resumes(scene)


def test_a_file_that_cannot_grow_keeps_its_batches(scene):
    victim.solve(full := scene.path.with_name("full.qcmc"))
    errors = scene.start(str(full.stat().st_size // 2)).communicate()[1]
    assert "OSError" in errors
    assert "is full or failing" in errors
    assert len(scene.stored()) == len(scene.executed()) - 1 > 0
    assert_resumes(scene)
