"""Speed and memory beside other programs, on the same work in the same run.

    python benchmarks/speed.py [CASE or GROUP ...]

Each case runs in a process of its own, on one thread unless it says otherwise, after compilation.
Work on one thread is timed by the processor, and work on several by the clock, which needs an idle
machine. The exit status is 1 if a target is missed or two answers disagree.

defaults   Calls as users make them, from the SCF object or the operator, beside the classical
           solver that they would run instead. The figure is our time over its time.
kernels    The whole ``ground_state`` call at beta 3, tau 6, plain. A peer's time is that of 400
           evolutions alone, the paper's grid, timed on a few and scaled. The figure is its time
           over ours.
growth     Ten times the work, refusals, and the command's start.
cores      Two threads against one, and rings of 24 and 26 spins.

The long cases ``n2-12``, ``water-24`` and ``ring-26`` run only if they are named.
"""

import contextlib
import json
import math
import os
import resource
import subprocess
import sys
import tempfile
import time
import tracemalloc
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

import pennylane_qcmc as qcmc
from pennylane_qcmc.engine import Simulator, Terms

WATER = Path(__file__).parent.parent / "examples" / "water.xyz"
PAPER = {"beta": 3, "tau": 6, "subspace": 1}
PEER_EVOLUTIONS = 400
SECOND, FIRST = qcmc.Trotter(4, 2), qcmc.Trotter(20, 1)
ATOMS = {
    "water": str(WATER),
    "n2": "N 0 0 0; N 0 0 1.0977",
    "h10": "; ".join(f"H 0 0 {k}" for k in range(10)),
    "h10 at 1.1": "; ".join(f"H 0 0 {1.1 * k}" for k in range(10)),
    "h8": "; ".join(f"H 0 0 {k}" for k in range(8)),
}
SHALLOW = {"max_gates": 2000, "total_shots": 1e6, "seed": 1}


class Row(NamedTuple):
    work: str
    measured: str
    figure: float
    target: str


def timed(call: Callable[[], object], repeats: int = 1) -> float:
    """Return the least time of some calls, each on a problem that is as good as new."""
    times = []
    for _ in range(repeats):
        forget()
        begin = now()
        call()
        times.append(now() - begin)
    return min(times)


def forget() -> None:
    """Empty the package's caches, so that a call gains nothing from the same call before it."""
    for name, module in list(sys.modules.items()):
        for item in vars(module).values() if name.startswith("pennylane_qcmc") else ():
            if hasattr(item, "cache_clear"):
                item.cache_clear()


def now() -> float:
    if os.environ.get("NUMBA_NUM_THREADS") != "1":
        return time.perf_counter()
    children = resource.getrusage(resource.RUSAGE_CHILDREN)
    return time.process_time() + children.ru_utime + children.ru_stime


def peak_gigabytes() -> float:
    unit = 1 if sys.platform == "darwin" else 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 1e9


def scf(name: str, basis: str = "sto-3g", symmetry: bool | str = True) -> object:
    from pyscf import gto

    return gto.M(atom=ATOMS[name], basis=basis, symmetry=symmetry, verbose=0).RHF().run()


def uneven_ring(spins: int) -> qcmc.Problem:
    import pennylane as qp

    bonds, fields = np.random.default_rng(0).uniform(0.8, 1.2, (2, spins))
    terms = [-0.8 * bonds[q] * qp.Z(q) @ qp.Z((q + 1) % spins) for q in range(spins)]
    terms += [-1.2 * fields[q] * qp.X(q) for q in range(spins)]
    return qcmc.Problem(qp.sum(*terms), qcmc.ising(spins, 1.2).start)


RINGS = {"ising": uneven_ring, "heisenberg": partial(qcmc.heisenberg, lam=1.2)}


def solve(build: Callable[[], qcmc.Problem], evolution: qcmc.Trotter, repeats: int = 1) -> float:
    return timed(lambda: qcmc.ground_state(build(), evolution=evolution, **PAPER), repeats)


def beside(
    work: str, ours: Callable, name: str, peer: Callable, target: float, bound: float | None = None
) -> Iterator[Row]:
    """Time a call and its peer, and with a ``bound`` compare their values."""
    found, exact = [], []
    seconds = timed(lambda: found.append(ours()), 2)
    theirs = timed(lambda: exact.append(peer()), 3)
    measured = f"{seconds:.3g} s, {peak_gigabytes():.2f} GB; {theirs:.3g} s"
    yield Row(f"{work} over {name}", measured, seconds / theirs, f"<= {target}")
    if bound is not None:
        result = found[0]
        allowed = bound + 4 * np.max(result.stderr)
        measured = f"error; systematic {np.max(result.systematic):.2g}"
        yield Row(work, measured, np.abs(result.value - exact[0]).max(), f"<= {allowed:.2g}")


