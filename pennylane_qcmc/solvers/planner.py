"""The planner: what a sampled call will cost, before anything is spent or simulated."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, Unpack

from pennylane_qcmc import checks
from pennylane_qcmc.backends.select import uses_engine
from pennylane_qcmc.errors import warn
from pennylane_qcmc.estimation.excited import MIN_WEIGHT
from pennylane_qcmc.planning.bounds import read_overlap
from pennylane_qcmc.planning.recipes import Schedule, ground_state_recipe
from pennylane_qcmc.rounds.keywords import EnergyOptions, ValueOptions, spelled_out
from pennylane_qcmc.rounds.options import LARGEST_BUDGET, Options
from pennylane_qcmc.rounds.sampler import DEVICE_PAIRS
from pennylane_qcmc.solvers.asking import Asked
from pennylane_qcmc.solvers.excited import ask_levels, read_level_options
from pennylane_qcmc.solvers.forecast import Forecast
from pennylane_qcmc.solvers.forecasting import Rehearsal, dry_run, for_error
from pennylane_qcmc.solvers.functions import read_options
from pennylane_qcmc.solvers.ground import ask_ground_state
from pennylane_qcmc.solvers.imaginary import ask_values
from pennylane_qcmc.solvers.points import Points, are_points
from pennylane_qcmc.solvers.sharing import curve_forecast
from pennylane_qcmc.solvers.spectra import ask_green, ask_spectrum
from pennylane_qcmc.solvers.temperature import ask_thermal
from pennylane_qcmc.solvers.verdicts import verdict

# The arguments that say which question is meant: the first of each, with those that go with it.
_QUESTIONS = (
    ("temperature", "observable", "sector"),
    ("width", "operator"),
    ("a", "b", "times", "frequencies"),
    ("observable",),
    ("levels", "starts", "min_weight"),
    ("", "properties", "observables"),
)


@spelled_out(EnergyOptions)
def plan(
    problem: Any,
    *,
    overlap: float | None = None,
    gap: float | None = None,
    properties: Sequence[str] | None = None,
    observables: Any = None,
    levels: int | None = None,
    starts: str | None = None,
    min_weight: float | None = None,
    observable: Any = None,
    temperature: Any = None,
    sector: bool | None = None,
    width: float | None = None,
    operator: Any = None,
    a: Any = None,
    b: Any = None,
    times: Any = None,
    frequencies: Any = None,
    price_per_shot: float | None = None,
    price_per_task: float | None = None,
    price_per_minute: float | None = None,
    **options: Unpack[EnergyOptions],
) -> Forecast:
    """Forecast a sampled call: the shots for an error, or the error for a budget.

    The call goes through the solver's own loop, with classical guesses in place of pilots.
    Nothing is simulated. A device is asked for its couplings, limits and error rates, and nothing
    is sent to it. ``rests_on`` says what the forecast assumes, and what pilots may change. By
    default it is for ``ground_state``, whose options it takes.

    Args:
        problem: A ``Problem``, a Hamiltonian, or a PySCF molecule or SCF object. A list or a
            dict of them forecasts ``scan``, and takes its ``active`` and the like.
        error: The standard error wanted, 1e-3 if neither it nor ``total_shots`` is given. If no
            budget reaches it, the forecast is for the largest one, with a warning.
        overlap: The ground state's weight in the start. By default it is guessed.
        gap: A lower bound on the gap, for the paper's rigorous recipe.
        properties, observables: As for ``ground_state``.
        levels, starts, min_weight: Forecast ``excited_states`` instead, for so many levels.
        observable: With ``beta``, forecast ``imaginary_time`` instead.
        temperature, sector: Forecast ``thermal`` instead, for ``observable`` or the energy.
        width, operator: Forecast ``spectrum`` instead.
        a, b, times, frequencies: Forecast ``green`` instead.
        price_per_shot, price_per_task, price_per_minute: What the device charges, for ``cost``.
            A price that it reports itself is used where none is given.

    >>> import pennylane_qcmc as qcmc
    >>> forecast = plan(qcmc.ising(6, 1.2), total_shots=1e6)
    >>> forecast.qubits, round(forecast.error, 2)
    (7, 0.01)
    """
    overlap = None if overlap is None else read_overlap(overlap)
    gap = None if gap is None else checks.positive("gap", gap)
    given = {"temperature": temperature, "observable": observable, "sector": sector}
    given |= {"width": width, "operator": operator, "levels": levels, "starts": starts}
    given |= {"a": a, "b": b, "times": times, "frequencies": frequencies}
    given |= {"properties": properties, "observables": observables, "min_weight": min_weight}
    charges = {"shot": price_per_shot, "task": price_per_task, "minute": price_per_minute}
    if are_points(problem):
        each = {**options, **given, "overlap": overlap, "gap": gap}
        each |= {f"price_per_{unit}": price for unit, price in charges.items()}
        return curve_forecast(Points.read(problem, each), each, plan)
    asked, checked, error = _read(problem, given, dict(options))
    forecast = _forecast(asked, checked, error, overlap, gap, _prices(charges, checked))
    if error is None or forecast.error <= error or forecast.feasible is False:
        return forecast
    note = (
        f"An error of {error:g} is out of reach. This is the plan for {forecast.error:.2g}, "
        f"which takes {forecast.total_shots:.2g} shots; a run takes at most 1e15."
    )
    warn(note)
    return replace(forecast, rests_on=(note, *forecast.rests_on))


def _read(
    problem: Any, given: Mapping[str, Any], options: dict[str, Any]
) -> tuple[Asked, Options, float | None]:
    """Read the call as its solver would. Return it, its options, and any error to search for."""
    named = {name for name, value in given.items() if value is not None}
    kind = next((k[0] for k in _QUESTIONS if named <= set(k) and k[0] in {"", *named}), None)
    if kind is None:
        raise ValueError(
            "plan takes temperature, with observable and sector, for thermal; width, with "
            "operator, for spectrum; a and b, with times or frequencies, for green; observable and "
            "beta for imaginary_time; or levels for "
            f"excited_states. It got {' and '.join(sorted(named))}."
        )
    if (error := options.pop("error", None)) is not None and options.get("total_shots"):
        raise ValueError("Give error or total_shots, not both: the plan finds one from the other")
    searches = error is not None or not (options.get("total_shots") or options.get("samples"))
    options |= {"run_file": None, "seed": 0} | ({"total_shots": LARGEST_BUDGET} if searches else {})
    if kind == "temperature":
        checked = read_options(options, "thermal")
        asked = ask_thermal(
            problem, given["observable"], given["temperature"], given["sector"], checked
        )
    elif kind == "width":
        checked = read_options(options, "spectrum")
        asked = ask_spectrum(problem, given["operator"], None, given["width"], checked)
    elif kind == "a":
        checked = read_options(options, "green")
        asked = ask_green(
            problem, given["a"], given["b"], given["times"], given["frequencies"], checked
        )
    elif kind == "observable":
        if (beta := options.pop("beta", None)) is None:
            raise ValueError(
                "observable needs beta, for imaginary_time, or temperature, for thermal"
            )
        checked = Options.read(options, "imaginary_time", ValueOptions)
        asked = ask_values(problem, given["observable"], beta, checked)
    elif kind == "levels":
        checked = read_level_options(options)
        least = MIN_WEIGHT if given["min_weight"] is None else given["min_weight"]
        asked = ask_levels(problem, given["levels"], least, given["starts"], checked)
    else:
        checked = Options.read(options, "plan")
        asked = ask_ground_state(problem, given["properties"], given["observables"], checked)
    if not searches:
        return asked, checked, None
    error = checked.tolerance if error is None else checks.positive("error", error)
    return asked, checked.but(error=error), error


def _forecast(
    asked: Asked,
    options: Options,
    error: float | None,
    overlap: float | None,
    gap: float | None,
    prices: Mapping[str, float],
) -> Forecast:
    run, obstacle = dry_run(asked, options, overlap)
    found = for_error(asked.question, run, error) if error else Rehearsal.of(asked.question, run)
    forecast = _without_device(found, gap)
    if obstacle:
        return replace(forecast, feasible=obstacle[0], verdict=obstacle[1])
    if (noisy := found.noisy) is None:
        return forecast

    def automatic() -> str:
        if options.auto:
            return ""
        usual = {
            name: getattr(options, name) for name in ("device", "protocol", "tol", "total_shots")
        }
        if options.trial is not None:
            usual |= {"trial": options.trial, "protocol": None}
        with contextlib.suppress(ValueError):
            other = Options.read(usual | {"mitigation": "auto", "seed": 0}, "plan").but(error=error)
            if (better := _forecast(asked, other, error, overlap, gap, {})).feasible:
                limit = f", which keeps to max_gates={better.max_gates}," * bool(better.max_gates)
                return f'With mitigation="auto"{limit} it would.'
        return ""

    feasible, text = verdict(found.prospect, found.errors, noisy.load, error, automatic)
    if crossed := [text for cost in found.costs for text in cost.violations]:
        feasible, text = False, f"This will not work: {crossed[0]}"
    jobs, seconds, money = found.price(prices)
    limit = found.prospect.known.gates.limit
    return replace(
        forecast,
        feasible=feasible,
        verdict=text,
        routed_gates=noisy.load.gates,
        routed_depth=noisy.load.layers,
        fidelity=noisy.load.fidelity,
        noise_bias=found.errors.noise,
        mitigation=noisy.mitigation,
        max_gates=int(limit) if math.isfinite(limit) else None,
        jobs=jobs,
        device_seconds=seconds,
        cost=money,
        rests_on=(*forecast.rests_on, noisy.assumptions()),
    )


def _without_device(found: Rehearsal, gap: float | None) -> Forecast:
    known, prospect, design = found.known, found.prospect, found.last.design
    plan, options = design.plan, known.options
    assert plan.sampling is not None
    deepest = max(found.costs, key=lambda cost: cost.two_qubit_gates or 0)
    has_beta = not (plan.basis.grid.is_free or plan.basis.anchored)
    drawn = not (known.backend.pair_per_shot or plan.sampling.enumerated)
    more_pairs = drawn and options.error and plan.sampling.pairs > DEVICE_PAIRS
    rests_on = [*prospect.rests_on]
    rests_on += ["No gate noise, and all-to-all connections."] * uses_engine(options.device)
    rests_on += ["Gates and depth are scaled up from a sample of the terms."] * deepest.is_scaled
    return Forecast(
        qubits=known.experiment.hamiltonian.n_qubits + options.has_ancilla,
        circuits=sum(cost.circuits for cost in found.costs),
        two_qubit_gates=deepest.two_qubit_gates,
        depth=deepest.depth,
        total_shots=known.share.total,
        samples=options.samples or (plan.sampling.pairs if more_pairs else None),
        error=found.errors.shots,
        overlap=prospect.overlap,
        beta=design.beta if has_beta else None,
        tau=plan.basis.grid.tau if has_beta else None,
        bias=prospect.bias,
        evolution=plan.evolution,
        settings=len(plan.settings),
        rests_on=tuple(rests_on),
        rigorous=_rigorous(found, gap) if prospect.gain is not None else None,
        unit=known.experiment.unit * prospect.is_energy,
    )


def _rigorous(found: Rehearsal, gap: float | None) -> Schedule | None:
    """Return the rounds for which the paper proves the same error in a ground energy."""
    experiment, error = found.known.experiment, found.errors.shots
    if not ((one_norm := experiment.hamiltonian.one_norm) and 0 < error < math.inf):
        return None
    overlap = experiment.overlap or min(max(found.prospect.overlap, 1e-6), 0.99)
    return ground_state_recipe(one_norm, tol=2 * error, overlap=overlap, gap=gap)


def _prices(given: Mapping[str, float | None], options: Options) -> dict[str, float]:
    prices = {
        unit: checks.real(f"price_per_{unit}", price, at_least=0)
        for unit, price in given.items()
        if price is not None
    }
    if prices and uses_engine(options.device):
        raise ValueError(f"price_per_{next(iter(prices))} is a machine's: give device too")
    return prices
