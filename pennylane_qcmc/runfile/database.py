"""The SQLite file under a run file: checksummed records, one writer, and plain errors."""

from __future__ import annotations

import errno
import os
import sqlite3
import tempfile
import threading
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from pathlib import Path
from typing import Any, NamedTuple

FORMAT_VERSION = 3
APPLICATION_ID = int.from_bytes(b"QCMC")

_TABLE = (
    "CREATE TABLE records (kind TEXT NOT NULL, name TEXT NOT NULL, number INTEGER NOT NULL, "
    "body TEXT NOT NULL, arrays BLOB NOT NULL, checksum INTEGER NOT NULL, "
    "PRIMARY KEY (kind, number, name))"
)
_WAIT_SECONDS = 60


class RunFileError(ValueError):
    """A run file is damaged, too new, or holds another job."""


class Record(NamedTuple):
    """One row: JSON text in ``body``, and the bytes of the arrays that it refers to."""

    kind: str
    name: str
    number: int
    body: str
    arrays: bytes = b""

    @property
    def checksum(self) -> int:
        """The CRC-32 of all the rest."""
        text = f"{self.kind}\n{self.name}\n{self.number}\n{self.body}\n"
        return zlib.crc32(self.arrays, zlib.crc32(text.encode()))


def damaged(path: Path, why: object) -> RunFileError:
    """Return the error for a file that cannot be trusted."""
    return RunFileError(
        f"{path} is damaged, cut off or not a run file ({why}). It was left as it is: restore "
        "it from a copy, or give another path."
    )


def read_records(path: Path) -> list[Record]:
    """Return all records as of one moment, while a job may be adding more."""
    if not path.is_file():
        raise FileNotFoundError(errno.ENOENT, "There is no such run file", str(path))
    # Read-write where allowed, so that SQLite can undo what a killed writer left half done.
    with _explained(path), closing(_connect(path, "rw")) as connection:
        return _checked_records(connection, path)


class Database:
    """The one writer of a file. ``records`` is what the file held when it was opened."""

    def __init__(self, path: Path) -> None:
        if path.is_dir() or not path.parent.is_dir():
            raise ValueError(f"run_file must be a file in a folder that exists, got {str(path)!r}")
        self.path, self._turn = path, threading.Lock()
        with ExitStack() as stack, _explained(path):
            stack.enter_context(_sole_writer(path))
            self._connection = stack.enter_context(closing(_connect(path, "rwc")))
            self.records = _checked_records(self._connection, path)
            self._connection.execute("PRAGMA synchronous = FULL")
            if not _pragma(self._connection, "application_id"):
                self._connection.executescript(
                    f"PRAGMA auto_vacuum = FULL; BEGIN IMMEDIATE; {_TABLE}; "
                    f"PRAGMA application_id = {APPLICATION_ID}; "
                    f"PRAGMA user_version = {FORMAT_VERSION}; COMMIT"
                )
            self.close = stack.pop_all().close

    def write(self, *records: Record, drop: list[tuple[str, str, int]] | None = None) -> None:
        """Store ``records`` and delete the keys ``drop``. All of it is on disk, or none."""
        with self._turn, _explained(self.path), self._connection as connection:
            connection.execute("BEGIN IMMEDIATE")
            # Each format adds to the last, so an older file moves on with its first new record.
            connection.execute(f"PRAGMA user_version = {FORMAT_VERSION}")
            connection.executemany(
                "DELETE FROM records WHERE kind = ? AND name = ? AND number = ?", drop or []
            )
            connection.executemany(
                "INSERT OR REPLACE INTO records VALUES (?, ?, ?, ?, ?, ?)",
                [(*record, record.checksum) for record in records],
            )


def _connect(path: Path, mode: str, wait: float = _WAIT_SECONDS) -> sqlite3.Connection:
    address = f"{path.resolve().as_uri()}?mode={mode}"
    return sqlite3.connect(
        address, timeout=wait, isolation_level=None, check_same_thread=False, uri=True
    )


def _pragma(connection: sqlite3.Connection, name: str) -> Any:
    return connection.execute(f"PRAGMA {name}").fetchone()[0]


