"""The circuits of one batch: their times, settings, ancilla phases and weights."""

from __future__ import annotations

import zlib
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from pennylane_qcmc.planning.basis import signed_weights
from pennylane_qcmc.planning.paths import Paths
from pennylane_qcmc.planning.plan import Plan, Sampling
from pennylane_qcmc.problems.blocks import Blocks

# Irrational steps that spread successive pairs evenly: the plastic number's inverse powers.
_LEFT_STEP, _SLOT_STEP = 0.7548776662466927, 0.5698402909980532


@dataclass(frozen=True, eq=False)
class Draws:
    """One entry per circuit, in order of replica.

    A circuit's mean is Re(exp(i angle) <U(left) psi| O |U(right) psi>). Times ``factor`` and
    ``weight``, it estimates that correlation for the sum over all pairs of times. The sign
    alone does so for the denominator, with ``norm_weight``.

    Attributes:
        left, right: Indices into the grid's signed times.
        shots: 0 for an exact mean.
        sizes: The number of pairs in each replica.
        paths: For LOR, pair p evolves along paths 2 p (left) and 2 p + 1 (right).
        batch: The number of their batch in the plan.
        bras: Where an anchored round has several bras, what each pair (rows) counts for in each.
    """

    replica: NDArray[np.intp]
    pair: NDArray[np.intp]
    left: NDArray[np.intp]
    right: NDArray[np.intp]
    setting: NDArray[np.intp]
    angle: NDArray[np.float64]
    shots: NDArray[np.int64]
    factor: NDArray[np.complex128]
    weight: NDArray[np.float64]
    norm_weight: NDArray[np.float64]
    sizes: NDArray[np.int64]
    paths: Paths | None = None
    batch: int = 0
    bras: NDArray[np.complex128] | None = None

    def __len__(self) -> int:
        return len(self.left)

    def take(self, rows: NDArray[Any]) -> Draws:
        """Return some of the circuits."""
        whole = ("sizes", "paths", "batch", "bras")
        return replace(self, **{k: each[rows] for k, each in vars(self).items() if k not in whole})


class _Slots(NamedTuple):
    pair: NDArray[np.intp]
    setting: NDArray[np.intp]
    turned: NDArray[np.bool_]
    copies: NDArray[np.int64]
    weight: NDArray[np.float64]
    norm_weight: NDArray[np.float64]


def random_stream(plan: Plan, batch: int, purpose: str) -> np.random.Generator:
    """Return a generator that depends only on the seed, the round, the batch and its purpose."""
    assert plan.sampling is not None
    key = (zlib.crc32(plan.label.encode()), batch, zlib.crc32(purpose.encode()))
    return np.random.default_rng(np.random.SeedSequence(plan.sampling.seed, spawn_key=key))


def aimed_phases(plan: Plan) -> NDArray[np.float64]:
    """Return, for each signed time, the phase of the filter that the ancilla follows."""
    sampling, grid = plan.sampling, plan.basis.grid
    assert sampling is not None
    follows = (sampling.phase_e0 - grid.shift) * grid.signed_times
    return follows if sampling.phases is None else follows + sampling.phases


def draw(plan: Plan, blocks: Blocks, batch: int) -> Draws:
    """Draw the circuits of one batch of a sampled plan. The same call gives the same circuits."""
    sampling, sizes = plan.sampling, plan.batches[batch]
    assert sampling is not None
    rng = random_stream(plan, batch, "times")
    if plan.readout.one_term_a_pair:
        replica = np.repeat(np.arange(len(sizes)), 2 * sizes)
        uniform = rng.random((2, len(replica)))
        slots = _printed_slots(sampling, len(replica), rng)
    else:
        replica = np.repeat(np.arange(len(sizes)), sizes)
        rank = np.arange(len(replica)) - (np.cumsum(sizes) - sizes)[replica]
        shifts = rng.random((2, len(sizes)))[:, replica]
        strata = (rank + rng.random(len(rank))) / sizes[replica]
        uniform = np.array([_fraction(shifts[0] + _LEFT_STEP * rank), strata])
        slots = _shared_slots(plan, _fraction(shifts[1] + _SLOT_STEP * rank))
    ends = _pick(_time_chances(plan, blocks), uniform)
    return replace(_circuits(plan, blocks, replica, ends, slots, sizes, rng), batch=batch)


