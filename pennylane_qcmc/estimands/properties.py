"""Any observables of a filtered state, and a molecule's density matrices, dipole and spin."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import constants

from pennylane_qcmc import checks
from pennylane_qcmc.estimands.state_values import solve_with_values, state_check
from pennylane_qcmc.estimation.propagation import Array, Measured
from pennylane_qcmc.estimation.result import Result
from pennylane_qcmc.estimation.verdict import judged
from pennylane_qcmc.problems.pauli import PauliSum
from pennylane_qcmc.problems.problem import Problem
from pennylane_qcmc.rounds.loop import Estimand
from pennylane_qcmc.rounds.options import DEFAULT_TOL
from pennylane_qcmc.rounds.run import Run

if TYPE_CHECKING:
    from pennylane_qcmc.chemistry.fermions import DensityOperators
    from pennylane_qcmc.chemistry.integrals import Integrals

NAMES = ("rdm1", "rdm1s", "rdm2", "dipole", "natural_occupations", "spin_squared")
_SPIN_SUMMED = ("rdm1", "rdm2", "natural_occupations")
_DEBYE = constants.value("atomic unit of electric dipole mom.") * constants.c * 1e21


@dataclass(frozen=True, eq=False)
class Properties:
    """The properties that were asked for, and the observables behind them.

    Attributes:
        operators: Those of the density matrices, then the dipole's three, then S^2, as needed.
            The caller's own come last.
        own: The shape in which the caller gave observables, if any were given.
    """

    names: tuple[str, ...]
    operators: tuple[PauliSum, ...]
    integrals: Integrals | None = None
    density: DensityOperators | None = None
    own: tuple[int, ...] | None = None

    @classmethod
    def read(cls, given: Any, problem: Problem, observables: Any = None) -> Properties | None:
        """Check ``properties`` and ``observables``, and return ``None`` if they ask for nothing."""
        named, several = cls._named(given, problem), isinstance(observables, list | tuple)
        if observables is None or (several and not observables):
            return named
        own = [
            problem.observable(o).simplified() for o in (observables if several else [observables])
        ]
        named, shape = named or cls((), ()), (len(own),) if several else ()
        return replace(
            named,
            names=(*named.names, "observables"),
            operators=(*named.operators, *own),
            own=shape,
        )

    @classmethod
    def _named(cls, given: Any, problem: Problem) -> Properties | None:
        if not isinstance(given, list | tuple | set | None):
            raise TypeError(f"properties must be a list of names, as ['dipole'], got {given!r}")
        if not given:
            return None
        from pennylane_qcmc.chemistry import fermions
        from pennylane_qcmc.chemistry.molecule import Molecule

        for name in given:
            checks.one_of("Each of properties", name, NAMES)
        names = tuple(name for name in NAMES if name in given)
        if not isinstance(problem, Molecule):
            raise ValueError(
                f"properties are those of a molecule, from molecule() or read(), got {problem!r}. "
                "For any other problem, give observables=[...]."
            )
        summed = [name for name in names if name in _SPIN_SUMMED]
        if summed and not problem.integrals.restricted:
            raise ValueError(
                f"{summed[0]} adds the two spins, which needs them in the same orbitals, but these "
                "are unrestricted. Ask for rdm1s, or use RHF or ROHF orbitals."
            )
        density, operators = None, []
        if summed or "rdm1s" in names:
            n_orbitals = problem.integrals.n_orbitals
            density = fermions.density_operators(n_orbitals, two_body="rdm2" in names)
            operators += density.operators
        if "dipole" in names:
            operators += fermions.dipole_operators(problem)
        if "spin_squared" in names:
            operators.append(fermions.spin_squared(problem))
        return cls(names, tuple(operators), problem.integrals, density)

    def solve(self, energy: Estimand, run: Run) -> Result:
        """Find the energy, and these properties of its state. ``run`` observes ``operators``."""
        # S^2 commutes with H, so like the energy it feels only the square of the state's error.
        result, measured = solve_with_values(energy, run, sensitive=self.names != ("spin_squared",))
        if self.own is not None:
            tol = math.sqrt(run.options.tol) if run.options.tol else DEFAULT_TOL
            check = state_check(result, self.operators[-math.prod(self.own) :], tol)
            # Its size is an error of the observables, and no bias of the energy.
            result = replace(judged(result, check, tol=tol), systematic=result.systematic)
        return replace(result, details={**result.details, **self.details(measured, result)})

    def details(self, measured: Measured, result: Result) -> dict[str, Any]:
        """Return each property and its standard error, from the values of ``operators``."""
        density, count = self.density, len(self.density.operators) if self.density else 0
        if "rdm2" in self.names and result.data.sampled:
            assert self.integrals is not None
            electronic = result.value - self.integrals.core_energy
            measured = measured.pinned(self._electronic_energy, electronic, result.stderr)
        details: dict[str, Any] = {}
        end = len(self.operators) - (0 if self.own is None else math.prod(self.own))
        for name in self.names:
            if name == "observables":
                place = slice(end, None) if self.own else end
                value, stderr = measured.values[place], measured.stderrs[place]
            elif name == "spin_squared":
                value, stderr = measured.values[end - 1].item(), measured.stderrs[end - 1].item()
            elif name == "dipole":
                both = measured.values, measured.stderrs
                value, stderr = (_DEBYE * each[count : count + 3] for each in both)
            else:
                gather = getattr(density, "rdm1" if name == "natural_occupations" else name)
                matrix = measured.gathered(lambda values: values[..., :count]).gathered(gather)
                value, stderr = matrix.values, matrix.stderrs
                if name == "natural_occupations":
                    value, stderr = matrix.eigenvalues()
            details |= {name: value, f"{name}_stderr": stderr}
        return details

    def _electronic_energy(self, values: Array) -> Array:
        assert self.density is not None and self.integrals is not None
        values = values[..., : len(self.density.operators)]
        one = np.tensordot(self.density.rdm1(values), self.integrals.one_body, axes=2)
        return one + np.tensordot(self.density.rdm2(values), self.integrals.two_body, axes=4) / 2
