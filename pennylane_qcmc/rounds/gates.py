"""The two-qubit gates of a run's circuits, and the limit on them."""

from __future__ import annotations

import math
from bisect import bisect_right
from collections.abc import Iterable
from functools import cached_property

from pennylane_qcmc.circuits.counting import two_qubit_gates
from pennylane_qcmc.estimation.result import Result
from pennylane_qcmc.planning.evolutions import Evolution, Pruned
from pennylane_qcmc.planning.ladder import Ladder
from pennylane_qcmc.rounds.experiment import Experiment
from pennylane_qcmc.rounds.options import Options

# Counting means building the circuit. So a count is scaled to other sizes, until the size has
# doubled or the guess lies between these shares of the limit.
_NEAR = 0.8, 1.3
#: Fewer Trotter steps than this seldom settle an energy through the Lorentz-Gaussian.
USEFUL_STEPS = 16


class Gates:
    """Counts preparation, evolution and readout on fully coupled qubits, before any folding."""

    def __init__(self, experiment: Experiment, options: Options) -> None:
        self._experiment, self._options = experiment, options
        self.limit = options.max_gates or math.inf
        self._last = 0, 0

    @cached_property
    def ladder(self) -> Ladder:
        """The evolutions that the options allow."""
        options = self._options
        return Ladder(options.evolution, lambda: self._experiment.pruning, options.optimised)

    @cached_property
    def readout(self) -> int:
        """Those of the dearest readout. Without shots, of the one that shots would use."""
        found, choose, options = [0], self._experiment.readouts.choose, self._options
        for observables in ([self._experiment.hamiltonian], self._experiment.observables):
            if observables:
                chosen = choose(observables, options.grouping, options.readout_gates)
                found.append(chosen.two_qubit_gates)
        return max(found)

    def of(self, evolution: Evolution) -> int:
        """Return those of an evolution's largest circuit."""
        return self._before_readout(evolution) + self.readout

    def fit(self, evolution: Evolution) -> bool:
        """Say whether an evolution is within the limit."""
        return math.isinf(self.limit) or self.of(evolution) <= self.limit

    def may_fit(self, evolution: Evolution) -> bool:
        """Say whether it seems to be, where evolutions are asked about in order of size."""
        if math.isinf(self.limit):
            return True
        size, (known, gates) = evolution.rotations(self._experiment.blocks), self._last
        if known and size < 2 * known:
            share = (gates * size / known + self.readout) / self.limit
            if not _NEAR[0] < share < _NEAR[1]:
                return share < 1
        self._last = size, self._before_readout(evolution)
        return self.fit(evolution)

    def most_steps(self, evolution: Evolution) -> int:
        """Return how many steps of a product formula fit, which may be none."""

        def gates(steps: int) -> int:
            return self.of(evolution.with_steps(steps))

        # Every term takes a gate, which spares building a circuit that is far too large.
        if len(self._experiment.hamiltonian) > self.limit:
            return 0
        return bisect_right(range(1, int(self.limit) + 1), self.limit, key=gates)

    def require_room(self) -> None:
        """Refuse a limit that not even the smallest evolution meets."""
        if math.isinf(self.limit) or self.fit(least := self.ladder.least):
            return
        raise ValueError(
            f"max_gates={self.limit} is too few for the smallest circuit ({least.describe()}, "
            f"with preparation and readout). The least that will do is {self.of(least)}."
        )

    def details(self, result: Result, paid: Iterable[Evolution]) -> dict[str, int]:
        """Return the largest circuit behind a value, if the call asked for few gates.

        Without shots that is the one that gave it. Counting a deep circuit takes seconds.
        """
        options, evolution = self._options, result.evolution
        asked = options.max_gates or options.optimised or not options.evolution.faithful
        if not (asked and evolution and evolution.order):
            return {}
        return {"two_qubit_gates": max(map(self.of, {evolution, *paid}))}

    def _before_readout(self, evolution: Evolution) -> int:
        experiment = self._experiment
        return two_qubit_gates(
            experiment.blocks, evolution, experiment.start, self._options.protocol
        )


def within_limit(experiment: Experiment, options: Options) -> Options:
    """Return the options with the steps that fit in ``max_gates``, or refuse too low a limit."""
    if not options.max_gates:
        return options
    if options.free_steps and options.evolution.faithful and not options.optimised:
        most = Gates(experiment, options).most_steps(options.evolution)
        prunes = options.may_prune and most < USEFUL_STEPS
        options = options.but(evolution=Pruned()) if prunes else options.but(most_steps=most)
    Gates(experiment, options).require_room()
    return options
