"""The tau and E0 at which the Lorentz-Gaussian filter is imaginary-time evolution."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pennylane_qcmc.estimation.verdict import Check
from pennylane_qcmc.filters.lorentz_gaussian import distortion
from pennylane_qcmc.planning.plan import Plan
from pennylane_qcmc.problems.pauli import PauliSum
from pennylane_qcmc.rounds.options import Options, unit_of

#: Within this many times 1 / beta, the classical bound on the lowest level needs no round.
KNOWN = 0.25
_MOST_DISTORTION = 0.1


class Shape(NamedTuple):
    """A filter's width and centre, and what its departure from exp(-beta H) costs."""

    tau: float
    e0: float
    check: Check


def largest_norm(observables: Sequence[PauliSum]) -> float:
    """Return a bound on how far any of the observables can be from its constant."""
    return max(observable.one_norm for observable in observables) or 1.0


def typical_size(observables: Sequence[PauliSum]) -> float:
    """Return their largest standard deviation over all states."""
    return max(float(np.linalg.norm(each.coefficients)) for each in observables) or 1.0


def units_of(observables: Sequence[PauliSum], options: Options) -> NDArray[np.float64]:
    """Return the unit that each observable's ``tol`` is in: 1 if that was given."""
    given = options.tol or options.error
    return np.array([1.0 if given else unit_of(each) for each in observables])


def filter_shape(options: Options, beta: float, lowest: float, error: float, size: float) -> Shape:
    """Return a shape that moves an observable of this ``size`` by less than ``error``.

    E0 has to lie below the ``lowest`` level by several times 1 / tau, but each further 1 / beta
    costs a factor e^2 in the norm. A longer tau spends depth to save samples.
    """
    name, tau = "the filter's shape", options.tau or beta * (4 if options.sampled else 2) or 1.0
    e0, allowed = options.e0, min(error / size, _MOST_DISTORTION)
    if beta == 0:
        return Shape(tau, lowest if e0 is None else e0, Check(name, True, 0.0))
    if e0 is not None and options.tau is not None:
        note = "With tau and e0 given, this is the value through that filter, not imaginary time's."
        return Shape(tau, e0, Check(name, None, note=note))
    if e0 is None:
        gaps = np.arange(1, 4000) * (0.05 / beta + beta / tau**2 / 200)
        gap = gaps[min(int(np.sum(distortion(gaps, beta, tau) > allowed)), len(gaps) - 1)]
        # On a lattice, E0 stays put under a small change of the start, as gradients need.
        e0, taus = math.floor((lowest - gap) * 16 * beta) / (16 * beta), [tau]
    else:
        taus = [factor * beta for factor in (2, 3, 4, 6, 8, 12, 16)]
    for width in taus if lowest > e0 else ():
        if (bent := float(distortion(lowest - e0, beta, width))) <= allowed or options.e0 is None:
            # One level's amplitude is off by that share, which moves a value by half as much.
            return Shape(width, e0, Check(name, True, bent * size / 2, remedy="Lower tol."))
    note = (
        f"e0={e0:g} is not far enough below the lowest level, near {lowest:.6g}, for the filter "
        "to be imaginary-time evolution. Lower e0 or leave it out."
    )
    return Shape(tau, e0, Check(name, False, note=note))


def cut_short(plan: Plan, options: Options) -> list[Check]:
    """Fail a round whose evolution ends the integral early."""
    if not plan.basis.grid.truncated or options.fixed_filter:
        return []
    note = (
        f"max_time={options.evolution.max_time:g} cuts the integral short, so the value is the "
        "paper's truncated one, not that of imaginary time. Raise max_time or leave it out."
    )
    return [Check("the cut-off", False, note=note)]
