"""The forecasts that ``plan`` makes for ``thermal`` and ``spectrum``."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from pennylane_qcmc import checks
from pennylane_qcmc.backends.largest import LargestCircuit
from pennylane_qcmc.backends.runner import Runner
from pennylane_qcmc.estimands.function_forecast import Outline, spectrum_outline, thermal_outline
from pennylane_qcmc.estimands.spectrum import GROUND_SHARE, joined
from pennylane_qcmc.planning.evolutions import Exact
from pennylane_qcmc.planning.plan import Plan
from pennylane_qcmc.problems.start import Start
from pennylane_qcmc.readers.conversion import as_problem
from pennylane_qcmc.rounds.experiment import Experiment
from pennylane_qcmc.rounds.opening import suited_blocks
from pennylane_qcmc.rounds.options import LARGEST_BUDGET, Options
from pennylane_qcmc.rounds.run import Run
from pennylane_qcmc.solvers.device_forecast import Target, with_load
from pennylane_qcmc.solvers.forecast import Forecast
from pennylane_qcmc.solvers.functions import require_plain_circuits
from pennylane_qcmc.solvers.spectra import operator_parts
from pennylane_qcmc.solvers.temperature import read_ensemble, read_observables

# On a device the search for an error gives each circuit this many shots.
_SHOTS_A_CIRCUIT = 10
_FEWEST_SHOTS, _MOST_TRIES = 10_000, 12


def function_forecast(
    problem: Any,
    asked: Mapping[str, Any],
    options: Options,
    error: float | None,
    prices: Mapping[str, float],
    ground: Callable[[Options], Forecast],
) -> Forecast:
    """Forecast ``thermal`` or ``spectrum``, whichever the arguments ``asked`` belong to.

    ``ground`` forecasts the ground state that an operator acts on.
    """
    first, before = None, (0, 0, 0)
    if "temperature" in asked and asked.keys() <= {"temperature", "observable", "sector"}:
        require_plain_circuits(options, "thermal")
        temperature, problem, ensemble = read_ensemble(
            problem, asked["temperature"], asked.get("sector")
        )
        observables, flags = read_observables(problem, asked.get("observable", problem.terms))
        others = [each for each, energy in zip(observables, flags, strict=True) if not energy]
        start = Start.from_bits(ensemble.drawn(1, np.random.default_rng(0))[0].tolist())

        def outline(run: Run) -> Outline:
            return thermal_outline(run, ensemble, np.ravel(temperature).tolist(), others)

    elif "width" in asked and asked.keys() <= {"width", "operator"}:
        problem, width, operator = (
            as_problem(problem),
            checks.positive("width", asked["width"]),
            None,
        )
        start = problem.start
        if "operator" in asked:
            operator = joined(*operator_parts(asked["operator"], problem, options))
            first = ground(_share(options))

        def outline(run: Run) -> Outline:
            return spectrum_outline(run, width, operator, first.overlap if first else 1.0)

    else:
        raise ValueError(
            "plan takes temperature, with observable and sector, for thermal; or width, with "
            f"operator, for spectrum. It got {' and '.join(asked)}."
        )
    blocks = suited_blocks(problem, options)
    target = Target.of(blocks, problem.start, options)
    experiment = Experiment(blocks, problem.start, target.backend.bounds, unit=problem.unit)

    def expect(options: Options) -> Outline:
        return outline(Run.of(experiment, options, Runner(target.backend, False)))

    found = expect(options)
    if error is not None:
        options, found = _budget_for(error, options, found, expect, target.backend.pair_per_shot)
    plan, counts = found.plan, None
    assert plan.sampling is not None
    if first is not None:
        first = ground(_share(options))
        before = first.circuits, first.two_qubit_gates or 0, first.depth or 0
    if not isinstance(plan.evolution, Exact):
        counts = LargestCircuit.of(plan, blocks, start).counts
    forecast = Forecast(
        qubits=problem.n_qubits + (options.protocol != "ancilla-free"),
        circuits=before[0] + plan.sampling.pairs * plan.sampling.slots,
        two_qubit_gates=counts.two_qubit + before[1] if counts else None,
        depth=counts.depth + before[2] if counts else None,
        total_shots=options.total_shots or 0,
        samples=options.samples,
        error=found.error,
        beta=None,
        tau=None,
        evolution=plan.evolution,
        settings=len(plan.settings),
        rests_on=(*found.rests_on, "The error is without gate noise or mitigation."),
        rigorous=None,
        unit=problem.unit * ("temperature" in asked and not plan.observables),
        overlap=first.overlap if first else 1.0,
    )
    return _on_device(forecast, target, plan, counts.two_qubit if counts else 0, prices)


def _on_device(
    forecast: Forecast, target: Target, plan: Plan, gates: int, prices: Mapping[str, float]
) -> Forecast:
    """Add what the device would take. The plan's ``gates`` may be only a part of the circuit's."""
    if target.obstacle:
        return replace(forecast, verdict=target.obstacle[0], feasible=target.obstacle[1])
    backend = target.backend
    if (part := backend.load(plan)) is None:
        return forecast
    load, taken = part.times((forecast.two_qubit_gates or 1) / (gates or 1)), backend.traffic(plan)
    more = (forecast.total_shots or 1) / (plan.total_shots or 1)
    forecast = with_load(forecast, load, math.ceil(more * taken.jobs), more * taken.seconds, prices)
    feasible, verdict = load.has_signal, f"{load.describe()}; the rest only lower the signal."
    if load.machine.is_noiseless:
        verdict = f"{backend.name} has no noise."
    verdict = f"This will {'run' if feasible else 'not work'}: {verdict}"
    if load.fidelity is None:
        verdict = f"{backend.name} reports no error rates; at typical ones, {load.describe()}."
    return replace(forecast, feasible=None if load.fidelity is None else feasible, verdict=verdict)


def _share(options: Options) -> Options:
    shots = options.total_shots and math.ceil(GROUND_SHARE * options.total_shots)
    return options.but(
        total_shots=shots, samples=options.samples and min(options.samples, shots or LARGEST_BUDGET)
    )


def _budget_for(
    error: float, options: Options, found: Outline, expect: Callable[[Options], Outline], free: bool
) -> tuple[Options, Outline]:
    """Scale the shots, and on a device the circuits with them, until the error is just met."""
    draws, least = not free and options.samples is None, max(_FEWEST_SHOTS, options.samples or 0)
    for attempt in range(_MOST_TRIES):
        growth = (found.error / (0.97 * error)) ** 2 if found.reaches else 1e3
        shots = min(max((options.total_shots or 0) * growth, least), LARGEST_BUDGET)
        shots = int(float(f"{shots:.2g}"))
        settled = found.reaches and 0.85 * error < found.error <= error
        if attempt and (settled or shots == options.total_shots):
            break
        if draws and not attempt:
            shots = options.total_shots or shots
        samples = shots // _SHOTS_A_CIRCUIT if draws else options.samples
        options = replace(options, total_shots=shots, samples=samples)
        found = expect(options)
    return options, found
