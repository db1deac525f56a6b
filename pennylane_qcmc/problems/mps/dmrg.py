"""Two-site DMRG (White, Phys. Rev. Lett. 69, 2863) that keeps a charge and can avoid a state.

Every sweep runs from left to right, and the chain is mirrored between sweeps. quimb's DMRG keeps no
charge, so it would leave the start's sector, and beside PennyLane it fails above a bond of 14.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pennylane_qcmc.problems.mps.operators import Operator
from pennylane_qcmc.problems.mps.states import (
    ROUND_OFF,
    State,
    Tensor,
    as_columns,
    as_rows,
    largest_bond,
    mirrored,
)

# Each pair of sites is met again in the next sweep, so it need not be solved in full.
_KRYLOV_VECTORS = 6
# Charges are sums of real weights, and equal to this many decimals.
_DECIMALS = 7


class _Block(NamedTuple):
    """The sites from one end to a bond, in the basis of that bond.

    Attributes:
        operator: A matrix for each value of the operator's bond.
        charges: That of each basis state.
        avoided: The overlaps with the same part of the state that is avoided.
    """

    operator: Tensor
    charges: NDArray[np.float64]
    avoided: Tensor


class DMRG:
    """A state whose energy each sweep lowers.

    Args:
        state: A normalised, right-canonical state to begin with.
        weights: The operator conserves sum_q weights[q] n_q, and the state has one value of it.
        charge: That value.
        avoided: A state, and the energy by which it is lifted.
    """

    def __init__(
        self,
        operator: Operator,
        state: State,
        weights: NDArray[np.float64],
        charge: float,
        avoided: tuple[State, float] | None = None,
    ) -> None:
        self._operator, self._state, self._weights = operator, state, weights
        nothing: State = [np.zeros((1, 2, 1))] * len(state)
        self._avoided, self._lift = avoided or (nothing, 0.0)
        self._charge = charge
        self._ahead: list[_Block] = []
        # The first pass only builds the blocks, and the second turns the chain back.
        self.sweep(largest_bond(state))

    def sweep(self, bond: int, mixing: float = 0.0) -> State:
        """Sweep there and back, and return the state, normalised and right-canonical.

        ``mixing`` is the weight that each bond gives to the states which the operator leads to.
        It lets correlations between distant sites grow (White, Phys. Rev. B 72, 180403).
        """
        self._pass(bond, mixing)
        self._pass(bond, mixing)
        return self._state

    def _pass(self, bond: int, mixing: float) -> None:
        operator, weights, avoided = self._operator, self._weights, self._avoided
        blocks = [_Block(np.ones((1, 1, 1)), np.zeros(1), np.ones((1, 1)))]
        centre, state = self._state[0], []
        for site, following in enumerate(self._state[1:]):
            left = _enlarged(blocks[-1], operator[site], weights[site], avoided[site])
            pair = as_columns(centre) @ as_rows(following.transpose(0, 2, 1))
            if self._ahead:
                beside = (each[site + 1].swapaxes(0, -1) for each in (operator, avoided))
                right = _enlarged(self._ahead[-2 - site], next(beside), weights[site + 1], *beside)
                pair = self._lowered(pair, left, right)
            basis, charges = _leading_states(pair, left, bond, mixing)
            adjoint = basis.conj().T
            blocks.append(_Block(adjoint @ left.operator @ basis, charges, adjoint @ left.avoided))
            state.append(basis.reshape(len(centre), 2, -1))
            centre = (adjoint @ pair).reshape(len(charges), -1, 2).transpose(0, 2, 1)
            centre = centre / np.linalg.norm(centre)
        self._state, self._ahead = mirrored([*state, centre]), blocks
        self._operator, self._avoided = mirrored(operator), mirrored(avoided)
        self._weights = weights[::-1]

    def _lowered(self, pair: Tensor, left: _Block, right: _Block) -> Tensor:
        """Return a state of lower energy between two blocks."""
        allowed = np.abs(left.charges[:, None] + right.charges - self._charge) < 10**-_DECIMALS
        avoided, rights = left.avoided @ right.avoided.T, right.operator.swapaxes(1, 2)

        def image(state: Tensor) -> Tensor:
            lifted = self._lift * np.vdot(avoided, state) * avoided
            return allowed * ((left.operator @ state @ rights).sum(axis=0) + lifted)

        return _ritz_vector(image, allowed * pair)


def _enlarged(block: _Block, operator: Tensor, weight: float, avoided: Tensor) -> _Block:
    """Add a site to a block, and keep all its states."""
    size = 2 * len(block.charges)
    matrices = np.tensordot(block.operator, operator, (0, 0)).transpose(4, 0, 2, 1, 3)
    return _Block(
        matrices.reshape(-1, size, size),
        np.add.outer(block.charges, [0, weight]).ravel(),
        (block.avoided @ as_rows(avoided)).reshape(size, -1),
    )


def _ritz_vector(image: Callable[[Tensor], Tensor], guess: Tensor) -> Tensor:
    """Return the lowest state in a small Krylov space."""
    basis, images = (guess / np.linalg.norm(guess)).reshape(1, -1), []
    while True:
        images.append(rest := image(basis[-1].reshape(guess.shape)).ravel())
        for _ in range(2):
            rest = rest - (basis.conj() @ rest) @ basis
        norm = np.linalg.norm(rest)
        if len(basis) == _KRYLOV_VECTORS or norm**2 <= ROUND_OFF * np.linalg.norm(images[-1]) ** 2:
            break
        basis = np.vstack([basis, rest / norm])
    lowest = np.linalg.eigh(basis.conj() @ np.transpose(images))[1][:, 0]
    return (lowest @ basis).reshape(guess.shape)


def _leading_states(
    pair: Tensor, left: _Block, bond: int, mixing: float
) -> tuple[Tensor, NDArray[np.float64]]:
    """Return the heaviest states of the left block, each of one charge, and those charges."""
    density = pair @ pair.conj().T
    if mixing:
        reached = left.operator @ pair
        reached = np.hstack([each / (np.linalg.norm(each) or 1) for each in reached])
        density = density + mixing * reached @ reached.conj().T
    weights, vectors = np.empty(len(density)), np.zeros_like(density)
    rounded = left.charges.round(_DECIMALS)
    for charge in np.unique(rounded):
        own = np.flatnonzero(rounded == charge)
        weights[own], vectors[own[:, None], own] = np.linalg.eigh(density[own[:, None], own])
    kept = np.argsort(-weights)[: min(bond, (weights > ROUND_OFF).sum())]
    return vectors[:, kept], left.charges[kept]
