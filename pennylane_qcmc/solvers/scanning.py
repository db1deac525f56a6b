"""``scan``: the ground states of several systems, as one curve."""

from __future__ import annotations

import secrets
import sys
from collections.abc import Mapping, Sequence
from contextlib import nullcontext
from dataclasses import replace
from pathlib import Path
from typing import Any, Unpack

import numpy as np
from tqdm import tqdm

from pennylane_qcmc.backends.qasm_folder import QasmFolder
from pennylane_qcmc.errors import warn
from pennylane_qcmc.estimation.curve import Curve, at_points, reason
from pennylane_qcmc.estimation.result import Result
from pennylane_qcmc.rounds.keywords import EnergyOptions, spelled_out
from pennylane_qcmc.rounds.options import Options
from pennylane_qcmc.runfile.curves import StoredCurve, open_curve, point_file
from pennylane_qcmc.runfile.database import RunFileError
from pennylane_qcmc.runfile.resuming import as_path
from pennylane_qcmc.solvers.ground import ground_state
from pennylane_qcmc.solvers.planner import plan
from pennylane_qcmc.solvers.points import Points, warnings_of
from pennylane_qcmc.solvers.sharing import options_at, shared


class ScanInterrupted(KeyboardInterrupt):
    """Ctrl-C during a scan. ``curve`` has the points that were done."""

    curve: Curve


@spelled_out(EnergyOptions)
def scan(
    systems: Any,
    *,
    active: Any = None,
    frozen_core: bool | int | None = None,
    multiplicity: int | None = None,
    irrep: str | int | None = None,
    state: Any = None,
    properties: Sequence[str] | None = None,
    observables: Any = None,
    **options: Unpack[EnergyOptions],
) -> Curve:
    """Return the ground-state energies of several systems, such as a bond at several lengths.

    The result has ``value``, ``stderr`` and ``systematic`` for each point, ``differences()`` with
    their errors, and ``table()`` for pandas. A point that fails has NaN and gives a warning, and
    the others go on.

    Args:
        systems: Anything that ``ground_state`` takes, in a list or in a dict by coordinate. In a
            list of molecules, the coordinate is the bond that moves.
        active, frozen_core, multiplicity, irrep, state: As for ``molecule``, and read at the
            first point. Each further ``Mole`` or SCF object takes the orbitals and the irrep that
            continue those of the point before. Problems and CASCI objects stay as they are.
        properties, observables: As for ``ground_state``. In ``details`` the points come first.
        **options: Those of ``ground_state``, for each point, but for these three.

    Keyword Args:
        total_shots: A bound on the shots of the whole curve, shared so as to even out the errors.
        seed: Of the whole curve. The points draw independent shots.
        run_file: A folder, which gets a run file for each point. The same call resumes it.

    >>> from pyscf import gto
    >>> curve = scan([gto.M(atom=f"H 0 0 0; H 0 0 {r}") for r in (0.74, 1.5, 3.0)])
    >>> curve.coordinate.name, curve.differences().value.round(3)
    ('H1-H2 (angstrom)', array([0.   , 0.139, 0.204]))
    """
    checked = Options.read(options, "scan")
    if isinstance(checked.device, QasmFolder):
        raise ValueError("A folder of circuits holds one problem: give each point its own call")
    folder = None if checked.run_file is None else as_path("run_file", checked.run_file)
    own = {"active": active, "frozen_core": frozen_core, "state": state}
    points = Points.read(systems, own | {"multiplicity": multiplicity, "irrep": irrep})
    each = {**options, "properties": properties, "observables": observables}
    each |= {"total_shots": checked.total_shots if checked.capped else None, "run_file": None}
    with open_curve(folder) if folder else nullcontext() as stored:
        design = _designed(points, each, checked.seed, stored.begun if stored else None)
        if stored and not stored.begun:
            stored.keep(design)
        outcomes = _solved(points, design, each, folder)
        stop = outcomes[-1] if isinstance(outcomes[-1], KeyboardInterrupt) else None
        if stored and stored.begun:  # Only now have the points' own files accepted the call.
            stored.keep(design)
    if stop and not any(isinstance(outcome, Result) for outcome in outcomes):
        raise stop
    if checked.capped and isinstance(first := outcomes[0], ValueError) and len(outcomes) > 1:
        first.add_note(f"Each of the {len(outcomes)} points has a share of total_shots.")
    problems = [points.built.get(index) for index in range(len(outcomes))]
    curve = Curve.of(outcomes, points.coordinate, design.seed, problems)
    if checked.capped and len(outcomes) > 1 and any(map(_wants_shots, outcomes)):
        note = "The shots that a note asks for are that point's own. total_shots bounds their sum."
        curve = replace(curve, notes=(*curve.notes, note))
    if stop:
        interrupt = ScanInterrupted()
        interrupt.curve, interrupt.__notes__ = curve, getattr(stop, "__notes__", [])
        raise interrupt from stop
    for index, error in curve.failures.items():
        warn(at_points([index], f"FAILED: {reason(error)}"))
    return curve


def _wants_shots(outcome: Result | BaseException) -> bool:
    checks = outcome.checks if isinstance(outcome, Result) else ()
    return any(check.passed is False and check.option == "total_shots" for check in checks)


def _designed(
    points: Points, options: Mapping[str, Any], seed: int | None, begun: StoredCurve | None
) -> StoredCurve:
    """Decide what the points share, or take what a run file has decided."""
    if begun is None:
        seed = secrets.randbits(32) if seed is None else seed
        return StoredCurve(*points.coordinate, seed, *shared(points, options, plan), points.notes)
    for name, old, new in (
        ("{} points", len(begun.shares), len(points.problems)),
        ("seed={}", begun.seed, begun.seed if seed is None else seed),
    ):
        if old != new:
            raise RunFileError(
                f"The run file holds a curve with {name.format(old)}, not {new}. It was left as it "
                "is: repeat that job to resume it, or give another run_file."
            )
    name, places = points.coordinate
    return begun._replace(coordinate=name, places=places, notes=points.notes)


def _solved(
    points: Points, design: StoredCurve, options: Mapping[str, Any], folder: Path | None
) -> list[Result | BaseException]:
    """Return each point's result, or what stopped it. Ctrl-C stops all that are left."""
    outcomes: list[Result | BaseException] = []
    shown = sys.stderr.isatty() if options.get("progress") is None else options["progress"]
    bar = tqdm(points.problems, unit=" points", delay=1, leave=False, disable=not shown)
    try:
        for index, problem in enumerate(bar):
            if isinstance(problem, Exception):
                outcomes.append(problem)
                continue
            own = options_at(options, design.shares[index], design.evolutions[index])
            own["seed"] = int(np.random.SeedSequence([design.seed, index]).generate_state(1)[0])
            own["run_file"] = folder and point_file(folder, index)
            try:
                with warnings_of(index):
                    result = ground_state(problem, **own)
                outcomes.append(replace(result, notes=(*design.notes[index], *result.notes)))
            except (RunFileError, Warning):  # The call is at fault, or the user made these errors.
                raise
            except Exception as error:
                # The traceback would keep the failed job's states in memory.
                outcomes.append(error.with_traceback(None))
    except KeyboardInterrupt as interrupt:
        outcomes += [interrupt] * (len(points.problems) - len(outcomes))
    return outcomes
