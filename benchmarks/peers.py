"""The same circuits on other simulators, each used as an expert would, and classical solvers.

A simulator is a function of a time that returns the evolved state, first qubit most significant.
"""

import timeit
from collections.abc import Callable
from functools import partial

import numpy as np
import pennylane as qp

import pennylane_qcmc as qcmc

Peer = Callable[[float], np.ndarray]
NATIVE = {"X": qp.RX, "Y": qp.RY, "Z": qp.RZ, "XX": qp.IsingXX, "YY": qp.IsingYY, "ZZ": qp.IsingZZ}


def fci(scf: object, active: tuple[int, int] | None = None) -> float:
    """PySCF's ground energy, of the whole molecule or of so many (electrons, orbitals)."""
    from pyscf import fci, mcscf

    return (mcscf.CASCI(scf, *active[::-1]) if active else fci.FCI(scf)).kernel()[0]


def eigsh(operator: qp.operation.Operator) -> float:
    """The lowest eigenvalue of PennyLane's sparse matrix, by SciPy."""
    from scipy.sparse import linalg

    return linalg.eigsh(operator.sparse_matrix(), k=1, which="SA")[0][0]


def thermal_energies(operator: qp.operation.Operator, temperatures: np.ndarray) -> np.ndarray:
    """The mean energies, from all eigenvalues of the dense matrix."""
    levels = np.linalg.eigvalsh(operator.sparse_matrix().toarray())
    weights = np.exp(np.outer(1 / temperatures, levels[0] - levels))
    return weights @ levels / weights.sum(axis=1)


def rotations(problem: qcmc.Problem, evolution: qcmc.Trotter) -> list[tuple[str, list[int], float]]:
    """List exp(-i c t P) as (letters, wires, c), with equal neighbouring half steps merged."""
    parts = problem.split().parts()
    sweep = list(range(len(parts)))
    order = (sweep if evolution.order == 1 else sweep + sweep[::-1]) * evolution.steps
    merged: list[list] = []
    for block in order:
        if merged and merged[-1][0] == block:
            merged[-1][1] += 1
        else:
            merged.append([block, 1])
    unit = 1 / (evolution.order * evolution.steps)
    return [
        (label.replace("I", ""), [q for q, p in enumerate(label) if p != "I"], count * unit * c)
        for block, count in merged
        for label, c in zip(parts[block].labels(), parts[block].coefficients, strict=True)
    ]


def lightning(problem: qcmc.Problem, evolution: qcmc.Trotter) -> Peer:
    """Lightning with one native gate per term."""
    n, terms = problem.n_qubits, rotations(problem, evolution)
    device = qp.device("lightning.qubit", wires=n)
    start = qp.StatePrep(problem.start.vector(), range(n))

    def gate(letters: str, wires: list[int], angle: float) -> qp.operation.Operator:
        if letters in NATIVE:
            return NATIVE[letters](angle, wires)
        return qp.PauliRot(angle, letters, wires)

    def evolve(time: float) -> np.ndarray:
        gates = [gate(letters, wires, 2 * c * time) for letters, wires, c in terms]
        return qp.execute([qp.tape.QuantumScript([start, *gates], [qp.state()])], device)[0]

    return evolve


def qsim(problem: qcmc.Problem, evolution: qcmc.Trotter) -> Peer:
    """qsim, in single precision, with its fastest gate fusion. For Ising rings from |+>."""
    import cirq
    import qsimcirq

    qubits, terms = cirq.LineQubit.range(problem.n_qubits), rotations(problem, evolution)
    kinds = {"X": cirq.XPowGate, "ZZ": cirq.ZZPowGate}

    def evolve(fused: int, time: float) -> np.ndarray:
        gates = [
            kinds[letters](exponent=2 * c * time / np.pi, global_shift=-0.5)(
                *(qubits[q] for q in on)
            )
            for letters, on, c in terms
        ]
        circuit = cirq.Circuit(cirq.H.on_each(qubits), gates)
        options = qsimcirq.QSimOptions(max_fused_gate_size=fused, cpu_threads=1)
        simulator = qsimcirq.QSimSimulator(options)
        return simulator.simulate(circuit, qubit_order=qubits).final_state_vector

    rivals = [partial(evolve, fused) for fused in (2, 3, 4)]
    return min(rivals, key=lambda rival: min(timeit.repeat(partial(rival, 1.0), number=1)))


def ffsim(scf: object, evolution: qcmc.Trotter) -> Peer:
    """ffsim's double-factorised Trotter formula: another circuit, so its states differ."""
    import ffsim as library

    data = library.MolecularData.from_scf(scf)
    factorised = library.DoubleFactorizedHamiltonian.from_molecular_hamiltonian(data.hamiltonian)
    start = library.hartree_fock_state(data.norb, data.nelec)
    options = {"norb": data.norb, "nelec": data.nelec, "n_steps": evolution.steps}
    return lambda time: library.simulate_trotter_double_factorized(
        start, factorised, time, order=evolution.order - 1, **options
    )


def hadamard_test(
    problem: qcmc.Problem,
    steps: int,
    prepare: Callable[[], None],
    observable: qp.operation.Operator,
) -> Callable[[float, float], np.ndarray]:
    """The Hadamard test as it is written by hand, with ``qp.ctrl(qp.TrotterProduct)``."""
    hamiltonian, control = problem.hamiltonian, problem.n_qubits

    @qp.qnode(qp.device("lightning.qubit", wires=control + 1))
    def circuit(left: float, right: float) -> list:
        prepare()
        qp.Hadamard(control)
        for time, value in ((right, 1), (left, 0)):
            qp.ctrl(qp.TrotterProduct(hamiltonian, -time, n=steps, order=2), control, [value])
        ancilla = [qp.X(control), qp.Y(control)]
        return [qp.expval(each) for each in (*ancilla, *(a @ observable for a in ancilla))]

    return lambda left, right: np.array(circuit(left, right))
