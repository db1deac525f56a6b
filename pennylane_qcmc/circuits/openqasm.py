"""Circuits as OpenQASM text. All of one shape share a form, and only their angles are filled in."""

from __future__ import annotations

import re
from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from pennylane_qcmc.circuits.plain_circuit import CZ, PHASE, QASM_NAMES, PlainCircuit

_ANGLE = re.compile(r"\((.*?)\)")
_BARRIER = re.compile(r"^barrier .*\n", re.MULTILINE)
# Readers of version 3 disagree on its standard library, and Braket's has none. Each gate is
# therefore defined from the language's own U, up to a global phase.
_DEFINITIONS = """\
gate h a { U(pi / 2, 0, pi) a; }
gate x a { U(pi, 0, pi) a; }
gate y a { U(pi, pi / 2, pi / 2) a; }
gate z a { U(0, 0, pi) a; }
gate s a { U(0, 0, pi / 2) a; }
gate t a { U(0, 0, pi / 4) a; }
gate u1(theta) a { U(0, 0, theta) a; }
gate rx(theta) a { U(theta, -pi / 2, pi / 2) a; }
gate ry(theta) a { U(theta, 0, 0) a; }
gate rz(theta) a { U(0, 0, theta) a; }
gate cz a, b { ctrl @ U(0, 0, pi) a, b; }
gate cx a, b { h b; cz a, b; h b; }"""


def to_openqasm(
    circuit: PlainCircuit, version: int = 2, qubits: Sequence[int] | None = None
) -> str:
    """Return the text, on the physical ``qubits`` if they are given.

    A guarded circuit has a barrier after each two-qubit gate, which compilers do not cross.

    >>> print(to_openqasm(PlainCircuit.preparing([1]), qubits=[4]).split(maxsplit=4)[-1].strip())
    qreg q[5];
    creg c[1];
    x q[4];
    measure q[4] -> c[0];
    """
    pinned = None if qubits is None else tuple(qubits)
    form = _form(circuit.shape, circuit.reads, circuit.guarded, version, pinned)
    # Formulas repeat their angles, and printing one takes longer than all the rest.
    distinct, places = np.unique(circuit.angles[circuit.kinds >= PHASE] + 0.0, return_inverse=True)
    texts = np.array(list(map(_real, distinct.tolist())), object)
    return form % tuple(texts[places].tolist())


def spellings(text: str) -> set[str]:
    """Return the forms in which a folder that waits for its counts may have had this circuit."""
    pointless = text.replace(".0e", "e")
    return {text, pointless, _BARRIER.sub("", pointless)}


def agree(first: str, second: str) -> bool:
    """Compare circuits up to barriers, and the round-off of a rebuilt Hamiltonian."""
    if first == second:
        return True
    a, b = (_ANGLE.split(_BARRIER.sub("", text)) for text in (first, second))
    return a[::2] == b[::2] and all(
        x == y or abs(float(x) - float(y)) < 1e-6 for x, y in zip(a[1::2], b[1::2], strict=True)
    )


def _real(number: float) -> str:
    """Version 2 asks for a decimal point, which Python leaves out of 1e-05."""
    return text if "." in (text := repr(number)) else text.replace("e", ".0e")


@lru_cache(maxsize=8)
def _form(
    shape: tuple[bytes, bytes],
    reads: tuple[int, ...],
    guarded: bool,
    version: int,
    pinned: tuple[int, ...] | None,
) -> str:
    width, numbers = len(reads), pinned or range(len(reads))
    names = [f"${q}" if pinned and version == 3 else f"q[{q}]" for q in numbers]

    def line(kind: int, a: int, b: int) -> str:
        if kind > CZ:
            return f"{QASM_NAMES[kind]}{'(%s)' * (kind >= PHASE)} {names[a]};"
        pair = f"{names[a]},{names[b]};"
        return f"{QASM_NAMES[kind]} {pair}" + f"\nbarrier {pair}" * guarded

    sizes = len(QASM_NAMES), width, width
    gates = np.frombuffer(shape[0], np.int8), *np.frombuffer(shape[1], np.int32).reshape(-1, 2).T
    distinct, places = np.unique(np.ravel_multi_index(gates, sizes), return_inverse=True)
    lines = np.array(
        [line(*each) for each in np.transpose(np.unravel_index(distinct, sizes)).tolist()], object
    )
    if version == 2:
        head = ["OPENQASM 2.0;", 'include "qelib1.inc";', f"qreg q[{max(numbers) + 1}];"]
        head.append(f"creg c[{width}];")
        tail = [f"measure {names[qubit]} -> c[{bit}];" for bit, qubit in enumerate(reads)]
    else:
        head = ["OPENQASM 3.0;", _DEFINITIONS, *[f"qubit[{width}] q;"] * (not pinned)]
        head.append(f"bit[{width}] c;")
        tail = [f"c[{bit}] = measure {names[qubit]};" for bit, qubit in enumerate(reads)]
    return "\n".join([*head, *lines[places].tolist(), *tail, ""])
