"""A mistake gives one line and status 2, before any work and without harm to a file."""

import os
import sqlite3
import subprocess
import sys
from contextlib import closing
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import pennylane_qcmc as qcmc
from pennylane_qcmc.cli import values

RING = "--model ising --shape 4 --lam 1.2"


@pytest.mark.parametrize(
    ("line", "word"),
    [
        ("ground-state", "FILE"),
        (f"ground-state h2.xyz {RING}", "not both"),
        ("ground-state missing.xyz", "missing.xyz"),
        ("ground-state .", "Cannot read"),
        ("ground-state h2.xyz --basis nonsense", "nonsense"),
        ("ground-state h2.xyz --spin 1", "spin"),
        ("ground-state h2.xyz --active 4", "--active"),
        ("ground-state h2.xyz --frame 1", "frame"),
        ("ground-state h2.xyz --lam 1", "--lam"),
        ("ground-state h2.xyz --open", "--open"),
        ("ground-state h2.xyz --qubit-order left-to-right", "--qubit-order"),
        ("ground-state h2.xyz --bogus", "--bogus"),
        ("ground-state --model potts", "ising"),
        ("ground-state --model ising --shape 4", "--lam"),
        ("ground-state --model ising --shape 4x --lam 1", "--shape"),
        ("ground-state --model ising --shape 50 --lam 1", "memory"),
        ("ground-state --model hubbard --shape 2 --lam 1 --u 4", "either"),
        ("ground-state --model random-k-local --shape 2x2 --terms 3", "number of spins"),
        (f"ground-state {RING} --basis sto-3g", "--basis"),
        (f"ground-state {RING} --u 4", "--u"),
        (f"ground-state {RING} --model-seed 0", "--model-seed"),
        (f"ground-state {RING} --fci", "molecule"),
        (f"ground-state {RING} --spin-squared", "molecule"),
        (f"ground-state {RING} --state 01", "4 bits"),
        (f"ground-state {RING} --beta -1", "beta"),
        (f"ground-state {RING} --beta nan", "--beta"),
        (f"ground-state {RING} --steps 0", "steps"),
        (f"ground-state {RING} --order 3", "order"),
        (f"ground-state {RING} --total-shots 1.5", "--total-shots"),
        (f"ground-state {RING} --total-shots 1e999999999", "--total-shots"),
        (f"ground-state {RING} --max-time 2", "--max-time"),
        (f"ground-state {RING} --evolution exact --steps 2", "--steps"),
        (f"ground-state {RING} --evolution lor --keep-order", "--keep-order"),
        (f"ground-state {RING} --grouping qubit-wise", "--total-shots"),
        (f"ground-state {RING} --gap 1", "--iterative"),
        (f"ground-state {RING} --iterative", "--overlap"),
        (f"ground-state {RING} --device-option a=1", "--device"),
        (f"ground-state {RING} --device no.such", "no.such"),
        (f"ground-state {RING} --memory-limit lots", "--memory-limit"),
        (f"evolve {RING}", "--beta"),
        (f"evolve {RING} --beta 0:2:5", "step"),
        (f"evolve {RING} --beta 0:1:1e-9", "at most"),
        (f"evolve {RING} --beta 1 --subspace 2", "--subspace"),
        (f"evolve {RING} --beta 1 --observable ZZ", "4 qubits"),
        (f"evolve {RING} --beta 1 --observable Z7", "wire 7"),
        (f"evolve {RING} --beta 1 --observable 1j*Z0", "Hermitian"),
        (f"evolve {RING} --beta 1 --observable=", "--observable"),
    ],
)
def test_mistakes(run, line, word):
    run(line).assert_refused(word)


