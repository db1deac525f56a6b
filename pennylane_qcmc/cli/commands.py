"""The commands. Each reads its flags, calls one function of the library and prints the answer."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import click

import pennylane_qcmc as qcmc
from pennylane_qcmc.cli import console
from pennylane_qcmc.cli import flags as sections
from pennylane_qcmc.cli.devices import QASM, confirm, opened
from pennylane_qcmc.cli.functions import green, question, spectrum, thermal
from pennylane_qcmc.cli.inputs import ENERGY, read_frame, read_frames, read_observables
from pennylane_qcmc.cli.outputs import as_json, check_paths, publish
from pennylane_qcmc.cli.parsing import Command, Flags, picked, refuse
from pennylane_qcmc.cli.running import solver_options, working
from pennylane_qcmc.errors import warn

if TYPE_CHECKING:
    from pennylane_qcmc.problems.problem import Problem
    from pennylane_qcmc.readers import Frame

_ITERATING = (*sections.PROMISES, *sections.GUARANTEE)
_CHOSEN_BY_ROUNDS = (
    "beta",
    "tau",
    "e0",
    "subspace",
    "ancilla_phase",
    "filter",
    "max_gates",
    "trial",
)
_SHAPING = ("tau", "e0", "ancilla_phase", "estimator", "kept_blocks", "max_time")
_QUESTIONS = (
    *sections.PROPERTIES,
    sections.LEVELS,
    sections.MIN_WEIGHT,
    sections.STARTS,
    sections.TEMPERATURE,
    sections.OBSERVABLE,
    sections.SECTOR,
    sections.WIDTH,
    sections.OPERATOR,
    *sections.GREEN,
)
_MEASURED = (*sections.PROPERTIES, sections.OBSERVABLE)
_DEFAULT_LEVELS = 3


def ground_state(flags: Flags) -> None:
    """Find the energy of the lowest state that the start overlaps.

    FILE holds a geometry, orbitals, integrals or a Pauli sum. Several frames give a curve.
    Parameters that are left out are chosen, and refined until the energy settles.
    """
    if "iterative" not in flags:
        refuse(flags, _ITERATING, "applies only with --iterative")
    elif "overlap" not in flags:
        raise ValueError("--iterative needs --overlap, a lower bound on the ground state's weight")
    else:
        refuse(flags, [*_CHOSEN_BY_ROUNDS, *_MEASURED], "does not apply to --iterative")
    check_paths(flags)
    options, frames = solver_options(flags), read_frames(flags)
    if len(frames) > 1:
        _scan(frames, options, flags)
        return
    from pennylane_qcmc.cli.report import energy_report
    from pennylane_qcmc.rounds.options import DEFAULT_TOL

    with working(flags) as cluster:
        problem = frames[0].problem()
        options |= _measured(problem, flags)
        confirm(problem, options, flags)
        options |= cluster | opened(problem, flags)
        if "iterative" in flags:
            options = {"tol": DEFAULT_TOL} | options | picked(flags, _ITERATING)
            result = qcmc.iterative_ground_state(problem, **options)
        else:
            result = qcmc.ground_state(problem, **options)
        report = energy_report(result, problem, _references(problem, flags))
    publish(report, flags)


def evolve(flags: Flags) -> None:
    """Give observables in the state exp(-beta H) psi.

    FILE holds a geometry, orbitals, integrals or a Pauli sum.
    """
    if "beta" not in flags:
        raise ValueError("evolve needs --beta: a number, a list such as 0,1,2, or 0:2:0.25")
    from pennylane_qcmc.cli.report import evolution_report

    check_paths(flags)
    beta = flags.pop("beta")
    options, frame = solver_options(flags), read_frame(flags)
    with working(flags) as cluster:
        problem = frame.problem()
        observables = read_observables(problem, flags, ENERGY)
        first, *others = observables.values()
        asked = [first, *others] if others else first
        confirm(problem, options | {"beta": beta, "observable": asked}, flags)
        options |= cluster | opened(problem, flags)
        result = qcmc.imaginary_time(problem, asked, beta, **options)
    publish(evolution_report(result, problem, list(observables)), flags)


def excited_states(flags: Flags) -> None:
    """Find the lowest levels that the start overlaps, or a molecule's spectrum.

    FILE holds a geometry, orbitals, integrals or a Pauli sum.
    """
    from pennylane_qcmc.cli.report import levels_report

    check_paths(flags)
    options, frame = solver_options(flags), read_frame(flags)
    with working(flags) as cluster:
        problem = frame.problem()
        levels = flags.get("levels", _DEFAULT_LEVELS)
        options |= picked(flags, ["starts", "min_weight"])
        confirm(problem, options | {"levels": levels}, flags)
        options |= cluster | opened(problem, flags)
        result = qcmc.excited_states(problem, levels, **options)
    publish(levels_report(result, problem), flags)


def plan(flags: Flags) -> None:
    """Forecast the circuits, gates and shots of a ground state.

    With --temperature it is for thermal, with --width for spectrum, with --a for green, with
    --levels for excited-states, and with --beta and --observable for evolve.
    Give --error (1e-3 by default) for the shots, or --total-shots for the error that they leave.
    A --device is read for a verdict, and nothing is sent to it.
    FILE holds a geometry, orbitals, integrals or a Pauli sum. Several frames plan a curve.
    """
    from pennylane_qcmc.solvers.points import Points

    options, frames = solver_options(flags, plans=True), read_frames(flags)
    with working(flags):
        aims = picked(flags, [*sections.PROMISES, *sections.PRICES])
        points = Points.read(frames, {}) if len(frames) > 1 else None
        problem = points.widest if points else frames[0].problem()
        aims |= picked(flags, ["levels", "starts", "min_weight"]) | question(problem, flags)
        if not picked(flags, ["temperature", "beta"]):
            aims.pop("observable", None)
            aims |= _measured(problem, flags)
        elif properties := list(picked(flags, sections.PROPERTIES)):
            aims["properties"] = properties
        forecast = qcmc.plan(points or problem, **aims, **options | opened(problem, flags))
    console.show(as_json(forecast.as_dict()) if "json" in flags else repr(forecast))


def analyze(flags: Flags) -> None:
    """Estimate again from run files, with no device.

    The runs need not have finished. Several FILES of one problem are merged. They are only read.
    """
    from pennylane_qcmc.cli.curve import curve_report
    from pennylane_qcmc.cli.function_reports import REPORTS
    from pennylane_qcmc.cli.report import stored_report

    check_paths(flags)
    result = qcmc.analyze(flags["files"], **picked(flags, ["beta", "e0", "subspace", "width"]))
    reports: dict[str, Any] = {"scan": curve_report, **REPORTS}
    publish(reports.get(result.kind, stored_report)(result), flags)


def _scan(frames: list[Frame], options: dict[str, Any], flags: Flags) -> None:
    """Solve the frames as a curve. Ctrl-C ends the work, and what is done is still reported."""
    from pennylane_qcmc.cli.curve import curve_report, exit_if_failed
    from pennylane_qcmc.solvers.points import Points
    from pennylane_qcmc.solvers.scanning import ScanInterrupted

    refuse(flags, ["iterative"], "takes one frame: choose it with --frame")
    if flags.get("device", "").startswith(QASM):
        raise ValueError("A folder of circuits holds one problem: choose a frame with --frame")
    with working(flags) as cluster:
        points, interrupt = Points.read(frames, {}), None
        options |= _measured(points.widest, flags)
        confirm(points, options, flags)
        try:
            curve = qcmc.scan(points, **options | cluster | opened(points.widest, flags))
        except ScanInterrupted as stop:
            curve, interrupt = stop.curve, stop
        solved = zip(curve.problems, curve.points, strict=True)
        references = [_references(problem if point else None, flags) for problem, point in solved]
    publish(curve_report(curve, [frame.comment for frame in frames], references), flags)
    if interrupt:
        raise interrupt
    exit_if_failed(curve)


def _measured(problem: Problem, flags: Flags) -> dict[str, Any]:
    """Return the options that ask for more of a ground state than its energy."""
    if not hasattr(problem, "integrals"):
        refuse(flags, ["fci", *sections.PROPERTIES], "needs a molecule: a geometry or FCIDUMP file")
    properties, observables = picked(flags, sections.PROPERTIES), read_observables(problem, flags)
    asked = {"properties": list(properties), "observables": observables}
    return {name: value for name, value in asked.items() if value}


def _references(problem: Problem | None, flags: Flags) -> dict[str, float]:
    """Return a molecule's Hartree-Fock energy, and that of FCI if it was asked for."""
    from pennylane_qcmc.chemistry.molecule import Molecule

    if not isinstance(problem, Molecule):
        return {}
    references = {"hartree_fock": problem.hartree_fock}
    try:
        references |= {"fci": problem.fci()} if "fci" in flags else {}
    except (ImportError, MemoryError, ValueError) as error:
        # The comparison must not cost a result that shots have paid for.
        warn(f"There is no FCI energy to compare with. {console.describe(error)}")
    return references


