"""Stand-ins for PennyLane's measurements, which no device serves by itself."""

from __future__ import annotations

from collections.abc import Hashable
from typing import Self

import pennylane as qp
from pennylane.measurements import ExpectationMP, MeasurementProcess


class _StandIn(MeasurementProcess):
    """It is no kind of ``expval``, so a device refuses it if the transform has been left off."""

    _inner: MeasurementProcess | None = None

    @classmethod
    def of(cls, measurement: MeasurementProcess) -> Self:
        """Take the place of a measurement in the circuit that is being recorded."""
        qp.QueuingManager.remove(measurement)
        if isinstance(measurement, ExpectationMP) and measurement.obs is not None:
            return cls(obs=measurement.obs)
        stand_in = cls(wires=measurement.wires or None)
        stand_in._inner = measurement
        return stand_in

    @property
    def asked(self) -> MeasurementProcess:
        """The measurement that it stands for."""
        if self._inner is not None:
            return self._inner
        with qp.QueuingManager.stop_recording():
            return ExpectationMP(obs=self.obs)

    def map_wires(self, wire_map: dict[Hashable, Hashable]) -> Self:
        mapped = super().map_wires(wire_map)
        mapped._inner = self._inner and self._inner.map_wires(wire_map)
        return mapped


class ResultMeasurement(_StandIn):
    """Stands for a measurement with its error bar."""

    _shortname = "QCMCExpval"


class DeferredMeasurement(_StandIn):
    """Stands for a measurement of a transformed quantum function, until its QNode filters it."""

    _shortname = "QCMCExpval_outside_its_QNode"


def asked(measurement: MeasurementProcess) -> MeasurementProcess:
    """Return a measurement itself, or the one that it stands for."""
    return measurement.asked if isinstance(measurement, _StandIn) else measurement
