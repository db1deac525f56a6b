"""The energy and the norm against E0, and the choice of E0 and of the subspace's vector."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from pennylane_qcmc.errors import UnsupportedError
from pennylane_qcmc.estimation.folds import Folds
from pennylane_qcmc.estimation.ratio import (
    SIGNIFICANT,
    mean_and_error,
    norm_floor,
    ratio_deviations,
    replica_pairs,
    standard_error,
)
from pennylane_qcmc.estimation.subspace import Pencil, project
from pennylane_qcmc.estimation.sums import Sums
from pennylane_qcmc.filters import Filter, LorentzGaussian
from pennylane_qcmc.filters.grid import Range
from pennylane_qcmc.filters.lorentz_gaussian import kernel_norm
from pennylane_qcmc.planning.basis import signed_weights, subspace_betas

# The standard errors added to a sampled energy, in choosing a subspace's vector and E0.
_VECTOR_CAUTION, _E0_CAUTION = 2.0, 5.0
_CHUNK_NUMBERS = 2**21


@dataclass(frozen=True, eq=False)
class Scan:
    """For each E0: the energy (nan where the norm cannot be trusted), and the norm over C^2."""

    e0s: NDArray[np.float64]
    energies: NDArray[np.float64]
    errors: NDArray[np.float64]
    norms: NDArray[np.float64]
    norm_errors: NDArray[np.float64]
    amplitudes: NDArray[np.float64]

    @property
    def noise(self) -> float:
        """The typical standard error of a norm."""
        return float(np.sqrt(np.mean(self.norm_errors**2)))


def lattice(e0_range: Range, tau: float, density: float = 4.0) -> NDArray[np.float64]:
    """Return the multiples of 1 / (density tau) in a range, or its middle if there is none."""
    low, high = (edge * density * tau for edge in e0_range)
    points = np.arange(math.ceil(low), math.floor(high) + 1) / (density * tau)
    return np.clip(points, *e0_range) if len(points) else np.array([sum(e0_range) / 2])


def scan(
    data: Folds,
    beta: float,
    subspace: int = 1,
    e0s: NDArray[np.float64] | None = None,
    parts: Sequence[Sums] | None = None,
) -> Scan:
    """Return the lowest energy of the subspace at each E0, on ``parts`` or the measuring fold."""
    parts = parts or data.fold("measure") or data.parts
    e0s = lattice(data.e0_range, data.tau) if e0s is None else e0s
    betas = subspace_betas(beta, subspace)
    widest = max(len(part.basis.grid.times) for part in parts)
    chunks = np.array_split(e0s, min(len(e0s), 1 + len(e0s) * subspace * widest // _CHUNK_NUMBERS))
    solve = _scan_sampled if data.sampled else _scan_noiseless
    columns = zip(*(solve(parts, data.energy, betas, chunk) for chunk in chunks), strict=True)
    energies, errors, norms, norm_errors, amplitudes = map(np.concatenate, columns)
    most = kernel_norm(beta, data.tau) ** 2
    constant = 0.0 if data.energy is None else data.constants[data.energy]
    return Scan(e0s, energies + constant, errors, norms / most, norm_errors / most, amplitudes)


def choose_filter(data: Folds, beta: float, e0: float | None, subspace: int) -> Filter:
    """Return the filter of lowest energy that the data can vouch for.

    Sampled data choose on their own fold, by energy plus five standard errors, among the values
    of E0 whose norm stands clear of its noise. The other fold then gives an unbiased value.
    """
    low, high = data.e0_range
    if e0 is None and (low == high or beta == 0):
        e0 = (low + high) / 2
    if e0 is not None and (subspace == 1 or beta == 0):
        return Filter.plain(beta, e0)
    parts = data.fold("choose") if data.sampled else data.parts
    if not parts:
        raise UnsupportedError(
            "These data set no shots aside for choosing E0 or a subspace, and choosing on the "
            "shots that give the value would drag it low. Give e0, with subspace=1."
        )
    low = max(low, *(part.basis.e0_range[0] for part in parts))
    high = min(high, *(part.basis.e0_range[1] for part in parts))
    e0s = lattice((low, high), data.tau, 4 if data.sampled else 2) if e0 is None else np.array([e0])
    found = scan(data, beta, subspace, e0s, parts)
    best = _best(found)
    spacing = 0.5 / data.tau
    for _ in range(0 if data.sampled or e0 is not None else 3):
        e0s = np.clip(found.e0s[best] + spacing * np.linspace(-1, 1, 9), low, high)
        found, spacing = scan(data, beta, subspace, e0s, parts), spacing / 4
        best = _best(found)
    if np.isnan(found.energies[best]) or subspace == 1:
        return Filter.plain(beta, found.e0s[best])
    amplitudes = tuple(found.amplitudes[best].tolist())
    return LorentzGaussian(
        subspace_betas(beta, subspace), (float(found.e0s[best]),) * subspace, amplitudes
    )


def _best(found: Scan) -> int:
    """Return the best point; among those that tie, the one with the largest norm."""
    trusted = ~np.isnan(found.energies)
    if not trusted.any():
        return int(found.norms.argmax())
    # An error that is small by chance must not win, so none counts as less than its norm implies.
    implied = np.median((found.errors * found.norms)[trusted]) / np.maximum(found.norms, 1e-300)
    scores = found.energies + _E0_CAUTION * np.maximum(found.errors, implied)
    least = np.nanmin(scores)
    return int(np.where(scores <= least + 1e-13 * abs(least), found.norms, -np.inf).argmax())


def _scan_noiseless(
    parts: Sequence[Sums], energy: int | None, betas: Sequence[float], e0s: NDArray[np.float64]
) -> tuple[NDArray[np.float64], ...]:
    (part,) = parts
    grid, zeros = part.basis.grid, np.zeros(len(e0s))
    spans = part.basis.family(betas, e0s)
    overlap, plain = part.matrices[0, 0], spans[:, -1]
    norms = (plain @ overlap * plain).sum(axis=1)
    if energy is None:
        return zeros + np.nan, zeros, norms, zeros, zeros[:, None]
    energies, amplitudes = Pencil.of(part, energy).lowest(spans, grid.tolerance)
    best = np.einsum("na,nar->nr", amplitudes, spans)
    largest = np.abs(signed_weights(part.basis.weights_of(best))).sum(axis=1) ** 2
    trusted = (best @ overlap * best).sum(axis=1) > 2 * norm_floor(grid.tolerance) * largest
    energies = np.where(trusted & np.isfinite(energies), energies, np.nan)
    return energies, zeros, norms, zeros, amplitudes


def _scan_sampled(
    parts: Sequence[Sums], energy: int | None, betas: Sequence[float], e0s: NDArray[np.float64]
) -> tuple[NDArray[np.float64], ...]:
    spans = [part.basis.family(betas, e0s) for part in parts]
    sums = project(parts, [0, 0 if energy is None else 1 + energy], spans)
    pairs = replica_pairs(parts)
    norms, norm_errors = mean_and_error(sums[:, 0, :, -1, -1], pairs)
    vectors = _candidates(sums, pairs, spans[0])
    tried = np.einsum("bonij,nci,ncj->bonc", sums, vectors, vectors, optimize=True)
    size, noise = mean_and_error(tried[:, 0], pairs)
    trusted = (size > SIGNIFICANT * noise) & (energy is not None)
    with np.errstate(divide="ignore", invalid="ignore"):
        energies = tried[:, 1].sum(axis=0) / tried[:, 0].sum(axis=0)
        errors = standard_error(ratio_deviations(tried[:, 1], tried[:, 0]))
    best = (
        np.arange(len(e0s)),
        np.where(trusted, energies + _VECTOR_CAUTION * errors, np.inf).argmin(1),
    )
    energies = np.where(trusted[best], energies[best], np.nan)
    return energies, errors[best], norms, norm_errors, vectors[best]


def _candidates(
    sums: NDArray[np.float64], pairs: NDArray[np.int64], spans: NDArray[np.float64]
) -> NDArray[np.float64]:
    """Return for each E0 the plain filter, and the lowest vector at each cut that noise allows."""
    size = spans.shape[1]
    vectors = np.zeros((len(spans), size + (size > 1), size))
    vectors[:, :, -1] = 1
    for point, span in enumerate(spans if size > 1 else ()):
        # In orthonormal filters, noise is of about the same size in every direction.
        mixing, sizes, _ = np.linalg.svd(span, full_matrices=False)
        even = (mixing / np.maximum(sizes, 1e-300))[:, sizes > 3e-3 * sizes[0]]
        overlap, energy = sums[:, :, point].sum(axis=0)
        norms, directions = np.linalg.eigh(even.T @ overlap @ even)
        norms, directions = norms[::-1], even @ directions[:, ::-1]
        along = ((sums[:, 0, point] @ directions) * directions).sum(axis=1)
        mean, noise = mean_and_error(along, pairs)
        for cut in range(1, 1 + int(np.cumprod(mean > SIGNIFICANT * noise).sum())):
            whiten = directions[:, :cut] / np.sqrt(norms[:cut])
            lowest = whiten @ np.linalg.eigh(whiten.T @ energy @ whiten)[1][:, 0]
            vectors[point, cut] = lowest / np.abs(lowest).max()
    return vectors
