"""Atoms and Pauli terms in the cells of a CSV file, as spreadsheets and pandas write them."""

from __future__ import annotations

import csv
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import islice

from pennylane_qcmc.errors import warn
from pennylane_qcmc.readers.pauli_text import VALUE
from pennylane_qcmc.readers.text import Text, number

_DELIMITERS = ";\t,"
#: A title, and Excel's ``sep=`` line, may put the heading this many lines down.
_HEAD = 6
#: Row numbers, which are left out without a word.
_INDEX = re.compile(r"|unnamed: ?\d++|index|id|no\.?")
#: Leaving out a column of such a name would change the problem.
_MEANINGFUL = re.compile(r"qubit|wire|site|indices|imag|phase|\bsign\b|frame|bohr")
_MEANINGFUL_FOR_ATOMS = re.compile(r"charge|spin|multiplicity|\bunits?\b|ghost")


@dataclass(frozen=True)
class _Column:
    """The headings that a column may have, and what its cells must be."""

    heading: str
    content: str
    accepts: Callable[[str], object]
    numeric: bool = True

    def places(self, names: list[str]) -> list[int]:
        return [place for place, name in enumerate(names) if re.fullmatch(self.heading, name)]


def _is_number(cell: str) -> bool:
    return number(cell) is not None


_TERM = (
    _Column(
        r"(?:pauli|label|term|word|string|operator)[a-z_ ]*+",
        "a Pauli word (I for the constant)",
        re.compile(r"[IXYZ\[('][IXYZ\d\s_@*,()\[\]']*+", re.I).fullmatch,
        numeric=False,
    ),
    _Column(
        r"(?!.*imag)(?:coef|weight|value|real)[a-z_ ]*+",
        "a coefficient",
        re.compile(VALUE, re.I).fullmatch,
    ),
)
_IMAGINARY = _Column(r"(?:\w+[_ ])?imag[a-z_ ]*+", "an imaginary part", _is_number)
_ATOM = (
    _Column(
        r"(?:atom|element|symbol|species)s?",
        "an element",
        re.compile(r"[\w@:()-]{1,12}").fullmatch,
        numeric=False,
    ),
    *(
        _Column(
            rf"{axis}(?:[\s_/(\[]++(?:[å\ufffd]|[aå\ufffd]ng\w*+)[)\]]?)?",
            "a coordinate",
            _is_number,
        )
        for axis in "xyz"
    ),
)


def as_lines(text: Text) -> Text:
    """Return a table with each row as a plain atom or term, and any other text as it is."""
    openings = {mark: list(islice(_rows(text, mark), _HEAD)) for mark in _DELIMITERS}
    for place in range(_HEAD):
        splits = {mark: rows[place] for mark, rows in openings.items() if place < len(rows)}
        for delimiter, (index, cells) in splits.items():
            if places := _named_places([cell.lower() for cell in cells]):
                _check_other_columns(text, index, cells, places)
                if not (rows := dict(islice(_rows(text, delimiter), place + 1, None))):
                    raise text.fault(index, "no row follows the heading. Is the file cut off?")
                return _rewritten(text, rows, delimiter, places, len(cells))
        # A title has no numbers.
        if any(_is_number(cell) for _, cells in splits.values() for cell in cells):
            break
    for delimiter in ";,":
        if rows := _atoms_without_heading(text, delimiter):
            return _rewritten(text, rows, delimiter, dict(enumerate(_ATOM)), len(_ATOM))
    return text


def _rows(text: Text, delimiter: str) -> Iterator[tuple[int, list[str]]]:
    """Yield the first line and the cells of each row with content. A cell may span lines."""
    lines = (
        "\t" * (len(written) - len(written.lstrip("\t"))) + line + "\n"
        for written, line in zip(text.written, text.lines, strict=True)
    )
    reader, index = csv.reader(lines, delimiter=delimiter, skipinitialspace=True), 0
    try:
        for row in reader:
            if any(cells := [" ".join(cell.split()) for cell in row]):
                yield index, cells
            index = reader.line_num
    except csv.Error:
        # No table has so long a cell, and no column accepts it.
        yield index, [text.lines[index]]


def _named_places(names: list[str]) -> dict[int, _Column]:
    """Return the columns that a heading names once each, by their places in a row."""
    for columns in ((*_TERM, _IMAGINARY), _TERM, _ATOM):
        if all(len(column.places(names)) == 1 for column in columns):
            return {column.places(names)[0]: column for column in columns}
    return {}


def _check_other_columns(
    text: Text, heading: int, names: list[str], places: dict[int, _Column]
) -> None:
    others = [name for place, name in enumerate(names) if place not in places]
    others = [name for name in others if not _INDEX.fullmatch(name.lower())]
    for name in others:
        if _MEANINGFUL.search(name.lower()) or (
            _ATOM[0] in places.values() and _MEANINGFUL_FOR_ATOMS.search(name.lower())
        ):
            raise text.fault(
                heading,
                f"the column {name!r} is not read, but may change what the rows mean. Work it "
                "into the other columns or the options, and remove it.",
            )
    if others:
        warn(f"{text.name} has columns that are not used: {', '.join(others)}")


def _atoms_without_heading(text: Text, delimiter: str) -> dict[int, list[str]]:
    """Return the rows, if each has the cells of an atom."""
    rows: dict[int, list[str]] = {}
    for index, cells in _rows(text, delimiter):
        if text.lines[index].lower().startswith("sep="):
            continue
        if len(cells) != len(_ATOM):
            return {}
        has_number = any(_is_number(cell.replace(",", ".")) for cell in cells[1:])
        if not rows and not (has_number and _ATOM[0].accepts(cells[0])):
            return {}
        rows[index] = cells
    return rows


def _rewritten(
    text: Text, rows: dict[int, list[str]], delimiter: str, places: dict[int, _Column], width: int
) -> Text:
    # Semicolons go with decimal commas, unless some number shows that the point is the mark.
    numeric = [place for place, column in places.items() if column.numeric]
    commas = delimiter == ";" and not any(
        "." in cell for cells in rows.values() for k, cell in enumerate(cells) if k in numeric
    )
    lines = [""] * len(text.lines)
    for index, cells in rows.items():
        # R numbers its rows in quotes, and gives them no heading.
        numbered = len(cells) == width + 1 and re.match(r'"\d++"', text.lines[index])
        cells = (cells[1:] if numbered else cells) + [""] * width
        if any(cells[width:]):
            raise text.fault(index, f"expected {width} cells, with points as decimal marks")
        taken = []
        for place, column in places.items():
            cell = cells[place].replace(",", ".") if commas and column.numeric else cells[place]
            if not column.accepts(cell):
                found = repr(cells[place][:20]) if cell else "nothing. Is the file cut off?"
                raise text.fault(
                    index, f"expected {column.content} in column {place + 1}, but found {found}"
                )
            taken.append(cell)
        if _IMAGINARY in places.values():
            taken[1:] = [f"({taken[1]}{number(taken[2]):+}j)"]
        lines[index] = ",".join(taken)
    return Text(text.name, text.written, lines)
