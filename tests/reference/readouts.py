"""What a readout measures, from the dense matrices of its gates and its functions of the bits."""

import itertools

import numpy as np

from pennylane_qcmc.circuits.skeleton import fixed_gates
from tests.reference.circuits import unitary


def all_bits(n_qubits):
    return np.array(list(itertools.product((0, 1), repeat=n_qubits)))


def basis_change(setting, n_qubits):
    wires = range(n_qubits)
    return (
        unitary(fixed_gates(setting.gates, wires), wires) if setting.gates else np.eye(2**n_qubits)
    )


def operators(setting, n_qubits):
    """Return the operator that a setting reads for each of its targets."""
    turn, values = basis_change(setting, n_qubits), setting.values(1.0 - 2 * all_bits(n_qubits))
    return turn.conj().T @ (values.T[:, :, None] * turn)


def measured(readout, observables):
    """Return the operators that all the settings add up to."""
    n = observables[0].n_qubits
    totals = np.array([each.constant * np.eye(2**n, dtype=complex) for each in observables])
    for setting in readout.settings(observables):
        totals[setting.targets] += operators(setting, n)
    return totals
