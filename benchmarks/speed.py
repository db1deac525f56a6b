"""Speed and memory beside other simulators, on the same work in the same run.

    python benchmarks/speed.py [CASE ...]

Each case runs in a process of its own, on one thread unless it says otherwise, after compilation.
Ours is the whole ``ground_state`` call at beta 3, tau 6, plain, from the SCF object or the
operator. A peer's time is that of 400 evolutions alone, the paper's grid, timed on a few and
scaled. The exit status is 1 if a target is missed or two answers disagree.
"""

import json
import math
import os
import resource
import subprocess
import sys
import time
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

import pennylane_qcmc as qcmc

WATER = Path(__file__).parent.parent / "examples" / "water.xyz"
PAPER = {"beta": 3, "tau": 6, "subspace": 1}
PEER_EVOLUTIONS = 400
SECOND, FIRST = qcmc.Trotter(4, 2), qcmc.Trotter(20, 1)
ATOMS = {
    "water": str(WATER),
    "n2": "N 0 0 0; N 0 0 1.0977",
    "h10": "; ".join(f"H 0 0 {k}" for k in range(10)),
}


class Row(NamedTuple):
    work: str
    measured: str
    figure: float
    target: str


def timed(call: Callable[[], object], repeats: int = 1) -> float:
    """Return the least wall time of some calls."""
    times = []
    for _ in range(repeats):
        begin = time.perf_counter()
        call()
        times.append(time.perf_counter() - begin)
    return min(times)


def peak_gigabytes() -> float:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (
        1e9 if sys.platform == "darwin" else 1e6
    )


def scf(name: str, basis: str = "sto-3g") -> object:
    from pyscf import gto

    return gto.M(atom=ATOMS[name], basis=basis, symmetry=True, verbose=0).RHF().run()


def uneven_ring(spins: int) -> qcmc.Problem:
    import pennylane as qp

    bonds, fields = np.random.default_rng(0).uniform(0.8, 1.2, (2, spins))
    terms = [-0.8 * bonds[q] * qp.Z(q) @ qp.Z((q + 1) % spins) for q in range(spins)]
    terms += [-1.2 * fields[q] * qp.X(q) for q in range(spins)]
    return qcmc.Problem(qp.sum(*terms), qcmc.ising(spins, 1.2).start)


def solve(build: Callable[[], qcmc.Problem], evolution: qcmc.Trotter, repeats: int = 1) -> float:
    return timed(lambda: qcmc.ground_state(build(), evolution=evolution, **PAPER), repeats)


def versus(
    work: str, ours: float, memory: float, name: str, peer: Callable, target: float, calls: int = 3
) -> Row:
    theirs = PEER_EVOLUTIONS * timed(partial(peer, 1.0), calls)
    measured = f"{ours:.3g} s, {memory:.2f} GB; {name} {theirs:.3g} s"
    return Row(f"{work} against {name}", measured, theirs / ours, f">= {target}")


def agreement(
    work: str, problem: qcmc.Problem, evolution: qcmc.Trotter, peer: Callable, bound: float
) -> Row:
    """Compare the peer's state with the engine's for the same circuit."""
    from pennylane_qcmc.engine import Simulator, Terms

    blocks = problem.split()
    terms = Terms(*blocks.terms.masks(), blocks.terms.coefficients)
    engine = Simulator(
        problem.n_qubits, terms, blocks.starts, *problem.start.sparse(), memory_limit=2**32
    )
    ours = engine.expand(engine.evolve([1.0], evolution.steps, evolution.order))[0]
    return Row(work, "distance between the states", np.linalg.norm(ours - peer(1.0)), f"<= {bound}")


