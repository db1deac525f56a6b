"""The systems of a curve, built in order so that each continues the one before."""

from __future__ import annotations

import math
import warnings
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import combinations
from numbers import Number
from typing import Any

import numpy as np

from pennylane_qcmc import checks
from pennylane_qcmc.estimation.curve import Coordinate, at_points
from pennylane_qcmc.problems.problem import Problem
from pennylane_qcmc.readers import Frame
from pennylane_qcmc.readers.atoms import Atom
from pennylane_qcmc.readers.conversion import as_problem
from pennylane_qcmc.readers.molecules import PASSED

# A distance that changes by less from point to point is only rounded differently.
_LEAST_CHANGE = 1e-4
# Beyond so many atoms, the search among their pairs takes longer than it is worth.
_MOST_ATOMS = 100


@dataclass(frozen=True)
class Points:
    """What a curve solves.

    Attributes:
        problems: For each point the problem, or what stopped it from being built.
        notes: For each point, how its orbitals and its state were followed.
    """

    coordinate: Coordinate
    problems: tuple[Problem | Exception, ...]
    notes: tuple[tuple[str, ...], ...]

    @classmethod
    def read(cls, systems: Any, options: dict[str, Any]) -> Points:
        """Build the systems. Those of ``options`` that are for ``molecule`` are taken out of it."""
        own = {name: value for name in PASSED if (value := options.pop(name, None)) is not None}
        if isinstance(systems, cls):
            return systems
        listed, places = _listed(systems)
        if own and not all(checks.comes_from(each, "pyscf") for each in listed):
            raise ValueError(
                f"{next(iter(own))} applies to PySCF's objects, but some of the systems are "
                "problems already. Leave it out, or give the Mole or SCF objects."
            )
        problems: list[Problem | Exception] = []
        notes: list[tuple[str, ...]] = []
        before = None
        for index, system in enumerate(listed):
            try:
                with warnings_of(index):
                    before, followed = _built(system, own, before)
                problems.append(before)
                notes.append(tuple(followed))
            except Exception as error:
                problems.append(error.with_traceback(None))
                notes.append(())
        if before is None:
            assert isinstance(problems[0], Exception)
            raise problems[0]
        if len({each.unit for each in problems if isinstance(each, Problem)}) > 1:
            raise ValueError(
                "systems must share a unit of energy, but only some are molecules in hartree. Give "
                "those a scan of their own."
            )
        # A frame has its atoms even if it failed, and a Mole has them only once it is built.
        holders = [
            system if isinstance(system, Frame) or isinstance(problem, Exception) else problem
            for system, problem in zip(listed, problems, strict=True)
        ]
        coordinate = Coordinate("Coordinate", places) if places else moving_bond(holders)
        return cls(coordinate, tuple(problems), tuple(notes))

    @property
    def built(self) -> dict[int, Problem]:
        """The problems that there are, by their places."""
        return {k: each for k, each in enumerate(self.problems) if isinstance(each, Problem)}

    @property
    def widest(self) -> Problem:
        """The problem with the most qubits."""
        return max(self.built.values(), key=lambda problem: problem.n_qubits)


def are_points(systems: Any) -> bool:
    """Tell the systems of a curve from one Hamiltonian, which may be a list or a dict of terms."""
    if type(systems) not in (list, tuple, dict):
        return isinstance(systems, Points)
    members = systems.values() if isinstance(systems, dict) else systems
    return not any(isinstance(each, Number | str | tuple | list | np.ndarray) for each in members)


@contextmanager
def warnings_of(index: int) -> Iterator[None]:
    """Show the warnings of some work with the point that they are about."""
    show = warnings.showwarning

    def with_point(message: Warning | str, category: type[Warning], *place: Any) -> None:
        show(category(at_points([index], str(message))), category, *place)

    with warnings.catch_warnings():
        warnings.showwarning = with_point  # type: ignore[assignment]
        yield


def moving_bond(systems: Sequence[Any]) -> Coordinate:
    """Take the shortest distance between two atoms that moves one way, or else count the points."""
    geometries, units = zip(*map(_geometry, systems), strict=True)
    names, *others = {tuple(element for element, _ in atoms) for atoms in geometries}
    moving = []
    if not others and len(systems) > 1 and len(names) <= _MOST_ATOMS:
        for i, j in combinations(range(len(names)), 2):
            lengths = tuple(round(math.dist(atoms[i][1], atoms[j][1]), 8) for atoms in geometries)
            changes = np.diff(lengths)
            if changes.min() > _LEAST_CHANGE or changes.max() < -_LEAST_CHANGE:
                moving.append((round(min(lengths), 4), i, j, lengths))
    if not moving:
        return Coordinate("Point", tuple(range(len(systems))))
    _, i, j, lengths = min(moving)
    return Coordinate(f"{names[i]}{i + 1}-{names[j]}{j + 1} ({units[0]})", lengths)


def _listed(systems: Any) -> tuple[list[Any], tuple[float, ...]]:
    """Return the systems, and the coordinate's values if they came with any."""
    is_one = isinstance(systems, str | bytes) or checks.comes_from(systems, "pennylane")
    if is_one or not isinstance(systems, Iterable):
        raise TypeError(
            "systems must be a list of molecules or problems, or a dict of them by coordinate, got "
            f"{type(systems).__name__}. For one system, use ground_state."
        )
    keyed = systems if isinstance(systems, Mapping) else {}
    if not (listed := list(keyed.values() or systems)):
        raise ValueError("systems must hold at least one molecule or problem")
    return listed, tuple(checks.real("Each key of systems", k) for k in keyed)


def _built(system: Any, options: dict[str, Any], before: Any) -> tuple[Problem, list[str]]:
    """Return a system's problem. Only one that is built here is made to follow the one before."""
    if not (isinstance(system, Frame) or checks.comes_from(system, "pyscf")):
        return as_problem(system), []
    from pennylane_qcmc.chemistry.following import followed
    from pennylane_qcmc.chemistry.molecule import Molecule, molecule
    from pennylane_qcmc.chemistry.spaces import has_orbitals

    problem = system.problem() if isinstance(system, Frame) else molecule(system, **options)
    if not isinstance(problem, Molecule) or problem.orbitals is None:
        return problem, []
    own_scf = getattr(problem.orbitals.system, "cycles", 0) > 0 and not has_orbitals(system)
    return followed(problem, before if isinstance(before, Molecule) else None, own_scf)


def _geometry(system: Any) -> tuple[Sequence[Atom], str]:
    """Return a system's atoms, if it has any, and their unit of length."""
    if isinstance(system, Frame):
        return system.geometry, system.unit
    holder = getattr(system, "orbitals", system) if isinstance(system, Problem) else system
    mol = vars(holder).get("mol", holder) if hasattr(holder, "__dict__") else None
    if not checks.comes_from(mol, "pyscf"):
        return (), ""
    from pyscf.data.nist import BOHR

    atoms = vars(mol).get("_atom", ())
    return [(name, tuple(BOHR * np.array(place))) for name, place in atoms], "angstrom"
