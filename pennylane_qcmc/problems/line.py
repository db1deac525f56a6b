"""A lattice Hamiltonian and its start with their qubits on a line, for matrix-product methods."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from pennylane_qcmc.problems.mps import operators, states
from pennylane_qcmc.problems.mps.dmrg import DMRG
from pennylane_qcmc.problems.mps.operators import Operator
from pennylane_qcmc.problems.mps.states import State
from pennylane_qcmc.problems.pauli import PauliSum, distinct_rows
from pennylane_qcmc.problems.start import Start
from pennylane_qcmc.problems.symmetry import conserved_charges, conserved_words

# Lanczos vectors have up to this bond dimension, and a smaller one where the qubits times the cube
# of an image's bond would exceed the work, which takes about a fifth of a second.
_LANCZOS_BOND = 32
_LANCZOS_WORK = 1e9
# A charge counts as sharp if it has one value in this many measurements of the start.
_MEASUREMENTS = 200
# So does a word with this mean, which leaves a hundredth of the start in its other sector.
_SHARP_MEAN = 0.98
# DMRG's mixing in the sweeps at each bond dimension. The last has none, so that it is variational.
_MIXINGS = (1e-3, 1e-5, 0.0)
# Couplings that are shaken change by up to this share, and get these sweeps.
_SHAKE, _SHAKEN_MIXINGS = 0.1, (1e-2, 1e-2, 0.0)


@dataclass(frozen=True, eq=False)
class Line:
    """A problem whose k-th site is its qubit ``order[k]``.

    Attributes:
        terms, operator: The Hamiltonian on the sites. The operator lacks its constant.
        start: A right-canonical state of the sites.
    """

    order: tuple[int, ...]
    terms: PauliSum
    operator: Operator
    start: State

    @classmethod
    def of(cls, hamiltonian: PauliSum, start: Start) -> Line | None:
        """Return the line, or None if too many terms or too much entanglement cross it."""
        n = hamiltonian.n_qubits
        if n < 2 or not 0 < len(hamiltonian) <= operators.WIDEST * n:
            return None
        order = operators.line_order(operators.coupled_qubits(hamiltonian), n)
        order = tuple(range(n)) if start.tensors else order
        terms = operators.reordered(hamiltonian, order)
        if (operator := operators.from_terms(terms)) is None:
            return None
        chain = start.matrix_product(order)
        return None if chain is None else cls(order, terms, operator, chain.tensors)

    def lanczos(self, steps: int, most_lost: float) -> list[NDArray[np.float64]]:
        """Return up to so many of the start's Lanczos coefficients a_k and b_(k+1).

        They end at a vector of which the bonds have no room for the share ``most_lost``.
        """
        widest = (_LANCZOS_WORK / len(self.order)) ** (1 / 3)
        bond = int(np.clip(widest / (max(map(len, self.operator)) + 2), 8, _LANCZOS_BOND))
        state, _, kept = states.compressed(self.start, bond)
        previous, coupling, lost = state, 0.0, 1 - kept**2
        centres: list[float] = []
        couplings: list[float] = []
        while len(centres) < steps and lost < most_lost:
            image = operators.applied(self.operator, state)
            centres.append(states.overlap(state, image).real)
            rest = states.added(image, state, -centres[-1])
            rest = states.added(rest, previous, -coupling) if coupling else rest
            previous, (state, norm, coupling) = state, states.compressed(rest, bond)
            couplings.append(norm)
            # The norm comes from its square, and so has half the digits.
            if norm < 1e-6 * self.terms.one_norm:
                break
            lost = 1 - (coupling / norm) ** 2
        return [self.terms.constant + np.array(centres), np.array(couplings)]

    def energy(self, state: State) -> float:
        """Return the energy of a normalised state."""
        return self.terms.constant + operators.expectation(self.operator, state)

    def lowest_states(self, bonds: Sequence[int], avoided: State | None = None) -> list[State]:
        """Return DMRG's lowest state in the start's sector, at each of some rising bonds."""
        state: State = states.compressed(self.start, bonds[0])[0]
        lifted = None if avoided is None else (avoided, 2 * self._flip_energy)
        search, found = DMRG(self._in_sector, state, self.charges, self._charge, lifted), []
        for bond in bonds:
            for mixing in _MIXINGS[bond != bonds[0] :]:
                state = search.sweep(bond, mixing)
            found.append(state)
        return found

    def shaken(self, bond: int) -> Line:
        """Return the line from DMRG's state of the same Hamiltonian with uneven couplings.

        Those keep the symmetries that act on each site alike, and break any others, such as the
        spin of a frustrated pair. DMRG cannot leave a sector of those.
        """
        supports = distinct_rows(self.terms.x | self.terms.z)[1]
        factors = 1 + _SHAKE * np.random.default_rng(0).uniform(-1, 1, supports.max() + 1)
        uneven = replace(self.terms, coefficients=self.terms.coefficients * factors[supports])
        line = replace(self, terms=uneven, operator=operators.from_terms(uneven) or self.operator)
        search = DMRG(line._in_sector, self.start, self.charges, self._charge)
        for mixing in _SHAKEN_MIXINGS:
            state = search.sweep(bond, mixing)
        return replace(self, start=state)

    @property
    def _charge(self) -> float:
        return float(likely_bits(self.start) @ self.charges)

    @cached_property
    def charges(self) -> NDArray[np.float64]:
        """A weight for each site, whose sum over the ones tells the start's sector from others.

        It is a generic mixture of the charges that H conserves and that are sharp in the start.
        """
        from scipy.linalg import null_space

        rng, conserved = np.random.default_rng(0), conserved_charges(self.terms)
        generic = rng.normal(size=len(self.order))
        if not len(conserved):
            return 0 * generic
        bits = 1.0 * states.measured(self.start, rng.random((_MEASUREMENTS, len(self.order))))
        changes = (bits - bits[0]) @ conserved.T
        sharp = null_space(np.where(np.abs(changes) > 1e-9, changes, 0), 1e-9).T @ conserved
        return generic @ sharp.T @ sharp

    @cached_property
    def _flip_energy(self) -> float:
        """The most by which a Pauli operator on one site can change the energy."""
        return 2 * float((np.abs(self.terms.coefficients) @ (self.terms.x | self.terms.z)).max())

    @cached_property
    def _in_sector(self) -> Operator:
        """The Hamiltonian, lifted wherever a conserved word has another value than in the start."""
        words = conserved_words(self.terms)
        means = operators.word_means(words, self.start)
        penalty = PauliSum(words.x, words.z, -np.sign(means) * self._flip_energy / 2)
        lifted = PauliSum.concatenate([self.terms, penalty.take(np.abs(means) > _SHARP_MEAN)])
        return operators.from_terms(lifted) or self.operator


def likely_bits(state: State) -> NDArray[np.bool_]:
    """Return a basis state with much weight in a right-canonical state."""
    return states.measured(state, np.full((1, len(state)), 0.5))[0]
