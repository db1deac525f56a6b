"""What the solvers accept in place of a problem."""

from typing import Any

from pennylane_qcmc import checks
from pennylane_qcmc.problems.problem import Problem


def as_problem(problem: Any) -> Problem:
    """Return a ``Problem`` for a problem, a Hamiltonian or a PySCF object."""
    if isinstance(problem, Problem):
        return problem
    if checks.comes_from(problem, "pyscf"):
        from pennylane_qcmc.chemistry.molecule import molecule

        return molecule(problem)
    return Problem(problem)
