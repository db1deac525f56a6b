"""Gaussian's input: route, title, charge and multiplicity, atoms. Each job is a frame."""

from __future__ import annotations

import re
from itertools import groupby

from pennylane_qcmc.readers import zmatrix
from pennylane_qcmc.readers.atoms import BOHR, Geometry
from pennylane_qcmc.readers.keywords import Keywords, is_basis
from pennylane_qcmc.readers.text import Text, fields, number

#: How far into a file the first job's atoms are sought.
_HEAD = 200
_FROM_CHECKPOINT = re.compile(r"\bgeom(?:etry)?[=(]++[\w,]*?(?:all)?ch(?:ec)?k")
_WORD = re.compile(r"(?:[^\s/,;(]|\([^)]*+\)?)++")
_OWN_BASIS = {"gen", "genecp", "chkbas", "chkbasis", "checkbasis", "readbasis", "extrabasis"}
#: The basis sets for which Gaussian takes six Cartesian d functions unless it is told 5D.
_CARTESIAN = re.compile(r"(?:3-21|6-21|4-31|6-31)\+*+g")
#: Keywords that choose the job, the algorithm or the output, whatever their options.
_HARMLESS = re.compile(
    r"sp|[fp]?opt\w*|freq\w*|forces?|irc\w*|scan|stable|polar|nmr|volume|prop|td|tda|counter\w*"
    r"|scf\w*|guess|geom\w*|(?:no)?symm?\w*|units?|[56]d|7f|10f|pop\w*|density|(?:no)?densityfit"
    r"|out\w*|punch|gf\w+|test\w*|maxdisk|cachesize|temp\w*|pressure|scale|cphf|tran\w*|window"
    r"|emp\w*|(?:no)?fmm|(?:no)?sparse|fc|full|f(?:orm)?ch\w*|name|archive|auto|\w*fit|w06"
)
_HARMLESS_INTEGRAL = re.compile(r"grid=.*|\w*(?:fine|coarse)\w*|sg1\w*|acc2e=\d+|no\w+|\w*raff\w*")
#: Overlay 3 sets up the Hamiltonian. These options of it print, or define a functional.
_HARMLESS_IOP = re.compile(r"(?:3/(?:33|7[4-8]|10[78]|12[45])|(?!3/)\d++/\d++)=-?\d++")
_SOLVENT_MODELS = {"pcm": "IEF-PCM", "iefpcm": "IEF-PCM", "cpcm": "C-PCM", "smd": "SMD"}
#: The unit of Field=X+N in atomic units. Gaussian adds +dipole . F, so its F is minus the field.
_FIELD_UNIT = -1e-4
#: A variable that is scanned: its first value, the number of steps, and the step.
_SCANNED = re.compile(r"(\w++)[\s=,]++([^\s,]++)[\s,]++(?:s\s++)?(\d{1,9})[\s,]++(\S++)", re.I)


def recognises(text: Text) -> bool:
    """Say whether a route and a title are followed by a charge and a multiplicity."""
    sections = _sections(text, range(min(len(text.lines), _HEAD)))
    if not sections or not text.written[sections[0][0]].lstrip().startswith("#"):
        return False
    if _FROM_CHECKPOINT.search(_route(text, sections[0])):
        return True
    return len(sections) > 2 and bool(_state(text, sections[2][0]))


def read_geometries(text: Text) -> list[Geometry]:
    """Return the geometry of each job that has one of its own, or of each point of its scan."""
    frames = []
    for is_link, job in groupby(range(len(text.lines)), lambda i: _is_link(text.lines[i])):
        if is_link or not (sections := _sections(text, list(job))):
            continue
        if not _FROM_CHECKPOINT.search(route := _route(text, sections[0])):
            frames += _geometries(text, route, sections)
    if not frames:
        raise ValueError(
            f"{text.name} is a Gaussian input that takes its geometry from a checkpoint, which is "
            "not read. Write the atoms into the input, or save them as XYZ."
        )
    return frames


def _is_link(line: str) -> bool:
    return line.lower() == "--link1--"


def _state(text: Text, line: int) -> re.Match[str] | None:
    return zmatrix.CHARGE_AND_MULTIPLICITY.fullmatch(text.lines[line])


def _sections(text: Text, lines: range | list[int]) -> list[list[int]]:
    """Return the runs of lines between blank ones, without comments and Link 0 commands."""
    kept = (index for index in lines if not text.written[index].lstrip().startswith(("!", "%")))
    runs = groupby(kept, lambda index: bool(text.written[index].strip()))
    return [list(run) for filled, run in runs if filled]


def _route(text: Text, lines: list[int]) -> str:
    """Return the route in lower case, with no space between a keyword and its options."""
    written = " ".join(
        word for index in lines for word in text.written[index].split("!")[0].split()
    )
    written = re.sub(r" ?([=(/]) ?", r"\1", written.lower())
    # In A/B//C/D the energy is that of A/B.
    return re.sub(r"#(?:[npt]\b)?|//\S++", " ", written)


