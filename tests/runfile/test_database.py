"""Files that are damaged, foreign, too new, full or in use."""

import errno
import json
import sqlite3
from contextlib import closing

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra import numpy as arrays

import pennylane_qcmc as qcmc
from pennylane_qcmc.runfile import database
from pennylane_qcmc.runfile.database import Database, Record, RunFileError, read_records
from pennylane_qcmc.runfile.encoding import decode, encode


def solve(path):
    options = {"beta": 1.0, "e0": -5.6, "ancilla_phase": "single", "total_shots": 2000, "seed": 1}
    return qcmc.ground_state(qcmc.ising(4, 1.2), run_file=path, **options)


@pytest.fixture
def path(tmp_path):
    solve(tmp_path / "run.qcmc")
    return tmp_path / "run.qcmc"


def execute(path, statement):
    with closing(sqlite3.connect(path)) as connection, connection:
        connection.execute(statement)


def assert_refused(path, message):
    before = path.read_bytes()
    for use in (qcmc.analyze, solve):
        with pytest.raises(RunFileError, match=message):
            use(path)
    assert path.read_bytes() == before
    assert [each.name for each in path.parent.iterdir()] == [path.name]


@pytest.mark.parametrize("length", [1, 50, 4096, 10_000, -4096, -100, -1])
def test_a_cut_off_file_is_refused_untouched(path, length):
    path.write_bytes(path.read_bytes()[:length])
    assert_refused(path, "damaged, cut off or not a run file")


def test_a_newer_format_is_refused_untouched(path):
    execute(path, "PRAGMA user_version = 99")
    assert_refused(path, "format version 99.*Upgrade pennylane-qcmc")


@pytest.mark.parametrize(
    "statement",
    [
        "PRAGMA application_id = 7",
        "CREATE TRIGGER spy AFTER INSERT ON records BEGIN DELETE FROM records; END",
        "UPDATE records SET number = 1 WHERE kind = 'batch'",
        "UPDATE records SET arrays = 'text' WHERE kind = 'batch'",
        "DELETE FROM records WHERE kind = 'round'",
        "DELETE FROM records WHERE name = 'problem'",
    ],
)
def test_a_foreign_or_edited_database_is_refused_untouched(path, statement):
    execute(path, statement)
    assert_refused(path, "damaged, cut off or not a run file")


def test_another_kind_of_file_is_not_overwritten(path):
    path.write_text("3\nwater\nO 0 0 0\n" * 20)
    assert_refused(path, "not a run file")


def test_a_flipped_bit_is_refused_or_harmless(path):
    whole, expected, refused = path.read_bytes(), qcmc.analyze(path), 0
    rng = np.random.default_rng(0)
    for place in [*range(16, 108), *rng.integers(len(whole), size=150)]:
        flipped = bytearray(whole)
        flipped[place] ^= 1 << rng.integers(8)
        path.write_bytes(flipped)
        try:
            assert qcmc.analyze(path).value == expected.value
        except RunFileError:
            refused += 1
    assert refused > 50


@pytest.mark.parametrize(
    ("kind", "change"),
    [
        ("batch", lambda body: body["matrices"].update(dtype="|O")),
        ("batch", lambda body: body["matrices"].update(shape=[10**6] * 4)),
        ("batch", lambda body: body["matrices"].update(shape=[-1, 2, 1, 1])),
        ("batch", lambda body: body["pairs"].update(offset=0)),
        ("batch", lambda body: body.update(count=10**12)),
        ("batch", lambda body: body.update(shots="many")),
        ("round", lambda body: body.update(evolution={"$": "os.system", "command": "true"})),
        ("round", lambda body: body.update(energy=3)),
        ("round", lambda body: body["basis"]["grid"].update(e0_range=[1])),
        ("round", lambda body: body.pop("fold")),
    ],
)
def test_a_malformed_record_with_a_true_checksum_is_refused(path, kind, change):
    record = next(record for record in read_records(path) if record.kind == kind)
    change(body := json.loads(record.body))
    with closing(Database(path)) as writer:
        writer.write(record._replace(body=json.dumps(body)))
    assert_refused(path, "a record is malformed")


def test_a_full_disk_keeps_what_was_stored(tmp_path, monkeypatch):
    expected, connect = solve(tmp_path / "whole.qcmc"), database._connect
    pages = (tmp_path / "whole.qcmc").stat().st_size // 4096 - 2

    def cramped(*arguments, **options):
        connection = connect(*arguments, **options)
        connection.execute(f"PRAGMA max_page_count = {pages}")
        return connection

    with monkeypatch.context() as patch, pytest.raises(OSError, match="is full") as caught:
        patch.setattr(database, "_connect", cramped)
        solve(tmp_path / "run.qcmc")
    assert caught.value.errno == errno.ENOSPC
    assert any(record.kind == "batch" for record in read_records(tmp_path / "run.qcmc"))
    assert solve(tmp_path / "run.qcmc").value == expected.value


def test_a_second_writer_in_one_process_is_refused_even_through_a_link(path):
    link = path.with_name("link")
    link.symlink_to(path)
    with closing(Database(path)) as writer:
        for _ in range(2):
            with pytest.raises(BlockingIOError, match="Another job"):
                solve(link)
        writer.write(Record("decision", "still mine", 0, "1"))
    assert solve(link).value == qcmc.analyze(path).value


def test_bad_paths(tmp_path):
    with pytest.raises(FileNotFoundError, match="no such run file"):
        qcmc.analyze(tmp_path / "absent.qcmc")
    for path in (tmp_path, tmp_path / "absent" / "run.qcmc"):
        with pytest.raises(ValueError, match="a file in a folder that exists"):
            solve(path)
    with pytest.raises(TypeError, match="run_file must be a path"):
        solve(True)
    assert not list(tmp_path.iterdir())
    odd = tmp_path / "a b?c#d%20é.qcmc"
    assert solve(odd).value == qcmc.analyze(str(odd)).value
    assert list(tmp_path.iterdir()) == [odd]


@settings(derandomize=True, deadline=None, max_examples=60)
@given(
    arrays.arrays(
        st.sampled_from([bool, np.int64, float, complex]),
        arrays.array_shapes(min_dims=1, max_dims=4, min_side=0, max_side=3),
    ),
    st.floats(allow_nan=False),
)
def test_arrays_and_numbers_come_back_as_they_were(array, number):
    first, back, same = decode(*encode([array.T, array, number]))
    assert same == number
    np.testing.assert_array_equal(first, array.T, strict=True)
    np.testing.assert_array_equal(back, array, strict=True)
