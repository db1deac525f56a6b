"""PySCF's checkpoints. Its own loader evaluates their text, so only numbers are taken from them."""

from __future__ import annotations

import json
import re
import warnings
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from pennylane_qcmc.chemistry import scf
from pennylane_qcmc.chemistry.molecule import Molecule
from pennylane_qcmc.readers import orbitals
from pennylane_qcmc.readers.keywords import is_basis
from pennylane_qcmc.readers.orbitals import StoredOrbitals

OPTIONS = (*orbitals.OPTIONS, "ignore")

#: A stored energy is that of the stored orbitals, up to the screening of integrals. In hartree.
_SAME_ENERGY = 1e-7
_LABEL = re.compile(r"[\w@^*:-]{1,20}")


def recognises(datasets: dict[str, Any]) -> bool:
    """Say whether an HDF5 file is a checkpoint."""
    return "mol" in datasets


def read_checkpoint(name: str, datasets: dict[str, Any], options: dict[str, Any]) -> Molecule:
    """Return the molecule in the orbitals of the CASSCF, or else of the SCF."""
    scf.require_pyscf("A checkpoint")
    group = "mcscf" if "mcscf/mo_coeff" in datasets else "scf"
    try:
        mol = _mole(fields := json.loads(datasets["mol"][()]))
        stored = _orbitals(mol, datasets, group)
        check = _energy_check(stored, datasets)
    except (ValueError, LookupError, TypeError, AttributeError, RecursionError) as error:
        reason = f"it has no {error}" if isinstance(error, KeyError) else str(error)
        raise ValueError(f"{name} cannot be read as a PySCF checkpoint: {reason}") from None
    if not stored.orthonormal():
        raise ValueError(
            f"The orbitals of {name} are not orthonormal in the basis of its molecule. They must "
            "be those of an RHF, ROHF, UHF or CASSCF calculation on it."
        )
    if stray := set(ignored := options.get("ignore", ())) - {"energy", "relativity"}:
        raise ValueError(f"ignore has {min(stray)!r}, but for {name} it takes energy, relativity")
    if check and "energy" not in ignored:
        x2c = _is_relativistic(name, mol, str(fields.get("basis")).strip("'").lower(), check)
        stored = replace(stored, x2c=x2c and "relativity" not in ignored)
    return orbitals.build(name, stored, options)


def _energy_check(
    stored: StoredOrbitals, datasets: dict[str, Any]
) -> Callable[[Any], float] | None:
    """Return how far the stored energy lies above the one that an SCF object's Hamiltonian gives.

    For a CASSCF that is the energy of its core, which needs no CI vector.
    """
    from pyscf import mcscf

    def error_of_core(field: Any) -> float:
        n_core, size = stored.active or (0, 0)
        space = mcscf.CASCI(field, size, stored.mol.nelectron - 2 * n_core, ncore=n_core)
        return core - space.get_h1eff(stored.coefficients[0])[1]

    if stored.active and {"mcscf/e_tot", "mcscf/e_cas"} <= datasets.keys():
        core = float(np.mean(_array(datasets, "mcscf/e_tot") - _array(datasets, "mcscf/e_cas")))
        if stored.active[0] or "scf/e_tot" not in datasets:
            return error_of_core
    if "scf/e_tot" not in datasets:
        return None
    first, energy = _orbitals(stored.mol, datasets, "scf"), _array(datasets, "scf/e_tot").item()
    occupations = first.occupations
    if len(occupations) == 1:
        up = np.minimum(occupations, 1) if stored.mol.spin else occupations / 2
        occupations = np.concatenate([up, occupations - up])
    densities = (first.coefficients * occupations[:, None]) @ first.coefficients.mT
    return lambda field: energy - field.to_uhf().energy_tot(densities)


