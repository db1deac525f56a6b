"""One call of a solver: a problem on a backend, and the rounds that are run for it."""

from __future__ import annotations

import hashlib
import math
import secrets
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from pennylane_qcmc.backends.backend import Backend
from pennylane_qcmc.backends.executors import Spreader, check_executor, sendable_device
from pennylane_qcmc.backends.runner import Runner
from pennylane_qcmc.backends.select import select_backend, uses_engine
from pennylane_qcmc.blas import one_blas_thread
from pennylane_qcmc.estimation.correlations import Correlations
from pennylane_qcmc.estimation.result import Result
from pennylane_qcmc.estimation.sums import Sums
from pennylane_qcmc.planning.basis import Basis, signed_weights
from pennylane_qcmc.planning.evolutions import LOR, Evolution, Trotter
from pennylane_qcmc.planning.grid import Range, TimeGrid, time_grid
from pennylane_qcmc.planning.lor import path_weight
from pennylane_qcmc.planning.plan import Plan
from pennylane_qcmc.planning.scales import Scales
from pennylane_qcmc.planning.unitaries import check_ancilla_free, conserving_unitaries
from pennylane_qcmc.problems.pauli import PauliSum
from pennylane_qcmc.problems.problem import Problem
from pennylane_qcmc.problems.start import Start
from pennylane_qcmc.solvers.options import Options
from pennylane_qcmc.solvers.resuming import Resumed, open_run_file, resume
from pennylane_qcmc.solvers.subject import Subject

#: The estimated seconds that refinement may take at ``effort=1``.
EFFORT_SECONDS = 600
# Data are kept over all times while both the grid and the state are this small.
_FEW_TIMES, _SMALL_STATE = 320, 4096
# LOR's steps keep C_T within this factor of C, as the paper suggests.
_LOR_GROWTH = 1.1


