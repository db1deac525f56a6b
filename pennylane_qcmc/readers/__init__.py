"""Problems from files: geometries, orbitals, integrals and operators, told apart by content."""

from __future__ import annotations

import os
from typing import Any

from pennylane_qcmc import checks
from pennylane_qcmc.problems.problem import Problem
from pennylane_qcmc.readers import checkpoint, files, hdf5, tables
from pennylane_qcmc.readers.formats import FORMATS, OPERATORS, Format, Frame, format_of
from pennylane_qcmc.readers.text import Text

__all__ = ["Frame", "read", "read_frames"]


def read(path: str | os.PathLike[str], **options: Any) -> Problem:
    """Return the problem in a file, which may be compressed. Its content tells the format.

    An option replaces what the file says, and one that does not apply to the format is refused.
    Whatever else in a file could change the Hamiltonian is used, or refused by a name; ``ignore``
    takes such names, or ``"solvent"``, ``"field"``, ``"charges"`` and ``"relativity"``, to go
    on without them.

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
    if "ignore" in options:
        options["ignore"] = _names(options["ignore"])
    data = None if hdf5.is_on_disk(path) else files.contents(path)
    name = os.fspath(path)
    if data is None or data.startswith(hdf5.SIGNATURE):
        return _hdf5_frames(name, data, options)
    text = tables.as_lines(Text.decoded(name, data))
    return _frames(text, format_of(text), options)


def _names(ignore: Any) -> tuple[str, ...]:
    names = [ignore] if isinstance(ignore, str) else ignore
    if not isinstance(names, list | tuple | set) or not all(isinstance(x, str) for x in names):
        raise TypeError(f"ignore must be a name or a list of names, got {ignore!r}")
    return tuple(name.lower() for name in names)


def _hdf5_frames(name: str, data: bytes | None, options: dict[str, Any]) -> list[Frame]:
    with hdf5.datasets(name, data) as found:
        if checkpoint.recognises(found):
            _check_options(name, options, "a PySCF checkpoint", checkpoint.OPTIONS)
            return [Frame.of(checkpoint.read_checkpoint(name, found, options))]
        text = hdf5.operator_text(name, found, options.pop("key", None))
    return _frames(text, format_of(text, OPERATORS), options)


def _frames(text: Text, kind: Format, options: dict[str, Any]) -> list[Frame]:
    _check_options(text.name, options, kind.name, kind.options)
    frames = kind.frames(text, options)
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
