"""The Ising ring's thermal energy against free fermions, for temperatures from 2 to 10.

    python benchmarks/thermal.py

Fails if an energy per spin is off by more than 0.01, or by more than four standard errors.
"""

import sys
import time

import numpy as np

import pennylane_qcmc as qcmc

LAM, TEMPERATURES = 1.2, np.arange(2, 11)


def exact_energies(spins: int) -> np.ndarray:
    """Sum over the levels: two sets of modes, each filled with its own parity."""
    levels, filled = [], np.arange(2**spins)[:, None] >> np.arange(spins) & 1
    for odd in (0, 1):
        modes = 2 * np.abs(
            LAM - (2 - LAM) * np.exp(1j * np.pi * (2 * np.arange(spins) + 1 - odd) / spins)
        )
        levels.append((filled[filled.sum(axis=1) % 2 == odd] - 0.5) @ modes)
    weights = np.exp(-np.concatenate(levels) / TEMPERATURES[:, None])
    return weights @ np.concatenate(levels) / weights.sum(axis=1)


def main() -> int:
    print("| spins | shots | largest error per spin | its standard error | CPU seconds |")
    print("|---|---|---|---|---|")
    failed = False
    for spins, shots in ((10, 1e7), (16, None)):
        ring, began = qcmc.ising(spins, LAM), time.process_time()
        found = qcmc.thermal(ring, ring.hamiltonian, TEMPERATURES, total_shots=shots, seed=1)
        seconds, errors = time.process_time() - began, np.abs(found.value - exact_energies(spins))
        error, stderr = errors.max() / spins, found.stderr[errors.argmax()] / spins
        print(
            f"| {spins} | {shots or 0:g} | {error:.4f} | {stderr:.4f} | {seconds:.0f} |", flush=True
        )
        failed |= error > 0.01 or bool((errors > 4 * found.stderr + 1e-3).any())
    return failed


if __name__ == "__main__":
    sys.exit(main())