@dataclass(eq=False)
class Job:
    """Plans rounds, runs them, and wraps their sums as ``Correlations``.

    Attributes:
        start: ``None`` when only the device knows the state, as under the transform.
        top_ups: The shots and samples that later calls added to the budget in ``options``.
    """

    runner: Runner
    options: Options
    start: Start | None
    unit: str = ""
    top_ups: tuple[tuple[int, int], ...] = ()
    _rounds: Counter[str] = field(default_factory=Counter)
    seconds: float = 0.0
    _labels: WeakKeyDictionary[Sums, str] = field(default_factory=WeakKeyDictionary)

    def __post_init__(self) -> None:
        if self.options.seed is None:
            self.options = self.options.but(seed=secrets.randbits(32))

    @classmethod
    @contextmanager
    def open(
        cls,
        problem: Problem,
        options: Options,
        task: dict[str, Any],
        observables: Sequence[PauliSum] = (),
    ) -> Iterator[Job]:
        """Check that the options suit the problem, and set up its backend and run file.

        ``task`` holds the solver's name under "solver" and its own arguments, as JSON values.
        A resumed job has the stored Hamiltonian, start, seed and first budget, so a solver reads
        these from the job.
        """
        evolution = options.evolution
        blocks = problem.split(isinstance(evolution, Trotter) and evolution.keep_order)
        if options.protocol == "ancilla-free":
            check_ancilla_free(blocks, problem.start, evolution)
            conserving_unitaries(observables)
        device = options.device
        if options.executor is not None:
            check_executor(options.executor)
            device = sendable_device(device, options.total_shots)
        build = partial(
            select_backend,
            device=device,
            ancilla=options.protocol == "ancilla" or not options.total_shots,
            memory_limit=options.memory_limit,
            mitigation=options.mitigation,
        )
        backend = build(blocks, problem.start)
        if backend.needs_shots and not options.total_shots:
            raise ValueError(f"The device {backend.name} needs shots: give total_shots")
        with ExitStack() as stack:
            if uses_engine(device):
                stack.enter_context(one_blas_thread())
            subject = Subject(blocks, problem.start, tuple(observables), None, problem.unit)
            run_file, job = None, Resumed(subject, options)
            if options.run_file is not None:
                subject = replace(subject, invariants=getattr(problem, "invariants", None))
                run_file = stack.enter_context(open_run_file(options.run_file))
                job = resume(run_file, subject, options, task, backend.name)
            rebuild = partial(build, job.subject.blocks, job.subject.start)
            if job.subject is not subject:
                del backend
                backend = rebuild()
            spreader = None if options.executor is None else Spreader(options.executor, rebuild)
            runner = Runner(backend, options.progress, spreader, run_file)
            yield cls(runner, job.options, job.subject.start, problem.unit, job.top_ups)

    @property
    def backend(self) -> Backend:
        """Where the circuits run."""
        return self.runner.backend

    @cached_property
    def hamiltonian(self) -> PauliSum:
        """The Hamiltonian as an observable."""
        return self.backend.blocks.terms.simplified()

    @cached_property
    def scales(self) -> Scales:
        """First guesses for beta and steps."""
        return Scales.of(self.hamiltonian, self.start)

    def guess_evolution(self, time: float, error: float, *, of_state: bool = False) -> Evolution:
        """Return the evolution, with a first guess for Trotter steps that were left out."""
        evolution = self.options.evolution
        if not (isinstance(evolution, Trotter) and self.options.free_steps):
            return evolution
        steps = self.scales.steps(time, evolution.order, error, of_state=of_state)
        return self.options.with_steps(steps)

    def grid(
        self,
        betas: Sequence[float],
        tau: float,
        e0_range: Range,
        tolerance: float,
        cut: bool = True,
    ) -> TimeGrid:
        """Return a grid for this problem. With ``cut``, LOR's ``max_time`` truncates it."""
        evolution = self.options.evolution
        return time_grid(
            betas,
            tau,
            self.backend.bounds.frequencies,
            e0_range,
            tolerance=tolerance,
            shift=self.hamiltonian.constant,
            max_time=evolution.max_time if cut and isinstance(evolution, LOR) else None,
        )

    def holds_all_times(self, grid: TimeGrid) -> bool:
        """Say whether noiseless data on this grid are small enough to keep for every time."""
        return len(grid.times) <= _FEW_TIMES and self.backend.dimension <= _SMALL_STATE

    def quadrature_plan(
        self,
        purpose: str,
        grid: TimeGrid,
        betas: Sequence[float],
        evolution: Evolution,
        observables: Sequence[PauliSum],
    ) -> Plan:
        """Return a noiseless round that supports ``betas`` over the grid's range of E0."""
        basis = Basis(grid) if self.holds_all_times(grid) else Basis.window(grid, betas)
        density = np.abs(signed_weights(grid.weights(max(betas), 0.0)))
        evolution = self.completed(evolution, grid, density)
        return Plan(self.label(purpose), evolution, basis, tuple(observables))

    def completed(self, evolution: Evolution, grid: TimeGrid, density: np.ndarray) -> Evolution:
        """Fill in what was left out of LOR: its cut-off, and steps from a bound on its weight."""
        if not isinstance(evolution, LOR):
            return evolution

        def growth(steps: int) -> float:
            weights = path_weight(self.hamiltonian.one_norm, grid.signed_times, steps)
            return float(density[density > 0] @ weights[density > 0] / density.sum())

        needed = 1
        while growth(needed) > _LOR_GROWTH:
            needed = math.ceil(needed * 1.1)
        if self.options.sampled and evolution.steps and not growth(evolution.steps) < 1e3:
            raise ValueError(
                f"With {evolution.steps} LOR steps the weight C_T is {growth(evolution.steps):.3g} "
                "times C, and the samples needed grow as its fourth power. Use about "
                f"{needed} steps, or a shorter max_time."
            )
        return LOR(evolution.steps or needed, max_time=evolution.max_time or grid.cutoff or None)

    def label(self, purpose: str) -> str:
        """Return a name for the next round of a kind."""
        self._rounds[purpose] += 1
        return f"{purpose}-{self._rounds[purpose]}"

    def decide(self, name: str, value: Any) -> Any:
        """Return a JSON value that steers the job: ``value``, unless an earlier run settled it."""
        run_file = self.runner.run_file
        return run_file.decide(name, value) if run_file else value

    def conclude(self, result: Result) -> Result:
        """Store which rounds and filters gave ``result``, for ``analyze``, and return it."""
        labels = [self._labels.get(part) for part in result.data.parts]
        if (run_file := self.runner.run_file) and None not in labels:
            conclusion = {
                "rounds": labels,
                "n_rounds": len(run_file.stored.rounds),
                "filters": result.filters,
                "subspace": result.subspace,
                "converged": result.converged,
                "notes": result.notes,
            }
            run_file.set_fact("conclusion", conclusion)
            if result.details:
                run_file.set_fact("details", {"values": dict(result.details)})
        return result

    def affords(self, seconds: float) -> bool:
        """Say whether refinement may go on for so much longer."""
        return self.seconds + seconds <= EFFORT_SECONDS * self.options.effort

    def run(self, plan: Plan, beta: float) -> Correlations:
        """Run a round, or what is left of the one that the run file has under its label."""
        self.seconds += self.backend.seconds(plan)
        if (run_file := self.runner.run_file) is None:
            return self.wrap(plan, self.runner.run(plan), beta)
        stored = run_file.enter(plan, beta, self._energy(plan), self._digest(plan.observables))
        sums = self.runner.run(stored.plan)
        self._labels[sums] = plan.label
        return stored.data(sums, self.unit, self.start.name if self.start else "")

    def wrap(self, plan: Plan, sums: Sums, beta: float) -> Correlations:
        """Return a round's sums as data."""
        return Correlations(
            (sums,),
            beta,
            tuple(observable.constant for observable in plan.observables),
            self._energy(plan),
            plan.evolution,
            self.unit,
            self.start.name if self.start else "",
            self._digest(plan.observables),
        )

    def _energy(self, plan: Plan) -> int | None:
        """The Hamiltonian, if it is measured, comes last."""
        measured = bool(plan.observables) and plan.observables[-1] is self.hamiltonian
        return len(plan.observables) - 1 if measured else None

    def _digest(self, observables: Sequence[PauliSum]) -> str:
        digest = hashlib.sha256()
        for terms in (self.backend.blocks.terms, *observables):
            values = np.append(terms.coefficients, terms.constant).astype(np.float32)
            digest.update(np.packbits([terms.x, terms.z]).tobytes() + values.tobytes())
        for factor in self.start.factors if self.start else ():
            digest.update(factor.indices.tobytes() + factor.amplitudes.astype("c8").tobytes())
        return digest.hexdigest()[:12]


def with_pilots(data: Correlations, pilots: Sequence[Correlations]) -> Correlations:
    """Return the data with the rounds that guided their choices."""
    return replace(data, parts=(*(part for each in pilots for part in each.parts), *data.parts))
