"""What every result reports of its whole run: the shots, the deepest circuit and the start."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from typing import Any

from pennylane_qcmc.circuits.counting import preparation_gates
from pennylane_qcmc.estimation.details import Deferred, Details
from pennylane_qcmc.estimation.result import Result
from pennylane_qcmc.rounds.cost import Cost
from pennylane_qcmc.rounds.design import Design
from pennylane_qcmc.rounds.experiment import Experiment
from pennylane_qcmc.rounds.knowledge import Knowledge

#: The details that take the start's own gates to work out.
COUNTED = ("two_qubit_gates", "start_gates")


def summarised(result: Result, known: Knowledge) -> Result:
    """Return the result with all the shots of its run, and with the deepest circuit's gates.

    That is the deepest that was paid for or, without shots, that gave a value.
    """
    chosen = {choice.label for choice in known.choices.values()}
    counted = {s: n for s, c in known.choices.items() if (n := c.details.get("two_qubit_gates"))}
    designs = [
        design
        for design in (each.design for each in known.rounds)
        if (design.plan.sampling or design.label in chosen)
        and (design.origin is not None or design.stage not in counted)
    ]
    gates = Deferred(partial(most_gates, designs, known.experiment, *counted.values()))
    details = Details(result.details) | {"two_qubit_gates": gates}
    return replace(result, total_shots=sum(each.shots for each in known.rounds), details=details)


def start_details(experiment: Experiment) -> dict[str, Any]:
    """Return what a ground energy is compared with: the start, and the best classical estimate."""
    return {
        "start_gates": Deferred(partial(preparation_gates, experiment.start)),
        "start_energy": Deferred(lambda: float(experiment.moments.centres[0])),
        "classical_energy": Deferred(lambda: float(experiment.ground_guess.energy)),
    }


def most_gates(designs: list[Design], experiment: Experiment, *counted: int) -> int | None:
    """Return the most of these rounds and of any ``counted``. Exact evolution has none."""
    kinds = {(d.plan.evolution, d.origin, d.plan.protocol, d.digest): d for d in designs}
    counts = [Cost(design, experiment).two_qubit_gates for design in kinds.values()]
    return max((count for count in (*counts, *counted) if count is not None), default=None)
