"""A forecast among a bounded number of determinants, which selected CI grows from the start."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import pairwise, starmap
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from pennylane_qcmc.classical.couplings import Bits, elements, keys, positions
from pennylane_qcmc.classical.forecast import Forecast, Formula, GroundLevel, Real, Span
from pennylane_qcmc.classical.selected_ci import Neighbours, SelectedCI
from pennylane_qcmc.classical.ties import largest_first
from pennylane_qcmc.problems.blocks import Blocks
from pennylane_qcmc.problems.pauli import PauliSum, distinct_rows
from pennylane_qcmc.problems.start import Start

if TYPE_CHECKING:
    import scipy.sparse

# Evolving this many determinants to a few dozen times takes about a millisecond a block.
_MOST_DETERMINANTS = 4096
# Determinants times terms, which at this size takes about a second to tabulate.
_MOST_WORK = 4e7
# Each selection multiplies the determinants by this.
_GROWTH = 3
# A start of more amplitudes than this is too long to sort.
_MOST_AMPLITUDES = 2**16
# A start is followed if no more of its weight than this lies outside the determinants.
_MOST_LEFT_OUT = 0.01
# Lanczos needs about ten times the root of the spectrum's width over its gap.
_LANCZOS_STEPS = 150
# A level with less of the start than this is taken for one that a symmetry forbids.
_LEAST_WEIGHT = 1e-9
# Levels are equal within this share of the spectrum's width.
_ROUND_OFF = 1e-9
# A lower multiplet is looked for up to this many states.
_MOST_LOWER = 8
# The second-order correction may be wrong by this share of itself.
_CORRECTION_DOUBT = 0.5


class _Selection(NamedTuple):
    """One stage of the growth: the levels that the start holds; the lowest one's neighbours."""

    space: SelectedCI
    levels: Real
    weights: Real
    state: NDArray[Any]
    near: Neighbours

    @property
    def level(self) -> float:
        """The lowest."""
        return float(self.levels[0])


class _Rotation(NamedTuple):
    """A block's action: on ``rows``, from ``partners``, by ``phases`` times ``sizes[which]``."""

    rows: NDArray[np.intp]
    partners: NDArray[np.intp]
    phases: NDArray[np.complex128]
    sizes: Real
    which: NDArray[np.intp]