def molecule(name: str, target: float) -> Iterator[Row]:
    import peers

    field = scf(name)
    qcmc.ground_state(scf("water"))
    ours, memory = (
        solve(partial(qcmc.molecule, field), SECOND, 1 + 2 * (name != "h10")),
        peak_gigabytes(),
    )
    yield versus(name, ours, memory, "ffsim", peers.ffsim(field, SECOND), target)
    if name == "water":
        peer = peers.lightning(problem := qcmc.molecule(field), SECOND)
        yield versus(name, ours, memory, "Lightning", peer, 200)
        yield agreement("water, same as Lightning", problem, SECOND, peer, 1e-10)


def ring(name: str) -> Iterator[Row]:
    import peers

    build = uneven_ring if name == "ising" else partial(qcmc.heisenberg, lam=1.2)
    solve(partial(build, 14), FIRST)
    ours, memory, problem = solve(partial(build, 20), FIRST), peak_gigabytes(), build(20)
    rivals = [("Lightning", peers.lightning, 8, 1e-10), ("qsim", peers.qsim, 2.5, 1e-4)]
    for rival, make, target, bound in rivals[: 1 + (name == "ising")]:
        peer = make(problem, FIRST)
        yield versus(f"{name}, 20 spins", ours, memory, rival, peer, target)
        yield agreement(f"{name}, same as {rival}", problem, FIRST, peer, bound)


def transform() -> Iterator[Row]:
    import peers
    import pennylane as qp

    problem, steps, samples = qcmc.ising(10, 1.2), 10, 1000

    def prepare() -> None:
        for wire in range(10):
            qp.RY(1.4, wire)

    @qcmc.QCMCExpval(
        hamiltonian=problem, beta=1.0, evolution=qcmc.Trotter(steps), samples=samples, seed=1
    )
    @qp.qnode(qp.device("lightning.qubit", wires=11))
    def circuit() -> object:
        prepare()
        return qp.expval(qp.X(0))

    ours = timed(circuit, 2)
    theirs = samples * timed(
        partial(peers.hadamard_test(problem, steps, prepare, qp.X(0)), 0.3, 1), 3
    )
    measured = f"{ours:.3g} s; by hand {theirs:.3g} s"
    yield Row("10-spin QNode against qp.ctrl(qp.TrotterProduct)", measured, theirs / ours, ">= 10")


def shots() -> Iterator[Row]:
    import peers
    import pennylane as qp

    water = qcmc.molecule(scf("water"))
    qcmc.ground_state(water, total_shots=1e5, seed=1)
    begin = time.perf_counter()
    result = qcmc.ground_state(water, total_shots=1e8, seed=1)
    ours, memory, error = time.perf_counter() - begin, peak_gigabytes(), result.value - water.fci()
    prepare = partial(qp.BasisState, np.array(water.start.bits), range(14))
    theirs = 5 * timed(partial(peers.hadamard_test(water, 4, prepare, qp.Z(0)), 0.3, 1))
    work = "water, 1e8 shots"
    yield Row(
        f"{work} against five Hadamard tests",
        f"{ours:.3g} s; {theirs:.3g} s",
        theirs / ours,
        ">= 1",
    )
    yield Row(work, "peak GB", memory, "<= 4")
    yield Row(work, "standard error, mHa", 1e3 * result.stderr, "<= 1")
    yield Row(
        work, "distance from FCI, mHa", 1e3 * abs(error), f"<= {1.6 + 2e3 * result.stderr:.2f}"
    )


def threads() -> Iterator[Row]:
    import numba
    from threadpoolctl import threadpool_limits

    n2, h10 = scf("n2"), scf("h10")
    for work, build, evolution, repeats in [
        ("n2", partial(qcmc.molecule, n2), SECOND, 15),
        ("h10", partial(qcmc.molecule, h10), SECOND, 3),
        ("ising", partial(uneven_ring, 20), FIRST, 3),
        ("heisenberg", partial(qcmc.heisenberg, 20, 1.2), FIRST, 3),
    ]:
        seconds = [math.inf, math.inf]
        for count in (1, 2) * repeats:  # In turns, since a shared machine's speed drifts.
            numba.set_num_threads(count)
            with threadpool_limits(count):
                seconds[count - 1] = min(seconds[count - 1], solve(build, evolution))
        measured = f"{seconds[0]:.3g} s; {seconds[1]:.3g} s"
        yield Row(f"{work}, one thread against two", measured, seconds[0] / seconds[1], ">= 1.6")


