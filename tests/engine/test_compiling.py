import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import pennylane_qcmc
from pennylane_qcmc.engine import compiling

JOB = """
import numpy as np
from pennylane_qcmc import engine
print(engine.is_compiled())
terms = engine.Terms([1], [0], [2.0])
simulator = engine.Simulator(1, terms, [0, 1], [0], [1.0], memory_limit=10**8)
print(simulator.matrices(np.ones((1, 2)), [terms]).item(), engine.is_compiled())
"""


def run(code, folder, **variables):
    environment = os.environ | {name: str(value) for name, value in variables.items()}
    options = {"cwd": folder, "env": environment, "text": True, "timeout": 300}
    return subprocess.check_output([sys.executable, "-c", code], **options).split()


def test_terms_do_not_load_numba(tmp_path):
    code = "import sys; from pennylane_qcmc.engine import Terms; print('numba' in sys.modules)"
    assert run(code, tmp_path) == ["False"]


@pytest.mark.slow
def test_only_the_first_run_compiles(tmp_path):
    assert run(JOB, tmp_path, NUMBA_CACHE_DIR=tmp_path) == ["False", "4.0", "True"]
    assert run(JOB, tmp_path, NUMBA_CACHE_DIR=tmp_path) == ["True", "4.0", "True"]


def test_runs_with_nowhere_to_cache(tmp_path):
    package = tmp_path / "pennylane_qcmc"
    source = Path(pennylane_qcmc.__file__).parent
    shutil.copytree(source, package, ignore=shutil.ignore_patterns("__pycache__"))
    # A file where a folder must go stops even a user whom permissions do not.
    blocked = package / "engine" / "__pycache__"
    blocked.touch()
    places = dict.fromkeys(["HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR"], blocked)
    assert run(JOB, tmp_path, **places) == ["False", "4.0", "True"]
    assert not list(tmp_path.rglob("*.nbi"))


def test_a_kernel_depends_on_the_files_that_it_imports_and_no_others():
    folder = Path(compiling.__file__).parent
    names = {path.stem for path in compiling._sources(folder / "pairs.py")}
    assert {"pairs", "simd", "sector", "bits"} <= names
    assert not {"simulator", "tiles"} & names


@pytest.mark.parametrize("method", ["_load_overload", "_save_overload"])
def test_a_failing_cache_does_not_stop_a_kernel(method, monkeypatch):
    def fail(*arguments):
        raise OSError("No space left on device")

    monkeypatch.setattr(compiling.FunctionCache, method, fail)
    assert compiling.kernel(lambda value: value + 1)(1) == 2
