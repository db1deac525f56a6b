"""What the ancilla-free protocol needs: observables as sums of number-conserving unitaries."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from pennylane_qcmc.planning.controlled_start import REMEDY, check_controlled_start
from pennylane_qcmc.planning.evolutions import Evolution
from pennylane_qcmc.problems.blocks import Blocks
from pennylane_qcmc.problems.pauli import PauliSum, bit_places, distinct_rows
from pennylane_qcmc.problems.start import Start

_ROUND_OFF = 1e-12
_MAX_FLIPS = 16


@dataclass(frozen=True, eq=False)
class Unitary:
    """A unitary V that conserves particle number, and its share of each observable.

    Attributes:
        generator: Commuting terms with V = exp(-i generator).
        real: The Hermitian part of V.
        imag: The Hermitian operator with V = real + i imag.
        vacuum: <vac|V|vac>, of modulus 1.
        coefficients: The coefficient of V in each observable.
    """

    generator: PauliSum
    real: PauliSum
    imag: PauliSum
    vacuum: complex
    coefficients: NDArray[np.complex128]


def conserving_unitaries(observables: Sequence[PauliSum]) -> list[Unitary]:
    """Write each observable k, less its constant, as the sum of ``V.coefficients[k] * V``.

    A word of Z alone is such a unitary. The other words fall into parts M that flip the same
    qubits and agree elsewhere, and M = |M| (iV - iV^dag) / 2 with V = exp(-i arcsin(M / |M|)).
    The weight of a part is thus its norm, the least possible. Observables share equal parts.

    >>> hop = PauliSum.from_labels([("XX", 0.5), ("YY", 0.5)])
    >>> [unitary.coefficients.imag.tolist() for unitary in conserving_unitaries([hop])]
    [[0.5], [-0.5]]
    """
    found: dict[bytes, list[Unitary]] = {}
    for index, observable in enumerate(observables):
        for part in _parts(observable.simplified()):
            if not part.x.any():
                norm, amplitudes = part.coefficients[0], np.ones(1)
            else:
                amplitudes = _amplitudes(part, observable.one_norm)
                if not amplitudes.any():
                    continue
                norm = np.abs(amplitudes).max() * np.sign(amplitudes[amplitudes != 0][0])
                amplitudes = (amplitudes / norm).round(13) + 0.0
            key = _shape(part)[0].tobytes() + amplitudes.tobytes()
            if key not in found:
                found[key] = _unitaries(part, amplitudes, len(observables))
            shares = (0.5j, -0.5j) if part.x.any() else (1.0,)
            for unitary, share in zip(found[key], shares, strict=True):
                unitary.coefficients[index] += share * norm
    return [unitary for pair in found.values() for unitary in pair]


def check_ancilla_free(blocks: Blocks, start: Start, evolution: Evolution) -> None:
    """Raise a ``ValueError`` with the reason if the ancilla-free protocol does not apply."""
    protocol = "The ancilla-free protocol"
    check_controlled_start(blocks, evolution, protocol)
    if start.bits is None:
        raise ValueError(
            f"{protocol} needs a single determinant (a basis state) as the start, got "
            f"{start.name}. {REMEDY}, or start from bits."
        )
    if not any(start.bits):
        raise ValueError(
            f"{protocol} needs a start with at least one particle, because the vacuum is its "
            f"reference. {REMEDY}."
        )


def vacuum_energy(blocks: Blocks) -> float:
    """Return <vac|H|vac> without the identity term."""
    return float(blocks.terms.coefficients[~blocks.terms.x.any(axis=1)].sum())


def _shape(terms: PauliSum) -> NDArray[np.bool_]:
    """Return what the words of a part share: flips, the Z elsewhere, and the parity of Y."""
    odd = (terms.x & terms.z).sum(axis=1) % 2 == 1
    return np.column_stack([terms.x, terms.z & ~terms.x, odd])


def _parts(terms: PauliSum) -> Iterator[PauliSum]:
    if len(terms):
        owner = distinct_rows(_shape(terms))[1]
        for rows in np.split(np.argsort(owner, kind="stable"), np.bincount(owner).cumsum()[:-1]):
            yield terms.take(rows)


def _amplitudes(part: PauliSum, scale: float) -> NDArray[np.float64]:
    """Return the real m(b) with which a part flips each string b of its flipped qubits."""
    flipped = part.z[:, part.x[0]]
    size, label = flipped.shape[1], part.labels()[0]
    if size > _MAX_FLIPS:
        raise ValueError(
            f"The ancilla-free protocol takes words that flip at most {_MAX_FLIPS} qubits, and the "
            f"observable's {label} flips {size}. {REMEDY}."
        )
    coefficients = np.zeros(2**size)
    coefficients[flipped @ bit_places(size)] = part.coefficients
    amplitudes = _walsh(coefficients * _y_signs(size))
    balanced = 2 * np.bitwise_count(np.arange(2**size)) == size
    if np.abs(amplitudes[~balanced]).max() > 1e3 * _ROUND_OFF * scale:
        raise ValueError(
            "The ancilla-free protocol measures only observables that conserve particle number, "
            f"and the part of this one with the word {label} changes it. {REMEDY}."
        )
    return np.where(balanced & (np.abs(amplitudes) > _ROUND_OFF * part.one_norm), amplitudes, 0)


def _unitaries(part: PauliSum, sines: NDArray[np.float64], count: int) -> list[Unitary]:
    if not part.x.any():
        word = PauliSum(part.x, part.z, np.ones(1))
        generator = PauliSum(part.x, part.z, np.array([np.pi / 2]), -np.pi / 2)
        return [Unitary(generator, word, part.take(slice(0)), 1.0, np.zeros(count, complex))]
    angles = np.arcsin(sines)
    real = _operator(part, np.cos(angles), flips=False)
    return [
        Unitary(
            _operator(part, sign * angles, flips=True),
            real,
            _operator(part, -sign * sines, flips=True),
            1.0,
            np.zeros(count, complex),
        )
        for sign in (1, -1)
    ]


def _operator(part: PauliSum, values: NDArray[np.float64], flips: bool) -> PauliSum:
    """Return the operator that flips like the part with these amplitudes, or the diagonal one."""
    qubits = np.flatnonzero(part.x[0])
    coefficients = _walsh(values) / len(values) * (_y_signs(len(qubits)) if flips else 1)
    constant = 0.0
    if not flips:
        constant, coefficients[0] = float(coefficients[0]), 0.0
    kept = np.flatnonzero(np.abs(coefficients) > 1e-14)
    x, z = (np.tile(bits[0] & flips, (len(kept), 1)) for bits in (part.x, part.z))
    z[:, qubits] = kept[:, None] & bit_places(len(qubits)) != 0
    return PauliSum(x, z, coefficients[kept], constant)


def _y_signs(size: int) -> NDArray[np.float64]:
    """Return the sign that i to the number of Y leaves, for each placing of Y among X."""
    return np.where(np.bitwise_count(np.arange(2**size)) & 2, -1.0, 1.0)


def _walsh(values: NDArray[np.float64]) -> NDArray[np.float64]:
    for _ in range(len(values).bit_length() - 1):
        values = np.concatenate([values[::2] + values[1::2], values[::2] - values[1::2]])
    return values
