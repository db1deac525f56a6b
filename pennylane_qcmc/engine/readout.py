"""Shots of Hadamard tests, drawn from their true joint distribution."""

from typing import NamedTuple

import numpy as np

from pennylane_qcmc.engine.compiling import kernel
from pennylane_qcmc.engine.phases import fill_phases
from pennylane_qcmc.engine.simd import LANES

_CHUNK = 2**14
_BLOCK = 256


class Outcomes(NamedTuple):
    """Sums over shots of the ancilla's outcome a = +-1 and the observables' values v.

    ``sign[c]`` sums a and ``signed[c]`` sums a v over the shots of circuit c. ``total`` sums v
    and ``squares`` sums v**2 over all shots of all circuits.
    """

    sign: np.ndarray
    signed: np.ndarray
    total: np.ndarray
    squares: np.ndarray


class Readout:
    """Normalised states in the eigenbasis of some observables; see ``Simulator.readout``."""

    @staticmethod
    def bytes_per_state(n_outcomes: int) -> int:
        """Return the size of one state's amplitudes and alias table."""
        return 24 * n_outcomes

    def __init__(self, amplitudes: np.ndarray, values: np.ndarray) -> None:
        self._amplitudes, self._values = amplitudes, values
        self._aliases = np.empty(amplitudes.shape, dtype=np.int64)
        size = amplitudes.shape[1]
        self._alias_bits = size.bit_length()
        _fill_aliases(
            amplitudes, self._alias_bits, self._aliases, np.empty(size), np.empty(size, np.int64)
        )
        self.nbytes = amplitudes.nbytes + self._aliases.nbytes + values.nbytes

    def draw(
        self,
        left: np.ndarray,
        right: np.ndarray,
        angles: np.ndarray,
        shots: np.ndarray,
        rng: np.random.Generator,
    ) -> Outcomes:
        """Run circuits that hold (|0>|left> + exp(i angle)|1>|right>) / sqrt(2).

        Each shot measures the ancilla in X together with all the observables, so that the mean
        of a v is Re(exp(i angle) <left|O|right>).
        """
        left, right = checked_pairs(left, right, len(self._amplitudes))
        angles = np.require(np.broadcast_to(angles, left.shape), float, ["C", "W"])
        shots = np.require(np.broadcast_to(shots, left.shape), np.int64, ["C", "W"])
        if shots.min(initial=0) < 0 or not np.isfinite(angles).all():
            raise ValueError("shots must not be negative, and angles must be finite")
        return self._draw(left, right, angles, shots, rng)

    def _draw(
        self,
        left: np.ndarray,
        right: np.ndarray,
        angles: np.ndarray,
        shots: np.ndarray,
        rng: np.random.Generator,
    ) -> Outcomes:
        size, n_observables = self._values.shape
        sign, signed = np.zeros(len(left)), np.zeros((len(left), n_observables))
        counts = np.zeros(size)

        many = np.flatnonzero(shots > 2 * size + 16)
        for first in range(0, len(many), chunk := _CHUNK // size + 1):
            some = many[first : first + chunk]
            a = self._amplitudes[left[some]]
            b = self._amplitudes[right[some]] * np.exp(1j * angles[some, None])
            weights = np.abs(np.hstack([a + b, a - b])) ** 2
            drawn = rng.multinomial(shots[some], weights / weights.sum(axis=1, keepdims=True))
            plus, minus = drawn[:, :size], drawn[:, size:]
            sign[some], signed[some] = (plus - minus).sum(axis=1), (plus - minus) @ self._values
            counts += (plus + minus).sum(axis=0)

        remaining = shots.copy()
        remaining[many] = 0
        total, circuit = int(remaining.sum()), 0
        tables = self._amplitudes, self._aliases, self._alias_bits, self._values
        scratch = np.empty((3, _BLOCK), np.int64), np.empty((2, _BLOCK), complex)
        phases = np.empty(2 * (len(angles) + LANES))
        fill_phases(np.ones(1), np.append(angles, np.zeros(LANES - 1)), phases)
        for first in range(0, total, _CHUNK):
            uniforms = rng.random((min(_CHUNK, total - first), 3))
            circuit = _take_shots(
                *tables,
                left,
                right,
                phases,
                remaining,
                circuit,
                uniforms,
                *scratch,
                sign,
                signed,
                counts,
            )
        return Outcomes(sign, signed, counts @ self._values, counts @ self._values**2)


def checked_pairs(left: np.ndarray, right: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Return two equally long lists of positions among ``count`` states."""
    left, right = (np.require(side, np.int64, ["C", "W"]) for side in (left, right))
    if left.ndim != 1 or left.shape != right.shape:
        raise ValueError(f"left and right must be flat and alike, got {left.shape}, {right.shape}")
    if len(left) and (min(left.min(), right.min()) < 0 or max(left.max(), right.max()) >= count):
        raise ValueError(f"left and right must lie in [0, {count})")
    return left, right


@kernel
def _fill_aliases(
    amplitudes: np.ndarray,
    alias_bits: int,
    aliases: np.ndarray,
    mass: np.ndarray,
    queue: np.ndarray,
) -> None:
    """Build Walker's alias tables, each entry an alias below the chance of not taking it."""
    size, certain = len(mass), float(1 << 62 - alias_bits)
    for s in range(len(amplitudes)):
        total = 0.0
        for k in range(size):
            mass[k] = amplitudes[s, k].real ** 2 + amplitudes[s, k].imag ** 2
            total += mass[k]
        # Light entries stack up from the front of the queue, and heavy ones from its back.
        light, heavy, scale = 0, size, size / total
        for k in range(size):
            mass[k] *= scale
            aliases[s, k] = k
            queue[light] = queue[heavy - 1] = k
            light += mass[k] < 1
            heavy -= not mass[k] < 1
        while light > 0 and heavy < size:
            small, large = queue[light - 1], queue[heavy]
            aliases[s, small] = int(mass[small] * certain) << alias_bits | large
            mass[large] = (mass[large] + mass[small]) - 1
            queue[light - 1] = large
            light -= not mass[large] < 1
            heavy += mass[large] < 1


@kernel
def _take_shots(
    amplitudes: np.ndarray,
    aliases: np.ndarray,
    alias_bits: int,
    values: np.ndarray,
    left: np.ndarray,
    right: np.ndarray,
    phases: np.ndarray,
    remaining: np.ndarray,
    circuit: int,
    uniforms: np.ndarray,
    integers: np.ndarray,
    branches: np.ndarray,
    sign: np.ndarray,
    signed: np.ndarray,
    counts: np.ndarray,
) -> int:
    """Take one of the remaining shots for each row of uniforms; return the circuit reached.

    The tables are far larger than the caches. Short loops without branches keep many of their
    reads in flight at once.
    """
    size, certain = len(counts), float(1 << 62 - alias_bits)
    circuits, outcomes, entries = integers[0], integers[1], integers[2]
    for first in range(0, len(uniforms), _BLOCK):
        block = uniforms[first : first + _BLOCK]
        for k in range(len(block)):
            while remaining[circuit] == 0:
                circuit += 1
            remaining[circuit] -= 1
            cell = int(block[k, 0] * (2 * size))
            circuits[k], outcomes[k] = circuit, cell >> 1
            entries[k] = left[circuit] + (cell & 1) * (right[circuit] - left[circuit])
        for k in range(len(block)):
            entries[k] = aliases[entries[k], outcomes[k]]
        for k in range(len(block)):
            stays = int(block[k, 1] * certain) - (entries[k] >> alias_bits) >> 63
            outcomes[k] = stays & outcomes[k] | ~stays & entries[k] & (1 << alias_bits) - 1
        for k in range(len(block)):
            branches[0, k] = amplitudes[left[circuits[k]], outcomes[k]]
            branches[1, k] = amplitudes[right[circuits[k]], outcomes[k]]
        for k in range(len(block)):
            c, a, b = circuits[k], branches[0, k], branches[1, k]
            phase = complex(phases[c + (c & -LANES)], phases[c + (c & -LANES) + LANES])
            weight = a.real**2 + a.imag**2 + b.real**2 + b.imag**2
            ancilla = np.copysign(
                1.0, (a.conjugate() * b * phase).real - (block[k, 2] - 0.5) * weight
            )
            sign[c] += ancilla
            counts[outcomes[k]] += 1
            for which in range(values.shape[1]):
                signed[c, which] += ancilla * values[outcomes[k], which]
    return circuit
