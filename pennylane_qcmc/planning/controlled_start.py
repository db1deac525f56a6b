"""When the protocol that controls only the start applies."""

from pennylane_qcmc.planning.evolutions import Evolution
from pennylane_qcmc.problems.blocks import Blocks
from pennylane_qcmc.problems.problem import Problem
from pennylane_qcmc.problems.symmetry import conserves_number

REMEDY = 'Use protocol="ancilla"'


def controlled_start_blocks(problem: Problem, evolution: Evolution) -> Blocks:
    """Return blocks that leave the vacuum alone, in as few layers as there can be."""
    blocks = evolution.split(problem.in_layers())
    check_controlled_start(blocks, evolution)
    return blocks


def check_controlled_start(
    blocks: Blocks, evolution: Evolution, protocol: str = 'protocol="controlled-start"'
) -> None:
    """Raise a ``ValueError`` with the reason if the evolution would not leave the vacuum alone."""
    if not conserves_number(blocks.terms):
        raise ValueError(
            f"{protocol} needs a Hamiltonian that conserves particle number (the number of "
            f"qubits in |1>), and this one does not. {REMEDY}."
        )
    if evolution.random:
        raise ValueError(
            f"{protocol} needs circuits that conserve particle number, and LOR's rotations about "
            f"single Pauli words do not. {REMEDY}, or Trotter()."
        )
    if evolution.order and not conserves_number(blocks):
        raise ValueError(
            f"{protocol} needs Trotter blocks that each conserve particle number, and these do "
            f"not. {REMEDY}, or let the package order the terms."
        )
