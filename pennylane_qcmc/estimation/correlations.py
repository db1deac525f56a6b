"""The measured data, from which every estimate follows."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from numpy.typing import ArrayLike

from pennylane_qcmc.estimation.estimates import ground_estimate, observable_estimate
from pennylane_qcmc.estimation.external import external_sums
from pennylane_qcmc.estimation.folds import Folds
from pennylane_qcmc.estimation.result import Result
from pennylane_qcmc.estimation.verdict import announced
from pennylane_qcmc.filters.grid import Range


class Correlations(Folds):
    """Two-time correlations <psi| U(t')^dag O U(t) |psi>, kept over a basis of filters.

    They know nothing of the device that measured them. E0, beta and the subspace can be changed
    afterwards at no cost, within the range that the data support. Sampled data of one problem
    add with ``+``.

    >>> import pennylane_qcmc as qcmc
    >>> data = qcmc.ground_state(qcmc.ising(6, 1.2), beta=2, evolution=qcmc.Exact()).data
    >>> round(data.ground_state(beta=0.5, subspace=1).value, 3)
    -8.021
    """

    @classmethod
    def from_matrices(
        cls,
        times: ArrayLike,
        overlap: ArrayLike,
        energy: ArrayLike,
        *,
        beta: float,
        tau: float,
        frequencies: Range,
        e0_range: Range | None = None,
        observables: Sequence[ArrayLike] = (),
    ) -> Correlations:
        """Wrap noiseless correlations that were computed elsewhere.

        Args:
            times: Evenly spaced times from -T to T, with 0 among them.
            overlap: ``overlap[j, k]`` is <psi| U(times[j])^dag U(times[k]) |psi>, where U(t)
                stands for exp(-iHt) with the identity term's phase.
            energy: The same with H between the two evolutions.
            beta: The largest imaginary time wanted.
            tau: The width of the Gaussian.
            frequencies: Bounds on the frequencies in U(t). For a product formula they are the
                sums of the blocks' least and greatest eigenvalues.
            e0_range: Where E0 may lie. By default, from the lowest frequency to the start's
                mean energy.
            observables: Matrices like ``energy``, for ``imaginary_time``.

        >>> import numpy as np
        >>> times, levels = np.arange(-60, 61) / 4, np.array([-1.0, 1.0])
        >>> states = np.exp(-1j * np.outer(times, levels)) / 2**0.5
        >>> overlap, energy = states.conj() @ states.T, states.conj() * levels @ states.T
        >>> data = Correlations.from_matrices(
        ...     times, overlap, energy, beta=2, tau=3, frequencies=(-1, 1))
        >>> round(data.ground_state().value, 3)
        -0.999
        """
        matrices = [overlap, *observables, energy]
        sums = external_sums(times, matrices, beta, tau, frequencies, e0_range)
        return cls((sums,), float(beta), (0.0,) * (len(matrices) - 1), len(matrices) - 2)

    def ground_state(
        self, *, beta: float | None = None, e0: float | None = None, subspace: int = 1
    ) -> Result:
        """Return the lowest energy of the filtered state, over E0 unless ``e0`` is given."""
        return announced(ground_estimate(self, beta, e0, subspace))

    def imaginary_time(self, beta: Any = None, *, e0: float) -> Result:
        """Return the paper's <O>_G for this ``e0``, and a beta or a sequence of them."""
        return announced(observable_estimate(self, self.beta if beta is None else beta, e0))
