"""What every design gets before it runs, whichever question offered it."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any

from pennylane_qcmc.planning.evolutions import Exact
from pennylane_qcmc.rounds.design import Choice, Design, Origin
from pennylane_qcmc.rounds.knowledge import Knowledge
from pennylane_qcmc.rounds.noise import AFFORDABLE_FAULTS, noisy_round, too_long
from pennylane_qcmc.rounds.summary import most_gates


def finished(design: Design, known: Knowledge) -> Design:
    """Return a design with its label and its mitigation, and its choice with the device's part."""
    design = known.numbered(replace(design, origin=design.origin or known.origin))
    if not design.digest:
        experiment, observables = known.experiment, design.plan.observables
        energy, digest = experiment.energy_among(observables), experiment.digest(observables)
        design = replace(design, energy=energy, digest=digest)
    if not any(each.design.label == design.label for each in known.rounds):
        design = _for_the_device(design, known)
    return replace(design, choice=design.choice and _completed(design.choice, design, known))


def _for_the_device(design: Design, known: Knowledge) -> Design:
    """Choose a new round's techniques if that was asked for, and speak up if it has no signal."""
    options, plan, backend = known.options, design.plan, known.backend
    if (noisy := noisy_round(known.experiment, options, backend, plan)) is None:
        if options.auto and options.evolution == Exact() and not backend.machine.is_noiseless:
            raise ValueError(
                'mitigation="auto" goes by gates, and Exact() has none. Use Trotter().'
            )
        return design
    if not (noisy.load.has_signal or known.is_dry):
        if options.auto:
            raise ValueError(
                f"{too_long(noisy)}, so this round was not sent. Take a smaller active space or "
                "fewer gates, or give a Mitigation of your own to run it all the same."
            )
        caution = (
            f'{too_long(noisy)}. Try mitigation="auto", max_gates='
            f"{noisy.load.gates_for(AFFORDABLE_FAULTS)} or a smaller active space."
        )
        return replace(design, caution=caution)
    if not options.auto:
        return design
    if plan.sampling is None:
        raise ValueError('mitigation="auto" shares out shots on a noisy device: give total_shots')
    # A top-up keeps the techniques of its round, as their bias should be the same.
    chosen = plan.sampling.mitigation is not None
    return design if chosen else replace(design, plan=noisy.mitigated().plan)


def _completed(choice: Choice, design: Design, known: Knowledge) -> Choice:
    plan, options, checks = design.plan, known.options, choice.checks
    details: dict[str, Any] = dict(choice.details)
    grouped = plan.total_shots and plan.protocol != "vacuum"
    if grouped and (grouping := known.sampler(plan.observables).grouping):
        details["grouping"] = grouping
    shallow = options.optimised or not plan.evolution.faithful or math.isfinite(known.gates.limit)
    if options.run_file is not None and design.origin != Origin():
        # A resumed run no longer knows what these circuits began with, so could not count them.
        paid = [each.design for each in known.own if each.design.plan.sampling]
        designs = [replace(each, origin=design.origin) for each in (*paid, design)]
        details["two_qubit_gates"] = most_gates(designs, known.experiment.plain or known.experiment)
    if shallow and plan.evolution.order and not plan.total_shots:
        # Exact means need no readout, but a count that is asked for has the one that shots would.
        counts = details.get("two_qubit_gates") or 0, known.gates.of(plan.evolution)
        details["two_qubit_gates"] = max(counts)
    if noisy := noisy_round(known.experiment, options, known.backend, plan):
        checks = *checks, noisy.check(options)
        details |= noisy.details(known.gates.limit if options.auto else None)
    choice = replace(choice, label=plan.label, stage=known.stage, rises=known.share.rises)
    return replace(choice, checks=checks, details=details)
