"""What ``thermal`` and ``spectrum`` share: their options, and their estimates from run files."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from pennylane_qcmc.errors import UnsupportedError
from pennylane_qcmc.estimands.spectrum import RESPONSE, Spectrum
from pennylane_qcmc.estimands.thermal import Thermal
from pennylane_qcmc.estimation.correlations import Correlations
from pennylane_qcmc.estimation.result import Result
from pennylane_qcmc.problems.ensemble import Ensemble
from pennylane_qcmc.rounds.choice import Choice
from pennylane_qcmc.rounds.keywords import FunctionOptions
from pennylane_qcmc.rounds.loop import Estimand
from pennylane_qcmc.rounds.options import Options
from pennylane_qcmc.runfile.database import damaged
from pennylane_qcmc.runfile.merging import LoadedRun


def read_options(given: Mapping[str, Any], caller: str) -> Options:
    """Check the options of a function of H, whose weights are not the paper's."""
    options = Options.read(given, caller, FunctionOptions)
    if options.estimator == "paper":
        raise ValueError(f'estimator="paper" is for the paper\'s own filter, and not for {caller}')
    if options.evolution.max_time is not None:
        raise ValueError(f"{caller} chooses its own times, so leave max_time out")
    return options


def require_plain_circuits(options: Options, what: str) -> None:
    """Refuse what rests on one known start, where each circuit draws its own."""
    if options.protocol != "ancilla":
        raise ValueError(f'{what} changes the start between circuits, and needs protocol="ancilla"')
    if getattr(options.mitigation, "reference", False):
        raise ValueError(f"{what} changes the start between circuits, so leave reference out")


def chosen_rounds(runs: Sequence[LoadedRun]) -> list[LoadedRun]:
    """Return the runs with the rounds that they chose, or refuse to merge unlike choices."""
    choices = [choice for choice in map(_choice, runs) if choice]
    if any(
        (each.filters, each.details) != (choices[0].filters, choices[0].details) for each in choices
    ):
        raise ValueError(
            "These runs do not merge, because each rests on pilots or a ground state of its own, "
            "or on another budget. Raise total_shots of one of them instead."
        )

    def with_rounds(run: LoadedRun) -> LoadedRun:
        label = choice.label if (choice := _choice(run)) else None
        rounds = (each for each in run.begun if each.plan.label.partition("+")[0] == label)
        return replace(run, rounds=tuple(rounds))

    return list(map(with_rounds, runs))


def stored_estimate(run: LoadedRun, data: Correlations, **changes: Any) -> Result:
    """Return the estimate of a stored ``thermal`` or ``spectrum``."""
    task, choice = run.job["task"], _choice(run)
    if given := [name for name, value in changes.items() if value is not None]:
        raise UnsupportedError(
            f"{given[0]} does not apply to {run.path}, a run of {task['solver']}"
        )
    assert choice is not None
    try:
        if task["solver"] == "thermal":
            n_qubits = run.stored.facts["problem"]["start"].n_qubits
            ensemble = Ensemble(n_qubits, tuple(map(tuple, task["groups"])), tuple(task["counts"]))
            asked: Estimand = Thermal(ensemble, task["temperature"], task["is_energy"])
        else:
            asked = Spectrum(task["energies"], task["width"])
        result = asked.estimate(data, choice)
    except (LookupError, TypeError) as error:
        raise damaged(run.path, f"its task does not fit its data: {error!r}") from None
    return replace(result, details={**choice.details, **result.details})


def _choice(run: LoadedRun) -> Choice | None:
    if "job" not in run.stored.facts:
        return None
    # A run that began again has a choice for each time, and the last one stands.
    stage = RESPONSE if run.job["task"].get("operator") else ""
    while (f"{stage}again-choice", 0) in run.stored.decisions:
        stage += "again-"
    return Choice.from_stored(run.stored, stage)
