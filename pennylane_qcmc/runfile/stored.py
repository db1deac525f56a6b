"""What a run file holds, read back from its records and checked."""

from __future__ import annotations

import json
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pennylane_qcmc.estimation.sums import Sums
from pennylane_qcmc.estimation.tally import Tally
from pennylane_qcmc.planning.basis import Basis
from pennylane_qcmc.planning.budget import Moments
from pennylane_qcmc.planning.evolutions import Evolution
from pennylane_qcmc.planning.plan import Plan, Sampling
from pennylane_qcmc.problems.blocks import Blocks
from pennylane_qcmc.problems.pauli import PauliSum
from pennylane_qcmc.problems.start import Start
from pennylane_qcmc.runfile.database import Record, damaged
from pennylane_qcmc.runfile.encoding import NUMBER, Array, Rules, checked, decode
from pennylane_qcmc.runfile.upgrade import upgrade

#: The fields of a plan that its record holds as they are.
PLAN_FIELDS = ("evolution", "basis", "sampling", "fold")
_MOST_BATCHES = 10**7
_NONE = type(None)
_FACTS: dict[str, Rules] = {
    "problem": {
        "blocks": Blocks,
        "start": Start,
        "observables": [PauliSum],
        "invariants": (Array("f", "i"), _NONE),
        "unit": str,
        "sought": str | None,
    },
    "job": {
        "task": dict,
        "options": dict,
        "accepts": dict,
        "device": str,
        "noise": str | None,
        "seed": int,
    },
    "budgets": {"total_shots": [int], "samples": [int], "is_cap": bool},
    "end": {"n_rounds": int},
    "details": {"values": dict},
    "question": {"value": dict, "options": dict},
}
_ROUND: Rules = {
    "evolution": Evolution,
    "basis": Basis,
    "operators": str,
    "sampling": Sampling | None,
    "fold": str,
    "beta": NUMBER,
    "energy": int | None,
    "digest": str,
    "n_batches": int,
    "versions": dict,
}
_BATCH: Rules = {
    "count": int,
    "matrices": Array("f", "robf"),
    "pairs": (Array("i", "r"), _NONE),
    "shots": int,
    "moments": Moments | None,
    "unseen": (Array("f", "u"), NUMBER),
    "discarded": NUMBER,
}


@dataclass(eq=False)
class StoredRound:
    """A plan, and as much of it as has been run.

    Attributes:
        beta, energy, digest: ``beta``, ``energy`` and ``problem`` of its ``Correlations``.
        versions: Of the libraries, when it was planned.
        ledgers: For each batch, its ledger's entries as JSON text.
        partial: For an unfinished quadrature: the times that are done, and their filtered sums.
    """

    plan: Plan
    beta: float
    energy: int | None
    digest: str
    tally: Tally
    versions: dict[str, str] = field(default_factory=dict)
    ledgers: defaultdict[int, dict[str, str]] = field(default_factory=lambda: defaultdict(dict))
    partial: tuple[int, NDArray[Any]] | None = None


@dataclass(eq=False)
class StoredRun:
    """The contents of a run file.

    Attributes:
        facts: The records "problem", "job", "budgets" and "question"; once finished, "end" too.
        rounds: By label, in the order in which they began.
        decisions: By name, and by how many of that name came before.
    """

    path: Path
    facts: dict[str, dict[str, Any]] = field(default_factory=dict)
    rounds: dict[str, StoredRound] = field(default_factory=dict)
    decisions: dict[tuple[str, int], Any] = field(default_factory=dict)

    @classmethod
    def of(cls, path: Path, records: Sequence[Record]) -> StoredRun:
        """Decode a file's records, or refuse them if they do not fit together."""
        run = cls(path)
        try:
            run._read(records)
        except (ValueError, TypeError, LookupError, AttributeError, OverflowError) as error:
            raise damaged(path, f"a record is malformed: {error!r}") from None
        except RecursionError:
            raise damaged(path, "a record is nested too deeply") from None
        return run

    @property
    def has_outcomes(self) -> bool:
        """Whether there is anything that took time or money to get."""
        return any(
            each.tally.pieces or each.partial or any(each.ledgers.values())
            for each in self.rounds.values()
        )

    def _read(self, records: Sequence[Record]) -> None:
        kinds: defaultdict[str, list[tuple[str, int, Any]]] = defaultdict(list)
        for kind, name, number, body, arrays in records:
            kinds[kind].append((name, number, body if kind == "ledger" else decode(body, arrays)))
        upgrade(kinds)
        self.facts = {name: checked(body, _FACTS[name]) for name, _, body in kinds["fact"]}
        if records and not {"problem", "job", "budgets"} <= set(self.facts):
            raise ValueError("the job's description is missing")
        self.decisions = {(name, number): body for name, number, body in kinds["decision"]}
        operators = {
            name: checked(body, {"observables": [PauliSum]})["observables"]
            for name, _, body in kinds["operators"]
        }
        for label, _, body in kinds["round"]:
            self.rounds[label] = _round(label, checked(body, _ROUND), operators)
        for label, first, body in kinds["batch"]:
            _add_batch(self.rounds[label], first, body)
        for name, batch, text in kinds["ledger"]:
            label, key = name.split("/", 1)
            json.loads(text)
            self.rounds[label].ledgers[batch][key] = text
        for label, _, body in kinds["partial"]:
            rules = {"times": int, "vectors": (Array("f", "fd"), Array("c", "fd"))}
            partial = checked(body, rules, f=len(self.rounds[label].plan.basis))
            self.rounds[label].partial = partial["times"], partial["vectors"]


def _round(
    label: str, fields: dict[str, Any], operators: dict[str, tuple[PauliSum]]
) -> StoredRound:
    basis, observables = fields["basis"], operators[fields["operators"]]
    low, high = basis.grid.e0_range
    fits = (
        low <= high
        and min(basis.grid.tolerance, len(basis)) > 0
        and (basis.grid.tau > 0 or basis.grid.is_free)
        and (basis.vectors is None or basis.vectors.shape[1] == len(basis.grid.times))
        and fields["energy"] in (None, *range(len(observables)))
        and 0 < fields["n_batches"] <= (_MOST_BATCHES if fields["sampling"] else 1)
    )
    if not fits:
        raise ValueError(f"the parts of round {label} do not fit together")
    plan = Plan(label, fields["evolution"], basis, observables, fields["sampling"], fields["fold"])
    tally = Tally(fields["n_batches"])
    return StoredRound(
        plan, fields["beta"], fields["energy"], fields["digest"], tally, fields["versions"]
    )


def _add_batch(stored: StoredRound, first: int, body: dict[str, Any]) -> None:
    plan, tally, count = stored.plan, stored.tally, len(stored.plan.observables)
    sizes = {"f": len(plan.basis)} | ({} if plan.basis.anchored else {"b": len(plan.basis)})
    fields = checked(body, _BATCH, o=1 + count, u=count, **sizes)
    span = range(first, first + fields.pop("count"))
    fits = (
        0 <= first < tally.n_batches
        and first not in tally
        and (len(span) == 1 or span == tally.group(first))
        and (fields["pairs"] is None) == (plan.sampling is None)
        and np.size(fields["matrices"]) > 0
    )
    if not fits:
        raise ValueError(f"batch {first} does not fit round {plan.label}")
    sampling = plan.sampling
    streams = frozenset((sampling.seed, plan.label, b) for b in span) if sampling else frozenset()
    tally.pieces[span] = Sums(plan.basis, fold=plan.fold, streams=streams, **fields)
