"""A seeded job of many small batches, for tests that interrupt it in a process of its own.

Usage: victim.py RUN_FILE LOG MODE. Each batch that starts adds a line to LOG. With MODE "doomed"
the job never gets past its last batch; a number limits the size of its files to so many bytes.
"""

import signal
import sys
import time

import pennylane_qcmc as qcmc
from pennylane_qcmc.backends import simulator

BATCH_SECONDS = 1e-4


def solve(run_file=None):
    options = {"beta": 1.0, "total_shots": 100_000, "seed": 5}
    return qcmc.ground_state(qcmc.ising(4, 1.2), run_file=run_file, **options)


def main(run_file, log, mode):
    # A shell starts its background jobs deaf to Ctrl-C.
    signal.signal(signal.SIGINT, signal.default_int_handler)
    sample = simulator.EngineBackend.sample

    def logged(backend, plan, batch, ledger):
        with open(log, "a") as lines:
            lines.write(f"{plan.label} {batch}\n")
        if mode == "doomed" and plan.fold == "measure" and batch == len(plan.batches) - 1:
            time.sleep(600)
        return sample(backend, plan, batch, ledger)

    simulator.EngineBackend.sample, simulator._BATCH_SECONDS = logged, BATCH_SECONDS
    if mode.isdigit():
        import resource

        resource.setrlimit(resource.RLIMIT_FSIZE, (int(mode), int(mode)))
    result = solve(run_file)
    print(repr(result.value), repr(result.stderr))


if __name__ == "__main__":
    main(*sys.argv[1:])
