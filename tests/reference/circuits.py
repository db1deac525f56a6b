"""Circuits as matrices and states, by PennyLane's own simulators."""

import numpy as np
import pennylane as qp
from scipy.linalg import expm

from tests.reference.dense import matrix


def run(gates, wires, state=None, device="default.qubit"):
    """The state vector over ``wires`` after the gates."""
    start = [] if state is None else [qp.StatePrep(state, list(wires))]
    tape = qp.tape.QuantumScript([*start, *gates], [qp.state()])
    return qp.execute([tape], qp.device(device, wires=list(wires)), diff_method=None)[0]


def unitary(gates, wires):
    """The matrix of the gates, from their action on a batch of all basis states."""
    return run(gates, wires, np.eye(2 ** len(wires), dtype=complex)).T


def path_matrix(path):
    """The circuit of an LOR path, without its weight."""
    product = np.eye(2 ** len(path.wires))
    for label, angle in zip(path.rotations.labels(), path.rotations.coefficients, strict=True):
        product = expm(matrix([(label, -1j * angle)])) @ product
    return product
