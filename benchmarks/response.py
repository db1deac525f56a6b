"""Green's functions and spectra against exact diagonalisation.

    python benchmarks/response.py [SEEDS]

First a six-site Anderson impurity at 50 times and 50 frequencies, from 1e7 shots. It fails if a
value from the chosen start is off by more than 0.02. Then random four-qubit problems: it fails if
a result says that it has converged and is off by more than five standard errors.
"""

import sys
import time
import warnings

import numpy as np
import pennylane as qp
from scipy.linalg import eigh

import pennylane_qcmc as qcmc

SITES, BATH, U, HYBRIDISATION = 6, (-2, -1, 0, 1, 2), 4.0, 0.5
TIMES, FREQUENCIES = np.linspace(0, 10, 50), (2 * np.arange(50) + 1) * np.pi / 20


def anderson() -> qp.operation.Operator:
    """Return the half-filled impurity on modes 0 and 6, each followed by its bath."""
    number = [qp.FermiC(mode) * qp.FermiA(mode) for mode in range(2 * SITES)]
    terms = U * number[0] * number[SITES]
    for first in (0, SITES):
        terms += -U / 2 * number[first]
        for mode, energy in enumerate(BATH, first + 1):
            hop = qp.FermiC(first) * qp.FermiA(mode)
            terms += energy * number[mode] + HYBRIDISATION * (hop + hop.adjoint())
    return qp.jordan_wigner(terms)


def kernels(gaps, times, frequencies):
    return np.vstack(
        [np.exp(-np.outer(times, gaps)), 1 / np.subtract.outer(1j * frequencies, gaps)]
    )


def impurity(seeds: int) -> bool:
    hamiltonian, wires = anderson(), range(2 * SITES)
    matrix, counts = hamiltonian.sparse_matrix(wires).real, np.bitwise_count(range(4**SITES))
    half, more = (np.flatnonzero(counts == count) for count in (SITES, SITES + 1))
    (lowest,), ground = eigh(matrix[half][:, half].toarray(), subset_by_index=(0, 0))
    levels, vectors = eigh(matrix[more][:, more].toarray())
    adding = qp.jordan_wigner(qp.FermiC(0)).sparse_matrix(wires).real[more][:, half]
    weights = (vectors.T @ adding @ ground[:, 0]) ** 2
    exact = kernels(levels - lowest, TIMES, FREQUENCIES) @ weights
    print("| start | largest error | largest stderr | converged | two-qubit gates | CPU seconds |")
    print("|---|---|---|---|---|---|")
    failed, grid = False, {"times": TIMES, "frequencies": FREQUENCIES, "total_shots": 1e7}
    starts = {"none given": None, "one determinant": [1, 1, 1, 0, 0, 0, 0, 1, 1, 1, 0, 0]}
    for name, start in starts.items():
        problem, began = qcmc.Problem(hamiltonian, start), time.process_time()
        runs = [qcmc.green(problem, qp.FermiC(0), seed=seed, **grid) for seed in range(seeds)]
        error = max(np.abs(run.value - exact).max() for run in runs)
        print(
            f"| {name} | {error:.4f} | {max(run.stderr.max() for run in runs):.4f} "
            f"| {sum(run.converged is True for run in runs)} of {seeds} "
            f"| {max(run.details['two_qubit_gates'] for run in runs):,} "
            f"| {(time.process_time() - began) / seeds:.1f} |",
            flush=True,
        )
        failed |= start is None and error > 0.02
    return failed


def coverage(runs: int) -> bool:
    scores: dict[str, list] = {"green": [], "spectrum": []}
    times, frequencies, energies = np.array([0, 1, 3]), np.array([0.5, 2]), np.linspace(0, 6, 13)
    for seed in range(runs):
        rng = np.random.default_rng(seed)
        terms = [each(k) for k in range(4) for each in (qp.X, qp.Y, qp.Z)]
        terms += [each(k) @ each(k + 1) for k in range(3) for each in (qp.X, qp.Z)]
        hamiltonian = qp.dot(rng.normal(0, 0.6, len(terms)), terms)
        levels, vectors = eigh(qp.matrix(hamiltonian, range(4)))
        start = (np.abs(vectors[:, 0]).argmax() >> np.arange(3, -1, -1)) & 1
        a, b = qp.X(0) + 0.5j * qp.Z(1), qp.Y(2)
        bra, ket = (vectors.conj().T @ qp.matrix(o, range(4)) @ vectors[:, 0] for o in (a, b))
        problem, gaps = qcmc.Problem(hamiltonian, start.tolist()), levels - levels[0]
        options = {"total_shots": 10 ** int(rng.integers(5, 9)), "seed": seed}
        if seed % 2:
            found = qcmc.green(problem, a, b, times=times, frequencies=frequencies, **options)
            exact = kernels(gaps, times, frequencies) @ (bra.conj() * ket)
        else:
            found = qcmc.spectrum(problem, a, energies=energies, width=0.4, **options)
            peaks = np.exp(-(np.subtract.outer(energies, gaps) ** 2) / 0.32) / (0.32 * np.pi) ** 0.5
            exact = peaks @ np.abs(bra) ** 2
        if found.converged:
            scores[found.kind].append(np.abs(found.value - exact) / found.stderr)
    print("\n| | converged | within two stderr | root mean square | worst |\n|---|---|---|---|---|")
    for kind, each in scores.items():
        print(
            f"| {kind} | {len(each)} of {runs // 2} | {np.mean(np.less(each, 2)):.0%} "
            f"| {np.mean(np.square(each)) ** 0.5:.2f} | {np.max(each):.1f} |"
        )
    return any(np.max(each) > 5 for each in scores.values())


if __name__ == "__main__":
    warnings.simplefilter("ignore", qcmc.QCMCWarning)
    count = int(sys.argv[1]) if len(sys.argv) > 1 else 5
    sys.exit(int(impurity(count) | coverage(20 * count)))
