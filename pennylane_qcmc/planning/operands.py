"""A Hamiltonian as the fixed operand of a circuit: constant, and on its own wires alone."""

import sys
from collections.abc import Hashable
from numbers import Integral
from typing import Any

from pennylane_qcmc.problems.operators import read_operator
from pennylane_qcmc.problems.pauli import PauliSum
from pennylane_qcmc.problems.problem import Problem


def read_operand(hamiltonian: Any) -> tuple[PauliSum, tuple[Hashable, ...]]:
    """Return the terms as written and their wires, and take the operator off the queue.

    Unlike a ``Problem``, an operator on wires 1 and 2 leaves wire 0 free for a control.
    """
    if isinstance(hamiltonian, Problem):
        return hamiltonian.terms, hamiltonian.wires
    if qp := sys.modules.get("pennylane"):
        values: Any = ()
        if isinstance(hamiltonian, qp.operation.Operator):
            qp.QueuingManager.remove(hamiltonian)
            values = hamiltonian.data
        elif isinstance(hamiltonian, dict):
            values = hamiltonian.values()
        elif qp.math.get_interface(hamiltonian) == "autograd":
            # A traced number times an operator is one of autograd's boxes, not an operator.
            values = [hamiltonian]
        if any(not isinstance(v, float) and qp.math.requires_grad(v) for v in values):
            raise ValueError(
                "The Hamiltonian has a trainable or traced coefficient, but its coefficients fix "
                "the circuit and cannot be differentiated. Build it from plain numbers (or with "
                "requires_grad=False), and use finite differences for that derivative."
            )
    labelled = read_operator(hamiltonian, "Hamiltonian")
    wires: Any = labelled.wires
    if all(isinstance(wire, Integral) for wire in wires):
        wires = tuple(sorted(wires))
    return labelled.on(wires), wires
