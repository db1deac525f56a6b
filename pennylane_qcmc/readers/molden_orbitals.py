"""The basis and orbitals of a Molden file, in the conventions of the program that wrote it.

PySCF's reader needs a tidy file on disk, and cannot say on which line it fails.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from pennylane_qcmc.chemistry import scf
from pennylane_qcmc.readers import molecules
from pennylane_qcmc.readers.atoms import Geometry
from pennylane_qcmc.readers.orbitals import StoredOrbitals
from pennylane_qcmc.readers.text import Text, number

#: Each section's lines with content, its heading first, by its lower-case name.
Sections = dict[str, list[int]]
#: An atom's index, and a shell in PySCF's form: l, and then each exponent with its coefficient.
Shell = tuple[int, list[Any]]

_LETTERS = "spdfg"


@dataclass
class _Orbital:
    line: int
    labels: dict[str, str] = field(default_factory=dict)
    coefficients: dict[int, float] = field(default_factory=dict)


def read(
    text: Text, sections: Sections, geometry: Geometry, ecp: Any
) -> tuple[StoredOrbitals, float]:
    """Return the orbitals, and the energy that is written for the first."""
    from pyscf.tools.molden import order_ao_index

    shells = list(_shells(text, sections["gto"][1:], len(geometry.atoms)))
    mol = _mole(geometry, shells, _is_cartesian(text, sections, shells), ecp)
    listed = _orbitals(text, sections["mo"][1:], mol.nao)
    spins = [
        [each for each in listed if each.labels.get("spi", "").startswith("b") == is_down]
        for is_down in (False, True)
    ]
    if not spins[0]:
        raise text.fault(listed[0].line, "only the down orbitals are listed. Write both spins.")
    spins = spins if spins[1] else spins[:1]
    coefficients = np.zeros((len(spins), mol.nao, max(map(len, spins))))
    occupations = np.zeros_like(coefficients[:, 0])
    # PySCF sorts shells by atom and l, and has its own order within each.
    sizes = [(ell + 1) * (ell + 2) // 2 if mol.cart else 2 * ell + 1 for _, (ell, *_) in shells]
    keys = np.repeat([len(_LETTERS) * atom + shell[0] for atom, shell in shells], sizes)
    rows = np.array(order_ao_index(mol))[keys.argsort(kind="stable").argsort()]
    for spin, members in enumerate(spins):
        for place, each in enumerate(members):
            coefficients[spin, rows[[*each.coefficients]], place] = [*each.coefficients.values()]
            occupation = number(each.labels.get("occ", ""))
            if occupation is None or not -0.1 < occupation < 2.1:
                raise text.fault(each.line, "the orbital needs an Occup= from 0 to 2")
            occupations[spin, place] = occupation
    if mol.cart:
        coefficients /= np.sqrt(mol.intor_symmetric("int1e_ovlp").diagonal())[:, None]
    if len(spins) == 2 and np.allclose(*coefficients):
        coefficients, occupations = coefficients[:1], occupations.sum(axis=0, keepdims=True)
    for stored in _conventions(StoredOrbitals(mol, coefficients, occupations)):
        if stored.orthonormal():
            return stored, number(listed[0].labels.get("ene", "")) or 0.0
    raise ValueError(
        f"The orbitals of {text.name} are not orthonormal in its basis. Either the file is cut "
        "off, or its program normalises the basis in its own way, as CFOUR does: Molden2AIM or "
        "IOData can write it in the standard form."
    )


def _shells(text: Text, lines: list[int], n_atoms: int) -> Iterator[Shell]:
    """Yield the shells as they are listed, with each sp shell as an s shell and a p shell."""
    rest, atom, covered = iter(lines), None, set()
    for index in rest:
        kind, count, *_ = [*text.lines[index].lower().split(), ""]
        if kind in map(str, range(1, n_atoms + 1)):
            atom = int(kind) - 1
            continue
        if kind in ("h", "i"):
            raise text.fault(index, "functions above g are not read. Write an FCIDUMP instead.")
        if atom is None or kind not in (*_LETTERS, "sp") or count not in map(str, range(1, 100)):
            raise text.fault(index, "expected an atom's number, or a shell such as 's 3 1.0'")
        rows = []
        for _ in range(int(count)):
            index = next(rest, lines[0])
            row = [number(part) for part in text.lines[index].split()]
            if len(row) != 1 + len(kind) or None in row or not 0 < (row[0] or 0) < 1e12:
                raise text.fault(index, "expected an exponent and a coefficient. Is it cut off?")
            rows.append(row)
        covered.add(atom)
        for column, letter in enumerate(kind, 1):
            if not any(row[column] for row in rows):
                raise text.fault(index, "the shell's coefficients are all 0")
            yield atom, [_LETTERS.index(letter), *([row[0], row[column]] for row in rows)]
    if bare := set(range(n_atoms)) - covered:
        raise text.fault(lines[-1], f"atom {min(bare) + 1} has no basis. Is the file cut off?")


def _is_cartesian(text: Text, sections: Sections, shells: list[Shell]) -> bool:
    """[5D] stands for 5D and 7F, and [7F] for 6D and 7F. Without either, all are Cartesian."""
    pure = {
        2: any(name.startswith("5d") for name in sections),
        3: "10f" not in sections and not sections.keys().isdisjoint(("5d", "7f", "5d7f")),
    }
    kinds = {pure[min(ell, 3)] for _, (ell, *_) in shells if ell > 1}
    if len(kinds) > 1:
        message = "PySCF cannot mix Cartesian and spherical functions. Run again with 5D and 7F."
        raise text.fault(sections["gto"][0], message)
    return kinds == {False}


def _mole(geometry: Geometry, shells: list[Shell], cartesian: bool, ecp: Any) -> Any:
    """Like atoms with one basis share a label, or PySCF finds no symmetry that swaps them."""
    from pyscf import gto

    mol = gto.Mole(atom=[], basis={}, ecp=ecp, cart=cartesian, spin=None)
    labels: dict[str, str] = {}
    for index, (symbol, point) in enumerate(geometry.atoms):
        own = sorted((shell for atom, shell in shells if atom == index), key=lambda s: s[0])
        label = labels.setdefault(repr((symbol, own)), f"{symbol}{index + 1}")
        mol.atom.append((label, point))
        mol.basis[label] = own
    with molecules.without_eval():
        return scf.built(mol)


def _orbitals(text: Text, lines: list[int], n_functions: int) -> list[_Orbital]:
    """Return the orbitals, each with its labels by their first three letters."""
    found: list[_Orbital] = []
    for index in lines:
        key, is_label, value = text.lines[index].lower().partition("=")
        if is_label:
            if not found or found[-1].coefficients:
                found.append(_Orbital(index))
            found[-1].labels[key[:3]] = value.strip()
            continue
        place, coefficient, *others = [*map(number, key.split()), None]
        if not found or len(others) != 1 or place is None or coefficient is None:
            message = "expected a function's number and its coefficient. Is the file cut off?"
            raise text.fault(index, message)
        if not (1 <= place <= n_functions and abs(coefficient) < 1e12):
            message = f"the basis has {n_functions} functions. Is [5D] missing, or a shell?"
            raise text.fault(index, message)
        found[-1].coefficients[int(place) - 1] = coefficient
    if not found[-1].coefficients:
        raise text.fault(found[-1].line, "the orbital has no coefficients. Is the file cut off?")
    return found


def _conventions(stored: StoredOrbitals) -> Iterator[StoredOrbitals]:
    """Yield the standard reading of the coefficients, and then those of some programs."""
    yield stored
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
    mol.basis = {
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
