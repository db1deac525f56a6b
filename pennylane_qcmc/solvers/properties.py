"""Properties of a molecule's filtered state, from one more round with the same filter."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, fields, replace
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import constants

from pennylane_qcmc import checks
from pennylane_qcmc.estimation.correlations import Correlations
from pennylane_qcmc.estimation.estimates import doubted, evaluate
from pennylane_qcmc.estimation.propagation import Array, Measured
from pennylane_qcmc.estimation.result import Result
from pennylane_qcmc.planning.plan import Plan
from pennylane_qcmc.problems.pauli import PauliSum
from pennylane_qcmc.problems.problem import Problem
from pennylane_qcmc.solvers.job import Job
from pennylane_qcmc.solvers.options import DEFAULT_TOL, LARGEST_BUDGET
from pennylane_qcmc.solvers.spending import Spender

if TYPE_CHECKING:
    from pennylane_qcmc.chemistry.fermions import DensityOperators
    from pennylane_qcmc.chemistry.integrals import Integrals

NAMES = ("rdm1", "rdm1s", "rdm2", "dipole", "natural_occupations", "spin_squared")
_SPIN_SUMMED = ("rdm1", "rdm2", "natural_occupations")
_DEBYE = constants.value("atomic unit of electric dipole mom.") * constants.c * 1e21
_SPREAD_SHARE = 0.05


@dataclass(frozen=True, eq=False)
class Properties:
    """The properties that were asked for, and the observables behind them.

    Attributes:
        operators: Those of the density matrices, then the dipole's three, then S^2, as needed.
    """

    names: tuple[str, ...]
    operators: tuple[PauliSum, ...]
    integrals: Integrals
    density: DensityOperators | None

    @classmethod
    def read(cls, given: Any, problem: Problem) -> Properties | None:
        """Check the argument ``properties``, and return ``None`` if it asks for nothing."""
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
                "For an observable of any other problem, use imaginary_time."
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

    def details(self, measured: Measured, result: Result) -> dict[str, Any]:
        """Return each property and its standard error, from the values of ``operators``."""
        density, count = self.density, len(self.density.operators) if self.density else 0
        if "rdm2" in self.names and result.data.sampled:
            electronic = result.value - self.integrals.core_energy
            measured = measured.pinned(self._electronic_energy, electronic, result.stderr)
        details: dict[str, Any] = {}
        for name in self.names:
            if name == "spin_squared":
                value, stderr = measured.values[-1].item(), measured.stderrs[-1].item()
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
        assert self.density is not None
        values = values[..., : len(self.density.operators)]
        one = np.tensordot(self.density.rdm1(values), self.integrals.one_body, axes=2)
        return one + np.tensordot(self.density.rdm2(values), self.integrals.two_body, axes=4) / 2


class _PropertyJob(Job):
    """Names its rounds apart from the energy's, which a larger budget adds to in a run file."""

    def label(self, purpose: str) -> str:
        return super().label(f"properties-{purpose}")


def solve_with_properties(job: Job, wanted: Properties, solve: Callable[[Job], Result]) -> Result:
    """Find the energy with ``solve``, then measure the properties of the filter that gave it."""
    options = job.options
    if options.tol is None and wanted.names != ("spin_squared",):
        # An error e in the state costs e^2 in the energy, and in S^2, which commutes with H. All
        # else feels e itself, so that must be below the default tol, or a quarter of the noise.
        allowed = 0.25 / math.sqrt(options.total_shots) if options.total_shots else DEFAULT_TOL
        job = replace(job, options=options.but(tol=allowed**2))
    if options.sampled:
        result, data = _sample(job, wanted.operators, solve)
    else:
        result = solve(job)
        basis = result.data.parts[0].basis.narrowed(result.filters[0])
        assert result.evolution is not None
        plan = Plan(job.label("properties"), result.evolution, basis, wanted.operators)
        data = job.run(plan, result.beta)
    found = evaluate(data, result.filters[0])
    if found.lost and result.converged is not False:
        note = (
            "The properties' denominator is lost in noise, so they cannot be trusted. Raise "
            "total_shots and samples, or start nearer the ground state."
        )
        result = doubted(result, note)
    details = wanted.details(Measured.of(found, np.array(data.constants)), result)
    return replace(result, details={**result.details, **details})


def _sample(
    job: Job, operators: tuple[PauliSum, ...], solve: Callable[[Job], Result]
) -> tuple[Result, Correlations]:
    """Spend half the shots on the energy, and the rest on ``operators``."""
    _require_shots(job, operators)
    result = solve(_part_of(job, math.ceil))
    half = _part_of(job, math.floor)
    half = _PropertyJob(*(getattr(half, field.name) for field in fields(half)))
    spender = Spender(half, operators, locates=False)
    chosen, evolution = result.filters[0], result.evolution
    assert evolution is not None
    basis = result.data.fold("measure")[0].basis.narrowed(chosen)
    basis = replace(basis, grid=replace(basis.grid, e0_range=(result.e0, result.e0)))
    if spender.learns_spreads():
        spender.pilot("spreads", _SPREAD_SHARE, basis, result.beta, evolution, [chosen])
    data = spender.measure(spender.final_plan(basis, evolution, [chosen]), result.beta)
    return replace(result, total_shots=result.total_shots + spender.spent), data


def _part_of(job: Job, rounded: Callable[[float], int]) -> Job:
    """Return the job with half its shots, and half of each later rise in them."""
    options = job.options.but(total_shots=rounded((job.options.total_shots or 0) / 2) or None)
    top_ups = tuple((rounded(shots / 2), samples) for shots, samples in job.top_ups)
    return replace(job, options=options, top_ups=top_ups)


def _require_shots(job: Job, operators: tuple[PauliSum, ...]) -> None:
    """Refuse a budget before any of it is spent, if either half is too small."""
    options = job.options
    if not options.total_shots:
        return
    ample = replace(job, options=options.but(total_shots=LARGEST_BUDGET))
    energy = Spender(ample, [job.hamiltonian], locates=options.e0 is None and options.beta != 0)
    least = 2 * max(energy.least, Spender(ample, operators, locates=False).least)
    if options.total_shots < least:
        raise ValueError(
            f"total_shots={options.total_shots} is too small to measure both the energy and these "
            f"properties. The least that will do is {least}."
        )
