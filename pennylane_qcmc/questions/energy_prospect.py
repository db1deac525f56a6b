"""The errors that the round for a ground energy should leave, if pilots bear out the prior."""

from __future__ import annotations

from collections.abc import Iterator

from pennylane_qcmc.planning.variance import Variance
from pennylane_qcmc.questions.shallow_sampled import first_way
from pennylane_qcmc.rounds.knowledge import Knowledge
from pennylane_qcmc.rounds.question import Prospect

# Pilots put E0 where the energy is lowest, a little off the peak of the norm. That raises the
# variance by about this factor.
_OFF_PEAK = 1.1
# Pruned circuits leave states that are noisier to read than the ground state. This is the median
# factor over H2, H4, LiH, HF, BeH2 and water.
_PRUNED = 1.5
# A few short times cannot be counted on to pick out a level with less of the start than this.
_STRONG = 0.25
# Below this overlap the level is hard to find at all, whatever its error would then be.
_FAINT = 0.05


def energy_prospect(known: Knowledge) -> Prospect:
    """Work out the variance and the bias of the round that a forecast has chosen."""
    experiment, options, choice = known.experiment, known.options, known.choice
    assert choice is not None
    picture, plan = experiment.picture, known.labelled(choice.label).design.plan
    assert plan.sampling is not None
    kept, bias, factor = None, Prospect.bias_of(known), _OFF_PEAK if options.locates else 1.0
    if options.optimised:
        way, kept, factor = first_way(known), picture.overlap, _PRUNED
        bias = way.bias if way.optimum or picture.overlap >= _STRONG else None
        if way.optimum is not None:
            kept /= picture.own_overlap * float(way.optimum.one_norms[0]) ** 2
    spreads = known.sampler([experiment.hamiltonian]).spreads
    per_shot, per_pair = picture.variance(plan, choice.filters[0], spreads, kept)
    return Prospect(
        known,
        Variance(factor * per_shot, factor * per_pair * (not plan.sampling.enumerated)),
        bias,
        gain=max(0.0, experiment.bounds.start_energy - experiment.ground_guess.energy),
        overlap=picture.overlap,
        rests_on=tuple(_assumptions(known, bias)),
    )


def _assumptions(known: Knowledge, bias: float | None) -> Iterator[str]:
    picture = known.experiment.picture
    source = "the start's moments" if picture.has_levels else "perturbation theory"
    source = "as given" if picture.given_overlap else f"guessed from {source}"
    yield (
        f"A ground-state overlap of {picture.overlap:.2g}, {source}. The error goes as 1 / overlap."
        + " So faint a level may not be found: start nearer it." * (picture.overlap < _FAINT)
    )
    if not known.options.optimised:
        yield "Pilots may raise beta, and with it the steps, if they show a level close by."
    elif bias is None:
        yield "From so poor a start this filter may leave a large bias, which is not estimated."
    else:
        yield "The bias is a classical estimate."
