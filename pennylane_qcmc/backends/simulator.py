"""Plans on the compiled engine: one evolution per time, whatever the number of pairs."""

from __future__ import annotations

import threading
from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pennylane_qcmc import engine
from pennylane_qcmc.backends.backend import Backend, Bounds, Ledger, Progress
from pennylane_qcmc.backends.merged import (
    CIRCUIT_SECONDS,
    circuits_run,
    mean_signs,
    replica_sizes,
    summed,
)
from pennylane_qcmc.backends.vacuum import vacuum_sums
from pennylane_qcmc.estimation.sums import Sums
from pennylane_qcmc.memory import require_memory
from pennylane_qcmc.planning.budget import Moments
from pennylane_qcmc.planning.draws import Draws, merged_draws, random_stream
from pennylane_qcmc.planning.evolutions import Evolution
from pennylane_qcmc.planning.plan import Plan
from pennylane_qcmc.planning.readout import BasisSetting
from pennylane_qcmc.planning.unitaries import vacuum_energy
from pennylane_qcmc.problems.blocks import Blocks
from pennylane_qcmc.problems.pauli import MAX_MASK_QUBITS, PauliSum
from pennylane_qcmc.problems.start import Start
from pennylane_qcmc.readouts.unitaries import UnitarySetting
from pennylane_qcmc.readouts.words import engine_terms

_SECONDS_PER_PRODUCT = 1e-10
# An interrupted run loses about this much of a sampled round,
_BATCH_SECONDS = 2.0
# or of a noiseless one. Each span fills fresh memory, which shorter ones would not repay.
_SPAN_SECONDS = 2.0
# A span is a multiple of this many times, which fills the engine's threads and vector lanes.
_SPAN_TIMES = 32
_OVERLAP_BYTES = 2**28


