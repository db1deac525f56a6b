"""Where classical work of polynomial cost puts the ground energy, to gauge a shallow circuit by."""

from __future__ import annotations

from typing import NamedTuple

from pennylane_qcmc.classical.determinant_forecast import DeterminantForecast
from pennylane_qcmc.classical.forecast import Forecast
from pennylane_qcmc.classical.mps_forecast import MPSForecast
from pennylane_qcmc.planning.moments import StartMoments
from pennylane_qcmc.problems.pauli import PauliSum
from pennylane_qcmc.problems.start import Start

# Temple's formula, spread^2 / gap, gives what further moments would take off the lowest node.
# The guess takes this share of it off, and is in doubt by as much.
_TEMPLE_SHARE = 0.75
# With less of the start in the level, a lower one may hide behind it.
_STRONG = 0.25
# A forecast is of no use if it is in doubt by more than this share of what it gains on the start.
_MOST_DOUBT = 0.5
# With less doubt than this share of that gain, no other forecast is tried.
_NEGLIGIBLE_DOUBT = 1e-3
# Energies agree within this share of the sum of the terms.
_ROUND_OFF = 1e-8


class GroundGuess(NamedTuple):
    """An energy, how far it may be off, and whether that can be relied on."""

    energy: float
    doubt: float
    sound: bool

    @classmethod
    def of(cls, moments: StartMoments, forecast: Forecast | None) -> GroundGuess:
        """Take the forecast's, or else extrapolate the start's moments."""
        if forecast is not None:
            return cls(min(forecast.ground.energy, moments.lowest), forecast.ground.doubt, True)
        nodes, weights = moments.quadrature
        gap = float(nodes[1] - nodes[0]) if len(nodes) > 1 else 0.0
        fall = _TEMPLE_SHARE * moments.spread**2 / max(gap, moments.spread)
        return cls(moments.lowest - fall, fall, weights[0] >= _STRONG and moments.spread < gap / 4)


def best_forecast(hamiltonian: PauliSum, start: Start, moments: StartMoments) -> Forecast | None:
    """Return the forecast in least doubt, of those that the start's moments do not refute."""
    best, slack = None, _ROUND_OFF * hamiltonian.one_norm
    for kind in (DeterminantForecast, MPSForecast):
        if (found := kind.of(hamiltonian, start)) is None:
            continue
        energy, doubt = found.ground.energy, found.ground.doubt
        gain = max(0.0, float(moments.centres[0]) - energy)
        if energy - doubt > moments.lowest + slack or doubt > _MOST_DOUBT * gain + slack:
            continue
        if doubt <= _NEGLIGIBLE_DOUBT * gain + slack:
            return found
        if best is None or doubt < best.ground.doubt:
            best = found
    return best
