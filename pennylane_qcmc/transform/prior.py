"""Plans from classical bounds alone, for tapes that have no device to ask."""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable, Sequence
from dataclasses import replace
from typing import Any

import pennylane as qp
from pennylane.tape import QuantumScript

from pennylane_qcmc.backends.idle import IdleBackend
from pennylane_qcmc.backends.tapes import Circuits
from pennylane_qcmc.errors import TooLargeError
from pennylane_qcmc.estimation.estimates import observable_estimate
from pennylane_qcmc.estimation.result import Result
from pennylane_qcmc.estimation.verdict import announced
from pennylane_qcmc.planning.basis import Basis, Filter
from pennylane_qcmc.planning.draws import draw
from pennylane_qcmc.planning.evolutions import Evolution
from pennylane_qcmc.planning.plan import Plan
from pennylane_qcmc.questions.values_filter import filter_shape, largest_norm
from pennylane_qcmc.rounds.design import Design
from pennylane_qcmc.rounds.experiment import Experiment
from pennylane_qcmc.rounds.finishing import finished
from pennylane_qcmc.rounds.knowledge import Knowledge
from pennylane_qcmc.rounds.run import as_data
from pennylane_qcmc.rounds.sampler import TOLERANCE
from pennylane_qcmc.transform.batch import Batch
from pennylane_qcmc.transform.circuit import UserCircuit
from pennylane_qcmc.transform.entries import Entry, assemble, measured_results, split
from pennylane_qcmc.transform.request import Request
from pennylane_qcmc.transform.tracing import is_abstract, is_traced
from pennylane_qcmc.transform.unitary import with_all_wires

_MOST_TAPES, _SPECIMEN_SHOTS = 200_000, 100_000
# The most that beta times the doubt about the lowest level may be, with sampling and without.
_SAMPLED_DOUBT, _EXACT_DOUBT = 3, 8
_ON_A_QNODE = "or apply QCMCExpval to a QNode, whose device can be asked"


def one_batch(
    tape: QuantumScript, request: Request
) -> tuple[list[QuantumScript], Callable[[Sequence[Any]], Any]]:
    """Return all the tapes of an estimate, and the function that turns their results into it."""
    tape = with_all_wires(tape, request.problem.wires, None)
    _require_one_batch(tape, request)
    (entries,) = split([tape], request, request.options.seed)
    seen: dict[Hashable, int] = {}
    planned = []
    for entry in entries:
        experiment, design, e0 = _plan(entry)
        _check_size(plan := design.plan)
        batch = Batch.of(plan, _circuits(entry.source, None), seen)
        planned.append((experiment, design, e0, batch))

    def postprocessing(results: Sequence[Any]) -> Any:
        found: list[list[Result]] = []
        first = 0
        for entry, (experiment, design, e0, batch) in zip(entries, planned, strict=True):
            sums = batch.sums([results[first + row] for row in range(len(batch.tapes))])
            data = as_data(design, sums, experiment)
            result = announced(observable_estimate(data, request.points, e0))
            values = qp.math.reshape(result.value, (len(request.points), -1))
            found.append(measured_results(entry.source, result, values))
            first += len(batch.tapes)
        return assemble(tape, found, None)

    return [each for *_, batch in planned for each in batch.tapes], postprocessing


def specimen(
    tape: QuantumScript,
    request: Request,
    offered: Sequence[Hashable] | None,
    chosen: Evolution | None,
) -> QuantumScript:
    """Return one circuit like those of the last round, with the ``chosen`` steps or a guess."""
    entry = split([tape], request, 0)[0][0]
    source, options = entry.source, entry.options.but(evolution=chosen or entry.options.evolution)
    if not request.betas:
        scales = source.experiment(source.bounds(undisturbed=False)).scales
        request = request.shortened(scales.beta(options.tolerance**2))
        source = replace(source, request=request)
    e0 = source.bounds(undisturbed=True).ground[1] if options.e0 is None else options.e0
    options = options.but(tau=options.tau_for(max(request.points)), e0=e0)
    if options.error and not options.capped:
        options = options.but(total_shots=_SPECIMEN_SHOTS)
    plan = _plan(Entry(source, options if options.sampled else options.but(samples=1)))[1].plan
    return _circuits(source, offered).tape(plan, draw(plan, source.blocks, 0), 0)