def _is_relativistic(name: str, mol: Any, basis: str, error: Callable[[Any], float]) -> bool:
    """Tell the Hamiltonian by the stored energy: a checkpoint holds only the bare molecule."""
    from pyscf.scf import RHF

    if is_basis(basis):
        # Density fitting chooses its own basis by this name.
        mol = mol.copy()
        mol.basis = basis
    for is_fitted in (False, True):
        for x2c in (False, True)[: 1 if mol.has_ecp() else 2]:
            field = RHF(mol).sfx2c1e() if x2c else RHF(mol)
            with warnings.catch_warnings(action="ignore"):
                if abs(error(field.density_fit() if is_fitted else field)) < _SAME_ENERGY:
                    return x2c
    raise ValueError(
        f"The energy stored in {name} is {error(RHF(mol)):+.2g} Ha from what its orbitals give for "
        "the isolated molecule. The calculation had something that a checkpoint does not record: a "
        "solvent, point charges, a field, a functional or its own fitting basis. Pass the PySCF "
        "object to molecule, or set ignore to 'energy' for the isolated molecule in these orbitals."
    )


def _mole(fields: dict[str, Any]) -> Any:
    from pyscf import gto

    if "a" in fields:
        raise ValueError("it holds a periodic cell, not a molecule")
    if not fields.get("_atom"):
        raise ValueError("it has no atoms, and a model's integrals are not kept in a checkpoint")
    if fields.get("nucmod"):
        raise ValueError("its nuclei have a finite size. Pass the SCF object to molecule.")
    mol = gto.Mole(unit="bohr", cart=bool(fields.get("cart")))
    mol.atom = [(_label(label), _numbers(point)) for label, point in fields["_atom"]]
    mol.basis, mol.ecp, mol.pseudo = (
        {_label(atom): _numbers(data) for atom, data in (fields.get(name) or {}).items()}
        for name in ("_basis", "_ecp", "_pseudo")
    )
    mol.charge, mol.spin = int(fields.get("charge", 0)), int(fields.get("spin", 0))
    if fields.get("symmetry"):
        mol.symmetry, mol.symmetry_subgroup = True, _label(fields["groupname"])
    return scf.built(mol)


def _label(label: Any) -> str:
    if not _LABEL.fullmatch(label):
        raise ValueError(f"{label!r:.30} is not a label")
    return str(label)


def _numbers(data: Any, depth: int = 0) -> Any:
    """Return nested lists of numbers unchanged. PySCF would parse any text among them."""
    if isinstance(data, list):
        return [_numbers(each, depth + 1) for each in data]
    if not depth or not isinstance(data, int | float):
        raise ValueError(f"{data!r:.30} stands where numbers should")
    return data


def _orbitals(mol: Any, datasets: dict[str, Any], group: str) -> StoredOrbitals:
    coefficients = _array(datasets, f"{group}/mo_coeff")
    coefficients = coefficients.reshape(-1, *coefficients.shape[-2:])
    if group == "scf":
        occupations = _array(datasets, "scf/mo_occ").reshape(len(coefficients), -1)
        if occupations.shape[1] != coefficients.shape[2]:
            raise ValueError("its occupations do not match its orbitals")
        spin = mol.spin if len(coefficients) == 1 else None
        return StoredOrbitals(mol, coefficients, occupations, spin)
    if len(coefficients) > 1:
        raise ValueError("its CASSCF is unrestricted. Pass the UCASSCF object to molecule.")
    n_core, size = (int(_array(datasets, f"mcscf/{name}")) for name in ("ncore", "ncas"))
    # Older versions of PySCF did not store the active electrons.
    up, down = (count - n_core for count in mol.nelec)
    if any(key.startswith("mcscf/nelecas") for key in datasets):
        up, down = _array(datasets, "mcscf/nelecas").astype(int).tolist()
    # Filling them in order keeps the core, active and empty orbitals in their places.
    places = np.arange(coefficients.shape[2]) - n_core
    occupations = 1.0 * (places < up) + (places < down)
    return StoredOrbitals(mol, coefficients, occupations[None], up - down, (n_core, size))


def _array(datasets: dict[str, Any], name: str) -> Any:
    """Return an array, which PySCF stores in pieces if it was a list or a tuple."""
    pieces = sorted(key for key in datasets if key.startswith(f"{name}__from_list__/"))
    values = np.array([datasets[key][()] for key in pieces] if pieces else datasets[name][()])
    if values.dtype.kind not in "iuf" or not np.isfinite(values).all():
        raise ValueError(f"{name} must be real and finite")
    return values.astype(float)
