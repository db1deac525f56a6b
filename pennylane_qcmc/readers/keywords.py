"""The keywords of another program's input that bear on the Hamiltonian."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import replace

from scipy import constants

from pennylane_qcmc.readers.atoms import Geometry
from pennylane_qcmc.readers.text import Text

#: In angstrom.
BOHR = constants.value("Bohr radius") * 1e10

_POPLE = re.compile(r"[346]-[23]11?\+{0,2}g(?:\*{1,2}|\([\dpdf,]++\))?")
_BASIS_LIKE = re.compile(
    r"def2|cc-p|^\d-\d\d|^sto-|^ano-|^a?pc|^sdd|^lanl|^cep|^d95|^mi[dn]i|^ugbs|[dtq]zv|^svp?\b"
)
_NOT_MODELLED = re.compile(
    r"scrf|cpcmc?|smd|alpb|cosmo|field|efield|charge|pointcharges|oniom|qmmm|zora|dkh\w*|x2c"
)


def with_keywords(text: Text, geometry: Geometry, words: Sequence[str], own: bool) -> Geometry:
    """Add the basis set that some lower-case keywords name, and name what is left out.

    ``own`` says that the input defines or changes the basis in some other place.
    """
    from pyscf.gto.basis import ALIAS

    # Only names pass: PySCF would take any other text for a file or a listing, and parse it.
    known = [w for w in words if _POPLE.fullmatch(w) or re.sub("[-_]", "", w) in ALIAS]
    unknown = [word for word in words if _BASIS_LIKE.search(word) and word not in known]
    if own or (unknown and not known):
        which = "a basis set of its own" if own else f"{unknown[0]}, which PySCF does not know"
        obstacle = f"{text.name} asks for {which}. Name one with basis.", ("basis",)
        geometry = replace(geometry, obstacles=(obstacle,))
    elif known:
        geometry = replace(geometry, settings={**geometry.settings, "basis": known[0]})
    parts = re.split(r"[\s=(),%]+", " ".join(words))
    if ignored := list(dict.fromkeys(filter(_NOT_MODELLED.fullmatch, parts))):
        remark = (
            f"{text.name} asks for {', '.join(ignored)}, which is not used: the Hamiltonian is "
            "that of the isolated molecule, without relativity"
        )
        geometry = replace(geometry, remarks=(*geometry.remarks, (remark, ())))
    return geometry
