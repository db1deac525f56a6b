"""What water costs in shots, and the plot of error against shots.

    python benchmarks/shots.py [--seeds 100] [--plot shots.png]

Fails if squared error times shots exceeds 100 Ha^2 at the paper's settings, by the reported error
or by the scatter over seeds.
"""

import argparse
import sys
import warnings
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import pennylane_qcmc as qcmc

WATER = Path(__file__).parent.parent / "examples" / "water.xyz"
ESTIMATORS = {
    "the paper's estimator": {"estimator": "paper"},
    "qubit-wise groups": {"grouping": "qubit-wise"},
    "commuting groups (default)": {},
    "commuting groups, single phase": {"ancilla_phase": "single"},
}
SHOTS = 400_000


def runs(water: qcmc.Problem, shots: float, seeds: int, options: dict) -> np.ndarray:
    """Return the values and the reported errors at the paper's settings."""
    given = {"beta": 3, "tau": 6, "evolution": qcmc.Trotter(4), "e0": water.fci(), **options}
    results = [qcmc.ground_state(water, total_shots=shots, seed=s, **given) for s in range(seeds)]
    return np.array([(result.value, result.stderr) for result in results]).T


def plot(water: qcmc.Problem, path: str) -> None:
    budgets = np.array([3e4, 3e5, 3e6, 3e7])
    _, ax = plt.subplots(figsize=(6.4, 4), layout="constrained")
    for name in ("the paper's estimator", "commuting groups (default)"):
        errors = 1e3 * np.array([runs(water, n, 1, ESTIMATORS[name])[1, 0] for n in budgets])
        (line,) = ax.loglog(budgets, errors, "o-", label=name)
        ax.loglog(
            budgets[-1] * np.array([1, 1e3]),
            errors[-1] / np.sqrt([1, 1e3]),
            ":",
            color=line.get_color(),
        )
    ax.plot([], [], "k:", label="extended as 1 / sqrt(shots)")
    ax.axhline(1, color="gray", linewidth=1, label="1 mHa")
    ax.set(xlabel="total shots", ylabel="standard error (mHa)", title="Water, STO-3G, 14 qubits")
    ax.legend()
    plt.savefig(path, dpi=110)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--seeds", type=int, default=100)
    parser.add_argument("--plot")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", qcmc.QCMCWarning)
    water = qcmc.read(WATER)
    print("| estimator | error^2 x shots, reported | from the scatter |\n|---|---|---|")
    passed = True
    for name, options in ESTIMATORS.items():
        values, errors = runs(water, SHOTS, arguments.seeds, options)
        reported, scatter = np.mean(errors**2) * SHOTS, values.var(ddof=1) * SHOTS
        doubt = scatter * np.sqrt(2 / (arguments.seeds - 1))
        print(f"| {name} | {reported:,.0f} | {scatter:,.0f} +/- {doubt:,.0f} |", flush=True)
        passed &= bool(options) or max(reported, scatter) <= 100
    if arguments.plot:
        plot(water, arguments.plot)
    return 0 if passed else 1


if __name__ == "__main__":
    sys.exit(main())
