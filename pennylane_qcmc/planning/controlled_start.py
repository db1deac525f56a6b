"""When the protocol that controls only the start applies."""

from pennylane_qcmc.planning.evolutions import Evolution
from pennylane_qcmc.problems.blocks import Blocks
from pennylane_qcmc.problems.problem import Problem
from pennylane_qcmc.problems.symmetry import conserves_number

_NEEDS = 'protocol="controlled-start" needs'
_REMEDY = 'Use protocol="ancilla"'


def controlled_start_blocks(problem: Problem, evolution: Evolution) -> Blocks:
    """Return blocks that leave the vacuum alone, in as few layers as there can be."""
    blocks = evolution.split(problem.in_layers())
    check_controlled_start(blocks, evolution)
    return blocks


def check_controlled_start(blocks: Blocks, evolution: Evolution) -> None:
    """Raise a ``ValueError`` with the reason if the evolution would not leave the vacuum alone."""
    if not conserves_number(blocks.terms):
        raise ValueError(
            f"{_NEEDS} a Hamiltonian that conserves particle number (the number of qubits in "
            f"|1>), and this one does not. {_REMEDY}."
        )
    if evolution.random:
        raise ValueError(
            f"{_NEEDS} circuits that conserve particle number, and LOR's rotations about single "
            f"Pauli words do not. {_REMEDY}, or Trotter()."
        )
    if evolution.order and not conserves_number(blocks):
        raise ValueError(
            f"{_NEEDS} Trotter blocks that each conserve particle number, and these do not. "
            f"{_REMEDY}, or let the package order the terms."
        )
