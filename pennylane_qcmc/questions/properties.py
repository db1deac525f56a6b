"""Any observables of a filtered state, and a molecule's density matrices, dipole and forces."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray
from scipy import constants

from pennylane_qcmc import checks
from pennylane_qcmc.estimation.propagation import Array, Measured
from pennylane_qcmc.estimation.result import Result
from pennylane_qcmc.estimation.tables import ENDINGS
from pennylane_qcmc.problems.pauli import PauliSum
from pennylane_qcmc.problems.problem import Problem

if TYPE_CHECKING:
    from pennylane_qcmc.chemistry.fermions import DensityOperators

NAMES = ("rdm1", "rdm1s", "rdm2", "dipole", "natural_occupations", "spin_squared", "forces")
_SPIN_SUMMED = ("rdm1", "rdm2", "natural_occupations")
_DEBYE = constants.value("atomic unit of electric dipole mom.") * constants.c * 1e21


@dataclass(frozen=True, eq=False)
class Properties:
    """The properties that were asked for, and how they follow from the measured operators.

    Those are the density matrices', then the dipole's three, the forces and S^2, as needed, and
    last the caller's own.

    Attributes:
        own: The shape in which the caller gave observables, if any were given.
        labels: Their names, if they came as a dict.
        one_body, two_body, core_energy: The integrals, with which ``rdm2`` is tied to the energy.
    """

    names: tuple[str, ...]
    own: tuple[int, ...] | None = None
    labels: tuple[str, ...] | None = None
    n_orbitals: int = 0
    one_body: Array | None = None
    two_body: Array | None = None
    core_energy: float = 0.0

    @classmethod
    def read(
        cls, given: Any, problem: Problem, observables: Any = None
    ) -> tuple[Properties | None, list[PauliSum]]:
        """Check ``properties`` and ``observables``; return them, and the operators to measure."""
        (named, operators), labels = cls._named(given, problem), None
        if isinstance(observables, Mapping):
            labels, observables = tuple(observables), list(observables.values())
            if odd := [label for label in labels if not isinstance(label, str)]:
                raise TypeError(f"The names of observables must be strings, got {odd[0]!r}")
        several = isinstance(observables, list | tuple)
        if observables is None or (several and not observables):
            return named, operators
        own = [
            problem.observable(o).simplified() for o in (observables if several else [observables])
        ]
        named, shape = named or cls(()), (len(own),) if several else ()
        named = replace(named, names=(*named.names, "observables"), own=shape, labels=labels)
        return named, operators + own

    @classmethod
    def _named(cls, given: Any, problem: Problem) -> tuple[Properties | None, list[PauliSum]]:
        if not isinstance(given, list | tuple | set | None):
            raise TypeError(f"properties must be a list of names, as ['dipole'], got {given!r}")
        if not given:
            return None, []
        from pennylane_qcmc.chemistry import fermions, forces
        from pennylane_qcmc.chemistry.molecule import Molecule

        for name in given:
            checks.one_of("Each of properties", name, NAMES)
        names = tuple(name for name in NAMES if name in given)
        if not isinstance(problem, Molecule):
            raise ValueError(
                f"properties are those of a molecule, from molecule() or read(), got {problem!r}. "
                "For any other problem, give observables=[...]."
            )
        integrals, summed = problem.integrals, [name for name in names if name in _SPIN_SUMMED]
        if summed and not integrals.restricted:
            raise ValueError(
                f"{summed[0]} adds the two spins, which needs them in the same orbitals, but these "
                "are unrestricted. Ask for rdm1s, or use RHF or ROHF orbitals."
            )
        found = cls(names, n_orbitals=integrals.n_orbitals)
        if "rdm2" in names:
            found = replace(found, one_body=integrals.one_body, two_body=integrals.two_body)
            found = replace(found, core_energy=integrals.core_energy)
        operators = list(found.density.operators) if found.density else []
        if "dipole" in names:
            operators += fermions.dipole_operators(problem)
        if "forces" in names:
            operators += forces.force_operators(problem)
        if "spin_squared" in names:
            operators.append(fermions.spin_squared(problem))
        return found, operators

    @cached_property
    def density(self) -> DensityOperators | None:
        """The operators of the density matrices, if any property needs them."""
        if not {*_SPIN_SUMMED, "rdm1s"} & set(self.names):
            return None
        from pennylane_qcmc.chemistry.fermions import density_operators

        return density_operators(self.n_orbitals, two_body="rdm2" in self.names)

    def conserved(self, count: int) -> NDArray[np.bool_]:
        """Say which of so many operators commute with H, and feel only the square of an error."""
        return (np.arange(count) == self._own_begin(count) - 1) & ("spin_squared" in self.names)

    def details(self, measured: Measured, biases: Array, energy: Result) -> dict[str, Any]:
        """Return each property with its two errors, from the operators' values and biases."""
        if self.two_body is not None and energy.data.sampled:
            electronic = energy.value - self.core_energy
            measured = measured.pinned(self._electronic_energy, electronic, energy.stderr)
        details: dict[str, Any] = {}
        for name in self.names:
            found = zip(ENDINGS, self._gathered(name, measured, biases), strict=True)
            details |= {name + end: each for end, each in found}
        return details

    def _gathered(self, name: str, measured: Measured, biases: Array) -> Iterable[Any]:
        density, end = self.density, self._own_begin(len(biases))
        count, every = (
            len(density.operators) if density else 0,
            (measured.values, measured.stderrs, biases),
        )
        if name == "observables" and self.labels is not None:
            return (dict(zip(self.labels, each[end:].tolist(), strict=True)) for each in every)
        if name == "observables":
            return (each[slice(end, None) if self.own else end] for each in every)
        if name == "spin_squared":
            return (each[end - 1].item() for each in every)
        if name == "dipole":
            return (_DEBYE * each[count : count + 3] for each in every)
        if name == "forces":
            own = slice(count + 3 * ("dipole" in self.names), end - ("spin_squared" in self.names))
            return (each[own].reshape(-1, 3) for each in every)
        gather = getattr(density, "rdm1" if name == "natural_occupations" else name)
        matrix = measured.gathered(lambda values: values[..., :count]).gathered(gather)
        bias = np.abs(gather(biases[:count]))
        if name != "natural_occupations":
            return matrix.values, matrix.stderrs, bias
        # The elements' biases are taken to be unrelated, as each eigenvector sees them.
        squares = np.linalg.eigh(np.nan_to_num(matrix.values))[1][:, ::-1] ** 2
        return *matrix.eigenvalues(), np.sqrt((squares * (bias**2 @ squares)).sum(axis=0))

    def _own_begin(self, count: int) -> int:
        return count - (0 if self.own is None else math.prod(self.own))

    def _electronic_energy(self, values: Array) -> Array:
        assert self.density is not None and self.one_body is not None and self.two_body is not None
        values = values[..., : len(self.density.operators)]
        one = np.tensordot(self.density.rdm1(values), self.one_body, axes=2)
        return one + np.tensordot(self.density.rdm2(values), self.two_body, axes=4) / 2
