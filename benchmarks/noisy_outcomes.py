"""A noisy device that is exact and quick, for benchmarks that repeat over seeds.

The density matrix is kept in the Pauli basis. A qubit joins it at its first two-qubit gate and is
measured after its last, which makes a tapered circuit on 12 qubits a matter of seconds. Each
distinct circuit is simulated once, and shots are then drawn from its distribution.
"""

import itertools

import numpy as np
import pennylane as qp

PAULIS = np.array([[[1, 0], [0, 1]], [[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])
PAIRS = np.array([np.kron(a, b) for a, b in itertools.product(PAULIS, repeat=2)])
CHANCES, TRANSFERS = {}, {}


class PauliDevice(qp.devices.DefaultQubit):
    """Runs gates and channels on one or two wires, and returns counts."""

    def preprocess_transforms(self, execution_config=None):
        """Leave the circuits as they are."""
        return qp.CompilePipeline()

    def execute(self, circuits, execution_config=None):
        """Return the counts of each circuit."""
        return tuple(map(self._counts, circuits))

    def _counts(self, tape):
        wires = tape.measurements[0].wires
        steps = tuple((name_of(gate), tuple(wires.indices(gate.wires))) for gate in tape.operations)
        if steps not in CHANCES:
            CHANCES[steps] = chances([(TRANSFERS[name], on) for name, on in steps], len(wires))
        counts = self._rng.multinomial(tape.shots.total_shots, CHANCES[steps].ravel())
        return {f"{k:0{len(wires)}b}": int(counts[k]) for k in np.flatnonzero(counts)}


def noisy_device(wires, kraus, misread):
    """Return a device with a channel after every two-qubit gate, and this chance to misread."""

    def after_gate(gate, **_):
        qp.QubitChannel(kraus, gate.wires)

    def before_reading(measurement, **_):
        for wire in measurement.wires:
            qp.BitFlip(misread, wire)

    gates = {qp.noise.op_in([qp.CNOT, qp.CZ]): after_gate}
    model = qp.NoiseModel(gates, {qp.noise.meas_eq(qp.counts): before_reading})
    return qp.add_noise(PauliDevice(wires=wires), model)


def depolarising(rate):
    """Return the channel that replaces two qubits by the mixed state with this chance."""
    return list(np.sqrt([1 - 15 * rate / 16] + [rate / 16] * 15)[:, None, None] * PAIRS)


def name_of(gate):
    """Return the key under which TRANSFERS holds how a gate acts on the Pauli words' means."""
    name = gate.name, b"".join(np.asarray(each).tobytes() for each in gate.data)
    if name not in TRANSFERS:
        kraus = [gate.matrix()] if gate.has_matrix else gate.kraus_matrices()
        words = PAULIS if len(gate.wires) == 1 else PAIRS
        turned = sum(each @ words @ each.conj().T for each in kraus)
        TRANSFERS[name] = np.einsum("aij,bji->ab", words, turned).real / len(kraus[0])
    return name


def chances(gates, n_qubits):
    """Return the chance of each outcome, from each gate's transfer matrix and qubits."""
    pending = [np.array([[1.0], [0], [0], [1]])] * n_qubits
    steps, last = [], {}
    for transfer, qubits in gates:
        if len(qubits) == 1:
            pending[qubits[0]] = transfer @ pending[qubits[0]]
            continue
        a, b = qubits
        step = transfer @ np.kron(pending[a], pending[b])
        step = step.reshape(4, 4, pending[a].shape[1], -1)
        pending[a] = pending[b] = np.eye(4)
        if a in last and b in last and (index := last[a][0]) == last[b][0]:
            steps[index][0] = _applied(step, steps[index][0], [last[a][1], last[b][1]])
        else:
            steps.append([step, qubits])
            last[a], last[b] = (len(steps) - 1, 0), (len(steps) - 1, 1)
    reading = np.array([[1, 0, 0, 1], [1, 0, 0, -1]]) / 2
    state = np.ones((1,) * n_qubits, np.float32)
    for qubit, tail in enumerate(pending):
        if qubit in last:
            index, axis = last[qubit]
            steps[index][0] = _applied(reading @ tail, steps[index][0], [axis])
        else:
            steps.append([reading @ tail, [qubit]])
    for step, qubits in steps:
        state = _applied(step.astype(np.float32), state, qubits)
    return state.clip(0).astype(float) / state.clip(0).sum(dtype=float)


def _applied(matrix, tensor, axes):
    inputs = range(len(axes), 2 * len(axes))
    return np.moveaxis(np.tensordot(matrix, tensor, (inputs, axes)), range(len(axes)), axes)
