"""Values as JSON text and raw array bytes. Reading builds only the types that are listed here."""

from __future__ import annotations

import json
import math
from typing import Any, NamedTuple

import numpy as np

from pennylane_qcmc import filters, readouts
from pennylane_qcmc.filters.grid import TimeGrid
from pennylane_qcmc.planning import evolutions
from pennylane_qcmc.planning.basis import Basis
from pennylane_qcmc.planning.budget import Moments
from pennylane_qcmc.planning.plan import Sampling
from pennylane_qcmc.planning.readout import Readout
from pennylane_qcmc.problems.blocks import Blocks
from pennylane_qcmc.problems.mps.circuits import Unitary
from pennylane_qcmc.problems.pauli import PauliSum
from pennylane_qcmc.problems.start import Factor, Start

_DTYPES = {"b": "|b1", "i": "<i8", "f": "<f8", "c": "<c16"}


class Array(NamedTuple):
    """The rule for an array: NumPy's kind, and a letter per axis. Equal letters, equal lengths."""

    kind: str
    axes: str


#: A rule is a type, an ``Array``, a list of one rule for a sequence, or a tuple of alternatives.
Rules = dict[str, Any]
NUMBER = int | float


def _with_arrays(stored: dict[str, Any]) -> Rules:
    return {name: Array(*rule) if type(rule) is tuple else rule for name, rule in stored.items()}


# The tags are part of the format: they stay as they are when a class is renamed. A field that a
# later format adds needs a default in its class, which is what older files mean.
_KINDS: dict[str, tuple[type, Rules]] = {
    "PauliSum": (
        PauliSum,
        {
            "x": Array("b", "tq"),
            "z": Array("b", "tq"),
            "coefficients": Array("f", "t"),
            "constant": NUMBER,
        },
    ),
    "Blocks": (Blocks, {"terms": PauliSum, "starts": Array("i", "b")}),
    "Factor": (
        Factor,
        {
            "qubits": [int],
            "indices": (Array("i", "a"), Array("i", "aw")),
            "amplitudes": Array("c", "a"),
        },
    ),
    "Unitary": (Unitary, {"matrix": (Array("f", "ss"), Array("c", "ss")), "qubits": [int]}),
    "Start": (
        Start,
        {
            "factors": [Factor],
            "name": str,
            "unknown": [int],
            "fingerprint": str,
            "typical": ([int], type(None)),
            "tensors": [(Array("f", "lsr"), Array("c", "lsr"))],
            "unitaries": [Unitary],
        },
    ),
    **{kind.tag: (kind, kind.stored) for kind in evolutions.KINDS},
    **{kind.tag: (kind, kind.stored) for kind in filters.KINDS},
    **{kind.tag: (kind, _with_arrays(kind.stored)) for kind in readouts.KINDS},
    "TimeGrid": (
        TimeGrid,
        {
            "times": Array("f", "t"),
            "widths": Array("f", "t"),
            "e0_range": [NUMBER],
            "truncated": bool,
            **dict.fromkeys(("tau", "reach", "shift", "tolerance"), NUMBER),
        },
    ),
    "Basis": (
        Basis,
        {"grid": TimeGrid, "vectors": (Array("c", "ft"), type(None)), "anchored": bool},
    ),
    "Sampling": (
        Sampling,
        {
            **dict.fromkeys(("pairs", "slots", "shots", "batch_pairs", "seed"), int),
            **dict.fromkeys(("phase_e0", "quadrature"), NUMBER),
            "readout": Readout | str,
            "protocol": str,
            **dict.fromkeys(("census", "mirrored"), bool),
            "mitigation": dict | None,
            "density": Array("f", "t"),
            "phases": (Array("f", "t"), type(None)),
            "shares": Array("f", "s"),
            "constants": Array("f", "so"),
        },
    ),
    "Moments": (
        Moments,
        {"shots": Array("f", "s"), "total": Array("f", "so"), "squares": Array("f", "so")},
    ),
}
_TAGS = {kind: tag for tag, (kind, _) in _KINDS.items()}
# Stored names are part of the format, so these fields keep theirs.
_ATTRIBUTES = {"census": "enumerated"}


