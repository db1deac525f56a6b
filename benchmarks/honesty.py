"""How often a sampled result is wrong and does not say so.

    python benchmarks/honesty.py [--runs 1000] [--family words] [--kinds ...] [--verbose]

The solvers' constants were tuned on the family "words". "lattices" and "molecules" check them.
Fails if more than 1 in 500 of the converged results is beyond tol and four standard errors; if more
than 1 in 50 of all is beyond those and twice systematic with no warning; or if under 70% converge
with 1e6 shots and a ground-state weight above 0.3.
"""

import argparse
import sys
import time
import warnings
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import honesty_problems as problems
import numpy as np
import pennylane as qp
from honesty_problems import Case

import pennylane_qcmc as qcmc

TOL, SHOTS, MIN_WEIGHT = 1e-3, (1e4, 1e5, 1e6), 0.05
#: A call that takes the budget and the seed, and the true answer.
Question = tuple[Callable[..., qcmc.Result], Any]


def ground_state(case: Case, rng: np.random.Generator) -> Question:
    return partial(qcmc.ground_state, case.problem), case.levels[0][0]


def imaginary_time(case: Case, rng: np.random.Generator) -> Question:
    beta, observable = rng.choice([0.3, 1, 3]), problems.operator(case.observable)
    return partial(qcmc.imaginary_time, case.problem, observable, beta), case.value(beta)


def excited_states(case: Case, rng: np.random.Generator) -> Question:
    (energies, weights), n = case.levels, int(rng.integers(2, 4))
    # No number of shots tells on which side of min_weight a level lies, if it is right there.
    cuts = MIN_WEIGHT * np.geomspace(0.5, 2, 9)
    least = min(
        cuts[np.abs(np.log(weights[:, None] / cuts)).min(axis=0).argmax()], weights.max() / 2
    )
    truth = energies[weights >= least][:n]
    return partial(qcmc.excited_states, case.problem, len(truth), min_weight=least), truth


def transform(case: Case, rng: np.random.Generator) -> Question:
    beta, wires = rng.choice([0.5, 2]), range(case.qubits)

    def call(**options: Any) -> qcmc.Result:
        @qcmc.QCMCExpval(hamiltonian=case.problem, beta=beta, **options)
        @qp.qnode(qp.device("qcmc.qubit", wires=wires))
        def circuit() -> Any:
            qp.StatePrep(case.state, wires, normalize=True)
            return qcmc.QCMCExpval(problems.operator(case.observable))

        return circuit()

    return call, case.value(beta)


def thermal(case: Case, rng: np.random.Generator) -> Question:
    (energies, vectors), temperature = case.eigen, rng.choice([0.3, 1, 3])
    weights = np.exp((energies[0] - energies) / temperature)
    terms = case.observable if rng.integers(2) else case.terms
    means = (vectors.conj() * (problems.matrix(terms) @ vectors)).sum(axis=0).real
    call = partial(qcmc.thermal, case.problem, problems.operator(terms), temperature, sector=False)
    return call, weights @ means / weights.sum()


def spectrum(case: Case, rng: np.random.Generator) -> Question:
    (levels, vectors), width, operator = case.eigen, rng.choice([0.2, 0.5]), None
    amplitudes = vectors.conj().T @ case.state / np.linalg.norm(case.state)
    if rng.integers(3):
        levels, operator = levels - case.levels[0][0], problems.operator(case.observable)
        ground = vectors @ (amplitudes * (np.abs(levels) < 1e-8))
        amplitudes = vectors.conj().T @ problems.matrix(case.observable) @ ground
        amplitudes /= np.linalg.norm(ground)
    # Each energy is another chance of four standard errors, so there are few, on the flanks.
    energies = levels[np.argsort(-np.abs(amplitudes))[:3]] + width * rng.normal(size=3)
    peaks = np.exp(-((np.subtract.outer(energies, levels) / width) ** 2) / 2)
    call = partial(qcmc.spectrum, case.problem, operator, energies=energies, width=width)
    return call, peaks @ np.abs(amplitudes) ** 2 / (width * np.sqrt(2 * np.pi))


KINDS = {
    kind.__name__: kind
    for kind in (ground_state, imaginary_time, excited_states, transform, thermal, spectrum)
}
FAMILIES = {"words": problems.words, "lattices": problems.lattices}


