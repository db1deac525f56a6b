"""A file as numbered lines, whatever its encoding and line ends."""

from __future__ import annotations

import codecs
import math
import os
import re
from dataclasses import dataclass
from pathlib import Path

from pennylane_qcmc.errors import TooLargeError
from pennylane_qcmc.memory import format_bytes

MAX_FILE_BYTES = 200_000_000

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_SUBSTITUTES = (("\r\n", "\n"), ("\r", "\n"), ("\u2212", "-"), ("\ufeff", ""), ("\u200b", ""))
_COMMENT = re.compile(r"[#!].*|^[ \t]*+(?://|%).*", re.MULTILINE)
_FORTRAN = re.compile(r"([+-]?(?:\d++\.?\d*+|\.\d++))(?:[dq]([+-]?\d++)|([+-]\d{3}))", re.I)


@dataclass(frozen=True)
class Text:
    """The lines of a file as written, and without comments and outer spaces. Both count from 0."""

    name: str
    written: list[str]
    lines: list[str]

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Text:
        """Read a file that has some content."""
        if not isinstance(path, str | os.PathLike):
            raise TypeError(f"path must be a file name, got {type(path).__name__}")
        name = os.fspath(path)
        try:
            with Path(name).expanduser().open("rb") as file:
                size = os.fstat(file.fileno()).st_size
                # A pipe has no size until it has been read.
                data = b"" if size > MAX_FILE_BYTES else file.read(MAX_FILE_BYTES + 1)
        except OSError as error:
            raise ValueError(f"Cannot read {name}: {error.strerror}") from error
        if max(size, len(data)) > MAX_FILE_BYTES:
            raise TooLargeError(
                f"{name} is larger than the limit of {format_bytes(MAX_FILE_BYTES)}. Write a "
                "smaller active space, or fewer frames."
            )
        content = _decoded(data)
        if "\0" in content:
            raise ValueError(f"{name} is not a text file. If it is compressed, unpack it first.")
        for old, new in _SUBSTITUTES:
            content = content.replace(old, new)
        content = content.rstrip("\x1a")
        lines = [line.strip() for line in _COMMENT.sub("", content).split("\n")]
        if not any(lines):
            raise ValueError(f"{name} is empty, or holds only comments")
        return cls(name, content.split("\n"), lines)

    def filled(self) -> list[int]:
        """Return the indices of the lines that have content."""
        return [index for index, line in enumerate(self.lines) if line]

    def fault(self, index: int, message: str) -> ValueError:
        """Return the error for a line, to be raised."""
        line = self.written[index].strip()
        shown = line if len(line) <= 70 else line[:67] + "..."
        return ValueError(f"{self.name}, line {index + 1} ({shown!r}): {message}")


def number(field: str) -> float | None:
    """Return a finite number, also with Fortran's exponents, or None if the field is not one.

    >>> number("-1.5D-01"), number("0.25-100"), number("nan")
    (-0.15, 2.5e-101, None)
    """
    try:
        value = float(field)
    except ValueError:
        if not (match := _FORTRAN.fullmatch(field)):
            return None
        value = float(f"{match[1]}e{match[2] or match[3]}")
    return value if math.isfinite(value) and "_" not in field else None


def fields(line: str) -> list[str]:
    """Split at spaces or commas. In ``0,5 0,7`` the commas may be decimal, and stay."""
    parts = line.split()
    if "," not in line:
        return parts
    if len(parts) == 1:
        return line.rstrip(",").split(",")
    return [part.removesuffix(",") for part in parts if part != ","]


def _decoded(data: bytes) -> str:
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), "utf-8")
    try:
        return data.decode(encoding)
    except UnicodeDecodeError:
        return data.decode("cp1252", errors="replace")
