"""The machine behind a Braket device, and circuits in its own gates, which it runs verbatim."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from typing import Any

import numpy as np
from braket.circuits import Circuit

from pennylane_qcmc.backends.machine import (
    ONE_QUBIT_FACTOR,
    TWO_QUBIT_FACTOR,
    Machine,
    Pair,
    mean_of,
)
from pennylane_qcmc.circuits import native
from pennylane_qcmc.circuits.plain_circuit import PlainCircuit

_QUARTER = np.pi / 2
_ENTANGLERS = ("cz", "zz", "ms", "xx", "iswap", "ecr")
_PULSES = ({"prx"}, {"gpi", "gpi2"}, {"rx", "rz"})
_SECONDS = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9}


def braket_machine(properties: Any) -> Machine:
    """Return what a device's properties report, by qubit or for the whole machine."""
    cost = properties.service.deviceCost
    prices = {cost.unit: cost.price} if cost and cost.unit in ("shot", "task", "minute") else {}
    if (connectivity := getattr(properties.paradigm, "connectivity", None)) is None:
        return Machine(two_qubit=0.0, misread=0.0, coherent=False, prices=prices)
    known = getattr(properties, "standardized", None)

    def listed(name: str) -> Any:
        return getattr(known, name, None) or {}

    def seconds(name: str) -> float:
        return listed(name).value * _SECONDS[listed(name).unit.value] if listed(name) else 0.0

    errors = {
        frozenset(map(int, pair.split("-"))): _error(each.twoQubitGateFidelity, TWO_QUBIT_FACTOR)
        for pair, each in listed("twoQubitProperties").items()
    }
    misreads, pulses = {}, list(listed("singleQubitFidelity"))
    for qubit, each in listed("oneQubitProperties").items():
        for entry in each.oneQubitFidelity:
            if (name := entry.fidelityType.name) == "READOUT":
                misreads[int(qubit)] = 1 - entry.fidelity
            elif "BENCHMARKING" in name:
                pulses.append(entry)
    typical = _error(listed("twoQubitGateFidelity"), TWO_QUBIT_FACTOR) or mean_of(errors.values())
    graph = {} if connectivity.fullyConnected else connectivity.connectivityGraph
    pairs = [(int(a), int(b)) for a, others in graph.items() for b in others]
    return Machine(
        {pair: errors.get(frozenset(pair)) or typical or 0.0 for pair in pairs},
        misreads,
        two_qubit=typical,
        one_qubit=_error(pulses, ONE_QUBIT_FACTOR) or 0.0,
        misread=_error(listed("readoutFidelity"), 1) or mean_of(misreads.values()),
        shot_seconds=seconds("readoutDuration") + seconds("activeResetDuration") or None,
        layer_seconds=seconds("twoQubitGateDuration") + 2 * seconds("singleQubitGateDuration"),
        prices=prices,
    )


def native_names(properties: Any) -> frozenset[str] | None:
    """Return the machine's own gates, if it runs circuits verbatim and they are known here."""
    names = frozenset(name.lower() for name in getattr(properties.paradigm, "nativeGateSet", ()))
    pragmas = properties.action["braket.ir.openqasm.program"].supportedPragmas or ()
    pulses = next((each for each in _PULSES if each <= names), None)
    return names if "verbatim" in pragmas and pulses and _entangler(names) else None


def verbatim_circuit(
    plain: PlainCircuit,
    names: frozenset[str],
    qubits: Sequence[int],
    directions: Collection[Pair] | None,
) -> Circuit:
    """Return a circuit in a verbatim box, which pins its qubits and keeps every gate."""
    entangler, circuit = _entangler(names), Circuit()
    assert entangler is not None
    kinds, pairs, angles = native.native_gates(plain, entangler, directions)
    # Without RZ, a turn about Z is carried along, and shifts the phases of later pulses.
    carried = [0.0] * len(qubits)

    def pulse(place: int, angle: float) -> None:
        qubit, phase = qubits[place], -carried[place] % (2 * np.pi)
        if "prx" in names:
            circuit.prx(qubit, angle, phase)
        elif "gpi" in names:
            circuit.gpi2(qubit, phase) if angle == _QUARTER else circuit.gpi(qubit, phase)
        else:
            circuit.rx(qubit, angle)

    for kind, (a, b), angle in zip(kinds.tolist(), pairs.tolist(), angles.tolist(), strict=True):
        if kind == native.TURN and "rz" in names:
            circuit.rz(qubits[a], angle % (2 * np.pi))
        elif kind == native.TURN:
            carried[a] += angle
        elif kind != native.ENTANGLER:
            pulse(a, np.pi if kind == native.PULSE else _QUARTER)
        else:
            phases = [-carried[place] % (2 * np.pi) for place in (a, b)] * (entangler == "ms")
            turn = [_QUARTER] * (entangler in ("zz", "ms", "xx"))
            getattr(circuit, entangler)(qubits[a], qubits[b], *phases, *turn)
    # Braket reads only the qubits that have a gate.
    for place, qubit in enumerate(qubits):
        for _ in range(2 * (qubit not in circuit.qubits)):
            pulse(place, np.pi)
    return Circuit().add_verbatim_box(circuit)


def verbatim_size(
    plain: PlainCircuit, names: frozenset[str], directions: Collection[Pair] | None
) -> tuple[int, int]:
    """Return the gates of ``verbatim_circuit`` but for idle qubits, and the angles in them."""
    entangler = _entangler(names)
    assert entangler is not None
    counts = np.bincount(native.native_gates(plain, entangler, directions).kinds, minlength=4)
    entanglers, turns = counts[native.ENTANGLER], counts[native.TURN] * ("rz" in names)
    pulses = counts[native.HALF_PULSE] + counts[native.PULSE]
    angles = turns + pulses * (1 + ("prx" in names)) + entanglers * (1 + 2 * (entangler == "ms"))
    return int(entanglers + turns + pulses), int(angles)


def _entangler(names: frozenset[str]) -> str | None:
    """A carried turn about Z passes through CZ and ZZ, and MS takes it as its phases."""
    return next(
        (name for name in _ENTANGLERS[: None if "rz" in names else 3] if name in names), None
    )


def _error(fidelities: Any, factor: float) -> float | None:
    return mean_of(factor * (1 - entry.fidelity) for entry in fidelities)
