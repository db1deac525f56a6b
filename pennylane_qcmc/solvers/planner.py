"""The planner: what a sampled ground state will cost, before anything is spent or simulated."""

from __future__ import annotations

import contextlib
import math
import warnings
from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import cache
from typing import Any, Unpack

from pennylane_qcmc import checks
from pennylane_qcmc.backends.largest import LargestCircuit
from pennylane_qcmc.backends.runner import Runner
from pennylane_qcmc.backends.select import uses_engine
from pennylane_qcmc.errors import QCMCWarning, warn
from pennylane_qcmc.estimands.energy_forecast import Expected, expected_round
from pennylane_qcmc.planning.bounds import read_overlap
from pennylane_qcmc.planning.evolutions import Exact, Pruned
from pennylane_qcmc.planning.recipes import ground_state_recipe
from pennylane_qcmc.planning.variance import StartPicture
from pennylane_qcmc.readers.conversion import as_problem
from pennylane_qcmc.rounds.affordable import for_the_device
from pennylane_qcmc.rounds.experiment import Experiment
from pennylane_qcmc.rounds.keywords import EnergyOptions, spelled_out
from pennylane_qcmc.rounds.opening import suited_blocks
from pennylane_qcmc.rounds.options import LARGEST_BUDGET, Options
from pennylane_qcmc.rounds.run import Run
from pennylane_qcmc.solvers.budget_search import budget_for
from pennylane_qcmc.solvers.device_forecast import Target
from pennylane_qcmc.solvers.forecast import Forecast
from pennylane_qcmc.solvers.function_plans import function_forecast
from pennylane_qcmc.solvers.functions import read_options
from pennylane_qcmc.solvers.starts import begin

# The budget from which the search for an error sets out.
_FIRST_SHOTS = 10**6
# Below this overlap the level is hard to find at all, whatever its error would then be.
_FAINT = 0.05
# With none of these given, the optimised filter is forecast beside the default.
_SETTLES_THE_WAY = (
    "beta",
    "tau",
    "e0",
    "subspace",
    "evolution",
    "filter",
    "max_gates",
    "estimator",
)
# The search among pruned evolutions of more terms takes half a minute, and waits to be asked for.
_MOST_TERMS_BESIDE = 20_000


@spelled_out(EnergyOptions)
def plan(
    problem: Any,
    *,
    overlap: float | None = None,
    gap: float | None = None,
    temperature: Any = None,
    observable: Any = None,
    sector: bool | None = None,
    width: float | None = None,
    operator: Any = None,
    price_per_shot: float | None = None,
    price_per_task: float | None = None,
    price_per_minute: float | None = None,
    **options: Unpack[EnergyOptions],
) -> Forecast:
    """Forecast a sampled ``ground_state`` call: the shots for an error, or the error for a budget.

    Nothing is simulated. A device is asked for its couplings and error rates, and nothing is sent
    to it. ``rests_on`` says what the forecast assumes. The options are those of ``ground_state``.

    Args:
        problem: A ``Problem``, a Hamiltonian, or a PySCF molecule or SCF object.
        error: The standard error wanted, 1e-3 if neither it nor ``total_shots`` is given. If no
            budget reaches it, the forecast is for the largest one, with a warning.
        overlap: The ground state's weight in the start. By default it is guessed.
        gap: A lower bound on the gap, for the paper's rigorous recipe.
        temperature, observable, sector: Forecast ``thermal`` instead, by default for the energy.
        width, operator: Forecast ``spectrum`` instead.
        price_per_shot, price_per_task, price_per_minute: What the device charges, for ``cost``.
            A price that it reports itself is used where none is given.

    >>> import pennylane_qcmc as qcmc
    >>> forecast = plan(qcmc.ising(6, 1.2), total_shots=1e6)
    >>> forecast.qubits, round(forecast.error, 2)
    (7, 0.01)
    """
    checked, error = _read({**options, "error": None}, options.get("error"))
    overlap = None if overlap is None else read_overlap(overlap)
    gap = None if gap is None else checks.positive("gap", gap)
    given = {"shot": price_per_shot, "task": price_per_task, "minute": price_per_minute}
    prices = _prices(given, checked)
    asked = {"temperature": temperature, "observable": observable, "sector": sector}
    asked |= {"width": width, "operator": operator}
    if asked := {name: value for name, value in asked.items() if value is not None}:
        aims = {"overlap": overlap, "gap": gap}

        def ground(share: Options) -> Forecast:
            given: dict[str, Any] = {**options, **aims, "evolution": share.evolution}
            given.update(total_shots=share.total_shots, samples=share.samples)
            return plan(problem, **given)

        budget = {"total_shots": checked.total_shots, "seed": 0}
        caller = "thermal" if "temperature" in asked else "spectrum"
        checked = read_options({**options, **budget}, caller)
        return _in_reach(function_forecast(problem, asked, checked, error, prices, ground), error)
    problem = begin(as_problem(problem), checked.but(run_file=None)).problem
    blocks = suited_blocks(problem, checked)
    target = Target.of(blocks, problem.start, checked)
    runner = Runner(target.backend, False)
    experiment = Experiment(blocks, problem.start, target.backend.bounds, unit=problem.unit)
    picture = StartPicture(experiment.hamiltonian, experiment.scales, experiment.moments, overlap)

    def expect(options: Options) -> Expected:
        run = Run.of(experiment, for_the_device(experiment, options, runner), runner)
        return target.with_noise(experiment, expected_round(run, picture))

    @cache
    def automatic() -> Expected | None:
        usual = {name: getattr(checked, name) for name in ("device", "protocol", "tol")}
        shots = max(checked.total_shots or 0, _FIRST_SHOTS)
        with contextlib.suppress(ValueError), warnings.catch_warnings(action="ignore"):
            return expect(_read(usual | {"mitigation": "auto", "total_shots": shots}, None)[0])
        return None

    def forecast_of(options: Options) -> Forecast:
        with warnings.catch_warnings(action="ignore", category=QCMCWarning):
            found = expect(options) if error is None else budget_for(error, options, expect)
        forecast = _forecast(experiment, found, picture, gap)
        return target.judged(forecast, experiment, found, prices, automatic)

    forecast = forecast_of(checked)
    is_open = not checked.optimised and all(options.get(name) is None for name in _SETTLES_THE_WAY)
    if is_open and checked.protocol != "ancilla-free" and len(blocks.terms) <= _MOST_TERMS_BESIDE:
        frugal = checked.but(filter="optimised", evolution=Pruned())
        frugal = frugal.but(total_shots=forecast.total_shots or None)
        # With too few samples or shots for its pilots there is no frugal way to show.
        with contextlib.suppress(ValueError):
            forecast = forecast.beside(forecast_of(frugal))
    return _in_reach(forecast, error)


