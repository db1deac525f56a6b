"""Expectation values in a start, with no state vector."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from pennylane_qcmc.problems import gate_states
from pennylane_qcmc.problems.factor import Factor
from pennylane_qcmc.problems.mps import operators
from pennylane_qcmc.problems.pauli import PauliSum, distinct_rows, packed_words
from pennylane_qcmc.problems.start import Start

# Light cones are simulated up to this many qubits, and for so many supports: some seconds in all.
_CONE_QUBITS = 14
_MOST_CONES = 2000
# The words times the amplitudes that take about a second.
_MOST_WORK = 1e8
# A matrix-product state gives so many words a qubit in seconds. Molecules have far more.
_WORDS_A_QUBIT = 200
# A state that lacks no more than this weight has lost only round-off.
_EXACT = 1e-11


def exact_means(terms: PauliSum, start: Start) -> NDArray[np.float64]:
    """Return each word's mean in the start, or nan where only a quantum device could tell.

    >>> exact_means(PauliSum.from_labels([("ZI", 1), ("XZ", 1)]), Start.from_bits([1, 0])).tolist()
    [-1.0, 0.0]
    """
    if _is_costly(terms, start) and (means := _on_a_line(terms, start, _EXACT)) is not None:
        return means
    fixed, ones = np.zeros((2, start.n_qubits), bool)
    for factor in start.factors:
        if len(factor.amplitudes) == 1:
            fixed[list(factor.qubits)], ones[list(factor.qubits)] = True, factor.bits()[0]
    rows = np.flatnonzero(~terms.x.any(axis=1, where=fixed))
    left = terms.take(rows)
    values = 1.0 - 2.0 * (left.z[:, ones].sum(axis=1) % 2)
    for factor in start.factors:
        if len(factor.amplitudes) > 1:
            values *= _in_factor(left, factor)
    if start.unknown:
        matters = values != 0
        values[matters] *= _in_light_cones(left.take(matters), start)
    means = np.zeros(len(terms))
    means[rows] = values
    return means


def likely_means(terms: PauliSum, start: Start) -> NDArray[np.float64]:
    """Return each word's mean as well as a second or so can tell, or nan where it cannot."""
    if not _is_costly(terms, start):
        return exact_means(terms, start)
    if (means := _on_a_line(terms, start, 1.0)) is not None:
        return means
    count = int(_MOST_WORK / max(1, len(terms)))
    factors = tuple(factor.largest(count) for factor in start.factors)
    return exact_means(terms, replace(start, factors=factors))


def mean(terms: PauliSum, start: Start) -> float:
    """Return an operator's mean in the start, or nan if classical work cannot find it."""
    means = likely_means(terms, start) if start.unknown else exact_means(terms, start)
    return terms.constant + float(means @ terms.coefficients)


def mean_range(terms: PauliSum, start: Start) -> tuple[float, float]:
    """Bound an operator's mean in the start. The bounds are equal if every word's mean is known."""
    means = exact_means(terms, start)
    known = terms.constant + float(np.nan_to_num(means) @ terms.coefficients)
    doubt = math.fsum(np.abs(terms.coefficients[np.isnan(means)]))
    if doubt and (chain := start.matrix_product()) and _fits_on_a_line(terms):
        # Two pure states at this trace distance differ in no word's mean by more than twice it.
        margin = 2 * math.sqrt(chain.lost) * terms.one_norm
        if margin < doubt:
            known, doubt = mean(terms, start), margin
    return known - doubt, known + doubt


def _is_costly(terms: PauliSum, start: Start) -> bool:
    amplitudes = max((len(factor.amplitudes) for factor in start.factors), default=1)
    return bool(start.unknown) or len(terms) * amplitudes > _MOST_WORK


def _fits_on_a_line(terms: PauliSum) -> bool:
    return len(terms) <= _WORDS_A_QUBIT * terms.n_qubits


def _on_a_line(terms: PauliSum, start: Start, lost: float) -> NDArray[np.float64] | None:
    """Return the means in a matrix-product state, if one lacks no more than ``lost``."""
    chain = start.matrix_product() if _fits_on_a_line(terms) else None
    if chain is None or chain.lost > lost:
        return None
    return operators.word_means(operators.reordered(terms, chain.order), chain.tensors)


def _in_factor(terms: PauliSum, factor: Factor) -> NDArray[np.float64]:
    """Return the mean of the part of each word that acts on a factor's qubits."""
    x, z = terms.x[:, factor.qubits], terms.z[:, factor.qubits]
    first, owner = distinct_rows(np.hstack([x, z]))
    states = factor.indices.reshape(len(factor.amplitudes), -1)
    order = np.argsort(_keys(states))
    states, amplitudes = states[order], factor.amplitudes[order]
    keys, values = _keys(states), []
    flipped, reached, products = None, states, amplitudes
    for flips, phases in zip(packed_words(x[first]), packed_words(z[first]), strict=True):
        if flips.tobytes() != flipped:
            images = _keys(states ^ flips)
            place = np.searchsorted(keys, images) % len(keys)
            found = keys[place] == images
            flipped, reached = flips.tobytes(), states[found]
            products = amplitudes[place[found]].conj() * amplitudes[found]
        signs = 1.0 - 2.0 * (np.bitwise_count(reached & phases).sum(axis=1) & 1)
        values.append((1j ** int(np.bitwise_count(flips & phases).sum()) * (products @ signs)).real)
    return np.array(values)[owner]


def _keys(words: NDArray[np.int64]) -> NDArray:
    """Return one value for each row, which can be sorted and searched."""
    if words.shape[1] == 1:
        return words[:, 0]
    return np.ascontiguousarray(words).view(f"V{8 * words.shape[1]}")[:, 0]


def _in_light_cones(terms: PauliSum, start: Start) -> NDArray[np.float64]:
    """Return the mean of the part of each word that acts on qubits known only through gates."""
    unknown = np.isin(np.arange(start.n_qubits), start.unknown)
    supports = (terms.x | terms.z) & unknown
    values = np.where(supports.any(axis=1), np.nan, 1.0)
    if start.tensors or start.operations is None:
        return values
    gates = list(gate_states.narrow_gates(start.operations))
    first, owner = distinct_rows(supports)
    lightest = np.argsort(supports[first].sum(axis=1), kind="stable")[:_MOST_CONES]
    for support in lightest:
        qubits, cone = gate_states.light_cone(gates, np.flatnonzero(supports[first[support]]))
        if 0 < len(qubits) <= _CONE_QUBITS:
            factor = gate_states.simulated(cone, qubits)
            values[owner == support] = _in_factor(terms.take(owner == support), factor)
    return values
