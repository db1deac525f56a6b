"""<0| a^dagger f(H - E0) b |0> for many functions f and pairs of operators, from one round.

Spectra and Green's functions differ only in their functions. With no operators, the start takes
the place of a |0> and b |0>.
"""

from __future__ import annotations

import math
from abc import abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from pennylane_qcmc.estimation.correlations import Correlations
from pennylane_qcmc.estimation.estimates import make_result
from pennylane_qcmc.estimation.ratio import standard_error
from pennylane_qcmc.estimation.result import Result
from pennylane_qcmc.estimation.spectra import row_means
from pennylane_qcmc.estimation.verdict import Check
from pennylane_qcmc.filters import Filter
from pennylane_qcmc.planning.basis import Basis, signed_weights
from pennylane_qcmc.planning.evolutions import Evolution
from pennylane_qcmc.planning.rows import Rows
from pennylane_qcmc.problems.symmetry import conserved_words
from pennylane_qcmc.questions.state_bias import close_levels
from pennylane_qcmc.rounds.checks import guessed_steps
from pennylane_qcmc.rounds.design import Choice, Design
from pennylane_qcmc.rounds.knowledge import Knowledge
from pennylane_qcmc.rounds.options import DEFAULT_TOL
from pennylane_qcmc.rounds.overlaps import (
    StepShift,
    damping,
    draw_limit,
    overlap_round,
    sign_noise,
    sign_variance,
    step_shift,
)
from pennylane_qcmc.rounds.question import Measurement, Prospect
from pennylane_qcmc.rounds.refining import Reading, Refiner
from pennylane_qcmc.rounds.retracing import Trail

Array = NDArray[np.float64]

# The steps' bias is held to this share of the standard error. The state's takes a third more.
_BIAS = 0.45
#: Round-off in deep circuits takes over below this share of a value's size.
FINEST = 1e-8
# However few the shots, the design aims no lower than this share.
_ROUGHEST = 0.2
# Refinement starts from steps that should leave this many times the tolerance, and checks them.
_LEEWAY = 16
# Steps are raised by this factor while the longest times are too rough.
_MORE_STEPS = 1.15
# Noise puts none of a table's values so many standard errors from zero.
_BEYOND_CHANCE = 5


@dataclass(frozen=True, eq=False)
class GroundState:
    """The filtered state that stands for |0>, as far as it bears on the values.

    Attributes:
        energy: What the functions count from.
        is_measured: Whether a last row measures its norm and energy. If not, it is normalised.
        gain: The factor by which its filter raises the noise.
        error: How far it may lie from |0>, as a vector.
        verdict: On the run that found it, with no size.
    """

    energy: float
    is_measured: bool
    gain: float = 1.0
    error: float = 0.0
    verdict: Check = field(default_factory=lambda: Check("the ground state", True))
    details: Mapping[str, Any] = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class Waves:
    """Functions as real filters on one set of times.

    Attributes:
        density: The share of the shots for each signed time.
        misses: The most by which each function's filters depart from it.
    """

    basis: Basis
    filters: tuple[Filter, ...]
    density: Array
    misses: Array

    @cached_property
    def magnitudes(self) -> Array:
        """The size of each filter's weight (rows) at each signed time."""
        return np.abs([signed_weights(each.parts(self.basis.grid)[0]) for each in self.filters])