def _in_reach(forecast: Forecast, error: float | None) -> Forecast:
    if error is not None and forecast.error > error and forecast.feasible is not False:
        note = (
            f"An error of {error:g} is out of reach. This is the plan for {forecast.error:.2g}, "
            f"which takes {forecast.total_shots:.2g} shots; a run takes at most 1e15."
        )
        warn(note)
        return replace(forecast, rests_on=(note, *forecast.rests_on))
    return forecast


def _read(options: Mapping[str, Any], error: float | None) -> tuple[Options, float | None]:
    """Return the checked options with a budget in them, and the error to search for, if any."""
    given = Options.read({**options, "estimator": None}, "plan")
    if error is not None and given.total_shots:
        raise ValueError("Give error or total_shots, not both: the plan finds one from the other")
    if error is not None or not given.sampled:
        error = given.tolerance if error is None else checks.positive("error", error)
        shots = min(max(_FIRST_SHOTS, 100 * (given.samples or 0)), LARGEST_BUDGET)
        options = {**options, "total_shots": shots}
    return Options.read(options, "plan").but(seed=0), error


def _prices(given: Mapping[str, float | None], options: Options) -> dict[str, float]:
    prices = {
        unit: checks.real(f"price_per_{unit}", price, at_least=0)
        for unit, price in given.items()
        if price is not None
    }
    if prices and uses_engine(options.device):
        raise ValueError(f"price_per_{next(iter(prices))} is a machine's: give device too")
    return prices


def _forecast(
    experiment: Experiment, found: Expected, picture: StartPicture, gap: float | None
) -> Forecast:
    assert experiment.start is not None
    options, one_norm, circuit = found.options, experiment.hamiltonian.one_norm, None
    if not isinstance(found.plan.evolution, Exact):
        circuit = LargestCircuit.of(found.plan, experiment.blocks, experiment.start)
    rigorous = None
    if one_norm and not options.optimised and 0 < found.error < math.inf:
        overlap = picture.given_overlap or min(max(picture.overlap, 1e-6), 0.99)
        rigorous = ground_state_recipe(one_norm, tol=2 * found.error, overlap=overlap, gap=gap)
    return Forecast(
        qubits=experiment.start.n_qubits + (options.protocol != "ancilla-free"),
        circuits=found.circuits,
        two_qubit_gates=circuit.counts.two_qubit if circuit else None,
        depth=circuit.counts.depth if circuit else None,
        total_shots=options.total_shots or 0,
        samples=options.samples,
        error=found.error,
        overlap=picture.overlap,
        beta=None if options.optimised else found.beta,
        tau=None if options.optimised else found.plan.basis.grid.tau,
        bias=found.bias,
        evolution=found.plan.evolution,
        settings=len(found.plan.settings),
        rests_on=tuple(_assumptions(found, picture, circuit)),
        rigorous=rigorous,
        unit=experiment.unit,
    )


def _assumptions(
    found: Expected, picture: StartPicture, circuit: LargestCircuit | None
) -> Iterator[str]:
    options = found.options
    source = "the start's moments" if picture.has_levels else "perturbation theory"
    source = "as given" if picture.given_overlap else f"guessed from {source}"
    yield (
        f"A ground-state overlap of {picture.overlap:.2g}, {source}. The error goes as 1 / overlap."
        + " So faint a level may not be found: start nearer it." * (picture.overlap < _FAINT)
    )
    rest = "Trotter error and finite beta come on top, and the solver may raise beta after a pilot."
    if options.optimised:
        rest = "The bias is a classical estimate, and comes on top."
        if found.bias is None:
            rest = (
                "From so poor a start this filter may leave a large bias, which is not estimated."
            )
    yield "No gate noise, and all-to-all connections. " * uses_engine(options.device) + rest
    if circuit and circuit.scale > 1:
        yield f"Gates and depth are scaled up from {100 / circuit.scale:.2g}% of the terms."
