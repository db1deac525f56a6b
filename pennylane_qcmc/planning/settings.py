"""Measurement settings: what one circuit reads, and how settings add up to the observables."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from pennylane_qcmc.planning.unitaries import Unitary, conserving_unitaries
from pennylane_qcmc.problems.pauli import PauliSum, distinct_rows


@dataclass(frozen=True, eq=False)
class Setting:
    """What one circuit reads.

    Each shot gives a sign and a value for each of ``parts``. The mean of their product is that
    part's share in the correlation of the observable ``targets`` names.

    Attributes:
        gives_norm: Whether the sign alone estimates the denominator.
        unitary: For the ancilla-free protocol, what is applied between the two evolutions. The
            parts are then constants, to be multiplied by ``phase``.
    """

    targets: NDArray[np.intp] = field(default_factory=lambda: np.zeros(0, np.intp))
    parts: tuple[PauliSum, ...] = ()
    gives_norm: bool = True
    unitary: Unitary | None = None
    phase: complex = 1.0

    @property
    def sizes(self) -> NDArray[np.float64]:
        """The root mean square of each part over all states."""
        return np.array([np.hypot(np.linalg.norm(p.coefficients), p.constant) for p in self.parts])


def measurement_settings(observables: Sequence[PauliSum], readout: str) -> tuple[Setting, ...]:
    """Return settings that together measure the denominator and every observable."""
    if not any(len(observable) for observable in observables):
        return (Setting(),)
    if readout == "whole":
        parts = tuple(observable.take(slice(None)) for observable in observables)
        return (Setting(np.arange(len(parts)), parts),)
    if readout == "ancilla-free":
        n = observables[0].n_qubits
        return (Setting(), *(_unitary_setting(u, n) for u in conserving_unitaries(observables)))
    terms = PauliSum.concatenate(observables)
    targets = np.repeat(np.arange(len(observables)), [len(o) for o in observables])
    first, word = distinct_rows(np.hstack([terms.x, terms.z]))
    weights = np.sqrt(np.bincount(word, terms.coefficients**2))
    words = PauliSum(terms.x[first], terms.z[first], weights)
    alone = readout == "terms"
    group = np.arange(len(words)) if alone else sorted_insertion(words, readout == "qubit-wise")
    settings = [Setting()] if alone else []
    for members in _split(group[word]):
        runs = [members[run] for run in _split(targets[members])]
        parts = tuple(terms.take(run) for run in runs)
        settings.append(Setting(targets[[run[0] for run in runs]], parts, gives_norm=not alone))
    return tuple(settings)


def sorted_insertion(words: PauliSum, qubit_wise: bool) -> NDArray[np.intp]:
    """Return each word's group: the heaviest words first, each in the first group that fits."""
    sizes = np.abs(words.coefficients)
    waiting = np.argsort(-(sizes / sizes.max()).round(10), kind="stable")
    x, z = _packed(words.x), _packed(words.z)
    groups = np.full(len(words), -1)
    for group in range(len(words)):
        fitting = waiting = waiting[groups[waiting] < 0]
        if not len(waiting):
            break
        while len(fitting):
            member, rest = fitting[0], fitting[1:]
            groups[member] = group
            clashes = np.bitwise_count((x[rest] & z[member]) ^ (z[rest] & x[member])).sum(axis=1)
            fitting = rest[clashes == 0 if qubit_wise else clashes % 2 == 0]
    return groups


def _packed(bits: NDArray[np.bool_]) -> NDArray[np.uint64]:
    padded = np.pad(bits, ((0, 0), (0, -bits.shape[1] % 64)))
    return np.ascontiguousarray(np.packbits(padded, axis=1)).view(np.uint64)


def _split(labels: NDArray[np.intp]) -> list[NDArray[np.intp]]:
    """Return the positions of each label, in order of label."""
    order = np.argsort(labels, kind="stable")
    return np.split(order, np.flatnonzero(np.diff(labels[order])) + 1)


def _unitary_setting(unitary: Unitary, n_qubits: int) -> Setting:
    targets = np.flatnonzero(unitary.coefficients)
    largest = unitary.coefficients[np.abs(unitary.coefficients).argmax()]
    phase = largest / abs(largest)
    values = (unitary.coefficients[targets] / phase).real
    parts = tuple(PauliSum.from_labels([("I" * n_qubits, value)]) for value in values)
    return Setting(targets, parts, gives_norm=False, unitary=unitary, phase=phase)
