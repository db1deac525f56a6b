"""Qiskit's devices: Aer and other local backends, and IBM's through SamplerV2.

The plugin sends one job per circuit, reuses its seed, and mixes up wires other than 0..n-1, so
only its backend and options are used here.
"""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Iterator, Sequence
from functools import cached_property, partial
from itertools import islice
from typing import Any

import pennylane as qp
from pennylane.tape import QuantumScript
from qiskit import QuantumCircuit
from qiskit.quantum_info import SparsePauliOp
from qiskit.transpiler import generate_preset_pass_manager

from pennylane_qcmc.backends.providers.provider import (
    UNLIMITED,
    Counts,
    DeviceFault,
    JobLost,
    Limits,
    Provider,
    Submitted,
)
from pennylane_qcmc.backends.providers.routing import best_qubits, routed
from pennylane_qcmc.backends.tapes import in_plain_gates

_METHODS = {"CNOT": "cx", "Hadamard": "h", "PhaseShift": "p"}
_JOB_EXECUTIONS, _JOB_GATES = 10_000_000, 500_000


class QiskitProvider(Provider):
    """Runs a job of many circuits with ``backend.run``, as ``qiskit.aer`` does."""

    def __init__(self, device: Any, wires: Sequence[Hashable]) -> None:
        super().__init__(device, wires)
        if hasattr(device, "original_device"):
            raise ValueError(
                f"A transform on the device {self.name} would be skipped. Give the device as it "
                "is, with any noise as its noise_model."
            )
        self.backend = device.backend
        self._target = (device.compile_backend or self.backend).target
        self._coupling = self._target.build_coupling_map()
        self.qubits = device.wires.indices(list(wires))
        if (layout := self._transpile_options.get("initial_layout")) is not None:
            if not isinstance(layout, list | tuple | range) or len(layout) != len(device.wires):
                raise ValueError(f"initial_layout must list a qubit for each wire, got {layout!r}")
            self.qubits = [int(layout[place]) for place in self.qubits]
        elif self._coupling is not None:
            self.qubits = best_qubits(self._target, len(wires))
        configuration = getattr(self.backend, "configuration", lambda: None)()
        self.limits = Limits(
            self.backend.max_circuits or UNLIMITED,
            min(getattr(configuration, "max_shots", None) or UNLIMITED, Limits().shots),
            _JOB_EXECUTIONS,
            _JOB_GATES,
        )

    def compile(self, tape: QuantumScript, to_fold: bool) -> QuantumScript:
        tape = in_plain_gates(tape)
        if self._coupling is None or len(self.wires) == 1:
            return tape
        return routed(tape, self.wires, self._edges)

    def submit(self, tapes: Sequence[QuantumScript], seed: int, tag: str) -> Submitted:
        shots = tapes[0].shots.total_shots
        options = self._run_options | {"shots": shots, "memory": False}
        if not self.remote:
            options["seed_simulator"] = seed
        job = self.backend.run(self._circuits(tapes), **options)
        self._track(tapes)
        return Submitted(lambda: [_reversed(job.result().get_counts(i)) for i in range(len(tapes))])

    def exact(self, tapes: Iterable[QuantumScript], gates: float, amplitudes: int) -> Iterator[Any]:
        """Yield means from Aer's density matrix, which holds the noise of gates."""
        noise = self.backend.options.noise_model
        if noise is not None and "measure" in noise.noise_instructions:
            raise ValueError("Aer applies readout errors only to shots: give total_shots")
        tapes, size = iter(tapes), max(1, int(Limits().gates // gates))
        while chunk := list(islice(tapes, size)):
            circuits = self._circuits(chunk)
            for circuit, tape in zip(circuits, chunk, strict=True):
                for index, measurement in enumerate(tape.measurements):
                    self._save(circuit, measurement, str(index))
            result = self.backend.run(circuits, shots=1).result()
            self._track(chunk)
            for row, tape in enumerate(chunk):
                data = result.data(row)
                values = tuple(data[str(index)] for index in range(len(tape.measurements)))
                yield values if len(values) > 1 else values[0]

    @property
    def _transpile_options(self) -> dict[str, Any]:
        return getattr(self.device, "transpile_args", None) or getattr(
            self.device, "_transpile_args", {}
        )

    @property
    def _run_options(self) -> dict[str, Any]:
        given = self.device.run_args
        return {name: given[name] for name in given if name not in self._transpile_options}

    @cached_property
    def _edges(self) -> tuple[tuple[int, ...], ...]:
        place = {qubit: number for number, qubit in enumerate(self.qubits or ())}
        edges = self._coupling.get_edges()
        return tuple(sorted((place[a], place[b]) for a, b in edges if {a, b} <= place.keys()))

    def _circuits(self, tapes: Sequence[QuantumScript]) -> list[QuantumCircuit]:
        """Translate gate for gate. Any optimisation would undo folds and drop turns by 0."""
        place = {wire: number for number, wire in enumerate(self.wires)}
        circuits = []
        for tape in tapes:
            circuit = QuantumCircuit(len(place), len(place))
            for gate in tape.operations:
                name = _METHODS.get(gate.name) or gate.name.removeprefix("Pauli").lower()
                getattr(circuit, name)(*map(float, gate.data), *map(place.get, gate.wires))
            if tape.shots:
                circuit.measure([place[w] for w in tape.measurements[0].wires], range(len(place)))
            circuits.append(circuit)
        manager = generate_preset_pass_manager(
            0, target=self._target, initial_layout=self.qubits, routing_method="none"
        )
        return manager.run(circuits, num_processes=1)

    def _save(self, circuit: QuantumCircuit, measurement: Any, label: str) -> None:
        assert self.qubits is not None
        place = {wire: number for number, wire in enumerate(self.wires)}
        if measurement.obs is None:
            qubits = [self.qubits[place[wire]] for wire in reversed(measurement.wires)]
            circuit.save_probabilities(qubits, label=label)
            return
        words = [
            ("".join(word.values()), [place[wire] for wire in word], float(qp.math.real(value)))
            for word, value in measurement.obs.pauli_rep.items()
        ]
        operator = SparsePauliOp.from_sparse_list(words, len(place))
        circuit.save_expectation_value(operator, self.qubits, label=label)

    def _track(self, tapes: Sequence[QuantumScript]) -> None:
        if (tracker := self.device.tracker).active:
            shots = sum(tape.shots.total_shots or 0 for tape in tapes)
            tracker.update(batches=1, executions=len(tapes), shots=shots)
            tracker.record()


class SamplerProvider(QiskitProvider):
    """Runs a job of many circuits with ``SamplerV2``, for ``qiskit.remote``."""

    def __init__(self, device: Any, wires: Sequence[Hashable]) -> None:
        super().__init__(device, wires)
        self._service = device.service if self.remote else None
        self.has_ids = self._service is not None

    def submit(self, tapes: Sequence[QuantumScript], seed: int, tag: str) -> Submitted:
        from qiskit_ibm_runtime import SamplerV2

        sampler = SamplerV2(mode=self.device.session or self.backend)
        sampler.options.update(**self.device._kwargs)
        if self.has_ids:
            tags = sampler.options.environment.job_tags or []
            sampler.options.environment.job_tags = [*tags, tag]
        elif not self.remote:
            sampler.options.simulator.seed_simulator = seed
        job = sampler.run(self._circuits(tapes), shots=tapes[0].shots.total_shots)
        self._track(tapes)
        return self._submitted(job)

    def retrieve(self, job_id: str) -> Submitted:
        if self._service is None:
            return super().retrieve(job_id)
        return self._submitted(self._service.job(job_id))

    def find(self, tag: str) -> Submitted | None:
        jobs = self._service.jobs(job_tags=[tag], limit=1) if self._service else []
        return self._submitted(jobs[0]) if jobs else None

    def is_passing(self, error: Exception) -> bool:
        # The runtime wraps a failed request in errors of its own, with or without a status.
        cause: BaseException | None = error
        while cause is not None:
            if (status := getattr(cause, "status_code", None)) is not None:
                return status in (-1, 408, 429) or status >= 500
            cause = cause.__cause__ or cause.__context__
        return super().is_passing(error)

    def _submitted(self, job: Any) -> Submitted:
        return Submitted(partial(_sampler_counts, job), job.job_id() if self.has_ids else None)


def _sampler_counts(job: Any) -> list[Counts]:
    from qiskit_ibm_runtime import exceptions

    try:
        result = job.result()
    except (
        exceptions.RuntimeJobFailureError,
        exceptions.RuntimeJobMaxTimeoutError,
        exceptions.RuntimeInvalidStateError,
    ) as error:
        raise JobLost(error) from error
    if result is None:
        raise DeviceFault(f"IBM reports job {job.job_id()} as done, but has no result for it")
    return [_reversed(entry.data.c.get_counts()) for entry in result]


def _reversed(counts: Counts) -> Counts:
    return {bits[::-1]: count for bits, count in counts.items()}
