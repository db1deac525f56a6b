"""The decision that ends the pilots: which round gives the value, and through which filters."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from typing import Any

from pennylane_qcmc.estimation.verdict import Check
from pennylane_qcmc.filters import Filter
from pennylane_qcmc.runfile.database import damaged
from pennylane_qcmc.runfile.encoding import checked
from pennylane_qcmc.runfile.stored import StoredRun

_STORED = {
    "label": str,
    "filters": [Filter],
    "subspace": int,
    "pilots": [str],
    "checks": [dict],
    "details": dict,
    "rises": int,
}


@dataclass(frozen=True)
class Choice:
    """Everything that is fixed before the value is measured. A resumed run takes it as it is.

    Attributes:
        label: The round that gives the value, which has been entered but may not have run.
        filters: With none, they are read off the round's data.
        pilots: The rounds that go with the data, so that other filters can be chosen later.
        checks: What the pilots showed, and what they left open.
        details: For the result.
        rises: How often the budget had been raised.
    """

    label: str
    filters: tuple[Filter, ...] = ()
    subspace: int = 1
    pilots: tuple[str, ...] = ()
    checks: tuple[Check, ...] = ()
    details: Mapping[str, Any] = field(default_factory=dict)
    rises: int = 0

    def as_stored(self) -> dict[str, Any]:
        """Return the fields as a run file keeps them."""
        return vars(self) | {"checks": [asdict(check) for check in self.checks]}

    @classmethod
    def from_stored(cls, stored: StoredRun, stage: str = "") -> Choice | None:
        """Return the choice that a run file holds, if it holds one."""
        if (fields := stored.decisions.get((f"{stage}choice", 0))) is None:
            return None
        try:
            fields = checked(fields, _STORED)
            fields["checks"] = tuple(Check(**each) for each in fields["checks"])
            choice = cls(**fields)
        except (ValueError, TypeError, KeyError) as error:
            raise damaged(stored.path, f"its choice is malformed: {error!r}") from None
        if not {choice.label, *choice.pilots} <= set(stored.rounds):
            raise damaged(stored.path, "its choice names rounds that it does not hold")
        return choice

    @classmethod
    def from_format_1(cls, stored: StoredRun, stage: str, energy: bool) -> Choice | None:
        """Work out the choice behind a measuring round of format 1, which did not record it.

        ``energy`` says whether that round measures the Hamiltonian.
        """
        rounds = {
            label: each
            for label, each in stored.rounds.items()
            if label.startswith(f"{stage}measure") and (each.energy is not None) == energy
        }
        ended = stored.facts.get("conclusion")
        if ended and ended["rounds"][-1] in rounds:
            first = next(label for label in ended["rounds"] if label in rounds)
            pilots = tuple(label for label in ended["rounds"] if label not in rounds)
            notes = (Check("a note", True, note=note) for note in ended["notes"])
            verdict = Check("the first verdict", ended["converged"])
            return cls(first, ended["filters"], ended["subspace"], pilots, (verdict, *notes))
        label = next((label for label, each in rounds.items() if each.plan.sampling), None)
        if label is None:
            return None
        pilots = tuple(
            name
            for name, each in stored.rounds.items()
            if name.startswith(f"{stage}choose") and energy and each.beta == rounds[label].beta
        )
        note = "An earlier release chose the filter, and did not record what its pilots showed."
        subspace = stored.facts["job"]["options"].get("subspace") or 1
        return cls(label, (), subspace, pilots[-1:], (Check("the pilots", None, note=note),))