def _require_one_batch(tape: QuantumScript, request: Request) -> None:
    options = request.options
    needs = {
        name: getattr(options, name) for name in ("error", "mitigation", "run_file", "executor")
    }
    needs |= {
        "beta=math.inf": not request.betas,
        "A derivative by the Hamiltonian": is_traced(request.hamiltonian),
        "qp.qjit, jax.jit or jax.vmap": is_abstract([tape.get_parameters(False), request.beta]),
    }
    for name, needed in needs.items():
        if needed:
            raise ValueError(
                f"{name} takes several batches, and a tape has one. Leave it out, {_ON_A_QNODE}."
            )


def _circuits(source: UserCircuit, offered: Sequence[Hashable] | None) -> Circuits:
    bits = source.start.bits if source.start else None
    return Circuits(
        source.blocks, source.gates, source.wires, source.spare_wire(offered), bits, source.start
    )


def _plan(entry: Entry) -> tuple[Experiment, Design, float]:
    """Plan one round whose E0 lies below a bound on the lowest level."""
    source, options, betas = entry.source, entry.options, entry.source.request.points
    beta = max(betas)
    if options.protocol == "ancilla-free" and not options.sampled:
        raise ValueError("On a tape the ancilla-free protocol needs samples or shots: give one")
    bounds = source.bounds(undisturbed=True)
    low, high = bounds.ground
    doubt = beta * (high - low)
    if options.e0 is None and doubt > (_SAMPLED_DOUBT if options.sampled else _EXACT_DOUBT):
        raise ValueError(
            f"Classical bounds put the lowest level between {low:.6g} and {high:.6g}, too loosely "
            f"for beta={beta:g}. Give e0 (just below that level) and tau, {_ON_A_QNODE}."
        )
    backend = IdleBackend(source.blocks, None, pair_per_shot=False, bounds=bounds)
    known = Knowledge.prior(source.experiment(bounds), options, lambda _: backend)
    observables = source.observables
    planner, sampler, size = known.planner, known.sampler(observables), largest_norm(observables)
    sampler.require_budget(locates=False)
    error = options.tolerance
    if options.total_shots and options.tol is None:
        error = max(error, sampler.expected_error / 2)
    tau, e0, check = filter_shape(options, beta, low if beta else high, error / 4, size)
    if check.passed is False:
        raise ValueError(
            f"e0={e0:g} is not far enough below {low:.6g}, the classical bound on the lowest "
            f"level, to choose tau from it. Give tau too, {_ON_A_QNODE}."
        )
    # The grid's error counts against the filtered state, by Jensen's inequality this long or more.
    length = math.exp(-min(beta * max(high - e0, 0), 2 * _EXACT_DOUBT))
    evolution = planner.evolution(beta, error / size, of_state=True)
    if options.sampled:
        span, tolerance = sampler.e0_range(e0, beta), min(TOLERANCE, error / size / 100)
        basis = Basis.window(planner.grid(betas, tau, span, tolerance), betas)
        plan = sampler.measuring(basis, evolution, [Filter.plain(each, e0) for each in betas])
    else:
        grid = planner.grid(
            betas, tau, (e0, e0), max(min(1e-6, error / size * length / 100), 1e-13)
        )
        plan = planner.quadrature("measure", grid, betas, evolution, observables).plan
        plan = replace(plan, basis=Basis.window(grid, betas))
    return known.experiment, finished(Design(plan, beta), known), e0


def _check_size(plan: Plan) -> None:
    sampling = plan.sampling
    count = (
        sampling.pairs * sampling.slots if sampling else len(plan.basis.grid.signed_times) ** 2 // 2
    )
    if count > _MOST_TAPES:
        raise TooLargeError(
            f"This would be one batch of about {count:,} tapes, above the limit of "
            f"{_MOST_TAPES:,}. Give fewer samples, or apply QCMCExpval to a QNode, which runs "
            "its circuits in chunks."
        )
