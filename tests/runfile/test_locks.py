"""A file system without locks is named as the cause."""

import errno
import sqlite3

import pytest

import pennylane_qcmc as qcmc

fcntl = pytest.importorskip("fcntl")


@pytest.mark.parametrize(
    ("cause", "code"), [(errno.ENOLCK, sqlite3.SQLITE_BUSY), (errno.ENOSYS, sqlite3.SQLITE_IOERR)]
)
def test_missing_locks_are_not_blamed_on_another_job_or_the_disk(
    monkeypatch, tmp_path, cause, code
):
    def connect(*_, **__):
        (error := sqlite3.OperationalError("locked")).sqlite_errorcode = code
        raise error

    def lock(*_):
        raise OSError(cause, "no locks")

    monkeypatch.setattr("pennylane_qcmc.runfile.database._connect", connect)
    monkeypatch.setattr(fcntl, "lockf", lock)
    with pytest.raises(OSError, match="has no file locks"):
        qcmc.ground_state(qcmc.ising(2, 1.0), run_file=tmp_path / "run.qcmc")
