"""What the backends of matrix-product states share."""

from __future__ import annotations

from dataclasses import replace

from pennylane_qcmc.backends.backend import Ledger, Progress
from pennylane_qcmc.backends.device import DeviceBackend
from pennylane_qcmc.errors import TooLargeError
from pennylane_qcmc.estimation.sums import Sums
from pennylane_qcmc.planning.plan import Plan

#: A gate's cost goes as the cube of the bond dimension, and beyond this a job takes hours. A
#: device that was given no limit of its own is refused there.
MOST_UNASKED_BOND = 100


class TruncatingBackend(DeviceBackend):
    """A device that may drop part of a state. Each batch says how much.

    Attributes:
        discarded: The mean weight that the states of the last batch lost.
    """

    discarded = 0.0

    def quadrature(self, plan: Plan, progress: Progress) -> Sums:
        """Run a plan that samples nothing."""
        sums = super().quadrature(plan, progress)
        return replace(sums, discarded=self.discarded)

    def sample(self, plan: Plan, batch: int, ledger: Ledger) -> Sums:
        """Run one batch of a sampled plan."""
        sums = super().sample(plan, batch, ledger)
        return replace(sums, discarded=self.discarded)

    def too_entangled(self, plan: Plan, option: str) -> TooLargeError:
        """Return the refusal of circuits that need a larger bond than was asked for."""
        return TooLargeError(
            f"These circuits ({plan.evolution.describe()}, times up to "
            f"{plan.basis.grid.cutoff:.3g}) need a bond dimension above {MOST_UNASKED_BOND} on "
            f"{self.name}, which would take hours. Give fewer steps or a smaller beta, or create "
            f"the device with {option}=...; the result then says what was truncated."
        )
