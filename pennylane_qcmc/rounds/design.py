"""A design: everything that is fixed about a round before it runs."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from typing import Any, NamedTuple

from pennylane_qcmc.estimation.correlations import Correlations
from pennylane_qcmc.estimation.verdict import Check
from pennylane_qcmc.filters import Filter
from pennylane_qcmc.planning.plan import Plan
from pennylane_qcmc.planning.sources import Source
from pennylane_qcmc.problems.start import Start
from pennylane_qcmc.runfile.encoding import checked

_STORED = {
    "label": str,
    "filters": [Filter],
    "subspace": int,
    "pilots": [str],
    "checks": [dict],
    "details": dict,
    "rises": int,
}


class Origin(NamedTuple):
    """What circuits begin with: a start other than the problem's, and a source built on it."""

    start: Start | None = None
    source: Source | None = None


@dataclass(frozen=True)
class Choice:
    """How a round gives the value. It is stored with that round, and a resume takes it as it is.

    Attributes:
        filters: With none, they are read off the round's data.
        pilots: The rounds that go with the data, so that other filters can be chosen later.
        checks: What the earlier rounds showed, and what they left open.
        details: For the result.
        label: The round's, once it has one.
        stage: The part of the question whose value it gives.
        rises: How often the budget had been raised.
    """

    filters: tuple[Filter, ...] = ()
    subspace: int = 1
    pilots: tuple[str, ...] = ()
    checks: tuple[Check, ...] = ()
    details: Mapping[str, Any] = field(default_factory=dict)
    label: str = ""
    stage: str = ""
    rises: int = 0

    def as_stored(self) -> dict[str, Any]:
        """Return the fields as a run file keeps them."""
        return {name: getattr(self, name) for name in _STORED} | {
            "checks": [asdict(check) for check in self.checks]
        }

    @classmethod
    def from_stored(cls, fields: dict[str, Any]) -> Choice:
        """Undo ``as_stored``."""
        fields = checked(fields, _STORED)
        fields["checks"] = tuple(Check(**each) for each in fields["checks"])
        return cls(**fields)


class ExpectedError(NamedTuple):
    """The error that the value should have if a design is followed to the end.

    Attributes:
        bias: From the filter, the evolution and the device's noise.
        allowed: The bias that counts as small beside the shot noise.
    """

    bias: float
    allowed: float

    @property
    def is_adequate(self) -> bool:
        """Whether the bias is small."""
        return self.bias <= self.allowed


@dataclass(frozen=True, eq=False)
class Design:
    """A round's start, evolution, filters, readout, protocol, mitigation and shots.

    Attributes:
        plan: Its label is the round's purpose, such as "locate", until ``next_round`` numbers it.
        beta: The imaginary time that it is for.
        choice: For the round that gives the value; a pilot has none.
        expected: What it is compared by, if it is one of several candidates.
        optional: Whether the run can go on without it, should it not fit in memory.
        origin: By default, that of the view in which it is offered.
        caution: What to warn of before it is sent.
        energy: Which of the plan's observables is the Hamiltonian, if any.
        digest: Of the problem and the observables, to tell which data may be added.
    """

    plan: Plan
    beta: float
    choice: Choice | None = None
    expected: ExpectedError | None = None
    optional: bool = False
    origin: Origin | None = None
    caution: str = ""
    energy: int | None = None
    digest: str = ""

    @property
    def label(self) -> str:
        """The stage, the purpose and a number, and after "+" the name of a top-up."""
        return self.plan.label

    @property
    def is_numbered(self) -> bool:
        """Whether it has its place in a run."""
        return "-" in self.label

    @property
    def purpose(self) -> str:
        """What the round is for."""
        return self.label.partition("+")[0].split("-")[-2] if self.is_numbered else self.label

    @property
    def stage(self) -> str:
        """The part of the question that a numbered round belongs to."""
        return self.label.partition("+")[0].rpartition("-")[0].removesuffix(self.purpose)


@dataclass(frozen=True, eq=False)
class Round:
    """A design and what came of it.

    Attributes:
        data: ``None`` if it has yet to run, is only forecast, or did not fit in memory.
        finished: Whether nothing is left of it to run.
        shots: What it has cost, or is committed to.
    """

    design: Design
    data: Correlations | None
    finished: bool
    shots: int
