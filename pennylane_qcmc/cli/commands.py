"""The commands. Each reads its flags, calls one function of the library and prints the answer."""

from __future__ import annotations

from functools import partial
from typing import TYPE_CHECKING, Any

import click

import pennylane_qcmc as qcmc
from pennylane_qcmc.cli import flags as sections
from pennylane_qcmc.cli.inputs import ENERGY, read_frames, read_observable, read_problem
from pennylane_qcmc.cli.outputs import Report, check_paths, publish
from pennylane_qcmc.cli.parsing import Command, Flags, picked, refuse
from pennylane_qcmc.cli.running import solver_options, working

if TYPE_CHECKING:
    from pennylane_qcmc.problems.problem import Problem


def ground_state(flags: Flags) -> None:
    """Find the energy of the lowest state that the start overlaps.

    FILE is an XYZ geometry, an FCIDUMP file or a Pauli sum. Several frames give a curve.
    Parameters that are left out are chosen, and refined until the energy settles.
    """
    if "iterative" not in flags:
        refuse(flags, sections.PROMISES, "applies only with --iterative")
    elif "overlap" not in flags:
        raise ValueError("--iterative needs --overlap, a lower bound on the ground state's weight")
    check_paths(flags)
    options, frames = solver_options(flags), read_frames(flags)
    if len(frames) == 1:
        with working(flags) as cluster:
            report = _solve_ground_state(frames[0].problem(), options | cluster, flags)
        publish(report, flags)
        return
    from pennylane_qcmc.cli.curve import publish_curve, solve_frames

    refuse(flags, ["run_file"], "keeps one problem: choose a frame with --frame")
    with working(flags) as cluster:
        solve = partial(_solve_ground_state, options=options | cluster, flags=flags)
        outcomes = solve_frames(frames, solve, flags)
    publish_curve(frames, outcomes, flags)


def evolve(flags: Flags) -> None:
    """Give observables in the state exp(-beta H) psi.

    FILE is an XYZ geometry, an FCIDUMP file or a Pauli sum.
    """
    if "beta" not in flags:
        raise ValueError("evolve needs --beta: a number, a list such as 0,1,2, or 0:2:0.25")
    from pennylane_qcmc.cli.report import evolution_report

    check_paths(flags)
    beta = flags.pop("beta")
    options, problem = solver_options(flags), read_problem(flags)
    written = flags.get("observable", (ENERGY,))
    observables = [read_observable(text, problem, flags) for text in written]
    with working(flags) as cluster:
        asked = observables if len(observables) > 1 else observables[0]
        result = qcmc.imaginary_time(problem, asked, beta, **options | cluster)
    energy = f"Energy ({problem.unit})" if problem.unit else "Energy"
    names = [energy if text.lower() == ENERGY else f"<{text}>" for text in written]
    publish(evolution_report(result, problem, names), flags)


def _solve_ground_state(problem: Problem, options: dict[str, Any], flags: Flags) -> Report:
    from pennylane_qcmc.cli.report import energy_report
    from pennylane_qcmc.problems.molecule import Molecule

    if not isinstance(problem, Molecule):
        refuse(flags, ["fci", *sections.PROPERTIES], "needs a molecule: a geometry or FCIDUMP file")
    if properties := list(picked(flags, sections.PROPERTIES)):
        options = options | {"properties": properties}
    if "iterative" in flags:
        from pennylane_qcmc.solvers.options import DEFAULT_TOL

        promises = picked(flags, sections.PROMISES)
        result = qcmc.iterative_ground_state(problem, **{"tol": DEFAULT_TOL} | promises | options)
    else:
        result = qcmc.ground_state(problem, **options)
    references = {}
    if isinstance(problem, Molecule):
        references["hartree_fock"] = problem.hartree_fock
        if "fci" in flags:
            references["fci"] = problem.fci()
    return energy_report(result, problem, references)


def _solver(action: Any, own: tuple[click.Option, ...], *method: click.Option) -> Command:
    parts = {
        "Options": own,
        "Problem": (*sections.FILE, sections.STATE),
        "Model": sections.MODEL,
        "Method": (*method, *sections.METHOD, *sections.EVOLUTION),
        "Sampling": sections.SAMPLING,
        "Running": (*sections.DEVICE, *sections.RUNNING),
        "Output": sections.OUTPUT,
    }
    return Command(action, click.Argument(["file"], required=False), parts)


COMMANDS = [
    _solver(
        ground_state,
        (sections.FCI, *sections.PROPERTIES, sections.ITERATIVE, *sections.PROMISES),
        sections.BETA,
        sections.SUBSPACE,
    ),
    _solver(evolve, (sections.BETAS, sections.OBSERVABLE)),
]
