"""From a geometry and the options of ``read`` to a molecule."""

from __future__ import annotations

import contextlib
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np

from pennylane_qcmc import checks
from pennylane_qcmc.chemistry import scf
from pennylane_qcmc.chemistry.molecule import Molecule, molecule
from pennylane_qcmc.chemistry.target import high_spin
from pennylane_qcmc.errors import warn
from pennylane_qcmc.readers.atoms import Geometry, atomic_numbers
from pennylane_qcmc.readers.text import Text

#: The options that ``molecule`` takes as they are.
PASSED = ("multiplicity", "irrep", "active", "frozen_core", "state")
#: For files that fix their unit of length.
OPTIONS = ("basis", "ecp", "charge", "spin", *PASSED, "frame")

_UNITS = {"angstrom": "angstrom", "ang": "angstrom", "a": "angstrom", "bohr": "bohr", "au": "bohr"}


def build(text: Text, geometry: Geometry, given: dict[str, Any]) -> Molecule:
    """Return the molecule of one frame. An option that is given replaces what the file says."""
    from pyscf import gto

    for message, remedies in geometry.obstacles:
        if given.keys().isdisjoint(remedies):
            raise ValueError(message)
    options = merged(geometry.settings, given)
    unit = str(options.get("unit", "angstrom")).lower()
    if unit not in _UNITS:
        raise ValueError(f"unit must be 'angstrom' or 'bohr', got {options['unit']!r}")
    basis, ecp = options.get("basis", "sto-3g"), options.get("ecp", {})
    if not isinstance(basis, str | dict) or not isinstance(ecp, str | dict) or not basis:
        raise ValueError(f"basis and ecp must be names, or dicts by element: {basis!r}, {ecp!r}")
    if "basis" in geometry.settings and given.keys().isdisjoint(("basis", "ecp")):
        ecp = _potentials_of(geometry.settings["basis"], geometry)
    geometry.check_distances(text)
    protons = sum(atomic_numbers().get(symbol, 0) for symbol, _ in geometry.atoms)
    charge, spin = charge_and_spin(protons, options)
    for message, remedies in geometry.remarks:
        if given.keys().isdisjoint(remedies):
            warn(message)
    mol = gto.Mole(atom=list(geometry.atoms), basis=basis, ecp=ecp, unit=_UNITS[unit])
    mol.charge, mol.spin, mol.cart = charge, spin, options.get("cartesian", False)
    with without_eval():
        return molecule(scf.built(mol), **passed(options, given))


def merged(settings: dict[str, Any], given: dict[str, Any]) -> dict[str, Any]:
    """Return a file's settings with the user's options, less the settings that these outdate."""
    outdated: set[str] = set()
    other_charge = given.get("charge", settings.get("charge")) != settings.get("charge")
    if other_charge or "spin" in given or "multiplicity" in given:
        outdated |= {"spin", "multiplicity"}
    if "basis" in given:
        outdated.add("cartesian")
    return {name: value for name, value in settings.items() if name not in outdated} | given


def passed(options: dict[str, Any], given: dict[str, Any]) -> dict[str, Any]:
    """Return the options for ``molecule``. A start, or active spins, outrank the file's."""
    active = given.get("active")
    by_spin = isinstance(active, tuple | list) and len(active) == 2 and np.iterable(active[0])
    source = given if by_spin or "state" in given else options
    return {name: source[name] for name in PASSED if name in source}


def charge_and_spin(protons: int, options: dict[str, Any]) -> tuple[int, int]:
    """Return the charge, and the up less the down electrons: by default the fewest possible."""
    charge = checks.whole("charge", options.get("charge", 0), at_least=-(10**6))
    if (electrons := protons - charge) < 1:
        raise ValueError(f"charge={charge} leaves no electron: the neutral molecule has {protons}")
    return charge, spin_of(electrons, options)


def spin_of(electrons: int, options: dict[str, Any]) -> int:
    """Return the up less the down electrons that ``spin`` and ``multiplicity`` ask for."""
    spin = checks.whole("spin", options.get("spin", electrons % 2), at_least=-(10**6))
    if (electrons - spin) % 2 or abs(spin) > electrons:
        raise ValueError(
            f"{electrons} electrons cannot have spin={spin}, the number of up electrons less the "
            "number of down (0 for a singlet, 1 for a doublet). Change spin or charge."
        )
    if "multiplicity" not in options:
        return spin
    up, down = high_spin((electrons, 0), options["multiplicity"])
    if abs(spin) > up - down:
        raise ValueError(
            f"spin={spin} needs a multiplicity of at least {abs(spin) + 1}, got {up - down + 1}. "
            "Give one of the two."
        )
    return up - down


@contextlib.contextmanager
def without_eval() -> Iterator[None]:
    """Stop PySCF from evaluating what is no number in a basis set that is given as a file."""
    from pyscf.gto.basis import parse_cp2k, parse_nwchem, parse_nwchem_ecp

    parsers: list[Any] = [parse_cp2k, parse_nwchem, parse_nwchem_ecp]
    before = [parser.DISABLE_EVAL for parser in parsers]
    for parser in parsers:
        parser.DISABLE_EVAL = True
    try:
        yield
    finally:
        for parser, value in zip(parsers, before, strict=True):
            parser.DISABLE_EVAL = value


def _potentials_of(basis: str, geometry: Geometry) -> dict[str, str]:
    """Return the core potentials that Gaussian and ORCA apply with a basis, unasked."""
    from pyscf.gto.basis import load_ecp

    symbols = {symbol for symbol, _ in geometry.atoms} & atomic_numbers().keys()
    with without_eval(), warnings.catch_warnings(action="ignore"):
        try:
            return {symbol: basis for symbol in symbols if load_ecp(basis, symbol)}
        except (RuntimeError, OSError, TypeError):
            return {}
