"""Where classical work of polynomial cost puts the ground energy, to gauge a shallow circuit by."""

from __future__ import annotations

from typing import NamedTuple

from pennylane_qcmc.classical.model import Model
from pennylane_qcmc.planning.moments import StartMoments

# Temple's formula, spread^2 / gap, gives what further moments would take off the lowest node.
# The guess takes this share of it off, and is in doubt by as much.
_TEMPLE_SHARE = 0.75
# With less of the start in the level, a lower one may hide behind it.
_STRONG = 0.25
# A model is fair if the start holds this much of its state, and perturbation theory adds no more
# than this share of the energy gained.
_FAIR_OVERLAP, _FAIR_CORRECTION = 0.7, 0.12


class GroundGuess(NamedTuple):
    """An energy, how far it may be off, and whether that can be relied on."""

    energy: float
    doubt: float
    sound: bool

    @classmethod
    def of(cls, moments: StartMoments, model: Model | None) -> GroundGuess:
        """Take the start's moments or the model, whichever is in less doubt."""
        nodes, weights = moments.quadrature
        gap = float(nodes[1] - nodes[0]) if len(nodes) > 1 else 0.0
        fall = _TEMPLE_SHARE * moments.spread**2 / max(gap, moments.spread)
        own = cls(moments.lowest - fall, fall, weights[0] >= _STRONG and moments.spread < gap / 4)
        if model is None or not is_fair(model):
            return own
        modelled = cls(min(model.energy, moments.lowest), model.uncertainty, True)
        agrees = model.energy - model.uncertainty <= moments.lowest
        return modelled if agrees and (modelled.doubt < own.doubt or not own.sound) else own


def is_fair(model: Model) -> bool:
    """Say whether a model is near enough to the ground state to forecast a circuit's energy."""
    gained = model.start_energy - model.energy
    return model.overlap >= _FAIR_OVERLAP and -model.correction <= _FAIR_CORRECTION * gained
