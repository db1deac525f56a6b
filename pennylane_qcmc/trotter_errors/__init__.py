"""The paper's analysis of Trotter error, for any small problem. See ``docs/paper.md``.

Unlike the solvers, these functions diagonalise the Hamiltonian to know the true answer.

>>> import pennylane_qcmc as qcmc
>>> errors = qcmc.trotter_errors.task_errors(qcmc.ising(4, 1.2), 20, order=1, beta=3)
>>> errors.real_time > errors.imaginary_time > errors.ground_state
True
"""

from pennylane_qcmc.trotter_errors.operators import OperatorErrors, operator_errors
from pennylane_qcmc.trotter_errors.phase_estimation import (
    phase_estimation_error,
    phase_estimation_steps,
)
from pennylane_qcmc.trotter_errors.tasks import TaskErrors, task_errors

__all__ = [
    "OperatorErrors",
    "TaskErrors",
    "operator_errors",
    "phase_estimation_error",
    "phase_estimation_steps",
    "task_errors",
]