@dataclass(frozen=True, eq=False)
class Correlator(Measurement):
    """A subclass gives the functions. ``Response`` fills in the rows and the state.

    Attributes:
        found: The fields that ``located`` sets, which the details keep.
        noise_factor: The usual error that one shot leaves in a function, over its size.
    """

    rows: Rows | None = field(default=None, kw_only=True)
    state: GroundState | None = field(default=None, kw_only=True)

    kind: ClassVar[str]
    noise_factor: ClassVar[float]
    found: ClassVar[tuple[str, ...]] = ()
    of_energy, usual_norm = False, math.inf

    @property
    @abstractmethod
    def shape(self) -> tuple[int, ...]:
        """The axis that the functions give the value: none for a single one."""

    @property
    @abstractmethod
    def sizes(self) -> Array:
        """The size of each function, beside which its errors are judged."""

    @abstractmethod
    def derivatives(self, order: int) -> Array:
        """Return the most that each one's derivative of this order is, where the kets reach."""

    @abstractmethod
    def waves(self, known: Knowledge, precision: float) -> Waves:
        """Return filters whose misses are small beside this share of the functions' sizes."""

    @abstractmethod
    def joined(self, by_filter: NDArray[Any]) -> NDArray[Any]:
        """Return the functions from their filters, along the last axis."""

    @abstractmethod
    def arguments(self) -> dict[str, Any]:
        """Return what the result's details say of the functions."""

    def located(self, known: Knowledge) -> Correlator:
        """Return the question with what pilots or classical work say of the kets' levels."""
        return self

    def pilot(self, known: Knowledge) -> Design | None:
        """Return a round that has yet to show the kets' levels, if the filters depend on them."""
        return None

    def recalled(self, details: Mapping[str, Any]) -> Correlator:
        """Return the question as it was ``located``, from what its choice keeps."""
        return replace(self, **{name: details[name] for name in self.found})

    def require_reach(self, known: Knowledge) -> None:
        """Refuse functions that need too many times."""

    @property
    def scales(self) -> Array:
        """The usual size of each row's values for each function (columns)."""
        return np.outer(self._weights, self.sizes)

    @property
    def largest_spread(self) -> float:
        """About the error that one shot leaves in the noisiest value."""
        return self.noise_factor * float(self._spreads.max() * self.sizes.max())

    def precision(self, known: Knowledge) -> float:
        """Return the share of the values' usual size that a bias should stay well below."""
        options = known.options
        given = min(options.tol or math.inf, options.error or math.inf) / self.scales.max()
        if not options.sampled:
            return max(given if options.tol else DEFAULT_TOL, FINEST)
        noise = sign_noise(known, known.budget.expected or known.budget.total)
        spread = self.noise_factor * float(np.min(self._spreads / self._weights))
        return float(np.clip(min(spread * noise, given), FINEST, _ROUGHEST))

    def steps(self, known: Knowledge) -> tuple[StepShift, int]:
        """Return what a product formula does to the values, and the steps that make it small."""
        shift = step_shift(known, self.rows.plain if self.rows else None)
        aim = self.precision(known) * (_BIAS if known.options.sampled else _LEEWAY)
        return shift, shift.steps(self.derivatives(shift.order + 1) / self.sizes, aim)

    def tolerance(self, known: Knowledge) -> Any:
        """By default that is a share of each value's usual size, and so in its units."""
        options = known.options
        return options.tol or options.error or self.shaped(DEFAULT_TOL * self.scales)

    def reads(self, known: Knowledge) -> Sequence[Any]:
        return ()

    def propose(self, known: Knowledge) -> list[Design]:
        options, waves, (shift, steps) = known.options, self._waves(known), self.steps(known)
        evolution, checks = known.planner.with_steps(steps), list[Check]()
        if options.sampled:
            known.sampler().require_budget(locates=False)
            aim = _BIAS * self.precision(known) * self.sizes / 2
            while options.free_steps and evolution.steps == steps:
                if (self._at_long_times(waves, shift, evolution) <= aim).all():
                    break
                evolution = known.planner.with_steps(steps := math.ceil(_MORE_STEPS * steps))
            design = overlap_round(known, "measure", waves.basis, waves.density, evolution)
        else:
            design, checks = _Refinement(Trail(known), self, waves).settled(2 * steps)
        weights = self._weights[:, None]
        largest = self.shaped(weights * self.derivatives(0))
        if options.sampled or options.fixed_steps:
            errors = shift.error(self.derivatives(shift.order + 1), evolution)
            errors = errors + self._at_long_times(waves, shift, evolution)
            checks.append(
                guessed_steps(options, np.minimum(self.shaped(weights * errors), largest))
            )
        checks.append(Check("the filter's shape", True, self.shaped(weights * waves.misses)))
        checks += damping(known, design.plan, largest) + draw_limit(known)
        if self.state:
            checks.append(replace(self.state.verdict, size=self.state.error * largest))
        details = {name: getattr(self, name) for name in self.found}
        details |= self.state.details if self.state else {}
        choice = Choice(waves.filters, checks=tuple(checks), details=details)
        return [replace(design, choice=choice)]

    def prospect(self, known: Knowledge) -> Prospect:
        known = self.aimed(self.scope(known))
        waves = self._waves(known)
        used = waves.density > 0
        # Half of the shots read each of the ancilla's two phases.
        squares = 2 * waves.magnitudes[:, used] ** 2 @ (waves.density.sum() / waves.density[used])
        per_shot = np.abs(self.joined(np.sqrt(squares))).max() * self._spreads.max()
        per_shot *= math.sqrt(2) if self.rows and self.rows.is_complex else 1
        return Prospect(
            known,
            sign_variance(known, float(per_shot) ** 2),
            Prospect.bias_of(known),
            rests_on=("The error is that of the noisiest value.",),
            is_energy=False,
        )

    def estimate(self, data: Correlations, choice: Choice) -> Result:
        values, stderr = self._values(data, choice.filters, choice.details)
        details = self.arguments()
        if "ground_energy" in choice.details:
            bias = choice.details.get("ground_energy_systematic")
            details["ground_energy_systematic"] = math.nan if bias is None else bias
        return make_result(
            data,
            choice.filters,
            [],
            kind=self.kind,
            value=self.shaped(values),
            stderr=self.shaped(stderr),
            e0=choice.details.get("ground_energy", 0.0),
            beta=0.0,
            subspace=1,
            average_phase=math.nan,
            details=details,
        )

    def checks(self, result: Result, known: Knowledge) -> Sequence[Check]:
        if not np.isnan(result.value).any():
            return self._mixed_levels(result, known)
        note = (
            "The ground state's norm is lost in noise, so there is no value. Raise total_shots"
            f"{' and samples' * (not known.backend.pair_per_shot)}, or start nearer that state."
        )
        return [Check("the norm", False, note=note, option="total_shots")]

    def _at_long_times(self, waves: Waves, shift: StepShift, evolution: Evolution) -> Array:
        """Return what the steps add beyond first order, where their phases no longer cancel."""
        phases = shift.error(np.abs(waves.basis.grid.signed_times) ** (shift.order + 1), evolution)
        return np.abs(self.joined(waves.magnitudes @ np.minimum(phases**2 / 2, 2)))

    def _mixed_levels(self, result: Result, known: Knowledge) -> list[Check]:
        """A row that a symmetry forbids shows its bias in its value."""
        if self.rows is None:
            return []
        forbidden = self.rows.forbidden(known.once(conserved_words, known.experiment.hamiltonian))
        sizes = np.abs(result.value) * self.shaped(np.outer(forbidden, np.ones_like(self.sizes)))
        if not np.any(sizes > self.tolerance(known) + _BEYOND_CHANCE * result.stderr):
            return []
        return [close_levels(sizes)]

    def _values(
        self, data: Correlations, filters: Sequence[Filter], ground: Mapping[str, Any]
    ) -> tuple[NDArray[Any], Array]:
        """Return the rows of values and their errors, with those of a ``ground`` state's run."""
        is_measured = self.state is not None and self.state.is_measured
        found = row_means(data, filters, self.state.energy if self.state and is_measured else None)
        values, slopes, deviations = (
            self.joined(self.rows.joined(each) if self.rows else each) for each in found
        )
        stderr = standard_error(np.abs(deviations)) if data.sampled else np.zeros(values.shape)
        if not is_measured:
            stderr = np.hypot(stderr, np.abs(values) * ground.get("ground_norm_error", 0))
            stderr = np.hypot(stderr, np.abs(slopes) * ground.get("ground_energy_stderr", 0))
        return values, stderr

    def _waves(self, known: Knowledge) -> Waves:
        precision = self.precision(known)
        key = Waves, known.stage, precision, self.state and self.state.energy
        return known.remembered(key, lambda: self.waves(known, precision))

    def shaped(self, table: NDArray[Any]) -> Any:
        """Give a table of rows and functions the shape that was asked for."""
        shaped = np.reshape(table, (*(self.rows.shape if self.rows else ()), *self.shape))
        return shaped if shaped.ndim else shaped.item()

    @property
    def _spreads(self) -> Array:
        """The size of one shot's outcome in each row."""
        if self.rows is None or self.state is None:
            return np.ones(1)
        pairs = self.rows.with_identity if self.state.is_measured else self.rows.plain
        return self.state.gain * pairs.spreads[: len(self.rows.weights)]

    @property
    def _weights(self) -> Array:
        return self.rows.weights if self.rows else np.ones(1)


