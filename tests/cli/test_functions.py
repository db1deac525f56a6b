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


def test_several_operators_are_mapped_and_broadened_again(run):
    line = f"spectrum {RING} --operator Z0 --operator X0 --energies 0:6:0.5 --width 0.5"
    assert run(f"{line} --run-file a.qcmc --plot out.png").status == 0
    run("analyze a.qcmc --width 1 --csv out.csv")
    found = np.reshape([float(row["value"]) for row in table("out.csv")], (13, 2))
    for column, operator in zip(found.T, (qp.Z(0), qp.X(0)), strict=True):
        exact = functions.spectrum(qcmc.ising(3, 1.2), operator, np.arange(13) / 2, 1)
        assert column == pytest.approx(exact, abs=1e-3)


def test_green_gives_times_and_frequencies_for_each_pair(run):
    asked = "--a [0^] --b [0^] --b [1^] --times 0,1 --frequencies 0.5"
    done = run(f"green {DIMER} {asked} --csv out.csv --plot out.png")
    assert done.status == 0 and "[0^], [1^]" in done.out and Path("out.png").stat().st_size
    found = [complex(float(r["value"]), float(r["imaginary_part"])) for r in table("out.csv")]
    for column, site in zip(np.reshape(found, (3, 2)).T, (0, 1), strict=True):
        exact = functions.green(qcmc.hubbard(2, u=4), qp.FermiC(0), qp.FermiC(site), [0, 1], [0.5])
        assert column == pytest.approx(exact, abs=1e-3)
    assert run(f"plan {DIMER} {asked} --error 0.01 --json").fields()["total_shots"] > 1e4


def test_a_temperature_out_of_reach_is_null(run):
    line = f"thermal {RING} --temperature 1e-9,2 --plot out.png --csv out.csv"
    fields = run(f"{line} --json").fields()
    assert fields["value"][0] is None and fields["entropy"][0] is None and fields["value"][1] < 0
    assert table("out.csv")[0]["value"] == "" and "out of reach" in run(line).out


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
        ("green --times 1", "needs --a"),
        ("green --a Z0 --b [7] --times 1", "--b in brackets"),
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
