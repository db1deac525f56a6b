"""One estimate on a QNode's device: the preliminary rounds and the last one."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pennylane as qp

from pennylane_qcmc.backends.devices import is_plain_simulator
from pennylane_qcmc.estimands.lowest_values import TASK, LowestValues
from pennylane_qcmc.estimands.values import Values
from pennylane_qcmc.estimation.correlations import Correlations
from pennylane_qcmc.estimation.result import Result
from pennylane_qcmc.estimation.verdict import Check
from pennylane_qcmc.planning.plan import Plan
from pennylane_qcmc.rounds.choice import Choice
from pennylane_qcmc.rounds.experiment import Experiment
from pennylane_qcmc.rounds.loop import Estimand, answer, measure, settled
from pennylane_qcmc.rounds.options import Options
from pennylane_qcmc.rounds.planner import Proposal
from pennylane_qcmc.rounds.run import Run
from pennylane_qcmc.transform.circuit import UserCircuit
from pennylane_qcmc.transform.entries import Entry, errors_of
from pennylane_qcmc.transform.host import Host
from pennylane_qcmc.transform.reach import long_enough, widened


@dataclass(frozen=True, eq=False)
class Estimate:
    """The observables' result, and all that it takes to run its last round from another start.

    Attributes:
        plans: The round that gave the value, and any that were added to it.
    """

    host: Host
    estimand: Estimand
    choice: Choice
    plans: tuple[Plan, ...]
    result: Result

    @property
    def task(self) -> dict[str, Any]:
        """What a run file calls a repeat of the last round."""
        filters = self.choice.filters
        fixed = [repr(filters), repr(self.plans[0].evolution), self.result.tau]
        return {"solver": "imaginary_time", "beta": [f.betas[0] for f in filters], "fixed": fixed}


def estimate(
    entry: Entry, device: Any, later: qp.CompilePipeline, frozen: bool = False
) -> Estimate:
    """Choose and measure. With ``frozen`` the choices are made to suit other arguments too."""
    host, chooser = _hosts(entry, device, later, frozen)
    source, options, checks = entry.source, entry.options, list[Check]()
    varied = frozen or source.is_varied
    if varied and not source.request.betas and not options.sampled:
        source = replace(source, request=source.request.shortened(long_enough(chooser, frozen)))
        host, chooser = _hosts(replace(entry, source=source), device, later, frozen)
    if source.words:
        _check_varied_hamiltonian(source, options)
    if varied and source.request.betas:
        wider, checks = widened(chooser, frozen)
        host, chooser = wider if chooser is host else host, wider
    points = source.request.points
    task = (
        {"solver": "imaginary_time", "beta": list(points) if len(points) > 1 else points[0]}
        if points
        else TASK
    )
    with host.run(task) as run:
        if chooser is host:
            estimand, stage, choice = _decided(run, source)
        else:
            with chooser.run() as other:
                estimand, other, choice = _decided(other, source)
            stage, (plan, beta) = run, other.proposal(choice.label)
            if len(choice.filters) == 1 and not plan.sampling:
                plan = replace(plan, basis=plan.basis.narrowed(choice.filters[0]))
            enter(run, Proposal(plan, beta))
        choice = replace(choice, checks=(*choice.checks, *checks))
        found = finished(host, stage, estimand, choice)
        if isinstance(estimand, LowestValues) and chooser is host:
            return replace(found, result=estimand.concluded(run, found.result))
        return replace(found, result=run.conclude(found.result))


def finished(host: Host, run: Run, estimand: Estimand, choice: Choice) -> Estimate:
    """Run the chosen round, and judge its result."""
    judged = _as_measured(estimand, host.source)
    data = measure(run, choice, judged)
    result = answer(judged, data, choice, run.experiment, run.options)
    labels = (choice.label, *run.follow_ups(choice.label))
    plans = tuple(run.proposal(label).plan for label in labels)
    return Estimate(host, estimand, choice, plans, result)


def enter(run: Run, proposal: Proposal) -> str:
    """Enter a round that another run has planned, unless the run file holds it already."""
    label, run_file = proposal.plan.label, run.runner.run_file
    return label if run_file and label in run_file.stored.rounds else run.enter(proposal, label)


@dataclass(frozen=True)
class _Derived(Estimand):
    """Observables whose error bar, for ``error`` and the checks, is that of the measurements."""

    inner: Estimand
    source: UserCircuit
    of_energy, usual_norm = Values.of_energy, Values.usual_norm

    def choose(self, run: Run) -> Choice:
        return self.inner.choose(run)

    def estimate(self, data: Correlations, choice: Choice) -> Result:
        result = self.inner.estimate(data, choice)
        if not data.sampled:
            return result
        largest = max(np.max(e.stderr) for each in errors_of(self.source, result) for e in each)
        own = np.max(result.stderr)
        scale = largest / own if 0 < own < np.inf else 1.0
        return replace(result, stderr=result.stderr * scale)

    def checks(self, result: Result, experiment: Experiment, options: Options) -> Sequence[Check]:
        own = self.inner.estimate(result.data, Choice("", result.filters))
        return self.inner.checks(own, experiment, options)


def _hosts(entry: Entry, device: Any, later: qp.CompilePipeline, frozen: bool) -> tuple[Host, Host]:
    """Return where the value is measured, and where the choices are made."""
    host, options = Host.open(entry, device, later, frozen), entry.options
    given = options.fixed_filter and not options.free_steps
    if not later or given or options.total_shots or not is_plain_simulator(device):
        return host, host
    # Added noise grows with the steps, so refining them under it would never settle.
    quiet = replace(entry, options=options.but(mitigation=None))
    return host, replace(Host.open(quiet, device, qp.CompilePipeline()), bounds=host.bounds)


def _decided(run: Run, source: UserCircuit) -> tuple[Estimand, Run, Choice]:
    betas = source.request.points
    estimand: Estimand = Values(betas if len(betas) != 1 else betas[0])
    if not betas:
        estimand, run = LowestValues.after_energy(run)
    return estimand, *settled(_as_measured(estimand, source), run)


def _as_measured(estimand: Estimand, source: UserCircuit) -> Estimand:
    return estimand if source.quantities.are_direct else _Derived(estimand, source)


def _check_varied_hamiltonian(source: UserCircuit, options: Options) -> None:
    if not source.request.betas:
        raise ValueError(
            "Samples cannot show how long a filter a derivative by the Hamiltonian needs. Give a "
            "finite beta."
        )
    if options.sampled and options.evolution.random:
        raise ValueError(
            "LOR draws its circuits by the Hamiltonian's coefficients, so they cannot be "
            "differentiated. Use Trotter()."
        )
