"""How often a run crashes, is wrong and says True, or breaks another law.

    python benchmarks/honesty.py [--runs 2000] [--first 0] [--only question=energy ...] [--verbose]

This is the long form of tests/laws. Each seed draws a question, its options and a problem with a
dense answer. With --molecules it takes the ground state of a stretched or open-shell molecule.
Fails on any crash, on more than one wrong True in 2,000, or if under 80% of easy cases are True.
"""

import argparse
import sys
import time
import traceback
import warnings
from collections import Counter, defaultdict
from collections.abc import Iterator
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import pennylane_qcmc as qcmc

sys.path.insert(0, str(Path(__file__).parents[1]))
from tests.laws import matrix, problems
from tests.laws.trial import PLAN_FACTOR, STANDARD_ERRORS, TOL, WRONG_TRUE, Trial

SHOTS = (1e4, 1e5, 1e5, 1e6)
DEVICE_SHOTS = 5e4
GATES_PER_QUBIT = (10, 30, 100)
#: A run on a device takes ten times as long, so it gets this share of the seeds. With shots it also
#: gets a limit on gates, as one without can take minutes.
DEVICE_SHARE = 0.04
#: A plan takes as long as a run, so this share of the sampled runs get one.
PLANNED_SHARE = 0.3
COLUMNS = ("runs", "crashes", "True", "wrong True", "other laws", "easy", "easy and True")
COLUMNS += ("gates planned", "gates within 1.5", "error planned", "error within 1.5")


class Tried(NamedTuple):
    """One run: its question, the columns that it counts in, and what to print of it."""

    question: str
    counts: dict[str, Any]
    text: str


def drawn_trial(seed: int, rows: list[dict[str, str]]) -> Trial:
    """Return the trial that a seed stands for."""
    rng = np.random.default_rng(seed)
    on_engine = rng.random() > DEVICE_SHARE
    rows = [row for row in rows if (row["device"] == "engine") == on_engine] or rows
    if not on_engine:
        rows = [row for row in rows if row["gates"] == "limited" or row["shots"] == "none"] or rows
    row, family = rows[rng.integers(len(rows))], rng.choice(list(problems.FAMILIES))
    qubits = int(rng.integers(2, 7) if row["device"] == "engine" else rng.integers(2, 4))
    draw = problems.particles if row["question"] == "projected" else problems.FAMILIES[family]
    case = problems.drawn(draw, qubits, rng, easy=rng.random() < 0.3)
    shots = float(rng.choice(SHOTS)) if row["device"] == "engine" else DEVICE_SHOTS
    gates = qubits * int(rng.choice(GATES_PER_QUBIT))
    return Trial(row, case, seed, shots, gates, plans=rng.random() < PLANNED_SHARE)


def tried(trial: Trial) -> Tried:
    """Run a trial. Its options make sense, so a refusal counts as a crash."""
    row, sizes = trial.row, f"{trial.total_shots:g} shots, {trial.max_gates} gates"
    text = f"{'/'.join(row.values())}, {trial.case.qubits} qubits, {sizes}"
    try:
        outcome = trial.run()
    except Exception:
        return Tried(row["question"], {"crashes": 1}, f"{text}\n{traceback.format_exc(-2)}")
    converged, broken = bool(outcome.result.converged), outcome.broken
    counts = {"True": converged, "wrong True": WRONG_TRUE in broken}
    counts |= {"other laws": bool(broken.keys() - {WRONG_TRUE}), "easy": trial.is_easy}
    counts["easy and True"] = trial.is_easy and converged
    for name, factor in outcome.forecast.items():
        counts |= {f"{name} planned": 1, f"{name} within 1.5": factor <= PLAN_FACTOR}
        text += f", plan's {name} off {factor:.1f} times"
    text += f", weight {trial.solved.levels[1][0]:.2f}: {outcome.result.converged} {broken or ''}"
    return Tried(row["question"], counts, text)


@cache
def molecules() -> list[tuple[str, Any, float]]:
    """Return each molecule's name, problem and exact energy."""
    from honesty_molecules import cases

    return list(cases())


def tried_molecule(seed: int) -> Tried:
    """Sample a molecule's ground energy."""
    name, problem, exact = molecules()[seed % len(molecules())]
    shots = float(np.random.default_rng(seed).choice(SHOTS))
    with warnings.catch_warnings(action="ignore", category=qcmc.QCMCWarning):
        result = qcmc.ground_state(problem, total_shots=shots, seed=seed)
    wrong = abs(result.value - exact) > TOL + STANDARD_ERRORS * result.stderr
    counts = {"True": bool(result.converged), "wrong True": bool(result.converged and wrong)}
    text = f"{name}, {shots:g} shots: {result.value - exact:.4f} +/- {result.stderr:.4f} off"
    return Tried("molecules", counts, text)


def runs(given: argparse.Namespace) -> Iterator[Tried]:
    """Yield a run for each seed, and print those that went wrong."""
    only = dict(each.split("=") for each in given.only)
    rows = [row for row in matrix.all_rows() if only.items() <= row.items()]
    for seed in range(given.first, given.first + given.runs):
        if (began := time.process_time()) > given.seconds:
            return
        each = tried_molecule(seed) if given.molecules else tried(drawn_trial(seed, rows))
        faults = [name for name in ("crashes", "wrong True", "other laws") if each.counts.get(name)]
        if faults or given.verbose:
            print(f"{seed} ({time.process_time() - began:.1f} s) {faults} {each.text}", flush=True)
        yield each


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--runs", type=int, default=2000)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--seconds", type=float, default=np.inf, help="of processor time, at most")
    parser.add_argument("--only", nargs="+", default=[], metavar="OPTION=CHOICE")
    parser.add_argument("--molecules", action="store_true")
    parser.add_argument("--verbose", action="store_true", help="print every run")
    table, total = defaultdict(Counter), Counter()
    for each in runs(parser.parse_args()):
        for counter in (table[each.question], total):
            counter.update({name: int(n) for name, n in each.counts.items()}, runs=1)
    print(f"| question | {' | '.join(COLUMNS)} |\n|{' --- |' * (1 + len(COLUMNS))}")
    for question, counter in [*sorted(table.items()), ("all", total)]:
        print(f"| {question} | {' | '.join(str(counter[name]) for name in COLUMNS)} |")
    return (
        total["crashes"] > 0
        or total["wrong True"] > max(1, total["runs"] // 2000)
        or total["easy and True"] < 0.8 * total["easy"]
    )


if __name__ == "__main__":
    sys.exit(main())
