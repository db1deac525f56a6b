"""Qiskit's devices: Aer and other local backends, and IBM's through SamplerV2.

The plugin sends one job per circuit, reuses its seed, and mixes up wires other than 0..n-1, so
only its backend and options are used here.
"""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Iterator, Sequence
from functools import cached_property, partial
from itertools import islice
from typing import Any

import numpy as np
import pennylane as qp
from qiskit import QuantumCircuit
from qiskit.quantum_info import SparsePauliOp

from pennylane_qcmc import pennylane_private as private
from pennylane_qcmc.backends.machine import Machine
from pennylane_qcmc.backends.mitigation import Mitigation
from pennylane_qcmc.backends.providers.provider import (
    UNLIMITED,
    Counts,
    JobLost,
    JobMissing,
    Limits,
    Provider,
    Quota,
    Submitted,
)
from pennylane_qcmc.backends.providers.qiskit_circuits import Translator
from pennylane_qcmc.backends.providers.qiskit_machine import qiskit_machine
from pennylane_qcmc.circuits.plain_circuit import PlainCircuit
from pennylane_qcmc.errors import warn

# From IBM's page "Job limits".
_JOB_EXECUTIONS = 10_000_000
_JOB_TWO_QUBIT_GATES = 5_000_000
_QUBIT_INSTRUCTIONS = 26_800_000
# IBM counts 5 instructions for a two-qubit gate, and 7 for the pulses and turns that follow it.
_INSTRUCTIONS_PER_GATE = 12
# A job of more gates than this would take gigabytes as Qiskit's objects.
_JOB_GATES = 500_000
# Aer gives a job's circuits seeds this far apart, and each noisy trajectory the next one. So a
# circuit may have no more trajectories, and jobs need seeds that are far apart.
_SEED_STEP, _JOB_SEEDS = 2113, 2**24
# Left to itself, Aer takes a density matrix whenever that has fewer rows than there are shots.
_WIDEST_DENSITY_MATRIX = _SEED_STEP.bit_length() - 1
_MISSING = "IBM does not know it, so it was deleted or belongs to another account"


