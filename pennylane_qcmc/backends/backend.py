"""What every backend offers: a plan goes in, sums come out."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, MutableMapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from pennylane_qcmc.backends.machine import NOISELESS, Machine
from pennylane_qcmc.backends.mitigation import Mitigation
from pennylane_qcmc.estimation.sums import Sums, accumulate
from pennylane_qcmc.filters.grid import Range
from pennylane_qcmc.planning.budget import Moments
from pennylane_qcmc.planning.draws import Draws, draw, random_stream
from pennylane_qcmc.planning.evolutions import Evolution
from pennylane_qcmc.planning.plan import Plan
from pennylane_qcmc.problems.blocks import Blocks

if TYPE_CHECKING:
    from pennylane_qcmc.backends.load import Load
    from pennylane_qcmc.backends.traffic import Traffic

#: Called with the number of times or pairs that have just been done.
Progress = Callable[[int], None]

#: Where a backend keeps, as JSON values, what one batch has cost so far: job ids and counts.
#: With a run file each entry is on disk once it is set, and is there again after a resume.
Ledger = MutableMapping[str, Any]

_BATCH_NUMBERS = 2**22


@dataclass(frozen=True)
class Bounds:
    """Cheap classical bounds, with the identity term in them.

    Attributes:
        frequencies: On the spectrum, and on the frequencies of any product formula.
        ground: On the lowest level that the start overlaps.
        before: What ``ground`` was before it was moved, if it has been.
    """

    frequencies: Range
    ground: Range
    before: Range | None = None

    @property
    def start_energy(self) -> float:
        """An upper bound on the start's energy, which is that energy wherever it is cheap."""
        return (self.before or self.ground)[1]

    def with_ground(self, low: float, high: float) -> Bounds:
        """Return these bounds, with the lowest level taken to lie in another range."""
        return Bounds(self.frequencies, (low, high), self.before or self.ground)

    @classmethod
    def from_terms(cls, blocks: Blocks) -> Bounds:
        """Return the bounds that hold for any start: the constant, give or take h_tot."""
        terms = blocks.terms
        whole = (terms.constant - terms.one_norm, terms.constant + terms.one_norm)
        return cls(whole, whole)


class Backend(ABC):
    """Runs the circuits of plans for one Hamiltonian and one start.

    Attributes:
        name: What messages call it.
        dimension: The length of the state vectors that its quadrature combines.
        needs_shots: Whether it cannot give exact means.
        pair_per_shot: Whether a new circuit for every shot costs nothing extra.
        thread_safe: Whether several threads may run its plans at once.
    """

    name: str
    blocks: Blocks
    bounds: Bounds
    dimension: int
    needs_shots = False
    pair_per_shot = False
    thread_safe = False

    @abstractmethod
    def seconds(self, plan: Plan) -> float:
        """Estimate a plan's running time from its size alone, never from a clock."""

    @abstractmethod
    def quadrature(self, plan: Plan, progress: Progress) -> Sums:
        """Run a plan that samples nothing."""

    @abstractmethod
    def measure(
        self, plan: Plan, draws: Draws, rng: np.random.Generator, ledger: Ledger
    ) -> tuple[NDArray[np.float64], Moments | None]:
        """Run circuits. Return what ``accumulate`` takes: their means, and the shots' moments."""

    def draws(self, plan: Plan, batch: int) -> Draws:
        """Return the circuits of one batch of a sampled plan."""
        return draw(plan, self.blocks, batch)

    def sample(self, plan: Plan, batch: int, ledger: Ledger) -> Sums:
        """Run one batch of a sampled plan."""
        draws = self.draws(plan, batch)
        means, moments = self.measure(plan, draws, random_stream(plan, batch, "shots"), ledger)
        return accumulate(plan, draws, means, moments)

    @property
    def machine(self) -> Machine:
        """What the device reports of itself."""
        return NOISELESS

    @property
    def fingerprint(self) -> str | None:
        """A digest of a simulator's noise. Outcomes may be pooled only where it is the same.

        It is ``None`` without noise, and for a real machine, whose drift must not stop a resume.
        """
        return None

    def load(self, plan: Plan) -> Load | None:
        """Return what the plan's largest circuit asks of the machine, if it is made of gates."""
        return None

    def traffic(self, plan: Plan) -> Traffic:
        """Return what a sampled plan would send, if it has a ``load``."""
        raise NotImplementedError

    def violations(self, plan: Plan) -> list[str]:
        """Describe each limit of the provider that a plan would cross, with its remedy.

        This sends nothing, and takes seconds at most. Limits that more jobs can meet are met.
        """
        return []

    def require_within_limits(self, plan: Plan, ledger: Ledger) -> None:
        """Refuse a plan that has violations. A batch that has begun may still be collected."""
        if not ledger and (found := self.violations(plan)):
            raise ValueError(f"{' '.join(found)} This round was not sent.")

    def least_shots(self, *, final: bool) -> int:
        """Return the fewest shots worth sending for a circuit of a measuring round, or a pilot."""
        return 1

    def mitigation_for(self, plan: Plan) -> Mitigation | None:
        """Return the techniques with which a plan runs."""
        return None

    def allows(self, plan: Plan, mitigation: Mitigation) -> bool:
        """Say whether a plan can run with these techniques, and each would do something."""
        return False

    def batch_pairs(self, evolution: Evolution, n_times: int, slots: int, n_values: int) -> int:
        """Return how many pairs to run at a time, so that memory stays bounded."""
        path = (evolution.steps or 0) if evolution.random else 0
        return max(1, _BATCH_NUMBERS // (slots * (n_values + 2) + 2 * path))
