"""The machine behind a Qiskit backend: from its target, and from Aer's noise model."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

from pennylane_qcmc.backends.machine import (
    BROKEN,
    ONE_QUBIT_FACTOR,
    TWO_QUBIT_FACTOR,
    Machine,
    Pair,
    channel_error,
    mean_of,
)
from pennylane_qcmc.pennylane_private import aer_errors, noise_model_of

# IBM's machines wait this long between shots, unless their configuration says otherwise.
_REPETITION_SECONDS = 250e-6
# In native gates, a layer of two-qubit gates comes with about so many pulses on each qubit.
_PULSES_PER_LAYER = 2
# Converting one of Aer's errors takes milliseconds, so only so many are looked at.
_MOST_ERRORS = 12


def qiskit_machine(device: Any, target: Any, remote: bool) -> Machine:
    """Return what the target reports, or else what the simulator's noise model holds."""

    def reported(name: str, what: str) -> dict[Any, float]:
        entries = target[name].items() if name in target else ()
        return {q: value for q, each in entries if q and (value := getattr(each, what, None))}

    coupling, names = target.build_coupling_map(), sorted(target.operation_names)
    errors: dict[Pair, float] = {}
    for name in names:
        for pair, error in reported(name, "error").items():
            if len(pair) == 2:
                errors[pair] = min(errors.get(pair, 1.0), TWO_QUBIT_FACTOR * error)
    couplings = {pair: errors.get(pair, 0.0) for pair in coupling.get_edges()} if coupling else {}
    misreads = {qubit: error for (qubit,), error in reported("measure", "error").items()}
    machine = Machine(couplings, misreads, coherent=remote, decouples=remote)
    if errors:
        pulses = [error for error in reported("sx", "error").values() if error < BROKEN]
        durations = (t for n in names for q, t in reported(n, "duration").items() if len(q) == 2)
        pulse, reading = (mean_of(reported(n, "duration").values()) for n in ("sx", "measure"))
        configuration = getattr(device.backend, "configuration", lambda: None)()
        wait = getattr(configuration, "default_rep_delay", None) or _REPETITION_SECONDS
        return replace(
            machine,
            two_qubit=mean_of(error for error in errors.values() if error < BROKEN),
            one_qubit=ONE_QUBIT_FACTOR * (mean_of(pulses) or 0.0),
            misread=mean_of(misreads.values()),
            shot_seconds=wait + (reading or 0.0),
            layer_seconds=(mean_of(durations) or 0.0) + _PULSES_PER_LAYER * (pulse or 0.0),
        )
    return machine if remote else _with_noise(machine, noise_model_of(device))


def _with_noise(machine: Machine, model: Any) -> Machine:
    from qiskit.quantum_info import Kraus

    gates, readings = aer_errors(model)
    found = {
        width: [
            channel_error(Kraus(error.to_quantumchannel()).data)
            for error in [each for each in gates if each.num_qubits == width][:_MOST_ERRORS]
        ]
        for width in (1, 2)
    }
    return replace(
        machine,
        one_qubit=mean_of(error for error, _ in found[1]) or 0.0,
        two_qubit=mean_of(error for error, _ in found[2]) or 0.0,
        misread=mean_of(1 - each.probabilities.diagonal().mean() for each in readings) or 0.0,
        coherent=any(unitary for _, unitary in found[1] + found[2]),
    )