def merged_draws(
    plan: Plan, blocks: Blocks, sizes: NDArray[np.int64], rng: np.random.Generator
) -> Draws:
    """Draw so many circuits for each replica of an anchored plan, and list equal ones once.

    Time and memory then go with the number of different circuits, whatever the shots.
    """
    chances = _slot_chances(plan)
    counts = dealt(sizes, np.outer(_time_chances(plan, blocks), chances), rng)
    replica, right, cell = np.nonzero(counts)
    copies = counts[replica, right, cell]
    slots = _slots_of(plan, np.arange(len(cell)), cell, np.ones_like(cell))
    draws = _circuits(plan, blocks, replica, np.array([right, right]), slots, sizes, rng)
    return replace(draws, shots=copies * draws.shots, factor=copies * draws.factor)


def dealt(
    sizes: NDArray[np.int64], chances: NDArray[np.float64], rng: np.random.Generator
) -> NDArray[np.int64]:
    """Share out each size by the chances: the whole parts outright, and the rest at random."""
    due = np.multiply.outer(sizes, chances.ravel() / chances.sum())
    # Round-off must not hand out more than there is, nor leave no chance for the rest.
    counts = np.floor(due * (1 - 1e-14)).astype(np.int64)
    rest = (due - counts) / np.maximum((due - counts).sum(axis=1, keepdims=True), 1e-300)
    counts += rng.multinomial(sizes - counts.sum(axis=1), rest)
    return counts.reshape(len(sizes), *chances.shape)


def _time_chances(plan: Plan, blocks: Blocks) -> NDArray[np.float64]:
    assert plan.sampling is not None
    growth = plan.evolution.growth(blocks.terms, plan.basis.grid.signed_times)
    return plan.sampling.density * growth / (plan.sampling.density @ growth)


def _circuits(
    plan: Plan,
    blocks: Blocks,
    replica: NDArray[np.intp],
    ends: NDArray[np.intp],
    slots: _Slots,
    sizes: NDArray[np.int64],
    rng: np.random.Generator,
) -> Draws:
    """Give each slot of the pairs of times ``ends`` its ancilla phase and its weight."""
    assert plan.sampling is not None
    times, evolution = plan.basis.grid.signed_times, plan.evolution
    growth, probabilities = evolution.growth(blocks.terms, times), _time_chances(plan, blocks)
    if plan.basis.anchored:
        ends[0] = len(times) // 2
    left, right = ends[:, slots.pair]
    follows = aimed_phases(plan)
    angle = follows[right] - follows[left] + np.pi / 2 * slots.turned
    gain = np.exp(-1j * follows) * growth / np.maximum(probabilities, 1e-300)
    bra = 1 if plan.basis.anchored else gain[left].conj()
    factor = gain[right] * bra * np.where(slots.turned, -1j, 1)
    # Phases that are known classically are folded into the ancilla's, where they cost nothing.
    if (paths := evolution.paths(blocks.terms, times[ends.T.ravel()], rng)) is not None:
        angle += np.angle(paths.phases[1::2] * paths.phases[::2].conj())[slots.pair]
    evolved = evolution.evolved(blocks)
    angle += plan.readout.known_angles(plan.settings, evolved, slots.setting, times, (left, right))
    return Draws(
        replica[slots.pair],
        slots.pair,
        left,
        right,
        slots.setting,
        angle,
        slots.copies * plan.sampling.shots,
        factor,
        slots.weight,
        slots.norm_weight,
        sizes,
        paths,
    )


