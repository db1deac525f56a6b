"""The paper's kernel, its error bounds, and the parameters that its three theorems prove enough.

>>> import pennylane_qcmc as qcmc
>>> len(qcmc.bounds.ground_state_recipe(2.0, tol=1e-3, overlap=0.5, gap=1.0).rounds)
9
"""

from pennylane_qcmc.filters.lorentz_gaussian import kernel, kernel_norm, response
from pennylane_qcmc.planning.bounds import (
    gaussian_error,
    projection_error,
    truncation_error,
    variance,
)
from pennylane_qcmc.planning.recipes import (
    Recipe,
    Schedule,
    ground_state_recipe,
    imaginary_time_recipe,
    iterative_imaginary_time_recipe,
)

__all__ = [
    "Recipe",
    "Schedule",
    "gaussian_error",
    "ground_state_recipe",
    "imaginary_time_recipe",
    "iterative_imaginary_time_recipe",
    "kernel",
    "kernel_norm",
    "projection_error",
    "response",
    "truncation_error",
    "variance",
]
