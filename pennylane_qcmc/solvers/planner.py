"""The planner: what a sampled ground state will cost, before anything is spent."""

from __future__ import annotations

import math
import warnings
from dataclasses import replace
from typing import Any

from pennylane_qcmc import checks
from pennylane_qcmc.backends.select import uses_engine
from pennylane_qcmc.backends.tapes import Circuits
from pennylane_qcmc.circuits import protocols
from pennylane_qcmc.errors import QCMCWarning
from pennylane_qcmc.planning.bounds import read_overlap
from pennylane_qcmc.planning.draws import draw
from pennylane_qcmc.planning.evolutions import Exact
from pennylane_qcmc.planning.plan import FEWEST_REPLICAS, Plan
from pennylane_qcmc.planning.recipes import ground_state_recipe
from pennylane_qcmc.problems.pauli import PauliSum
from pennylane_qcmc.problems.problem import Problem
from pennylane_qcmc.readers.conversion import as_problem
from pennylane_qcmc.rounds.options import LARGEST_BUDGET, Options
from pennylane_qcmc.solvers.dry_run import Rehearsal, rehearse
from pennylane_qcmc.solvers.forecast import Forecast

_MOST_ITERATIONS = 6


def plan(
    problem: Any,
    *,
    error: float | None = None,
    overlap: float | None = None,
    gap: float | None = None,
    **options: Any,
) -> Forecast:
    """Forecast a sampled ``ground_state`` call: the shots for an error, or the error for a budget.

    Nothing is sent to the device. A problem that the engine can simulate in seconds is rehearsed
    there. For a larger one the forecast comes from the terms and the start alone.

    Args:
        problem: A ``Problem``, a Hamiltonian, or a PySCF molecule or SCF object.
        error: The standard error wanted, 1e-3 if neither it nor ``total_shots`` is given.
        overlap: The ground state's weight in the start, where a rehearsal cannot find it.
        gap: A lower bound on the gap, for the paper's rigorous recipe.
        **options: As for ``ground_state``.

    >>> import pennylane_qcmc as qcmc
    >>> forecast = plan(qcmc.ising(6, 1.2), total_shots=1e6)
    >>> forecast.qubits, round(forecast.error, 2)
    (7, 0.01)
    """
    checked = Options.read({**options, "estimator": None}, "plan")
    if error is not None and checked.total_shots:
        raise ValueError("Give error or total_shots, not both: the plan finds one from the other")
    searches = error is not None or not checked.sampled
    error = checked.tolerance if error is None else checks.positive("error", error)
    if searches:
        options = {**options, "total_shots": max(10**6, 100 * (checked.samples or 0))}
    checked = Options.read(options, "plan")
    overlap = None if overlap is None else read_overlap(overlap)
    problem = as_problem(problem)
    with warnings.catch_warnings(action="ignore", category=QCMCWarning):
        trial = _search(problem, checked, error, overlap) if searches else None
        trial = trial or rehearse(problem, checked, overlap)
    return _forecast(problem, trial, checked, gap)


def _search(problem: Problem, options: Options, error: float, overlap: float | None) -> Rehearsal:
    """Scale the budget until the forecast meets ``error``. Beta and the steps move with it."""
    scales_samples = False
    for _ in range(_MOST_ITERATIONS):
        trial, shots = rehearse(problem, options, overlap), options.total_shots or 0
        if 0.93 * error < trial.error <= error or (trial.error < error and shots <= trial.least):
            break
        factor = min(1e4, (trial.error / (0.97 * error)) ** 2)
        if trial.error > error and not scales_samples and not _pair_per_shot(options):
            # With a fixed number of pairs, the draw of the times leaves an error of its own.
            fixed = options.but(beta=trial.beta, evolution=trial.plan.evolution)
            floor = rehearse(
                problem, fixed.but(total_shots=min(shots * 10**4, LARGEST_BUDGET)), overlap
            ).error
            if floor < 0.8 * error:
                factor = (trial.error**2 - floor**2) / ((0.97 * error) ** 2 - floor**2)
            elif options.samples:
                needed = math.ceil(2 * options.samples * (floor / error) ** 2)
                raise ValueError(
                    f"samples={options.samples} leaves an error of {floor:.2g} with any number of "
                    f"shots. For {error:g}, give about samples={needed}."
                )
            else:
                scales_samples, factor = True, 1.0
                options = options.but(samples=trial.pairs)
        samples = options.samples
        if scales_samples and samples:
            samples = max(FEWEST_REPLICAS, _rounded(samples * factor))
        shots = max(trial.least, 2 * (samples or 0), min(_rounded(shots * factor), LARGEST_BUDGET))
        options = options.but(total_shots=shots, samples=samples)
    return trial