class QiskitProvider(Provider):
    """Runs a job of many circuits with ``backend.run``: Aer, and the fake backends on top of it."""

    takes_operations = False

    def __init__(
        self, device: Any, wires: Sequence[Hashable], mitigation: Mitigation | None = None
    ) -> None:
        super().__init__(device, wires, mitigation)
        if hasattr(device, "original_device"):
            raise ValueError(
                f"A transform on the device {self.name} would be skipped. Give the device as it "
                "is, with any noise as its noise_model."
            )
        self.backend = device.backend
        self._target = (device.compile_backend or self.backend).target
        self._options, transpiling = private.qiskit_options(device)
        places = device.wires.indices(list(wires))
        if (layout := transpiling.get("initial_layout")) is not None:
            if not isinstance(layout, list | tuple | range) or len(layout) != len(device.wires):
                raise ValueError(f"initial_layout must list a qubit for each wire, got {layout!r}")
            self.qubits = [int(layout[place]) for place in places]
        elif self._target.build_coupling_map() is None:
            self.qubits = places
        configuration = getattr(self.backend, "configuration", lambda: None)()
        most = min(getattr(configuration, "max_shots", None) or UNLIMITED, Limits().shots)
        self.limits = Limits(
            self.backend.max_circuits or UNLIMITED,
            _SEED_STEP if self._follows_trajectories() else most,
            _JOB_EXECUTIONS,
            _JOB_GATES,
        )

    @cached_property
    def machine(self) -> Machine:
        """The target's couplings and errors, or those of Aer's noise model."""
        return qiskit_machine(self.device, self._target, self.remote)

    def submit(
        self, programs: Iterable[Any], shots: Sequence[int], seed: int, tag: str
    ) -> Submitted:
        options = self._run_options | {"shots": shots[0], "memory": False}
        if not self.remote:
            options["seed_simulator"] = seed * _JOB_SEEDS
        job = self.backend.run(self._circuits(programs), **options)
        self._track(len(shots), sum(shots))
        return Submitted(lambda: [_reversed(job.result().get_counts(i)) for i in range(len(shots))])

    def exact(
        self,
        programs: Iterable[Any],
        gates: float,
        amplitudes: int,
        measurements: Sequence[Any] = (),
    ) -> Iterator[Any]:
        """Yield means from Aer's density matrix, which holds the noise of gates."""
        noise = self.backend.options.noise_model
        if noise is not None and "measure" in noise.noise_instructions:
            raise ValueError("Aer applies readout errors only to shots: give total_shots")
        programs, size = iter(programs), max(1, int(Limits().gates // gates))
        while chunk := list(islice(programs, size)):
            circuits = self._circuits(chunk, measured=False)
            for circuit, program in zip(circuits, chunk, strict=True):
                for index, measurement in enumerate(measurements):
                    self._save(circuit, program, measurement, str(index))
            result = self.backend.run(circuits, shots=1).result()
            self._track(len(chunk), 0)
            for row in range(len(chunk)):
                values = tuple(result.data(row)[str(index)] for index in range(len(measurements)))
                yield values if len(values) > 1 else values[0]

    @cached_property
    def _run_options(self) -> dict[str, Any]:
        """Aer takes seconds a job to read a large machine's noise, so it gets only what acts."""
        options = dict(self._options) if hasattr(self.device, "run_args") else {}
        model = private.noise_model_of(self.device)
        if model is not None:
            options["noise_model"] = private.noise_on(model, self.qubits or ())
        return options

    def _follows_trajectories(self) -> bool:
        method = getattr(self.backend.options, "method", "automatic")
        narrow = method == "automatic" and len(self.wires) <= _WIDEST_DENSITY_MATRIX
        if self.remote or narrow or method == "density_matrix":
            return False
        return bool(private.aer_errors(private.noise_model_of(self.device))[0])

    @cached_property
    def _translator(self) -> Translator:
        assert self.qubits is not None
        return Translator(self._target, self.qubits)

    def _circuits(self, programs: Iterable[Any], measured: bool = True) -> list[QuantumCircuit]:
        translator = self._translator
        return translator.finished([translator.circuit(each, measured) for each in programs])

    def _save(
        self, circuit: QuantumCircuit, program: PlainCircuit, measurement: Any, label: str
    ) -> None:
        assert self.qubits is not None
        place = {wire: number for number, wire in enumerate(self.wires)}
        ends = [self.qubits[qubit] for qubit in program.reads]
        if measurement.obs is None:
            qubits = [ends[place[wire]] for wire in reversed(measurement.wires)]
            circuit.save_probabilities(qubits, label=label)
            return
        words = [
            ("".join(word.values()), [place[wire] for wire in word], float(qp.math.real(value)))
            for word, value in measurement.obs.pauli_rep.items()
        ]
        operator = SparsePauliOp.from_sparse_list(words, len(place))
        circuit.save_expectation_value(operator, ends, label=label)


class SamplerProvider(QiskitProvider):
    """Runs a job of many circuits with ``SamplerV2``, for a machine behind ``qiskit.remote``."""

    def __init__(
        self, device: Any, wires: Sequence[Hashable], mitigation: Mitigation | None = None
    ) -> None:
        super().__init__(device, wires, mitigation)
        self._service = device.service
        self.has_ids = self._service is not None
        # IBM runs circuits in a machine's own gates as they are. Other vendors' backends need not.
        self.as_written = self.as_written or self.has_ids
        if self._options.get("resilience_level"):
            warn(
                "resilience_level is an option of IBM's Estimator, and does nothing to the counts "
                'that this run reads. Leave it out; mitigation="auto" does its work here.'
            )
        self.quotas = [
            Quota(_JOB_TWO_QUBIT_GATES, "two-qubit gates", lambda each: each.two_qubit_gates),
            Quota(_QUBIT_INSTRUCTIONS, "control instructions for a qubit", _instructions),
        ]

    def submit(
        self, programs: Iterable[Any], shots: Sequence[int], seed: int, tag: str
    ) -> Submitted:
        from qiskit_ibm_runtime import SamplerV2

        sampler = SamplerV2(mode=self.device.session or self.backend)
        sampler.options.update(**self._sampler_options(sampler.options))
        if self.mitigation and self.mitigation.decoupling:
            sampler.options.dynamical_decoupling.enable = True
        if self.has_ids:
            tags = sampler.options.environment.job_tags or []
            sampler.options.environment.job_tags = [*tags, tag]
        job = sampler.run(self._circuits(programs), shots=shots[0])
        self._track(len(shots), sum(shots))
        return self._submitted(job)

    def retrieve(self, job_id: str) -> Submitted:
        from qiskit_ibm_runtime.exceptions import RuntimeJobNotFound

        if self._service is None:
            return super().retrieve(job_id)
        try:
            return self._submitted(self._service.job(job_id))
        except RuntimeJobNotFound as error:
            raise JobMissing(_MISSING) from error

    def find(self, tag: str) -> Submitted | None:
        jobs = self._service.jobs(job_tags=[tag], limit=1) if self._service else []
        return self._submitted(jobs[0]) if jobs else None

    def is_passing(self, error: Exception) -> bool:
        if (status := _status(error)) is None:
            return super().is_passing(error)
        return status in (-1, 408, 429) or status >= 500

    def _sampler_options(self, known: Any) -> dict[str, Any]:
        """The plugin takes the Estimator's options too, which mean nothing for counts."""
        return {name: value for name, value in self._options.items() if hasattr(known, name)}

    def _submitted(self, job: Any) -> Submitted:
        return Submitted(partial(_sampler_counts, job), job.job_id() if self.has_ids else None)


def _instructions(circuit: PlainCircuit) -> int:
    return _INSTRUCTIONS_PER_GATE * int(np.bincount(circuit.pairs.ravel()).max(initial=0))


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
    except Exception as error:
        if _status(error) == 404:
            raise JobMissing(_MISSING) from error
        raise
    if result is None:
        raise JobLost("IBM reports it as done, but has no result for it")
    return [_reversed(entry.data.c.get_counts()) for entry in result]


def _status(error: BaseException | None) -> int | None:
    """Return the HTTP status of a failed request, which the runtime wraps in errors of its own."""
    while error is not None:
        if (status := getattr(error, "status_code", None)) is not None:
            return int(status)
        error = error.__cause__ or error.__context__
    return None


def _reversed(counts: Counts) -> Counts:
    return {bits[::-1]: count for bits, count in counts.items()}
