"""The times and weights of a sampled trace, and the errors that they should leave."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np
from numpy.polynomial import chebyshev, polynomial
from numpy.typing import NDArray
from scipy import sparse

from pennylane_qcmc.filters import Filter, Remainder
from pennylane_qcmc.filters.fitting import LONGEST, Fit, fit, nodes_for, times_up_to
from pennylane_qcmc.filters.grid import TimeGrid
from pennylane_qcmc.planning.basis import Basis
from pennylane_qcmc.planning.traces import trace_moments
from pennylane_qcmc.problems.ensemble import Ensemble
from pennylane_qcmc.problems.pauli import PauliSum
from pennylane_qcmc.questions.thermal_edge import Edges

Array = NDArray[np.float64]

# The interval is widened by this many temperatures, for what a product formula moves the levels.
_MARGIN = 0.03
# The longest time is this many times 1 / T, and a few oscillations over the interval more.
_LONGEST, _OSCILLATIONS = 4.0, 30.0
#: The spectrum can be this many temperatures wide before a fit takes more than some seconds.
WIDEST = LONGEST / _LONGEST
# The fit's own error is weighed as this many times as harmful as noise.
_EXACTNESS = 30
# Where the radius is so many temperatures, the polynomial leaves at least this much to measure.
_STEEP, _LEFT = 12, 0.3
# A partition function counts as within reach when it is this many times its expected error.
_SIGNAL = 6.0
# Where the pilots could not see the lowest level, the guess at the density is rougher.
_BLIND_SIGNAL = 15.0
#: The places of the energy over T and of log Z among a design's four errors.
ENERGY, LOG_Z = 0, 2


@dataclass(frozen=True, eq=False)
class Band:
    """What is known classically of an ensemble's levels, in x = (E - centre) / radius.

    Attributes:
        observables: Those that circuits read. The energy needs only the ancilla.
    """

    ensemble: Ensemble
    hamiltonian: PauliSum
    observables: Sequence[PauliSum]
    edges: Edges
    coldest: float

    @property
    def low(self) -> float:
        """Where the interval begins."""
        return self.edges.low - _MARGIN * self.coldest

    @property
    def radius(self) -> float:
        """Half of the interval."""
        return (self.edges.top - self.edges.low) / 2 + _MARGIN * self.coldest

    @cached_property
    def moments(self) -> Array:
        """The mean of O x^k for each O (rows), the identity first."""
        terms = self.hamiltonian
        plain = _moments(self.ensemble, terms, tuple(self.observables))
        line = [(terms.constant - self.low) / self.radius - 1, (terms.one_norm or 1) / self.radius]
        powers = np.zeros((plain.shape[1], plain.shape[1]))
        for degree, row in enumerate(powers):
            row[: degree + 1] = polynomial.polypow(line, degree)
        return plain @ powers.T

    @cached_property
    def density(self) -> tuple[Array, Array]:
        """A guess at the density of states: a Gaussian, cut off at one lowest level."""
        terms = self.hamiltonian
        mean = (terms.constant - self.low) / self.radius - 1
        square = mean**2 + terms.coefficients @ terms.coefficients / self.radius**2
        if self.moments.shape[1] > 2:
            mean, square = self.moments[0, 1:3]
        lowest = min(self.edges.high, self.edges.low + 2 * self.edges.width)
        first = (lowest - self.low) / self.radius - 1
        points = first + (1 - first) * np.linspace(0, 1, 400) ** 2
        exponents = -((points - mean) ** 2) / (2 * max(float(square - mean**2), 1e-12))
        weights = np.exp(exponents - exponents.max()) * np.linspace(1e-9, 1, 400)
        level = math.exp(-math.log(self.ensemble.size))
        return np.append(first, points), np.append(level, (1 - level) * weights / weights.sum())

    def functions(self, points: Array, temperatures: Array) -> Array:
        """Return exp(-u) u^k at [point, temperature, k], where u is (E - low) / T."""
        u = np.outer(points + 1, self.radius / temperatures)[..., None]
        return np.exp(-u) * u ** np.arange(3)

    def norm(self, temperature: float) -> float:
        """Guess the mean of exp(-u)."""
        return float(self.expected(np.array([temperature]))[0, 0])

    def expected(self, temperatures: Array) -> Array:
        """Guess the mean of each function."""
        points, weights = self.density
        return np.maximum(np.tensordot(weights, self.functions(points, temperatures), 1), 1e-150)


@dataclass(frozen=True, eq=False)
class TraceFit:
    """One set of circuits for all temperatures.

    Attributes:
        noise: The error that the shots leave in a mean of signs.
    """

    band: Band
    temperatures: Array
    noise: float

    @cached_property
    def mixtures(self) -> Array:
        """The derivatives of ``STATE_FUNCTIONS`` by the mean of each function, up to their signs.

        They lie at [temperature, function, state function].
        The two energies are over T, which makes the free one minus log Z.
        """
        norm, first, second = self.band.expected(self.temperatures).T
        u, zero, one = first / norm, 0 * norm, 0 * norm + 1
        capacity = [2 * u**2 - second / norm, -2 * u, one]
        table = np.array([[-u, one, zero], capacity, [one, zero, zero], [1 - u, one, zero]])
        return (table / norm).T

    @cached_property
    def fit(self) -> Fit:
        """The waves and polynomials, in units of the radius."""
        band, aims = self.band, self.mixtures[..., [ENERGY, LOG_Z]]
        times = times_up_to(_LONGEST * band.radius / self.temperatures.min() + _OSCILLATIONS)[1:]
        values = band.functions(nodes := nodes_for(times), self.temperatures)
        degree, mixtures = band.moments.shape[1] - 1, sparse.block_diag(aims / np.abs(aims).max())
        return fit(times, values.reshape(len(nodes), -1), degree, mixtures, self.noise / _EXACTNESS)

    @cached_property
    def amplitudes(self) -> NDArray[np.complex128]:
        """Those of the mixtures, at [time, temperature, k]."""
        by_function = self.fit.amplitudes.reshape(len(self.fit.times), -1, 3)
        return np.einsum("tnf,nfk->tnk", by_function, self.mixtures)

    @property
    def errors(self) -> Array:
        """The mixtures' expected standard errors."""
        squares = np.tensordot(1 / self.fit.shares, np.abs(self.amplitudes) ** 2, 1)
        return self.noise * np.sqrt(squares)

    @property
    def misses(self) -> Array:
        """Bounds on what the fit's own error adds to those."""
        return np.einsum("nf,nfk->nk", self.fit.misses.reshape(-1, 3), np.abs(self.mixtures))

    def derivatives(self, order: int) -> Array:
        """Return the typical size of such a derivative of their measured parts."""
        (points, weights), times = self.band.density, self.fit.times
        waves = np.exp(-1j * np.outer(points, times)) * (-1j * times / self.band.radius) ** order
        return np.sqrt(np.tensordot(weights, np.tensordot(waves, self.amplitudes, 1).real ** 2, 1))

    def effects(self, errors: Array) -> Array:
        """Return what such errors do to the observables, and then to ``STATE_FUNCTIONS``."""
        sizes = [np.linalg.norm(each.coefficients) for each in self.band.observables]
        units = np.power.outer(self.temperatures, [1, 0, 1, 0])
        return np.hstack([np.outer(errors[:, LOG_Z], sizes), units * errors])

    def filters(self) -> tuple[Basis, tuple[Filter, ...]]:
        """Return the times, and three filters for each temperature."""
        band, found = self.band, self.fit
        low, times = band.low, np.append(0, found.times / band.radius)
        shift, reach = band.hamiltonian.constant, 2 * band.radius
        grid = TimeGrid(times, np.ones(len(times)), times[-1], (low, low), reach, shift, 1e-9)
        weights = found.weights
        powers = np.zeros_like(found.polynomial)
        for column, series in zip(
            powers.T, map(chebyshev.cheb2poly, found.polynomial.T), strict=True
        ):
            column[: len(series)] = series
        parts = weights.real, weights.imag, (band.moments @ powers).T, self.temperatures.repeat(3)
        used = tuple(times[1:].tolist())
        return Basis(grid, anchored=True), tuple(
            Remainder(used, tuple(real), tuple(imag), (low,), each, tuple(known))
            for real, imag, known, each in zip(*(part.tolist() for part in parts), strict=True)
        )


