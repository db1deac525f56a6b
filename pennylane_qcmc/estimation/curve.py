"""The ground states of several systems as one result."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from numbers import Real
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from pennylane_qcmc import checks
from pennylane_qcmc.estimation.answer import jsonable
from pennylane_qcmc.estimation.describe import (
    VERDICTS,
    describe_evolution,
    describe_gates,
    describe_verdict,
    format_value,
)
from pennylane_qcmc.estimation.result import Result
from pennylane_qcmc.estimation.tables import columns_of, energy_row, table
from pennylane_qcmc.estimation.verdict import least_sure
from pennylane_qcmc.problems.problem import Problem

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Array = NDArray[np.float64]


class Coordinate(NamedTuple):
    """What a curve is drawn against: a name with any unit, and a value for each point."""

    name: str
    values: tuple[float, ...]


class Differences(NamedTuple):
    """Each point's energy less that of one point, with the errors of those differences."""

    value: Array
    stderr: Array
    systematic: Array


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Curve(Result):
    """What ``scan`` returns. ``value``, ``stderr`` and ``systematic`` have an entry for each point.

    So have the ``details``, along their first axis, but for ``two_qubit_gates``, which is the most
    of any point. A point that failed has NaN. ``data`` is that of the first point that did not.

    Attributes:
        coordinate: Its ``name``, and its ``values`` at the points.
        points: Each point's own result, or ``None`` if it failed.
        problems: What was solved at each point, in the orbitals that were followed. A point that
            could not be built has ``None``, as have all in a curve from ``analyze``.
        failures: What stopped each point that failed, by its place.
    """

    coordinate: Coordinate
    points: tuple[Result | None, ...]
    problems: tuple[Problem | None, ...]
    failures: Mapping[int, BaseException] = field(default_factory=dict)

    @classmethod
    def of(
        cls,
        outcomes: Sequence[Result | BaseException],
        coordinate: Coordinate,
        seed: int | None,
        problems: Sequence[Problem | None] = (),
    ) -> Curve:
        """Put the points together. If none was solved, raise what stopped the first."""
        points = tuple(each if isinstance(each, Result) else None for each in outcomes)
        failures = {k: each for k, each in enumerate(outcomes) if isinstance(each, BaseException)}
        if not (solved := [each for each in points if each]):
            raise failures[0]
        rows = [columns_of(each) if each else (np.nan,) * 3 for each in points]
        value, stderr, systematic = np.array(rows, float).T
        names = dict.fromkeys(name for each in solved for name in each.details)
        stacks = {n: _stacked([each and each.details.get(n) for each in points]) for n in names}
        details = {name: stack for name, stack in stacks.items() if stack is not None}
        counts = [n for each in solved if (n := each.details.get("two_qubit_gates")) is not None]
        details["two_qubit_gates"] = max(counts, default=None)
        shapes = {each.evolution for each in solved}
        settings: dict[str, Any] = {
            name: np.array([getattr(each, name) if each else np.nan for each in points], float)
            for name in ("e0", "beta", "average_phase")
        }
        return cls(
            value=value,
            stderr=stderr,
            systematic=systematic,
            total_shots=sum(each.total_shots for each in solved),
            samples=sum(each.samples for each in solved),
            seed=seed if any(each.seed is not None for each in solved) else None,
            tau=max(each.tau for each in solved),
            evolution=shapes.pop() if len(shapes) == 1 else None,
            subspace=max(each.subspace for each in solved),
            converged=least_sure([each.converged if each else False for each in points]),
            data=solved[0].data,
            kind="scan",
            notes=_notes(outcomes),
            details=details,
            coordinate=coordinate,
            points=points,
            problems=tuple(problems) or (None,) * len(points),
            failures=failures,
            **settings,
        )

    def differences(self, reference: int | None = None) -> Differences:
        """Return the energies above that of the point ``reference``, by default the lowest.

        The points' shots are independent, so their variances add. Upper bounds all err to one
        side, so a difference has at most the larger of two biases. Projected energies have the sum.
        """
        count = len(self.points)
        if reference is None:
            reference = int(np.argmin(np.nan_to_num(self.value, nan=np.inf)))
        elif checks.whole("reference", reference, at_least=-count) >= count:
            raise ValueError(f"reference must be a point from 0 to {count - 1}, got {reference}")
        value = self.value - self.value[reference]
        stderr = np.hypot(self.stderr, self.stderr[reference])
        combine = np.add if "trial_energy" in self.details else np.maximum
        systematic = combine(self.systematic, self.systematic[reference])
        stderr[reference] = systematic[reference] = value[reference]
        return Differences(value, stderr, systematic)

    def table(self) -> list[dict[str, Any]]:
        """Return a row of plain values for each point, as ``pandas.DataFrame`` takes them."""
        names = "difference", "difference_stderr", "difference_systematic"
        differences = np.transpose(self.differences()).tolist()
        rows = [energy_row(each) if each else {} for each in self.points]
        blank = {name: math.nan for row in rows for name in row} | {"converged": False}
        return [
            {"coordinate": place, **blank, **row, **dict(zip(names, above, strict=True))}
            | {"error": reason(self.failures[index]) if index in self.failures else None}
            for index, (place, row, above) in enumerate(
                zip(self.coordinate.values, rows, differences, strict=True)
            )
        ]

    def plot(
        self, ax: Axes | None = None, references: Mapping[str, ArrayLike] | None = None
    ) -> Axes:
        """Draw the energies against the coordinate, beside any other curves, given by name."""
        from pennylane_qcmc.plots.axes import new_axes
        from pennylane_qcmc.plots.curves import draw_curve

        ax = ax or new_axes()
        draw_curve(self, ax, self.coordinate, self.points, references or {})
        return ax

    def as_dict(self) -> dict[str, Any]:
        """Return the fields as JSON can hold them, with each point's own under "points"."""
        fields = {n: v for n, v in super().as_dict().items() if n not in ("problems", "failures")}
        points = [
            each.as_dict() if each else {"error": reason(self.failures[index])}
            for index, each in enumerate(self.points)
        ]
        differences = jsonable(self.differences()._asdict())
        name, values = self.coordinate
        more = {"coordinate": name, "coordinates": list(values), "differences": differences}
        return fields | more | {"points": points}

    def columns(self) -> dict[str, list[str]]:
        """Return the table that is printed, as text under each heading."""
        unit, (above, errors, _) = self.data.unit, self.differences()
        small, scale = ("mHa", 1e3) if unit == "Ha" else (unit, 1.0)
        unit, small = (f" ({each})" if each else "" for each in (unit, small))
        places = 3 if scale > 1 else 6

        def cells(index: int, point: Result) -> list[str]:
            gap, error, bias = (scale * x[index] for x in (above, errors, self.systematic))
            gates = point.details.get("two_qubit_gates")
            return [
                format_value(point.value, point.stderr),
                format_value(gap, error) if error else f"{gap:.{places}f}",
                "unknown" if np.isnan(bias) else f"{bias:.{places}f}",
                "-" if gates is None else f"{gates:,}",
                VERDICTS[point.converged],
            ]

        titles = f"Energy{unit}", f"Above lowest{small}", f"Systematic{small}", "Gates", "Converged"
        failed = ["FAILED", *"----"]
        rows = [cells(k, each) if each else failed for k, each in enumerate(self.points)]
        columns = {"Point": [str(index) for index in range(len(rows))]}
        columns[self.coordinate.name] = [f"{place:g}" for place in self.coordinate.values]
        return columns | dict(zip(titles, map(list, zip(*rows, strict=True)), strict=True))

    def summary(self) -> list[tuple[str, str]]:
        """Return what holds for the whole curve, as names and lines."""
        rows = [
            ("converged", describe_verdict(self)),
            ("evolution", describe_evolution(self.evolution) or "each point has its own"),
            ("gates", describe_gates(self.details)),
            ("sampling", f"{self.total_shots:,} shots, seed {self.seed}" * bool(self.total_shots)),
            *(("note", note) for note in self.notes),
        ]
        return [row for row in rows if row[1]]

    def __repr__(self) -> str:
        columns = self.columns()
        body = table(list(columns), list(zip(*columns.values(), strict=True)))
        return "\n".join([body, "", *(f"{name:<10} {text}" for name, text in self.summary())])


