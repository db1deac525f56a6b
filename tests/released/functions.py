"""Calls of ``thermal`` and ``spectrum``, which came with format 2 of the run files.

Run as a script on release 0.2.0, this writes their files into the folder that it is given.
"""

import contextlib
import json
import sys
from pathlib import Path
from unittest import mock

import numpy as np
import pennylane as qp

import pennylane_qcmc as qcmc
from pennylane_qcmc.backends.runner import Runner

SPIN = qcmc.Problem(-qp.Z(0) + 0.5 * qp.X(0), [0])
BUDGET = {"total_shots": 20_000, "seed": 1}
CALLS = {
    "thermal": lambda **o: qcmc.thermal(qcmc.ising(3, 1.2), qp.X(0), [1, 3], **o),
    "density": lambda **o: qcmc.spectrum(SPIN, energies=[-1, 1], width=0.8, **o),
    "response": lambda **o: qcmc.spectrum(SPIN, qp.X(0), energies=[1, 2], width=0.8, **o),
}


def record(folder):
    """Write a noiseless run, a sampled one, and one that stops before its last round has data."""
    values, run = {}, Runner.run
    for name, call in CALLS.items():
        for state, options in (("noiseless", {}), ("finished", BUDGET)):
            found = call(run_file=folder / f"{name}-{state}.qcmc", **options)
            values[f"{name}-{state}"] = np.ravel(found.value).tolist()
        last = "response-measure" if name == "response" else "measure"

        def stopping(runner, plan, *arguments, last=last, **options):
            if plan.label.startswith(last):
                raise KeyboardInterrupt
            return run(runner, plan, *arguments, **options)

        with mock.patch.object(Runner, "run", stopping), contextlib.suppress(KeyboardInterrupt):
            call(run_file=folder / f"{name}-stopped.qcmc", **BUDGET)
    ring, path = qcmc.ising(6, 1.2), folder / "too-cold.qcmc"
    qcmc.thermal(ring, ring.hamiltonian, [0.3, 5], total_shots=2000, seed=1, run_file=path)
    (folder / "response-noiseless.qcmc").unlink()  # It alone would double the archive.
    (folder / "recorded.json").write_text(json.dumps(values))


if __name__ == "__main__":
    record(Path(sys.argv[1]))
