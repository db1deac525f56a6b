"""A device with the transforms that were applied after ``QCMCExpval`` in front of it."""

from __future__ import annotations

from typing import Any

import numpy as np
import pennylane as qp
from pennylane.measurements import CountsMP
from pennylane.tape import QuantumScript

from pennylane_qcmc.backends.devices import device_name

# Up to this width counts go as frequencies, which mitigation and the like can do sums with.
_WIDEST_FREQUENCIES = 16


class PipedDevice(qp.devices.Device):
    """Passes every circuit through some transforms and on to a device.

    It is no plain simulator, so it is given every circuit in full, with the templates written out.
    """

    def __init__(self, device: Any, transforms: qp.CompilePipeline) -> None:
        super().__init__()
        self._device, self._transforms = device, transforms

    @property
    def name(self) -> str:
        """Not quite the device's own name, which would invite talking to its vendor directly."""
        return f"{device_name(self._device)} behind transforms"

    def preprocess_transforms(self, execution_config: Any = None) -> qp.CompilePipeline:
        """Leave all preprocessing to the device behind."""
        return qp.CompilePipeline()

    def execute(self, circuits: Any, execution_config: Any = None) -> Any:
        """Run a batch of circuits."""
        tapes = [_as_frequencies(circuit) for circuit in circuits]
        results = qp.execute(tapes, self._device, transform_program=self._transforms, cache=False)
        return tuple(map(_as_asked, circuits, results))


@qp.QueuingManager.stop_recording()
def _as_frequencies(tape: QuantumScript) -> QuantumScript:
    if not _goes_as_frequencies(tape):
        return tape
    return tape.copy(measurements=[qp.probs(tape.measurements[0].wires)])


def _as_asked(tape: QuantumScript, result: Any) -> Any:
    if not _goes_as_frequencies(tape):
        return result
    width, counts = len(tape.measurements[0].wires), np.asarray(result) * tape.shots.total_shots
    return {f"{outcome:0{width}b}": counts[outcome] for outcome in np.flatnonzero(counts)}


def _goes_as_frequencies(tape: QuantumScript) -> bool:
    first = tape.measurements[0]
    return isinstance(first, CountsMP) and len(first.wires) <= _WIDEST_FREQUENCIES
