"""The frames of a geometry file, reported as a curve."""

from __future__ import annotations

import math
import sys
from collections.abc import Mapping, Sequence
from functools import partial

from pennylane_qcmc.cli import console
from pennylane_qcmc.cli.outputs import Report
from pennylane_qcmc.cli.report import labelled, millihartree
from pennylane_qcmc.estimation.curve import Curve
from pennylane_qcmc.estimation.tables import table

_REFERENCES = {"hartree_fock": "Hartree-Fock", "fci": "FCI"}


def curve_report(
    curve: Curve, comments: Sequence[str] = (), references: Sequence[Mapping[str, float]] = ()
) -> Report:
    """Report a curve, with each frame's comment, ``hartree_fock`` and ``fci`` if they are given."""
    count, fields, columns = len(curve.points), curve.as_dict(), curve.columns()
    comments, references = comments or [""] * count, references or [{}] * count
    is_distance = curve.coordinate.name.endswith(("(angstrom)", "(bohr)"))
    heads = [
        {"frame": index, "comment": comment} | ({"distance": place} if is_distance else {})
        for index, (comment, place) in enumerate(
            zip(comments, curve.coordinate.values, strict=True)
        )
    ]
    fields["frames"] = [
        {**head, **own, **point}
        for head, own, point in zip(heads, references, fields.pop("points"), strict=True)
    ]
    rows = [
        {**h, **row, **own} for h, row, own in zip(heads, curve.table(), references, strict=True)
    ]
    others = {
        label: [each.get(name, math.nan) for each in references]
        for name, label in _REFERENCES.items()
        if any(name in each for each in references)
    }
    if "FCI" in others:
        differences = curve.value - others["FCI"]
        columns["Energy - FCI (mHa)"] = [
            "-" if math.isnan(d) else millihartree(d) for d in differences
        ]
    cells = list(zip(*columns.values(), map(console.printable, comments), strict=True))
    body = table([*columns, "Comment" * any(comments)], cells, text_last=True)
    below = labelled(
        [(name.capitalize(), console.in_flags(text)) for name, text in curve.summary()]
    )
    draw = partial(curve.plot, references=others)
    return Report(f"{body}\n\n{below}", fields | {"kind": "curve"}, rows, draw)


def exit_if_failed(curve: Curve) -> None:
    """End with the status of the frames that failed, if any did."""
    if errors := list(curve.failures.values()):
        console.tell(f"{len(errors)} of {len(curve.points)} frames failed.")
        sys.exit(console.MISTAKE if all(map(console.is_mistake, errors)) else console.FAILED)
