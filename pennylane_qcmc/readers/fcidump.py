"""Integrals in the FCIDUMP format of Knowles and Handy, restricted or unrestricted."""

from __future__ import annotations

import re
from dataclasses import replace
from typing import Any

from pennylane_qcmc import checks
from pennylane_qcmc.chemistry.freezing import active_part
from pennylane_qcmc.chemistry.integrals import require_tractable
from pennylane_qcmc.chemistry.low_states import require_kind
from pennylane_qcmc.chemistry.molecule import Molecule, molecule_of
from pennylane_qcmc.errors import warn
from pennylane_qcmc.readers.fcidump_lines import layout, read_records
from pennylane_qcmc.readers.fcidump_symmetry import orbital_labels, wanted_state
from pennylane_qcmc.readers.fcidump_tensors import assemble
from pennylane_qcmc.readers.molecules import spin_of
from pennylane_qcmc.readers.namelist import Namelist
from pennylane_qcmc.readers.text import Text

OPTIONS = ("spin", "multiplicity", "irrep", "active", "frozen_core", "state", "ignore")
#: All the integrals are read before any are left out, so ``active`` would not help.
_SMALLER_FILE = "Write the file for fewer orbitals, or give the geometry with an active space"
#: Keys that are used; then keys that only describe the orbitals, or steer another program's solver.
_KEYS = re.compile(
    r"NORB|NELEC|MS2|ORBSYM|ISYM|I?UHF|TREL|COMPLEX|SYMLZ|NPROP|PNTGRP"
    r"|SYML|PROPBITLEN|OCC|CLOSED|NSYM|IGENERAL|III|NROOTS?|MAXIT|THR\w*|I?PRINT|IPRTIM|MEMORY"
)
_SWITCHED_OFF = re.compile(r"\.?F(?:ALSE)?\.?|0\.?0*+")


def read_fcidump(text: Text, options: dict[str, Any]) -> Molecule:
    """Return the molecule of an FCIDUMP file."""
    header = _without_unknown(Namelist.read(text), options.get("ignore", ()))
    if header.flag("TREL"):
        raise header.fault("TREL", "relativistic integrals, over complex spinors, are not read")
    size = header.integer("NORB")
    if size < 1:
        raise header.fault("NORB", "NORB must be at least 1")
    # Refuse by the header alone where possible; NORB may yet turn out to count spin orbitals.
    electrons = _electrons(header, size, options)
    require_tractable(size // 2 if header.flag("UHF") else size, electrons, _SMALLER_FILE)
    records = read_records(text, header.end)
    n, orbitals, spins = layout(header, records, size)
    electrons = _electrons(header, n, options)
    require_tractable(n, electrons, _SMALLER_FILE)
    integrals = assemble(header, records, n, orbitals, spins, electrons)
    if records.rank.all():
        warn(
            f"{text.name} has no line for the core energy, which is taken as 0. The file may be "
            "cut off; if it is whole, add the line '0.0 0 0 0 0'."
        )
    labels = orbital_labels(header, integrals)
    if options.get("active") is not None or options.get("frozen_core"):
        space = options.get("active"), options.get("frozen_core", False)
        integrals, kept = active_part(integrals, *space, options.get("multiplicity"))
        labels = labels and [labels[orbital] for orbital in kept]
    reference, target = wanted_state(header, integrals, labels, options)
    problem = molecule_of(integrals, reference, options.get("state"), target)
    if "state" in options:
        multiplicity, irrep = options.get("multiplicity"), options.get("irrep")
        require_kind(problem.start, integrals, target, multiplicity, irrep)
    return problem


def _without_unknown(header: Namelist, ignored: tuple[str, ...]) -> Namelist:
    """Drop the keys that ``ignore`` names, and refuse any other that is unknown and in force."""
    if stray := {name.upper() for name in ignored} - header.entries.keys():
        raise ValueError(f"ignore has {min(stray)!r}, which is no key in {header.text.name}")
    entries = {key: entry for key, entry in header.entries.items() if key.lower() not in ignored}
    for key, (_, values) in entries.items():
        if not _KEYS.fullmatch(key) and not all(map(_SWITCHED_OFF.fullmatch, values)):
            message = f"{key} is not used, and may change the Hamiltonian."
            raise header.fault(key, f"{message} Set ignore to {key!r} to go without it.")
    return replace(header, entries=entries)


def _electrons(header: Namelist, n_orbitals: int, options: dict[str, Any]) -> tuple[int, int]:
    total = header.integer("NELEC")
    if "multiplicity" in options:
        excess, source = spin_of(total, options), "2S"
    elif "spin" not in options:
        excess, source = header.integer("MS2", total % 2), "MS2"
    else:
        excess, source = checks.whole("spin", options["spin"], at_least=-(10**6)), "spin"
    up, down = (total + excess) // 2, (total - excess) // 2
    if (total + excess) % 2:
        raise header.fault(
            "MS2",
            f"NELEC={total} and {source}={excess} contradict each other: both must be even or "
            "both odd. Set spin to the number of up electrons less the number of down.",
        )
    if min(up, down) < 0 or not 0 < max(up, down) <= n_orbitals:
        raise header.fault(
            "NELEC", f"NELEC={total} with {source}={excess} is impossible in {n_orbitals} orbitals"
        )
    return up, down
