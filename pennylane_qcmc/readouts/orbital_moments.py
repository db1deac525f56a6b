"""Moments of one-electron operators, and of their squares, on a prior."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pennylane_qcmc.classical.couplings import keys
from pennylane_qcmc.readouts.factorisation import Squares
from pennylane_qcmc.readouts.prior import Prior

Array = NDArray[np.float64]

# Squares are applied exactly if this many products, a second or two, cover so many determinants.
_MOST_PRODUCTS, _ENOUGH_DETERMINANTS = 1e8, 60
# Otherwise the prior is cut so that the covariances of all fragments take this many flops.
_MOST_FLOPS = 5e9


class OrbitalMoments:
    """Means and covariances of operators that are given as columns over (spin, p, q).

    Attributes:
        density: The prior's one-electron density matrix for each spin.
    """

    def __init__(self, prior: Prior, qubits: NDArray[np.intp], n_squares: int) -> None:
        n, filled = qubits.shape[1], int(prior.determinants[:1].sum())
        hops = 1 + filled * (2 * n - filled + 2) / 2
        room = _MOST_PRODUCTS / (n_squares + 1) / hops**2
        exact = room >= min(len(prior.amplitudes), _ENOUGH_DETERMINANTS)
        prior = prior.largest(
            room if exact else _MOST_FLOPS / (n_squares + 1) / hops / (2 * n) ** 2
        )
        first = Excitations.of(prior.determinants.reshape(len(prior.amplitudes), 2 * n), qubits)
        self._second = Excitations.of(first.reached, qubits) if exact else None
        self._doubt, self._images = prior.doubt, first.on(prior.amplitudes)
        self._state = np.zeros(first.size, complex)
        self._state[first.own] = prior.amplitudes
        self._half = np.tile(np.eye(n), (2, 1, 1)).ravel() / 2
        self._one_body = (self._images.T @ self._state.conj()).real
        self._known = len(prior.amplitudes) > 0
        self.density = self._one_body.reshape(2, n, n)

    def means(self, operators: Array) -> Array:
        """Return the means of the operators' traceless parts."""
        return self._known * (self._one_body - self._half) @ operators

    def covariance(self, operators: Array) -> Array:
        """Return the covariance of the operators."""
        images, means = self._images @ operators, self._one_body @ operators
        own = (images.conj().T @ images).real - np.outer(means, means)
        return (1 - self._doubt) * own + self._doubt / 4 * (operators.T @ operators)

    def of_squares(
        self, squares: Squares, pairs: Array, numbers: Array
    ) -> tuple[float, float, Array]:
        """Return the traceless mean of squares, their variance and their covariance with numbers.

        ``numbers`` are occupations. With m for those less 1/2, the squares are ``m . pairs . m``.
        """
        if self._second is None:
            # Take the occupations to be Gaussian, which costs about half as many shots again.
            covariance, centres = self.covariance(numbers), self.means(numbers)
            slopes, product = 2 * pairs @ centres, pairs @ covariance
            mean = centres @ pairs @ centres + np.trace(product) - np.trace(pairs) / 4
            cross = covariance @ slopes
            return mean, float(slopes @ cross + 2 * np.sum(product * product.T)), cross
        image = np.zeros(self._second.size, complex)
        for weight, matrix in zip(squares.weights, squares.matrices, strict=True):
            offset = self._half @ matrix.ravel()
            once = self._images @ matrix.ravel() - offset * self._state
            image += weight * self._second.applied(matrix, once)
            image[self._second.own] -= weight * offset * once
        near = image[self._second.own]
        mean = np.vdot(self._state, near).real
        variance = np.vdot(image, image).real - mean**2
        cross = (self._images.T @ (near - mean * self._state).conj()).real @ numbers
        sure, mixed = 1 - self._doubt, np.sum(np.triu(pairs, 1) ** 2) / 4
        mean = self._known * (mean - np.trace(pairs) / 4)
        return mean, sure * variance + self._doubt * mixed, sure * cross


@dataclass(frozen=True, eq=False)
class Excitations:
    """Every a+_p a_q within one spin, on some determinants.

    Entry k takes determinant ``sources[k]`` to ``signs[k]`` times ``reached[targets[k]]``, by the
    operator whose (spin, p, q) has the flat index ``operators[k]``. The determinants themselves
    are among those reached, at the places ``own``.
    """

    determinants: NDArray[np.bool_]
    sources: NDArray[np.intp]
    targets: NDArray[np.intp]
    operators: NDArray[np.intp]
    signs: NDArray[np.float64]
    own: NDArray[np.intp]
    size: int
    qubits: NDArray[np.intp]

    @classmethod
    def of(cls, determinants: NDArray[np.bool_], qubits: NDArray[np.intp]) -> Excitations:
        """Tabulate them. ``qubits`` holds the qubit of each spin and orbital."""
        n, occupied = qubits.shape[1], determinants[:, qubits]
        allowed = occupied[:, :, None, :] & (~occupied[..., None] | np.eye(n, dtype=bool))
        sources, spins, p, q = np.nonzero(allowed)
        filled, emptied = qubits[spins, p], qubits[spins, q]
        below: Any = np.cumsum(determinants, axis=1) - determinants
        passed = below[sources, filled] + below[sources, emptied] - (emptied < filled)
        units = keys(np.eye(qubits.size, dtype=bool))
        own = keys(determinants)
        reached = np.concatenate([own, own[sources] ^ units[filled] ^ units[emptied]])
        distinct, places = np.unique(reached, return_inverse=True)
        kept, targets = np.split(places, [len(own)])
        operators, signs = (spins * n + p) * n + q, 1.0 - 2.0 * (passed % 2)
        return cls(determinants, sources, targets, operators, signs, kept, len(distinct), qubits)

    @property
    def reached(self) -> NDArray[np.bool_]:
        """The determinants that the operators lead to."""
        n, rows = self.qubits.shape[1], np.zeros((self.size, self.qubits.size), bool)
        targets, first = np.unique(self.targets, return_index=True)
        spins, p, q = np.unravel_index(self.operators[first], (2, n, n))
        rows[targets] = self.determinants[self.sources[first]]
        rows[targets, self.qubits[spins, q]] = False
        rows[targets, self.qubits[spins, p]] = True
        rows[self.own] = self.determinants
        return rows

    def on(self, amplitudes: NDArray[np.complex128]) -> Any:
        """Return each operator's image of a state, as the columns of a sparse matrix."""
        import scipy.sparse

        entries = self.signs * amplitudes[self.sources], (self.targets, self.operators)
        return scipy.sparse.csr_array(entries, shape=(self.size, self.qubits.size**2 // 2))

    def applied(
        self, matrices: NDArray[np.float64], amplitudes: NDArray[np.complex128]
    ) -> NDArray[np.complex128]:
        """Apply the operator with these coefficients, for each spin, to a state."""
        values = matrices.ravel()[self.operators] * self.signs * amplitudes[self.sources]
        real, imag = (np.bincount(self.targets, x, self.size) for x in (values.real, values.imag))
        return real + 1j * imag
