"""Problems from files: geometries, orbitals, integrals and operators, told apart by content."""

from __future__ import annotations

import os
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Any

from pennylane_qcmc import checks
from pennylane_qcmc.problems.problem import Problem
from pennylane_qcmc.readers import checkpoint, files, hdf5, molecules, orbitals, tables, unread
from pennylane_qcmc.readers.atoms import Atom, Geometry
from pennylane_qcmc.readers.formats import FORMATS, OPERATORS, Format, format_of
from pennylane_qcmc.readers.text import Text

__all__ = ["Frame", "read", "read_frames"]


@dataclass(frozen=True)
class Frame:
    """One problem of a file. A geometry's SCF waits until ``problem`` is called.

    Attributes:
        index: The place in the file, from 0.
        comment: The comment line of a geometry, as written.
        geometry: (element, (x, y, z)) for each atom, in angstrom unless ``unit`` says otherwise;
            empty for other formats.
        problem: Call it to get the problem.
    """

    index: int
    comment: str
    geometry: tuple[Atom, ...]
    problem: Callable[[], Problem] = field(repr=False)


def read(path: str | os.PathLike[str], **options: Any) -> Problem:
    """Return the problem in a file, which may be compressed. Its content tells the format.

    An option replaces what the file says, and one that does not apply to the format is refused.

    - A geometry (XYZ, Z-matrix, Gaussian or ORCA input, MOL, SDF, MOL2, PDB): ``basis`` (STO-3G),
      ``ecp``, ``charge`` (0), ``spin`` (up less down electrons; the lowest possible), ``frame``
      (from 0; needed if there are several), ``unit`` (angstrom; for XYZ and Z-matrices), and
      ``multiplicity``, ``irrep``, ``active``, ``frozen_core`` and ``state`` as in ``molecule``.
    - Orbitals (Molden, a PySCF checkpoint): ``charge``, ``spin`` and those of ``molecule``.
    - FCIDUMP: ``spin`` or ``multiplicity`` in place of MS2, ``irrep`` in place of ISYM,
      ``active``, ``frozen_core`` and ``state``.
    - A Pauli sum: ``state``, as bits with qubit 0 first, and ``qubit_order``. The first letter of
      a label acts on qubit 0, unless ``qubit_order="right-to-left"``, which is Qiskit's.
    - HamLib's HDF5: ``key``, the name of the operator, and ``state``.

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
    known = dict.fromkeys([*(name for each in FORMATS for name in each.options), "key"])
    if unknown := [name for name in options if name not in known]:
        raise TypeError(f"Unknown option {unknown[0]!r}; a file takes {', '.join(known)}")
    options = {name: value for name, value in options.items() if value is not None}
    if options.get("frozen_core") is False:
        del options["frozen_core"]
    data = None if hdf5.is_on_disk(path) else files.contents(path)
    name = os.fspath(path)
    if data is None or data.startswith(hdf5.SIGNATURE):
        return _hdf5_frames(name, data, options)
    unread.refuse_output(name, data)
    try:
        text = tables.as_lines(Text.decoded(name, data))
        kind = format_of(text)
    except ValueError:
        unread.refuse_other(name, data)
        raise
    return _frames(text, kind, options)


def _hdf5_frames(name: str, data: bytes | None, options: dict[str, Any]) -> list[Frame]:
    with hdf5.datasets(name, data) as found:
        if checkpoint.recognises(found):
            _check_options(name, options, "a PySCF checkpoint", orbitals.OPTIONS)
            return _one_frame(checkpoint.read_checkpoint(name, found, options))
        text = hdf5.operator_text(name, found, options.pop("key", None))
    return _frames(text, format_of(text, OPERATORS), options)


def _frames(text: Text, kind: Format, options: dict[str, Any]) -> list[Frame]:
    _check_options(text.name, options, kind.name, kind.options)
    if kind.geometries is not None:
        return _geometry_frames(text, kind.geometries(text), options)
    assert kind.problem is not None
    return _one_frame(kind.problem(text, options))


def _one_frame(problem: Problem) -> list[Frame]:
    return [Frame(0, "", (), lambda: problem)]


def _geometry_frames(text: Text, found: list[Geometry], options: dict[str, Any]) -> list[Frame]:
    frames = [
        Frame(index, each.comment, each.atoms, partial(molecules.build, text, each, options))
        for index, each in enumerate(found)
    ]
    if "frame" not in options:
        return frames
    index = checks.whole("frame", options["frame"], at_least=-len(frames))
    if index >= len(frames):
        raise ValueError(f"frame must be from 0 to {len(frames) - 1} in {text.name}, got {index}")
    return [frames[index]]


def _check_options(name: str, options: dict[str, Any], kind: str, taken: tuple[str, ...]) -> None:
    if stray := [option for option in options if option not in taken]:
        raise ValueError(
            f"{stray[0]} does not apply to {name}, which is {kind} and takes only "
            f"{', '.join(taken)}"
        )
