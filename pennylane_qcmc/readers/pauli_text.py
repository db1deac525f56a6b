"""Pauli sums as text: OpenFermion's ``0.5 [X0 Z2]``, and labels such as ``0.5 * XIZ``."""

from __future__ import annotations

import cmath
import re
from collections.abc import Iterator
from typing import Any

import numpy as np

from pennylane_qcmc import checks
from pennylane_qcmc.classical.basis_states import require_guessable
from pennylane_qcmc.memory import memory_limit, require_memory
from pennylane_qcmc.problems.operators import MAX_WIRES
from pennylane_qcmc.problems.pauli import PauliSum
from pennylane_qcmc.problems.problem import Problem
from pennylane_qcmc.readers.text import Text

OPTIONS = ("state", "qubit_order")

#: An imaginary part this small beside the largest coefficient is the round-off of single precision.
_IMAGINARY_TOLERANCE = 1e-6

# Quantifiers are possessive, so that a damaged file costs no more to refuse than to read.
_REAL = r"(?:\d++\.?\d*+|\.\d++)(?:[ed][+-]?\d++)?"
_COMPLEX = rf"[+-]?{_REAL}(?:j|[ ]*+[+-][ ]*+{_REAL}j)?"
VALUE = rf"(?:(?:np\.[a-z]++\d*+)?\(\s*+{_COMPLEX}\s*+\)|{_COMPLEX})"
_NUMBER = rf"(?P<number>{VALUE}|\"{VALUE}\")"
_FACTOR = r"(?:[IXYZ]_?\d++|[IXYZ]\(\d++\)|I\([\[\]\d, ]*+\))"
_FACTORS = rf"{_FACTOR}(?:[ \t]*+[@*]?[ \t]*+{_FACTOR})*+"
_WORD = (
    rf"(?P<word>\[\s*+(?:{_FACTORS}|[IXYZ]++)?\s*+\]|\({_FACTORS}\)|{_FACTORS}|[IXYZ]++"
    rf"|(?P<quote>['\"])(?:{_FACTORS}|[IXYZ]*+)(?P=quote))"
)
_PUNCTUATION = r"[\s,;()\[\]{}]"
_END = r"(?![\w.])"
_JOIN = r"\s*+[*,;:=]?\s*+"
_SIGN = rf"{_PUNCTUATION}*?(?P<signs>(?:[+-]\s*+){{0,2}}?)"
_NUMBER_FIRST = re.compile(rf"{_SIGN}(?:{_NUMBER}{_JOIN})?{_WORD}{_END}", re.I)
_WORD_FIRST = re.compile(
    rf"{_PUNCTUATION}*?(?P<signs>(?:\+\s*+)?){_WORD}{_END}{_JOIN}{_NUMBER}"
    r"(?=[ \t]*+(?:[\n,;)\]}]|\+?$|\+\n))",
    re.I,
)
_BETWEEN = re.compile(rf"{_PUNCTUATION}*+")
_COLUMN = r"\"?(?:pauli|label|term|word|string|operator|coef|weight|value)[a-z_]*+\"?"
_HEADING = re.compile(
    rf"\s*+(?:QubitOperator:|(?:{_COLUMN}(?:[ \t,;]++{_COLUMN})++|,(?:0|{_COLUMN}))[,;]*+(?=\n|$))",
    re.I,
)
#: Column names, or the numbers that pandas gives to columns without names.
_TABLE_HEADING = re.compile(r"[^\d]*+(?:0[\s,;\"]++1\"?)?|\"?Unnamed: 0\b.*", re.I)
_ROW_NUMBER = re.compile(r"\"?\d++\"?(?:\s*+[,;]\s*+|\s++)")
_BRACKETED_CELL = re.compile(r"(?:^|[,;\t])[ \"]*+(\(\d[\d.]*+\))[ \"]*+(?:$|[,;\t])")
_INDEXED = re.compile(r"([IXYZ])[_(]?(\d++)")


def recognises(text: Text) -> bool:
    """Say whether the file begins with a term, or with the heading of a Pauli sum."""
    content = "\n".join(_without_row_numbers(text).opening(10))
    return any(pattern.match(content) for pattern in (_HEADING, _NUMBER_FIRST, _WORD_FIRST))


def read_pauli_sum(text: Text, options: dict[str, Any]) -> Problem:
    """Return the problem of a Pauli sum, its terms in the order written."""
    order = options.get("qubit_order", "left-to-right")
    checks.one_of("qubit_order", order, ("left-to-right", "right-to-left"))
    lines, words, values = zip(*_terms(_without_row_numbers(text)), strict=True)
    if any(_INDEXED.search(word) for word in words):
        if "qubit_order" in options:
            raise ValueError(f"qubit_order does not apply to {text.name}, which numbers its qubits")
        labels = _indexed_labels(text, lines, words)
    else:
        labels = _plain_labels(text, lines, words)
    if "state" not in options:
        require_guessable(len(labels[0]))
    labels = [label[::-1] for label in labels] if order == "right-to-left" else labels
    _check_hermitian(text, lines, labels, np.array(values))
    if all(value.real >= 0 for value in values):
        _refuse_brackets(text)
    pairs = [(label, value.real) for label, value in zip(labels, values, strict=True) if value.real]
    problem = Problem(PauliSum.from_labels(pairs, len(labels[0])), options.get("state"))
    problem.name = "Pauli sum"
    return problem