def _geometries(text: Text, route: str, sections: list[list[int]]) -> list[Geometry]:
    if len(sections) < 3 or not (state := _state(text, sections[2][0])):
        raise text.fault(
            sections[:3][-1][0],
            "a Gaussian job needs a route, a title, and then the charge and multiplicity, with "
            "blank lines between. Is the file cut off?",
        )
    if "oniom" in route:
        raise text.fault(
            sections[0][0], "ONIOM's layers are not read. Save the atoms to be solved as XYZ."
        )
    units = "".join(re.findall(r"\bunits?[=(]++([\w, ]++(?=\))|\w++)", route))
    if "rad" in units:
        raise text.fault(sections[0][0], "angles in radians are not read. Give them in degrees.")
    unit = BOHR if "au" in units or "bohr" in units else 1.0
    rows, definitions = zmatrix.split_off_variables(text, sections[2][1:])
    values, rest = zmatrix.variables(text, definitions)
    if rest:
        raise text.fault(rest[0], "expected an atom, or a variable and its value")
    for section in sections[3:5]:
        values = zmatrix.variables(text, section)[0] | values
    ranges = {name: [value] for name, value in values.items()}
    if "scan" in _WORD.findall(route):
        for index in (index for section in sections[2:5] for index in section):
            scanned = _SCANNED.fullmatch(text.lines[index])
            if scanned and (name := scanned[1].lower()) in values:
                if (step := number(scanned[4])) is None:
                    raise text.fault(index, "expected a value, a number of steps and a step")
                ranges[name] = zmatrix.steps(text, index, values[name], step, int(scanned[3]) + 1)

    job = _keywords(text, route, sections[3:] if unit == 1 else [])
    job.settings |= {"charge": int(state[1]), "multiplicity": int(state[2])}
    if any("znuc" in text.lines[line].lower() for line, _ in rows):
        job.refuse("Znuc, a changed nuclear charge, which is not used", "znuc")
    title = " ".join(text.written[index].strip() for index in sections[1])
    found = zmatrix.scan(text, title, rows, ranges, unit)
    return [job.applied_to(each, zmatrix.is_cartesian(rows)) for each in found]


def _keywords(text: Text, route: str, later: list[list[int]]) -> Keywords:
    """Sort the words of a route. ``later`` has the sections that may list point charges."""
    job, matches = Keywords(text), list(_WORD.finditer(route))
    words = [match[0] for match in matches]
    for match, following in zip(matches, [*words[1:], ""], strict=False):
        word = match[0]
        name, rest = re.split("[=(]|$", word, maxsplit=1)
        # A comma separates options, but not the numbers or letters in a solvent's name.
        options = re.findall(r"(?:[^\s,()]|(?<=\b[\dn]),(?=[\dn][,-]))++", rest)
        if name in _OWN_BASIS:
            job.refuse_basis(word)
        if name == "pseudo" and options == ["lanl2"]:
            job.settings["ecp"] = "lanl2dz"
        elif name in ("pseudo", "genecp"):
            job.refuse(f"{word}, whose core potentials are not read", "pseudo", "ecp")
        elif name == "scrf":
            _take_solvent(job, word, options)
        elif name == "field":
            _take_field(job, word, options)
        elif name == "charge":
            _take_charges(job, word, later if options in ([], ["angstroms"]) else [])
        elif re.fullmatch("int(?:egrals?)?", name):
            for option in options:
                if not _HARMLESS_INTEGRAL.fullmatch(option):
                    job.take(option)
        elif name == "iop" and all(map(_HARMLESS_IOP.fullmatch, options)):
            continue
        elif name not in _OWN_BASIS and not _HARMLESS.fullmatch(name):
            job.take(word.replace(" ", ""))
        # In method/basis, the place tells what an unknown word is.
        if job.unknown[-1:] == [word]:
            if route.startswith("/", match.end()) and (is_basis(following) or "gen" in following):
                job.unknown.pop()
            elif route.endswith("/", 0, match.start()) and "basis" not in job.settings:
                job.refuse_basis(job.unknown.pop())
    six_d = "6d" in words or ("5d" not in words and _CARTESIAN.match(job.settings.get("basis", "")))
    job.settings["cartesian"] = bool(six_d), "10f" in words
    return job


def _take_solvent(job: Keywords, word: str, options: list[str]) -> None:
    model, name = "IEF-PCM", "water"
    for option in options:
        if option.startswith("solvent="):
            name = option.removeprefix("solvent=")
        elif option in _SOLVENT_MODELS:
            model = _SOLVENT_MODELS[option]
        else:
            job.refuse(f"{word}, whose option {option} is not used", "solvent")
    job.take_solvent(model, name)


def _take_field(job: Keywords, word: str, options: list[str]) -> None:
    field = job.settings.setdefault("field", [0.0, 0.0, 0.0])
    for option in options or [""]:
        if component := re.fullmatch(r"([xyz])([+-]\d{1,9})", option):
            field["xyz".index(component[1])] += _FIELD_UNIT * int(component[2])
        else:
            job.refuse(f"{word}, but only a uniform field such as Field=Z+10 is used", "field")


def _take_charges(job: Keywords, word: str, sections: list[list[int]]) -> None:
    for section in sections:
        rows = [[number(part) for part in fields(job.text.lines[index])] for index in section]
        if all(len(row) == 4 and None not in row for row in rows):
            job.settings["charges"] = rows
            return
    job.refuse(f"{word}, but lists no point charges as x, y, z in angstrom and a charge", "charges")
