"""The tables of docs/noise.md: the bias that noise leaves in an energy, and what mitigation costs.

Run `python benchmarks/noise.py`. It needs the `ibm` extra and a few minutes of one core.
"""

import pennylane as qp
from pyscf import gto
from qiskit_aer import noise

import pennylane_qcmc as qcmc

RATES = (1e-4, 1e-3, 1e-2)
FOLDS = {"none": None, "1, 3": (1, 3), "1, 3, 5": (1, 3, 5)}


def cases():
    """Yield each problem with fixed choices, so that only the noise differs between runs."""
    h2 = qcmc.molecule(gto.M(atom="H 0 0 0; H 0 0 0.74", basis="sto-3g", verbose=0))
    yield "H2", h2, {"beta": 1.5, "tau": 3, "e0": -1.137, "evolution": qcmc.Trotter(2)}
    ring = qcmc.ising(4, 1.2)
    yield "Ising ring", ring, {"beta": 0.5, "tau": 1, "e0": -5.4, "evolution": qcmc.Trotter(4)}


def aer(rate, misread=0.0):
    """Return Aer with one of the 15 two-qubit Pauli errors after a CNOT, at this rate in all."""
    model = noise.NoiseModel()
    if rate:
        model.add_all_qubit_quantum_error(noise.depolarizing_error(rate * 16 / 15, 2), "cx")
    if misread:
        model.add_all_qubit_readout_error([[1 - misread, misread], [misread, 1 - misread]])
    return qp.device("qiskit.aer", wires=5, method="density_matrix", noise_model=model)


def bias_table():
    """Take exact means of the same drawn circuits, which resolves a bias of any size."""
    print("| problem | error rate | " + " | ".join(FOLDS) + " |\n" + "|---" * 5 + "|")
    for name, problem, choices in cases():
        options = {**choices, "samples": 20, "seed": 1}
        clean = qcmc.ground_state(problem, device=aer(0), **options).value
        for rate in RATES:
            cells = []
            for factors in FOLDS.values():
                mitigation = factors and qcmc.Mitigation(scale_factors=factors)
                run = qcmc.ground_state(problem, device=aer(rate), mitigation=mitigation, **options)
                cells.append(f"{run.value - clean:.2e}")
            print(f"| {name} | {rate:.0e} | " + " | ".join(cells) + " |", flush=True)


def cost_table():
    """Spend the same million shots on H2 in each way, with readout errors too."""
    _, problem, choices = next(cases())
    clean = qcmc.ground_state(problem, subspace=1, **choices).value
    print(f"\nNoiseless: {clean:.4f}\n\n| mitigation | energy |\n|---|---|")
    for mitigation in (
        None,
        qcmc.Mitigation(readout=True),
        qcmc.Mitigation(scale_factors=(1, 3), readout=True),
    ):
        options = {**choices, "total_shots": 10**6, "samples": 40, "seed": 1}
        run = qcmc.ground_state(problem, device=aer(1e-3, 0.02), mitigation=mitigation, **options)
        print(f"| {mitigation} | {run.value:.4f} +/- {run.stderr:.4f} |", flush=True)


if __name__ == "__main__":
    bias_table()
    cost_table()
