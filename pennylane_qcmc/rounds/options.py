"""The options that the solvers share, checked once."""

from __future__ import annotations

import difflib
from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from pennylane_qcmc import checks
from pennylane_qcmc.backends.mitigation import Mitigation
from pennylane_qcmc.backends.select import uses_engine
from pennylane_qcmc.estimation.estimates import read_subspace
from pennylane_qcmc.memory import memory_limit
from pennylane_qcmc.planning.evolutions import Evolution, Pruned, Trotter
from pennylane_qcmc.problems.pauli import PauliSum
from pennylane_qcmc.readouts.choice import GROUPINGS
from pennylane_qcmc.rounds.keywords import EnergyOptions
from pennylane_qcmc.runfile.resuming import as_json

DEFAULT_TOL = 1e-3
LARGEST_BUDGET = 10**15
#: ``total_shots`` where only ``error`` is given: some minutes on the engine.
DEFAULT_CAP = 10**9


_SHAPE = ("beta", "tau", "e0", "subspace")
_NOT_PROJECTED = (*_SHAPE, "samples", "estimator", "grouping", "ancilla_phase", "protocol")

# These say where and how a job runs, or are stored on their own, so they may change on a resume.
_NOT_DESCRIBED = (
    *("device", "executor", "run_file", "progress", "memory_limit"),
    *("seed", "total_shots", "samples", "error", "asked", "unit", "trial"),
)
# Left out, these are chosen, so a run file tells that apart from any value.
_CHOSEN = ("filter", "evolution")
# Coefficients of this order are taken as they stand: a default tolerance is absolute for them.
_ORDER_ONE = 0.5, 30.0


