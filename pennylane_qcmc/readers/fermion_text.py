"""Fermionic operators as OpenFermion prints them: ``0.5 [1^ 0] +``, a term on each line."""

from __future__ import annotations

import cmath
import re
from typing import Any

from pennylane_qcmc.problems.operators import default_wires
from pennylane_qcmc.problems.problem import Problem
from pennylane_qcmc.readers.text import Text, naming

OPTIONS = ("state",)

_HEADING = "FermionOperator:"
_TERM = re.compile(r"([\d.e+\-j()]++)\s*+\[((?:\s*+\d{1,9}+\^?)*+)\s*+\]\s*+(\+?)", re.I)


def recognises(text: Text) -> bool:
    """Say whether one of the first terms creates a fermion."""
    opening = text.opening(3)
    terms = filter(None, map(_TERM.fullmatch, opening))
    return opening[:1] == [_HEADING] or any("^" in term[2] for term in terms)


def read_fermion_operator(text: Text, options: dict[str, Any]) -> Problem:
    """Return the problem, by Jordan-Wigner with mode k on qubit k."""
    from openfermion import FermionOperator

    filled, operator = text.filled(), FermionOperator()
    for index in filled[len(filled) > 1 and text.lines[filled[0]] == _HEADING :]:
        term = _TERM.fullmatch(text.lines[index])
        try:
            if not term or not cmath.isfinite(value := complex(term[1])):
                raise ValueError
            if term[3] and index == filled[-1]:
                raise ValueError
        except ValueError:
            raise text.fault(
                index, "expected a term such as 0.5 [1^ 0]. Is the file cut off or damaged?"
            ) from None
        ladder = tuple((int(mode), len(up)) for mode, up in re.findall(r"(\d+)(\^?)", term[2]))
        operator.terms[ladder] = operator.terms.get(ladder, 0) + value
    with naming(text.name):
        default_wires(sorted({mode for ladder in operator.terms for mode, _ in ladder}))
        problem = Problem(operator, options.get("state"))
    problem.name = "Fermionic operator"
    return problem
