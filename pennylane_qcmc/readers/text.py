"""A file as numbered lines, whatever its encoding and line ends."""

from __future__ import annotations

import contextlib
import json
import math
import os
import re
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice

from pennylane_qcmc.readers.files import contents

_SUBSTITUTES = (("\r\n", "\n"), ("\r", "\n"), ("\u2212", "-"), ("\ufeff", ""), ("\u200b", ""))
#: A spreadsheet's error in place of a number is no comment: its line must not vanish.
_ERROR_CELL = r"#(?:(?:DIV/0|VALUE|REF|NUM|NULL)!|NAME\?|N/A\b)"
#: Nor does a comment begin within a table's quoted cell.
_QUOTED_CELL = r'"(?<![^\n,;\t]")(?:[^"]|"")*+"(?![^\n,;\t])'
_COMMENT = re.compile(rf"({_ERROR_CELL}|{_QUOTED_CELL})|[#!].*|^[ \t]*+(?://|%|```).*", re.M)
_EXPONENT = re.compile(
    r"([+-]?(?:\d++\.?\d*+|\.\d++))(?:(?:[dq]|\*\^)([+-]?\d++)|([+-]\d{3}))", re.I
)


@dataclass(frozen=True)
class Text:
    """The lines of a file as written, and without comments and outer spaces. Both count from 0."""

    name: str
    written: list[str]
    lines: list[str]

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Text:
        """Read a file that has some content."""
        data = contents(path)
        return cls.decoded(os.fspath(path), data).with_content()

    @classmethod
    def decoded(cls, name: str, data: bytes) -> Text:
        """Return the lines of UTF-8, -16 or -32. Older encodings lose only their accents."""
        content = data.decode(json.detect_encoding(data), errors="replace")
        if "\0" in content:
            raise ValueError(f"{name} is not a text file, nor any binary format that is read")
        for old, new in _SUBSTITUTES:
            content = content.replace(old, new)
        content = content.rstrip("\x1a")
        lines = [line.strip() for line in _COMMENT.sub(r"\1", content).split("\n")]
        return cls(name, content.split("\n"), lines)

    def with_content(self) -> Text:
        """Return the text, or refuse it if it has only comments."""
        if not any(self.lines):
            raise ValueError(f"{self.name} is empty, or holds only comments")
        return self

    def opening(self, count: int) -> list[str]:
        """Return the first lines that have content."""
        return list(islice(filter(None, self.lines), count))

    def filled(self) -> list[int]:
        """Return the indices of the lines that have content."""
        return [index for index, line in enumerate(self.lines) if line]

    def runs(self, closing: str) -> list[range]:
        """Return the runs of lines between those that begin with a closing mark."""
        ends = [index for index, line in enumerate(self.lines) if line.startswith(closing)]
        return list(map(range, [0, *(end + 1 for end in ends)], [*ends, len(self.lines)]))

    def above(self, index: int) -> str:
        """Return what is written above a line: a title, or comments."""
        return " ".join(self.written[:index]).strip("#! ")

    def fault(self, index: int, message: str) -> ValueError:
        """Return the error for a line, to be raised."""
        line = self.written[index].strip()
        shown = line if len(line) <= 70 else line[:67] + "..."
        return ValueError(f"{self.name}, line {index + 1} ({shown!r}): {message}")


@contextlib.contextmanager
def naming(name: str) -> Iterator[None]:
    """Put a file's name before the errors of checks that know nothing of files."""
    try:
        yield
    except ValueError as error:
        error.args = (f"{name}: {error}",)
        raise


def number(field: str) -> float | None:
    """Return a finite number, also with Fortran's or Mathematica's exponent; else None.

    >>> number("-1.5D-01"), number("0.25-100"), number("1.2*^-6"), number("nan")
    (-0.15, 2.5e-101, 1.2e-06, None)
    """
    try:
        value = float(field)
    except ValueError:
        if not (match := _EXPONENT.fullmatch(field)):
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
