"""Error against two-qubit gates, for molecules in STO-3G.

    python benchmarks/gates.py [NAME ...] [--plot gates.png]

Each row is a noiseless ``ground_state(max_gates=N)``. Its gates are counted again in the OpenQASM
files of a sampled run with that evolution. Errors are from FCI. Beside them stand full Trotter
steps with the Lorentz-Gaussian, and the start and the classical forecast. Fails if a circuit
is over its limit, or if one of the first four molecules needs more gates than it is allowed.
"""

import argparse
import contextlib
import re
import sys
import tempfile
import warnings
from pathlib import Path

import matplotlib.pyplot as plt
from honesty_molecules import bent, chain, diatomic
from pyscf import gto

import pennylane_qcmc as qcmc

ACCURACY = 1.6e-3
#: Each name's atoms, options of ``molecule``, limits to try, and gates allowed for ``ACCURACY``.
MOLECULES = {
    "water": (bent("O", 0.9584, 104.45), {}, (150, 300, 400, 600, 1000), 1000),
    "LiH": (diatomic("Li", "H", 1.595), {}, (50, 80, 100, 200, 400), 400),
    "BeH2": (bent("Be", 1.3264, 180), {}, (100, 150, 200, 400, 700), 700),
    "H4": (chain(4, 1.0), {}, (50, 70, 100, 200, 500), 500),
    "stretched-water": (bent("O", 1.4376, 104.45), {}, (300, 600, 1000, 2000), None),
    "H6": (chain(6, 1.0), {}, (300, 600, 1000, 2000, 4000), None),
    "N2": (diatomic("N", "N", 1.0977), {"active": (6, 6)}, (150, 300, 600, 1000), None),
}


def exported_gates(problem: qcmc.Problem, **options: object) -> int:
    """Return the most two-qubit gates in any file of a sampled run's first batch."""
    with tempfile.TemporaryDirectory() as folder:
        with contextlib.suppress(qcmc.CountsPending):
            device = qcmc.QasmFolder(folder)
            qcmc.ground_state(problem, device=device, total_shots=1e6, seed=0, **options)
        pair = re.compile(r"^\w+(\(.*\))? q\[\d+\], ?q\[\d+\];", re.M)
        return max(len(pair.findall(path.read_text())) for path in Path(folder).rglob("*.qasm"))


def curve(name: str) -> tuple[list[tuple[int, float]], bool]:
    """Print a molecule's rows. Return its gates and errors, and whether it passes."""
    atoms, options, limits, allowed = MOLECULES[name]
    problem = qcmc.molecule(gto.M(atom=atoms, basis="sto-3g", verbose=0), **options)
    exact, full = problem.fci(), qcmc.ground_state(problem, tol=ACCURACY)
    print(f"\n{name}: errors in mHa")
    for label in ("start_energy", "classical_energy"):
        print(f"  {label}: {1e3 * (full.details[label] - exact):.2f}")
    gates = full.details["two_qubit_gates"]
    print(f"  {full.evolution.describe()}: {gates:,} gates, {1e3 * (full.value - exact):.3f}")
    print("   limit  counted  exported   error  systematic  shots x  evolution")
    points, passes = [], True
    for limit in limits:
        found = qcmc.ground_state(problem, max_gates=limit)
        counted, error = found.details["two_qubit_gates"], found.value - exact
        exported = exported_gates(problem, max_gates=limit, evolution=found.evolution)
        # Shots go as the inverse square of the average phase, which is 2^-1/2 with no filter.
        print(
            f"  {limit:6} {counted:8} {exported:9} {1e3 * error:7.2f} "
            f"{1e3 * found.systematic:11.2f} {0.5 / found.average_phase**2:8.1f}  "
            f"{found.evolution.describe()}",
            flush=True,
        )
        points.append((max(counted, exported), error))
        passes &= max(counted, exported) <= limit
    reached = any(gates <= (allowed or 0) and error < ACCURACY for gates, error in points)
    return points, passes and (reached or allowed is None)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=", ".join(MOLECULES))
    parser.add_argument("--plot")
    arguments = parser.parse_args()
    if unknown := set(arguments.names) - set(MOLECULES):
        parser.error(f"no such molecule: {', '.join(unknown)}")
    warnings.simplefilter("ignore", qcmc.QCMCWarning)
    curves = {name: curve(name) for name in arguments.names or MOLECULES}
    if arguments.plot:
        _, ax = plt.subplots(figsize=(6.4, 4), layout="constrained")
        for name, (points, _) in curves.items():
            ax.loglog([g for g, _ in points], [1e3 * e for _, e in points], "o-", label=name)
        ax.axhline(1e3 * ACCURACY, color="gray", linewidth=1)
        ax.set(xlabel="two-qubit gates in the largest circuit", ylabel="error from FCI (mHa)")
        ax.legend()
        plt.savefig(arguments.plot, dpi=110)
    return int(not all(passes for _, passes in curves.values()))


if __name__ == "__main__":
    sys.exit(main())
