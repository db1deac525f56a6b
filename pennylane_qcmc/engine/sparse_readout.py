"""Shots of Hadamard tests on states with few amplitudes but too many outcomes to tabulate."""

import numpy as np

from pennylane_qcmc.engine.compiling import kernel
from pennylane_qcmc.engine.eigenbasis import Eigenbasis
from pennylane_qcmc.engine.readout import Outcomes, Readout

# So many random numbers are drawn at once.
_UNIFORMS = 2**20
# Tables make a shot several times faster. They are worth it while they are small,
_FEW_OUTCOMES = 2**15
# or have at most so many outcomes for each amplitude.
_OUTCOMES_EACH = 32


def held_outcomes(basis: Eigenbasis) -> int:
    """Return the numbers to hold for each state: all outcomes, or else just its amplitudes."""
    tabulated = basis.size <= max(_FEW_OUTCOMES, _OUTCOMES_EACH * basis.coset_of.size)
    return basis.size if tabulated else basis.coset_of.size


class SparseReadout(Readout):
    """Draws a coset of an ``Eigenbasis``, then the ancilla, and then one generator at a time.

    Measuring a generator adds up the amplitudes that differ only in its power, with the sign that
    was found. So a shot takes about as long as reading its coset's amplitudes.
    """

    def __init__(
        self,
        basis: Eigenbasis,
        states: np.ndarray,
        factors: np.ndarray,
        owners: np.ndarray,
        n_sums: int,
    ) -> None:
        self._basis, self._sums = basis, basis.diagonal(owners, n_sums)
        self._n_values = n_sums
        cosets, (powers, phases) = basis.coset_of.ravel(), basis.decomposed(factors)
        # A generator's power can be counted from the commoner value, which only changes a sign.
        powers = powers.reshape(basis.rank, len(cosets))
        powers ^= powers.mean(axis=1, keepdims=True) > 0.5
        order = np.lexsort([*powers, cosets])
        self._amplitudes = states.take(order % states.shape[1], axis=1)
        self._amplitudes *= phases.ravel()[order]
        self._edges = np.append(0, np.cumsum(np.bincount(cosets)))
        self._merges, self._merge_edges = _merges(cosets[order], powers[:, order])
        # Row s rises from s to s + 1, so that one search serves every state.
        self._ladder = np.empty((len(states), len(self._edges) - 1))
        for row, state in enumerate(self._amplitudes):
            chances = np.cumsum(np.add.reduceat(np.abs(state) ** 2, self._edges[:-1]))
            self._ladder[row] = row + chances / chances[-1]
        self.nbytes = self._amplitudes.nbytes + self._ladder.nbytes + self._merges.nbytes

    def _draw(
        self,
        left: np.ndarray,
        right: np.ndarray,
        angles: np.ndarray,
        shots: np.ndarray,
        rng: np.random.Generator,
    ) -> Outcomes:
        sign, signed = np.zeros(len(left)), np.zeros((len(left), self._n_values))
        total, squares = np.zeros((2, self._n_values))
        ends, basis = np.cumsum(shots), self._basis
        scratch = np.empty(np.diff(self._edges).max(), complex)
        for first in range(0, shots.sum(), chunk := _UNIFORMS // (basis.rank + 8)):
            circuits = np.searchsorted(
                ends, np.arange(first, min(first + chunk, ends[-1])), "right"
            )
            kets = left[circuits], right[circuits]
            cosets = self._cosets(np.where(rng.random(len(circuits)) < 0.5, *kets), rng)
            drawn = rng.random((len(circuits), basis.rank + 1))
            _measure(
                self._amplitudes, *kets, np.exp(1j * angles[circuits]), cosets, self._edges,
                self._merges, self._merge_edges, scratch, drawn,
            )  # fmt: skip
            ancilla, values = drawn[:, -1], self._sums(basis.labels(cosets, drawn[:, :-1] < 0))
            np.add.at(sign, circuits, ancilla)
            np.add.at(signed, circuits, ancilla[:, None] * values)
            total += values.sum(axis=0)
            squares += (values**2).sum(axis=0)
        return Outcomes(sign, signed, total, squares)

    def _cosets(self, states: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Draw a coset from each of these states."""
        heights = np.minimum(states + rng.random(len(states)), np.nextafter(states + 1.0, 0))
        return np.searchsorted(self._ladder.ravel(), heights, "right") % self._ladder.shape[1]


def _merges(cosets: np.ndarray, powers: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return rows of (generator, entry, partner), coset by coset, and where each coset's begin.

    The entries are sorted, with the last generator's power most significant. An entry that holds
    a generator is added to the partner that lacks it, or is its own partner. Both count from the
    first entry of their coset.
    """
    rank, size = powers.shape
    # An entry lasts until the last generator in which it differs from the one before it.
    lasts = np.full(size, rank)
    for k, held in enumerate(powers):
        lasts[1:][(held[1:] != held[:-1]) & (cosets[1:] == cosets[:-1])] = k
    places, parts = np.arange(size) - np.searchsorted(cosets, cosets), [np.empty((0, 4), int)]
    for k, held in enumerate(powers):
        alive = np.flatnonzero(lasts >= k)
        holding = np.flatnonzero(held[alive])
        entries = alive[holding]
        partners = places[np.where(lasts[entries] == k, alive[holding - 1], entries)]
        columns = cosets[entries], np.full(len(entries), k), places[entries], partners
        parts.append(np.stack(columns, axis=1))
    rows = np.concatenate(parts)
    rows = rows[np.argsort(rows[:, 0], kind="stable")]
    return rows[:, 1:].astype(np.uint32), np.searchsorted(rows[:, 0], np.arange(cosets[-1] + 2))


@kernel
def _measure(
    amplitudes: np.ndarray,
    left: np.ndarray,
    right: np.ndarray,
    phases: np.ndarray,
    cosets: np.ndarray,
    edges: np.ndarray,
    merges: np.ndarray,
    merge_edges: np.ndarray,
    state: np.ndarray,
    drawn: np.ndarray,
) -> None:
    """Turn each row of uniform numbers into the signs of the generators and then of the ancilla.

    Projecting on a + b or a - b has the chance 1/2 +- Re<a|b> / (|a|^2 + |b|^2).
    """
    for shot in range(len(drawn)):
        coset, row, phase = cosets[shot], drawn[shot], phases[shot]
        a = amplitudes[left[shot], edges[coset] : edges[coset + 1]]
        b = amplitudes[right[shot], edges[coset] : edges[coset + 1]]
        weight, overlap = 0.0, 0j
        for i in range(len(a)):
            weight += (a[i].real ** 2 + a[i].imag ** 2) + (b[i].real ** 2 + b[i].imag ** 2)
            overlap += a[i].conjugate() * b[i]
        cross = (overlap * phase).real
        row[-1] = sign = np.copysign(1.0, cross - (row[-1] - 0.5) * weight)
        weight, phase = weight + 2 * sign * cross, sign * phase
        for i in range(len(a)):
            state[i] = a[i] + phase * b[i]
        own, last = merges[merge_edges[coset] : merge_edges[coset + 1]], np.uint32(0)
        for k in range(len(row) - 1):
            first, cross = last, 0.0
            while last < np.uint32(len(own)) and own[last, 0] == k:
                u, v = state[own[last, 1]], state[own[last, 2]]
                cross += (u.real * v.real + u.imag * v.imag) * (own[last, 1] != own[last, 2])
                last = np.uint32(last + 1)
            row[k] = sign = np.copysign(1.0, cross - (row[k] - 0.5) * weight)
            weight += 2 * sign * cross
            some = own[first:last]
            for m in range(len(some)):
                entry, partner = some[m, 1], some[m, 2]
                u, v = state[entry], state[partner] if entry != partner else 0j
                state[partner] = complex(v.real + sign * u.real, v.imag + sign * u.imag)
