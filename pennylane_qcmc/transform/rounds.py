"""One estimate on a QNode's device: the preliminary rounds and the last one."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pennylane as qp

from pennylane_qcmc.backends.devices import is_plain_simulator
from pennylane_qcmc.estimation.correlations import Correlations
from pennylane_qcmc.estimation.result import Result
from pennylane_qcmc.estimation.verdict import Check, Size, judged
from pennylane_qcmc.planning.plan import Plan
from pennylane_qcmc.questions.lowest_values import TASK, LowestValues
from pennylane_qcmc.questions.values import Values
from pennylane_qcmc.rounds.design import Choice, Design
from pennylane_qcmc.rounds.knowledge import Knowledge
from pennylane_qcmc.rounds.loop import learn, require_within_limits
from pennylane_qcmc.rounds.options import Options
from pennylane_qcmc.rounds.question import Measurement, Task
from pennylane_qcmc.rounds.run import Run
from pennylane_qcmc.transform.circuit import UserCircuit
from pennylane_qcmc.transform.entries import Entry, errors_of
from pennylane_qcmc.transform.host import Host
from pennylane_qcmc.transform.reach import long_enough, nearby_level, widened


@dataclass(frozen=True, eq=False)
class Measurements(Measurement):
    """A circuit's measurements: functions of some ``values``, whose error bars are the ones judged.

    Attributes:
        fixed: A design that was chosen elsewhere, and is run here as it is.
    """

    values: Values | LowestValues
    source: UserCircuit
    fixed: Design | None = None
    of_energy, usual_norm = Values.of_energy, Values.usual_norm

    def view(self, known: Knowledge) -> Knowledge:
        return self.values.view(known)

    def scope(self, known: Knowledge) -> Knowledge:
        return self.view(known).but(stage=self.fixed.stage) if self.fixed else super().scope(known)

    def parts(self, known: Knowledge) -> Iterator[tuple[Task, Knowledge]]:
        return iter(()) if self.fixed else self.values.parts(known)

    def tolerance(self, known: Knowledge) -> Size:
        return self.values.tolerance(known)

    def propose(self, known: Knowledge) -> list[Design]:
        return [self.fixed] if self.fixed else self.values.propose(known)

    def estimate(self, data: Correlations, choice: Choice) -> Result:
        result = self.values.estimate(data, choice)
        if self.source.quantities.are_direct or not data.sampled:
            return result
        largest = max(np.max(e.stderr) for each in errors_of(self.source, result) for e in each)
        own = np.max(result.stderr)
        return replace(result, stderr=result.stderr * (largest / own if 0 < own < np.inf else 1.0))

    def checks(self, result: Result, known: Knowledge) -> Sequence[Check]:
        return self.values.checks(self.values.estimate(result.data, Choice(result.filters)), known)


@dataclass(frozen=True, eq=False)
class Estimate:
    """The observables' result, and all that it takes to run its last round from another start.

    Attributes:
        design: The round that gave the value, with its choice.
        plans: That round's, and those of its top-ups.
    """

    host: Host
    question: Measurements
    design: Design
    plans: tuple[Plan, ...]
    result: Result

    @classmethod
    def of(
        cls,
        host: Host,
        question: Measurements,
        run: Run,
        checks: Callable[[Result], Sequence[Check]],
    ) -> Estimate:
        """Go through the loop. ``checks`` gives any more for a result."""
        known = learn(question, run)
        result, design = question.result(known), _chosen(question, known)
        result = judged(result, *checks(result), tol=host.options.tolerance)
        plans = design.plan, *(each.design.plan for each in known.top_ups(design.label))
        return cls(host, question, design, plans, run.conclude(result, known))

    @property
    def task(self) -> dict[str, Any]:
        """What a run file calls a repeat of the last round."""
        filters = self.result.filters
        fixed = [repr(filters), repr(self.design.plan.evolution), self.result.tau]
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
    nearby = nearby_level(chooser, frozen) if varied else None
    is_lowered = nearby is not None
    if varied and source.request.betas:
        wider, checks = widened(chooser, frozen)
        is_lowered |= wider.bounds != chooser.bounds
        host, chooser = wider if chooser is host else host, wider
    points = source.request.points
    beta = list(points) if len(points) != 1 else points[0]
    question = Measurements(Values(beta, nearby=nearby) if points else LowestValues(), source)
    task: dict[str, Any] = {"solver": "imaginary_time", "beta": beta} if points else TASK
    if is_lowered:  # A plain call's round has too high an E0, so this one gets a file of its own.
        task = task | {"lowered": True}
    with host.run(task, question.values, beside=is_lowered) as run:
        if chooser is not host:
            with chooser.run() as other:
                question = replace(
                    question, fixed=_narrowed(_chosen(question, learn(question, other)))
                )
        require_within_limits(question, run)
        return Estimate.of(host, question, run, lambda _: checks)


def _chosen(question: Measurements, known: Knowledge) -> Design:
    choice = question.scope(known).choice
    assert choice is not None
    return replace(known.labelled(choice.label).design, choice=choice, digest="")


def _narrowed(design: Design) -> Design:
    """Keep of a noiseless round only the one filter that gives its value."""
    assert design.choice is not None
    if len(design.choice.filters) > 1 or design.plan.sampling:
        return design
    basis = design.plan.basis.narrowed(design.choice.filters[0])
    return replace(design, plan=replace(design.plan, basis=basis))


def _hosts(entry: Entry, device: Any, later: qp.CompilePipeline, frozen: bool) -> tuple[Host, Host]:
    """Return where the value is measured, and where the choices are made."""
    host, options = Host.open(entry, device, later, frozen), entry.options
    given = options.fixed_filter and not options.free_steps
    if not later or given or options.total_shots or not is_plain_simulator(device):
        return host, host
    # Added noise grows with the steps, so refining them under it would never settle.
    quiet = replace(entry, options=options.but(mitigation=None))
    return host, replace(Host.open(quiet, device, qp.CompilePipeline()), bounds=host.bounds)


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
