"""One estimate on a QNode's device: the preliminary rounds, the last one, and its gradient."""

from __future__ import annotations

from dataclasses import replace

import pennylane as qp

from pennylane_qcmc.backends.devices import is_plain_simulator
from pennylane_qcmc.estimands.values import Values
from pennylane_qcmc.estimation.result import Result
from pennylane_qcmc.rounds.loop import answer, decided, measure
from pennylane_qcmc.rounds.planner import Proposal
from pennylane_qcmc.transform.entries import Entry
from pennylane_qcmc.transform.gradients import differentiable_value
from pennylane_qcmc.transform.host import Host
from pennylane_qcmc.transform.reach import level_in_reach
from pennylane_qcmc.transform.tracing import is_traced


def estimate(entry: Entry, qnode: qp.QNode, later: qp.CompilePipeline) -> Result:
    """Return an entry's result. Its value carries the gradient at fixed choices."""
    source, options, beta = entry.source, entry.options, entry.source.request.beta
    host = chooser = Host.open(source, options, qnode.device, later)
    given = options.tau is not None and options.e0 is not None and not options.free_steps
    if later and is_plain_simulator(qnode.device) and not options.total_shots and not given:
        # Added noise grows with the steps, so refining them under it would never settle.
        plain = Host.open(source, options, qnode.device, qp.CompilePipeline())
        chooser = replace(plain, bounds=host.bounds)
    values, run = Values(beta), chooser.run()
    choice = decided(values, run)
    if is_traced(source.gates) and (level := level_in_reach(chooser, run, choice)) is not None:
        run = replace(chooser, bounds=chooser.bounds.with_ground(level, level)).run()
        choice = decided(values, run)
    (plan, longest), (chosen,) = run.proposal(choice.label), choice.filters
    if chooser is not host:
        plan = plan if plan.sampling else replace(plan, basis=plan.basis.narrowed(chosen))
        run = host.run()
        run.enter(Proposal(plan, longest), choice.label)
    data = measure(run, choice, values)
    result = run.conclude(answer(values, data, choice, run.experiment, options))
    if is_traced(source.gates):
        plans = [plan, *(run.proposal(label).plan for label in run.follow_ups(choice.label))]
        result = replace(result, value=differentiable_value(host, qnode, plans, chosen, result))
    return result
