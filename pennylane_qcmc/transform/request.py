"""The transform's arguments, checked once."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass, replace
from functools import cached_property
from numbers import Integral
from typing import Any

import numpy as np
import pennylane as qp
from numpy.typing import NDArray
from pennylane.operation import Operator

from pennylane_qcmc import checks
from pennylane_qcmc.estimation.estimates import read_betas
from pennylane_qcmc.problems.problem import Problem
from pennylane_qcmc.questions.lowest_values import is_infinite
from pennylane_qcmc.readers.conversion import as_problem
from pennylane_qcmc.rounds.keywords import EnergyOptions, TransformOptions
from pennylane_qcmc.rounds.options import Options
from pennylane_qcmc.transform.tracing import (
    alike,
    change,
    detached,
    is_traced,
    plain,
    refuse_traced,
)

# A beta that is differentiated is read at five points, which are this share of it apart.
_SPACING = 0.06
_POINTS = np.array([0, -2, -1, 1, 2]), np.arange(5)


@dataclass(frozen=True, eq=False, repr=False)
class Request:
    """What to evolve by, for how long, and with which options.

    Attributes:
        hamiltonian, beta: As they came, with whatever is being differentiated.
        betas: The values of ``beta``, and none for the lowest state.
    """

    hamiltonian: Any
    beta: Any
    problem: Problem
    betas: tuple[float, ...]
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
        for name, value in given.items():
            refuse_traced(value, name, "Give a plain number")
        # One phase halves the circuits, and a QNode's value has no use for another E0.
        if given.get("ancilla_phase") is None and given.get("estimator") != "paper":
            given["ancilla_phase"] = "single"
        # The paper's estimator needs shots, which a QNode may yet bring.
        estimator = given.pop("estimator", None) or "grouped"
        checks.one_of("estimator", estimator, ("grouped", "paper"))
        options = _options(given, TransformOptions).but(estimator=estimator)
        return cls._of(hamiltonian, beta, _one_wire(aux_wire), options)

    @classmethod
    def _of(cls, hamiltonian: Any, beta: Any, aux_wire: Any, options: Options) -> Request:
        if isinstance(hamiltonian, qp.pauli.PauliSentence) and is_traced(hamiltonian):
            with qp.QueuingManager.stop_recording():
                terms = [qp.s_prod(c, word.operation()) for word, c in hamiltonian.items()]
                hamiltonian = qp.sum(*terms)
        if isinstance(beta, list | tuple) and is_traced(beta):
            model = next(filter(is_traced, beta))
            beta = qp.math.stack([alike(each * 1.0, model) for each in beta])
        numeric = plain(beta) if hasattr(beta, "shape") else beta
        if np.ndim(numeric) == 1 and any(is_infinite(each, options) for each in numeric):
            raise ValueError("beta=math.inf needs circuits of its own, so give it by itself")
        betas = () if is_infinite(numeric, options) else read_betas(numeric)
        return cls(hamiltonian, beta, _problem(hamiltonian), betas, aux_wire, options)

    def at(self, hamiltonian: Any, beta: Any) -> Request:
        """Return the request with other numbers."""
        if hamiltonian is self.hamiltonian and beta is self.beta:
            return self
        return self._of(hamiltonian, beta, self.aux_wire, self.options)

    def shortened(self, beta: float) -> Request:
        """Return the request with a finite ``beta`` that stands for the infinite one."""
        return replace(self, beta=beta, betas=(beta,))

    def __repr__(self) -> str:
        betas = ", ".join(f"{beta:g}" for beta in self.betas) or "inf"
        return f"<{len(self.problem.terms)} terms, beta {betas}>"

    def budgeted(self, shots: int | None, seed: int | None) -> Options:
        """Return the options of one estimate, checked together with its shots."""
        given = {name: getattr(self.options, name) for name in EnergyOptions.__annotations__}
        shots = (
            None
            if self.options.error and not self.options.capped and shots == self.options.total_shots
            else shots
        )
        return _options(given | {"total_shots": shots, "seed": seed}, EnergyOptions)

    @property
    def shape(self) -> tuple[int, ...]:
        """The axis that a sequence of betas gives to each value."""
        return tuple(qp.math.shape(self.beta))

    @cached_property
    def points(self) -> tuple[float, ...]:
        """The betas to filter at: those asked for, and then any that give their derivatives."""
        if not is_traced(self.beta):
            return self.betas
        return tuple((np.array(self.betas) + self._offsets.T).ravel().tolist())

    def at_betas(self, values: Any) -> Any:
        """Return a row for each beta, from one for each of the ``points``.

        The polynomial through the points has the value at the first, and the derivatives by beta.
        """
        count = len(self.betas)
        if not (count and is_traced(self.beta)):
            return values
        moves, rows = qp.math.reshape(change(self.beta), (count,)), []
        values = alike(values, moves)
        moves = alike(moves, values)
        for index, offsets in enumerate(self._offsets):
            own, spacing = values[index::count], offsets[-1] - offsets[-2]
            table = np.linalg.inv(np.vander(offsets / spacing, increasing=True))[1:]
            terms, row = qp.math.tensordot(alike(table, own), own, axes=1), 0.0
            for power in reversed(range(len(table))):
                row = (row + terms[power]) * moves[index] / spacing
            rows.append(own[0] + row)
        return qp.math.stack(rows)

    @cached_property
    def _offsets(self) -> NDArray[np.float64]:
        """Near beta = 0 they lie on one side."""
        least = _SPACING / (4 * self.problem.terms.one_norm or 1)
        spacings = [max(_SPACING * beta, least) for beta in self.betas]
        pairs = zip(self.betas, spacings, strict=True)
        return np.array([step * _POINTS[beta < 3 * step] for beta, step in pairs])


def _options(given: dict[str, Any], keywords: type) -> Options:
    """With no device among them the engine is assumed, which would drop mitigation="auto"."""
    return Options.read(given, "QCMCExpval", keywords).but(mitigation=given.get("mitigation"))


def _problem(hamiltonian: Any) -> Problem:
    """Unlike a solver's, an operator on wires 5 and 7 brings only those two."""
    if not isinstance(hamiltonian, Operator | qp.pauli.PauliSentence):
        return as_problem(hamiltonian)
    if isinstance(hamiltonian, Operator):
        qp.QueuingManager.remove(hamiltonian)
        hamiltonian = detached(hamiltonian)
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
