"""States of two spins' strings under a change of orbitals, and shots drawn from them.

A state is a matrix with a row for each up string and a column for each down string. Each spin's
change of orbitals is a sequence of real rotations between pairs of its strings.
"""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from pennylane_qcmc.engine.compiling import kernel
from pennylane_qcmc.engine.readout import Outcomes, Readout
from pennylane_qcmc.engine.simd import LANES, PACK, Emitter, aligned, vector_code

#: For each rotation its pairs (a, b), which go to cos a + sin b and cos b - sin a, and its angle.
Rotations = tuple[np.ndarray, np.ndarray]

# A table of this many outcomes is quickly made, however few the shots.
_SMALL_TABLE = 2**14


class SpinStates(NamedTuple):
    """States with fixed numbers of electrons, and the rotations of each spin.

    Attributes:
        up, down: The occupations of each string.
        places: Where each column of ``amplitudes`` lies in a state's flattened matrix.
    """

    up: np.ndarray
    down: np.ndarray
    places: np.ndarray
    amplitudes: np.ndarray
    up_rotations: Rotations
    down_rotations: Rotations

    def half_rotated(self) -> np.ndarray:
        """Return the matrices after the up spin's rotations, transposed."""
        given = np.zeros((len(self.up), len(self.down)), complex)
        halves = np.empty((len(self.amplitudes), *given.shape[::-1]), complex)
        for state, half in zip(self.amplitudes, halves, strict=True):
            given.ravel()[self.places] = state
            _rotate_and_transpose(given, self.up_rotations, half)
        return halves

    def rotated(self) -> np.ndarray:
        """Return the matrices after both spins' rotations."""
        halves = self.half_rotated()
        whole = halves.reshape(len(halves), len(self.up), len(self.down))
        for half, out in zip(halves, whole, strict=True):
            _rotate_and_transpose(half.copy(), self.down_rotations, out)
        return whole


class SpinReadout(Readout):
    """Reads the occupations of rotated orbitals. ``values`` maps rows of them to the observables.

    Where outcomes outnumber shots it makes no table of them. A shot then draws its up string first,
    and only the rows that were drawn go through the down spin's rotations.
    """

    def __init__(
        self, sectors: Sequence[SpinStates], values: Callable[[np.ndarray], np.ndarray]
    ) -> None:
        self._sectors, self._values_of, self._amplitudes = sectors, values, sectors[0].amplitudes
        self._size = sum(len(each.up) * len(each.down) for each in sectors)
        self.nbytes = len(self._amplitudes) * self.bytes_per_state(self._size)

    @cached_property
    def _table(self) -> Readout:
        blocks, values = [], []
        for each in self._sectors:
            blocks.append(each.rotated().reshape(len(self._amplitudes), -1))
            for first in range(0, size := blocks[-1].shape[1], _SMALL_TABLE):
                up, down = divmod(np.arange(first, min(first + _SMALL_TABLE, size)), len(each.down))
                values.append(self._values_of(np.hstack([each.up[up], each.down[down]])))
        return Readout(np.hstack(blocks) if len(blocks) > 1 else blocks[0], np.vstack(values))

    def _draw(
        self,
        left: np.ndarray,
        right: np.ndarray,
        angles: np.ndarray,
        shots: np.ndarray,
        rng: np.random.Generator,
    ) -> Outcomes:
        if len(self._sectors) > 1 or not 0 < shots.sum() < self._size > _SMALL_TABLE:
            return self._table.draw(left, right, angles, shots, rng)
        circuits = np.repeat(np.arange(len(shots)), shots)
        bits, (a, b) = self._measured(np.stack([left[circuits], right[circuits]]), rng)
        mean = 2 * (a.conj() * b * np.exp(1j * angles[circuits])).real / (abs(a) ** 2 + abs(b) ** 2)
        ancilla = np.where(rng.uniform(-1, 1, len(mean)) < mean, 1.0, -1.0)
        values = self._values_of(bits)
        signed = np.zeros((len(shots), values.shape[1]))
        np.add.at(signed, circuits, ancilla[:, None] * values)
        sign = np.bincount(circuits, ancilla, len(shots))
        return Outcomes(sign, signed, values.sum(axis=0), (values**2).sum(axis=0))

    def _measured(
        self, branches: np.ndarray, rng: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray]:
        """Draw each shot's occupations from one of its two states, and give both amplitudes."""
        (sector,), count = self._sectors, branches.shape[1]
        # The rotations are real, so a state and its conjugate need them only once.
        twins = _first_conjugates(sector.amplitudes)
        distinct, states = np.unique(twins[branches], return_inverse=True)
        halves = sector._replace(amplitudes=sector.amplitudes[distinct]).half_rotated()
        source = rng.integers(2, size=count), np.arange(count)
        weights = np.einsum("sdu,sdu->su", halves.view(float), halves.view(float))
        up = _drawn(weights[:, ::2] + weights[:, 1::2], states[source], rng)
        needed, rows = np.unique(states * len(sector.up) + up, return_inverse=True)
        owners, ups = divmod(needed, len(sector.up))
        rotated = np.empty((len(needed), len(sector.down)), complex)
        for state, half in enumerate(halves):
            own = slice(*np.searchsorted(owners, [state, state + 1]))
            _rotate_and_transpose(half.take(ups[own], 1), sector.down_rotations, rotated[own])
        down = _drawn(rotated.real**2 + rotated.imag**2, rows[source], rng)
        found = rotated[rows, down]
        found = np.where(twins[branches] == branches, found, found.conj())
        return np.hstack([sector.up[up], sector.down[down]]), found


