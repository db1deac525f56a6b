"""Seeded calls of every entry point, as a released program would write them."""

import json
import tempfile

import numpy as np
import pennylane as qp
from click.testing import CliRunner

import pennylane_qcmc as qcmc
from pennylane_qcmc.cli import main

PAPER = {"beta": 1.0, "tau": 2.0, "evolution": qcmc.Trotter(8, order=1)}
SHOTS = {"total_shots": 200_000, "seed": 1}
FIELD = -qp.Z(0) @ qp.Z(1) - 0.5 * qp.X(0) - 0.5 * qp.X(1)


def ring():
    return qcmc.ising(3, 1.2)


def h2():
    from pyscf import gto

    return gto.M(atom="H 0 0 0; H 0 0 0.74", basis="sto-3g", verbose=0)


#: Every solver that can keep a run file.
SOLVERS = {
    "ground_state": lambda **o: qcmc.ground_state(ring(), **o),
    "subspace": lambda **o: qcmc.ground_state(ring(), subspace=3, beta=1.0, **o),
    "properties": lambda **o: qcmc.ground_state(h2(), properties=["rdm1"], **o),
    "imaginary_time": lambda **o: qcmc.imaginary_time(ring(), qp.X(0), 0.5, **o),
    "excited_states": lambda **o: qcmc.excited_states(ring(), 2, beta=1.0, **o),
    "iterative_ground_state": lambda **o: qcmc.iterative_ground_state(
        ring(), tol=0.2, overlap=0.6, gap=1.0, **o
    ),
    "iterative_imaginary_time": lambda **o: qcmc.iterative_imaginary_time(
        ring(), qp.X(0), 0.2, overlap=0.6, **o
    ),
}


def h4():
    from pyscf import gto

    return gto.M(atom="H 0 0 0; H 0 0 1; H 0 0 2; H 0 0 3", basis="sto-3g", verbose=0)


#: Every model, whose split into blocks or whose orbitals a later release may choose differently.
MODELS = {
    "heisenberg": lambda **o: qcmc.ground_state(qcmc.heisenberg(4, 1.0), beta=1.0, **o),
    "hubbard": lambda **o: qcmc.ground_state(qcmc.hubbard(4, u=3.0), beta=1.0, **o),
    "random": lambda **o: qcmc.ground_state(qcmc.random_hamiltonian(3, 6, seed=1), beta=1.0, **o),
    "molecule": lambda **o: qcmc.ground_state(h4(), beta=1.0, **o),
    "no start": lambda **o: qcmc.ground_state(FIELD, beta=1.0, **o),
}
#: What format 2 added.
SECOND = {
    "few gates": lambda **o: qcmc.ground_state(h4(), max_gates=200, **o),
    "optimised": lambda **o: qcmc.ground_state(ring(), filter="optimised", **o),
    "observables": lambda **o: qcmc.ground_state(ring(), observables=[qp.X(0)], **o),
    "lowest state": lambda **o: qcmc.imaginary_time(ring(), qp.X(0), np.inf, **o),
    "roots": lambda **o: qcmc.excited_states(h2(), 2, starts="auto", **o),
    "thermal": lambda **o: qcmc.thermal(ring(), qp.X(0), [3.0, 6.0], **o),
    "spectrum": lambda **o: qcmc.spectrum(ring(), energies=[-4.0, -3.0, 0.0], width=1.0, **o),
    "response": lambda **o: qcmc.spectrum(ring(), qp.X(0), energies=[0.0, 4.0], width=1.0, **o),
}
#: The calls whose run files are recorded, by format version.
FILED = {1: SOLVERS | MODELS, 2: SOLVERS | MODELS | SECOND}


def transform(device, **options):
    @qcmc.QCMCExpval(hamiltonian=FIELD, beta=1.0, **options)
    @qp.qnode(qp.device(device, wires=2))
    def circuit(x):
        qp.RY(x, 0)
        return qcmc.QCMCExpval(qp.Z(0))

    return circuit(0.4)


def casci(**options):
    from pyscf import mcscf

    solver = mcscf.CASCI(h2().RHF().run(), 2, 2)
    solver.fcisolver = qcmc.PySCFSolver(**options)
    solver.kernel()
    return solver.fcisolver.result


def analysed():
    with tempfile.TemporaryDirectory() as folder:
        qcmc.ground_state(ring(), run_file=f"{folder}/run.qcmc", **PAPER, e0=-4.0, **SHOTS)
        return qcmc.analyze(f"{folder}/run.qcmc", beta=0.8)


def forecast():
    found = qcmc.plan(ring(), total_shots=1e6)
    return {"value": found.error, "stderr": found.error / 10}


def command():
    words = "ground-state --model ising --shape 3 --lam 1.2 --total-shots 2e5 --seed 1 --json"
    return json.loads(CliRunner().invoke(main, words.split()).stdout)


#: Calls that leave nothing to choose. Their digits never change.
FIXED = {
    "plain": lambda: qcmc.ground_state(ring(), subspace=1, **PAPER),
    "subspace": lambda: qcmc.ground_state(ring(), subspace=4, **PAPER),
    "filtered": lambda: qcmc.imaginary_time(ring(), qp.X(0), e0=-4.5, **PAPER),
    "samples": lambda: qcmc.imaginary_time(ring(), qp.X(0), e0=-4.5, samples=500, seed=1, **PAPER),
    "paper": lambda: qcmc.ground_state(ring(), e0=-4.0, estimator="paper", **PAPER, **SHOTS),
    "transform": lambda: transform("default.qubit", tau=2.0, e0=-2.0, evolution=qcmc.Trotter(4)),
}
#: Calls in which the solver chooses. It may choose better, but must keep to the same answer.
CHOSEN = {
    **SOLVERS,
    **{f"{name} with shots": lambda call=call: call(**SHOTS) for name, call in SOLVERS.items()},
    "transform": lambda: transform("qcmc.qubit"),
    "transform with shots": lambda: transform("qcmc.qubit", **SHOTS),
    "casci": casci,
    "casci with shots": lambda: casci(**SHOTS),
    "analyze": analysed,
    "plan": forecast,
    "command": command,
}


def summary(result):
    """The value and its error, as lists."""
    fields = result if isinstance(result, dict) else vars(result)
    return {name: np.ravel(fields[name]).tolist() for name in ("value", "stderr")}
