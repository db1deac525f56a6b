"""The text formats, in the order in which a file is tried against them."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Any

from pennylane_qcmc.problems.problem import Problem
from pennylane_qcmc.readers import (
    fcidump,
    fermion_text,
    gaussian,
    mol,
    mol2,
    molden,
    molecules,
    namelist,
    orca,
    pauli_text,
    pdb,
    surroundings,
    unread,
    xyz,
    zmatrix,
)
from pennylane_qcmc.readers.atoms import Atom
from pennylane_qcmc.readers.text import Text


@dataclass(frozen=True)
class Frame:
    """One problem of a file. A geometry's SCF waits until ``problem`` is called.

    Attributes:
        index: The place in the file, from 0.
        comment: The comment line of a geometry, as written.
        geometry: (element, (x, y, z)) for each atom, in ``unit``; empty for other formats.
        problem: Call it to get the problem.
    """

    index: int
    comment: str
    geometry: tuple[Atom, ...]
    problem: Callable[[], Problem] = field(repr=False)
    unit: str = "angstrom"

    @classmethod
    def of(cls, problem: Problem) -> Frame:
        """Return the only frame of something that is no geometry."""
        return cls(0, "", (), lambda: problem)


@dataclass(frozen=True)
class Format:
    """A kind of file, the options that it takes, and the reader of its frames."""

    name: str
    recognises: Callable[[Text], bool]
    options: tuple[str, ...]
    frames: Callable[[Text, dict[str, Any]], list[Frame]]


def _single(read: Callable[[Text, dict[str, Any]], Problem]) -> Callable[..., list[Frame]]:
    return lambda text, options: [Frame.of(read(text, options))]


def _geometry(name: str, reader: Any, *more: str) -> Format:
    """Return the format of a module that has ``recognises`` and ``read_geometries``."""

    def frames(text: Text, options: dict[str, Any]) -> list[Frame]:
        found = reader.read_geometries(text)
        remedies = {name for each in found for x in each.obstacles for name in x.remedies}
        names = {*surroundings.KINDS, "cell", *remedies} - {*molecules.OPTIONS, *more}
        if stray := sorted(set(options.get("ignore", ())) - names):
            raise ValueError(
                f"ignore has {stray[0]!r}, but for {text.name} it takes {', '.join(sorted(names))}"
            )
        unit = molecules.UNITS.get(str(options.get("unit")).lower(), "angstrom")
        return [
            Frame(k, each.comment, each.atoms, partial(molecules.build, text, each, options), unit)
            for k, each in enumerate(found)
        ]

    return Format(name, reader.recognises, (*molecules.OPTIONS, *more), frames)


def _molden_frames(text: Text, options: dict[str, Any]) -> list[Frame]:
    return [
        Frame(index, "", each.geometry.atoms, partial(molden.read_orbitals, text, each, options))
        for index, each in enumerate(molden.documents(text))
    ]


OPERATORS = (
    Format(
        "a fermionic operator",
        fermion_text.recognises,
        fermion_text.OPTIONS,
        _single(fermion_text.read_fermion_operator),
    ),
    Format(
        "a Pauli sum", pauli_text.recognises, pauli_text.OPTIONS, _single(pauli_text.read_pauli_sum)
    ),
)
#: A title or a first record can look like the opening of XYZ, so the firmer signs come first.
FORMATS = (
    Format("an FCIDUMP file", namelist.recognises, fcidump.OPTIONS, _single(fcidump.read_fcidump)),
    Format("a Molden file", molden.has_orbitals, molden.OPTIONS, _molden_frames),
    _geometry("a Molden geometry", molden),
    _geometry("a MOL2 file", mol2),
    _geometry("a MOL file", mol),
    _geometry("a PDB file", pdb),
    _geometry("a Gaussian input", gaussian),
    _geometry("an ORCA input", orca),
    _geometry("a geometry", xyz, "unit"),
    *OPERATORS,
    _geometry("a Z-matrix", zmatrix, "unit"),
)


def format_of(text: Text, formats: tuple[Format, ...] = FORMATS) -> Format:
    """Return the first format that takes a text for its own."""
    unread.refuse(text, unread.OUTPUTS)
    if found := next((each for each in formats if each.recognises(text)), None):
        return found
    unread.refuse(text, unread.OTHERS)
    raise text.fault(
        text.with_content().filled()[0],
        "the format is not recognised. Expected a geometry (XYZ, Z-matrix, Gaussian, ORCA, MOL, "
        "SDF, MOL2, PDB), a Molden file, an FCIDUMP header (&FCI), or a Pauli term (0.5 [X0 Z2] "
        "or 0.5 * XIZ). Begin any other line with #.",
    )
