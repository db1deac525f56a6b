"""The Fortran namelist at the head of an FCIDUMP file."""

from __future__ import annotations

import re
from dataclasses import dataclass

from pennylane_qcmc.readers.text import Text

_OPENING = re.compile(r"[&$]\s*+FCI(?:DUMP)?", re.I)
_CLOSING = re.compile(r"[&$]\s*+END|/|[&$]$|^END$", re.I)
_TOKEN = re.compile(r"([a-z]\w*+)(?:\(1\))?\s*+=|[^\s,]++", re.I)
_INTEGER = re.compile(r"(?:([0-9]{1,3})\*)?([+-]?[0-9]{1,9})")
_MAX_LINES = 10_000


def recognises(text: Text) -> bool:
    """Say whether the file begins as an FCIDUMP does."""
    return any(map(_OPENING.match, text.opening(1)))


@dataclass(frozen=True)
class Namelist:
    """Each upper-case key's line and values, and the first line after the header."""

    text: Text
    entries: dict[str, tuple[int, list[str]]]
    opening: int
    end: int

    @classmethod
    def read(cls, text: Text) -> Namelist:
        """Parse the header, in any layout of keys, commas and lines."""
        filled = text.filled()[:_MAX_LINES]
        found: list[tuple[str, int, list[str]]] = []
        for index in filled:
            line = _OPENING.sub("", text.lines[index], count=1)
            closing = _CLOSING.search(line)
            for token in _TOKEN.finditer(line[: closing.start()] if closing else line):
                if token[1]:
                    found.append((token[1].upper(), index, []))
                elif found:
                    found[-1][2].append(token[0].upper())
                else:
                    raise text.fault(index, "expected a key of the header, such as NORB=4")
            if closing:
                if line[closing.end() :].strip(" \t,/"):
                    raise text.fault(index, "the integrals must begin on a line of their own")
                break
        else:
            raise text.fault(filled[0], "the header has no end (&END or /). Is the file cut off?")
        entries: dict[str, tuple[int, list[str]]] = {}
        for key, place, values in found:
            if entries.setdefault(key, (place, values))[1] != values:
                raise text.fault(place, f"{key} is given twice, with different values")
        return cls(text, entries, filled[0], index + 1)

    def fault(self, key: str, message: str) -> ValueError:
        """Return the error for the line of a key, to be raised."""
        return self.text.fault(self.entries.get(key, (self.opening,))[0], message)

    def integers(self, key: str) -> list[int]:
        """Return a key's integers, with repeats such as ``3*1`` written out."""
        numbers: list[int] = []
        for value in self.entries.get(key, (0, []))[1]:
            if not (match := _INTEGER.fullmatch(value)) or len(numbers) > _MAX_LINES:
                raise self.fault(key, f"{key} must be given as whole numbers, got {value[:20]!r}")
            numbers += [int(match[2])] * int(match[1] or 1)
        return numbers

    def integer(self, key: str, default: int | None = None) -> int:
        """Return a key's one integer. Without a default the key is required."""
        if key not in self.entries and default is not None:
            return default
        if len(numbers := self.integers(key)) != 1:
            raise self.fault(key, f"the header must give {key} as one whole number")
        return numbers[0]

    def flag(self, key: str) -> bool:
        """Return a logical key, false if it is left out."""
        value = " ".join(self.entries.get(key, (0, ["F"]))[1]).strip(".")
        if value not in ("T", "TRUE", "1", "F", "FALSE", "0"):
            raise self.fault(key, f"{key} must be .TRUE. or .FALSE., or 1 or 0")
        return value in ("T", "TRUE", "1")
