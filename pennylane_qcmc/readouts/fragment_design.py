"""Fragments of an electronic operator, with its one-electron part shared among them.

Any sum of a fragment's own occupations can move between it and the one-electron fragment. The
amounts are chosen so that the standard deviations on a classical prior add to the least, after
Choi, Loaiza and Izmaylov, arXiv:2208.14490.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from pennylane_qcmc.classical.ties import largest_first
from pennylane_qcmc.readouts.factorisation import Squares, eigenorbitals
from pennylane_qcmc.readouts.fermion_form import FermionForm
from pennylane_qcmc.readouts.orbital_moments import OrbitalMoments
from pennylane_qcmc.readouts.prior import Prior

Array = NDArray[np.float64]

# The shares settle to a part in a thousand of the cost within these rounds of reweighting.
_ROUNDS = 20
# Only the widest fragments take part in the sharing, as many as this many flops a round allow.
_ROUND_FLOPS = 1.5e9


@dataclass(frozen=True, eq=False)
class Fragment:
    """``linear . m + sum_r weights[r] (factors[r] . m)^2``, and its moments on the prior.

    Here m lists the occupations of ``orbitals`` less 1/2, up and then down. The mean is that of
    the traceless part.
    """

    orbitals: Array
    linear: Array
    factors: Array
    weights: Array
    mean: float
    variance: float


def design_fragments(form: FermionForm, prior: Prior) -> list[Fragment]:
    """Return fragments that add up to the operator, less its trace. The first is one-electron."""
    squares = Squares.of(form)
    state = OrbitalMoments(prior, form.qubits, len(squares))
    sets, n = squares.commuting_sets(), form.qubits.shape[1]
    orbitals = np.array([each.orbitals(state.density) for each in sets]).reshape(-1, 2, n, n)
    factors = [
        np.einsum("spi,rspi->rsi", basis, each.matrices @ basis).reshape(len(each), -1)
        for each, basis in zip(sets, orbitals, strict=True)
    ]
    means, variances, crosses = (
        np.zeros(len(sets)),
        np.zeros(len(sets)),
        np.zeros((len(sets), 2 * n)),
    )
    covariances, centres = np.zeros((len(sets), 2 * n, 2 * n)), np.zeros((len(sets), 2 * n))
    for f, each in enumerate(sets):
        numbers, pairs = _numbers(orbitals[f]), factors[f].T * each.weights @ factors[f]
        means[f], variances[f], crosses[f] = state.of_squares(each, pairs, numbers)
        covariances[f], centres[f] = state.covariance(numbers), state.means(numbers)
    inverses = np.linalg.inv(covariances)
    # With these amounts taken out, each fragment by itself is as narrow as it can be.
    amounts = np.einsum("fij,fj->fi", inverses, crosses)
    floors = np.maximum(variances - (amounts * crosses).sum(axis=1), 0)
    rest = form.one_body + _operator(orbitals, amounts)
    returned = _returned(state, orbitals, inverses, floors, rest)
    rest, amounts = rest - _operator(orbitals, returned), amounts - returned
    variances = floors + np.einsum("fi,fij,fj->f", returned, covariances, returned)
    means -= (centres * amounts).sum(axis=1)
    fragments = [
        Fragment(orbitals[f], -amounts[f], factors[f], each.weights, means[f], variances[f])
        for f, each in enumerate(sets)
    ]
    basis, column = eigenorbitals(rest), rest.reshape(-1, 1)
    levels = np.einsum("spi,spi->si", basis, rest @ basis).ravel()
    moments = state.means(column).item(), state.covariance(column).item()
    return [Fragment(basis, levels, np.zeros((0, 2 * n)), np.zeros(0), *moments), *fragments]


def _returned(
    state: OrbitalMoments, orbitals: Array, inverses: Array, floors: Array, rest: Array
) -> Array:
    """Return how much of each occupation goes back from the one-electron fragment ``rest``.

    A sum of standard deviations is least where the variances, each over its own root, add to the
    least. So each round solves that least-squares problem with the roots of the round before.
    """
    returned, n = np.zeros(inverses.shape[:2]), rest.shape[-1]
    size = n * (n + 1)
    count = max(0, int((_ROUND_FLOPS / size**2 - size) / (2 * n)))
    if not len(widest := largest_first(floors)[:count]):
        return returned
    symmetric = _symmetric_operators(n)
    covariance, whole = state.covariance(symmetric), rest.ravel() @ symmetric
    numbers = np.array([symmetric.T @ _numbers(orbitals[f]) for f in widest])
    pulls, floors = numbers @ inverses[widest], floors[widest]
    spread = np.sqrt(whole @ covariance @ whole)
    tiny = 1e-9 * (spread + np.sqrt(floors).sum()) + 1e-150
    ratios = np.ones(len(widest))
    for _ in range(_ROUNDS):
        coupling = np.tensordot(pulls * ratios[:, None, None], numbers, axes=([0, 2], [0, 2]))
        left = np.linalg.solve(np.eye(len(whole)) + coupling @ covariance, whole)
        force = covariance @ left
        returned[widest] = ratios[:, None] * (force @ pulls)
        added = ratios * (returned[widest] * (force @ numbers)).sum(axis=1)
        ratios = (np.sqrt(floors + added) + tiny) / (np.sqrt(max(left @ force, 0)) + tiny)
        ratios = np.minimum(ratios, 1e6)
    return returned


def _numbers(orbitals: Array) -> Array:
    """Return the occupation of each orbital (columns) as an operator over (spin, p, q)."""
    n = orbitals.shape[-1]
    numbers = np.zeros((2, n, n, 2, n))
    for spin, vectors in enumerate(orbitals):
        numbers[spin, :, :, spin] = vectors[:, None] * vectors
    return numbers.reshape(2 * n * n, 2 * n)


def _operator(orbitals: Array, amounts: Array) -> Array:
    """Return the sum over fragments of these amounts of their occupations."""
    scaled = orbitals * amounts.reshape(len(orbitals), 2, 1, orbitals.shape[-1])
    return (scaled @ orbitals.mT).sum(axis=0)


def _symmetric_operators(n: int) -> Array:
    """Return an orthonormal basis (columns) of the symmetric operators over (spin, p, q)."""
    spin, p, q = np.nonzero(np.triu(np.ones((2, n, n))))
    basis, each = np.zeros((2, n, n, len(p))), np.arange(len(p))
    basis[spin, p, q, each] = basis[spin, q, p, each] = np.where(p == q, 1, np.sqrt(0.5))
    return basis.reshape(2 * n * n, -1)
