"""The round trip through OpenQASM files, with Qiskit as the other machine."""

import json
import pickle
import re
import shutil

import pennylane as qp
import pytest

import pennylane_qcmc as qcmc
from pennylane_qcmc.backends.providers.counts_file import read_counts
from tests.reference import hardware
from tests.reference.hardware import assert_agrees, expected, run_elsewhere, solve, solve_h2

BUDGET = {"total_shots": 10_000, "samples": 24}


@pytest.fixture(autouse=True)
def _few_pilots(monkeypatch):
    hardware.few_pilots(monkeypatch)


def round_trips(job, order="qubit-0-last"):
    spent = 0
    for _ in range(6):
        try:
            result = job()
        except qcmc.CountsPending as pending:
            spent += run_elsewhere(pending.folder, order)
        else:
            assert spent == result.total_shots
            return result
    raise AssertionError("the job never ended")


def pending(path, **options):
    with pytest.raises(qcmc.CountsPending, match=r"counts\.json.*seed=1") as caught:
        solve(qcmc.QasmFolder(path), **BUDGET | options)
    return pickle.loads(pickle.dumps(caught.value)).folder


def test_h2(tmp_path):
    device = qcmc.QasmFolder(tmp_path)
    result = round_trips(lambda: solve_h2(device, total_shots=50_000, samples=30))
    assert_agrees(result, solve_h2(None).value, 0.03)
    assert result.total_shots <= 50_000


def test_the_other_bit_order_with_a_run_file_and_mitigation(tmp_path):
    options = {"seed": None, "run_file": tmp_path / "run.qcmc"}
    options |= {"mitigation": qcmc.Mitigation(readout=True), **BUDGET}
    device = qcmc.QasmFolder(tmp_path / "new" / "circuits")
    with pytest.raises(qcmc.CountsPending):
        solve(device, **options | {"seed": 1})
    result = round_trips(lambda: solve(device, **options), "qubit-0-first")
    assert_agrees(result, expected(), 0.2)


def test_another_job_is_refused_and_the_folder_left_alone(tmp_path):
    folder = pending(tmp_path)
    before = {path: path.read_bytes() for path in folder.iterdir()}
    for change, remedy in (({"seed": 2}, "seed=1"), ({"e0": -0.91}, "same problem and options")):
        with pytest.raises(ValueError, match=f"another job.*{remedy}"):
            solve(qcmc.QasmFolder(tmp_path), **BUDGET | change)
    assert pending(tmp_path, e0=-0.9 + 1e-12) == folder
    assert before == {path: path.read_bytes() for path in folder.iterdir()}


def test_counts_of_another_round_and_edited_files_are_refused(tmp_path):
    run_elsewhere(first := pending(tmp_path))
    shutil.copy(first / "counts.json", second := pending(tmp_path))
    device = qcmc.QasmFolder(tmp_path)
    with pytest.raises(ValueError, match="belong to other circuits"):
        solve(device, **BUDGET)
    file = max(second.glob("*.qasm"))
    file.write_text(file.read_text().replace("h q", "x q"))
    with pytest.raises(ValueError, match="has changed since"):
        solve(device, **BUDGET)
    (second / "manifest.json").write_text("{")
    with pytest.raises(ValueError, match="damaged"):
        solve(device, **BUDGET)


def test_shots_and_a_folder_are_needed(tmp_path):
    with pytest.raises(ValueError, match="give total_shots"):
        solve(qcmc.QasmFolder(tmp_path))
    with pytest.raises(ValueError, match="must name a folder"):
        qcmc.QasmFolder(__file__)


@pytest.mark.parametrize("qubits", [[7, 2, 5, 3], None])
def test_circuits_and_calibration_are_pinned_to_the_same_coupled_qubits(tmp_path, qubits):
    couplings, mitigation = [(2, 7), (2, 5), (3, 5)], qcmc.Mitigation(readout=True)
    device = qcmc.QasmFolder(tmp_path, qubits=qubits, couplings=couplings)
    result = round_trips(lambda: solve(device, mitigation=mitigation, **BUDGET))
    assert_agrees(result, expected(), 0.2)
    for text in (file.read_text() for file in tmp_path.glob("*/*.qasm")):
        assert sorted(re.findall(r"measure q.(\d)", text)) == list("2357")
        pairs = re.findall(r"cx q.(\d).,q.(\d)", text)
        assert {tuple(sorted(map(int, pair))) for pair in pairs} <= set(couplings)


@pytest.mark.parametrize("version", [2, 3])
def test_cirq_gets_a_copy_of_what_it_cannot_read(tmp_path, version):
    pytest.importorskip("ply")
    reader = pytest.importorskip("cirq.contrib.qasm_import")
    with pytest.raises(qcmc.CountsPending) as caught:
        device = qcmc.QasmFolder(tmp_path, version=version, qubits=[7, 2, 5, 3])
        solve(device, mitigation=qcmc.Mitigation(twirls=1), **BUDGET)
    folder = caught.value.folder
    entry = json.loads((folder / "manifest.json").read_text())["circuits"][-1]
    loaded = reader.circuit_from_qasm((folder / entry["cirq"]).read_text())
    pairs = [gate for gate in loaded.all_operations() if len(gate.qubits) == 2]
    assert len(pairs) == (folder / entry["file"]).read_text().count("barrier") > 0


