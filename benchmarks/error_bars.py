"""Do the error bars cover? Runs each case over many seeds, with E0 chosen from the shots.

    python benchmarks/error_bars.py [--seeds 200]

Each value is compared with the noiseless value of the very filter that its run chose. The script
fails unless two standard errors cover that in 91% to 99% of the runs of every case, and no run
falls five standard errors below the exact energy.
"""

import argparse
import itertools
import sys
import warnings

import numpy as np
from pyscf import gto

import pennylane_qcmc as qcmc
from pennylane_qcmc.estimation.estimates import energy_result

SHOTS = 200_000


def problems() -> dict[str, tuple[qcmc.Problem, dict]]:
    lih = gto.M(atom="Li 0 0 0; H 0 0 1.6", basis="sto-3g", verbose=0)
    return {
        "Ising ring, 6 spins": (qcmc.ising(6, 1.2), {"beta": 1.0, "evolution": qcmc.Trotter(8)}),
        "Hubbard ring, 4 sites": (
            qcmc.hubbard(4, t=1, u=4),
            {"beta": 1.5, "evolution": qcmc.Trotter(12)},
        ),
        "LiH": (qcmc.molecule(lih), {"beta": 3.0, "evolution": qcmc.Trotter(4)}),
    }


def ground_energy(problem: qcmc.Problem) -> float:
    if hasattr(problem, "fci"):
        return problem.fci()
    levels, vectors = np.linalg.eigh(problem.terms.matrix().toarray())
    return levels[np.abs(problem.start.vector() @ vectors) > 1e-8][0]


def noiseless_value(problem: qcmc.Problem, result: qcmc.Result) -> float:
    """Evaluate the filter that a run chose, by quadrature."""
    given = {name: getattr(result, name) for name in ("beta", "tau", "e0", "evolution", "subspace")}
    data = qcmc.ground_state(problem, **given).data
    return energy_result(data, result.filters[0], result.subspace).value


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--seeds", type=int, default=200)
    seeds = parser.parse_args().seeds
    warnings.simplefilter("ignore", qcmc.QCMCWarning)
    print("| problem | shots per circuit | subspace | covered | spread of z | lowest z | stderr |")
    print("|---|---|---|---|---|---|---|")
    passed = True
    cases = itertools.product(problems().items(), (None, 200), (1, 4))
    for (name, (problem, options)), samples, subspace in cases:
        rows = []
        for seed in range(seeds):
            budget = {"total_shots": SHOTS * (10 if samples else 1), "samples": samples}
            result = qcmc.ground_state(problem, subspace=subspace, seed=seed, **budget, **options)
            rows.append((result.value, result.stderr, noiseless_value(problem, result)))
        values, errors, truths = np.array(rows).T
        scores = (values - truths) / errors
        covered = np.mean(np.abs(scores) <= 2)
        lowest = np.min((values - ground_energy(problem)) / errors)
        passed &= 0.91 <= covered <= 0.99 and lowest > -5
        print(
            f"| {name} | {'many' if samples else 'one'} | {subspace} | {covered:.1%} | "
            f"{scores.std():.2f} | {lowest:.1f} | {np.median(errors):.2g} |",
            flush=True,
        )
    return 0 if passed else 1


if __name__ == "__main__":
    sys.exit(main())