class _Refinement(Refiner):
    """Doubles the steps until every value has settled to its own tolerance."""

    subject, power = "The values have", 1

    def __init__(self, trail: Trail, question: Correlator, waves: Waves) -> None:
        super().__init__(trail, free_beta=False)
        self._question, self._waves = question, waves
        allowed = question.tolerance(self.known)
        self.tol = float(np.max(allowed))
        self._shares = allowed / self.tol
        self.typical = float(np.max(question.shaped(question.scales) / self._shares))

    def settled(self, steps: int) -> tuple[Design, list[Check]]:
        """Return the round that gives the values, and what is left of their errors."""
        here, checks = self.settle(self._waves.basis.grid.tau, steps)
        sized = [replace(c, size=c.size and c.size * self._shares) for c in checks]
        return self.trail.design_of(here.data), sized

    def read(self, beta: float, steps: int, evolution: Evolution) -> Reading:
        basis, filters, density = self._waves.basis, self._waves.filters, self._waves.density
        data = self.trail.data(overlap_round(self.known, "measure", basis, density, evolution))
        values = np.ravel(self._question.estimate(data, Choice(filters)).value / self._shares)
        return Reading(beta, steps, data, filters, values.view(float))

    def remedy(self, longer: bool) -> str:
        return "Raise effort or tol."
