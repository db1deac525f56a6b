"""The measured data, from which every estimate follows."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

from numpy.typing import ArrayLike

from pennylane_qcmc.estimation.sums import Sums
from pennylane_qcmc.planning.evolutions import Evolution
from pennylane_qcmc.planning.grid import Range

if TYPE_CHECKING:
    from pennylane_qcmc.estimation.result import Result


@dataclass(frozen=True, eq=False, repr=False)
class Correlations:
    """Two-time correlations <psi| U(t')^dag O U(t) |psi>, kept over a basis of filters.

    They know nothing of the device that measured them. E0, beta and the subspace can be changed
    afterwards at no cost, within the range that the data support. Sampled data of one problem
    add with ``+``.

    >>> import pennylane_qcmc as qcmc
    >>> data = qcmc.ground_state(qcmc.ising(6, 1.2), beta=2, evolution=qcmc.Exact()).data
    >>> round(data.ground_state(beta=0.5, subspace=1).value, 3)
    -8.021

    Attributes:
        parts: The rounds. Sampled ones are in two folds: one makes choices, the other is
            evaluated, so that no choice can pick out a fluctuation of the value.
        beta: The imaginary time that the data were planned for.
        constants: Each observable's identity term, which is not measured.
        energy: Which observable is the Hamiltonian, if any.
        problem: A digest of the problem and observables, to tell which data may be added.
    """

    parts: tuple[Sums, ...]
    beta: float
    constants: tuple[float, ...]
    energy: int | None
    evolution: Evolution | None = None
    unit: str = ""
    start: str = ""
    problem: str = ""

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
        from pennylane_qcmc.estimation.external import external_sums

        matrices = [overlap, *observables, energy]
        sums = external_sums(times, matrices, beta, tau, frequencies, e0_range)
        return cls((sums,), float(beta), (0.0,) * (len(matrices) - 1), len(matrices) - 2)

    def ground_state(
        self, *, beta: float | None = None, e0: float | None = None, subspace: int = 1
    ) -> Result:
        """Return the lowest energy of the filtered state, over E0 unless ``e0`` is given."""
        from pennylane_qcmc.estimation.estimates import ground_estimate
        from pennylane_qcmc.estimation.verdict import announced

        return announced(ground_estimate(self, beta, e0, subspace))

    def imaginary_time(self, beta: Any = None, *, e0: float) -> Result:
        """Return the paper's <O>_G for this ``e0``, and a beta or a sequence of them."""
        from pennylane_qcmc.estimation.estimates import observable_estimate
        from pennylane_qcmc.estimation.verdict import announced

        return announced(observable_estimate(self, self.beta if beta is None else beta, e0))

    def __add__(self, other: Correlations) -> Correlations:
        if not isinstance(other, Correlations):
            return NotImplemented
        if not (self.sampled and other.sampled):
            raise ValueError("Only sampled data add: noiseless data are already complete")
        for name in ("problem", "tau", "evolution"):
            if (ours := getattr(self, name)) != (theirs := getattr(other, name)):
                raise ValueError(f"Data add only if their {name} is the same: {ours} != {theirs}")
        seen = frozenset().union(*(part.streams for part in self.parts))
        fresh = [part for part in other.parts if not part.streams <= seen]
        if any(part.streams & seen for part in fresh):
            raise ValueError("These data share some of their shots. Give each run its own seed.")
        return replace(self, parts=(*self.parts, *fresh))

    def __repr__(self) -> str:
        kind = f"{self.samples} pairs, {self.total_shots} shots" if self.sampled else "noiseless"
        low, high = self.e0_range
        return f"<Correlations: {kind}, tau {self.tau:g}, e0 from {low:.6g} to {high:.6g}>"

    def fold(self, name: str) -> tuple[Sums, ...]:
        """Return the parts of the fold "choose" or "measure"."""
        return tuple(part for part in self.parts if part.fold == name)

    @property
    def sampled(self) -> bool:
        """Whether the data carry statistical error."""
        return self.parts[0].pairs is not None

    @property
    def tau(self) -> float:
        """The width of the Gaussian."""
        return self.parts[0].basis.grid.tau

    @property
    def e0_range(self) -> Range:
        """The values of E0 that the data support."""
        ranges = [part.basis.e0_range for part in self.fold("measure") or self.parts]
        return max(low for low, _ in ranges), min(high for _, high in ranges)

    @property
    def samples(self) -> int:
        """The pairs of times that an estimate averages over."""
        return sum(int(p.pairs.sum()) for p in self.fold("measure") if p.pairs is not None)

    @property
    def total_shots(self) -> int:
        """The shots behind the data."""
        return sum(part.shots for part in self.parts)
