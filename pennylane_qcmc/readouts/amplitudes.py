"""The readout of amplitudes: the evolved start interferes with the vacuum, and all read X.

In the state (|vacuum> + exp(i angle) |phi>) / sqrt(2), the word with X on the occupied qubits of
a determinant has the mean Re(exp(i angle) phi_x), and a part from within phi that no angle
changes. So an observable that is a sum of X words stands for a real vector v, and gives <v|phi>.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from pennylane_qcmc.classical.couplings import keys, positions
from pennylane_qcmc.gf2 import Bits
from pennylane_qcmc.planning.basis import Basis
from pennylane_qcmc.planning.evolution import Evolution
from pennylane_qcmc.planning.gate import Gate
from pennylane_qcmc.planning.plan import FEWEST_REPLICAS, Plan, Sampling
from pennylane_qcmc.planning.readout import Charge, Readout, Setting
from pennylane_qcmc.planning.short_times import free_grid
from pennylane_qcmc.problems.pauli import PauliSum, distinct_rows
from pennylane_qcmc.readouts.walsh import SparseWalsh

# Shots go to the circuits in equal portions. With this many, rounding their shares costs little.
_PORTIONS = 200


def whole_replicas(portions: int) -> int:
    """Round a number of portions up, so that every replica has as many."""
    return FEWEST_REPLICAS * math.ceil(portions / FEWEST_REPLICAS)


def fewest_shots(least: int) -> int:
    """Return the shots of the smallest round in which every circuit gets ``least``."""
    return FEWEST_REPLICAS * max(least, FEWEST_REPLICAS)


@dataclass(frozen=True, eq=False, kw_only=True)
class AmplitudeSetting(Setting):
    """One circuit, whose values have the means weight Re(exp(i angle) <v| U(time) |psi>).

    Its sign is the word of ``reference``, whose mean shows how noise has damped the circuit.
    At a negative time it runs half a turn from ``angle``, and counts negated. One qubit of the
    sign is then flipped before it is read, so that the sign's mean stays positive.

    Attributes:
        determinants, vectors: The observables' words, and their coefficients as columns.
    """

    time: float
    angle: float
    weights: NDArray[np.float64]
    reference: Bits
    determinants: Bits
    vectors: NDArray[np.float64]
    walsh: SparseWalsh

    @property
    def phase(self) -> float:
        """The phase that the circuit puts between the start and the vacuum."""
        return self.angle + np.pi * (self.time < 0)

    @property
    def sizes(self) -> NDArray[np.float64]:
        """The weighted norms of the vectors."""
        return np.abs(self.weights) * np.linalg.norm(self.vectors, axis=0)

    @property
    def gates(self) -> Sequence[Gate]:
        """A Hadamard on every qubit, and the flip."""
        flips = [Gate("PauliX", (qubit,)) for qubit in np.flatnonzero(self._flipped).tolist()]
        return [*(Gate("Hadamard", (qubit,)) for qubit in range(len(self.reference))), *flips]

    def values(self, spins: NDArray[np.float64]) -> NDArray[np.float64]:
        """Return the vectors' Walsh transforms over the sign, by which they will be multiplied."""
        spins = np.where(self._flipped, -spins, spins)
        return self.weights * self.walsh.at(spins) / spins[:, self.reference].prod(axis=1)[:, None]

    def revealed(self, charges: Sequence[Charge]) -> list[Charge]:
        """Return nothing: no particle number shows in this basis."""
        return []

    def means(self, determinants: Bits, state: NDArray[Any]) -> NDArray[np.float64]:
        """Return the mean sign and values for an evolved start, less the part from within it."""
        wanted = keys(np.vstack([self.reference, self.determinants]))
        found = np.append(state, 0)[positions(wanted, keys(determinants))]
        found = (np.exp(1j * self.angle) * found).real
        return np.append(found[0], self.weights * (found[1:] @ self.vectors))

    def draw(
        self, determinants: Bits, state: NDArray[Any], shots: NDArray[np.int64], rng: Any
    ) -> Iterator[tuple[NDArray[np.float64], NDArray[np.intp], NDArray[np.int64]]]:
        """Run the circuit on an evolved start. Yield the outcomes' spins, their runs and counts."""
        both = np.append(1, np.exp(1j * self.phase) * state)[:, None]
        walsh = SparseWalsh(np.pad(determinants, ((1, 0), (0, 0))), both)
        for bits, runs, counts in walsh.draw(shots, rng):
            yield 1.0 - 2.0 * (bits ^ self._flipped), runs, counts

    @property
    def _flipped(self) -> Bits:
        return (np.arange(len(self.reference)) == self.reference.argmax()) & (self.time < 0)


