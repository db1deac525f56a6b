"""The parameters that the proofs of the paper's three theorems choose, solved exactly."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

from pennylane_qcmc import checks
from pennylane_qcmc.planning.bounds import projection_scale, read_failure, read_overlap
from pennylane_qcmc.planning.lor import steps_for_weight

# The paper's C_max, and the factor by which a round narrows the interval.
_WEIGHT, _SHRINK = 1.1, 0.75
# An overlap of 1 would ask for beta = 0, where E0 has no value. A lower bound may be lowered.
_LARGEST_OVERLAP = 0.99


@dataclass(frozen=True)
class Recipe:
    """One imaginary-time simulation, with zeroth-order LOR and the paper's estimator.

    Attributes:
        e0: The filter's centre. In a ``Schedule`` it counts from the energy that the round before
            has found, and in the first round from the Hamiltonian's identity term.
        samples: N_s, the pairs of times for the numerator, and again for the denominator.
        error: The result is within this of its target, except with probability ``failure``.
    """

    e0: float
    beta: float
    tau: float
    max_time: float
    steps: int
    samples: int
    error: float
    failure: float

    @property
    def total_shots(self) -> int:
        """A shot in either phase for each pair of the numerator and of the denominator."""
        return 4 * self.samples

    def __str__(self) -> str:
        return (
            f"e0 {self.e0:.6g}, beta {self.beta:.4g}, tau {self.tau:.4g}, max_time "
            f"{self.max_time:.4g}, {self.steps:.3g} LOR steps, {self.samples:.3g} samples, "
            f"{self.total_shots:.3g} shots"
        )


@dataclass(frozen=True, repr=False)
class Schedule:
    """Simulations that run in turn, each taking E0 from the energy that the last one found."""

    rounds: tuple[Recipe, ...]

    @property
    def total_shots(self) -> int:
        """The shots of all rounds."""
        return sum(recipe.total_shots for recipe in self.rounds)

    @property
    def max_steps(self) -> int:
        """The LOR steps of the deepest round."""
        return max(recipe.steps for recipe in self.rounds)

    def __repr__(self) -> str:
        return f"<Schedule: {self}>"

    def __str__(self) -> str:
        count = len(self.rounds)
        return (
            f"{count} round{'s' * (count != 1)}, {self.total_shots:.3g} shots, up to "
            f"{self.max_steps:.3g} LOR steps"
        )


def imaginary_time_recipe(
    one_norm: float,
    beta: float,
    *,
    tol: float,
    overlap: float,
    energy: float,
    uncertainty: float,
    observable_norm: float = 1.0,
    failure: float = 0.05,
) -> Recipe:
    """Return the parameters of Theorem 1, which give <O>(beta) to ``tol``.

    Args:
        one_norm: h_tot, the sum of the sizes of the Hamiltonian's Pauli coefficients.
        overlap: A lower bound on the ground state's probability in the start.
        energy: An estimate of the ground-state energy, right to within ``uncertainty``.
        observable_norm: a_O, the observable's one-norm. The paper's eta is ``tol`` / a_O.
        failure: The probability, kappa, with which the error may exceed ``tol``.

    >>> print(imaginary_time_recipe(2, 1, tol=0.1, overlap=0.5, energy=-1.4, uncertainty=0.1))
    e0 -2.5, beta 1, tau 3.982, max_time 16.98, 1.21e+04 LOR steps, 2.26e+08 samples, 9.04e+08 shots
    """
    one_norm, beta = checks.positive("one_norm", one_norm), checks.positive("beta", beta)
    tol, failure = checks.positive("tol", tol), read_failure(failure)
    eta = tol / checks.positive("observable_norm", observable_norm)
    uncertainty = checks.real("uncertainty", uncertainty, at_least=0)
    e0 = checks.real("energy", energy) - uncertainty - 1 / beta
    denominator = read_overlap(overlap) * math.exp(-4 * beta * uncertainty - 2)
    # The Gaussian, the truncation and the statistics each get a third of epsilon.
    third = denominator * eta / (2 + eta) / 3
    if not failure * third**2 > 1e-300:
        raise ValueError(
            f"With tol={tol:g}, overlap={overlap:g} and beta * uncertainty = "
            f"{beta * uncertainty:.3g} the recipe needs over 1e300 samples. Raise tol or overlap, "
            "or bring the uncertainty down to about 1 / beta."
        )
    x = third / (1 + math.sqrt(1 + third))
    tau = beta * math.sqrt(-2 * math.log(x))
    max_time = tau * math.sqrt(2 * math.log(math.sqrt(2 / math.pi) * tau / (beta * x)))
    steps = steps_for_weight(one_norm, max_time, _WEIGHT)
    samples = math.ceil(4 * _WEIGHT**4 / (failure * third**2))
    return Recipe(e0, beta, tau, max_time, steps, samples, tol, failure)


def ground_state_recipe(
    one_norm: float, *, tol: float, overlap: float, gap: float | None = None, failure: float = 0.05
) -> Schedule:
    """Return the rounds of Theorem 2, which give the ground-state energy to ``tol``.

    The energy starts out known to within ``one_norm``, and each round takes a quarter off that.
    With ``gap``, a lower bound on the gap, they stop early and one round at a beta of order
    ln(1 / tol) / gap does the rest. The paper's xi is ``tol / one_norm``.

    >>> print(ground_state_recipe(2.0, tol=1e-3, overlap=0.5))
    27 rounds, 1.4e+17 shots, up to 3.32e+09 LOR steps
    """
    one_norm, failure = checks.positive("one_norm", one_norm), read_failure(failure)
    tol = min(checks.positive("tol", tol), _SHRINK * one_norm)
    overlap = read_overlap(overlap)
    if gap is not None:
        # Up to this overlap, the beta below is long enough for the gapped bound to apply.
        capped = min(overlap, 3 / (3 + math.e))
        decay = math.log(4 * (1 - capped) / capped * one_norm / tol)
        beta = decay / (2 * checks.positive("gap", gap))
        if beta * tol < 1:
            return _located(one_norm, beta, one_norm, overlap, failure, tol / 2, tol)
    return Schedule(_narrowing(one_norm, tol, overlap, failure))


def iterative_imaginary_time_recipe(
    one_norm: float,
    beta: float,
    *,
    tol: float,
    overlap: float,
    observable_norm: float = 1.0,
    failure: float = 0.05,
) -> Schedule:
    """Return the rounds of Theorem 3, which give <O>(beta) to ``tol`` from no known energy.

    All but the last locate the ground-state energy to 1 / beta, with half of ``failure``.

    >>> print(iterative_imaginary_time_recipe(2.0, 1.0, tol=0.1, overlap=0.5))
    4 rounds, 7.24e+11 shots, up to 2.24e+04 LOR steps
    """
    one_norm, beta = checks.positive("one_norm", one_norm), checks.positive("beta", beta)
    overlap, failure = read_overlap(overlap), read_failure(failure)
    return _located(one_norm, beta, observable_norm, overlap, failure, tol, tol)


def _narrowing(one_norm: float, tol: float, overlap: float, failure: float) -> tuple[Recipe, ...]:
    """Return the general rounds. Projection may err by half the uncertainty, the rest a quarter."""
    count = max(0, math.ceil(math.log(tol / one_norm) / math.log(_SHRINK) - 1e-12))
    scale = projection_scale(min(overlap, _LARGEST_OVERLAP))
    rounds = []
    for index in range(count):
        uncertainty = one_norm * _SHRINK**index
        recipe = imaginary_time_recipe(
            one_norm,
            scale / uncertainty,
            tol=uncertainty / 4,
            overlap=overlap,
            energy=0.0,
            uncertainty=uncertainty,
            observable_norm=one_norm,
            failure=failure / count,
        )
        rounds.append(replace(recipe, error=_SHRINK * uncertainty))
    return tuple(rounds)


def _located(
    one_norm: float,
    beta: float,
    observable_norm: float,
    overlap: float,
    failure: float,
    tol: float,
    error: float,
) -> Schedule:
    """Narrow the energy to 1 / beta, then simulate to ``tol``, for a whole error of ``error``."""
    first = _narrowing(one_norm, 1 / beta, overlap, failure / 2)
    last = imaginary_time_recipe(
        one_norm,
        beta,
        tol=tol,
        overlap=overlap,
        energy=0.0,
        uncertainty=first[-1].error if first else one_norm,
        observable_norm=observable_norm,
        failure=failure / 2 if first else failure,
    )
    return Schedule((*first, replace(last, error=float(error))))