def _first_conjugates(states: np.ndarray) -> np.ndarray:
    """Return for each state an earlier one that is its complex conjugate, or else itself."""
    twins, sums = np.arange(len(states)), states.sum(axis=1)
    for later, earlier in np.argwhere(np.tril(sums[:, None] == sums.conj(), -1)).tolist():
        if twins[earlier] == earlier and np.array_equal(states[later], states[earlier].conj()):
            twins[later] = earlier
    return twins


def _drawn(weights: np.ndarray, rows: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Draw a column from each of these rows, in proportion to its weights."""
    sums = weights.cumsum(axis=1)
    targets = (1 - rng.random(len(rows))) * sums[rows, -1]
    low, high = np.zeros(len(rows), int), np.full(len(rows), sums.shape[1] - 1)
    for _ in range(sums.shape[1].bit_length()):
        middle = (low + high) // 2
        beyond = sums[rows, middle] < targets
        low, high = np.where(beyond, middle + 1, low), np.where(beyond, high, middle)
    return low


def _rotate_and_transpose(matrix: np.ndarray, rotations: Rotations, out: np.ndarray) -> None:
    """Rotate a matrix's rows, a few columns at a time, and write the transpose to ``out``."""
    (pairs, angles), strip = rotations, aligned(PACK * len(matrix))
    strip[:] = 0
    turns = np.cos(angles), np.sin(angles)
    _rotate_strips(matrix, PACK * pairs, *turns, strip, strip.view(complex), out)


@vector_code
def _turn(emit: Emitter, strip: Any, places: Any, count: Any, cos: Any, sin: Any) -> None:
    cos, sin = emit.splat(cos), emit.splat(sin)
    with emit.loop(0, count, 2) as k:
        i, j = emit.integer(places, k), emit.integer(places, k, 1)
        a, b = emit.load(strip, i), emit.load(strip, j)
        emit.store(strip, i, emit.mixed(emit.scaled(a, cos), b, sin, 0))
        emit.store(strip, j, emit.mixed(emit.scaled(b, cos), a, sin, 2))


@kernel
def _rotate_strips(
    matrix: np.ndarray,
    places: np.ndarray,
    cosines: np.ndarray,
    sines: np.ndarray,
    strip: np.ndarray,
    entries: np.ndarray,
    out: np.ndarray,
) -> None:
    """Work in ``strip``, which ``entries`` views as complex numbers."""
    n_rows, n_columns = matrix.shape
    for first in range(0, n_columns, LANES):
        width = min(LANES, n_columns - first)
        for row in range(n_rows):
            for c in range(width):
                entries[np.uint64(LANES * row + c)] = matrix[row, np.uint64(first + c)]
        for k in range(len(places)):
            _turn(strip, places[k], 2 * places.shape[1], cosines[k], sines[k])
        for c in range(width):
            for row in range(n_rows):
                out[first + c, np.uint64(row)] = entries[np.uint64(LANES * row + c)]
