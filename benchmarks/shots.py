"""What molecules cost in shots: squared standard error times all shots, in Ha^2.

    python benchmarks/shots.py [molecules] [estimators] [densities] [--seeds 100] [--plot shots.png]

molecules   The default call, with only its shots given. Fails if a cost is over its limit, the
            distance from FCI is over 1.6 mHa, the scatter differs from the error bars by more than
            a fifth, or ``plan`` misses the shots by more than a factor 1.5.
estimators  Water at the paper's settings. Fails if the default costs over 100 Ha^2.
densities   Density matrices from Pauli groups and from rotated orbitals.
"""

import argparse
import sys
import warnings
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from pyscf import gto

import pennylane_qcmc as qcmc

WATER = Path(__file__).parent.parent / "examples" / "water.xyz"
#: Each molecule's atoms, its active space, and the most that it may cost. The basis is STO-3G.
MOLECULES = {
    "LiH": ("Li 0 0 0; H 0 0 1.6", None, 1.5),
    "BeH2": ("Be 0 0 0; H 0 0 1.33; H 0 0 -1.33", None, 2.0),
    "Water": (str(WATER), None, 8.0),
    "N2 (6,6)": ("N 0 0 0; N 0 0 1.1", (6, 6), None),
    "H6": ("; ".join(f"H 0 0 {z}" for z in range(6)), None, None),
}
ESTIMATORS = {
    "the paper's estimator": {"estimator": "paper"},
    "qubit-wise groups": {"grouping": "qubit-wise"},
    "commuting groups": {"grouping": "commuting"},
    "fermionic fragments (default)": {},
    "fermionic fragments, single phase": {"ancilla_phase": "single"},
}
#: For the estimators and the density matrices.
SHOTS = 400_000


def molecule(name: str) -> qcmc.Problem:
    atoms, active, _ = MOLECULES[name]
    return qcmc.molecule(gto.M(atom=atoms, basis="sto-3g", verbose=0), active=active)


def runs(problem: qcmc.Problem, shots: float, seeds: int, options: dict) -> list[qcmc.Result]:
    return [qcmc.ground_state(problem, total_shots=shots, seed=s, **options) for s in range(seeds)]


def costs(results: list[qcmc.Result]) -> tuple[float, float, str]:
    """Return the cost by the error bars and by the scatter, and both as cells of a table."""
    shots = results[0].total_shots
    reported = float(np.mean([result.stderr**2 for result in results])) * shots
    scatter = float(np.var([result.value for result in results], ddof=1)) * shots
    doubt = scatter * np.sqrt(2 / (len(results) - 1))
    return reported, scatter, f"{reported:.3g} | {scatter:.3g} +/- {doubt:.2g}"


def papers_settings(water: qcmc.Problem) -> dict:
    return {"beta": 3, "tau": 6, "evolution": qcmc.Trotter(4), "e0": water.fci()}


def molecules(arguments: argparse.Namespace) -> bool:
    print("| molecule | grouping | gates | pilots | cost, reported | scatter | plan | rms, mHa |")
    passed = True
    for name in arguments.only or MOLECULES:
        problem, limit = molecule(name), MOLECULES[name][2]
        first, *_ = results = runs(problem, arguments.shots, arguments.seeds, {})
        reported, scatter, cells = costs(results)
        distance = np.sqrt(np.mean((np.array([r.value for r in results]) - problem.fci()) ** 2))
        pilots = 1 - sum(part.shots for part in first.data.fold("measure")) / first.total_shots
        error = np.sqrt(reported / arguments.shots)
        planned = qcmc.plan(problem, error=error).total_shots * error**2
        print(
            f"| {name} | {first.details['grouping']} | {first.details['two_qubit_gates']} | "
            f"{pilots:.0%} | {cells} | {planned:.3g} | {1e3 * distance:.2f} |",
            flush=True,
        )
        honest = (
            abs(np.sqrt(scatter / reported) - 1) <= 0.2 and 1 / 1.5 <= planned / reported <= 1.5
        )
        passed &= limit is None or (reported <= limit and distance < 1.6e-3 and honest)
    return passed


def estimators(arguments: argparse.Namespace) -> bool:
    water, passed = molecule("Water"), True
    print("| estimator | cost, reported | from the scatter |")
    for name, options in ESTIMATORS.items():
        results = runs(water, SHOTS, arguments.seeds, papers_settings(water) | options)
        reported, scatter, cells = costs(results)
        print(f"| {name} | {cells} |", flush=True)
        passed &= bool(options) or max(reported, scatter) <= 100
    return passed


def densities(arguments: argparse.Namespace) -> bool:
    """Add the squared errors of all elements. The shots are the half that the matrix gets."""
    print("| molecule | matrix | cost, commuting groups | default |")
    passed = True
    for name in arguments.only or ("LiH", "N2 (6,6)"):
        for matrix in ("rdm1", "rdm2"):
            problem, found = molecule(name), []
            for grouping in ("commuting", None):
                options = {"properties": [matrix], "grouping": grouping, "beta": 6}
                (result,) = runs(problem, SHOTS, 1, options)
                found.append(np.sum(result.details[f"{matrix}_stderr"] ** 2) * SHOTS / 2)
            print(f"| {name} | {matrix} | {' | '.join(f'{x:.3g}' for x in found)} |", flush=True)
            passed &= found[1] < found[0]
    return passed


def plot(path: str) -> None:
    water, budgets = molecule("Water"), np.array([3e4, 3e5, 3e6])
    _, ax = plt.subplots(figsize=(6.4, 4), layout="constrained")
    shown = ("the paper's estimator", "commuting groups")
    ways = {name: papers_settings(water) | ESTIMATORS[name] for name in shown}
    ways["fermionic fragments, optimised filter"] = {}
    for name, options in ways.items():
        errors = 1e3 * np.array([runs(water, n, 1, options)[0].stderr for n in budgets])
        (line,) = ax.loglog(budgets, errors, "o-", label=name)
        ax.loglog(
            budgets[-1] * np.array([1, 1e4]),
            errors[-1] / np.sqrt([1, 1e4]),
            ":",
            color=line.get_color(),
        )
    ax.plot([], [], "k:", label="extended as 1 / sqrt(shots)")
    ax.axhline(1, color="gray", linewidth=1, label="1 mHa")
    ax.set(xlabel="total shots", ylabel="standard error (mHa)", title="Water, STO-3G, 14 qubits")
    ax.legend(loc="lower left", fontsize=8)
    plt.savefig(path, dpi=110)


def main() -> int:
    parts = {part.__name__: part for part in (molecules, estimators, densities)}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(parts)}; all by default")
    parser.add_argument("--only", nargs="+", choices=MOLECULES)
    parser.add_argument("--shots", type=float, default=1e7, help="for each run of molecules")
    parser.add_argument("--seeds", type=int, default=100)
    parser.add_argument("--plot", help="draw this picture, and run only the parts that are named")
    arguments = parser.parse_args()
    if unknown := set(arguments.parts) - set(parts):
        parser.error(f"there is no part {unknown.pop()!r}")
    warnings.simplefilter("ignore", qcmc.QCMCWarning)
    if arguments.plot:
        plot(arguments.plot)
    names = arguments.parts or (() if arguments.plot else parts)
    failed = [name for name in names if not parts[name](arguments)]
    return 1 if failed else 0


if __name__ == "__main__":
    sys.exit(main())
