"""Stretched bonds under a gate limit, against PySCF's FCI.

Run ``python benchmarks/broken_bonds.py`` for the table in docs/chemistry.md.
"""

import warnings

from pyscf import gto

import pennylane_qcmc as qcmc

BOND_LENGTHS = (1.0, 1.2, 1.4, 1.6, 1.8, 2.0, 2.4, 3.0)
COLUMNS = "molecule", "start's gates", "start's error (mHa)", "gates", "error (mHa)", "bias (mHa)"


def molecule(atoms, basis="sto-3g", **options):
    return qcmc.molecule(gto.M(atom=atoms, basis=basis, verbose=0), **options)


def row(name, problem, **options):
    """Print a line of the table. The bias is the result's own estimate."""
    result, exact = qcmc.ground_state(problem, **options), problem.fci()
    noise = f" ± {1e3 * result.stderr:.1f}" if result.stderr else ""
    cells = (
        name,
        result.details["start_gates"],
        f"{1e3 * (result.details['start_energy'] - exact):.0f}",
        f"{result.details['two_qubit_gates']:,}",
        f"{1e3 * (result.value - exact):.1f}{noise}",
        f"{1e3 * result.systematic:.1f}",
    )
    print("|", " | ".join(map(str, cells)), "|", flush=True)


def main():
    warnings.simplefilter("ignore", qcmc.QCMCWarning)
    print("|", " | ".join(COLUMNS), "|\n" + "|---" * len(COLUMNS) + "|")
    for length in BOND_LENGTHS:
        nitrogen = molecule(f"N 0 0 0; N 0 0 {length}", "cc-pvdz", active=(6, 6))
        row(f"N2 at {length} Å", nitrogen, max_gates=600, total_shots=4_000_000, seed=1)
    chain = molecule([("H", (0, 0, place)) for place in range(6)])
    row("H6 at 1.0 Å", chain, max_gates=1500)


if __name__ == "__main__":
    main()
