"""The device that stands for any other machine: a folder of OpenQASM files."""

from __future__ import annotations

import os
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any, ClassVar

from pennylane_qcmc import checks
from pennylane_qcmc.backends.machine import Pair


class CountsPending(ValueError):
    """Circuits have been written to ``folder``, and the job goes on once their counts are there."""

    def __init__(self, message: str, folder: Path | None = None) -> None:
        super().__init__(message)
        self.folder = folder


@dataclass(frozen=True)
class QasmFolder:
    """A device that writes OpenQASM files, for you to run anywhere, and reads their counts.

    Each batch gets a folder under ``path`` with its circuits and a ``manifest.json``. Until its
    ``counts.json`` is there too, the solver raises ``CountsPending``. Call it again with the same
    seed or run file to go on. Cirq reads neither barriers nor all of version 3, so where a file has
    either, the manifest names a copy for Cirq.

    Args:
        version: 2, or 3 for files that define their own gates, as Braket's simulator needs.
        qubits: The machine's qubits to write the circuits on, the first ones first.
        couplings: The pairs of its qubits that can interact. Circuits then come with their swaps.

    >>> QasmFolder("circuits").path.name
    'circuits'
    """

    path: Path
    version: int
    qubits: tuple[int, ...] | None
    couplings: tuple[Pair, ...]
    name: ClassVar[str] = "qasm"
    wires: ClassVar[None] = None

    def __init__(
        self,
        path: str | os.PathLike[str],
        *,
        version: int = 2,
        qubits: Iterable[int] | None = None,
        couplings: Iterable[Iterable[int]] = (),
    ) -> None:
        if not isinstance(path, str | os.PathLike):
            raise TypeError(f"path must name a folder, got {path!r}")
        if not os.fspath(path) or Path(path).expanduser().is_file():
            raise ValueError(f"path must name a folder, got {os.fspath(path)!r}")
        checks.one_of("version", version, (2, 3))
        if not isinstance(couplings, Iterable):
            raise TypeError(f"couplings must list pairs of qubits, got {couplings!r}")
        pairs = tuple(_distinct("couplings", pair) for pair in couplings)
        if any(len(pair) != 2 for pair in pairs):
            raise ValueError(f"couplings must list pairs of qubits, got {pairs}")
        object.__setattr__(self, "path", Path(path).expanduser().absolute())
        object.__setattr__(self, "version", int(version))
        object.__setattr__(self, "qubits", None if qubits is None else _distinct("qubits", qubits))
        object.__setattr__(self, "couplings", pairs)


def _distinct(name: str, qubits: Any) -> tuple[int, ...]:
    if not isinstance(qubits, Iterable):
        raise TypeError(f"{name} must list qubits by their numbers, got {qubits!r}")
    numbers = tuple(checks.whole(name, qubit, at_least=0) for qubit in qubits)
    if len(set(numbers)) < len(numbers):
        raise ValueError(f"{name} must not repeat a qubit, got {numbers}")
    return numbers