def reason(error: BaseException) -> str:
    """Return what stopped a point, as one line."""
    if isinstance(error, KeyboardInterrupt):
        return "interrupted"
    return " ".join(str(error).split()) or type(error).__name__


def at_points(places: Sequence[int], text: str) -> str:
    """Return a note with the points that it is about.

    >>> at_points([2], "It is slow."), at_points([0, 3], "It is slow.")
    ('Point 2: It is slow.', 'Points 0, 3: It is slow.')
    """
    return f"Point{'s' * (len(places) > 1)} {', '.join(map(str, places))}: {text}"


def _notes(outcomes: Sequence[Result | BaseException]) -> tuple[str, ...]:
    """Give each note once, however many points have it."""
    places: dict[str, list[int]] = {}
    for index, each in enumerate(outcomes):
        for note in each.notes if isinstance(each, Result) else [f"FAILED: {reason(each)}"]:
            places.setdefault(note, []).append(index)
    return tuple(at_points(own, note) for note, own in places.items())


def _stacked(values: Sequence[Any]) -> Any:
    """Return numbers of one shape along a new first axis, with NaN for ``None``; else nothing."""
    given = [each for each in values if each is not None]
    if given and all(isinstance(each, Mapping) for each in given):
        return {name: _stacked([each and each[name] for each in values]) for name in given[0]}
    numeric = all(isinstance(each, Real | np.ndarray) for each in given)
    if not numeric or len(shapes := {np.shape(each) for each in given}) != 1:
        return None
    blank = np.full(shapes.pop(), np.nan)
    return np.array([blank if each is None else each for each in values])