class EngineBackend(Backend):
    """The backend of ``qcmc.qubit``. Shots are drawn from each circuit's true distribution."""

    name = "qcmc.qubit"
    pair_per_shot = True
    thread_safe = True

    def __init__(self, blocks: Blocks, start: Start, memory_limit: int) -> None:
        self.blocks, self._start, self._limit = blocks, start, memory_limit
        self._simulator = self._build(blocks)
        self._others: dict[Blocks, engine.Simulator] = {}
        self.dimension = self._simulator.dimension
        constant = blocks.terms.constant
        low, high = (constant + edge for edge in self._simulator.frequency_range)
        traceless = engine_terms(blocks.terms.take(slice(None)))
        mean = constant + self._simulator.matrices(self._simulator.start[None], [traceless]).item()
        self.bounds = Bounds((low, high), (min(low, mean), mean))
        self._kept: dict[str, Any] = {}
        self._keeping = threading.Lock()
        self._checked: tuple[Plan | None, type] = None, float

    def seconds(self, plan: Plan) -> float:
        """Estimate a plan's running time on one thread."""
        simulator = self.simulator(plan.evolution)
        times = len(plan.basis.grid.times) * (1 if simulator.real else 2)
        evolving = times * simulator.cost(*plan.evolution.formula)
        if plan.sampling is None:
            size = 1 if plan.basis.anchored else len(plan.basis)
            return evolving + _SECONDS_PER_PRODUCT * size * (times + size) * (
                self.dimension + 2 * size
            )
        pairs, circuits = plan.sampling.pairs, circuits_run(plan)
        if plan.evolution.random:
            evolving = pairs * self._path_seconds(plan.evolution)
        elif not (plan.merges or self._keeps_states(2 * len(plan.basis.grid.times))):
            evolving *= 2 * pairs / times
        return evolving + circuits * CIRCUIT_SECONDS

    def batch_pairs(self, evolution: Evolution, n_times: int, slots: int, n_values: int) -> int:
        """Return how many pairs fit in memory and take about two seconds, judging by sizes."""
        pairs = super().batch_pairs(evolution, n_times, slots, n_values)
        seconds = slots * CIRCUIT_SECONDS
        if evolution.random:
            pairs = min(
                pairs, min(self._limit // 8, 2**27) // (32 * self._path_simulator.dimension)
            )
            seconds += self._path_seconds(evolution)
        elif not self._keeps_states(n_times):
            pairs = min(pairs, self._limit // (8 * 32 * self.dimension))
            seconds += 2 * self.simulator(evolution).cost(*evolution.formula)
        return max(1, min(pairs, int(_BATCH_SECONDS / seconds)))

    def quadrature(self, plan: Plan, progress: Progress) -> Sums:
        """Filter the start as the times go by, and take matrices between the filtered states."""
        if plan.basis.anchored:
            return Sums(plan.basis, plan.basis.row(self.overlaps(plan, progress))[None, None])
        self._require_matrices(plan)
        times, weights = plan.basis.grid.times, plan.basis.weights
        simulator = self.simulator(plan.evolution)
        vectors = simulator.filtered(
            times, weights, *plan.evolution.formula, progress, self._precision(plan)
        )
        return self.matrices(plan, vectors)

    def _sample_overlaps(self, plan: Plan, batch: int) -> Sums:
        """Merged circuits that read only the ancilla need only the start's overlaps."""
        rng = random_stream(plan, batch, "shots")
        draws = merged_draws(plan, self.blocks, replica_sizes(plan, batch), rng)
        means = mean_signs(self.overlaps(plan)[draws.right], draws, rng)
        return summed(plan, batch, [(draws, means)])

    def overlaps(self, plan: Plan, progress: Progress = lambda count: None) -> NDArray[Any]:
        """Return <psi| U(t) |psi> for every signed time, holding a few states at once."""
        simulator, times = self.simulator(plan.evolution), plan.basis.grid.times
        wanted = max(_OVERLAP_BYTES // (64 * simulator.dimension), _SPAN_TIMES)
        size, found = max(1, min(wanted, self._limit // (256 * simulator.dimension))), []
        for some in np.split(times, range(size, len(times), size)):
            signed = some if simulator.real else np.append(some, -some)
            values = simulator.evolve(signed, *plan.evolution.formula) @ simulator.start.conj()
            found.append([values, values.conj()] if simulator.real else values.reshape(2, -1))
            progress(len(some))
        later, earlier = np.hstack(found)
        return np.concatenate([earlier[:0:-1], later])

    def spans(self, plan: Plan) -> list[range]:
        """Cut a quadrature's times into spans whose filtered sums can be found apart and added.

        A span's sums are no larger than its states. Exact evolution stays whole, as all its times
        share one series, and so do filtered states that memory cannot hold several times over.
        """
        count, (steps, order) = len(plan.basis.grid.times), plan.evolution.formula
        if plan.basis.anchored:
            return [range(count)]
        self._require_matrices(plan)
        if steps is None or self.spans_at_once(plan) < 2:
            return [range(count)]
        simulator = self.simulator(plan.evolution)
        each = simulator.cost(steps, order) * (1 if simulator.real else 2)
        least = max(_SPAN_SECONDS / each, 0 if plan.basis.vectors is None else len(plan.basis) / 2)
        size = _SPAN_TIMES * int(np.ceil(least / _SPAN_TIMES))
        return [range(first, min(first + size, count)) for first in range(0, count, size)]

    def spans_at_once(self, plan: Plan) -> int:
        """Return how many spans' sums fit in half the memory."""
        simulator = self.simulator(plan.evolution)
        size = simulator.dimension * simulator.vector_type(self._precision(plan)).itemsize
        return self._limit // (2 * len(plan.basis) * size)

    def no_vectors(self, plan: Plan) -> NDArray[Any]:
        """Return the filtered states before any time has been added."""
        simulator = self.simulator(plan.evolution)
        shape = len(plan.basis), simulator.dimension
        return np.zeros(shape, simulator.vector_type(self._precision(plan)))

    def filtered(self, plan: Plan, span: range) -> tuple[slice, NDArray[Any]]:
        """Return the filters that a span of times adds to, and what it adds."""
        weights = plan.basis.weights[:, span]
        used = np.flatnonzero(weights.any(axis=1))
        rows = slice(used[0], used[-1] + 1) if len(used) else slice(None)
        times, simulator = plan.basis.grid.times[span], self.simulator(plan.evolution)
        formula, precision = plan.evolution.formula, self._precision(plan)
        return rows, simulator.filtered(times, weights[rows], *formula, None, precision)

    def matrices(self, plan: Plan, vectors: NDArray[Any]) -> Sums:
        """Return the sums of a quadrature from its filtered states."""
        identity = PauliSum.identity(self.blocks.terms.n_qubits)
        operators = [identity, *(observable.take(slice(None)) for observable in plan.observables)]
        matrices = self.simulator(plan.evolution).matrices(
            vectors, list(map(engine_terms, operators))
        )
        return Sums(plan.basis, matrices[None])

    def sample(self, plan: Plan, batch: int, ledger: Ledger) -> Sums:
        """Run one batch of a sampled plan."""
        if plan.merges and not plan.observables:
            return self._sample_overlaps(plan, batch)
        if plan.protocol == "vacuum":
            return vacuum_sums(self.simulator(plan.evolution), plan, self.blocks, batch)
        return super().sample(plan, batch, ledger)

    def measure(
        self, plan: Plan, draws: Draws, rng: np.random.Generator, ledger: Ledger
    ) -> tuple[NDArray[np.float64], Moments | None]:
        """Return the circuits' exact means, or the means of their shots."""
        assert plan.sampling is not None
        simulator, states, left, right, readouts = self._states(plan, draws)
        means = np.zeros((len(draws), 1 + len(plan.observables)))
        moments = Moments.zeros(len(plan.settings), len(plan.observables))
        for index, rows in _by_setting(draws.setting):
            setting, ends = plan.settings[index], (left[rows], right[rows])
            columns = np.append(0, 1 + setting.targets)
            if isinstance(setting, UnitarySetting):
                found = self._interfere(plan, setting, states, ends, draws, rows, rng)
            elif not plan.sampling.shots:
                operators = [PauliSum.identity(self.blocks.terms.n_qubits), *setting.parts]
                values = simulator.pair_values(states, list(map(engine_terms, operators)), *ends)
                found = (np.exp(1j * draws.angle[rows, None]) * values).real
            else:
                assert isinstance(setting, BasisSetting)
                shots = draws.shots[rows]
                readout, ends = self._readout(simulator, states, ends, setting, index, readouts)
                outcomes = readout.draw(*ends, draws.angle[rows], shots, rng)
                found = np.column_stack([outcomes.sign, outcomes.signed]) / shots[:, None]
                moments.shots[index] = shots.sum()
                moments.total[index, setting.targets] = outcomes.total
                moments.squares[index, setting.targets] = outcomes.squares
            means[rows[:, None], columns] = found
        return means, moments

    def simulator(self, evolution: Evolution) -> engine.Simulator:
        """Return the engine for the blocks that act. Fewer blocks may reach a smaller sector."""
        if evolution.faithful:
            return self._simulator
        blocks = evolution.evolved(self.blocks)
        if (found := self._others.get(blocks)) is None:
            found = self._build(blocks)
            self._others = {blocks: found}
        return found

    def _precision(self, plan: Plan) -> type:
        """Return single precision if it has been checked to keep a quadrature's tolerance."""
        if (known := self._checked)[0] is not plan:
            grid, simulator = plan.basis.grid, self.simulator(plan.evolution)
            found = simulator.precision(grid.times, *plan.evolution.formula, grid.tolerance)
            known = self._checked = plan, found
        return known[1]

    def _build(self, blocks: Blocks, whole_blocks: bool = True) -> engine.Simulator:
        terms = blocks.terms
        return engine.Simulator(
            terms.n_qubits,
            engine_terms(terms.take(slice(None))),
            blocks.starts,
            *_amplitudes(self._start, self._limit),
            memory_limit=self._limit,
            whole_blocks=whole_blocks,
        )

    @cached_property
    def _path_simulator(self) -> engine.Simulator:
        """LOR applies single terms, which leave sectors that whole blocks keep."""
        return self._build(self.blocks, whole_blocks=False)

    def _path_seconds(self, evolution: Evolution) -> float:
        """Estimate the time for the two paths of a pair."""
        return 2 * (evolution.steps or 0) * (5e-8 + 2e-9 * self._path_simulator.dimension)

    def _require_matrices(self, plan: Plan) -> None:
        needed = 8 * len(plan.basis) ** 2 * (1 + len(plan.observables))
        require_memory(needed, self._limit, "The observables' matrices", "Use fewer observables")

    def _keeps_states(self, n_times: int) -> bool:
        return 16 * n_times * self.dimension <= self._limit // 8

    def _states(
        self, plan: Plan, draws: Draws
    ) -> tuple[engine.Simulator, NDArray[Any], NDArray[np.intp], NDArray[np.intp], dict | None]:
        """Return the evolved states, each circuit's two rows, and a place to keep readouts."""
        if draws.paths is not None:
            states = self._path_simulator.evolve_paths(draws.paths.words, draws.paths.angles)
            return self._path_simulator, states, 2 * draws.pair, 2 * draws.pair + 1, None
        times, formula = plan.basis.grid.signed_times, plan.evolution.formula
        simulator = self.simulator(plan.evolution)
        if len(plan.batches) > 1 and self._keeps_states(len(times)):
            with self._keeping:
                if self._kept.get("plan") is not plan:
                    self._kept = {}
                    states = simulator.evolve(times, *formula)
                    self._kept = {"plan": plan, "states": states, "readouts": {}}
                kept = self._kept
            return simulator, kept["states"], draws.left, draws.right, kept["readouts"]
        used, ends = _distinct(draws.left, draws.right, len(times))
        return simulator, simulator.evolve(times[used], *formula), *ends, None

    def _readout(
        self,
        simulator: engine.Simulator,
        states: NDArray[Any],
        ends: tuple[NDArray[np.intp], NDArray[np.intp]],
        setting: BasisSetting,
        index: int,
        readouts: dict[int, engine.Readout] | None,
    ) -> tuple[engine.Readout, tuple[NDArray[np.intp], NDArray[np.intp]]]:
        """Return a setting's outcome tables, kept between batches as far as memory allows."""
        if readouts is not None:
            room = self._limit // 4 - sum(readout.nbytes for readout in list(readouts.values()))
            if index not in readouts and setting.outcome_bytes(simulator) * len(states) <= room:
                readouts[index] = setting.outcomes(simulator, states)
            if index in readouts:
                return readouts[index], ends
        used, ends = _distinct(*ends, len(states))
        return setting.outcomes(simulator, states[used]), ends

    def _interfere(
        self,
        plan: Plan,
        setting: UnitarySetting,
        states: NDArray[Any],
        ends: tuple[NDArray[np.intp], NDArray[np.intp]],
        draws: Draws,
        rows: NDArray[np.intp],
        rng: np.random.Generator,
    ) -> NDArray[np.float64]:
        """Run ancilla-free circuits, whose three outcomes follow from two amplitudes."""
        times, evolved = plan.basis.grid.signed_times, plan.evolution.evolved(self.blocks)
        elapsed = times[draws.right[rows]] - times[draws.left[rows]]
        vacuum = np.exp(-1j * vacuum_energy(evolved) * elapsed)
        simulator = self.simulator(plan.evolution)
        plus, minus = setting.interfere(simulator, states, ends, draws.angle[rows], vacuum)
        if (shots := draws.shots[rows]).any():
            chances = np.column_stack([plus, minus, np.maximum(1 - plus - minus, 0)])
            counts = rng.multinomial(shots, chances / chances.sum(axis=1, keepdims=True))
            plus, minus = counts.T[:2] / shots
        return np.outer(plus - minus, [1, *setting.weights])


def _amplitudes(start: Start, limit: int) -> tuple[NDArray[Any], NDArray[Any]]:
    """Return the start's indices and amplitudes, as the engine takes them."""
    if start.n_qubits <= MAX_MASK_QUBITS:
        return start.sparse(limit)
    rows, amplitudes = start.rows(limit)
    return engine.masks_of(rows), amplitudes


def _by_setting(settings: NDArray[np.intp]) -> Iterator[tuple[int, NDArray[np.intp]]]:
    counts = np.bincount(settings)
    order = np.argsort(settings.astype(np.min_scalar_type(len(counts))), kind="stable")
    groups: Sequence[NDArray[np.intp]] = np.split(order, np.cumsum(counts)[:-1])
    return ((index, rows) for index, rows in enumerate(groups) if len(rows))


def _distinct(
    left: NDArray[np.intp], right: NDArray[np.intp], count: int
) -> tuple[NDArray[np.bool_], tuple[NDArray[np.intp], NDArray[np.intp]]]:
    """Return which of ``count`` states are used, and both ends renumbered among those."""
    used = np.zeros(count, bool)
    used[left] = used[right] = True
    place = np.cumsum(used) - 1
    return used, (place[left], place[right])
