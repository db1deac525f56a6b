"""Reading and checking the counts that a user brings back from a machine."""

from __future__ import annotations

import json
import re
from collections import Counter
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from pennylane_qcmc.backends.providers.provider import Counts, counts_fault

BIT_ORDERS = {
    "qubit-0-first": "c[0] is the leftmost bit of an outcome, as in PennyLane, Braket and Cirq",
    "qubit-0-last": "c[0] is the rightmost bit of an outcome, as in Qiskit",
}
# A machine may lose a few shots. Far fewer than were asked for point to a mistake.
_LEAST_SHARE = 0.9


def read_counts(path: Path, shots: Mapping[str, int], pattern: str) -> list[Counts]:
    """Return the counts of each file in ``shots``, with qubit 0 first.

    The first circuit prepares the bits ``pattern``, which tests the order that the file states.
    """
    try:
        order, found = _parsed(path.read_bytes())
        _require_same_files(found, shots)
        counts = [
            _checked(name, found[name], len(pattern), total, order) for name, total in shots.items()
        ]
        _require_pattern(counts[0], pattern, order)
    except OSError as error:
        raise ValueError(f"Cannot read {path}: {error.strerror}") from error
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None
    return counts


def _parsed(data: bytes) -> tuple[str, dict[str, Any]]:
    """Return the stated bit order, and the counts by file name without any folder."""
    try:
        content = json.loads(data, object_pairs_hook=_without_repeats)
    except (json.JSONDecodeError, UnicodeDecodeError, RecursionError) as error:
        raise ValueError(f"it is cut off, or not JSON ({error})") from None
    if not isinstance(content, dict) or not isinstance(content.get("counts"), dict):
        raise ValueError('expected {"bit_order": ..., "counts": {FILE: {OUTCOME: COUNT, ...}}}')
    order = str(content.get("bit_order")).strip().lower()
    if order not in BIT_ORDERS:
        choices = " or ".join(f'"{name}" ({meaning})' for name, meaning in BIT_ORDERS.items())
        raise ValueError(f'"bit_order" must be {choices}, got {content.get("bit_order")!r}')
    named = [(re.split(r"[/\\]", name.strip())[-1], c) for name, c in content["counts"].items()]
    return order, _without_repeats(named)


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    for key, count in Counter(key for key, _ in pairs).most_common(1):
        if count > 1:
            raise ValueError(f"{key!r} is given twice in one object. Add its counts up.")
    return dict(pairs)


def _require_same_files(found: Mapping[str, Any], wanted: Mapping[str, int]) -> None:
    if strangers := [name for name in found if name not in wanted]:
        raise ValueError(
            f"{strangers[0]!r} is not a file in this folder's manifest, so these counts belong "
            "to other circuits"
        )
    if missing := [name for name in wanted if name not in found]:
        raise ValueError(
            f"{len(missing)} of the {len(wanted)} circuits have no counts, first {missing[0]}"
        )


def _checked(name: str, counts: Any, width: int, shots: int, order: str) -> Counts:
    if isinstance(counts, dict):
        step = 1 if order == "qubit-0-first" else -1
        spaced = [("".join(bits.split()), count) for bits, count in counts.items()]
        counts = _without_repeats(spaced)
        if not counts_fault(counts, width, shots, least_share=_LEAST_SHARE):
            return {bits[::step]: int(count) for bits, count in counts.items()}
    raise ValueError(f"{name} has {counts_fault(counts, width, shots, least_share=_LEAST_SHARE)}")


def _require_pattern(counts: Counts, pattern: str, order: str) -> None:
    """Take each bit by majority, which readout errors leave alone."""
    half = sum(counts.values()) / 2
    seen = "".join(
        "01"[sum(count for bits, count in counts.items() if bits[place] == "1") > half]
        for place in range(len(pattern))
    )
    if seen == pattern:
        return
    if seen[::-1] == pattern:
        (other,) = BIT_ORDERS.keys() - {order}
        raise ValueError(
            f'"bit_order" is "{order}", but the first circuit\'s counts show "{other}". Correct it.'
        )
    raise ValueError(
        f"the first circuit prepares {pattern}, qubit 0 first, but mostly gave {seen}. The bits "
        "are in neither order, or the counts belong to other circuits."
    )
