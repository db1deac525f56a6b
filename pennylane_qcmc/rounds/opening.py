"""From a problem and its options to a run: the backend, the executor and the run file."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from functools import partial
from typing import Any

from pennylane_qcmc.backends.backend import Backend
from pennylane_qcmc.backends.executors import Spreader, check_executor, sendable_device
from pennylane_qcmc.backends.runner import Runner
from pennylane_qcmc.backends.select import select_backend, uses_engine
from pennylane_qcmc.blas import one_blas_thread
from pennylane_qcmc.planning.controlled_start import controlled_start_blocks
from pennylane_qcmc.planning.unitaries import check_ancilla_free, conserving_unitaries
from pennylane_qcmc.problems.blocks import Blocks
from pennylane_qcmc.problems.pauli import PauliSum
from pennylane_qcmc.problems.problem import Problem
from pennylane_qcmc.problems.start import Start
from pennylane_qcmc.readouts.choice import require_electronic
from pennylane_qcmc.rounds.affordable import for_the_device
from pennylane_qcmc.rounds.experiment import Experiment
from pennylane_qcmc.rounds.options import Options
from pennylane_qcmc.rounds.run import Run
from pennylane_qcmc.runfile.identity import StoredProblem
from pennylane_qcmc.runfile.resuming import Call, open_run_file, resume


@contextmanager
def open_run(
    problem: Problem,
    options: Options,
    task: dict[str, Any],
    observables: Sequence[PauliSum] = (),
    *,
    limits_gates: bool = True,
) -> Iterator[Run]:
    """Check that the options suit the problem, and set up its backend and run file.

    ``task`` holds the solver's name under "solver" and its own arguments, as JSON values. A
    resumed run has the stored Hamiltonian, start and seed, so read these from the run. A
    solver that cannot keep to ``max_gates`` says so with ``limits_gates``.
    """
    device = options.device
    if uses_engine(device):
        problem.require_state(options.memory_limit)
    blocks = suited_blocks(problem, options, observables)
    if options.executor is not None:
        check_executor(options.executor)
        device = sendable_device(device, options.total_shots)
    build = partial(
        select_backend,
        device=device,
        ancilla=options.protocol != "ancilla-free" or not options.total_shots,
        memory_limit=options.memory_limit,
        mitigation=options.mitigation,
    )
    backend = build(blocks, problem.start)
    if backend.needs_shots and not options.total_shots:
        raise ValueError(f"The device {backend.name} needs shots: give total_shots")
    with ExitStack() as stack:
        if uses_engine(device):
            stack.enter_context(one_blas_thread())
        given = taken = StoredProblem(blocks, problem.start, tuple(observables), None, problem.unit)
        run_file, rises = None, 0
        if options.run_file is not None:
            given = replace(given, invariants=getattr(problem, "invariants", None))
            call = Call(task, options.described(), backend.name, options.seed, options.budgets)
            run_file = stack.enter_context(open_run_file(options.run_file))
            taken, seed, rises = resume(run_file, given, call, Options().described())
            options = options.but(seed=seed)

        def runner_from(start: Start, backend: Backend | None = None) -> Runner:
            rebuild = partial(build, taken.blocks, start)
            spreader = None if options.executor is None else Spreader(options.executor, rebuild)
            return Runner(backend or rebuild(), options.progress, spreader, run_file)

        if taken is not given:
            del backend
            backend = build(taken.blocks, taken.start)
        runner = runner_from(taken.start, backend)
        experiment = Experiment(
            taken.blocks, taken.start, backend.bounds, taken.observables, problem.unit
        )
        if limits_gates:
            options = for_the_device(experiment, options, runner)
        yield Run.of(experiment, options, runner, rises).but(runner_from=runner_from)


def suited_blocks(
    problem: Problem, options: Options, observables: Sequence[PauliSum] = ()
) -> Blocks:
    """Split the Hamiltonian, and refuse options that do not suit the problem."""
    blocks = options.evolution.split(problem)
    if options.protocol == "controlled-start":
        blocks = controlled_start_blocks(problem, options.evolution)
    if options.protocol == "ancilla-free":
        check_ancilla_free(blocks, problem.start, options.evolution)
        conserving_unitaries(observables)
    if options.grouping == "fermionic":
        require_electronic(blocks.terms.simplified())
    return blocks