def all_pairs(plan: Plan) -> Draws:
    """List the circuits of the quadrature, for a device that cannot return its state.

    Swapping the times conjugates a correlation, so half of the pairs suffice. The lightest pairs
    are left out, as long as together they weigh less than the grid's tolerance.
    """
    grid = plan.basis.grid
    if plan.basis.anchored:
        kept = right = np.arange(len(grid.signed_times))
        left, weight = np.full_like(right, len(right) // 2), np.ones(len(right))
    else:
        size = np.linalg.norm(signed_weights(plan.basis.weights), axis=0)
        left, right = np.triu_indices(len(size))
        weight = np.where(left == right, 1.0, 2.0)
        order = np.argsort(mass := weight * size[left] * size[right])
        kept = np.sort(order[np.cumsum(mass[order]) > grid.tolerance * mass.sum()])
    low, high = grid.e0_range
    pair = np.repeat(kept, 1 if low == high else 2)
    turned = np.diff(pair, prepend=-1) == 0
    follows = (low - grid.shift) * grid.signed_times
    angle = follows[right[pair]] - follows[left[pair]] + np.pi / 2 * turned
    zeros, weight = np.zeros(len(pair), np.int64), weight[pair]
    factor, one = np.exp(-1j * angle), np.ones(1, np.int64)
    return Draws(
        zeros, pair, left[pair], right[pair], zeros, angle, zeros, factor, weight, weight, one
    )


def _shared_slots(plan: Plan, offsets: NDArray[np.float64]) -> _Slots:
    """Deal each pair's slots among settings and phases by systematic sampling."""
    sampling = plan.sampling
    assert sampling is not None
    slots, n_settings = sampling.slots, len(sampling.shares)
    chances = _slot_chances(plan)
    if not sampling.shots:
        pair, cell = np.divmod(np.arange(len(offsets) * len(chances)), len(chances))
        turned, setting = np.divmod(cell, n_settings)
        norms = np.array([float(s.gives_norm) for s in plan.settings])[setting]
        return _Slots(pair, setting, turned == 1, np.ones_like(cell), np.ones(len(cell)), norms)
    cells = _pick(chances, (offsets[:, None] + np.arange(slots)) / slots)
    first = np.flatnonzero(np.diff(cells, axis=1, prepend=-1))
    cell, count = cells.ravel()[first], np.diff(first, append=cells.size)
    return _slots_of(plan, first // slots, cell, count)


def _slot_chances(plan: Plan) -> NDArray[np.float64]:
    """Return the chance of each setting, and then of each with the ancilla a quarter turn on."""
    assert plan.sampling is not None
    turned = plan.sampling.quadrature
    return np.outer([1 - turned, turned][: 1 + (turned > 0)], plan.sampling.shares).ravel()


def _slots_of(
    plan: Plan, pair: NDArray[np.intp], cell: NDArray[np.intp], count: NDArray[np.int64]
) -> _Slots:
    sampling, chances = plan.sampling, _slot_chances(plan)
    assert sampling is not None
    slots, turns = sampling.slots, np.array([1 - sampling.quadrature, sampling.quadrature])
    turned, setting = np.divmod(np.arange(len(chances)), len(sampling.shares))
    pooled = np.array([s.gives_norm for s in plan.settings])
    weight = 1 / np.clip(slots * chances, 1e-300, 1)
    norm_weight = pooled[setting] / (slots * turns[turned] * sampling.shares[pooled].sum())
    return _Slots(
        pair,
        setting[cell],
        turned[cell] == 1,
        count,
        weight[cell],
        count * norm_weight[cell],
    )


def _printed_slots(sampling: Sampling, pairs: int, rng: np.random.Generator) -> _Slots:
    """Follow the paper: pairs alternate between one random term and the denominator."""
    pair = np.repeat(np.arange(pairs), 2)
    terms = sampling.shares[1:] / (sampling.shares[1:].sum() or 1)
    setting = np.zeros(pairs, np.intp)
    if len(terms):
        setting[::2] = 1 + _pick(terms, rng.random(pairs // 2))
    setting = setting[pair]
    turned = np.arange(len(pair)) % 2 == 1
    weight = np.append(0.0, 1 / terms)[setting]
    return _Slots(pair, setting, turned, np.ones_like(pair), weight, (pair % 2).astype(float))


def _pick(probabilities: NDArray[np.float64], uniform: NDArray[np.float64]) -> NDArray[np.intp]:
    cumulative = np.cumsum(probabilities)
    return np.searchsorted(cumulative[:-1] / cumulative[-1], uniform, side="right")


def _fraction(values: NDArray[np.float64]) -> NDArray[np.float64]:
    return values - np.floor(values)
