"""What a run evolves and measures, and all that is known of it before any circuit runs."""

from __future__ import annotations

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pennylane_qcmc.backends.backend import Bounds
from pennylane_qcmc.classical.forecast import Forecast
from pennylane_qcmc.classical.model import Model
from pennylane_qcmc.planning.ground_guess import GroundGuess, best_forecast
from pennylane_qcmc.planning.moments import StartMoments
from pennylane_qcmc.planning.pruning import Pruning, leading_model
from pennylane_qcmc.planning.scales import Scales
from pennylane_qcmc.planning.variance import StartPicture
from pennylane_qcmc.problems.blocks import Blocks
from pennylane_qcmc.problems.pauli import PauliSum
from pennylane_qcmc.problems.start import Start
from pennylane_qcmc.readouts.choice import Readouts
from pennylane_qcmc.readouts.prior import Prior

# A start with less than this in its lowest levels wanders far, and meets every term's full size.
_STAYS_NEAR = 0.7


@dataclass(frozen=True, eq=False)
class Experiment:
    """A problem, prepared once.

    Attributes:
        blocks: The whole Hamiltonian. An evolution may apply only some of it.
        start: ``None`` when only the device knows the state, as under the transform.
        observables: Those that were asked for, beside the energy.
        overlap: The ground state's weight in the start, if the user gave it to ``plan``.
        plain: Where circuits draw their starts from a source, the same from the problem's own.
    """

    blocks: Blocks
    start: Start | None
    bounds: Bounds
    observables: tuple[PauliSum, ...] = ()
    unit: str = ""
    overlap: float | None = None
    plain: Experiment | None = None

    @cached_property
    def hamiltonian(self) -> PauliSum:
        """The Hamiltonian as it is measured."""
        return self.blocks.terms.simplified()

    @cached_property
    def scales(self) -> Scales:
        """First guesses for beta and steps, from the start's neighbourhood."""
        return Scales.of(self.hamiltonian, self.start)

    @cached_property
    def cautious_scales(self) -> tuple[Scales, ...]:
        """Those by which to set steps that no later round will check."""
        if self.start is None or self.stays_near:
            return (self.scales,)
        return self.scales, Scales.of(self.hamiltonian, None)

    @cached_property
    def moments(self) -> StartMoments:
        """Classical bounds on where the start's weight lies."""
        return StartMoments.of(self.hamiltonian, self.start, self.bounds.start_energy)

    @cached_property
    def model(self) -> Model | None:
        """The first-order picture of the ground state, if the start allows one."""
        return Model.of(self.hamiltonian, self.start)

    @cached_property
    def forecast(self) -> Forecast | None:
        """What classical work expects of the ground state and of filtered states, if anything."""
        return best_forecast(self.hamiltonian, self.start, self.moments) if self.start else None

    @cached_property
    def pruning(self) -> Pruning:
        """The Hamiltonian's blocks, strongest first."""
        return Pruning(self.hamiltonian, self.model or leading_model(self.hamiltonian, self.start))

    @cached_property
    def ground_guess(self) -> GroundGuess:
        """Where the forecast or the moments put the ground energy."""
        return GroundGuess.of(self.moments, self.forecast)

    @cached_property
    def picture(self) -> StartPicture:
        """What a plan takes the start's levels to be, in place of pilots."""
        ground = self.forecast.ground if self.forecast else None
        return StartPicture(self.hamiltonian, self.scales, self.moments, ground, self.overlap)

    @cached_property
    def readouts(self) -> Readouts:
        """What chooses the readouts, and keeps them."""
        return Readouts(Prior.of(self.start, self.model, self.hamiltonian))

    @property
    def stays_near(self) -> bool:
        """Whether most of the start lies in its lowest levels, so that it evolves little."""
        return bool(self.moments.lowest_weight > _STAYS_NEAR)

    @property
    def may_leak(self) -> bool:
        """Whether the forecast shows lower levels, which a crude evolution could reach."""
        return self.forecast is not None and not self.forecast.ground.is_lowest

    def is_hamiltonian(self, observable: PauliSum) -> bool:
        """Say whether a simplified observable is the Hamiltonian, to round-off."""
        return observable.matches(self.hamiltonian)

    def energy_among(self, observables: Sequence[PauliSum]) -> int | None:
        """Return the Hamiltonian's place. If it is measured as the energy, it comes last."""
        measured = bool(observables) and observables[-1] is self.hamiltonian
        return len(observables) - 1 if measured else None

    def digest(self, observables: Sequence[PauliSum]) -> str:
        """Return a name for the problem and observables, which tells what data may be added."""
        digest = hashlib.sha256()
        for terms in (self.blocks.terms, *observables):
            values = np.append(terms.coefficients, terms.constant).astype(np.float32)
            digest.update(np.packbits([terms.x, terms.z]).tobytes() + values.tobytes())
        if self.start is not None:
            for factor in self.start.factors:
                digest.update(factor.indices.tobytes() + factor.amplitudes.astype("c8").tobytes())
            digest.update(self.start.fingerprint.encode())
        return digest.hexdigest()[:12]
