"""The run file of a curve: a folder with a run file for each point, and a record of the whole."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any, NamedTuple

from pennylane_qcmc.planning.evolutions import Evolution
from pennylane_qcmc.runfile.database import Database, Record, RunFileError, damaged, read_records
from pennylane_qcmc.runfile.encoding import NUMBER, checked, decode, encode
from pennylane_qcmc.runfile.resuming import begun_job

_RECORD = "curve.qcmc"
_RULES: dict[str, Any] = {
    "coordinate": str,
    "places": [NUMBER],
    "seed": int,
    "shares": [NUMBER],
    "evolutions": [(Evolution, type(None))],
    "notes": [[str]],
}


class StoredCurve(NamedTuple):
    """What was decided for a curve before its first circuit.

    Attributes:
        coordinate, places: What it is drawn against, and the value of that at each point.
        shares: Each point's part of the shots.
        evolutions: The shape of circuit that each point takes, or ``None`` for its own choice.
        notes: For each point, how its orbitals and its state were followed.
    """

    coordinate: str
    places: tuple[float, ...]
    seed: int
    shares: tuple[float, ...]
    evolutions: tuple[Evolution | None, ...]
    notes: tuple[tuple[str, ...], ...]


def point_file(folder: Path, index: int) -> Path:
    """Return where a point's rounds are kept."""
    return folder / f"point-{index:03d}.qcmc"


def read_curve(folder: Path) -> StoredCurve:
    """Return the record of a curve's folder."""
    path = folder / _RECORD
    if not path.is_file() or (stored := _decoded(path, read_records(path))) is None:
        raise RunFileError(f"{folder} is a folder, but holds no curve. Give a run file.")
    return stored


class CurveFolder:
    """A curve's folder, open for writing. ``begun`` is its record, once any point has outcomes."""

    def __init__(self, folder: Path, database: Database) -> None:
        self._database = database
        stored = _decoded(database.path, database.records)
        files = (point_file(folder, k) for k in range(len(stored.shares) if stored else 0))
        self.begun = stored if any(map(begun_job, files)) else None

    def keep(self, curve: StoredCurve) -> None:
        """Store the record."""
        self._database.write(Record("fact", "curve", 0, *encode(curve._asdict())))


@contextmanager
def open_curve(folder: Path) -> Iterator[CurveFolder]:
    """Hold a curve's folder for writing, making it if need be."""
    is_other = folder.is_dir() and any(folder.iterdir()) and not (folder / _RECORD).exists()
    if folder.is_file() or is_other or not folder.parent.is_dir():
        raise RunFileError(
            f"A curve's run_file is a folder of its own, inside one that exists, but {folder} "
            "cannot be that. It was left as it is: give another run_file."
        )
    folder.mkdir(exist_ok=True)
    with closing(Database(folder / _RECORD)) as database:
        yield CurveFolder(folder, database)


def _decoded(path: Path, records: list[Record]) -> StoredCurve | None:
    if not records:
        return None
    try:
        (record,) = records
        stored = StoredCurve(**checked(decode(record.body, record.arrays), _RULES))
        if len({*map(len, (stored.places, stored.shares, stored.evolutions, stored.notes))}) > 1:
            raise ValueError("its lists differ in length")
    except (ValueError, TypeError, LookupError) as error:
        raise damaged(path, f"its curve is malformed: {error!r}") from None
    return stored
