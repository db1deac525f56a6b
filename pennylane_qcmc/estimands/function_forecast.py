"""What a budget would buy in ``thermal`` or ``spectrum``, from classical bounds alone."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pennylane_qcmc.estimands.spectrum import GROUND_SHARE, Spectrum
from pennylane_qcmc.estimands.thermal_design import Band, within_reach
from pennylane_qcmc.estimands.thermal_edge import Edges
from pennylane_qcmc.estimands.thermal_pilots import expected_error, measuring_round, too_cold
from pennylane_qcmc.planning.plan import Plan
from pennylane_qcmc.planning.traces import Words
from pennylane_qcmc.problems.ensemble import Ensemble
from pennylane_qcmc.problems.pauli import PauliSum
from pennylane_qcmc.rounds.overlaps import gaussians, overlap_round, sign_noise
from pennylane_qcmc.rounds.run import Run
from pennylane_qcmc.rounds.sampler import TOLERANCE

# Pilots put the spectrum's edge about this many temperatures too low, for this share of the shots.
_EDGE, _PILOTS = 0.5, 0.1
# A ground state's filter keeps about this much of the level's weight.
_KEPT = 0.7


class Outline(NamedTuple):
    """A measuring round, its largest standard error, and what the forecast assumes.

    Attributes:
        reaches: Whether it gets to the coldest temperature.
    """

    plan: Plan
    error: float
    rests_on: tuple[str, ...]
    reaches: bool = True


def thermal_outline(
    run: Run, ensemble: Ensemble, temperatures: Sequence[float], observables: Sequence[PauliSum]
) -> Outline:
    """Design the round as the solver would, if its pilots found the edge near the start's bound."""
    edges, coldest = Edges.classical(run, run.experiment), min(temperatures)
    stage = run.but(experiment=replace(run.experiment, start=None))
    if edges.high - edges.low > 2 * _EDGE * coldest:
        edges = replace(edges, low=edges.high - _EDGE * coldest)
        stage = stage.but(budget=run.budget.part(1 - _PILOTS))
    stage.sampler(observables).require_budget(locates=True)
    band = Band(ensemble, run.experiment.hamiltonian, observables, edges, coldest)
    design = within_reach(band, np.array(temperatures), sign_noise(stage, stage.budget.total))
    short = [check.note for check in too_cold(stage, design, coldest)]
    text = (
        f"A trace over {ensemble.name}, whose levels are taken to follow a Gaussian from about "
        f"{edges.high:.6g} up. The error is that of the "
        f"{'noisiest observable' if observables else 'energy'}, and good to a factor of about two."
    )
    plan = measuring_round(stage, design)[0]
    return Outline(plan, expected_error(stage, design), (*short, text), not short)


def spectrum_outline(run: Run, width: float, operator: Words | None, overlap: float) -> Outline:
    """Plan the round for energies over the whole spectrum."""
    asked, rests_on = Spectrum(0.0, width), ["The error is that at each energy."]
    if operator is not None:
        asked = asked.of_operator(operator)
        asked = replace(asked, noise=asked.noise / (_KEPT * overlap))
        run = run.but(budget=run.budget.part(1 - GROUND_SHARE))
        rests_on.append(
            f"A ground-state overlap of {overlap:.2g}; the error goes as its inverse. On a peak's "
            "flanks the ground energy's error comes on top."
        )
    run.sampler().require_budget(locates=False)
    basis, filters = gaussians(run, run.experiment.bounds.frequencies, width, TOLERANCE)
    plan = overlap_round(run, "measure", basis, filters[0], asked.sampled_evolution(run)).plan
    return Outline(plan, asked.expected_error(run), tuple(rests_on))
