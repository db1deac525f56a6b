"""Finding the lowest level from shots, by rounds that read the ancilla alone."""

from __future__ import annotations

import math

from pennylane_qcmc.estimation.locate import FAINTEST, Level, lowest_level
from pennylane_qcmc.planning.basis import Basis
from pennylane_qcmc.planning.grid import Range
from pennylane_qcmc.solvers.spending import STRONG, WIDEST, Spender


def locating(spender: Spender, width: float, *, level: bool = False) -> tuple[int, float]:
    """Return about how many rounds ``locate`` takes, and each one's share of the budget."""
    low, high = spender.job.backend.bounds.ground
    rounds = level + math.ceil(math.log(max(1, (high - low) / width), 8))
    shots = min(max(0.05 * spender.total, min(0.08 * spender.total, 4000)), 4e5)
    return rounds, min(shots / (spender.total or 1), 0.2 / max(1, rounds))


def locate(
    spender: Spender, beta: float, width: float, *, level: bool = False
) -> tuple[Range, Level | None]:
    """Narrow the classical bounds on the lowest level to ``width``, from the ancilla alone.

    With ``level``, end with a round at ``beta`` that says where in that range it lies.
    """
    job = spender.job
    low, high = job.backend.bounds.ground
    rounds, share = locating(spender, width, level=level)
    found, round_beta = None, 0.0
    while (high - low > width * (1 + 1e-9) or level) and round_beta < beta:
        round_beta = min(beta, WIDEST / (high - low) if high > low else beta)
        window = (low - 1.5 / round_beta, high + 1.5 / round_beta)
        grid = job.grid([round_beta], 2 * round_beta, window, 1e-3)
        evolution = job.guess_evolution(round_beta, 0.1, of_state=True)
        basis = Basis.window(grid, [round_beta])
        data = spender.pilot("locate", share, basis, round_beta, evolution)
        # Imaginary time amplifies a level that is missed, so there a hint of one counts.
        sigmas = 3.7 if level else 4.5
        found = lowest_level(data, sigmas)
        # A weak level means a poor start, which may overlap a lower level more weakly still.
        if found.weight < STRONG and found.threshold > 1.5 * FAINTEST:
            more = min(2 * share, 0.2 / rounds)
            data += spender.pilot("locate", more, basis, round_beta, evolution)
            found = lowest_level(data, sigmas)
        low = min(max(low, found.energy - 1.5 / round_beta), high)
        high = min(high, max(found.energy + 1 / round_beta, low + width))
        spender.note_blind_spot(found)
    return (low, high), found
