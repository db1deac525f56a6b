"""Speed and memory beside other simulators, on the same work in the same run.

    python benchmarks/speed.py [CASE ...]

Each case runs in a process of its own, on one thread unless it says otherwise, after compilation.
Ours is the whole ``ground_state`` call at beta 3, tau 6, plain, from the SCF object or the
operator. A peer's time is that of 400 evolutions alone, the paper's grid, timed on a few and
scaled. Work on one thread is timed by the processor, and work on several by the clock. The exit
status is 1 if a target is missed or two answers disagree. ``ring-26`` runs only if it is named.
"""

import json
import math
import os
import resource
import subprocess
import sys
import tempfile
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
    """Return the least time of some calls."""
    times = []
    for _ in range(repeats):
        begin = now()
        call()
        times.append(now() - begin)
    return min(times)


def now() -> float:
    if os.environ.get("NUMBA_NUM_THREADS") != "1":
        return time.perf_counter()
    children = resource.getrusage(resource.RUSAGE_CHILDREN)
    return time.process_time() + children.ru_utime + children.ru_stime


def peak_gigabytes() -> float:
    unit = 1 if sys.platform == "darwin" else 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 1e9


def scf(name: str, basis: str = "sto-3g") -> object:
    from pyscf import gto

    return gto.M(atom=ATOMS[name], basis=basis, symmetry=True, verbose=0).RHF().run()


def uneven_ring(spins: int) -> qcmc.Problem:
    import pennylane as qp

    bonds, fields = np.random.default_rng(0).uniform(0.8, 1.2, (2, spins))
    terms = [-0.8 * bonds[q] * qp.Z(q) @ qp.Z((q + 1) % spins) for q in range(spins)]
    terms += [-1.2 * fields[q] * qp.X(q) for q in range(spins)]
    return qcmc.Problem(qp.sum(*terms), qcmc.ising(spins, 1.2).start)


RINGS = {"ising": uneven_ring, "heisenberg": partial(qcmc.heisenberg, lam=1.2)}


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
    ours = solve(partial(qcmc.molecule, field), SECOND, 2 if name == "h10" else 5)
    memory = peak_gigabytes()
    yield versus(name, ours, memory, "ffsim", peers.ffsim(field, SECOND), target)
    if name == "water":
        peer = peers.lightning(problem := qcmc.molecule(field), SECOND)
        yield versus(name, ours, memory, "Lightning", peer, 700)
        yield agreement("water, same as Lightning", problem, SECOND, peer, 1e-10)


def ring(name: str) -> Iterator[Row]:
    import peers

    build = RINGS[name]
    ours, memory, problem = solve(partial(build, 20), FIRST, 2), peak_gigabytes(), build(20)
    rivals = [("Lightning", peers.lightning, 16, 1e-10), ("qsim", peers.qsim, 6, 1e-4)]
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
    begin = now()
    result = qcmc.ground_state(water, total_shots=1e8, seed=1)
    ours, memory, error = now() - begin, peak_gigabytes(), result.value - water.fci()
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


def threads(name: str) -> Iterator[Row]:
    import numba
    from threadpoolctl import threadpool_limits

    if name in ATOMS:
        build, evolution = partial(qcmc.molecule, scf(name)), SECOND
    else:
        build, evolution = partial(RINGS[name], 20), FIRST
    seconds = [math.inf, math.inf]
    for count in (1, 2) * (15 if name == "n2" else 2):  # In turns, since a machine's speed drifts.
        numba.set_num_threads(count)
        with threadpool_limits(count):
            seconds[count - 1] = min(seconds[count - 1], solve(build, evolution))
    measured = f"{seconds[0]:.3g} s; {seconds[1]:.3g} s"
    yield Row(f"{name}, one thread against two", measured, seconds[0] / seconds[1], ">= 1.7")


def large(work: str, build: Callable[[], qcmc.Problem], evolution: qcmc.Trotter) -> Iterator[Row]:
    seconds = solve(build, evolution)
    yield Row(f"{work}, all threads", f"{seconds:.3g} s; peak GB", peak_gigabytes(), "<= 7")


def split_valence_water() -> qcmc.Problem:
    return qcmc.molecule(scf("water", "6-31g"), frozen_core=True)


def scaling() -> Iterator[Row]:
    def seconds(terms: int = 30, steps: int = 10, total_shots: float | None = None) -> float:
        problem = qcmc.random_hamiltonian(12, terms, seed=1)
        options = {"evolution": qcmc.Trotter(steps), "total_shots": total_shots, "seed": 1, **PAPER}
        return timed(lambda: qcmc.ground_state(problem, e0=-7, **options), 2)

    for name, small in (("steps", 10), ("terms", 30), ("total_shots", 10**6)):
        one, ten = seconds(**{name: small}), seconds(**{name: 10 * small})
        yield Row(f"ten times the {name}", f"{one:.3g} s; {ten:.3g} s", ten / one, "<= 12")


def startup() -> Iterator[Row]:
    def python(*arguments: str, **variables: str) -> None:
        command, environment = [sys.executable, *arguments], os.environ | variables
        subprocess.run(command, env=environment, check=True, capture_output=True)

    water = partial(python, "-m", "pennylane_qcmc", "ground-state", str(WATER))

    def uncached() -> None:
        with tempfile.TemporaryDirectory() as empty:
            water(NUMBA_CACHE_DIR=empty)

    imports = timed(partial(python, "-c", "import click, numba, pyscf.scf, scipy.special"), 3)
    for work, call, target in (("first run", uncached, 5), ("later runs", water, 2)):
        ours = timed(call, 3)
        measured = f"{ours:.3g} s; {imports:.3g} s"
        yield Row(f"the command's {work} against imports", measured, ours / imports, f"<= {target}")


CASES = {
    "water": partial(molecule, "water", 50),
    "n2": partial(molecule, "n2", 600),
    "h10": partial(molecule, "h10", 100),
    "ising": partial(ring, "ising"),
    "heisenberg": partial(ring, "heisenberg"),
    "transform": transform,
    "shots": shots,
    "scaling": scaling,
    "startup": startup,
    **{f"threads-{name}": partial(threads, name) for name in ("n2", "h10", *RINGS)},
    "water-24": partial(large, "24-qubit water", split_valence_water, SECOND),
    "ring-24": partial(large, "24-spin ring", partial(uneven_ring, 24), FIRST),
    "ring-26": partial(large, "26-spin ring", partial(uneven_ring, 26), FIRST),
}


def run(case: str) -> list[Row]:
    names = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "NUMBA_NUM_THREADS", "RAYON_NUM_THREADS")
    is_large = case.endswith(("-24", "-26"))
    count = 2 if case.startswith("threads") else os.cpu_count() if is_large else 1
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
    for case in arguments or [case for case in CASES if case != "ring-26"]:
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
