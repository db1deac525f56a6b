"""How often a noiseless ground-state energy is wrong and says that it has converged.

    python benchmarks/settling.py [--runs 120] [--first 0] [--close] [--as-if-large]

Small problems get extra rounds, because those cost nothing. ``--as-if-large`` withholds them, and
so tests the rule by which large problems stop. ``--close`` splits every level by 2 to 40 times tol,
which no rule can always notice. Without it, the exit status is 1 if any converged value is wrong.
"""

import argparse
import sys
import time
import warnings
from pathlib import Path

import numpy as np

import pennylane_qcmc as qcmc
from pennylane_qcmc.rounds import planner, refining

sys.path.insert(0, str(Path(__file__).parents[1]))
from tests.laws import problems

TOL = 1e-3


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--runs", type=int, default=120)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--close", action="store_true")
    parser.add_argument("--as-if-large", action="store_true")
    given, converged, wrong = parser.parse_args(), 0, 0
    if given.as_if_large:
        refining._CHEAP_SECONDS = refining._INSTANT_SECONDS = planner._FEW_TIMES = 0
    warnings.simplefilter("ignore", qcmc.QCMCWarning)
    for seed in range(given.first, given.first + given.runs):
        draw = problems.with_close_levels if given.close else problems.of_any_size
        case = draw((problems.words, problems.lattices)[seed % 2], np.random.default_rng(seed))
        result = qcmc.ground_state(case.problem(), tol=TOL, effort=0.1)
        (energies, weights), sure = case.levels, bool(result.converged)
        converged += sure
        if sure and abs(error := result.value - energies[0]) > TOL:
            wrong += 1
            print(f"WRONG {seed}: by {error:.2g}, with a weight of {weights[0]:.2g}", flush=True)
    print(f"{given.runs} runs, {converged} converged, {wrong} wrong, {time.process_time():.0f} s")
    return int(wrong and not given.close)


if __name__ == "__main__":
    sys.exit(main())
