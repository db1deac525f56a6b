"""The options that must work together, and a few rows in which every pair of them meets."""

from itertools import combinations, product

import numpy as np

from tests.laws.questions import QUESTIONS

#: The first choice of each option is the cheapest to run.
OPTIONS = {
    "question": tuple(QUESTIONS),
    "shots": ("none", "total_shots", "error"),
    "gates": ("any", "limited"),
    "start": ("given", "none"),
    "device": ("engine", "simulator", "noisy"),
    "mitigation": ("none", "auto", "readout"),
    "run_file": ("none", "repeated", "resumed", "analyzed"),
    "form": ("plain", "other units", "other wires"),
}

#: Choices that make no sense together, and words of the error that says so.
REFUSED = (
    ({"device": "engine", "mitigation": "readout", "shots": "total_shots"}, "no noise to mitigate"),
    ({"device": "engine", "mitigation": "readout", "shots": "error"}, "no noise to mitigate"),
    ({"mitigation": "readout", "shots": "none"}, "total_shots|no noise to mitigate"),
    ({"device": "noisy", "shots": "none"}, "total_shots"),
)
#: The transform's start is the circuit that it is put on, so it cannot be left out.
_IMPOSSIBLE = ({"question": "transform", "start": "none"},)
#: These take few rounds of short evolutions.
_SHORT = ("imaginary_time", "thermal", "density")


def is_sensible(row) -> bool:
    banned = (*(choices for choices, _ in REFUSED), *_IMPOSSIBLE)
    return not any(choices.items() <= row.items() for choices in banned)


def all_rows() -> list[dict[str, str]]:
    rows = (dict(zip(OPTIONS, choices, strict=True)) for choices in product(*OPTIONS.values()))
    return list(filter(is_sensible, rows))


def pairs_of(row) -> set:
    return set(combinations(row.items(), 2))


def covering_rows() -> list[dict[str, str]]:
    """Take the row that brings most new pairs for its running time, until there are none left."""
    rows = all_rows()
    numbers = {}
    held = np.array(
        [[numbers.setdefault(pair, len(numbers)) for pair in pairs_of(row)] for row in rows]
    )
    costs = np.array([_cost(row) for row in rows])
    missing, chosen = np.ones(len(numbers), bool), []
    while missing.any():
        best = np.argmax(missing[held].sum(axis=1) / costs)
        missing[held[best]] = False
        chosen.append(rows[best])
    return chosen


def _cost(row) -> float:
    """Deep circuits on a device take most of the time. A resumed run is made twice."""
    cost = 1
    if row["device"] != "engine":
        cost *= {"none": 1, "total_shots": 3, "error": 6}[row["shots"]]
        cost *= (1 if row["gates"] == "limited" else 4) * (1 if row["question"] in _SHORT else 2)
    return cost * (2 if row["run_file"] == "resumed" else 1)
