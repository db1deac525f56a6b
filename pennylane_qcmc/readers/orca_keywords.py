"""What the keywords and blocks of an ORCA input mean for the Hamiltonian."""

from __future__ import annotations

import re

from pennylane_qcmc.readers.keywords import Keywords
from pennylane_qcmc.readers.surroundings import Solvent
from pennylane_qcmc.readers.text import Text, number

#: Keywords that choose the job, the algorithm or the output. A slash marks an auxiliary basis.
_HARMLESS = re.compile(
    r"sp|energy|\w*opt(?:ts|h)?|(?:en|num)grad|(?:an|num)?freq|irc|md|goat|nmr|[\w-]*neb[\w-]*|scants"
    r"|\w*scf|scfconv\d+|\w*conv|\w*pno|(?:no)?(?:k?diis|trah|damp|lshift|iter|autostart|usesym\w*)"
    r"|direct|moread|patom|pmodel|hueckel|hcore|uno|uco|allowrhf|(?:no)?frozencore|pal\d+"
    r"|(?:no|split-)?(?:ri[\w-]*|cosx)|autoaux|\S+/(?:j|c|jk)|\S+-(?:cabs|optri)|\w*grid\w*"
    r"|d[234](?:bj|zero)?|abc|nl|\w*print\w*|\w*pop|(?:no)?(?:mulliken|loewdin|mayer)|hirshfeld"
    r"|chelpg|nbo|npa|aim|keep\w+|(?:no)?(?:xyz|pdb|prop)file"
)
#: Blocks that do likewise, or that are read with the atoms.
_HARMLESS_BLOCKS = re.compile(
    r"\*|%(?:pal|maxcore|base|moinp|output|plots|geom|freq|irc|neb|md|goat|sym\w*|loc|nbo|chelpg"
    r"|elprop|eprnmr|tddft|cis|rocis|mp2|mdci|mrci|autoci|coords|paras|pointcharges)"
)
#: The entries of %scf and %method that do more than steer the solver.
_SPIN_ENTRY = re.compile(r"\b(?:finalms|brokensym)\b")
_OTHER_ENTRY = re.compile(r"\b(?:(?!efield\b)\w*field\w*|\w*ecp|(?:scalar)?rel(?:ativistic)?)\b")
_HARMLESS_BASIS_ENTRY = re.compile(r"\b(?:(?:basis|ecp|cabs|\w*aux\w*)[\s=]++\S++|end\b)")
_FIELD = re.compile(r"\befield\b[\s=]*+([^\s,]*+)[\s,]*+([^\s,]*+)[\s,]*+([^\s,]*+)")
_ENTRY = re.compile(r"(\w++)[\s=]*+(\"[^\"]*+\"|\S*+)")
_SOLVENT = re.compile(r"(cpcmc?|smd|alpb|(?:dd)?cosmo\w*|cpcmx)(?:\((.*)\))?")
_SOLVENT_MODELS = {"cpcm": "C-PCM", "cpcmc": "COSMO", "cosmo": "COSMO", "smd": "SMD"}


def gathered(text: Text, blocks: list[tuple[str, str]], multiplicity: int) -> Keywords:
    """Sort each block's name and body. Of two settings, a block's counts, and then the first."""
    job = Keywords(text)
    solvent: dict[str, str] = {}
    for name, written in sorted(blocks, key=lambda block: block[0] == "!"):
        body = written.lower()
        entries = {key: value.strip('"') for key, value in _ENTRY.findall(body) if key != "end"}
        if name == "!":
            for word in body.partition("\n")[0].split():
                if match := _SOLVENT.fullmatch(word):
                    named = {"solvent": match[2]} if match[2] else {}
                    solvent = {"fepstype": match[1], **named} | solvent
                elif word in ("bohrs", "angs"):
                    job.settings.setdefault("units", word)
                elif not _HARMLESS.fullmatch(word):
                    job.take(word)
        elif name == "%cpcm":
            solvent = entries | solvent
        elif name == "%rel":
            _take_relativity(job, entries)
        elif name == "%basis":
            _take_basis(job, body)
        elif name in ("%scf", "%method"):
            _take_scf(job, body)
        elif name == "%casscf":
            if set(re.findall(r"\bmult[\s=]++([\d,]++)", body)) - {str(multiplicity)}:
                job.refuse("another Mult in %casscf than beside the atoms", "mult", "multiplicity")
        elif not _HARMLESS_BLOCKS.fullmatch(name):
            job.unknown.append(name)
    if solvent:
        _take_solvent(job, solvent)
    return job


def take_own_basis(job: Keywords, written: str) -> None:
    """Refuse a basis or a core potential that is given for single elements or atoms."""
    if match := re.search(r"\b(?:newgto|addgto)\b", written):
        job.refuse_basis(match[0])
    if match := re.search(r"\b(?:new|del)?ecp\b", written):
        job.refuse(f"{match[0]}, whose core potentials are not read", "pseudo", "ecp")


def _take_basis(job: Keywords, body: str) -> None:
    take_own_basis(job, body)
    for name in re.findall(r"\bbasis[\s=]++\"?([^\s\"]++)", body):
        job.take(name)
    if others := _HARMLESS_BASIS_ENTRY.sub("", body).split():
        job.refuse_basis(f"{others[0]} in %basis")


def _take_relativity(job: Keywords, entries: dict[str, str]) -> None:
    for key, value in entries.items():
        if key == "method":
            job.take(value)
        # The others bear on properties, or on DKH and ZORA, which are refused.
        elif value != "false" and not re.match("soc|picture|order|model|print", key):
            job.refuse(f"{key} in %rel, which is not used", "relativity")


def _take_scf(job: Keywords, body: str) -> None:
    if match := _FIELD.search(body):
        if None in (field := [number(part) for part in match.groups()]):
            job.refuse("an EField that is not three numbers", "field")
        job.settings.setdefault("field", field)
    if match := _SPIN_ENTRY.search(body):
        job.refuse(f"{match[0]}, a state of mixed spin", match[0], "multiplicity", "spin")
    job.unknown += _OTHER_ENTRY.findall(body)


def _take_solvent(job: Keywords, entries: dict[str, str]) -> None:
    """Take the entries of %cpcm, in which the keywords' model and solvent have been entered."""
    written = entries.pop("fepstype", "cpcm")
    model = "SMD" if entries.pop("smd", "") == "true" else _SOLVENT_MODELS.get(written)
    name = entries.pop("smdsolvent", entries.pop("solvent", ""))
    permittivity = number(entries.pop("epsilon", "")) if model != "SMD" else None
    # The refractive index matters only to fast excitations.
    if others := entries.keys() - {"refrac"}:
        job.refuse(f"{min(others)} in %cpcm, which is not used", "solvent")
    elif model is None:
        job.refuse(f"the solvent model {written}, which PySCF does not have", "solvent")
    elif permittivity is not None and permittivity >= 1:
        job.settings["solvent"] = Solvent(model, permittivity)
    elif name and permittivity is None:
        job.take_solvent(model, name)
    else:
        job.refuse(f"{written} without a solvent's name or an epsilon of 1 or more", "solvent")
