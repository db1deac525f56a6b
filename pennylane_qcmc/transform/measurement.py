"""The measurement that asks the transform for a whole ``Result``."""

from __future__ import annotations

from pennylane.measurements import MeasurementProcess


class ResultMeasurement(MeasurementProcess):
    """Stands for <O> with its error bar.

    It is no kind of ``expval``, so a device refuses it if the transform has been left off.
    """

    _shortname = "QCMCExpval"


class DeferredExpectation(MeasurementProcess):
    """Stands for ``expval`` in a transformed quantum function, until its QNode filters it."""

    _shortname = "QCMCExpval_outside_its_QNode"
