"""Imaginary-time expectation values and ground-state energies from shallow real-time circuits.

The method is that of Huo and Li (Quantum, 2023). Names load on first use, so importing
the package loads neither PennyLane nor PySCF.
"""

import importlib
from typing import TYPE_CHECKING, Any

from pennylane_qcmc.version import __version__

if TYPE_CHECKING:
    from pennylane_qcmc import bounds, trotter_errors
    from pennylane_qcmc.backends.mitigation import Mitigation
    from pennylane_qcmc.backends.providers.provider import DeviceFault
    from pennylane_qcmc.backends.qasm_folder import CountsPending, QasmFolder
    from pennylane_qcmc.chemistry.molecule import molecule
    from pennylane_qcmc.circuits.templates import ControlledLOR, ControlledTrotter
    from pennylane_qcmc.errors import QCMCWarning
    from pennylane_qcmc.estimation.correlations import Correlations
    from pennylane_qcmc.estimation.result import Result
    from pennylane_qcmc.models.hamiltonians import heisenberg, hubbard, ising, random_hamiltonian
    from pennylane_qcmc.planning.evolutions import Exact, Pruned, Trotter
    from pennylane_qcmc.planning.lor import LOR
    from pennylane_qcmc.problems.problem import Problem
    from pennylane_qcmc.readers import read
    from pennylane_qcmc.solvers.analysis import analyze
    from pennylane_qcmc.solvers.excited import excited_states
    from pennylane_qcmc.solvers.ground import ground_state
    from pennylane_qcmc.solvers.imaginary import imaginary_time
    from pennylane_qcmc.solvers.iterative import iterative_ground_state, iterative_imaginary_time
    from pennylane_qcmc.solvers.planner import plan
    from pennylane_qcmc.solvers.pyscf_solver import PySCFSolver
    from pennylane_qcmc.solvers.scanning import scan
    from pennylane_qcmc.solvers.spectra import green, spectrum
    from pennylane_qcmc.solvers.temperature import thermal
    from pennylane_qcmc.transform import QCMCExpval

_HOMES = {
    "ControlledLOR": "circuits.templates",
    "ControlledTrotter": "circuits.templates",
    "Correlations": "estimation.correlations",
    "CountsPending": "backends.qasm_folder",
    "DeviceFault": "backends.providers.provider",
    "Exact": "planning.evolutions",
    "LOR": "planning.lor",
    "Mitigation": "backends.mitigation",
    "Problem": "problems.problem",
    "Pruned": "planning.evolutions",
    "PySCFSolver": "solvers.pyscf_solver",
    "QCMCExpval": "transform",
    "QCMCWarning": "errors",
    "QasmFolder": "backends.qasm_folder",
    "Result": "estimation.result",
    "Trotter": "planning.evolutions",
    "analyze": "solvers.analysis",
    "excited_states": "solvers.excited",
    "ground_state": "solvers.ground",
    "heisenberg": "models.hamiltonians",
    "hubbard": "models.hamiltonians",
    "imaginary_time": "solvers.imaginary",
    "ising": "models.hamiltonians",
    "iterative_ground_state": "solvers.iterative",
    "iterative_imaginary_time": "solvers.iterative",
    "molecule": "chemistry.molecule",
    "plan": "solvers.planner",
    "random_hamiltonian": "models.hamiltonians",
    "read": "readers",
    "scan": "solvers.scanning",
    "spectrum": "solvers.spectra",
    "green": "solvers.spectra",
    "thermal": "solvers.temperature",
}

__all__ = [
    "LOR",
    "ControlledLOR",
    "ControlledTrotter",
    "Correlations",
    "CountsPending",
    "DeviceFault",
    "Exact",
    "Mitigation",
    "Problem",
    "Pruned",
    "PySCFSolver",
    "QCMCExpval",
    "QCMCWarning",
    "QasmFolder",
    "Result",
    "Trotter",
    "__version__",
    "analyze",
    "bounds",
    "excited_states",
    "green",
    "ground_state",
    "heisenberg",
    "hubbard",
    "imaginary_time",
    "ising",
    "iterative_ground_state",
    "iterative_imaginary_time",
    "molecule",
    "plan",
    "random_hamiltonian",
    "read",
    "scan",
    "spectrum",
    "thermal",
    "trotter_errors",
]


def __getattr__(name: str) -> Any:
    if name in ("bounds", "trotter_errors"):
        return importlib.import_module(f"{__name__}.{name}")
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