@dataclass(frozen=True, eq=False)
class Amplitudes(Readout):
    """Overlaps with a filtered state, from two circuits for each of the filter's times.

    For a real Hamiltonian and start, the circuit at the opposite time and angle has the same
    means. Running it half a turn further and subtracting it cancels the part from within phi,
    and the offset that noise gives. A stray phase enters the two with opposite signs, so it
    only scales every overlap by its cosine.

    Attributes:
        reference: The start's leading determinant, whose amplitude in the start is positive.
        times, angles: Of the filter's terms; the times are positive.
        weights: How much each term (rows) counts in each observable.
        stray: The device's own phase, which every circuit takes off.
    """

    reference: Bits
    times: NDArray[np.float64]
    angles: NDArray[np.float64]
    weights: NDArray[np.float64]
    stray: NDArray[np.float64]

    tag: ClassVar[str] = "amplitudes"
    protocol: ClassVar[str] = "vacuum"
    stored: ClassVar = {
        "reference": ("b", "q"),
        "weights": ("f", "to"),
        **dict.fromkeys(("times", "angles", "stray"), ("f", "t")),
    }

    def settings(self, observables: Sequence[PauliSum]) -> tuple[Setting, ...]:
        """Return the circuits, each term's at its positive and then at its negative time."""
        words = PauliSum.concatenate(observables)
        first, place = distinct_rows(words.x)
        vectors = np.zeros((len(first), len(observables)))
        owners = np.repeat(np.arange(len(observables)), [len(each) for each in observables])
        vectors[place, owners] = words.coefficients
        walsh = SparseWalsh(words.x[first], vectors)
        return tuple(
            AmplitudeSetting(
                targets=np.arange(len(observables)),
                time=float(sign * time),
                angle=float(sign * angle - stray),
                weights=weights / 2,
                reference=self.reference,
                determinants=words.x[first],
                vectors=vectors,
                walsh=walsh,
            )
            for time, angle, weights, stray in zip(
                self.times, self.angles, self.weights, self.stray, strict=True
            )
            for sign in (1, -1)
        )

    def plan(
        self,
        purpose: str,
        evolution: Evolution,
        vectors: Sequence[PauliSum],
        shots: int,
        seed: int,
        least: int = 1,
    ) -> Plan:
        """Return the round that runs each circuit, with shots in proportion to its weights.

        Every circuit gets ``least`` shots or more, and with no ``shots`` gives exact means.
        """
        shares = np.repeat(np.abs(self.weights).max(axis=1), 2)
        # A circuit's shots are dealt out among the replicas, so it needs one for each.
        portions = min(_PORTIONS, shots // max(least, FEWEST_REPLICAS)) if shots else _PORTIONS
        portions = max(portions // FEWEST_REPLICAS * FEWEST_REPLICAS, whole_replicas(len(shares)))
        grid = free_grid(np.unique([0, *self.times]), 0.0, (0.0, 0.0))
        sampling = Sampling(
            pairs=portions,
            slots=1,
            shots=shots // portions,
            readout=self,
            density=1.0 * (grid.signed_times == 0),
            shares=shares / shares.sum(),
            constants=np.zeros((len(shares), len(vectors))),
            phase_e0=0.0,
            quadrature=0.0,
            batch_pairs=portions,
            seed=seed,
            enumerated=True,
        )
        # The settings hold the filter, so the basis is the identity on the time 0.
        basis = Basis(grid, 0.5 * (grid.times == 0)[None].astype(complex))
        return Plan(purpose, evolution, basis, tuple(vectors), sampling)


def repeated(plan: Plan, shots: int) -> Plan:
    """Return more of a round, with at most so many shots.

    Portions count alike in the sums, so they keep their size, and only their number changes.
    """
    assert plan.sampling is not None
    portions = shots // plan.sampling.shots // FEWEST_REPLICAS * FEWEST_REPLICAS
    portions *= portions >= len(plan.settings)
    return replace(plan, sampling=replace(plan.sampling, pairs=portions, batch_pairs=portions))
