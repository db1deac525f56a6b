"""The transform's arguments, checked once."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass
from numbers import Integral
from typing import Any

import pennylane as qp

from pennylane_qcmc import checks
from pennylane_qcmc.problems.problem import Problem
from pennylane_qcmc.readers.conversion import as_problem
from pennylane_qcmc.rounds.keywords import TransformOptions
from pennylane_qcmc.rounds.options import Options
from pennylane_qcmc.transform.tracing import refuse_traced

_BY_DIFFERENCES = "Give plain numbers, and take that derivative by finite differences"


@dataclass(frozen=True, eq=False, repr=False)
class Request:
    """What to evolve by, for how long, and with which options."""

    problem: Problem
    beta: float
    aux_wire: Hashable | None
    options: Options

    @classmethod
    def read(
        cls, hamiltonian: Any = None, beta: Any = None, *, aux_wire: Any = None, **given: Any
    ) -> Request:
        """Check the keywords of ``QCMCExpval``."""
        if hamiltonian is None or beta is None:
            missing = "hamiltonian" if hamiltonian is None else "beta"
            raise TypeError(f"QCMCExpval needs {missing}: write QCMCExpval(hamiltonian=H, beta=1)")
        refuse_traced(hamiltonian, "A coefficient of the Hamiltonian", _BY_DIFFERENCES)
        for name, value in {"beta": beta, **given}.items():
            refuse_traced(value, name, _BY_DIFFERENCES)
        # One phase halves the circuits, and a QNode's value has no use for another E0.
        if given.get("ancilla_phase") is None and given.get("estimator") != "paper":
            given["ancilla_phase"] = "single"
        # The paper's estimator needs shots, which a QNode may yet bring.
        estimator = given.pop("estimator", None) or "grouped"
        checks.one_of("estimator", estimator, ("grouped", "paper"))
        options = Options.read(given, "QCMCExpval", TransformOptions).but(estimator=estimator)
        beta = checks.real("beta", beta, at_least=0)
        return cls(_problem(hamiltonian), beta, _one_wire(aux_wire), options)

    def __repr__(self) -> str:
        return f"<{len(self.problem.terms)} terms, beta {self.beta:g}>"

    def budgeted(self, shots: int | None, seed: int | None) -> Options:
        """Return the options of one estimate, checked together with its shots."""
        given = vars(self.options) | {"total_shots": shots, "seed": seed}
        return Options.read(given, "QCMCExpval")


def _problem(hamiltonian: Any) -> Problem:
    """Unlike a solver's, an operator on wires 5 and 7 brings only those two."""
    if not isinstance(hamiltonian, qp.operation.Operator | qp.pauli.PauliSentence):
        return as_problem(hamiltonian)
    if isinstance(hamiltonian, qp.operation.Operator):
        qp.QueuingManager.remove(hamiltonian)
    wires = sorted(
        hamiltonian.wires, key=lambda w: (w, "") if isinstance(w, Integral) else (0, repr(w))
    )
    return Problem(hamiltonian, wires=wires or None)


def _one_wire(wire: Any) -> Hashable | None:
    if not isinstance(wire, list | qp.wires.Wires):
        return wire
    if len(wire) != 1:
        raise ValueError(f"aux_wire must be one wire, got {list(wire)}")
    return wire[0]
