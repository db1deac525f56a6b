"""Molden files, through PySCF, whose reader of this format evaluates nothing."""

from __future__ import annotations

import contextlib
import io
import math
import re
import tempfile
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from pennylane_qcmc.chemistry import scf
from pennylane_qcmc.chemistry.molecule import Molecule
from pennylane_qcmc.readers import molecules, orbitals
from pennylane_qcmc.readers.atoms import GHOST, Geometry, atomic_numbers, element_of
from pennylane_qcmc.readers.keywords import BOHR
from pennylane_qcmc.readers.orbitals import StoredOrbitals
from pennylane_qcmc.readers.text import Text, number

OPTIONS = ("ecp", *orbitals.OPTIONS)

_SECTION = re.compile(r"\[([^\]]++)\](.*)")
#: Few molecules have such a charge, and most core potentials stand for at least this many.
_CORE_ELECTRONS = 10


def recognises(text: Text) -> bool:
    """Say whether the file begins with one of Molden's sections."""
    return any(re.match(r"\[(molden format|atoms|title)\]", x, re.I) for x in text.opening(1))


def has_orbitals(text: Text) -> bool:
    """Say whether this is a Molden file with orbitals, and not just a geometry."""
    return recognises(text) and "mo" in _sections(text)


def read_geometries(text: Text) -> list[Geometry]:
    """Return the atoms, in angstrom. One whose nuclear charge is 0 is a ghost."""
    heading, *rows = _sections(text).get("atoms") or [0]
    if not rows:
        raise text.fault(heading, "expected a section [Atoms]. Is the file cut off?")
    unit, placed = 1.0 if "ang" in text.lines[heading].lower() else BOHR, []
    for row in rows:
        label, *rest = text.lines[row].split()
        values = [value for value in map(number, rest) if value is not None]
        if len(rest) != 5 or len(values) != 5:
            raise text.fault(row, "expected an element, its number and charge, and x, y, z")
        symbol = element_of(text, row, label)
        ghost = GHOST if values[1] == 0 and symbol in atomic_numbers() else ""
        placed.append((row, ghost + symbol, unit * np.array(values[2:])))
    return [Geometry.of(text, "", placed)]


def read_molden(text: Text, options: dict[str, Any]) -> Molecule:
    """Return the molecule in the file's basis and orbitals."""
    sections, (geometry,) = _sections(text), read_geometries(text)
    if "gto" not in sections:
        raise text.fault(sections["mo"][0], "the orbitals need a Gaussian basis, under [GTO]")
    for index in sections["gto"]:
        if re.match(r"[hi]\s++\d", text.lines[index], re.I):
            raise text.fault(index, "functions above g are not read. Write an FCIDUMP instead.")
    geometry.check_distances(text)
    loaded = _loaded(text, sections, geometry, options.get("ecp", {}))
    stored = next((each for each in _conventions(loaded) if each.orthonormal()), None)
    if stored is None:
        raise ValueError(
            f"The orbitals of {text.name} are not orthonormal in its basis. Either the file is cut "
            "off, or its program normalises the basis in its own way, as CFOUR does: "
            "Molden2AIM or IOData can write it in the standard form."
        )
    charges = stored.mol.atom_charges()
    written = sum(number(text.lines[row].split()[2]) or 0 for row in geometry.lines)
    cores = sum(number(text.lines[row].split()[-1]) or 0 for row in sections.get("core", [0])[1:])
    removed = sum(map(stored.mol.atom_nelec_core, range(len(charges))))
    if (
        written < charges.sum()
        or (cores and cores != removed)
        or ("pseudo" in sections and not removed)
        or charges.sum() - stored.occupations.sum() > _CORE_ELECTRONS - 1.5
    ):
        raise ValueError(
            f"{text.name} leaves out core electrons, but the Molden format does not hold their "
            "potentials. Set ecp to those that the calculation used."
        )
    return orbitals.build(text.name, stored, options)


def _sections(text: Text) -> dict[str, list[int]]:
    """Return each section's lines with content, its heading first, by its lower-case name."""
    sections: dict[str, list[int]] = {}
    lines: list[int] = []
    for index in text.filled():
        if heading := _SECTION.fullmatch(text.lines[index]):
            lines = sections.setdefault(heading[1].strip().lower(), [index])
        else:
            lines.append(index)
    return sections