@dataclass(frozen=True)
class Outcome:
    """How one run went. ``easy`` means 1e6 shots and a ground-state weight above 0.3."""

    kind: str
    easy: bool
    converged: bool | None = None
    warned: bool = True
    wrong: bool = False
    beyond_systematic: bool = False
    number: bool = False
    text: str = ""

    @property
    def breaks_contract(self) -> bool:
        return bool(self.converged) and self.wrong

    @property
    def unwarned(self) -> bool:
        return self.beyond_systematic and not self.warned


def judge(kind: str, question: Question, shots: float, seed: int, weight: float) -> Outcome:
    """Ask a question, and hold the answer against the truth."""
    (call, truth), easy, began = question, shots >= 1e6 and weight > 0.3, time.process_time()
    with warnings.catch_warnings(record=True, action="always", category=qcmc.QCMCWarning) as caught:
        try:
            result = call(total_shots=shots, seed=seed)
        except ValueError as refusal:
            return Outcome(kind, easy, text=f"{kind} {seed}: refused: {refusal}")
    truth, value, stderr = (np.ravel(each) for each in (truth, result.value, result.stderr))
    excess = np.inf
    if len(value) == len(truth) or (len(value) < len(truth) and not result.converged):
        excess = float((np.abs(value - truth[: len(value)]) - TOL - 4 * stderr).max())
    text = (
        f"{kind} {seed}: {shots:g} shots, weight {weight:.3f}, {value.round(4)} +/- "
        f"{stderr.round(4)} for {truth.round(4)}, beta {np.max(result.beta):.3g}, "
        f"{result.converged}, {time.process_time() - began:.1f} s, {result.notes}"
    )
    warned = any(issubclass(each.category, qcmc.QCMCWarning) for each in caught)
    beyond = excess > 2 * (result.systematic or 0)
    number = bool(np.isfinite(stderr).all())
    return Outcome(kind, easy, result.converged, warned, excess > 0, beyond, number, text)


def outcomes(family: str, kinds: Sequence[str], seeds: Sequence[int]) -> Iterator[Outcome]:
    """Yield a run for each seed, which fixes its problem, its kind and its shots."""
    if family == "molecules":
        from honesty_molecules import cases

        molecules = list(cases())
    for seed in seeds:
        rng, kind = np.random.default_rng(seed), kinds[seed % len(kinds)]
        if family == "molecules":
            _, problem, exact = molecules[seed % len(molecules)]
            question = partial(qcmc.ground_state, problem), exact
            yield judge("molecules", question, float(rng.choice(SHOTS)), seed, weight=0)
        else:
            case = problems.drawn(FAMILIES[family], rng)
            yield judge(
                kind,
                KINDS[kind](case, rng),
                float(rng.choice(SHOTS)),
                seed,
                float(case.levels[1][0]),
            )


def tally(found: Sequence[Outcome]) -> dict[str, int]:
    """Return the columns of the table."""
    return {
        "runs": len(found),
        "converged": sum(bool(each.converged) for each in found),
        "of those, wrong": sum(each.breaks_contract for each in found),
        "wrong, no warning": sum(each.unwarned for each in found),
        "no number": sum(not each.number for each in found),
        "easy": sum(each.easy for each in found),
        "of those, converged": sum(each.easy and bool(each.converged) for each in found),
    }


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--runs", type=int, default=1000)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--family", choices=[*FAMILIES, "molecules"], default="words")
    parser.add_argument("--kinds", nargs="+", choices=KINDS, default=list(KINDS))
    parser.add_argument("--verbose", action="store_true", help="print every run")
    given, found = parser.parse_args(), []
    for each in outcomes(given.family, given.kinds, range(given.first, given.first + given.runs)):
        found.append(each)
        marks = "WRONG " * each.breaks_contract + "UNWARNED " * each.unwarned
        if marks or given.verbose:
            print(marks + "easy " * each.easy + each.text, flush=True)
    total = tally(found)
    print(f"| {given.family} | {' | '.join(total)} |\n|{' --- |' * (1 + len(total))}")
    for kind in [*dict.fromkeys(each.kind for each in found), "all"]:
        row = tally([each for each in found if kind in (each.kind, "all")])
        print(f"| {kind} | {' | '.join(map(str, row.values()))} |")
    return (
        500 * total["of those, wrong"] > total["converged"]
        or 50 * total["wrong, no warning"] > total["runs"]
        or total["of those, converged"] < 0.7 * total["easy"]
    )


if __name__ == "__main__":
    sys.exit(main())
