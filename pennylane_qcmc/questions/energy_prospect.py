"""The errors that the round for a ground energy should leave, if pilots bear out the prior."""

from __future__ import annotations

from collections.abc import Iterator

from pennylane_qcmc.planning.shallow import Shallow
from pennylane_qcmc.planning.variance import Variance
from pennylane_qcmc.questions.shallow_sampled import first_circuit, noise_of
from pennylane_qcmc.rounds.knowledge import Knowledge
from pennylane_qcmc.rounds.question import Prospect

# Pilots put E0 where the energy is lowest, a little off the peak of the norm. That raises the
# variance by about this factor.
_OFF_PEAK = 1.1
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
    spreads, chosen = known.sampler([experiment.hamiltonian]).spreads, choice.filters[0]
    if not options.optimised:
        bias, factor = Prospect.bias_of(known), _OFF_PEAK if options.locates else 1.0
        per_shot, per_pair = (factor * each for each in picture.variance(plan, chosen, spreads))
    elif isinstance(first := first_circuit(known), Shallow):
        assert picture.ground is not None
        bias, kept = first.bias + picture.ground.doubt, picture.overlap / picture.ground.overlap
        per_shot, per_pair = (first.gain * noise_of(known).spread / kept) ** 2, 0.0
        if not (plan.sampling.enumerated or plan.sampling.shots == 1):
            kept /= float(first.optimum.one_norms[0]) ** 2
            per_pair = picture.variance(plan, chosen, spreads, kept).per_pair
    else:
        bias = first.bias if picture.overlap >= _STRONG else None
        per_shot, per_pair = picture.variance(plan, chosen, spreads, picture.overlap)
    return Prospect(
        known,
        Variance(per_shot, per_pair * (not plan.sampling.enumerated)),
        bias,
        gain=max(0.0, experiment.bounds.start_energy - experiment.ground_guess.energy),
        overlap=picture.overlap,
        rests_on=tuple(_assumptions(known, bias)),
    )


def _assumptions(known: Knowledge, bias: float | None) -> Iterator[str]:
    picture = known.experiment.picture
    source = "the start's moments" if picture.has_levels else "perturbation theory"
    source = "by a classical estimate" if picture.ground else f"guessed from {source}"
    source = "as given" if picture.given_overlap else source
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
