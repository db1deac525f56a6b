"""Formats that are recognised but not read, each with a way to one that is."""

from __future__ import annotations

import re

_XYZ = "Save the geometry as XYZ"
_MOLDEN = "Convert it to Molden format"
_TERMS = "Write the operator's terms as text"
#: The signs are sought in this many bytes.
_HEAD = 20_000

#: A sign in the file, the format's name, and the remedy. No file that is read has these signs.
_OUTPUTS = (
    (rb"^ Entering (?:Gaussian System|Link 1 =)", "Gaussian output", "Give the input instead"),
    (rb"^ ++\* O   R   C   A \*", "ORCA output", "Give the input, or a Molden file from orca_2mkl"),
    (rb"^Number of atoms {20,}I", "a Gaussian formatted checkpoint", _MOLDEN),
)
#: These signs count only in a file that no reader takes for its own.
_OTHERS = (
    (rb"\A\x80[\2-\5]", "a pickle, which could run code", _TERMS),
    (rb"\A\x93NUMPY", "a NumPy array", "Load it, and pass qp.Hermitian(matrix, wires) to Problem"),
    (rb"\AQISKIT", "a Qiskit circuit (QPY)", "Give the Hamiltonian"),
    (rb"\ASQLite format 3", "a database or run file", "Open a run file with analyze"),
    (rb"\A%PDF", "a PDF document", _XYZ),
    (rb"\A\xd0\xcf\x11\xe0", "a spreadsheet or other office document", "Save it as CSV"),
    (rb"\A\x28\xb5\x2f\xfd|\A7z\xbc\xaf|\A.{257}ustar", "an archive", "Unpack it"),
    (
        rb"\A(?:[^\n]*+\n){2}(?: *+-?\d++(?: ++-?\d++\.\d++){3}[ \d]*+\n){4} *+\d",
        "a cube file",
        _XYZ,
    ),
    (rb"^OPENQASM", "an OpenQASM circuit", "Give the Hamiltonian"),
    (rb"^ *+_(?:atom_site|cell_length)", "a CIF file", _XYZ),
    (rb"^\$MKL", "a Molekel file", _MOLDEN),
    (rb"^ *+\$coord\b", "a Turbomole geometry", f"{_XYZ}, with t2x"),
    (rb"^ *+\$molecule\b", "a Q-Chem input", _XYZ),
    (rb"^ *+\$(?:contrl|data)\b", "a GAMESS input", _XYZ),
    (rb"^ *+molecule\b[\w ]*+\{", "a Psi4 input", _XYZ),
    (rb"^ *+geometry *+= *+\{", "a Molpro input", _XYZ),
    (rb"^ *+geometry\b[\w ]*+$", "an NWChem input", _XYZ),
    (rb"^ *+%coords\b", "an ORCA input with a %coords block", "Give the atoms after * xyz"),
    (rb"^ *+(?:direct|cartesian) *+$", "a periodic structure for VASP", _XYZ),
    (rb"^ *+ATOMIC_POSITIONS", "a periodic structure for Quantum ESPRESSO", _XYZ),
    (rb"MOL ORBITALS +\d+ PRIMITIVES|<Number of Nuclei>", "a WFN or WFX file", _MOLDEN),
    (rb"\"schema_name\" *+: *+\"qc_?schema", "a QCSchema file", _XYZ),
    (rb"<(?:cml|molecule)\b", "a CML file", _XYZ),
    (rb"broombridge", "a Broombridge file", "Write the integrals as an FCIDUMP"),
    (rb"\AInChI=", "an InChI, which has no coordinates", _XYZ),
    (rb"\A\s*+(?:[CNOF][\d=#()@\[\]H+-]*+){2,}\s*+\Z", "SMILES, which has no coordinates", _XYZ),
    (rb"\A(?:Boson|Quad)Operator:", "an operator on bosons", "Map it to qubits"),
)


def refuse_output(name: str, data: bytes) -> None:
    """Refuse a program's output, which may quote an input and so pass for one."""
    _refuse(name, data, _OUTPUTS)


def refuse_other(name: str, data: bytes) -> None:
    """Refuse by name a file that could not be read, if its format is a known one."""
    _refuse(name, data, _OTHERS)


def _refuse(name: str, data: bytes, formats: tuple[tuple[bytes, str, str], ...]) -> None:
    head = data[:_HEAD].replace(b"\r\n", b"\n")
    for sign, kind, remedy in formats:
        if re.search(sign, head, re.I | re.M | re.S):
            raise ValueError(f"{name} is {kind}. That format is not read. {remedy}.") from None