def large(name: str) -> Iterator[Row]:
    if name == "ring":
        seconds = solve(partial(uneven_ring, 24), FIRST)
    else:
        seconds = solve(partial(qcmc.molecule, scf("water", "6-31g"), frozen_core=True), SECOND)
    yield Row(
        f"24-qubit {name}, all threads", f"{seconds:.3g} s; peak GB", peak_gigabytes(), "<= 8"
    )


def scaling() -> Iterator[Row]:
    def seconds(terms: int = 30, steps: int = 10, total_shots: float | None = None) -> float:
        problem = qcmc.random_hamiltonian(12, terms, seed=1)
        options = {"evolution": qcmc.Trotter(steps), "total_shots": total_shots, "seed": 1, **PAPER}
        return timed(lambda: qcmc.ground_state(problem, e0=-7, **options), 2)

    for name, small in (("steps", 10), ("terms", 30), ("total_shots", 10**6)):
        one, ten = seconds(**{name: small}), seconds(**{name: 10 * small})
        yield Row(f"ten times the {name}", f"{one:.3g} s; {ten:.3g} s", ten / one, "<= 12")


def startup() -> Iterator[Row]:
    def seconds(*arguments: str) -> float:
        return timed(
            partial(subprocess.run, [sys.executable, *arguments], check=True, capture_output=True),
            4,
        )

    ours = seconds("-m", "pennylane_qcmc", "ground-state", str(WATER))
    theirs = seconds("-c", "import click, numba, openfermion, pyscf.scf, scipy.special")
    yield Row(
        "the command against its imports", f"{ours:.3g} s; {theirs:.3g} s", ours / theirs, "<= 1.5"
    )


CASES = {
    "water": partial(molecule, "water", 10),
    "n2": partial(molecule, "n2", 30),
    "h10": partial(molecule, "h10", 2),
    "ising": partial(ring, "ising"),
    "heisenberg": partial(ring, "heisenberg"),
    "transform": transform,
    "shots": shots,
    "scaling": scaling,
    "startup": startup,
    "threads": threads,
    "large-water": partial(large, "water"),
    "large-ring": partial(large, "ring"),
}


def run(case: str) -> list[Row]:
    names = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "NUMBA_NUM_THREADS", "RAYON_NUM_THREADS")
    count = 2 if case == "threads" else os.cpu_count() if case.startswith("large") else 1
    environment = os.environ | dict.fromkeys(names, str(count))
    command = [sys.executable, __file__, "--inside", case]
    done = subprocess.run(command, env=environment, stdout=subprocess.PIPE, check=True)
    return [Row(*row) for row in json.loads(done.stdout)]


def main(arguments: list[str]) -> int:
    if arguments[:1] == ["--inside"]:
        warnings.simplefilter("ignore", qcmc.QCMCWarning)
        print(json.dumps(list(CASES[arguments[1]]())))
        return 0
    if set(arguments) - set(CASES):
        print(f"{__doc__}\nCases: {', '.join(CASES)}")
        return 2
    print("| work | measured | figure | target | |\n|---|---|---|---|---|")
    missed = False
    for case in arguments or CASES:
        for row in run(case):
            sign, bound = row.target.split()
            met = row.figure >= float(bound) if sign == ">=" else row.figure <= float(bound)
            missed |= not met
            verdict = "met" if met else "MISSED"
            print(
                f"| {row.work} | {row.measured} | {row.figure:.3g} | {row.target} | {verdict} |",
                flush=True,
            )
    return int(missed)


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
