"""Chemistry formats that are recognised but not read, each with a way to one that is."""

from __future__ import annotations

import re

from pennylane_qcmc.readers.text import Text

_XYZ = "Save the geometry as XYZ"
_MOLDEN = "Convert it to Molden format"
#: The signs are sought in this many lines.
_HEAD = 400

#: A sign in the file, the format's name, and the remedy. An output may quote its input and so
#: pass for one, which is why these are sought first.
OUTPUTS = (
    (r"^ Entering (?:Gaussian System|Link 1 =)", "Gaussian output", "Give the input instead"),
    (r"^ ++\* O   R   C   A \*", "ORCA output", "Give the input, or a Molden file from orca_2mkl"),
    (r"^Number of atoms {20,}I", "a Gaussian formatted checkpoint", _MOLDEN),
)
#: These signs count only in a file that no reader takes for its own.
OTHERS = (
    (
        r"\A(?:[^\n]*+\n){2}(?: *+-?\d++(?: ++-?\d++\.\d++){3}[ \d]*+\n){4} *+\d",
        "a cube file",
        _XYZ,
    ),
    (r"^ *+_(?:atom_site|cell_length)", "a CIF file", _XYZ),
    (r"^ *+\$coord\b", "a Turbomole geometry", f"{_XYZ}, with t2x"),
    (r"^ *+\$molecule\b", "a Q-Chem input", _XYZ),
    (r"^ *+\$(?:contrl|data)\b", "a GAMESS input", _XYZ),
    (r"^ *+molecule\b[\w ]*+\{", "a Psi4 input", _XYZ),
    (r"^ *+geometry *+= *+\{", "a Molpro input", _XYZ),
    (r"^ *+geometry\b[\w ]*+$", "an NWChem input", _XYZ),
    (r"^ *+(?:(?:direct|cartesian) *+$|ATOMIC_POSITIONS)", "a periodic structure", _XYZ),
    (r"MOL ORBITALS +\d+ PRIMITIVES|<Number of Nuclei>", "a WFN or WFX file", _MOLDEN),
    (r"\"schema_name\" *+: *+\"qc_?schema", "a QCSchema file", _XYZ),
    (r"\AInChI=|\A(?:[CNOF][\d=#()@\[\]H+-]*+){2,}\s*+\Z", "SMILES or InChI", _XYZ),
)


def refuse(text: Text, formats: tuple[tuple[str, str, str], ...]) -> None:
    """Refuse a file by the name of its format, if it is one of these."""
    head = "\n".join(text.written[:_HEAD])
    for sign, kind, remedy in formats:
        if re.search(sign, head, re.I | re.M):
            raise ValueError(f"{text.name} is {kind}. That format is not read. {remedy}.")
