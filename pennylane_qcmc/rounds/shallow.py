"""The shallow circuit for a run's options, as far as it can be chosen before any circuit runs."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from pennylane_qcmc.filters.optimised import Wanted
from pennylane_qcmc.planning.budget import allocation
from pennylane_qcmc.planning.ladder import Scored
from pennylane_qcmc.planning.perturbative import PilotTimes, guessed_evolution, pilot_times
from pennylane_qcmc.planning.shallow import SMALL_BIAS, Noise, Search, Shallow
from pennylane_qcmc.planning.shallow_levels import LevelSearch
from pennylane_qcmc.planning.short_times import offered_times
from pennylane_qcmc.rounds.gates import Gates

#: Unless a limit is given, observables take at most this many times the gates of the energy alone.
MOST_FOR_OBSERVABLES = 5
# Mitigation and damping raise the standard error about so many times.
_MITIGATED = 3
# An estimate by perturbation theory is rough, so spare gates go to lower it to this share.
_SPARE = 0.1


def energy_noise(gates: Gates, shots: float, weight: float | None = None) -> Noise:
    """Return what the energy's bias is weighed against. Noiseless runs take ``tol`` for it.

    ``weight`` is that of the level in the start, if it is another than the lowest.
    """
    experiment, options = gates.experiment, gates.options
    readout = experiment.readouts.choose(
        [experiment.hamiltonian], options.grouping, gates.readout_room
    )
    # A start that is known to be a level has no spread, but errors are measured against it.
    spread = max(math.sqrt(readout.spreads.cost), 1e-9 * options.unit)
    if not options.sampled:
        return Noise(options.tolerance, spread, options.tolerance)
    stderr = spread / math.sqrt(shots) * (_MITIGATED if gates.price else 1)
    sizes = [np.linalg.norm(s.sizes) for s in readout.readout.settings([experiment.hamiltonian])]
    splitting = float(np.sum(sizes) / (np.linalg.norm(sizes) or 1))
    if not options.error:
        return Noise(stderr, spread, options.tol, gates.price, splitting=splitting)
    # Then a filter's gain costs shots, and not error, as far as their cap allows.
    weight = weight or (experiment.forecast.ground.overlap if experiment.forecast else 1)
    stderr = max(options.error * weight, stderr if options.capped else 0)
    tol = options.tol or SMALL_BIAS * options.error
    return Noise(stderr, spread, tol, gates.price, splitting=splitting)


def forecast_search(gates: Gates, noise: Noise) -> Search | None:
    """Return the search among the evolutions that the options allow, if they can be forecast."""
    experiment = gates.experiment
    if (forecast := experiment.forecast) is None:
        return None

    def times(steps: int | None) -> np.ndarray:
        return offered_times(experiment.scales, steps, noise.stderr, forecast.most_times)

    return Search(forecast, experiment.blocks, gates.ladder, times, noise)


def for_the_energy(gates: Gates, noise: Noise) -> Shallow | None:
    """Return the best circuit for the energy alone. It is sought once for each noise."""
    if noise not in gates.designs:
        search = forecast_search(gates, noise)
        gates.designs[noise] = search.best() if search else None
    return gates.designs[noise]


def forecast_circuit(gates: Gates, shots: float, most_times: int) -> Shallow | None:
    """Return the evolution and the weights for the energy and any observables, each with ``shots``.

    There is ``None`` where nothing can be forecast.
    """
    noise, observables = energy_noise(gates, shots), gates.experiment.observables
    chosen = for_the_energy(gates, energy_noise(gates, shots * (2 if observables else 1)))
    if chosen is None:
        return None
    if observables:
        if not gates.options.max_gates:
            alone = gates.of(chosen.evolution) - gates.readout + gates.energy_readout
            gates = replace(gates, limit=min(gates.limit, MOST_FOR_OBSERVABLES * alone))
        stderrs = _observable_spreads(gates) * noise.stderr / noise.spread
        noise = replace(noise, observables=observables, stderrs=tuple(stderrs))
    search = forecast_search(gates, noise)
    assert search is not None
    # An observable that no circuit mends must not cost the energy its own.
    if observables and (purer := search.best()):
        chosen = purer if purer.bias <= max(chosen.bias, noise.small_bias(purer.gain)) else chosen
    return search.finished(chosen, most_times)


def level_circuit(gates: Gates, shots: float, wanted: Wanted) -> Shallow | None:
    """Return the evolution and the weights for some levels, if they can be forecast."""
    forecast = gates.experiment.forecast
    found = forecast and forecast.levels(wanted.levels, wanted.min_weight or 0.0)
    if not (forecast and found and len(levels := found[0])):
        return None
    weight, heights = float(found[2].min()), levels - forecast.ground.energy
    plain = vars(forecast_search(gates, energy_noise(gates, shots, weight)))
    wanted = wanted._replace(levels=len(levels))
    search = LevelSearch(**plain, wanted=wanted, heights=heights, weight=weight)
    return (chosen := search.best()) and search.finished(chosen)


def guessed_circuit(gates: Gates, noise: Noise, levels: int, most_times: int = 0) -> PilotTimes:
    """Return the evolution and the times with which a pilot can part the lowest ``levels``."""
    experiment, forecast = gates.experiment, gates.experiment.forecast
    nodes, ground = experiment.moments.quadrature[0], experiment.ground_guess.energy
    gap = np.diff(nodes[: levels + 1]).min() if len(nodes) > 1 else experiment.moments.spread
    if forecast is not None:  # Few moments blend levels that lie close.
        gap = min(gap, forecast.ground.gap)
    scales, goal = experiment.scales, _goal(gates, noise)
    return pilot_times(gates.ladder, scales, experiment.moments, ground, gap, goal, most_times)


def plain_evolution(gates: Gates, noise: Noise) -> Scored:
    """Choose blocks and steps for the Lorentz-Gaussian, at the beta that it will have."""
    scales, given = gates.experiment.scales, gates.options.given_beta
    beta = scales.beta(noise.small_bias()) if given is None else given
    return guessed_evolution(gates.ladder, scales, _goal(gates, noise), beta)


def expected_errors(gates: Gates, shots: float) -> tuple[float, float]:
    """Return the bias, with the device's, and the standard error that these gates would leave."""
    noise = energy_noise(gates, shots)
    if gates.options.optimised and (found := for_the_energy(gates, noise)):
        harm = gates.price and gates.price * gates.of(found.evolution)
        return found.bias + harm, found.gain * noise.stderr
    if gates.ladder.is_single:
        return 0.0, noise.stderr
    if gates.options.optimised:
        return guessed_circuit(gates, noise, 1).bias, noise.stderr
    return plain_evolution(gates, noise).score, noise.stderr


def _goal(gates: Gates, noise: Noise) -> float:
    return noise.small_bias() * (1 if math.isinf(gates.limit) else _SPARE)


def _observable_spreads(gates: Gates) -> np.ndarray:
    """Return the standard deviation that one shot of them all leaves each observable."""
    experiment = gates.experiment
    found = experiment.readouts.choose(
        experiment.observables, gates.options.grouping, gates.readout_room
    )
    shares = allocation(
        found.readout.settings(experiment.observables), found.spreads, found.readout
    )
    return np.sqrt((found.spreads.variances / shares[0][:, None]).sum(axis=0))
