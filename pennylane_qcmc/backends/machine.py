"""What a device reports of itself: its couplings, error rates, speed and prices."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from statistics import fmean
from typing import Any

import numpy as np

Pair = tuple[int, int]

#: Vendors quote a gate's average infidelity, which is this much below its chance of any error.
TWO_QUBIT_FACTOR, ONE_QUBIT_FACTOR = 5 / 4, 3 / 2
#: A coupling with this error or more is out of order.
BROKEN = 0.5
# About those of a superconducting machine of today.
_TYPICAL: dict[str, Any] = {"two_qubit": 3e-3, "misread": 0.015, "shot_seconds": 350e-6}


@dataclass(frozen=True)
class Machine:
    """Every error is the chance that a gate or a reading goes wrong, and ``None`` if unknown.

    Attributes:
        couplings: The error of each pair that can interact. With none, any pair can.
        misreads: The error of each qubit's reading.
        two_qubit, one_qubit, misread: Typical errors.
        coherent: Whether errors may be small unitaries, which add up faster than random ones.
        shot_seconds: The time of a shot without its gates. Simulators have none.
        layer_seconds: That of a layer of two-qubit gates, with the one-qubit gates before it.
        prices: By "shot", "task" or "minute".
        decouples: Whether its provider offers dynamical decoupling.
    """

    couplings: Mapping[Pair, float] = field(default_factory=dict)
    misreads: Mapping[int, float] = field(default_factory=dict)
    two_qubit: float | None = None
    one_qubit: float = 0.0
    misread: float | None = None
    coherent: bool = True
    shot_seconds: float | None = None
    layer_seconds: float = 0.0
    prices: Mapping[str, float] = field(default_factory=dict)
    decouples: bool = False

    @property
    def is_noiseless(self) -> bool:
        """Whether it is known to make no errors."""
        return self.two_qubit == self.one_qubit == self.misread == 0

    @property
    def or_typical(self) -> Machine:
        """The machine, with typical figures in place of those that it does not report."""
        unknown = (name for name in _TYPICAL if getattr(self, name) is None)
        return replace(self, **{name: _TYPICAL[name] for name in unknown})

    def edges(self, qubits: Sequence[int]) -> dict[Pair, float]:
        """Return the working couplings among some qubits, as pairs of places in that list."""
        place = {qubit: number for number, qubit in enumerate(qubits)}
        return {
            (place[a], place[b]): error
            for (a, b), error in sorted(self.couplings.items())
            if a in place and b in place and error < BROKEN
        }

    def on(self, qubits: Sequence[int] | None) -> Machine:
        """Return the machine with the typical errors of some qubits."""
        if qubits is None:
            return self
        misread = mean_of(self.misreads[q] for q in qubits if q in self.misreads)
        two_qubit = mean_of(self.edges(qubits).values())
        return replace(self, two_qubit=two_qubit or self.two_qubit, misread=misread or self.misread)


NOISELESS = Machine(two_qubit=0.0, misread=0.0, coherent=False)


def mean_of(values: Iterable[float | None]) -> float | None:
    """Return the mean of the values that are known, if any is."""
    known = [value for value in values if value is not None]
    return fmean(known) if known else None


def channel_error(kraus: Collection[Any]) -> tuple[float, bool]:
    """Return a channel's chance of an error, and whether a unitary is a notable part of it."""
    matrices = np.array(list(kraus), complex)
    traces = np.trace(matrices, axis1=1, axis2=2) / matrices.shape[1]
    error = max(0.0, 1 - float(np.vdot(traces, traces).real))
    # To first order, the unitary's generator is the anti-Hermitian part of this.
    drift = np.tensordot(traces.conj(), matrices, axes=1)
    return error, bool(np.abs(drift - drift.conj().T).max() > max(1e-9, error))
