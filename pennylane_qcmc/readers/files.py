"""The bytes of a file, unpacked if it is compressed."""

from __future__ import annotations

import bz2
import gzip
import io
import lzma
import os
import zipfile
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

from pennylane_qcmc.errors import TooLargeError
from pennylane_qcmc.memory import format_bytes

MAX_FILE_BYTES = 200_000_000


def contents(path: str | os.PathLike[str]) -> bytes:
    """Return what a file holds. The limit on size applies before and after unpacking."""
    if not isinstance(path, str | os.PathLike):
        raise TypeError(f"path must be a file name, got {type(path).__name__}")
    name = os.fspath(path)
    try:
        with Path(name).expanduser().open("rb") as file:
            _require_small(name, os.fstat(file.fileno()).st_size)
            # A pipe has no size until it has been read.
            data = file.read(MAX_FILE_BYTES + 1)
    except OSError as error:
        raise ValueError(f"Cannot read {name}: {error.strerror}") from error
    _require_small(name, len(data))
    if unpack := next((way for mark, way in _PACKINGS.items() if data.startswith(mark)), None):
        try:
            with unpack(io.BytesIO(data)) as file:
                data = file.read(MAX_FILE_BYTES + 1)
        except _UNPACKING_ERRORS as error:
            raise ValueError(f"Cannot unpack {name}: {error}. Is it cut off or damaged?") from None
        _require_small(f"{name}, unpacked,", len(data))
    return data


def _require_small(name: str, size: int) -> None:
    if size > MAX_FILE_BYTES:
        raise TooLargeError(
            f"{name} is larger than the limit of {format_bytes(MAX_FILE_BYTES)}. Write a smaller "
            "active space or fewer frames; an HDF5 file may be of any size once it is unpacked."
        )


def _only_member(file: io.BytesIO) -> Any:
    archive = zipfile.ZipFile(file)
    names = [name for name in archive.namelist() if not name.endswith("/")]
    names = [name for name in names if not name.startswith("__MACOSX/")]
    if "[Content_Types].xml" in names or "mimetype" in names:
        raise ValueError("The file is a spreadsheet or other office document. Save it as CSV.")
    if len(names) != 1:
        raise ValueError(f"The zip archive holds {len(names)} files. Unpack the one to be read.")
    return archive.open(names[0])


_PACKINGS: dict[bytes, Callable[[io.BytesIO], Any]] = {
    b"\x1f\x8b": gzip.open,
    b"BZh": bz2.open,
    b"\xfd7zXZ\0": lzma.open,
    b"PK\3\4": _only_member,
}
_UNPACKING_ERRORS = OSError, EOFError, RuntimeError, zlib.error, lzma.LZMAError, zipfile.BadZipFile
