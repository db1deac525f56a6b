import csv
from pathlib import Path

import numpy as np
import pennylane as qp
import pytest

import pennylane_qcmc as qcmc
from tests.reference import functions

RING, DIMER = "--model ising --shape 3 --lam 1.2", "--model hubbard --shape 2 --u 4"


def table(name):
    with Path(name).open() as file:
        return list(csv.DictReader(file))


def test_thermal_gives_every_column(run):
    line = f"thermal {RING} --temperature 1:3:1 --csv out.csv --plot out.png --observable X0"
    done = run(line)
    values, states = functions.gibbs(qcmc.ising(3, 1.2), [qp.X(0)], [1, 2, 3])
    assert done.status == 0 and "heat capacity" in done.out and "all 8 basis states" in done.out
    for name, exact in {"<X0>": values[:, 0], **states}.items():
        found = [float(row["value"]) for row in table("out.csv") if row["observable"] == name]
        assert found == pytest.approx(exact, abs=1e-3)
    assert Path("out.png").stat().st_size


def test_a_molecule_stays_in_its_sector_unless_told(run):
    kept, free = (run(f"thermal h2.xyz --temperature 1000 --json {f}") for f in ("", "--no-sector"))
    assert kept.fields()["entropy"] == pytest.approx(np.log(4), abs=1e-3)
    assert free.fields()["entropy"] == pytest.approx(np.log(16), abs=1e-3)


def test_spectrum_of_a_ladder_operator(run):
    done = run(f"spectrum {DIMER} --operator [1^] --energies -1:7:0.5 --width 0.4 --csv out.csv")
    energies, found = np.array([[r["energy"], r["value"]] for r in table("out.csv")], float).T
    exact = functions.spectrum(qcmc.hubbard(2, u=4), qp.FermiC(1), energies, 0.4)
    assert found == pytest.approx(exact, abs=1e-3) and "-0.82842" in done.out


@pytest.mark.parametrize(
    "line", ["thermal --temperature 2", "spectrum --operator Z0 --energies 0:4:0.1 --width 0.5"]
)
def test_analyze_repeats_a_sampled_run(run, line):
    first = run(f"{line} {RING} --total-shots 3e4 --seed 1 --run-file a.qcmc --json").fields()
    again = run("analyze a.qcmc --json --plot out.png").fields()
    assert (again["value"], again["stderr"]) == (first["value"], first["stderr"])
    assert np.all(first["stderr"]) and "30,000 shots" in run("analyze a.qcmc").out


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("thermal", "needs --temperature"),
        ("thermal --temperature 0:1:0.5", "temperature must be"),
        ("spectrum --width 1", "needs --energies"),
        ("spectrum --width 1 --energies 0 --operator [7^]", "modes 0 to 2"),
        ("spectrum --width 1 --energies 0 --operator what", "--operator must be"),
    ],
)
def test_mistakes(run, line, words):
    run(f"{line} {RING}").assert_refused(words)


def test_plan_takes_a_temperature(run):
    warm, cold = (run(f"plan {RING} --temperature {t} --error 0.003 --json") for t in (1, 0.3))
    assert cold.fields()["total_shots"] > 2 * warm.fields()["total_shots"]