def _without_row_numbers(text: Text) -> Text:
    """Blank the heading and the index column of a table, as pandas and R write them."""
    if not (filled := text.filled()):
        return text
    lines, first = list(text.lines), text.lines[filled[0]]
    if len(filled) > 1 and _TABLE_HEADING.fullmatch(first) and not _NUMBER_FIRST.fullmatch(first):
        lines[filled.pop(0)] = ""
    seen = set()
    for index in filled:
        row = _ROW_NUMBER.match(lines[index])
        rest = lines[index][row.end() :].rstrip(",;") if row else ""
        term = _WORD_FIRST.fullmatch(rest) or _NUMBER_FIRST.fullmatch(rest)
        if not term or not term["number"]:
            if index == filled[0]:
                return text
            raise text.fault(index, "expected a row number and a term. Is the file cut off?")
        # 0,25,XZ looks like row 0 with a coefficient of 25.
        if (start := lines[index].removesuffix(rest)) in seen and term["number"].isdecimal():
            raise text.fault(index, "the row number repeats. Write points as decimal marks.")
        seen.add(start)
        lines[index] = rest
    return Text(text.name, text.written, lines)


def _terms(text: Text) -> Iterator[tuple[int, str, complex]]:
    """Yield the line, word and coefficient of each term."""
    content = "\n".join(text.lines)
    first = position = heading.end() if (heading := _HEADING.match(content)) else 0
    pattern = _WORD_FIRST if _WORD_FIRST.match(content, position) else _NUMBER_FIRST
    line = content.count("\n", 0, position)
    while match := pattern.match(content, position):
        here = line + content.count("\n", position, match.start("word"))
        if not (match["number"] or match["signs"] or position == first):
            raise text.fault(here, "a term has neither a coefficient nor a sign")
        written = re.sub(r"np\.\w+|[\s()\"]", "", (match["number"] or "1").lower())
        value = complex(written.replace("d", "e")) * (-1) ** match["signs"].count("-")
        if not cmath.isfinite(value) or max(abs(value.real), abs(value.imag)) > 1e100:
            raise text.fault(here, "the coefficient must be finite, and below 1e100")
        yield here, match["word"].upper(), value
        line += content.count("\n", position, match.end())
        position = match.end()
    stop = between.end() if (between := _BETWEEN.match(content, position)) else position
    last = text.filled()[-1]
    if stop < len(content):
        if rest := content[stop:].lstrip("+- \t\n"):
            stop = len(content) - len(rest)
        raise text.fault(
            content.count("\n", 0, stop),
            "expected a term in the form of the first, such as 0.5 [X0 Z2] or 0.5 * XIZ. Is the "
            "file cut off or damaged?",
        )
    if position == first:
        raise text.fault(last, "no term follows. Is the file cut off?")
    if any(content.count(left) != content.count(right) for left, right in ("()", "[]", "{}")):
        raise text.fault(last, "a bracket is never closed. Is the file cut off?")


def _plain_labels(text: Text, lines: tuple[int, ...], words: tuple[str, ...]) -> list[str]:
    labels = ["".join(re.findall("[IXYZ]+", word)) for word in words]
    width = next((len(label) for label in labels if label.strip("I")), len(labels[0]) or 1)
    if width > MAX_WIRES:
        raise text.fault(lines[0], f"the limit is {MAX_WIRES} qubits")
    _require_room(len(labels), width)
    for line, label in zip(lines, labels, strict=True):
        # A lone I before the other terms is the constant; at the end it may be a label cut short.
        constant = not label or (label == "I" and line < lines[-1])
        if len(label) != width and not constant:
            raise text.fault(
                line, f"the label has {len(label)} letters, but others {width}. Is it cut off?"
            )
    return [label.ljust(width, "I") for label in labels]


def _indexed_labels(text: Text, lines: tuple[int, ...], words: tuple[str, ...]) -> list[str]:
    terms = []
    for line, word in zip(lines, words, strict=True):
        factors = _INDEXED.findall(word)
        if not factors and set(word) & set("XYZ"):
            raise text.fault(line, "the letters need qubit numbers, as in the other terms")
        if any(len(qubit) > 9 or int(qubit) >= MAX_WIRES for _, qubit in factors):
            raise text.fault(line, f"the limit is {MAX_WIRES} qubits")
        terms.append({int(qubit): letter for letter, qubit in factors})
        if len(terms[-1]) < len(factors):
            raise text.fault(line, "a qubit occurs twice in one term")
    width = 1 + max(max(term, default=0) for term in terms)
    _require_room(len(terms), width)
    labels = []
    for term in terms:
        letters = bytearray(b"I" * width)
        for qubit, letter in term.items():
            letters[qubit] = ord(letter)
        labels.append(letters.decode())
    return labels


def _require_room(n_terms: int, n_qubits: int) -> None:
    what = f"A sum of {n_terms} terms on {n_qubits} qubits"
    require_memory(12 * n_terms * n_qubits, memory_limit(), what, "Number the qubits from 0")


def _refuse_brackets(text: Text) -> None:
    """Refuse a cell such as (0.5), as spreadsheets can be set to write negative numbers."""
    for index, line in enumerate(text.lines):
        if cell := _BRACKETED_CELL.search(line):
            doubt = f"{cell[1]} may be a spreadsheet's negative number. Write it without brackets."
            raise text.fault(index, doubt)


def _check_hermitian(text: Text, lines: tuple[int, ...], labels: list[str], values: Any) -> None:
    word = np.unique(labels, return_inverse=True)[1]
    acts = np.array([bool(label.strip("I")) for label in labels])
    scale = np.maximum(np.abs(values[acts]).max(initial=0), np.abs(values))
    wrong = np.abs(np.bincount(word, values.imag))[word] > _IMAGINARY_TOLERANCE * scale
    if (wrong := wrong & (values.imag != 0)).any():
        raise text.fault(
            lines[wrong.argmax()], "the sum is not Hermitian: each coefficient must be real"
        )
