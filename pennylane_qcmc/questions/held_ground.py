"""The ground energy of a start that has a lower level of another symmetry close at hand."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

from pennylane_qcmc.estimation.locate import FAINTEST
from pennylane_qcmc.questions.energy import Energy
from pennylane_qcmc.questions.energy_filter import with_blocks
from pennylane_qcmc.questions.main_level import MainRefiner
from pennylane_qcmc.rounds.design import Design
from pennylane_qcmc.rounds.knowledge import Knowledge
from pennylane_qcmc.rounds.retracing import Trail


@dataclass(frozen=True)
class HeldGround(Energy):
    """The lowest level that the start visibly holds.

    Without noise, the filter of least energy would amplify whatever Trotter steps let in of the
    lower level. So this one projects on a level by its weight. Shots do not resolve such a leak.
    """

    def propose(self, known: Knowledge) -> Iterator[Design]:
        if known.options.sampled or known.options.optimised:
            yield from super().propose(known)
            return
        guess, trail = known.experiment.ground_guess, Trail(with_blocks(known))
        doubt = min(guess.doubt, known.experiment.moments.spread)
        yield MainRefiner(trail, guess.energy, doubt, FAINTEST).choose()