def not_hopeless(band: Band, noise: float) -> Band:
    """Return the band with a coldest temperature that the shots might reach, with no fit."""
    band = replace(band, coldest=max(band.coldest, 2 * band.radius / WIDEST))
    coldest = band.coldest
    while band.radius > _STEEP * coldest and band.norm(coldest) < _SIGNAL * noise * _LEFT:
        coldest = _warmer(coldest)
    return replace(band, coldest=coldest)


def within_reach(band: Band, temperatures: Array, noise: float) -> TraceFit:
    """Return the design for these temperatures, but for any that are too cold for the shots."""
    band = not_hopeless(band, noise)
    signal = _BLIND_SIGNAL if band.edges.blind else _SIGNAL
    while True:
        design = TraceFit(band, np.maximum(temperatures, band.coldest), noise)
        excess = signal * (design.errors + design.misses)[:, LOG_Z].max()
        if excess < 1 or band.radius < band.coldest:
            return design
        # Warming also shrinks the weights, so the norm need make up only part of the excess.
        coldest, wanted = _warmer(band.coldest), band.norm(band.coldest) * excess**0.5
        while band.norm(coldest) < wanted and coldest < band.radius:
            coldest = _warmer(coldest)
        band = replace(band, coldest=coldest)


def shots_to_reach(band: Band, temperature: float) -> float:
    """Estimate the shots that reach a temperature, once pilots have found the lowest level."""
    edges = replace(band.edges, low=band.edges.high - temperature)
    norm = replace(band, edges=edges, coldest=temperature).norm(temperature)
    return (_BLIND_SIGNAL / norm) ** 2


@lru_cache(maxsize=1)
def _moments(ensemble: Ensemble, terms: PauliSum, observables: tuple[PauliSum, ...]) -> Array:
    """Return those of H less its constant, over its one-norm. They serve every interval."""
    scaled = PauliSum(terms.x, terms.z, terms.coefficients / (terms.one_norm or 1))
    return trace_moments(ensemble, scaled, observables)


def _warmer(temperature: float) -> float:
    return float(f"{1.2 * temperature:.2g}")
