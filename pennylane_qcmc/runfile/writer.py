"""Writes a job's run file as the job goes, and gives back what is already in it."""

from __future__ import annotations

import hashlib
import json
import platform
import time
from collections import Counter
from collections.abc import Iterator, MutableMapping
from contextlib import suppress
from functools import cache
from importlib import metadata
from pathlib import Path
from typing import Any

from numpy.typing import NDArray

from pennylane_qcmc.estimation.sums import Sums
from pennylane_qcmc.runfile.database import Database, Record, RunFileError
from pennylane_qcmc.runfile.encoding import decode, encode
from pennylane_qcmc.runfile.stored import PLAN_FIELDS, StoredRound, StoredRun
from pennylane_qcmc.version import __version__

_LIBRARIES = ("numpy", "scipy", "numba", "pennylane", "pyscf")
# Partial filtered sums are kept this often, or less often if writing them would slow the job.
_PARTIAL_SECONDS, _PARTIAL_BYTES_PER_SECOND, _LARGEST_PARTIAL = 3.0, 2e6, 2**28


class RunFile:
    """A run file that is open for writing. ``stored`` is kept in step with it."""

    def __init__(self, path: Path) -> None:
        self._database = Database(path)
        self.close = self._database.close
        try:
            self.stored = StoredRun.of(path, self._database.records)
        except BaseException:
            self.close()
            raise
        self._old_keys = [record[:3] for record in self._database.records]
        self._database.records = []
        self._decided: Counter[str] = Counter()
        self._operators: set[str] = set()
        self._with_next_round: list[Record] = []
        self._last_partial = time.monotonic()

    def begin(self, facts: dict[str, dict[str, Any]]) -> None:
        """Start a new job, in place of one that never got an outcome."""
        records = [_record("fact", name, 0, fields) for name, fields in facts.items()]
        self._database.write(*records, drop=self._old_keys)
        self.stored = StoredRun.of(self.stored.path, records)

    def set_fact(self, name: str, fields: dict[str, Any]) -> None:
        """Store one of the facts, unless it says what the file already does."""
        record = _record("fact", name, 0, fields)
        if record != _record("fact", name, 0, self.stored.facts.get(name)):
            self._database.write(record)
            self.stored.facts[name] = fields

    def raise_budget(self, budgets: dict[str, Any]) -> None:
        """Store the budgets with the next new round, so that a call which fails leaves no mark."""
        self._with_next_round = [_record("fact", "budgets", 0, budgets)]

    def decide(self, name: str, value: Any) -> Any:
        """Return the decision that was stored at this point, or else store ``value``."""
        key = name, self._decided[name]
        self._decided[name] += 1
        if key not in self.stored.decisions:
            self._database.write(_record("decision", *key, value))
            self.stored.decisions[key] = value
        return self.stored.decisions[key]

    def enter(self, new: StoredRound, decisions: dict[str, Any] | None = None) -> None:
        """Store a round if it is new, and in the same write the decisions that go with it."""
        plan, records = new.plan, []
        for name, value in (decisions or {}).items():
            records.append(_record("decision", name, 0, value))
            if records[-1] == _record("decision", name, 0, self.stored.decisions.get((name, 0))):
                records.pop()
            self.stored.decisions[name, 0] = decode(*encode(value))
        if plan.label in self.stored.rounds:
            self._check_resumable(new)
        else:
            text, arrays = encode({"observables": plan.observables})
            name = hashlib.sha256(text.encode() + arrays).hexdigest()[:16]
            new.versions = _versions()
            fields = {
                **{part: getattr(plan, part) for part in PLAN_FIELDS},
                **{part: getattr(new, part) for part in ("beta", "energy", "digest", "versions")},
                "operators": name,
                "n_batches": new.tally.n_batches,
            }
            records += [_record("round", plan.label, len(self.stored.rounds), fields)]
            records += self._with_next_round
            if name not in self._operators:
                records.append(Record("operators", name, 0, text, arrays))
            self._operators.add(name)
            self._with_next_round = []
            self._last_partial = time.monotonic()
            self.stored.rounds[plan.label] = new
        if records:
            self._database.write(*records)

    def ledger(self, label: str, batch: int) -> MutableMapping[str, Any]:
        """Return a batch's ledger, whose entries are on disk as soon as they are set."""
        return _Ledger(self._database, label, batch, self.stored.rounds[label].ledgers[batch])

    def keep_batch(self, label: str, span: range, sums: Sums) -> None:
        """Store the sums of a span of batches, in place of those of its members."""
        names = ("matrices", "pairs", "shots", "moments", "unseen", "discarded")
        fields = {"count": len(span)} | {name: getattr(sums, name) for name in names}
        replaced = [("partial", label, 0), *(("batch", label, member) for member in span)]
        self._database.write(_record("batch", label, span.start, fields), drop=replaced)
        self.stored.rounds[label].partial = None

    def keep_partial(self, label: str, times: int, vectors: NDArray[Any]) -> None:
        """Store the filtered sums over a quadrature's first ``times``, if it is time to."""
        due = max(_PARTIAL_SECONDS, vectors.nbytes / _PARTIAL_BYTES_PER_SECOND)
        if vectors.nbytes <= _LARGEST_PARTIAL and time.monotonic() - self._last_partial >= due:
            self._database.write(_record("partial", label, 0, {"times": times, "vectors": vectors}))
            self._last_partial = time.monotonic()

    def _check_resumable(self, stored: StoredRound) -> None:
        """Refuse a round whose circuits are out with a provider, if they cannot be drawn again."""
        plan, tally, numpy = stored.plan, stored.tally, stored.versions.get("numpy")
        waiting = any(entries and b not in tally for b, entries in stored.ledgers.items())
        unfinished = plan.sampling is not None and tally.done < tally.n_batches
        if (unfinished and len(plan.batches) != tally.n_batches) or (
            waiting and numpy != _versions().get("numpy")
        ):
            raise RunFileError(
                f"{self.stored.path} cannot be resumed here: round {plan.label} would be drawn "
                f"differently. Resume it with numpy {numpy}, which wrote it, or only analyze it."
            )


class _Ledger(MutableMapping[str, Any]):
    def __init__(self, database: Database, label: str, batch: int, texts: dict[str, str]) -> None:
        self._database, self._label, self._batch, self._texts = database, label, batch, texts

    def __getitem__(self, key: str) -> Any:
        return json.loads(self._texts[key])

    def __setitem__(self, key: str, value: Any) -> None:
        text = json.dumps(value, separators=(",", ":"))
        self._database.write(Record("ledger", f"{self._label}/{key}", self._batch, text))
        self._texts[key] = text

    def __delitem__(self, key: str) -> None:
        del self._texts[key]
        self._database.write(drop=[("ledger", f"{self._label}/{key}", self._batch)])

    def __iter__(self) -> Iterator[str]:
        return iter(self._texts)

    def __len__(self) -> int:
        return len(self._texts)


def _record(kind: str, name: str, number: int, value: Any) -> Record:
    return Record(kind, name, number, *encode(value))


@cache
def _versions() -> dict[str, str]:
    versions = {"pennylane-qcmc": __version__, "python": platform.python_version()}
    for name in _LIBRARIES:
        with suppress(metadata.PackageNotFoundError):
            versions[name] = metadata.version(name)
    return versions