@dataclass(frozen=True, eq=False)
class DeterminantForecast(Forecast):
    """Evolves the start among the determinants. What leaves them counts as excited.

    Attributes:
        final, earlier: The last two stages of the growth, whose difference gives the doubts.
        start: The start's amplitudes on the determinants.

    >>> terms = PauliSum.from_labels([("ZI", -1.0), ("IZ", -1.0), ("XX", 0.5)])
    >>> ground = DeterminantForecast.of(terms, Start.from_bits([0, 0])).ground
    >>> round(ground.energy, 4), round(ground.overlap, 4)
    (-2.0616, 0.9851)
    """

    final: _Selection
    earlier: _Selection
    start: NDArray[Any]
    _tables: dict[Any, Any] = field(default_factory=dict)

    @classmethod
    def of(
        cls, hamiltonian: PauliSum, start: Start, size: int = _MOST_DETERMINANTS
    ) -> DeterminantForecast | None:
        """Grow to at most ``size`` determinants, or return None if the start needs more."""
        size = int(min(size, _MOST_WORK / max(1, len(hamiltonian))))
        if not len(hamiltonian) or (found := _largest_amplitudes(start, size)) is None:
            return None
        rows, amplitudes = found
        earlier = final = _selection(SelectedCI.among(hamiltonian, rows), amplitudes)
        while len(new := _next_determinants(final, size)):
            amplitudes = np.pad(amplitudes, (0, len(new)))
            earlier, final = final, _selection(final.space.including(new), amplitudes)
        return cls(final, earlier, amplitudes)

    @cached_property
    def ground(self) -> GroundLevel:
        final, earlier = self.final, self.earlier
        energy = final.level + final.near.correction
        drift = self._lag * abs(earlier.level + earlier.near.correction - energy)
        doubt = max(_CORRECTION_DOUBT * float(final.near.shifts.sum()), drift)
        overlap = float(abs(np.vdot(self.start, final.state)) ** 2)
        gap = float(np.diff(final.levels[:2], append=np.inf)[0])
        return GroundLevel(energy, doubt, overlap, gap, not len(self._lower[0]))

    def ground_means(self, operators: Sequence[PauliSum]) -> tuple[Real, Real]:
        final, earlier = self.final.state, self.earlier.state
        means = self._means(final, operators)
        before = self._means(np.pad(earlier, (0, len(final) - len(earlier))), operators)
        return means, self._lag * np.abs(means - before)

    def levels(self, count: int, least_weight: float) -> tuple[Real, Real, Real] | None:
        heavy = np.flatnonzero(self.final.weights >= least_weight)[:count]
        final = self.final.levels[heavy]
        moved = np.abs(final[:, None] - self.earlier.levels).min(axis=1)
        # The determinants were selected for the lowest level, so the others lag further behind.
        doubts = moved * bool(len(self.final.near.gaps)) + self.ground.doubt
        return final, doubts, self.final.weights[heavy]

    def basis(self, blocks: Blocks, formula: Formula, times: Real) -> NDArray[Any]:
        """Return the states of ``span`` as columns, on the determinants of ``final.space``."""
        real = blocks.terms.is_real and not np.iscomplexobj(self.start)
        states = self._evolved(blocks, formula, times if real else np.concatenate([times, -times]))
        ahead, back = (states, states.conj()) if real else np.split(states, 2, axis=1)
        basis = np.stack([ahead + back, 1j * (ahead - back)], axis=2).reshape(len(states), -1)
        return np.ascontiguousarray(basis.real) if real else basis

    def span(self, blocks: Blocks, formula: Formula, times: Real) -> Span:
        return self.span_of(self.basis(blocks, formula, times))

    def listed(self, determinants: Bits, amplitudes: NDArray[Any]) -> NDArray[Any]:
        """Return the part of a sparse vector that lies on the forecast's determinants."""
        return np.append(amplitudes, 0)[positions(self._keys, keys(determinants))]

    def span_of(self, basis: NDArray[Any]) -> Span:
        """Return the ``span`` of the states that ``basis`` gave."""
        space, bras = self.final.space, basis.conj().T
        images = space.energies @ basis - (self.final.level - space.hamiltonian.constant) * basis
        # A level that the start should not reach counts as lying as far above as it does below.
        depths, lower = self._lower
        leaks = lower.conj().T @ basis
        energy = (bras @ images + 2 * (leaks.conj().T * depths) @ leaks).real
        overlap = (bras @ basis).real
        lost = np.maximum(0, 1 - overlap.diagonal().reshape(-1, 2).sum(axis=1) / 4)
        squares = np.square(np.abs(images)).sum(axis=0).reshape(-1, 2).sum(axis=1) / 4
        outside = np.diag(np.repeat(2 * lost, 2))
        return Span(
            overlap + outside,
            energy + self._outer_gap * outside,
            np.sqrt(squares + lost * self._outer_gap**2),
            lambda vector, operators: self._means(basis @ vector, operators),
        )

    def seconds(self, blocks: Blocks, formula: Formula, n_times: int) -> float:
        amplitudes, sweeps = len(self.start) * n_times, formula[0] * formula[1]
        table = 2e-9 * self.final.space.energies.nnz * n_times + 1e-9 * amplitudes * n_times
        return table + sweeps * len(blocks.starts) * (3e-5 + 4e-9 * amplitudes)

    @cached_property
    def _keys(self) -> NDArray[np.uint64]:
        return keys(self.final.space.determinants)

    @property
    def _lag(self) -> float:
        """What is still to come over what the last selection brought, by their corrections."""
        left, before = (float(each.near.shifts.sum()) for each in (self.final, self.earlier))
        return left / max(before - left, left / _GROWTH) if left else 0.0

    @cached_property
    def _outer_gap(self) -> float:
        """How far above the ground level the other determinants lie."""
        near = self.final.near
        if not len(near.gaps):
            return float(np.ptp(self.final.space.energies.diagonal().real))
        return float(np.average(np.abs(near.gaps), weights=np.abs(near.pulls) ** 2))

    @cached_property
    def _lower(self) -> tuple[Real, NDArray[Any]]:
        """How far other levels lie below the ground level, and their states as columns.

        A symmetry keeps the start from them, as total spin keeps a singlet from a triplet. Single
        blocks need not respect it, and a filter that gained by the leak would give too low a value.
        """
        space, rng = self.final.space, np.random.default_rng(0)
        level = self.final.level - space.hamiltonian.constant
        depths, found = list[float](), np.zeros((len(self.start), 0), self.final.state.dtype)
        while len(depths) < _MOST_LOWER:
            levels, _, states = _levels(space.energies, rng.normal(size=len(found)), found)
            if levels[0] >= level - 100 * _ROUND_OFF * np.ptp(levels) - _ROUND_OFF * abs(level):
                break
            depths.append(level - levels[0])
            found = np.column_stack([found, states])
        return np.array(depths), found

    def _evolved(self, blocks: Blocks, formula: Formula, times: Real) -> NDArray[Any]:
        """Return the state at each time as a column."""
        from pennylane_qcmc.engine.partners import rotate

        (steps, order), sweep = formula, []
        for (rows, partners, phases, sizes, which), scale in self._rotations(blocks):
            angles = np.outer(sizes, times * (scale / (steps * order)))
            sweep.append((rows, partners, phases, which, np.cos(angles), np.sin(angles)))
        # The last amplitude stays 0, and stands for every determinant that is not followed.
        states = np.outer(np.append(self.start, 0j), np.ones(len(times)))
        scratch = np.empty_like(states)
        for rotation in (sweep + sweep[::-1] * (order - 1)) * steps:
            rotate(states, *rotation, scratch)
        return states[:-1]

    def _rotations(self, blocks: Blocks) -> list[tuple[_Rotation, float]]:
        """Return the action and the strength of each run of terms that flip the same qubits."""
        terms, found = blocks.terms, []
        changes = 1 + np.flatnonzero((terms.x[1:] != terms.x[:-1]).any(axis=1))
        for run in starmap(slice, pairwise(np.union1d(blocks.starts, changes))):
            scale = float(np.abs(terms.coefficients[run]).max()) or 1.0
            shape = (terms.coefficients[run] / scale).round(9)
            name = terms.x[run.start].tobytes(), terms.z[run].tobytes(), shape.tobytes()
            if name not in self._tables:
                self._tables[name] = self._rotation(PauliSum(terms.x[run], terms.z[run], shape))
            found.append((self._tables[name], scale))
        return found

    def _rotation(self, part: PauliSum) -> _Rotation:
        determinants = self.final.space.determinants
        values = elements(part, determinants, np.zeros(len(part), np.intp))[:, 0].conj()
        rows = np.flatnonzero(values)
        partners = positions(self._keys[rows] ^ keys(part.x[:1]), self._keys)
        # Few angles are distinct, and sines are what takes the time.
        sizes, which = np.unique(np.abs(values[rows]), return_inverse=True)
        return _Rotation(rows, partners, -1j * np.sign(values[rows]), sizes, which)

    def _means(self, state: NDArray[Any], operators: Sequence[PauliSum]) -> Real:
        if (name := tuple(operators)) not in self._tables:
            self._tables[name] = _entries(operators, self.final.space.determinants)
        owners, rows, columns, values = self._tables[name]
        parts = (state[rows].conj() * values * state[columns]).real / np.vdot(state, state).real
        return np.bincount(owners, parts, len(operators)) + [each.constant for each in operators]


