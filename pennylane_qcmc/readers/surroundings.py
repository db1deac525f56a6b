"""What an input adds to the isolated molecule: relativity, point charges, a field, a solvent."""

from __future__ import annotations

import re
from dataclasses import dataclass
from typing import Any

import numpy as np

#: Their names, in a geometry's settings and in the option ``ignore``.
KINDS = ("relativity", "charges", "field", "solvent")

#: The short names of Gaussian and ORCA, and PySCF's for the same solvent.
_SOLVENTS = {
    "h2o": "water",
    "ccl4": "carbontetrachloride",
    "ch2cl2": "dichloromethane",
    "chcl3": "chloroform",
    "dichloroethane": "12dichloroethane",
    "dmf": "nndimethylformamide",
    "dmso": "dimethylsulfoxide",
    "ether": "diethylether",
    "heptane": "nheptane",
    "hexane": "nhexane",
    "mecn": "acetonitrile",
    "octanol": "1octanol",
    "thf": "tetrahydrofuran",
}


@dataclass(frozen=True)
class Solvent:
    """A continuum: PySCF's name for the model, the dielectric constant, and the solvent's name."""

    model: str
    permittivity: float
    name: str = ""

    @classmethod
    def named(cls, model: str, written: str) -> Solvent | None:
        """Return a solvent of PySCF's table, however its name is punctuated."""
        from pyscf.solvent.smd import solvent_db

        wanted = _plain(written)
        for name, (*_, permittivity, _, _) in solvent_db.items():
            if name and _plain(name) == _SOLVENTS.get(wanted, wanted):
                return cls(model, permittivity, name)
        return None


def _plain(name: str) -> str:
    return re.sub(r"\W", "", name.lower())


def mean_field(mol: Any, settings: dict[str, Any]) -> Any:
    """Return an RHF or ROHF object, not yet run, that carries what the settings name.

    ``charges`` has rows (x, y, z, charge) in angstrom. ``field`` is F in H - dipole . F, in atomic
    units and about the origin.
    """
    from pyscf import qmmm, scf, solvent

    method = scf.RHF(mol)
    if "relativity" in settings:
        if mol.has_ecp():
            raise ValueError(
                "X2C cannot be combined with core potentials. Name an all-electron basis, or set "
                "ignore to 'relativity'."
            )
        method = method.sfx2c1e()
    if "charges" in settings:
        charges = np.array(settings["charges"])
        method = qmmm.mm_charge(method, charges[:, :3], charges[:, 3], unit="angstrom")
    if "field" in settings:
        field = np.array(settings["field"])
        one_body = method.get_hcore() + np.tensordot(field, mol.intor("int1e_r"), 1)
        nuclear = method.energy_nuc() - mol.atom_charges() @ mol.atom_coords() @ field
        method.get_hcore, method.energy_nuc = lambda *_: one_body.copy(), lambda: nuclear
    if (medium := settings.get("solvent")) and medium.model == "SMD":
        method = solvent.smd.smd_for_scf(method)
        method.with_solvent.solvent = medium.name
    elif medium:
        method = solvent.PCM(method)
        method.with_solvent.method, method.with_solvent.eps = medium.model, medium.permittivity
    return method
