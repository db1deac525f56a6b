"""The text formats, in the order in which a file is tried against them."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from pennylane_qcmc.problems.problem import Problem
from pennylane_qcmc.readers import (
    fcidump,
    fermion_text,
    gaussian,
    molden,
    molecules,
    namelist,
    orca,
    pauli_text,
    structures,
    xyz,
    zmatrix,
)
from pennylane_qcmc.readers.atoms import Geometry
from pennylane_qcmc.readers.text import Text


@dataclass(frozen=True)
class Format:
    """A kind of file, which gives either one problem or the geometry of each of its frames."""

    name: str
    recognises: Callable[[Text], bool]
    options: tuple[str, ...]
    problem: Callable[[Text, dict[str, Any]], Problem] | None = None
    geometries: Callable[[Text], list[Geometry]] | None = None


def _geometry(
    name: str,
    recognises: Callable[[Text], bool],
    read: Callable[[Text], list[Geometry]],
    *more: str,
) -> Format:
    return Format(name, recognises, (*molecules.OPTIONS, *more), geometries=read)


OPERATORS = (
    Format(
        "a fermionic operator",
        fermion_text.recognises,
        fermion_text.OPTIONS,
        fermion_text.read_fermion_operator,
    ),
    Format("a Pauli sum", pauli_text.recognises, pauli_text.OPTIONS, pauli_text.read_pauli_sum),
)
#: A title or a first record can look like the opening of XYZ, so the firmer signs come first.
FORMATS = (
    Format("an FCIDUMP file", namelist.recognises, fcidump.OPTIONS, fcidump.read_fcidump),
    Format("a Molden file", molden.has_orbitals, molden.OPTIONS, molden.read_molden),
    _geometry("a Molden geometry", molden.recognises, molden.read_geometries),
    _geometry("a MOL file", structures.recognises_mol, structures.read_mol),
    _geometry("a PDB file", structures.recognises_pdb, structures.read_pdb),
    _geometry("a Gaussian input", gaussian.recognises, gaussian.read_geometries),
    _geometry("an ORCA input", orca.recognises, orca.read_geometries),
    _geometry("a geometry", xyz.recognises, xyz.read_geometries, "unit"),
    *OPERATORS,
    _geometry("a Z-matrix", zmatrix.recognises, zmatrix.read_geometries, "unit"),
)


def format_of(text: Text, formats: tuple[Format, ...] = FORMATS) -> Format:
    """Return the first format that takes a text for its own."""
    if found := next((each for each in formats if each.recognises(text)), None):
        return found
    raise text.fault(
        text.with_content().filled()[0],
        "the format is not recognised. Expected a geometry (XYZ, Z-matrix, Gaussian, ORCA, MOL, "
        "SDF, PDB), a Molden file, an FCIDUMP header (&FCI), or a Pauli term (0.5 [X0 Z2] or "
        "0.5 * XIZ). Begin any other line with #.",
    )