def _checked_records(connection: sqlite3.Connection, path: Path) -> list[Record]:
    with connection:
        connection.execute("BEGIN")
        schema = connection.execute("SELECT sql FROM sqlite_master WHERE sql NOT NULL").fetchall()
        size = _pragma(connection, "page_count") * _pragma(connection, "page_size")
        if path.stat().st_size < size or (path.stat().st_size and not size):
            raise damaged(path, "its last page is incomplete")
        application, version = (_pragma(connection, n) for n in ("application_id", "user_version"))
        if not (schema or application or version):
            return []
        if application == APPLICATION_ID and version > FORMAT_VERSION:
            raise RunFileError(
                f"{path} has format version {version}, and this release reads up to version "
                f"{FORMAT_VERSION}. Upgrade pennylane-qcmc."
            )
        # With no other entry in the schema, reading and writing run none of the file's own SQL.
        if (application, schema) != (APPLICATION_ID, [(_TABLE,)]) or version < 1:
            raise damaged(path, "it holds another database")
        if _pragma(connection, "integrity_check(1)") != "ok":
            raise damaged(path, "it fails SQLite's integrity check")
        rows = connection.execute("SELECT * FROM records ORDER BY kind, number, name").fetchall()
    records = [Record(*row[:-1]) for row in rows]
    for record, row in zip(records, rows, strict=True):
        if tuple(map(type, record)) != (str, str, int, str, bytes) or record.checksum != row[-1]:
            raise damaged(path, "a record does not match its checksum")
    return records


@contextmanager
def _sole_writer(path: Path) -> Iterator[None]:
    """Lock an empty file beside ``path``, so that ``path`` itself stays readable.

    SQLite's locks are portable, end with their process, and do not pass to forked workers.
    """
    marker = Path(f"{path.resolve()}-lock")
    while True:
        with closing(_connect(marker, "rwc", wait=0)) as connection:
            opened = _inode(marker)
            connection.execute("PRAGMA journal_mode = OFF")
            connection.execute("BEGIN EXCLUSIVE")
            # A writer that has just finished may have removed the file that is now locked.
            if opened is not None and opened == _inode(marker):
                try:
                    yield
                finally:
                    with suppress(OSError):
                        marker.unlink()
                return


def _lacks_locks(folder: Path) -> bool:
    """SQLite reports a file system without locks as a busy file, or as a failing disk."""
    try:
        import fcntl

        with tempfile.TemporaryFile(dir=folder) as probe:
            fcntl.lockf(probe, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except (ImportError, OSError) as error:
        return getattr(error, "errno", None) in (errno.ENOLCK, errno.ENOSYS, errno.EOPNOTSUPP)
    return False


def _inode(path: Path) -> int | None:
    with suppress(FileNotFoundError):
        return os.stat(path).st_ino
    return None


@contextmanager
def _explained(path: Path) -> Iterator[None]:
    """Turn SQLite's errors into ones that say what to do."""
    try:
        yield
    except UnicodeDecodeError as error:
        raise damaged(path, error) from None
    except sqlite3.Error as error:
        code = getattr(error, "sqlite_errorcode", 0) & 0xFF
        if code in (sqlite3.SQLITE_BUSY, sqlite3.SQLITE_IOERR) and _lacks_locks(path.parent):
            raise OSError(
                errno.ENOLCK,
                f"The file system that holds {path} has no file locks, which a run file needs. "
                "Use a local disk, or mount this one with locks (flock on Lustre, lock on NFS).",
            ) from None
        if code in (sqlite3.SQLITE_BUSY, sqlite3.SQLITE_LOCKED):
            raise BlockingIOError(
                f"Another job is using the run file {path}. Wait for it, or give this job its own "
                "file and seed; analyze merges the two."
            ) from None
        if code in (sqlite3.SQLITE_FULL, sqlite3.SQLITE_IOERR):
            raise OSError(
                errno.ENOSPC if code == sqlite3.SQLITE_FULL else errno.EIO,
                f"The disk that holds {path} is full or failing ({error}). The batches stored "
                "so far are safe: make room, and the same call resumes the run.",
            ) from None
        if code in (sqlite3.SQLITE_CANTOPEN, sqlite3.SQLITE_READONLY, sqlite3.SQLITE_PERM):
            raise PermissionError(
                f"The run file {path} cannot be opened or written ({error}). Check the "
                "permissions of the file and of its folder."
            ) from None
        raise damaged(path, error) from None
