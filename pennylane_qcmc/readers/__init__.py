"""Problems from files: XYZ geometries, FCIDUMP integrals and Pauli sums, told apart by content."""

from __future__ import annotations

import os
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Any

from pennylane_qcmc import checks
from pennylane_qcmc.problems.problem import Problem
from pennylane_qcmc.readers import fcidump, namelist, pauli_text, xyz
from pennylane_qcmc.readers.text import Text

__all__ = ["Frame", "read", "read_frames"]


@dataclass(frozen=True)
class Frame:
    """One problem of a file. A geometry's SCF waits until ``problem`` is called.

    Attributes:
        index: The place in the file, from 0.
        comment: The comment line of a geometry, as written.
        geometry: (element, (x, y, z)) for each atom, in the file's unit; empty for other formats.
        problem: Call it to get the problem.
    """

    index: int
    comment: str
    geometry: tuple[xyz.Atom, ...]
    problem: Callable[[], Problem] = field(repr=False)


def read(path: str | os.PathLike[str], **options: Any) -> Problem:
    """Return the problem in a file. An option that does not apply to its format is refused.

    - XYZ: ``basis`` (STO-3G), ``ecp``, ``unit`` (angstrom), ``charge`` (0), ``spin`` (up less down
      electrons; the lowest possible), ``frame`` (from 0; needed if there are several), and
      ``active``, ``frozen_core`` and ``state`` as in ``molecule``.
    - FCIDUMP: ``spin`` in place of MS2, and ``state``.
    - Pauli sum: ``state``, as bits with qubit 0 first, and ``qubit_order``. The first letter of a
      label acts on qubit 0, unless ``qubit_order="right-to-left"``, which is Qiskit's.

    >>> import pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "pair.txt")
    ...     _ = path.write_text("-1.0 * ZZ + 0.5 * XI")
    ...     read(path, state="00")
    <Pauli sum: 2 qubits, 2 terms, from |00>>
    """
    frames = read_frames(path, **options)
    if len(frames) > 1:
        raise ValueError(
            f"{os.fspath(path)} holds {len(frames)} frames. Choose one with frame=0 to "
            f"{len(frames) - 1}; the command qcmc ground-state takes them all."
        )
    return frames[0].problem()


def read_frames(path: str | os.PathLike[str], **options: Any) -> list[Frame]:
    """Return every frame of a geometry file, or the one problem of any other file.

    The options are those of ``read``; one that is None counts as left out. The whole file is
    checked before anything is returned.
    """
    known = dict.fromkeys(xyz.OPTIONS + fcidump.OPTIONS + pauli_text.OPTIONS)
    if unknown := [name for name in options if name not in known]:
        raise TypeError(f"Unknown option {unknown[0]!r}; a file takes {', '.join(known)}")
    options = {name: value for name, value in options.items() if value is not None}
    if options.get("frozen_core") is False:
        del options["frozen_core"]
    text = Text.load(path)
    first = text.filled()[0]
    problem: Problem
    if namelist.recognises(text.lines[first]):
        _check_options(text, options, "an FCIDUMP file", fcidump.OPTIONS)
        problem = fcidump.read_fcidump(text, options)
    elif xyz.recognises(text.lines[first]):
        _check_options(text, options, "a geometry", xyz.OPTIONS)
        return _geometry_frames(text, options)
    elif pauli_text.recognises(text):
        _check_options(text, options, "a Pauli sum", pauli_text.OPTIONS)
        problem = pauli_text.read_pauli_sum(text, options)
    else:
        raise text.fault(
            first,
            "the format is not recognised. Expected an XYZ geometry (a number of atoms, or "
            "H 0.0 0.0 0.7), an FCIDUMP header (&FCI), or a Pauli term (0.5 [X0 Z2] or 0.5 * XIZ). "
            "Begin any other line with #.",
        )
    return [Frame(0, "", (), lambda: problem)]


def _geometry_frames(text: Text, options: dict[str, Any]) -> list[Frame]:
    frames = [
        Frame(index, geometry.comment, geometry.atoms, partial(xyz.build, text, geometry, options))
        for index, geometry in enumerate(xyz.read_geometries(text))
    ]
    if "frame" not in options:
        return frames
    index = checks.whole("frame", options["frame"], at_least=-len(frames))
    if index >= len(frames):
        raise ValueError(f"frame must be from 0 to {len(frames) - 1} in {text.name}, got {index}")
    return [frames[index]]


def _check_options(text: Text, options: dict[str, Any], kind: str, taken: tuple[str, ...]) -> None:
    if stray := [name for name in options if name not in taken]:
        raise ValueError(
            f"{stray[0]} does not apply to {text.name}, which is {kind} and takes only "
            f"{', '.join(taken)}"
        )
