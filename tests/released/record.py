"""Record what a release gives, for later ones to be held to.

Run ``python -m tests.released.record`` at the released commit. It writes the results and the run
files of that commit's format version into ``tests/data``.
"""

import contextlib
import itertools
import json
import tarfile
import tempfile
import warnings
from pathlib import Path
from unittest import mock

import pennylane_qcmc as qcmc
from pennylane_qcmc.backends.backend import Backend
from pennylane_qcmc.backends.simulator import EngineBackend
from pennylane_qcmc.estimation import tally
from pennylane_qcmc.runfile.database import FORMAT_VERSION
from tests.reference.hardware import run_elsewhere
from tests.reference.stopping import Stopped
from tests.released.calls import CHOSEN, FILED, FIXED, MODELS, SOLVERS, summary

DATA = Path(__file__).parents[1] / "data"
BUDGET = {"total_shots": 60_000, "seed": 1}
EXPORTED = {"total_shots": 60_000, "samples": 200, "seed": 1, "evolution": qcmc.Trotter(4)}


def stopped(call, path, stops):
    """Run a call in small batches until ``stops(plan)``, and return the shots spent."""
    spent, sample = [], Backend.sample

    def watched(backend, plan, batch, ledger):
        if stops(plan):
            raise Stopped
        sums = sample(backend, plan, batch, ledger)
        spent.append(sums.shots)
        return sums

    with (
        mock.patch.object(Backend, "sample", watched),
        mock.patch.object(EngineBackend, "batch_pairs", lambda *_: 6000),
        contextlib.suppress(Stopped),
    ):
        return summary(call(run_file=path, **BUDGET)) | {"spent": sum(spent)}
    return {"spent": sum(spent)}


def waiting(call, path):
    """Export circuits until a measuring round waits for its counts."""
    spent = 0
    while True:
        try:
            call(run_file=path, device=qcmc.QasmFolder(path.with_suffix("")), **EXPORTED)
        except qcmc.CountsPending as pending:
            if pending.folder.name.startswith("measure"):
                return {"spent": spent, "folder": pending.folder.name}
            spent += run_elsewhere(pending.folder)
            for circuit in pending.folder.glob("*.qasm"):
                circuit.unlink()


def run_files(name, call, folder):
    def path(state):
        return folder / f"{name}-{state}.qcmc"

    stop = 3 if name in SOLVERS and not name.startswith("iterative") else 1
    calls, batches = itertools.count(), itertools.count()
    recorded = {
        "noiseless": summary(call(run_file=path("noiseless"))),
        "finished": stopped(call, path("finished"), lambda plan: False),
        "measuring": stopped(
            call, path("measuring"), lambda plan: plan.fold == "measure" and next(batches) == stop
        ),
    }
    if name in SOLVERS:
        recorded["pilot"] = stopped(call, path("pilot"), lambda plan: next(calls) == 1)
        recorded["waiting"] = waiting(call, path("waiting"))
    else:  # These are large, and the solvers' files show as much.
        path("noiseless").unlink()
        if name in MODELS:
            path("finished").unlink()
    return recorded


def main():
    warnings.simplefilter("ignore", qcmc.QCMCWarning)
    results = {
        kind: {name: summary(call()) for name, call in calls.items()}
        for kind, calls in (("fixed", FIXED), ("chosen", CHOSEN))
    }
    (DATA / "results.json").write_text(json.dumps(results, indent=1) + "\n")
    # Pooling more replicas than usual keeps the files small.
    with tempfile.TemporaryDirectory() as scratch, mock.patch.object(tally, "_MOST_REPLICAS", 10):
        folder = Path(scratch)
        files = {
            name: run_files(name, call, folder) for name, call in FILED[FORMAT_VERSION].items()
        }
        (folder / "recorded.json").write_text(json.dumps(files, indent=1))
        with tarfile.open(DATA / f"version-{FORMAT_VERSION}.tar.xz", "w:xz") as archive:
            archive.add(folder, ".")


if __name__ == "__main__":
    main()