@dataclass(frozen=True, kw_only=True)
class Options:
    """What the user asked for. See ``ground_state`` for their meanings.

    Attributes:
        asked: The names of those that were given. The others have their defaults.
        unit: The size of the answer's unit, which the default ``tol`` follows.
    """

    beta: float | None = None
    tau: float | None = None
    e0: float | None = None
    evolution: Evolution = Trotter()  # noqa: RUF009 (frozen)
    filter: str = "lorentz-gaussian"
    max_gates: int | None = None
    subspace: int | None = None
    tol: float | None = None
    effort: float = 1.0
    total_shots: int | None = None
    samples: int | None = None
    error: float | None = None
    estimator: str = "grouped"
    grouping: str | None = None
    ancilla_phase: str = "both"
    protocol: str = "ancilla"
    trial: Any = None
    device: Any = None
    mitigation: Any = None
    executor: Any = None
    run_file: Any = None
    seed: int | None = None
    memory_limit: int = 0
    progress: bool | None = None
    asked: frozenset[str] = frozenset()
    unit: float = 1.0

    @classmethod
    def read(cls, given: Mapping[str, Any], caller: str, keywords: type = EnergyOptions) -> Options:
        """Check a caller's options, which ``keywords`` lists. ``None`` stands for a default."""
        names = list(keywords.__annotations__)
        for name in given:
            if name not in names:
                raise TypeError(f"{caller} has no option {name!r}. {_hint(name, names)}")
        values = {name: value for name, value in given.items() if value is not None}
        for name, value in values.items():
            if name in _CHECKS:
                values[name] = _CHECKS[name](name, value)
            elif name in _CHOICES:
                checks.one_of(name, value, _CHOICES[name])
        asked = frozenset(values)
        if "error" in values:
            values.setdefault("total_shots", DEFAULT_CAP)
        if values.get("mitigation") == "auto" and uses_engine(values.get("device")):
            del values["mitigation"]
        if "trial" in values:
            values = _for_a_trial(values)
        values["memory_limit"] = memory_limit(values.get("memory_limit"))
        options = cls(**values, asked=asked)
        options._check_together()
        if not options.evolution.faithful and "filter" not in names:
            raise ValueError(
                f"{caller} needs the evolution under the whole Hamiltonian, and Pruned drops most "
                "of it. That leaves an energy an upper bound, but would change this answer. Give "
                "Trotter(), and max_gates to limit its steps."
            )
        return options

    def but(self, **changes: Any) -> Options:
        """Return the options of a part of the call, for which some more are settled."""
        return replace(self, **changes, asked=self.asked.union(changes))

    @property
    def sampled(self) -> bool:
        """Whether times are drawn, and not summed over."""
        return bool(self.total_shots or self.samples)

    @property
    def optimised(self) -> bool:
        """Whether the filter's weights are chosen freely."""
        return self.filter == "optimised"

    @property
    def has_ancilla(self) -> bool:
        """Whether circuits take one qubit more than the problem has."""
        return self.protocol != "vacuum" and (
            self.protocol != "ancilla-free" or not self.total_shots
        )

    @property
    def capped(self) -> bool:
        """Whether the shots have a bound other than the one that ``error`` brings."""
        return "total_shots" in self.asked and self.total_shots is not None

    @property
    def auto(self) -> bool:
        """Whether the mitigation, and a limit on gates, are chosen for the device."""
        return self.mitigation == "auto"

    @property
    def tolerance(self) -> float:
        """``tol``, or else ``error``, or the default."""
        return self.tol or self.error or self.default_tol

    @property
    def default_tol(self) -> float:
        """``tol`` where nothing else sets it, in the answer's units."""
        return DEFAULT_TOL * self.unit

    @property
    def shapes_filter(self) -> bool:
        """Whether a parameter of the Lorentz-Gaussian, or the paper's estimator, was given."""
        return self.estimator == "paper" or any(getattr(self, n) is not None for n in _SHAPE)

    @property
    def given_beta(self) -> float | None:
        """``beta``, or else half of ``tau``, if either was given."""
        return self.tau / 2 if self.beta is None and self.tau else self.beta

    @property
    def locates(self) -> bool:
        """Whether an energy's filter needs an E0 that was not given."""
        return self.e0 is None and self.beta != 0

    @property
    def free_steps(self) -> bool:
        """Whether there are Trotter steps to choose."""
        return bool(self.evolution.order) and self.evolution.steps is None

    @property
    def fixed_filter(self) -> bool:
        """Whether tau and E0 were both given, which asks for the value through that filter."""
        return self.tau is not None and self.e0 is not None

    @property
    def fixed_steps(self) -> bool:
        """Whether a product formula's steps were given."""
        return bool(self.evolution.order) and not self.free_steps

    @property
    def chooses(self) -> bool:
        """Whether beta or the steps are the solver's to choose, and so its to warn about."""
        return self.beta is None or self.free_steps

    @property
    def readout(self) -> str | None:
        """How sampled circuits read the observables, or ``None`` for the cheapest grouping."""
        if self.protocol == "ancilla-free":
            return self.protocol
        if not self.total_shots:
            return "whole"
        return "terms" if self.estimator == "paper" else self.grouping

    def tau_for(self, beta: float) -> float:
        """Return ``tau``, or the paper's 2 beta. At beta = 0 it makes no difference."""
        return self.tau or 2 * beta or 1.0

    def described(self) -> dict[str, Any]:
        """Return, as JSON values, the options that a resumed run must repeat."""
        names = (field.name for field in fields(self) if field.name not in _NOT_DESCRIBED)
        chosen = {name: None for name in _CHOSEN if name not in self.asked}
        return as_json({name: getattr(self, name) for name in names} | chosen)

    def as_stored(self) -> dict[str, Any]:
        """Return the options that bear on the result, as ``read`` takes them."""
        names = self.asked - (set(_NOT_DESCRIBED) - {"total_shots", "samples", "error"})
        values = {name: getattr(self, name) for name in sorted(names)}
        return values | {"mitigation": "auto" if self.auto else None}

    @property
    def budgets(self) -> dict[str, int]:
        """The options that a resumed run may raise."""
        return {"total_shots": self.total_shots or 0, "samples": self.samples or 0}

    def _check_together(self) -> None:
        if not isinstance(self.evolution, Evolution):
            raise TypeError(
                f"evolution must be Trotter(), Pruned(), LOR() or Exact(), got {self.evolution!r}"
            )
        if self.optimised and (given := [n for n in _SHAPE if getattr(self, n) is not None]):
            raise ValueError(
                f'{given[0]} belongs to the Lorentz-Gaussian. Leave it or filter="optimised" out.'
            )
        if self.optimised and self.estimator == "paper":
            raise ValueError('estimator="paper" has the Lorentz-Gaussian filter; leave filter out')
        if self.max_gates and not self.evolution.order:
            raise ValueError(
                f"max_gates needs circuits of a fixed size, which {self.evolution!r} does not "
                "have. Leave evolution out, or give Trotter()."
            )
        if self.error and self.samples:
            raise ValueError(
                "error draws as many pairs of times as it needs, so leave samples out. To fix "
                "their number, get total_shots from plan(problem, error=..., samples=...)."
            )
        if self.total_shots and self.samples and self.samples > self.total_shots:
            raise ValueError(
                f"samples={self.samples} pairs need at least a shot each, but "
                f"total_shots={self.total_shots}"
            )
        if self.estimator == "paper" and not self.total_shots:
            raise ValueError('estimator="paper" spends shots: give total_shots')
        if self.estimator == "paper" and (self.protocol, self.ancilla_phase) != ("ancilla", "both"):
            raise ValueError(
                'estimator="paper" measures both phases of an ancilla; leave protocol and '
                "ancilla_phase out"
            )