def _loaded(
    text: Text, sections: dict[str, list[int]], geometry: Geometry, ecp: Any
) -> StoredOrbitals:
    """Give PySCF the sections that matter, in the plain form that it needs."""
    from pyscf.tools import molden

    lines = ["[Atoms] Angs"]
    lines += [f"{s} {k} 0 {x} {y} {z}" for k, (s, (x, y, z)) in enumerate(geometry.atoms, 1)]
    lines += ["[GTO]", *_shells([text.lines[index] for index in sections["gto"][1:]])]
    lines += ["[5D]"] * any(name.startswith(("5d", "7f", "9g")) for name in sections)
    lines += ["[MO]", *(re.sub(r"(?<=[\d.])[dD]", "E", text.lines[i]) for i in sections["mo"][1:])]
    with tempfile.TemporaryDirectory() as folder, contextlib.redirect_stderr(io.StringIO()):
        path = Path(folder, "orbitals.molden")
        path.write_text("\n".join(lines) + "\n", encoding="ascii", errors="replace")
        try:
            mol, _, coefficients, occupations, _, _ = molden.load(str(path))
            coefficients = np.array(coefficients, float, ndmin=3)
            occupations = np.array(occupations, float).reshape(len(coefficients), -1)
            if occupations.shape[1] != coefficients.shape[2]:
                raise ValueError("an orbital has no occupation")
        except (
            ValueError,
            LookupError,
            TypeError,
            RuntimeError,
            NameError,
            StopIteration,
        ) as error:
            raise ValueError(
                f"PySCF cannot read the basis and orbitals of {text.name} ({error!r:.80}). Is the "
                "file cut off, or does it mix Cartesian and spherical functions?"
            ) from None
    if len(coefficients) == 2 and np.allclose(*coefficients):
        coefficients, occupations = coefficients[:1], occupations.sum(axis=0, keepdims=True)
    _share_labels(mol)
    mol.ecp, mol.spin, mol._built = ecp, None, False
    with molecules.without_eval():
        return StoredOrbitals(scf.built(mol), coefficients, occupations)


def _share_labels(mol: Any) -> None:
    """Give like atoms one label. PySCF numbers each, and then finds no symmetry that swaps them."""
    first: dict[tuple[str, str], str] = {}
    mol.atom = [
        (first.setdefault((label.rstrip("0123456789"), repr(mol._basis[label])), label), point)
        for label, point in mol.atom
    ]


def _shells(lines: list[str]) -> Iterator[str]:
    """Yield the lines of a basis, with each sp shell as an s shell and a p shell."""
    rest = iter(lines)
    for line in rest:
        if not (shell := re.match(r"sp\s++(\d{1,2})\b", line, re.I)):
            yield line
            continue
        rows = [next(rest, "").split() for _ in range(int(shell[1]))]
        for column, letter in enumerate("sp", 1):
            yield f"{letter} {len(rows)} 1.0"
            yield from (" ".join(row[:1] + row[column : column + 1]) for row in rows)


def _conventions(stored: StoredOrbitals) -> Iterator[StoredOrbitals]:
    """Yield the standard reading of the coefficients, and then those of some programs."""
    yield stored
    if stored.coefficients.shape[1] != stored.mol.nao_nr():
        return
    if stored.mol.cart:
        mol = stored.mol
        sizes, first = np.diff(mol.ao_loc_nr()), mol.ao_loc_nr()[:-1]
        norms = np.sqrt(mol.intor_symmetric("int1e_ovlp").diagonal())
        # Psi4 gives all Cartesian functions of a shell the norm of the first, such as xx.
        psi4 = norms / np.repeat(norms[first], sizes)
        # Turbomole scales each shell by the root of (2l - 1)!!.
        odd = [math.prod(range(1, 2 * mol.bas_angular(shell), 2)) for shell in range(mol.nbas)]
        for factors in (psi4, np.repeat(np.sqrt(odd), sizes)):
            yield replace(stored, coefficients=factors[:, None] * stored.coefficients)
    # ORCA and early Psi4 include each primitive's norm in its coefficient.
    mol = stored.mol.copy()
    mol._basis = {
        atom: [[ell, *([a, c / a ** (ell / 2 + 0.75)] for a, c in rows)] for ell, *rows in shells]
        for atom, shells in mol._basis.items()
    }
    mol._built = False
    yield (stored := replace(stored, mol=scf.built(mol)))
    if not mol.cart:
        # ORCA also has the other sign for functions whose m is 3 or 4 in size.
        ells = map(mol.bas_angular, range(mol.nbas))
        m = np.abs(np.concatenate([np.arange(-ell, ell + 1) for ell in ells]))
        signs = np.where((m == 3) | (m == 4), -1, 1)[:, None]
        yield replace(stored, coefficients=signs * stored.coefficients)