@pytest.mark.parametrize("qubits", [[7, 2, 5, 3], None])
def test_auto_calibrates_only_pinned_qubits(tmp_path, qubits):
    with pytest.raises(qcmc.CountsPending) as caught:
        solve(
            qcmc.QasmFolder(tmp_path, qubits=qubits),
            mitigation="auto",
            total_shots=10**6,
            samples=8,
        )
    last = max(caught.value.folder.glob("*.qasm")).read_text()
    assert ("cx" not in last) == bool(qubits)


def test_an_unpinned_calibration_is_pointed_out(tmp_path):
    with pytest.raises(qcmc.CountsPending, match="same physical qubit"):
        solve(qcmc.QasmFolder(tmp_path), mitigation=qcmc.Mitigation(readout=True), **BUDGET)


@pytest.mark.parametrize(
    "given",
    [{"version": 4}, {"qubits": [1, 1]}, {"qubits": 3}, {"qubits": [0]}, {"couplings": [(0,)]}],
)
def test_bad_layouts_are_refused(tmp_path, given):
    with pytest.raises((ValueError, TypeError), match=next(iter(given))):
        solve(qcmc.QasmFolder(tmp_path, **given), **BUDGET)


@pytest.mark.parametrize("shots", [99, 1024])
def test_extra_shots_and_a_few_lost_ones_are_borne(tmp_path, shots):
    path = tmp_path / "counts.json"
    path.write_text(json.dumps({"bit_order": "qubit-0-first", "counts": {"a": {"10": shots}}}))
    assert read_counts(path, {"a": 100}, "10") == [{"10": shots}]


GOOD = '{"bit_order": "qubit-0-last", "counts": {"a": {"011": 7, "111": 1}, "b": {"001": 5}}}'


def read(tmp_path, text, encoding="utf-8"):
    (path := tmp_path / "counts.json").write_bytes(text.encode(encoding))
    return read_counts(path, {"a": 8, "b": 5}, "110")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize(
    ("old", "new"), [("", ""), ('"001"', '"0 01"'), ("5", "5.0"), ('"b"', r'"C:\\runs\\b"')]
)
def test_other_spellings_read_the_same(tmp_path, encoding, old, new):
    assert read(tmp_path, GOOD.replace(old, new), encoding) == [{"110": 7, "111": 1}, {"100": 5}]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("last", "first", 'show "qubit-0-last"'),
        ("qubit-0-last", "little", '"bit_order" must be'),
        ('"bit_order": "qubit-0-last", ', "", '"bit_order" must be'),
        ('"011"', '"101"', "neither order"),
        ("}}}", "", "cut off"),
        (', "b": {"001": 5}', "", "1 of the 2 circuits have no counts"),
        ('"b"', '"c"', "other circuits"),
        ('"001"', '"01"', "in place of 3 bits"),
        ('"001"', '"0x1"', "in place of 3 bits"),
        ("5", "4", "4 shots in place of 5"),
        ("5", '4.5, "000": 0.5', "whole number"),
        ("5", '6, "000": -1', "whole number"),
        ("5", '"5"', "whole number"),
        ("5", "NaN", "whole number"),
        ("5", '5, "001": 5', "twice"),
        ('{"001": 5}', "[5]", "in place of counts"),
        (GOOD, "[]", "expected"),
    ],
)
def test_bad_counts_are_refused(tmp_path, old, new, message):
    with pytest.raises(ValueError, match=f"counts.json: .*{message}"):
        read(tmp_path, GOOD.replace(old, new))


def test_two_hundred_qubits_go_out_and_their_counts_come_back(tmp_path):
    """Every qubit reads 0, so every term counts as +1."""
    fields = qcmc.Problem(qp.sum(*(-1.0 * qp.Z(k) for k in range(200))) + qp.X(199), [0] * 200)
    options = {"beta": 0, "evolution": qcmc.Trotter(1), "total_shots": 4000, "samples": 40}
    options |= {"device": qcmc.QasmFolder(tmp_path / "out"), "run_file": tmp_path / "run"}

    def answer(folder):
        entries = json.loads((folder / "manifest.json").read_text())["circuits"]
        counts = {entry["file"]: {"0" * 201: entry["shots"]} for entry in entries}
        counts[entries[0]["file"]] = {"1" * 101 + "0" * 100: entries[0]["shots"]}
        reply = {"bit_order": "qubit-0-first", "counts": counts}
        (folder / "counts.json").write_text(json.dumps(reply))

    for _ in range(2):
        with pytest.raises(qcmc.CountsPending) as waiting:
            qcmc.ground_state(fields, **options)
        answer(waiting.value.folder)
    assert qcmc.ground_state(fields, **options).value == pytest.approx(-199, abs=0.1)
    assert qcmc.analyze(tmp_path / "run").value == pytest.approx(-199, abs=0.1)
