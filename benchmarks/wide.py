"""Problems that no state vector holds: plans, exports, routed depth and matrix-product states.

    python benchmarks/wide.py [plan] [export] [depth] [mps] [forecast]

Each case runs in a process of its own, and gives its CPU time and peak memory after the imports.
A case can be named alone, as in "plan:N2".
"""

import resource
import sys
import tempfile
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context
from pathlib import Path
from typing import Any

import numpy as np
import pennylane as qp
from pyscf import gto

import pennylane_qcmc as qcmc

WATER = "O 0 0 0.1173; H 0 0.7572 -0.4692; H 0 -0.7572 -0.4692"
FIELD = 1.2


def molecule(atoms: str, basis: str = "sto-3g", **options: Any) -> qcmc.Problem:
    return qcmc.molecule(gto.M(atom=atoms, basis=basis, verbose=0), **options)


PROBLEMS = {
    "ring-10": partial(qcmc.ising, 10, FIELD),
    "ring-100": partial(qcmc.ising, 100, FIELD),
    "hubbard-4": partial(qcmc.hubbard, 4, u=4),
    "heisenberg-8": partial(qcmc.heisenberg, 8, 1.0),
    "LiH": partial(molecule, "Li 0 0 0; H 0 0 1.6"),
    "water": partial(molecule, WATER),
    "water-dz": partial(molecule, WATER, "cc-pvdz"),
    "N2": partial(molecule, "N 0 0 0; N 0 0 1.1", "cc-pvdz", frozen_core=True),
}


def plan(name: str) -> str:
    found = qcmc.plan(PROBLEMS[name]())
    return f"{found.qubits} qubits, {found.two_qubit_gates:,} gates, {found.total_shots:.2g} shots"


def forecast(name: str) -> str:
    problem, ratios = PROBLEMS[name](), {}
    for shape in ("lorentz-gaussian", "optimised"):
        options: dict[str, Any] = {"total_shots": 10**6, "filter": shape}
        errors = [qcmc.ground_state(problem, seed=seed, **options).stderr for seed in range(3)]
        ratios[shape] = qcmc.plan(problem, **options).error / np.sqrt(np.mean(np.square(errors)))
    return "forecast over measured error: " + ", ".join(f"{k} {v:.2f}" for k, v in ratios.items())


def export(name: str) -> str:
    """Write the first trip of a run that leaves everything to the solver."""
    with tempfile.TemporaryDirectory() as path:
        try:
            qcmc.ground_state(PROBLEMS[name](), device=qcmc.QasmFolder(path), total_shots=1e6)
        except qcmc.CountsPending as pending:
            sizes = [file.stat().st_size for file in Path(pending.folder).glob("*.qasm")]
    return f"{len(sizes)} circuits, {sum(sizes) / 1e6:.1f} MB"


def depth(steps: str) -> str:
    """Catch what fake_torino is sent for a 30-site Heisenberg chain with one spin flipped."""
    from qiskit_aer import AerSimulator
    from qiskit_ibm_runtime.fake_provider import FakeTorino

    class Sent(BaseException):
        """Holds the circuits, which are too wide to simulate."""

    class Catching(FakeTorino):
        max_circuits = 12

        def run(self, circuits: Any, **_: Any) -> None:
            raise Sent(circuits)

    backend = Catching()
    # With a simulator in place it builds no noise model, which is slow.
    backend.sim = AerSimulator()
    device = qp.device("qiskit.remote", wires=31, backend=backend)
    chain = qcmc.heisenberg(30, 1.0, periodic=False).starting_from(1 * (np.arange(30) == 15))
    options: dict[str, Any] = {"beta": 1, "e0": 23, "total_shots": 10**5, "samples": 40}
    depths = {}
    for protocol in ("controlled-start", "ancilla"):
        options |= {"protocol": protocol, "evolution": qcmc.Trotter(int(steps))}
        try:
            qcmc.ground_state(chain, device=device, **options)
        except Sent as sent:
            largest = max(sent.args[0], key=len)
            depths[protocol] = largest.depth(lambda step: step.operation.name == "cz")
    return f"routed two-qubit depth {depths}"


def mps(case: str) -> str:
    """Solve an open Ising chain, whose ground energy is that of free fermions."""
    kind, spins = case.split("-")[0], int(case.split("-")[1])
    exact = -np.linalg.svd(FIELD * np.eye(spins) + (2 - FIELD) * np.eye(spins, k=1))[1].sum()
    options: dict[str, Any] = {"beta": 0.25, "evolution": qcmc.Trotter(2), "seed": 1}
    if kind == "tensor":
        device = qp.device("default.tensor", method="mps")
    else:
        device = qp.device("qiskit.aer", wires=spins + 1, method="matrix_product_state")
        options["total_shots"] = 50_000
    found = qcmc.ground_state(qcmc.ising(spins, FIELD, periodic=False), device=device, **options)
    return (
        f"{found.value:.3f} +/- {found.stderr:.2g}, start {-FIELD * spins:.3f}, exact {exact:.3f}, "
        f"discarded {found.details.get('discarded_weight', 0):.1g}, converged {found.converged}"
    )


CASES = {
    plan: ("ring-10", "ring-100", "water", "water-dz", "N2"),
    forecast: ("ring-10", "hubbard-4", "heisenberg-8", "LiH", "water"),
    export: ("ring-10", "ring-100"),
    depth: ("6",),
    mps: ("tensor-40", "tensor-100", "aer-40"),
}


def measured(job: Any, case: str) -> str:
    warnings.simplefilter("ignore", qcmc.QCMCWarning)
    began = time.process_time()
    text, seconds = job(case), time.process_time() - began
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20
    return f"{job.__name__}:{case}  {seconds:.1f} s, {peak:.2f} GB  {text}"


def main() -> None:
    for job, cases in CASES.items():
        for case in cases:
            if not sys.argv[1:] or {job.__name__, f"{job.__name__}:{case}"} & set(sys.argv):
                with ProcessPoolExecutor(1, get_context("fork")) as pool:
                    print(pool.submit(measured, job, case).result(), flush=True)


if __name__ == "__main__":
    main()