def default_molecule(name: str, target: float, **options: object) -> Iterator[Row]:
    import peers

    field, work = scf(name, symmetry=False), ", ".join([name, *map(str, options.values())])
    ours = partial(qcmc.ground_state, field, **options)
    yield from beside(work, ours, "PySCF's FCI", partial(peers.fci, field), target, 1e-3)


def default_lattice(work: str, build: Callable[[], object], target: float) -> Iterator[Row]:
    import peers

    given = build()
    operator = given.hamiltonian if isinstance(given, qcmc.Problem) else given
    ours, peer = lambda: qcmc.ground_state(build()), partial(peers.eigsh, operator)
    yield from beside(work, ours, "eigsh", peer, target, 1e-3)


def kitaev() -> object:
    import pennylane as qp

    return qp.spin.kitaev([2, 3], coupling=np.array([1, 0.9, 1.1]), boundary_condition=True)


def nitrogen(call: Callable, target: float) -> Iterator[Row]:
    import peers

    field = scf("n2", "6-31g", symmetry="D2h")
    yield from beside(
        f"N2 (10,10), 2,000 gates, 1e6 shots, {call.__name__}",
        lambda: call(qcmc.molecule(field, active=(10, 10)), **SHALLOW),
        "PySCF's FCI",
        partial(peers.fci, field, (10, 10)),
        target,
    )


def larger_nitrogen() -> Iterator[Row]:
    field = scf("n2", "6-31g", symmetry="D2h")
    seconds = timed(lambda: qcmc.ground_state(qcmc.molecule(field, active=(10, 12)), **SHALLOW))
    measured = f"{peak_gigabytes():.2f} GB; seconds"
    yield Row("N2 (10,12), 2,000 gates, 1e6 shots", measured, seconds, "<= 60")


def sampled_thermal() -> Iterator[Row]:
    import peers

    ring, temperatures = qcmc.ising(10, 1.2), np.array([2.0, 4.0, 8.0])
    yield from beside(
        "thermal energy of 10 spins, 1e6 shots",
        lambda: qcmc.thermal(ring, ring, temperatures, sector=False, total_shots=1e6, seed=1),
        "eigvalsh",
        partial(peers.thermal_energies, ring.hamiltonian, temperatures),
        20,
        1e-3,
    )


def versus(
    work: str, ours: float, memory: float, name: str, peer: Callable, target: float, calls: int = 3
) -> Row:
    theirs = PEER_EVOLUTIONS * timed(partial(peer, 1.0), calls)
    measured = f"{ours:.3g} s, {memory:.2f} GB; {name} {theirs:.3g} s"
    return Row(f"{work} against {name}", measured, theirs / ours, f">= {target}")


def engine_for(problem: qcmc.Problem) -> Simulator:
    blocks = problem.split()
    terms = Terms(*blocks.terms.masks(), blocks.terms.coefficients)
    return Simulator(
        problem.n_qubits, terms, blocks.starts, *problem.start.sparse(), memory_limit=7 * 10**9
    )


def agreement(
    work: str, problem: qcmc.Problem, evolution: qcmc.Trotter, peer: Callable, bound: float
) -> Row:
    """Compare the peer's state with the engine's for the same circuit."""
    engine = engine_for(problem)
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
    rivals = [("Lightning", peers.lightning, 20, 1e-10), ("qsim", peers.qsim, 6, 1e-4)]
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


def evolutions(spins: int) -> Iterator[Row]:
    """Time a filter on two times, for a whole call on such a ring takes many minutes."""
    import numba

    engine, seconds = engine_for(uneven_ring(spins)), []
    call = partial(engine.filtered, [1.0, 2.0], np.ones((1, 2)), *FIRST.formula, None, np.float32)
    call()
    for count in (1, 2):
        numba.set_num_threads(count)
        seconds.append(timed(call) / 2)
    measured = f"{seconds[0]:.3g} s; {seconds[1]:.3g} s; {peak_gigabytes():.2f} GB"
    work = f"one evolution of {spins} spins, one thread against two"
    yield Row(work, measured, seconds[0] / seconds[1], ">= 1.5")


def split_valence_water() -> qcmc.Problem:
    return qcmc.molecule(scf("water", "6-31g"), frozen_core=True)


