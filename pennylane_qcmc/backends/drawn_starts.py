"""Circuits for a device, each of which begins with its own draw from a source."""

from __future__ import annotations

import copy
from dataclasses import dataclass, field, fields, replace
from typing import Any, ClassVar

import numpy as np
import pennylane as qp
from numpy.typing import NDArray
from pennylane.tape import QuantumScript

from pennylane_qcmc.backends import devices
from pennylane_qcmc.backends.backend import Backend
from pennylane_qcmc.backends.device import DeviceBackend
from pennylane_qcmc.backends.tapes import Circuits, circuit_evolution
from pennylane_qcmc.circuits import protocols
from pennylane_qcmc.planning.basis import Basis
from pennylane_qcmc.planning.draws import Draws, random_stream
from pennylane_qcmc.planning.evolutions import Evolution
from pennylane_qcmc.planning.plan import Plan
from pennylane_qcmc.planning.sources import PerturbedState, Source, Trace
from pennylane_qcmc.problems.ensemble import Ensemble
from pennylane_qcmc.problems.start import Start


@dataclass(frozen=True, eq=False, kw_only=True)
class DrawnCircuits(Circuits):
    """The draws depend only on the seed, the round and the batch, as those of the times do."""

    source: Source
    _drawn: dict[tuple[str, int], Any] = field(default_factory=dict, repr=False)

    one_start: ClassVar[bool] = False

    def starts(self, plan: Plan, batch: int) -> Any:
        """Return what each pair of a batch has drawn from the source."""
        if (key := (plan.label, batch)) not in self._drawn:
            self._drawn.clear()
            source = self.source
            draw = source.ensemble.drawn if isinstance(source, Trace) else source.drawn
            count = int(plan.batches[batch].sum())
            self._drawn[key] = draw(count, random_stream(plan, batch, "starts"))
        return self._drawn[key]

    def draws(self, plan: Plan, batch: int) -> Draws:
        """Return the circuits of one batch, which count for the rows of what they drew."""
        draws = Circuits.draws(self, plan, batch)
        if isinstance(self.source, Trace):
            return draws
        return replace(draws, bras=self.source.counts(self.starts(plan, batch).parts))

    @qp.QueuingManager.stop_recording()
    def tape(self, plan: Plan, draws: Draws, row: int) -> QuantumScript:
        """Return one circuit, after the gates that prepare its pair's start."""
        source, pair, starts = self.source, draws.pair[row], self.starts(plan, draws.batch)
        if isinstance(source, Trace):
            gates = [qp.X(self.wires[qubit]) for qubit in np.flatnonzero(starts[pair])]
        else:
            drawn = starts.words[pair], starts.times[pair], starts.angles[pair]
            gates = [*self.preparation, *self._perturbation(source, *drawn)]
        return Circuits.tape(replace(self, preparation=gates), plan, draws, row)

    def _perturbation(
        self,
        source: PerturbedState,
        words: NDArray[np.intp],
        times: NDArray[np.float64],
        angle: float,
    ) -> list[Any]:
        """Return a test that ends with a word on each branch, and that a second test continues."""
        control, wires = self.control, self.wires
        *gates, closing = protocols.hadamard_test(
            self.blocks, source.evolution, times[0], times[1], angle, wires, control
        )
        # Both branches get the first word, and then one gets what turns that into the second.
        (x, other_x), (z, other_z) = source.words.x[words], source.words.z[words]
        gates += [qp.Z(wires[qubit]) for qubit in np.flatnonzero(z)]
        gates += [qp.CZ([control, wires[qubit]]) for qubit in np.flatnonzero(z ^ other_z)]
        gates += [qp.X(wires[qubit]) for qubit in np.flatnonzero(x)]
        gates += [qp.CNOT([control, wires[qubit]]) for qubit in np.flatnonzero(x ^ other_x)]
        return [*gates, closing]


def drawing_starts(backend: Backend, source: Source) -> DeviceBackend:
    """Return the same device, for circuits that draw their starts."""
    assert isinstance(backend, DeviceBackend)
    given = {each.name: getattr(backend.circuits, each.name) for each in fields(Circuits)}
    start = source.ensemble.spanning() if isinstance(source, Trace) else None
    given.update(bits=None, start=start)
    other = copy.copy(backend)
    other.circuits = DrawnCircuits(**given, source=source)
    return other


def starting_from(backend: Backend, start: Start) -> Backend:
    """Return the same device, for another start."""
    assert isinstance(backend, DeviceBackend)
    other, gates = copy.copy(backend), protocols.prepare(start, backend.circuits.wires)
    other.circuits = replace(backend.circuits, preparation=gates, bits=start.bits, start=start)
    return other


def shows_pure_state(device: Any) -> bool:
    """Say whether a device, or the name of one, returns a state vector that can be built on."""
    opened = devices.open_device(device, 1) if isinstance(device, str) else device
    return devices.is_plain_simulator(opened) and opened.name != "default.mixed"


def filtered_states(
    backend: Backend, basis: Basis, evolution: Evolution
) -> tuple[NDArray[np.bool_], NDArray[Any]]:
    """Return all basis states, and each F psi of a basis on them, where a simulator shows that."""
    assert isinstance(backend, DeviceBackend)
    plan = Plan("filtered", evolution, basis, ())
    plan = replace(plan, evolution=circuit_evolution(plan))
    vectors = backend.states(plan).vectors(lambda count: None)
    return Ensemble(len(backend.circuits.wires)).rows, vectors.reshape(len(basis), -1)