def _pair_per_shot(options: Options) -> bool:
    return uses_engine(options.device) and not options.samples


def _forecast(problem: Problem, trial: Rehearsal, given: Options, gap: float | None) -> Forecast:
    evolution, one_norm = trial.plan.evolution, problem.terms.simplified().one_norm
    counts = None if isinstance(evolution, Exact) else _largest_circuit(problem, trial.plan)
    if trial.rehearsed:
        basis = "A rehearsal of the measuring round on the noiseless engine."
    else:
        basis = (
            "The spread of the terms in the start, as the problem is too large to rehearse, and "
            f"a ground-state overlap of {trial.overlap:.2g}. The error goes as 1 / overlap."
        )
    rests_on = [
        basis,
        "The plain filter, no gate noise, and all-to-all connections. Trotter error and finite "
        "beta come on top, and the solver may raise beta after a pilot.",
    ]
    if given.mitigation is not None:
        rests_on.append("No mitigation, which would raise the error, the circuits and the depth.")
    rigorous = None
    if one_norm and 0 < trial.error < math.inf:
        rigorous = ground_state_recipe(
            one_norm, tol=2 * trial.error, overlap=trial.overlap, gap=gap
        )
    return Forecast(
        qubits=problem.n_qubits + (given.protocol == "ancilla"),
        circuits=trial.circuits,
        two_qubit_gates=counts.two_qubit if counts else None,
        depth=counts.depth if counts else None,
        total_shots=trial.options.total_shots or 0,
        samples=trial.options.samples,
        error=trial.error,
        beta=trial.beta,
        tau=trial.plan.basis.grid.tau,
        evolution=evolution,
        settings=len(trial.plan.settings),
        rests_on=tuple(rests_on),
        rigorous=rigorous,
        unit=problem.unit,
    )


def _largest_circuit(problem: Problem, whole: Plan) -> protocols.GateCounts:
    """Count the gates of a drawn circuit, with the setting that takes the most to read."""
    assert whole.sampling is not None
    wires = tuple(range(problem.n_qubits))
    blocks = problem.split(getattr(whole.evolution, "keep_order", False))

    def size(index: int) -> int:
        setting = whole.settings[index]
        if setting.unitary is not None:
            return int((setting.unitary.generator.x | setting.unitary.generator.z).sum())
        if not (setting.parts and whole.total_shots):
            return 0
        gates = protocols.readout(PauliSum.concatenate(setting.parts), wires)[0]
        return sum(len(gate.wires) - 1 for gate in gates)

    one = replace(whole, sampling=replace(whole.sampling, pairs=1))
    draws = draw(one, blocks, 0)
    draws.setting[0] = max(range(len(whole.settings)), key=size)
    start = problem.start
    circuits = Circuits(blocks, protocols.prepare(start, wires), wires, len(wires), start.bits)
    return protocols.gate_counts(circuits.tape(one, draws, 0).operations)


def _rounded(count: float) -> int:
    """Round up to two digits."""
    unit = 10 ** max(0, math.floor(math.log10(max(count, 1))) - 1)
    return math.ceil(count / unit) * unit
