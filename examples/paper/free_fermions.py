"""The Ising ring and its Trotter circuit as free fermions, for an even number of spins.

From |+...+>, each pair of momenta (k, -k) is a two-level system that starts in its first level.
Both Trotter blocks act on each of them alone, so 100 spins are 50 small vectors. Nothing here
uses the package.
"""

from dataclasses import dataclass

import numpy as np

_X, _Z = np.array([[0.0, 1.0], [1.0, 0.0]]), np.diag([1.0, -1.0])
_MODES_AT_ONCE, _ROWS_AT_ONCE = 4, 64


@dataclass(frozen=True)
class Ring:
    """H = -(2 - lam) sum Z Z - lam sum X, for 0 < lam < 2."""

    spins: int
    lam: float

    @property
    def axes(self):
        """For each momentum, the ZZ block over -2 (2 - lam). Its square is the identity."""
        momenta = (np.arange(1, self.spins, 2) * np.pi / self.spins)[:, None, None]
        return np.sin(momenta) * _X - np.cos(momenta) * _Z

    @property
    def hamiltonians(self):
        """The two-level Hamiltonian of each momentum."""
        return -2 * (2 - self.lam) * self.axes - 2 * self.lam * _Z

    @property
    def ground_energy(self):
        return float(np.linalg.eigvalsh(self.hamiltonians)[:, 0].sum())

    def step(self, time_steps):
        """Return a first-order step, the ZZ block first, by momentum and then by time step."""
        angles = 2 * np.reshape(time_steps, (-1, 1, 1))
        bonds, field = (
            np.cos(strength * angles) * np.eye(2) + 1j * np.sin(strength * angles) * axis
            for strength, axis in ((2 - self.lam, self.axes[:, None]), (self.lam, _Z))
        )
        return field @ bonds

    def phase_estimation_error(self, time_step):
        """Return the error in the lowest level of the step's effective Hamiltonian."""
        phases = np.angle(np.linalg.eigvals(self.step(time_step)))
        return abs(phases.max(axis=-1).sum() / time_step + self.ground_energy)

    def correlations(self, times, steps):
        """Return <psi| U(t_j)^dag O U(t_k) |psi> for O = 1 and for O = H."""
        states = np.linalg.matrix_power(self.step(times / steps), steps)[..., 0]
        images = states @ self.hamiltonians
        groups = [
            _joined(states[first : first + _MODES_AT_ONCE], images[first : first + _MODES_AT_ONCE])
            for first in range(0, len(states), _MODES_AT_ONCE)
        ]
        overlap = np.ones((len(times), len(times)), complex)
        energy = np.zeros_like(overlap)
        for first in range(0, len(times), _ROWS_AT_ONCE):
            rows = slice(first, first + _ROWS_AT_ONCE)
            for state, image in groups:
                bras = state[rows].conj()
                factor = bras @ state.T
                energy[rows] *= factor
                energy[rows] += overlap[rows] * (bras @ image.T)
                overlap[rows] *= factor
        return overlap, energy


def _joined(states, images):
    """Return the product state of a few modes, and their summed Hamiltonian applied to it."""

    def tensor(left, right):
        return (left[:, :, None] * right[:, None]).reshape(len(left), -1)

    joint, applied = states[0], images[0]
    for state, image in zip(states[1:], images[1:], strict=True):
        joint, applied = tensor(joint, state), tensor(applied, state) + tensor(joint, image)
    return joint, applied
