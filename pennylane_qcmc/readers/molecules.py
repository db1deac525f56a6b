"""From a geometry and the options of ``read`` to a molecule."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator
from itertools import product
from typing import Any

import numpy as np

from pennylane_qcmc import checks
from pennylane_qcmc.chemistry import scf
from pennylane_qcmc.chemistry.molecule import Molecule, molecule
from pennylane_qcmc.chemistry.potentials import has_potential, with_potential
from pennylane_qcmc.chemistry.target import high_spin
from pennylane_qcmc.errors import warn
from pennylane_qcmc.readers import surroundings
from pennylane_qcmc.readers.atoms import Geometry, atomic_numbers
from pennylane_qcmc.readers.text import Text, naming

#: The options that ``molecule`` takes as they are.
PASSED = ("multiplicity", "irrep", "active", "frozen_core", "state")
#: For files that fix their unit of length.
OPTIONS = ("basis", "ecp", "charge", "spin", *PASSED, "frame", "ignore")

UNITS = {"angstrom": "angstrom", "ang": "angstrom", "a": "angstrom", "bohr": "bohr", "au": "bohr"}
#: The relative step of a difference of Gaussians. Its error, 4e-8 hartree for water, grows as the
#: square, and the round-off of a two-electron integral as the inverse fourth power.
_EXPONENT_STEP = 0.004


def build(text: Text, geometry: Geometry, given: dict[str, Any]) -> Molecule:
    """Return the molecule of one frame. An option that is given replaces what the file says."""
    from pyscf import gto

    ignored = given.get("ignore", ())
    for obstacle in geometry.obstacles:
        if {*given, *ignored}.isdisjoint(obstacle.remedies):
            if obstacle.refuses:
                raise ValueError(obstacle.message)
            warn(obstacle.message)
    settings = {name: value for name, value in geometry.settings.items() if name not in ignored}
    options = merged(settings, given)
    unit = str(options.get("unit", "angstrom")).lower()
    if unit not in UNITS:
        raise ValueError(f"unit must be 'angstrom' or 'bohr', got {options['unit']!r}")
    basis, ecp = options.get("basis", "sto-3g"), options.get("ecp", {})
    if not isinstance(basis, str | dict) or not isinstance(ecp, str | dict) or not basis:
        raise ValueError(f"basis and ecp must be names, or dicts by element: {basis!r}, {ecp!r}")
    geometry.check_distances(text)
    symbols = [symbol for symbol, _ in geometry.atoms if symbol in atomic_numbers()]
    mol = gto.Mole(atom=list(geometry.atoms), basis=basis, ecp=ecp, unit=UNITS[unit])
    with without_eval(), naming(text.name):
        mol.charge, mol.spin = charge_and_spin(sum(atomic_numbers()[s] for s in symbols), options)
        if "basis" in settings and "basis" not in given and "ecp" not in options:
            # Gaussian and ORCA apply a basis set's core potentials unasked.
            mol.ecp = {symbol: basis for symbol in symbols if has_potential(basis, symbol)}
        system = _with_cartesian(scf.built(mol), *options.get("cartesian", (False, False)))
        if not options.keys().isdisjoint(surroundings.KINDS):
            system = surroundings.mean_field(with_potential(system), options)
        return molecule(system, **passed(options, given))


def _with_cartesian(mol: Any, six_d: bool, ten_f: bool) -> Any:
    """Return the molecule with Cartesian d functions, Cartesian higher ones, both or neither."""
    has_f = max(map(mol.bas_angular, range(mol.nbas))) > 2
    if not six_d and not (ten_f and has_f):
        return mol
    if not six_d:
        raise ValueError("PySCF cannot mix 5D with 10F. Set basis.")
    if has_f and not ten_f:
        # PySCF cannot mix the two kinds, so each d shell gets its sixth function as an s shell.
        mol.basis = {
            atom: shells + [_sixth_function(rows) for ell, *rows in shells if ell == 2]
            for atom, shells in mol._basis.items()
        }
    mol.cart, mol._built = ten_f or not has_f, False
    return scf.built(mol)


def _sixth_function(rows: list[list[float]]) -> list[Any]:
    """Return the s shell r^2 exp(-a r^2) of a d shell, as a difference in the exponent a."""
    from pyscf.gto import gto_norm

    shell: list[Any] = [0]
    for (exponent, *weights), side in product(rows, (-1, 1)):
        shifted = exponent * (1 + side * _EXPONENT_STEP)
        scale = -side * gto_norm(2, exponent) / (exponent * gto_norm(0, shifted))
        shell.append([shifted, *(scale * weight for weight in weights)])
    return shell


def merged(settings: dict[str, Any], given: dict[str, Any]) -> dict[str, Any]:
    """Return a file's settings with the user's options, less the settings that these outdate."""
    outdated: set[str] = set()
    other_charge = "charge" in given and given["charge"] != settings.get("charge", 0)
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
