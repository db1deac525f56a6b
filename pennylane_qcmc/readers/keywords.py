"""The keywords of another program's input. Each is used, known to be harmless, or refused."""

from __future__ import annotations

import re
from dataclasses import dataclass, field, replace
from typing import Any

from pennylane_qcmc.readers.atoms import Geometry, Obstacle
from pennylane_qcmc.readers.surroundings import Solvent
from pennylane_qcmc.readers.text import Text

_POPLE = re.compile(r"[346]-[23]11?\+{0,2}g(?:\*{1,2}|\([\dpdf,]++\))?")
#: Basis sets that PySCF may not know, and methods that bring their own.
_BASIS_LIKE = re.compile(
    r"def2|cc-p|^\d-\d\d|^sto-|^ano-|^a?pc|^sdd|^lanl|^cep|^d95|^mi[dn]i|^ugbs|^epr-|[dtq]zv|^svp?\b"
    r"|^(?:r|u|ro)?(?:cbs|g[1-4]|w1|am1|pm\d|[mci]ndo|zindo|dftb)|xtb|-3c$"
)
#: Ways to solve the Hamiltonian, which this package replaces: wave functions, then functionals.
_METHOD = re.compile(
    r"(?:r|u|ro)?(?:(?:ri|dlpno|lpno|scs|sos|oo|eom|steom|ip|ea|sc|fic|cam|lc|dsd|rev)-?)*(?:"
    r"hf|ks|dft|mp[2-5]\w*|(?:cc|qci|ci|bd)(?:[sdt]|\(t1?\))*+|cas(?:scf)?|(?:nev|cas)pt2|mrci|adc2"
    r"|\w*(?:lyp|pbe|pw91|p86|tpss|vwn|scan|b9[578]|pw6b)[\w-]*|m(?:0[568]|11|n1[25])[\w-]*"
    r"|bp|ls?da|hf[sb]|hse\w*|apfd?|bmk|t?hcth\w*|b2gp-plyp"
    r")(?:-f12)?(?:[=(].*)?"
)
_RELATIVITY = re.compile(r"dkh\w*|dk\d?|douglaskroll\w*|[zi]ora(?:/ri)?|resc")


@dataclass
class Keywords:
    """What the lower-case keywords of one job ask for, gathered as they are met."""

    text: Text
    settings: dict[str, Any] = field(default_factory=dict)
    obstacles: list[Obstacle] = field(default_factory=list)
    unknown: list[str] = field(default_factory=list)

    def take(self, word: str) -> None:
        """Take a word that means the same in every program: a basis, relativity or a method."""
        if is_basis(word):
            self.settings.setdefault("basis", word)
        elif word == "x2c":
            self.settings["relativity"] = word
        elif _RELATIVITY.fullmatch(word):
            self.refuse(f"{word}, but of relativistic Hamiltonians only X2C is used", "relativity")
        elif _BASIS_LIKE.search(word):
            self.refuse_basis(word)
        elif not _METHOD.fullmatch(word):
            self.unknown.append(word)

    def take_solvent(self, model: str, name: str) -> None:
        """Take a solvent by its name."""
        if solvent := Solvent.named(model, name):
            self.settings["solvent"] = solvent
        else:
            self.refuse(f"the solvent {name!r}, which PySCF does not know", "solvent")

    def refuse(self, request: str, name: str, *options: str) -> None:
        """Refuse a request, unless ``ignore`` has its name or one of some options replaces it."""
        self.obstacles.append(Obstacle.request(self.text, request, name, *options))

    def refuse_basis(self, word: str) -> None:
        """Refuse a basis set that cannot be had, unless the user names another."""
        message = (
            f"{self.text.name} asks for {word}, and so for a basis set of its own or one that "
            "PySCF does not know. Name one with basis."
        )
        self.obstacles.append(Obstacle(message, ("basis",)))

    def applied_to(self, geometry: Geometry, is_cartesian: bool) -> Geometry:
        """Return the geometry with all that was gathered."""
        obstacles = list(self.obstacles)
        for word in self.unknown:
            # A job's one unknown word may be the basis that it does not otherwise name.
            options = ["basis"] * (len(self.unknown) == 1 and "basis" not in self.settings)
            request = f"{word}, which is not used and may change the Hamiltonian"
            name = re.split("[=(]", word.lstrip("%"))[0] or word
            obstacles.append(Obstacle.request(self.text, request, name, *options))
        for kind in () if is_cartesian else {"field", "charges"} & self.settings.keys():
            request = f"the {kind} beside a Z-matrix, whose axes differ between programs"
            obstacles.append(Obstacle.request(self.text, request, kind))
        return replace(geometry, settings=self.settings, obstacles=tuple(obstacles))


def is_basis(word: str) -> bool:
    """Say whether PySCF knows a basis by this name. It would parse any other text as a listing."""
    from pyscf.gto.basis import ALIAS

    return bool(_POPLE.fullmatch(word)) or re.sub("[-_]", "", word) in ALIAS
