"""The Lorentz-Gaussian kernel g(t), its Fourier transform G and its norm C."""

import math

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.special import erfcx


def kernel(times: ArrayLike, beta: float, tau: float) -> NDArray[np.float64]:
    """Return g(t) = beta / (pi (beta^2 + t^2)) exp(-(beta^2 + t^2) / (2 tau^2)).

    >>> print(kernel(0.0, beta=3, tau=6).round(5))
    0.09364
    """
    squares = beta**2 + np.square(np.asarray(times, dtype=float))
    return beta / np.pi / squares * np.exp(-squares / (2 * tau**2))


def response(omega: ArrayLike, beta: float, tau: float) -> NDArray[np.float64]:
    """Return G(omega), the integral of g(t) exp(-i omega t).

    It is exp(-beta |omega|), rounded off within about 1 / tau of zero.

    >>> print(response([1.0, 1000.0], beta=3, tau=6).round(5))
    [0.04979 0.     ]
    """
    size = np.abs(np.asarray(omega, dtype=float))
    gaussian = np.exp(-((beta / tau) ** 2 + (size * tau) ** 2) / 2)
    near, far = ((beta / tau + sign * size * tau) / math.sqrt(2) for sign in (-1, 1))
    # erfc(z) = 2 - erfc(-z) keeps the argument of erfcx positive, where it cannot overflow.
    part = gaussian * erfcx(np.abs(near)) / 2
    return np.where(near < 0, np.exp(-beta * size) - part, part) + gaussian * erfcx(far) / 2


def kernel_norm(beta: float, tau: float) -> float:
    """Return C = G(0) = erfc(beta / (sqrt(2) tau)), the integral of g.

    >>> round(kernel_norm(beta=3, tau=6), 5)
    0.61708
    """
    return math.erfc(beta / (math.sqrt(2) * tau))


def distortion(gap: ArrayLike, beta: float, tau: float) -> NDArray[np.float64]:
    """Return 1 - G(gap) / exp(-beta gap): how far G is from imaginary time, ``gap`` above E0."""
    gaps = np.minimum(np.asarray(gap, dtype=float), 600 / beta)
    return np.abs(1 - response(gaps, beta, tau) * np.exp(beta * gaps))
