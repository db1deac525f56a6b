"""Which filter and evolution the options leave an energy."""

from __future__ import annotations

from pennylane_qcmc.planning.evolutions import Pruned
from pennylane_qcmc.rounds.gates import USEFUL_STEPS
from pennylane_qcmc.rounds.knowledge import Knowledge
from pennylane_qcmc.rounds.options import Options
from pennylane_qcmc.rounds.shallow import energy_noise, plain_evolution


def is_open(options: Options) -> bool:
    """Say whether either filter would do, so that their expected errors decide."""
    fixed = options.shapes_filter or options.asked & {"filter", "evolution"}
    paper = options.samples or options.protocol != "ancilla"
    return options.sampled and not (fixed or paper)


def with_filter(known: Knowledge) -> Knowledge:
    """Settle the filter where the options or the rounds so far do, and the evolution with it."""
    options = known.options
    free = "evolution" not in options.asked
    if not ("filter" in options.asked or options.shapes_filter):
        if options.sampled and known.own:
            is_free = known.own[0].design.plan.basis.grid.is_free
            known = known.with_options(filter="optimised" if is_free else "lorentz-gaussian")
        elif options.max_gates or not options.evolution.faithful or (options.auto and free):
            known = known.with_options(filter="optimised")
    if free and (known.options.optimised or _has_few_steps(known)):
        return known.with_options(evolution=Pruned())
    return known


def with_shallow(known: Knowledge) -> Knowledge:
    """Hold an energy to free weights, on whatever evolution the options allow."""
    return with_filter(known.with_options(filter="optimised"))


def with_paper_filter(known: Knowledge) -> Knowledge:
    """Hold an energy to the Lorentz-Gaussian and the whole Hamiltonian."""
    return known.with_options(filter="lorentz-gaussian", evolution=known.options.evolution)


def with_blocks(known: Knowledge) -> Knowledge:
    """Return the view with a pruned evolution filled in for the Lorentz-Gaussian."""
    if known.options.evolution.faithful:
        return known
    known.gates.require_room()
    noise = energy_noise(known.gates, known.sampler().shots if known.options.sampled else 0)
    found = known.once(plain_evolution, known.gates, noise)
    return known.with_options(evolution=found.evolution)


def _has_few_steps(known: Knowledge) -> bool:
    """Say whether the limit on gates leaves too few whole Trotter steps to be of use."""
    most = known.gates.most_steps if known.options.max_gates or known.options.auto else None
    return most is not None and most < USEFUL_STEPS
