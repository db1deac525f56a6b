"""One estimate on a QNode's device: the preliminary rounds, the last one, and its gradient."""

from __future__ import annotations

from dataclasses import replace

import pennylane as qp

from pennylane_qcmc.backends.devices import is_plain_simulator
from pennylane_qcmc.backends.runner import Runner
from pennylane_qcmc.estimation.estimates import observable_estimate
from pennylane_qcmc.estimation.result import Result
from pennylane_qcmc.planning.basis import Filter
from pennylane_qcmc.solvers.imaginary import choose
from pennylane_qcmc.solvers.job import Job
from pennylane_qcmc.transform.entries import Entry
from pennylane_qcmc.transform.gradients import differentiable_value
from pennylane_qcmc.transform.host import Host
from pennylane_qcmc.transform.reach import level_in_reach
from pennylane_qcmc.transform.tracing import is_traced


def estimate(entry: Entry, qnode: qp.QNode, later: qp.CompilePipeline) -> Result:
    """Return an entry's result. Its value carries the gradient at fixed choices."""
    subject, options, beta = entry.subject, entry.options, entry.subject.request.beta
    host = chooser = Host.open(subject, options, qnode.device, later)
    given = options.tau is not None and options.e0 is not None and not options.free_steps
    if later and is_plain_simulator(qnode.device) and not options.total_shots and not given:
        # Added noise grows with the steps, so refining them under it would never settle.
        plain = Host.open(subject, options, qnode.device, qp.CompilePipeline())
        chooser = replace(plain, bounds=host.bounds)
    job = _job(chooser)
    choice = choose(job, subject.observables, beta)
    if is_traced(subject.gates) and (level := level_in_reach(chooser, choice)) is not None:
        job = _job(replace(chooser, bounds=replace(chooser.bounds, ground=(level, level))))
        choice = choose(job, subject.observables, beta)
    plan, result, chosen = choice.plan, choice.result, Filter.plain(beta, choice.e0)
    if chooser is not host:
        plan = plan if plan.sampling else replace(plan, basis=plan.basis.narrowed(chosen))
        result = observable_estimate(_job(host).run(plan, beta), beta, choice.e0)
    elif choice.spender is not None:
        result = observable_estimate(choice.spender.measure(plan, beta), beta, choice.e0)
    assert result is not None
    if is_traced(subject.gates):
        result = replace(result, value=differentiable_value(host, qnode, plan, chosen, result))
    return choice.finish(result)


def _job(host: Host) -> Job:
    runner, subject = Runner(host.backend(), host.options.progress), host.subject
    return Job(runner, host.options, subject.start, subject.request.problem.unit)