def largest_coefficient(operator: PauliSum) -> float:
    """Return the size of an operator's largest term, or 1 if it has none."""
    return float(np.abs(operator.coefficients).max(initial=0)) or 1.0


def unit_of(operator: PauliSum) -> float:
    """Return the size of an operator's unit: 1, unless its coefficients are far from order one.

    >>> [unit_of(PauliSum.from_labels([("Z", size)])) for size in (0.005, 2, 3000)]
    [0.01, 1.0, 100.0]
    """
    largest = largest_coefficient(operator)
    return largest / float(np.clip(largest, *_ORDER_ONE))


def _for_a_trial(values: dict[str, Any]) -> dict[str, Any]:
    """Settle the circuits of a projected energy, and refuse what belongs to others."""
    given = [f"{name}={values[name]!r}" for name in _NOT_PROJECTED if name in values]
    given += ['filter="lorentz-gaussian"'] * (values.get("filter") == "lorentz-gaussian")
    given += ["LOR()"] * bool(getattr(values.get("evolution"), "random", False))
    if given:
        raise ValueError(
            f"trial has circuits, weights and a readout of its own, so {given[0]} does not go with "
            "it. Leave one of the two out."
        )
    return {"evolution": Pruned()} | values | {"filter": "optimised", "protocol": "vacuum"}


def _seed(name: str, value: Any) -> int:
    if isinstance(value, np.random.Generator):
        return int(value.integers(2**32))
    return checks.whole(name, value, at_least=0)


def _budget(name: str, value: Any) -> int:
    count = checks.whole(name, value)
    if count > LARGEST_BUDGET:
        raise ValueError(f"{name} must be at most 1e15, got {value!r}")
    return count


def _mitigation(name: str, value: Any) -> Any:
    if isinstance(value, Mitigation) or (isinstance(value, str) and value == "auto"):
        return value
    raise (ValueError if isinstance(value, str) else TypeError)(
        f'{name} must be a Mitigation, such as Mitigation(scale_factors=(1, 3)), or "auto", got '
        f"{value!r}"
    )


def _hint(name: str, names: list[str]) -> str:
    if name in ("steps", "order"):
        return "Give evolution=Trotter(steps, order)."
    if name == "state":
        return "Give Problem(hamiltonian, state)."
    close = difflib.get_close_matches(name, names, n=1)
    return f"Did you mean {close[0]!r}?" if close else f"Its options are {', '.join(names)}."


_CHECKS: dict[str, Any] = {
    "beta": lambda name, value: checks.real(name, value, at_least=0),
    "tau": checks.positive,
    "e0": checks.real,
    "subspace": lambda name, value: read_subspace(value),
    "tol": checks.positive,
    "effort": checks.positive,
    "max_gates": checks.whole,
    "total_shots": _budget,
    "samples": _budget,
    "error": checks.positive,
    "seed": _seed,
    "mitigation": _mitigation,
}
_CHOICES: dict[str, tuple[Any, ...]] = {
    "filter": ("lorentz-gaussian", "optimised"),
    "estimator": ("grouped", "paper"),
    "grouping": GROUPINGS,
    "ancilla_phase": ("both", "single"),
    "protocol": ("ancilla", "ancilla-free", "controlled-start"),
    "progress": (True, False),
}
