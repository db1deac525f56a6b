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
from pennylane_qcmc.readouts.choice import GROUPINGS
from pennylane_qcmc.rounds.keywords import EnergyOptions
from pennylane_qcmc.runfile.resuming import as_json

DEFAULT_TOL = 1e-3
LARGEST_BUDGET = 10**15
#: ``total_shots`` where only ``error`` is given: some minutes on the engine.
DEFAULT_CAP = 10**9


_SHAPE = ("beta", "tau", "e0", "subspace")

# These say where and how a job runs, or are stored on their own, so they may change on a resume.
_NOT_DESCRIBED = (
    *("device", "executor", "run_file", "progress", "memory_limit"),
    *(
        "seed",
        "total_shots",
        "samples",
        "error",
        "most_steps",
        "may_prune",
        "gate_cost",
        "may_optimise",
        "readout_gates",
    ),
)


@dataclass(frozen=True, kw_only=True)
class Options:
    """See ``ground_state`` for their meanings.

    Attributes:
        most_steps: The Trotter steps that fit in ``max_gates``, once a run has counted them.
        may_prune: Whether a pruned evolution may stand in for a Trotter one that does not fit.
        gate_cost: The error that a two-qubit gate adds on the device, in spite of mitigation.
        may_optimise: Whether nothing that was given ties the call to the Lorentz-Gaussian.
        readout_gates: The part of ``max_gates`` that a readout may take, once a run has chosen.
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
    device: Any = None
    mitigation: Any = None
    executor: Any = None
    run_file: Any = None
    seed: int | None = None
    memory_limit: int = 0
    progress: bool | None = None
    most_steps: int | None = None
    may_prune: bool | None = None
    gate_cost: float = 0.0
    may_optimise: bool | None = None
    readout_gates: int | None = None

    @classmethod
    def read(cls, given: Mapping[str, Any], caller: str, keywords: type = EnergyOptions) -> Options:
        """Check a caller's options, which ``keywords`` lists. ``None`` stands for a default."""
        names = list(keywords.__annotations__)
        for name, value in given.items():
            if name not in names and (value is not None or name not in cls.__annotations__):
                raise TypeError(f"{caller} has no option {name!r}. {_hint(name, names)}")
        values = {name: value for name, value in given.items() if value is not None}
        for name, value in values.items():
            if name in _CHECKS:
                values[name] = _CHECKS[name](name, value)
            elif name in _CHOICES:
                checks.one_of(name, value, _CHOICES[name])
        if "error" in values:
            values.setdefault("total_shots", DEFAULT_CAP)
        if values.get("mitigation") == "auto" and uses_engine(values.get("device")):
            del values["mitigation"]
        values["memory_limit"] = memory_limit(values.get("memory_limit"))
        options = cls(**values | (_frugal_defaults(values) if "filter" in names else {}))
        options._check_together()
        if not options.evolution.faithful and "filter" not in names:
            raise ValueError(
                f"{caller} needs the evolution under the whole Hamiltonian, and Pruned drops most "
                "of it. That leaves an energy an upper bound, but would change this answer. Give "
                "Trotter(), and max_gates to limit its steps."
            )
        return options

    def but(self, **changes: Any) -> Options:
        """Return these options with some changed."""
        return replace(self, **changes)

    @property
    def sampled(self) -> bool:
        """Whether times are drawn, and not summed over."""
        return bool(self.total_shots or self.samples)

    @property
    def optimised(self) -> bool:
        """Whether the filter's weights are chosen freely."""
        return self.filter == "optimised"

    @property
    def capped(self) -> bool:
        """Whether the shots have a bound other than the one that ``error`` brings."""
        return self.total_shots not in (None, self.error and DEFAULT_CAP)

    @property
    def auto(self) -> bool:
        """Whether the mitigation, and a limit on gates, are chosen for the device."""
        return self.mitigation == "auto"

    @property
    def tolerance(self) -> float:
        """``tol``, or else ``error``, or the default."""
        return self.tol or self.error or DEFAULT_TOL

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

    def with_steps(self, steps: int | None) -> Evolution:
        """Return the evolution, with ``steps`` if its own were left out, as far as they fit."""
        if steps and self.most_steps:
            steps = min(steps, self.most_steps)
        return self.evolution.with_steps(steps) if self.free_steps else self.evolution

    def described(self) -> dict[str, Any]:
        """Return, as JSON values, the options that a resumed run must repeat."""
        names = (field.name for field in fields(self) if field.name not in _NOT_DESCRIBED)
        # Format 1 has the grouping that was then the default. Each round keeps its own readout.
        grouping = {"grouping": self.grouping or "commuting"}
        return as_json({name: getattr(self, name) for name in names} | grouping)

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


def _frugal_defaults(given: Mapping[str, Any]) -> dict[str, Any]:
    """Return the filter and evolution of an energy. Asking for few gates implies the rest."""
    shaped = any(name in given for name in _SHAPE) or given.get("estimator") == "paper"
    shallow = "max_gates" in given or isinstance(given.get("evolution"), Pruned)
    shallow |= given.get("mitigation") == "auto" and "evolution" not in given
    name = given.get("filter", "optimised" if shallow and not shaped else "lorentz-gaussian")
    evolution = given.get("evolution", Pruned() if name == "optimised" else Trotter())
    free = "evolution" not in given
    left_open = free and not (shaped or shallow or "filter" in given)
    return {"filter": name, "evolution": evolution, "may_prune": free, "may_optimise": left_open}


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
