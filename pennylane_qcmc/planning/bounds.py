"""The paper's bounds on each error of the method."""

import math

from pennylane_qcmc import checks
from pennylane_qcmc.filters.lorentz_gaussian import kernel_norm


def gaussian_error(beta: float, tau: float, distance: float) -> float:
    """Bound the norm of G(H - E0) - exp(-beta (H - E0)) by gamma_G = exp(-(distance tau)^2 / 2).

    Args:
        distance: How far E0 lies below the ground-state energy, at least beta / tau^2.

    >>> round(gaussian_error(beta=3, tau=6, distance=0.5), 4)
    0.0111
    """
    beta, tau = checks.real("beta", beta, at_least=0), checks.positive("tau", tau)
    distance = checks.real("distance", distance)
    if distance < beta / tau**2 * (1 - 1e-12):
        raise ValueError(
            f"The bound holds for a distance of at least beta / tau^2 = {beta / tau**2:g}, got "
            f"{distance:g}. Lower e0 or raise tau."
        )
    return math.exp(-((distance * tau) ** 2) / 2)


def truncation_error(beta: float, tau: float, max_time: float) -> float:
    """Bound the norm of G_T - G by gamma_T = sqrt(2 / pi) (tau / beta) exp(-T^2 / (2 tau^2)).

    >>> round(truncation_error(beta=3, tau=6, max_time=24), 6)
    0.000535
    """
    beta, tau = checks.positive("beta", beta), checks.positive("tau", tau)
    max_time = checks.real("max_time", max_time, at_least=0)
    return math.sqrt(2 / math.pi) * tau / beta * math.exp(-((max_time / tau) ** 2) / 2)


def variance(
    beta: float, tau: float, samples: int, *, observable_norm: float = 1.0, weight: float = 1.0
) -> float:
    """Bound the variance of the paper's estimate of <psi| G O G |psi> by 2 a_O^2 (w C)^4 / N_s.

    Args:
        samples: The pairs of times, each with one shot in either phase of the ancilla.
        observable_norm: a_O, the sum of the sizes of O's Pauli coefficients; 1 for the norm.
        weight: w, the largest weight of an LOR path; 1 for a product formula.

    >>> round(variance(beta=3, tau=6, samples=100), 5)
    0.0029
    """
    norm = kernel_norm(checks.real("beta", beta, at_least=0), checks.positive("tau", tau))
    norm *= checks.real("weight", weight, at_least=1)
    size = checks.real("observable_norm", observable_norm, at_least=0)
    return 2 * size**2 * norm**4 / checks.whole("samples", samples)


def projection_error(beta: float, overlap: float, gap: float | None = None) -> float:
    """Bound <H>(beta) - E_g, which is never negative.

    With alpha = overlap / (1 - overlap), the bound is y / (2 beta) for y = ln(1 + 1 / (e alpha)).
    Once 2 beta gap >= 1 + y, it is gap / (1 + alpha exp(2 beta gap)).

    Args:
        overlap: A lower bound on the ground state's probability in the start.
        gap: A lower bound on the distance to the next level that the start overlaps.

    >>> round(projection_error(3, overlap=0.5), 4), round(projection_error(3, 0.5, gap=1), 4)
    (0.0522, 0.0025)
    """
    beta, overlap = checks.positive("beta", beta), read_overlap(overlap)
    scale = projection_scale(overlap)
    if gap is None or 2 * beta * checks.positive("gap", gap) < 1 + scale:
        return scale / (2 * beta)
    excited = (1 - overlap) * math.exp(-2 * beta * gap)
    return gap * excited / (overlap + excited)


def projection_scale(overlap: float) -> float:
    """Return ln(1 + 1 / (e alpha)): the general projection error times 2 beta."""
    return math.log1p((1 - overlap) / (math.e * overlap))


def read_overlap(overlap: float) -> float:
    """Check a lower bound on the ground state's probability."""
    number = checks.real("overlap", overlap)
    if not 0 < number <= 1:
        raise ValueError(
            "overlap is a lower bound on the ground state's probability in the start, so it must "
            f"be above 0 and at most 1, got {overlap!r}"
        )
    return number


def read_failure(failure: float) -> float:
    """Check the probability with which a promise may fail."""
    number = checks.real("failure", failure)
    if not 0 < number < 1:
        raise ValueError(f"failure is a probability and must lie between 0 and 1, got {failure!r}")
    return number
