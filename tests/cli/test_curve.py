"""A geometry file with several frames."""

import csv
from pathlib import Path

import pytest
from pyscf import fci, gto, scf

import pennylane_qcmc as qcmc
from pennylane_qcmc.readers import read_frames
from pennylane_qcmc.solvers import scanning
from pennylane_qcmc.solvers.points import moving_bond


def _rows():
    with open("out.csv", newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


def test_a_curve_follows_fci(run, curve):
    distances = [0.5, 0.74, 1.5]
    curve(distances)
    done = run("ground-state curve.xyz --fci --json --csv out.csv --plot out.svg")
    assert (done.status, done.err) == (0, "")
    for distance, point, row in zip(distances, done.fields()["frames"], _rows(), strict=True):
        hydrogen = gto.M(atom=f"H 0 0 0; H 0 0 {distance}", basis="sto-3g", verbose=0)
        exact = fci.FCI(scf.RHF(hydrogen).run()).kernel()[0]
        assert point["value"] == pytest.approx(exact, abs=1e-3)
        assert (float(row["distance"]), float(row["energy"])) == (distance, point["value"])
    assert "H1-H2 (angstrom)" in Path("out.svg").read_text()
    assert run("ground-state curve.xyz --frame 2 --json").fields()["value"] == point["value"]


def test_a_sampled_curve_is_planned_resumed_and_analysed(run, curve):
    curve([0.7, 1.4])
    line = "curve.xyz --total-shots 1e5 --forces --json"
    first = run(f"ground-state {line} --seed 1 --run-file h2.qcmc").fields()
    assert 9e4 < first["total_shots"] <= 1e5
    assert run(f"plan {line}").fields()["total_shots"] == pytest.approx(1e5, abs=2)
    assert run(f"ground-state {line} --run-file h2.qcmc").fields() == first
    again = run("analyze h2.qcmc --json --csv out.csv").fields()
    assert (again["value"], again["forces"]) == (first["value"], first["forces"])
    assert [float(row["forces_1_2"]) for row in _rows()] == [f[1][2] for f in first["forces"]]


def test_a_frame_that_fails_keeps_its_row_and_sets_the_status(run, curve):
    curve([0.7, 0.0, 0.9])
    done = run("ground-state curve.xyz --csv out.csv --plot out.svg")
    assert done.status == 2
    assert "Point 1: FAILED: curve.xyz, line 8" in done.err
    assert ["FAILED" in line for line in done.out.splitlines()[1:4]] == [False, True, False]
    assert [bool(row["energy"]) for row in _rows()] == [True, False, True]
    assert "same place" in _rows()[1]["error"]
    assert "Failed" in Path("out.svg").read_text()


def test_ctrl_c_keeps_the_frames_that_are_done(run, curve, monkeypatch):
    curve([0.7, 0.8, 0.9])
    solvers = [qcmc.ground_state]

    def once(*args, **options):
        if not solvers:
            raise KeyboardInterrupt
        return solvers.pop()(*args, **options)

    monkeypatch.setattr(scanning, "ground_state", once)
    done = run("ground-state curve.xyz --csv out.csv")
    assert (done.status, done.err) == (130, "Interrupted.\n")
    assert [row["error"] for row in _rows()] == ["", "interrupted", "interrupted"]


@pytest.mark.parametrize(
    ("line", "word"),
    [
        ("ground-state curve.xyz --basis nonsense", "nonsense"),
        ("ground-state curve.xyz --run-file h2.xyz", "a folder of its own"),
        ("ground-state curve.xyz --iterative --overlap 0.5", "--frame"),
        ("evolve curve.xyz --beta 1", "--frame"),
    ],
)
def test_a_mistake_common_to_all_frames_is_said_once(run, curve, line, word):
    curve([0.7, 0.8])
    run(line).assert_refused(word)


def test_comments_stay_text(run, curve):
    formulas = ["=1+1", "@SUM(A1)", "-2+3", "+1"]
    others = ["a;=2", 'say "a, b"', "\x1b[2J\x9b31m\u202ered\x07"]
    curve([0.5 + step / 10 for step in range(7)], formulas + others)
    done = run("ground-state curve.xyz --beta 1 --steps 2 --csv out.csv")
    cleaned = ["a;'=2", 'say "a, b"', "?[2J?31m?red?"]
    assert [row["comment"] for row in _rows()] == ["'" + text for text in formulas] + cleaned
    assert all(float(row["energy"]) < 0 for row in _rows())
    assert all(line.isprintable() for line in (done.out + done.err).split("\n"))


@pytest.mark.parametrize(
    ("frames", "label", "values"),
    [
        (["O 0 0 0\nH 0 0 1\nH 0 1 0", "O 0 0 0\nH 0 0 2\nH 0 2 0"], "O1-H2 (bohr)", [1, 2]),
        (["O 0 0 0\nH 0 0 1\nH 0 0 -1", "O 0 0 0\nH 0 0 1\nH 0 1 0"], "H2-H3 (bohr)", [2, 2**0.5]),
        ([f"O 0 0 0\nH 0 0 {r}\nH 0 {r} 0" for r in (1, 3, 2)], "Point", [0, 1, 2]),
        (["O 0 0 0\nH 0 0 1\nH 0 1 0", "S 0 0 0\nH 0 0 2\nH 0 2 0"], "Point", [0, 1]),
    ],
)
def test_the_coordinate_is_the_bond_that_moves(tmp_path, frames, label, values):
    (tmp_path / "a.xyz").write_text("".join(f"3\n\n{atoms}\n" for atoms in frames))
    coordinate = moving_bond(read_frames(tmp_path / "a.xyz", unit="Bohr"))
    assert (coordinate.name, coordinate.values) == (label, pytest.approx(values))
