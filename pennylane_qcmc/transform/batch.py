"""A whole plan as one batch of tapes, and their results as sums that carry gradients."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pennylane as qp
from numpy.typing import NDArray
from pennylane.tape import QuantumScript

from pennylane_qcmc.backends.tapes import Circuits
from pennylane_qcmc.estimation.sums import Sums, accumulate, join, like
from pennylane_qcmc.planning.draws import Draws, all_pairs, draw
from pennylane_qcmc.planning.plan import Plan

# PennyLane's cache tells angles apart to ten decimals, and no number of shots sees this much.
_NUDGE = 3e-10


@dataclass(frozen=True, eq=False)
class Batch:
    """The tapes of a plan."""

    plan: Plan
    circuits: Circuits
    draws: tuple[Draws, ...]
    tapes: tuple[QuantumScript, ...]

    @classmethod
    @qp.QueuingManager.stop_recording()
    def of(cls, plan: Plan, circuits: Circuits, seen: dict[Hashable, int]) -> Batch:
        """Build the tapes. ``seen`` counts draws with shots, to keep a cache from joining them."""
        if plan.sampling is None:
            draws = [all_pairs(plan)]
        else:
            draws = [draw(plan, circuits.blocks, batch) for batch in range(len(plan.batches))]
        draws = [_distinct(each, seen) if plan.total_shots else each for each in draws]
        trainable = any(qp.math.requires_grad(x) for op in circuits.preparation for x in op.data)
        tapes = []
        for tape in (circuits.tape(plan, d, row) for d in draws for row in range(len(d))):
            if tape.shots and trainable:
                tape = tape.copy(measurements=[qp.probs(tape.measurements[0].wires)])
            parameters = tape.get_parameters(trainable_only=False)
            tape.trainable_params = qp.math.get_trainable_indices(parameters)
            tapes.append(tape)
        return cls(plan, circuits, tuple(draws), tuple(tapes))

    def sums(self, results: Sequence[Any]) -> Sums:
        """Reduce the tapes' results."""
        batches, first = [], 0
        for draws in self.draws:
            own = [results[first + row] for row in range(len(draws))]
            batches.append(accumulate(self.plan, draws, self._means(draws, own)))
            first += len(draws)
        return join(batches)

    def _means(self, draws: Draws, results: list[Any]) -> Any:
        if not self.plan.total_shots:
            # Autograd boxes a tuple of results into something that is no tuple.
            several = len(self.tapes[0].measurements) > 1
            rows = [tuple(result) for result in results] if several else results
            return self.circuits.exact_means(self.plan, draws, rows)
        if isinstance(results[0], dict):
            return self.circuits.counted_means(self.plan, draws, results)
        tables = {setting: self._outcome_table(draws, setting) for setting in set(draws.setting)}
        return qp.math.stack(
            [
                qp.math.dot(chances, like(tables[setting], chances))
                for chances, setting in zip(results, draws.setting, strict=True)
            ]
        )

    def _outcome_table(self, draws: Draws, setting: int) -> NDArray[np.float64]:
        """Return the means that each outcome alone would give."""
        width = len(self.tapes[0].measurements[0].wires)
        ones = np.ones(2**width, np.int64)
        single = replace(draws, left=ones, setting=setting * ones, shots=ones)
        counts = [{f"{outcome:0{width}b}": 1} for outcome in range(2**width)]
        return self.circuits.counted_means(self.plan, single, counts)


def _distinct(draws: Draws, seen: dict[Hashable, int]) -> Draws:
    """Turn the ancilla's phase by a hair for each earlier circuit of the same times and phase."""
    repeats = np.zeros(len(draws))
    for row, key in enumerate(zip(draws.left, draws.right, draws.setting, strict=True)):
        repeats[row] = seen[key] = seen.get(key, -1) + 1
    return replace(draws, angle=draws.angle + _NUDGE * repeats)
