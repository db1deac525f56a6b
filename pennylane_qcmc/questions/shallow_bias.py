"""What a shallow evolution costs, where no deep circuit may be run to find out."""

from __future__ import annotations

import math

import numpy as np

from pennylane_qcmc.estimation.result import Result
from pennylane_qcmc.estimation.verdict import Check, Size
from pennylane_qcmc.filters.optimised import Real, Wanted
from pennylane_qcmc.rounds.checks import CLEAR
from pennylane_qcmc.rounds.experiment import Experiment
from pennylane_qcmc.rounds.knowledge import Knowledge
from pennylane_qcmc.rounds.noise import DEVICE_NOISE
from pennylane_qcmc.rounds.options import Options

_NAME = "the shallow evolution"
# A forecast of the bias stands while the value is within this many standard errors of it.
_SIGMAS = 2.0


def shallow_checks(result: Result, experiment: Experiment, options: Options) -> list[Check] | None:
    """Return the final checks of a ground energy, or ``None`` if it took the usual way."""
    if options.evolution.faithful and not options.optimised:
        return None
    if options.optimised and not result.data.sampled:
        return []
    expected = result.details.get("expected_bias")
    options = _with_limit(options, result.details.get("max_gates", math.inf))
    # What a device's noise may have done to the value is no evidence about the evolution.
    noise = sum(float(check.size or 0) for check in result.checks if check.name == DEVICE_NOISE)
    return [bias_check(experiment, options, result.value, result.stderr, expected, noise)]


def bias_check(
    experiment: Experiment,
    options: Options,
    value: float,
    stderr: float = 0.0,
    expected: float | None = None,
    noise: float = 0.0,
) -> Check:
    """Gauge an upper bound on the ground energy against the classical guess of that energy."""
    guess, allowed = experiment.ground_guess, options.tolerance + stderr
    bias, margin = value - guess.energy, _SIGMAS * (stderr + noise)
    undercut = -bias - 2 * margin > guess.doubt + options.tolerance / 100
    if expected is not None:
        bias = min(max(expected, bias - margin), bias + margin)
    size = (abs(bias) if undercut else max(0.0, bias)) + guess.doubt
    if size <= allowed and guess.sound and not undercut:
        return Check(_NAME, True, size, remedy=_remedy(options))
    if undercut and experiment.may_leak:
        note = (
            f"{_cause(options)} breaks a symmetry of the start, such as total spin, and lets in a "
            f"lower level. The energy is no upper bound, and may be {size:.2g} too low."
        )
    elif undercut or not guess.sound:
        note = (
            f"{_cause(options)} leaves a bias that could not be checked, for want of a classical "
            f"estimate of the ground energy. It may be {size:.2g} or more."
        )
    else:
        about = f"{max(0.0, bias):.2g}"
        most = "" if f"{size:.2g}" == about else f", and perhaps {size:.2g}"
        note = (
            f"{_cause(options)} leaves the energy about {about} too high{most}, by a classical "
            "estimate."
        )
    failed = bias - margin - guess.doubt > allowed
    warns = bool(options.max_gates) or not options.fixed_steps
    return Check(_NAME, False if failed else None, size, f"{note} {_remedy(options)}", warns=warns)


def forecast_levels(known: Knowledge, wanted: Wanted) -> tuple[Real, Real] | None:
    """Return the levels that are wanted and their doubts, if a forecast has them."""
    forecast = known.experiment.forecast
    found = forecast and forecast.levels(wanted.levels, wanted.min_weight or 0.0)
    return found[:2] if found else None


def levels_check(
    known: Knowledge,
    expected: tuple[Real, Real] | None,
    values: Size,
    stderrs: Size = 0.0,
    guess: float | None = None,
) -> Check:
    """Gauge levels against classical ones and their doubts, so that none is skipped unnoticed.

    ``guess`` is their bias as far as it is known without that comparison.
    """
    options, count = _with_limit(known.options, known.gates.limit), np.size(values)
    warns, remedy = bool(options.max_gates) or not options.fixed_steps, _remedy(options)
    if not expected or len(expected[0]) < count:
        note = f"{_cause(options)} leaves the levels a bias that was not checked, and close ones "
        note += "may show as one." + ("" if guess is None else f" It may be about {guess:.2g}.")
        return Check(_NAME, None, guess, f"{note} {remedy}", warns=warns)
    levels, doubts, allowed = expected[0][:count], expected[1][:count], options.tolerance + stderrs
    missed = np.abs(values - levels)
    sizes = np.clip(guess or 0.0, missed - _SIGMAS * stderrs, missed + _SIGMAS * stderrs) + doubts
    if (sizes <= allowed).all():
        return Check(_NAME, True, sizes, remedy=remedy)
    worst = int(np.argmax(sizes - allowed))
    skipped = "A level may have been skipped. " * bool(sizes[worst] > options.default_tol)
    note = (
        f"{_cause(options)} leaves a level about {sizes[worst]:.2g} from a classical estimate of "
        f"it, {levels[worst]:.6g}. {skipped}{remedy}"
    )
    failed = (missed - doubts > options.tolerance + CLEAR * stderrs).any()
    return Check(_NAME, False if failed else None, sizes, note, warns=warns)


def _with_limit(options: Options, limit: float) -> Options:
    """Speak of the limit that ``mitigation="auto"`` has set as of one that was given."""
    return options.but(max_gates=int(limit)) if math.isfinite(limit) else options


def _cause(options: Options) -> str:
    if options.max_gates:
        return f"The limit of {options.max_gates:,} gates"
    return "The optimised filter" if options.evolution.faithful else "The pruned evolution"


def _remedy(options: Options) -> str:
    if options.max_gates:
        return "Raise max_gates, or start nearer the ground state."
    if options.fixed_steps:
        return "Give more blocks or steps, or leave them to the solver."
    more = "Raise total_shots" if options.sampled else "Raise effort"
    return f"{more}, start nearer the ground state, or take the Lorentz-Gaussian."
