"""A filtered state's amplitudes on determinants, with their signs, from circuits.

From a determinant i, <d| F |i> is <i| X F |i>, where X flips the qubits in which d differs. That
is a correlation with no evolution on one side, and one setting reads every such X at once. A start
of several determinants is taken one at a time.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self

import numpy as np

from pennylane_qcmc.classical.couplings import Bits
from pennylane_qcmc.classical.selected_ci import SelectedCI
from pennylane_qcmc.classical.ties import largest_first
from pennylane_qcmc.errors import UnsupportedError
from pennylane_qcmc.estimation.propagation import Array, Measured
from pennylane_qcmc.estimation.ratio import SIGNIFICANT
from pennylane_qcmc.estimation.result import Result
from pennylane_qcmc.filters import Filter
from pennylane_qcmc.filters.grid import TimeGrid
from pennylane_qcmc.filters.lorentz_gaussian import kernel_norm, response
from pennylane_qcmc.planning.evolutions import Evolution
from pennylane_qcmc.problems.pauli import PauliSum
from pennylane_qcmc.problems.start import Start
from pennylane_qcmc.questions.between import Elements, between, propagated
from pennylane_qcmc.questions.main_level import steps_for
from pennylane_qcmc.rounds.knowledge import Knowledge
from pennylane_qcmc.rounds.question import Task
from pennylane_qcmc.rounds.sampler import TOLERANCE

#: Each determinant of the start needs a round of its own.
_MOST_STARTS = 64
#: So many more determinants are measured than twice those asked for, as they cost no shots.
_SPARE = 20
#: A classical selection proposes them. It grows this often, by at least this many.
_GROWTHS, _GROWTH = 3, 100
#: It follows a level that holds at least this share of what its heaviest does of the start.
_OVERLAPPED, _DEGENERATE = 0.02, 1e-6
#: The error to leave in the whole state, as a multiple of the noise of outcomes of size 1.
_AIM = 3.0
#: Beta grows by no more than this factor, nor so far that the energy's error puts E0 this many
#: times 1 / beta off the level.
_LONGER, _OFF_CENTRE = 4.0, 0.4
_NORM_SHARE = 0.1


@dataclass(frozen=True, eq=False)
class MeasuredAmplitudes(Task):
    """A result's state on some determinants, ``bits``, from a round for each of its start's.

    Attributes:
        rows, mixing: The start's determinants and their amplitudes.
    """

    bits: Bits
    rows: Bits
    mixing: Array
    starts: tuple[Start, ...]
    grid: TimeGrid
    evolution: Evolution
    chosen: Filter

    @classmethod
    def of(cls, known: Knowledge, result: Result, n: int, free: bool) -> Self:
        """Ask for determinants among which the ``n`` largest should be.

        Amplitudes err as the square root of the energy. So if beta and the steps are ``free``,
        both are raised until what other levels leave is within the noise.
        """
        start, (chosen,), evolution = known.experiment.start, result.filters, result.evolution
        assert start is not None and evolution is not None
        rows, mixing = _determinants_of(start)
        terms, grid = known.experiment.hamiltonian, result.data.parts[-1].basis.grid
        model = _Selection.near(terms, rows, mixing, result.value, 2 * n + _SPARE)
        if free:
            aim, beta = _AIM * known.sampler().shot_noise, result.beta
            while model.leftover(beta) > aim and 1.5 * beta * result.stderr < _OFF_CENTRE:
                if (beta := 1.5 * beta) > _LONGER * result.beta:
                    break
            chosen = Filter.plain(beta, result.value)
            grid = known.planner.grid([beta], 2 * beta, (result.value, result.value), TOLERANCE)
            evolution = steps_for(known, beta, aim, of_state=True)
        starts = tuple(Start.from_bits(row.tolist()) for row in rows)
        return cls(model.largest, rows, mixing, starts, grid, evolution, chosen)

    def parts(self, known: Knowledge) -> Iterator[tuple[Task, Knowledge]]:
        chosen, sizes = self.chosen, np.abs(self.mixing)
        norm = between(lambda _: (self.grid, self.evolution, (chosen,)), [])
        yield norm, known.in_stage("norm-", _NORM_SHARE)
        both = self.grid, self.evolution, (Filter.plain(0, chosen.e0s[-1]), chosen)
        # Shots follow the sizes, but leave no determinant with too few for a round.
        shares = (1 - 2 * _NORM_SHARE) * sizes / sizes.sum() + _NORM_SHARE / len(sizes)
        for index, (row, start) in enumerate(zip(self.rows, self.starts, strict=True)):
            flips = [x[None] for x in self.bits ^ row if x.any()]
            words = [PauliSum(x, np.zeros_like(x), np.ones(1)) for x in flips]
            view = known.in_stage(f"start{index}-", shares[index]).starting_from(start)
            yield between(lambda _: both, words), view

    def measured(self, known: Knowledge) -> Measured:
        """Return the amplitudes with their errors."""
        rounds = [Elements.of(view) for _, view in self.parts(known)]
        moves = [(self.bits ^ row).any(axis=1) for row in self.rows]

        def amplitudes(norm: Array, *elements: Array) -> Array:
            terms = zip(self.mixing, elements, moves, strict=True)
            total = sum(factor * each[..., m * m.cumsum(), 0, 1] for factor, each, m in terms)
            return total / np.sqrt(norm[..., :1, 0, 0])

        norm = propagated(lambda norm: norm[..., :1, 0, 0], rounds[:1])
        if not norm.values[0] > SIGNIFICANT * norm.stderrs[0]:
            raise UnsupportedError("The state's norm is lost in noise. Give more total_shots.")
        return propagated(amplitudes, rounds)


def _determinants_of(start: Start) -> tuple[Bits, Array]:
    if start.unknown or start.size > _MOST_STARTS:
        raise UnsupportedError(
            f"Circuits measure the determinants of a state whose start has up to {_MOST_STARTS}, "
            f"but {start.name} has {start.size:,}. Use canonical orbitals and a shorter start."
        )
    rows, mixing = start.rows()
    mixing = mixing * np.exp(-1j * np.angle(mixing[0]))
    if np.abs(mixing.imag).max() > 1e-9:
        raise UnsupportedError("Circuits measure the determinants of a real start only")
    return rows, mixing.real


@dataclass(frozen=True, eq=False)
class _Selection:
    """A small selected CI: a level's largest determinants, and the other levels in the start.

    Attributes:
        distances, weights: Their distances from that level, and their weights over its own.
    """

    largest: Bits
    distances: Array
    weights: Array

    @classmethod
    def near(cls, terms: PauliSum, rows: Bits, mixing: Array, energy: float, count: int) -> Self:
        space, state, level = SelectedCI.among(terms, rows), mixing, energy - terms.constant
        for _ in range(_GROWTHS):
            near = space.neighbours(energy, state)
            added = largest_first(np.abs(near.amplitudes))[: max(_GROWTH, count)]
            space = space.including(near.determinants[added])
            levels, states = space.eigen
            weights = np.abs(mixing @ states[: len(rows)]) ** 2
            overlapped = weights > _OVERLAPPED * weights.max()
            own = np.where(overlapped, np.abs(levels - level), np.inf).argmin()
            state = states[:, own]
        largest = space.determinants[largest_first(np.abs(state))[:count]]
        others = np.abs(levels - levels[own]) > _DEGENERATE
        return cls(largest, (levels - levels[own])[others], weights[others] / weights[own])

    def leftover(self, beta: float) -> float:
        """Return the amplitude that a filter leaves of the other levels."""
        gains = response(self.distances, beta, 2 * beta) / kernel_norm(beta, 2 * beta)
        return float(np.sqrt(gains**2 @ self.weights))
