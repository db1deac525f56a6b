"""The two-qubit gates of a run's circuits, and the limit on them."""

from __future__ import annotations

import math
from bisect import bisect_right
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

from pennylane_qcmc.planning.evolutions import Evolution
from pennylane_qcmc.planning.ladder import Ladder
from pennylane_qcmc.planning.shallow import Noise, Shallow
from pennylane_qcmc.problems.pauli import PauliSum
from pennylane_qcmc.rounds.cost import evolution_gates
from pennylane_qcmc.rounds.experiment import Experiment
from pennylane_qcmc.rounds.options import Options

#: Fewer Trotter steps than this seldom settle an energy through the Lorentz-Gaussian.
USEFUL_STEPS = 16


@dataclass(frozen=True, eq=False)
class Gates:
    """Counts preparation, evolution and readout on fully coupled qubits, before any folding.

    Attributes:
        limit: ``max_gates``, or what ``mitigation="auto"`` finds that the device can bear.
        price: The error that a two-qubit gate adds on the device, in spite of mitigation.
        readout_room: The part of the limit that a readout may take; ``None`` for any number.
    """

    experiment: Experiment
    options: Options
    limit: float = math.inf
    price: float = 0.0
    readout_room: int | None = None

    @property
    def ladder(self) -> Ladder:
        """A new ladder of the evolutions that the options allow."""
        experiment, options = self.experiment, self.options
        return Ladder(
            options.evolution, lambda: experiment.pruning, self.of, self.limit, options.optimised
        )

    @cached_property
    def readout(self) -> int:
        """Those of the dearest readout. Without shots, of the one that shots would use."""
        return max(self.energy_readout, self._reading(self.experiment.observables))

    @cached_property
    def energy_readout(self) -> int:
        """Those that read the Hamiltonian. Circuits that draw their starts need none."""
        return 0 if self.experiment.plain else self._reading([self.experiment.hamiltonian])

    @cached_property
    def designs(self) -> dict[Noise, Shallow | None]:
        """What searches within these limits have chosen."""
        return {}

    @property
    def least(self) -> int:
        """Those of the smallest circuit that the options allow."""
        return self.of(self.ladder.least)

    @cached_property
    def most_steps(self) -> int | None:
        """The steps that fit, where those of a product formula are the solver's to choose."""
        options = self.options
        if math.isinf(self.limit) or not (options.free_steps and options.evolution.faithful):
            return None
        return self.steps_that_fit(options.evolution)

    def of(self, evolution: Evolution) -> int:
        """Return those of an evolution's largest circuit."""
        return self._before_readout(evolution) + self.readout

    def fit(self, evolution: Evolution) -> bool:
        """Say whether an evolution is within the limit."""
        return math.isinf(self.limit) or self.of(evolution) <= self.limit

    def steps_that_fit(self, evolution: Evolution) -> int:
        """Return how many steps of a product formula fit, which may be none."""

        def gates(steps: int) -> int:
            return self.of(evolution.with_steps(steps))

        # Every term takes a gate, which spares building a circuit that is far too large.
        if len(self.experiment.hamiltonian) > self.limit:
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

    def _reading(self, observables: Sequence[PauliSum]) -> int:
        if self.options.protocol == "vacuum":
            return 0
        choose, grouping = self.experiment.readouts.choose, self.options.grouping
        return (
            choose(observables, grouping, self.readout_room).two_qubit_gates if observables else 0
        )

    @cached_property
    def _counts(self) -> dict[Evolution, int]:
        return {}

    def _before_readout(self, evolution: Evolution) -> int:
        if evolution not in self._counts:
            blocks, start = self.experiment.blocks, self.experiment.start
            self._counts[evolution] = evolution_gates(
                blocks, evolution, start, self.options.protocol
            )
        return self._counts[evolution]