def _largest_amplitudes(start: Start, size: int) -> tuple[Bits, NDArray[Any]] | None:
    """Return nearly all of a start on at most so many determinants, real if it can be."""
    if start.unknown or start.size > _MOST_AMPLITUDES:
        return None
    rows, amplitudes = start.rows()
    kept = largest_first(np.abs(amplitudes))[:size]
    if (norm := np.linalg.norm(amplitudes[kept])) ** 2 < 1 - _MOST_LEFT_OUT:
        return None
    amplitudes = amplitudes[kept] / (norm * np.sign(amplitudes[kept[0]]))
    return rows[kept], amplitudes if np.abs(amplitudes.imag).max() > 1e-14 else amplitudes.real


def _selection(space: SelectedCI, start: NDArray[Any]) -> _Selection:
    levels, weights, state = _levels(space.energies, start, np.zeros((len(start), 0)))
    levels = levels + space.hamiltonian.constant
    return _Selection(space, levels, weights, state, space.neighbours(levels[0], state))


def _next_determinants(selection: _Selection, size: int) -> Bits:
    """Return the neighbours that add most."""
    near, count = selection.near, len(selection.state)
    # A last stage that added little would show nothing of what is still to come.
    wanted = size - count if size < 2 * _GROWTH * count else (_GROWTH - 1) * count
    if size - count < min(len(near.shifts), count / _GROWTH):
        return near.determinants[:0]
    return near.determinants[: near.whole_sets(wanted, size - count)]