def scaling() -> Iterator[Row]:
    def solved(terms: int = 30, steps: int = 10, total_shots: float | None = None) -> None:
        options = {"evolution": qcmc.Trotter(steps), "total_shots": total_shots, "seed": 1, **PAPER}
        qcmc.ground_state(qcmc.random_hamiltonian(12, terms, seed=1), e0=-7, **options)

    def planned(problem: qcmc.Problem, shots: float = 1e6) -> None:
        qcmc.plan(problem, total_shots=shots)

    def averaged(count: int) -> None:
        qcmc.thermal(ring, ring, np.linspace(2, 10, count), total_shots=1e6, seed=1)

    def resolved(count: int) -> None:
        energies = np.linspace(-9, 3, count)
        qcmc.spectrum(ring, energies=energies, width=0.5, total_shots=1e6, seed=1)

    water, ring = qcmc.molecule(scf("water")), qcmc.ising(6, 1.2)
    jobs = {
        "temperatures": (20, averaged),
        "energies": (200, resolved),
        "steps": (10, lambda n: solved(steps=n)),
        "terms": (30, lambda n: solved(terms=n)),
        "shots": (10**6, lambda n: solved(total_shots=n)),
        "shots of water": (10**6, lambda n: qcmc.ground_state(water, total_shots=n, seed=1)),
        "shots in a plan": (10**6, partial(planned, water)),
        "terms in a plan": (100, lambda n: planned(qcmc.random_hamiltonian(12, n, seed=1))),
        "spins in a plan": (100, lambda n: planned(qcmc.ising(n, 1.2))),
    }
    for name, (usual, job) in jobs.items():
        calls = partial(job, usual), partial(job, 10 * usual)
        small, large = map(allocated_megabytes, calls)
        one, ten = map(timed, calls)
        measured = f"{one:.3g} s, {small:.0f} MB; {ten:.3g} s, {large:.0f} MB"
        yield Row(f"ten times {usual:,} {name}", measured, max(ten / one, large / small), "<= 12")


def refusals() -> Iterator[Row]:
    """Time calls that are past a limit, from a problem that has been built."""
    ring, wide = qcmc.ising(10, 1.2), qcmc.ising(40, 1.2)
    calls = {
        "a temperature of 1e-9": partial(qcmc.thermal, ring, ring, 1e-9),
        "40 spins on the engine": partial(qcmc.ground_state, wide),
        "a spectrum of width 1e-9": partial(qcmc.spectrum, ring, energies=[0], width=1e-9),
    }

    def refused(call: Callable[[], object]) -> None:
        with contextlib.suppress(ValueError, MemoryError):
            call()
            raise RuntimeError("The call was not refused")

    usual = timed(partial(qcmc.ground_state, ring, total_shots=1e6, seed=1), 2)
    for work, call in calls.items():
        seconds = timed(partial(refused, call), 2)
        measured = f"{seconds:.2g} s; {usual:.2g} s"
        yield Row(f"refusing {work} over a sampled energy", measured, seconds / usual, "<= 1")


def allocated_megabytes(call: Callable[[], object]) -> float:
    tracemalloc.start()
    call()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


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


GROUPS: dict[str, dict[str, Callable[[], Iterator[Row]]]] = {
    "defaults": {
        "default-h10": partial(default_molecule, "h10 at 1.1", 30),
        "default-h8": partial(default_molecule, "h8", 20),
        "optimised-h8": partial(default_molecule, "h8", 20, filter="optimised"),
        "kitaev": partial(default_lattice, "Kitaev 2x3", kitaev, 5),
        "chain": partial(
            default_lattice, "Ising chain of 18", partial(qcmc.ising, 18, 1.0, periodic=False), 1
        ),
        "n2-10": partial(nitrogen, qcmc.ground_state, 50),
        "plan": partial(nitrogen, qcmc.plan, 50),
        "thermal": sampled_thermal,
    },
    "kernels": {
        "water": partial(molecule, "water", 50),
        "n2": partial(molecule, "n2", 600),
        "h10": partial(molecule, "h10", 100),
        **{name: partial(ring, name) for name in RINGS},
        "transform": transform,
        "shots": shots,
    },
    "growth": {"scaling": scaling, "refusals": refusals, "startup": startup},
    "cores": {
        **{f"threads-{name}": partial(threads, name) for name in ("n2", "h10", "ising")},
        "ring-24": partial(large, "24-spin ring", partial(uneven_ring, 24), FIRST),
        "threads-26": partial(evolutions, 26),
    },
}
CASES = {name: case for group in GROUPS.values() for name, case in group.items()} | {
    "n2-12": larger_nitrogen,
    "water-24": partial(large, "24-qubit water", split_valence_water, SECOND),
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
    if set(arguments) - {*CASES, *GROUPS}:
        print(f"{__doc__}\nCases: {', '.join(CASES)}")
        return 2
    print("| work | measured | figure | target | |\n|---|---|---|---|---|")
    missed = False
    for case in (case for name in arguments or GROUPS for case in GROUPS.get(name, [name])):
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
