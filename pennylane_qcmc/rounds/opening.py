"""From a problem and its options to a run: the backend, the executor and the run file."""

from __future__ import annotations

import secrets
from collections.abc import Callable, Iterator, Sequence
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
from pennylane_qcmc.rounds.experiment import Experiment
from pennylane_qcmc.rounds.options import Options
from pennylane_qcmc.rounds.run import Run
from pennylane_qcmc.runfile.identity import StoredProblem
from pennylane_qcmc.runfile.resuming import Call, begun_job, open_run_file, resume
from pennylane_qcmc.runfile.writer import RunFile


@contextmanager
def open_run(
    problem: Problem, options: Options, task: dict[str, Any], observables: Sequence[PauliSum] = ()
) -> Iterator[Run]:
    """Check that the options suit the problem, and set up its backend and run file.

    ``task`` holds the solver's name under "solver" and its own arguments, as JSON values. A
    resumed run has the stored Hamiltonian, start and seed, so read these from its knowledge.
    """
    device, sought = options.device, problem.aim if problem.start_is_guessed else problem.sought
    if problem.start_is_guessed and (begun := begun_job(options.run_file)):
        # Another release may have guessed another start.
        problem = (
            problem.starting_from(begun[1]) if begun[1].n_qubits == problem.n_qubits else problem
        )
    if uses_engine(device):
        problem.require_state(options.memory_limit)
    blocks = suited_blocks(problem, options, observables)
    if options.executor is not None:
        check_executor(options.executor)
        device = sendable_device(device, options.total_shots)
    build = backend_builder(options, device)
    backend = build(blocks, problem.start)
    if backend.needs_shots and not options.total_shots:
        raise ValueError(f"The device {backend.name} needs shots: give total_shots")
    with ExitStack() as stack:
        if uses_engine(device):
            stack.enter_context(one_blas_thread())
        invariants = getattr(problem, "invariants", None) if options.run_file is not None else None
        given = StoredProblem(
            blocks, problem.start, tuple(observables), invariants, problem.unit, sought
        )
        run_file, taken, options, rises = stack.enter_context(
            opened_file(options.run_file, given, task, options, backend)
        )

        def runner_from(start: Start, backend: Backend | None = None) -> Runner:
            rebuild = partial(build, taken.blocks, start)
            spreader = None if options.executor is None else Spreader(options.executor, rebuild)
            return Runner(backend or rebuild(), options.progress, spreader, run_file)

        if taken is not given:
            del backend
            backend = build(taken.blocks, taken.start)
        experiment = Experiment(
            taken.blocks, taken.start, backend.bounds, taken.observables, problem.unit
        )
        yield Run(experiment, options, runner_from(taken.start, backend), runner_from, rises)


def backend_builder(options: Options, device: Any) -> Callable[..., Backend]:
    """Return the picklable function that makes a device's backend from blocks and a start."""
    return partial(
        select_backend,
        device=device,
        ancilla=options.has_ancilla,
        memory_limit=options.memory_limit,
        mitigation=options.mitigation,
    )


@contextmanager
def opened_file(
    path: Any, problem: StoredProblem, task: dict[str, Any], options: Options, backend: Backend
) -> Iterator[tuple[RunFile | None, StoredProblem, Options, int]]:
    """Begin or resume a run file, if there is a ``path``.

    It yields the file, the problem to go on with, the options with the seed to go on with, and how
    often the budget has been raised.
    """
    if path is None:
        seed = secrets.randbits(32) if options.seed is None else options.seed
        yield None, problem, options.but(seed=seed), 0
        return
    call = Call(task, options.described(), backend.name, options.seed, options.budgets)
    call = replace(call, is_cap=bool(options.error), noise=backend.fingerprint or "")
    with open_run_file(path) as run_file:
        taken, seed, rises = resume(run_file, problem, call, Options().described())
        yield run_file, taken, options.but(seed=seed), rises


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