def _levels(
    matrix: scipy.sparse.csr_array, start: NDArray[Any], avoided: NDArray[Any]
) -> tuple[Real, Real, NDArray[Any]]:
    """Return the levels that a state holds, their weights, and its part in the lowest.

    That is Lanczos's method, outside the columns ``avoided``.
    """
    from scipy.linalg import eigh_tridiagonal

    first = avoided.shape[1]
    last = min(first + _LANCZOS_STEPS, len(start))
    basis = np.zeros((last, len(start)), np.result_type(matrix.dtype, start, avoided))
    basis[:first], rest, centres, couplings = avoided.T, start, list[float](), list[float]()
    floor = _ROUND_OFF * np.abs(matrix.data).max(initial=0)
    for count in range(first, last):
        for _ in range(2):
            rest = rest - (basis[:count] @ rest.conj()).conj() @ basis[:count]
        if (norm := float(np.linalg.norm(rest))) <= floor and centres:
            break
        basis[count] = rest / norm
        rest = matrix @ basis[count]
        couplings.append(norm)
        centres.append(np.vdot(basis[count], rest).real)
    levels, vectors = eigh_tridiagonal(centres, couplings[1:])
    held = np.flatnonzero(vectors[0] ** 2 > _LEAST_WEIGHT)
    lowest = held[levels[held] <= levels[held[0]] + _ROUND_OFF * np.ptp(levels)]
    part = vectors[:, lowest] @ vectors[0, lowest]
    state = part @ basis[first : first + len(part)] / np.linalg.norm(part)
    weights = vectors[0] ** 2
    weights[held[0]], held = weights[lowest].sum(), np.delete(held, slice(1, len(lowest)))
    return levels[held], weights[held], state


def _entries(operators: Sequence[PauliSum], determinants: Bits) -> list[NDArray[Any]]:
    """Return the operator, the row, the column and the value of every non-zero element."""
    own, found = keys(determinants), [[np.zeros(0, np.intp)] * 4]
    for owner, operator in enumerate(operators):
        if len(operator):
            first, group = distinct_rows(operator.x)
            values = elements(operator, determinants, group)
            columns, flips = np.nonzero(values)
            rows = positions(own[columns] ^ keys(operator.x[first])[flips], own)
            entries = np.full(len(rows), owner), rows, columns, values[columns, flips]
            found.append([each[rows >= 0] for each in entries])
    return [np.concatenate(each) for each in zip(*found, strict=True)]