@pytest.mark.parametrize(
    ("outputs", "word"),
    [
        ("--csv h2.xyz", "input"),
        ("--csv ./folder/../h2.xyz", "input"),
        ("--plot link.png", "input"),
        ("--plot twin.png", "input"),
        ("--run-file h2.xyz", "input"),
        ("--csv old.qcmc", "run file"),
        ("--csv a.png --plot a.png", "both"),
        ("--csv new.qcmc --run-file new.qcmc", "both"),
        ("--plot nowhere/a.png", "no folder"),
        ("--csv folder", "folder"),
        ("--plot a.docx", ".png"),
        ("--csv " + "x" * 300, "cannot be written"),
    ],
)
def test_outputs_are_checked_before_the_work(run, monkeypatch, outputs, word):
    os.mkdir("folder")
    os.symlink("h2.xyz", "link.png")
    os.link("h2.xyz", "twin.png")
    with closing(sqlite3.connect("old.qcmc")) as database:
        database.execute("CREATE TABLE kept (x)")

    def files():
        return {path: path.read_bytes() for path in Path().iterdir() if path.is_file()}

    before = files()
    monkeypatch.setattr(qcmc, "ground_state", lambda *a, **k: pytest.fail("work was begun"))
    run(f"ground-state h2.xyz {outputs}").assert_refused(word)
    assert files() == before


@pytest.mark.parametrize(
    ("fault", "status", "message"),
    [
        (KeyboardInterrupt(), 130, "Interrupted.\n"),
        (RuntimeError("the device\nis down"), 1, "Error: RuntimeError: the device is down\n"),
        (MemoryError(), 1, "Error: MemoryError\n"),
    ],
)
def test_other_endings_are_one_line(run, monkeypatch, fault, status, message):
    def fail(*args, **options):
        raise fault

    monkeypatch.setattr(qcmc, "ground_state", fail)
    done = run(f"ground-state {RING} --json")
    assert (done.status, done.out, done.err) == (status, "", message)


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="needs a file that is always full")
def test_a_full_disk_is_named_and_the_result_still_printed(run):
    done = run(f"ground-state {RING} --json --csv /dev/full")
    assert (done.status, done.fields()["converged"]) == (1, True)
    assert done.err.endswith(": /dev/full\n")


@settings(derandomize=True, deadline=None, max_examples=300)
@given(st.text("0123456789.,:=xe+- naif[(", max_size=12))
def test_any_text_is_a_value_or_a_clear_refusal(text):
    for read in (values.betas, values.count, values.pair, values.shape, values.setting):
        try:
            read(text)
        except ValueError as error:
            assert "expected" in str(error) or "range" in str(error) or "step" in str(error)


def test_counts_are_exact_beyond_a_float():
    assert values.count("9007199254740993") == 2**53 + 1


def _python(*arguments, **streams):
    return subprocess.run([sys.executable, *arguments], text=True, timeout=600, **streams)


def _imported(line):
    done = _python("-X", "importtime", "-m", "pennylane_qcmc", *line.split(), capture_output=True)
    assert done.returncode == 0
    return {row.split("|")[-1].strip().split(".")[0] for row in done.stderr.splitlines()}


@pytest.mark.parametrize("line", ["--help", "ground-state --help"])
def test_help_loads_no_numerical_library(line):
    loaded = _imported(line)
    assert "click" in loaded
    assert not loaded & {"numpy", "scipy", "numba", "pennylane", "pyscf", "matplotlib"}


def test_spin_work_loads_no_chemistry():
    loaded = _imported(f"ground-state {RING}")
    assert "numba" in loaded
    assert not loaded & {"pennylane", "pyscf", "openfermion", "matplotlib"}


def test_a_broken_pipe_is_quiet_and_costs_no_file(tmp_path):
    reading, writing = os.pipe()
    os.close(reading)
    line = f"-m pennylane_qcmc ground-state {RING} --csv out.csv".split()
    done = _python(*line, stdout=writing, stderr=subprocess.PIPE, cwd=tmp_path)
    os.close(writing)
    assert done.returncode == 141
    assert all(line.startswith("Compiling") for line in done.stderr.splitlines())
    assert (tmp_path / "out.csv").read_text().startswith("energy,")