def encode(value: Any) -> tuple[str, bytes]:
    """Return JSON for ``value``, and the bytes of its arrays.

    >>> encode({"weights": np.ones(2)})[0]
    '{"weights": {"$": "array", "dtype": "<f8", "shape": [2], "offset": 0}}'
    """
    arrays = bytearray()

    def tagged(item: Any) -> Any:
        if isinstance(item, np.generic):
            return item.item()
        if (name := _TAGS.get(type(item))) is not None:
            fields = {key: getattr(item, _ATTRIBUTES.get(key, key)) for key in _KINDS[name][1]}
            return {"$": name} | fields
        if not isinstance(item, np.ndarray):
            raise TypeError(f"A run file cannot hold a {type(item).__name__}")
        dtype, tag, offset = _DTYPES[item.dtype.kind], "array", len(arrays)
        entries = item
        if _is_symmetric(item):
            tag, entries = "symmetric", item[..., *np.triu_indices(item.shape[-1])]
        arrays.extend(entries.astype(dtype, copy=False).tobytes())
        return {"$": tag, "dtype": dtype, "shape": item.shape, "offset": offset}

    return json.dumps(value, default=tagged), bytes(arrays)


def decode(text: str, arrays: bytes) -> Any:
    """Undo ``encode``. Sequences outside the listed types come back as lists."""
    unread = memoryview(arrays)

    def built(fields: dict[str, Any]) -> Any:
        nonlocal unread
        tag = fields.pop("$", None)
        if tag is None:
            return fields
        if tag not in ("array", "symmetric"):
            kind, rules = _KINDS[tag]
            fields.pop("parities", None)  # Older Pauli groups have it, and it is always empty.
            stored = checked(fields, {name: rules[name] for name in fields})
            return kind(**{_ATTRIBUTES.get(name, name): value for name, value in stored.items()})
        dtype, shape = fields["dtype"], checked(fields, {"shape": [int]})["shape"]
        # Arrays follow one another, so a record cannot ask for more memory than it holds.
        if dtype not in _DTYPES.values() or fields["offset"] != len(arrays) - len(unread):
            raise ValueError("an array has an unknown type or place")
        kept = shape if tag == "array" else (*shape[:-2], math.comb(shape[-1] + 1, 2))
        entries = np.frombuffer(unread, dtype, math.prod(kept)).reshape(kept)
        unread = unread[entries.nbytes :]
        if tag == "array":
            return entries.copy()
        if not entries.size or shape[-2] != shape[-1]:
            raise ValueError("a symmetric array is empty or not square")
        whole, (rows, columns) = np.empty(shape, dtype), np.triu_indices(shape[-1])
        whole[..., rows, columns] = whole[..., columns, rows] = entries
        return whole

    return json.loads(text, object_hook=built)


def checked(fields: dict[str, Any], rules: Rules, **lengths: int) -> dict[str, Any]:
    """Return the fields that ``rules`` names, lists as tuples, or refuse one that is amiss."""
    for name, rule in rules.items():
        if not _follows(fields[name], rule, lengths):
            raise ValueError(f"{name} has the wrong type or shape")
    return {n: tuple(fields[n]) if isinstance(fields[n], list) else fields[n] for n in rules}


def _follows(value: Any, rule: Any, lengths: dict[str, int]) -> bool:
    if isinstance(rule, Array):
        return (
            isinstance(value, np.ndarray)
            and (value.dtype.kind, value.ndim) == (rule.kind, len(rule.axes))
            and all(
                lengths.setdefault(a, n) == n for a, n in zip(rule.axes, value.shape, strict=True)
            )
        )
    if isinstance(rule, tuple):
        return any(_follows(value, choice, lengths) for choice in rule)
    if isinstance(rule, list):
        return isinstance(value, list) and all(_follows(v, rule[0], {**lengths}) for v in value)
    return isinstance(value, rule)


def _is_symmetric(array: np.ndarray) -> bool:
    return array.ndim > 2 and array.size > 0 and np.array_equal(array, array.swapaxes(-1, -2))
