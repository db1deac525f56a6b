"""Every pair of options meets in some run, and every run keeps the laws of ``trial.py``."""

from itertools import combinations, product
from zlib import crc32

import numpy as np
import pytest

from tests.laws import matrix, problems
from tests.laws.trial import Trial

ROWS = matrix.covering_rows()
CHEAPEST = {option: choices[0] for option, choices in matrix.OPTIONS.items()}


def name_of(row):
    return ", ".join(f"{k}={v}" for k, v in row.items() if k == "question" or v != CHEAPEST[k])


def trial_of(row):
    """Draw an easy problem, which depends on the row alone. Devices get the smallest."""
    seed = crc32(name_of(row).encode())
    family = problems.magnets if row["start"] == "none" and seed % 2 else problems.words
    family = problems.particles if row["question"] == "projected" else family
    qubits = 3 if row["device"] == "engine" else 2
    case = problems.drawn(family, qubits, np.random.default_rng(seed), easy=True)
    if row["device"] == "engine" or row["shots"] == "none":
        return Trial(row, case, seed)
    samples = None if row["question"] == "projected" else 40
    return Trial(row, case, seed, total_shots=5e4, max_gates=50, samples=samples)


@pytest.mark.parametrize("row", ROWS, ids=name_of)
def test_the_laws(row):
    outcome = trial_of(row).run()
    assert not outcome.broken, outcome.result
    assert np.isfinite(outcome.result.value).all() or row["device"] == "noisy"


def test_every_pair_meets_unless_it_makes_no_sense():
    choices = [[(option, each) for each in own] for option, own in matrix.OPTIONS.items()]
    pairs = {pair for first, second in combinations(choices, 2) for pair in product(first, second)}
    assert pairs - set().union(*map(matrix.pairs_of, ROWS)) == {
        (("question", "transform"), ("start", "none")),
        (("shots", "none"), ("device", "noisy")),
        (("shots", "none"), ("mitigation", "readout")),
        (("device", "engine"), ("mitigation", "readout")),
    }


@pytest.mark.parametrize("question", matrix.OPTIONS["question"])
def test_what_makes_no_sense_is_refused(question):
    for choices, message in matrix.REFUSED:
        with pytest.raises(ValueError, match=message):
            trial_of(CHEAPEST | choices | {"question": question}).call()
