"""A backend on which rounds are planned and never run."""

from __future__ import annotations

from typing import NoReturn

from pennylane_qcmc.backends.backend import Backend, Bounds
from pennylane_qcmc.classical.spectral_bounds import frequency_range, ground_range
from pennylane_qcmc.planning.plan import Plan
from pennylane_qcmc.problems.blocks import Blocks
from pennylane_qcmc.problems.start import Start


class IdleBackend(Backend):
    """Stands for the engine or for a device, with classical bounds and no state."""

    name = "no device"

    def __init__(
        self,
        blocks: Blocks,
        start: Start | None,
        *,
        pair_per_shot: bool,
        bounds: Bounds | None = None,
    ) -> None:
        self.blocks, self.pair_per_shot = blocks, pair_per_shot
        if bounds is None:
            assert start is not None
            bounds = Bounds(frequency_range(blocks), ground_range(blocks.terms, start))
        self.bounds = bounds
        self.dimension = 2**blocks.terms.n_qubits

    def seconds(self, plan: Plan) -> float:
        """Nothing runs, so nothing takes time."""
        return 0.0

    def quadrature(self, *_: object) -> NoReturn:
        """Refuse to run."""
        raise RuntimeError("A forecast runs no circuit")

    def measure(self, *_: object) -> NoReturn:
        """Refuse to run."""
        raise RuntimeError("A forecast runs no circuit")