def _command(
    action: Callable[[Flags], None],
    own: tuple[click.Option, ...],
    method: tuple[click.Option, ...],
    without: tuple[str, ...] = (),
) -> Command:
    """Return a command that takes a problem, with its own flags first."""
    parts = {
        "Options": own,
        "Problem": (*sections.FILE, sections.STATE),
        "Model": sections.MODEL,
        "Method": (*method, *sections.METHOD, *sections.EVOLUTION),
        "Sampling": sections.SAMPLING,
        "Running": (*sections.DEVICE, *sections.RUNNING),
        "Output": sections.OUTPUT,
    }
    kept = {title: [o for o in part if o.name not in without] for title, part in parts.items()}
    return Command(action, click.Argument(["file"], required=False), kept)


COMMANDS = [
    _command(
        ground_state,
        (sections.FCI, *_MEASURED, sections.ITERATIVE, *_ITERATING),
        (sections.TRIAL, sections.FILTER, sections.BETA, sections.SUBSPACE),
    ),
    _command(evolve, (sections.BETAS, sections.OBSERVABLE), (), ("kept_blocks",)),
    _command(
        excited_states,
        (sections.LEVELS, sections.STARTS, sections.MIN_WEIGHT),
        (sections.FILTER, sections.BETA),
        ("e0", "ancilla_phase"),
    ),
    _command(
        thermal,
        (sections.TEMPERATURE, sections.OBSERVABLE, sections.SECTOR),
        (),
        (*_SHAPING, "protocol", "reference"),
    ),
    _command(spectrum, (sections.ENERGIES, sections.WIDTH, sections.OPERATOR), (), _SHAPING),
    _command(green, sections.GREEN, (), (*_SHAPING, "protocol", "reference", "postselect")),
    _command(
        plan,
        (*sections.PROMISES, *sections.PRICES, *_QUESTIONS),
        (sections.TRIAL, sections.FILTER, sections.BETA, sections.SUBSPACE),
        ("yes", "run_file", "scheduler", "progress", "csv", "plot"),
    ),
    Command(
        analyze,
        click.Argument(["files"], nargs=-1, required=True),
        {
            "Options": (sections.BETAS, sections.E0, sections.SUBSPACE, sections.WIDTH),
            "Output": sections.OUTPUT,
        },
    ),
]
