"""The starts that state="mps" finds, against quimb's DMRG at a far larger bond dimension.

    python benchmarks/starts.py [NAME ...]

quimb builds the operator, finds the ground state and runs the start's gates as a device would get
them, so the weight rests on none of the package's own matrix-product arithmetic.
"""

import sys
import time
from functools import partial

import numpy as np
import quimb.tensor as qtn
from quimb.operator import HilbertSpace, SparseOperatorBuilder
from quimb.tensor.tensor_core import TNLinearOperator

import pennylane_qcmc as qcmc
from pennylane_qcmc.circuits.plain import gate_counts, plain_gates
from pennylane_qcmc.circuits.preparation import prepare
from pennylane_qcmc.classical.dmrg import DMRGEstimate

ISOTROPIC = 2 / 3
BONDS = [10, 20, 40, 64]
# quimb's name for iY, which keeps the tensors real.
LETTERS = {"X": "x", "Y": "\u2d35", "Z": "z"}

#: Each model, and for some the weight that its start must reach within so many gates.
MODELS = {
    "ising-100": (partial(qcmc.ising, 100, 1.2, periodic=False), 0.9, 300),
    "heisenberg-100": (partial(qcmc.heisenberg, 100, ISOTROPIC, periodic=False), 0.5, 1000),
    "heisenberg-20x2": (partial(qcmc.heisenberg, (20, 2), ISOTROPIC, periodic=False), 0, np.inf),
    "heisenberg-4x4": (partial(qcmc.heisenberg, (4, 4), ISOTROPIC, periodic=False), 0, np.inf),
    "ising-5x5": (partial(qcmc.ising, (5, 5), 1.6, periodic=False), 0, np.inf),
}


def applied(operator: TNLinearOperator, vector: np.ndarray) -> np.ndarray:
    """Stand in for quimb 1.15's own product, which fails with the autoray that PennyLane pins."""
    state = qtn.Tensor(vector.reshape(operator.rdims), operator.right_inds)
    image = qtn.tensor_contract(*operator._tensors, state, output_inds=operator.left_inds)
    return image.data.ravel()


def converged(problem: qcmc.Problem) -> qtn.DMRG2:
    builder = SparseOperatorBuilder(hilbert_space=HilbertSpace(range(problem.n_qubits)))
    for label, value in zip(problem.terms.labels(), problem.terms.coefficients, strict=True):
        factors = ((LETTERS[letter], q) for q, letter in enumerate(label) if letter != "I")
        builder += value * (-1) ** (label.count("Y") // 2), *factors
    guess = qtn.MPS_rand_state(problem.n_qubits, BONDS[0], seed=0)
    search = qtn.DMRG2(builder.build_mpo(), bond_dims=BONDS, cutoffs=1e-10, p0=guess)
    search.solve(tol=1e-4, max_sweeps=10)
    return search


def weight(problem: qcmc.Problem, ground: qtn.MatrixProductState) -> tuple[float, int]:
    """Return the start's weight in the ground state, and its two-qubit gates."""
    gates = plain_gates(prepare(problem.start, range(problem.n_qubits)))
    circuit = qtn.CircuitMPS(problem.n_qubits, max_bond=128, cutoff=1e-12)
    for gate in gates:
        circuit.apply_gate_raw(gate.matrix().astype(complex), gate.wires.tolist())
    return abs(ground.overlap(circuit.psi)) ** 2, gate_counts(gates).two_qubit


def main() -> None:
    TNLinearOperator._matvec = applied
    for name in sys.argv[1:] or MODELS:
        build, least_weight, most_gates = MODELS[name]
        model, began = build(), time.process_time()
        fitted, fitting = model.starting_from("mps"), time.process_time() - began
        estimate = DMRGEstimate.of(fitted.terms, fitted.start)
        began = time.process_time()
        search, searching = converged(model), time.process_time() - began
        (before, _), (after, gates) = (weight(each, search.state) for each in (model, fitted))
        print(
            f"{name}: weight {before:.2g} -> {after:.3f} in {gates} gates, found in {fitting:.1f} "
            f"s ({fitting / searching:.2f} of quimb's DMRG). Energy {search.energy.real:.4f}, "
            f"which its last sweep moved by {np.ptp(np.real(search.energies[-2:])):.1g}"
        )
        if estimate is not None:
            print(
                f"  estimated: energy {estimate.energy:.4f} less up to {estimate.uncertainty:.2g}, "
                f"weight {estimate.overlap:.3f}",
                flush=True,
            )
        assert after >= least_weight and gates <= most_gates, f"{name} misses its target"


if __name__ == "__main__":
    main()
