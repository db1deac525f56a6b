"""Any other machine: circuits go out as OpenQASM files, and counts come back in a file."""

from __future__ import annotations

import hashlib
import json
import math
import os
import re
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar

from pennylane_qcmc.backends.providers.counts_file import BIT_ORDERS, read_counts
from pennylane_qcmc.backends.providers.provider import (
    UNLIMITED,
    Counts,
    Limits,
    Provider,
    Submitted,
)

if TYPE_CHECKING:
    from pennylane.tape import QuantumScript

_FORMAT = 1
_CHECK_SHOTS = 32
_ANGLE = re.compile(r"\((.*?)\)")


class CountsPending(ValueError):
    """Circuits have been written to ``folder``, and the job goes on once their counts are there."""

    def __init__(self, message: str, folder: Path | None = None) -> None:
        super().__init__(message)
        self.folder = folder


@dataclass(frozen=True)
class QasmFolder:
    """A device that writes OpenQASM 2 files, for you to run anywhere, and reads their counts.

    Each batch gets a folder under ``path`` with its circuits and a ``manifest.json``. Until its
    ``counts.json`` is there too, the solver raises ``CountsPending``. Call it again with the same
    seed or run file to go on.

    >>> QasmFolder("circuits").path.name
    'circuits'
    """

    path: Path
    name: ClassVar[str] = "qasm"
    wires: ClassVar[None] = None

    def __init__(self, path: str | os.PathLike[str]) -> None:
        if not isinstance(path, str | os.PathLike):
            raise TypeError(f"path must name a folder, got {path!r}")
        if not os.fspath(path) or Path(path).expanduser().is_file():
            raise ValueError(f"path must name a folder, got {os.fspath(path)!r}")
        object.__setattr__(self, "path", Path(path).expanduser().absolute())


class QasmProvider(Provider):
    """Keeps one batch in one folder, with a circuit of its own that shows the order of bits."""

    limits = Limits(shots=UNLIMITED, gates=UNLIMITED)

    def __init__(self, device: QasmFolder, wires: Sequence[Hashable], name: str, seed: int) -> None:
        super().__init__(device, wires)
        self._folder, self._seed, self._check_shots = device.path / name, seed, 0

    def spare_shots(self, total: int) -> int:
        self._check_shots = max(1, min(_CHECK_SHOTS, total // 4))
        return self._check_shots

    def submit(self, tapes: Sequence[QuantumScript], seed: int, tag: str) -> Submitted:
        import pennylane as qp

        wires = qp.wires.Wires(self.wires)
        ones = math.ceil(len(wires) / 2)
        with qp.QueuingManager.stop_recording():
            flips = [qp.X([wire]) for wire in wires[:ones]]
            tapes = [qp.tape.QuantumScript(flips, shots=self._check_shots), *tapes]
            texts = [qp.to_openqasm(tape, wires=wires, rotations=False) for tape in tapes]
        shots = [tape.shots.total_shots for tape in tapes]
        try:
            if not (self._folder / "manifest.json").exists():
                self._write(texts, shots)
            wanted = self._stored(texts, shots)
        except OSError as error:
            raise ValueError(f"Cannot use {error.filename}: {error.strerror}") from error
        return Submitted(partial(self._counts, wanted, "1" * ones + "0" * (len(wires) - ones)))

    def _write(self, texts: list[str], shots: list[int]) -> None:
        self._folder.mkdir(parents=True, exist_ok=True)
        circuits = []
        for number, (text, count) in enumerate(zip(texts, shots, strict=True)):
            # With the digest in its name, a file's counts cannot pass for another circuit's.
            name = f"{number:04}-{_digest(text)[:10]}.qasm"
            (self._folder / name).write_text(text, encoding="ascii", newline="\n")
            circuits.append({"file": name, "shots": count, "sha256": _digest(text)})
        manifest = {
            "format": _FORMAT,
            "seed": self._seed,
            "qubits": len(self.wires),
            "bit_orders": BIT_ORDERS,
            "circuits": circuits,
        }
        # The manifest appears last and whole, so a folder that has one is complete.
        draft = self._folder / "manifest.part"
        draft.write_text(json.dumps(manifest, indent=1) + "\n", encoding="ascii")
        draft.replace(self._folder / "manifest.json")

    def _stored(self, texts: list[str], shots: list[int]) -> dict[str, int]:
        """Return the shots for each file, once the folder is seen to hold these very circuits."""
        path = self._folder / "manifest.json"
        try:
            manifest = json.loads(path.read_bytes())
            version, seed = manifest["format"], manifest["seed"]
            digests = {Path(c["file"]).name: c["sha256"] for c in manifest["circuits"]}
            stored_shots = [circuit["shots"] for circuit in manifest["circuits"]]
        except (ValueError, KeyError, TypeError):
            version = None
        if version != _FORMAT:
            raise ValueError(
                f"{path} is damaged, or from a newer version. Delete it to have it written anew."
            )
        same = stored_shots == shots and len(digests) == len(texts)
        for (name, digest), text in zip(digests.items(), texts, strict=False):
            if not same or not (file := self._folder / name).exists():
                same = same and digest == _digest(text)
            elif _digest(stored := file.read_text("ascii", errors="replace")) != digest:
                raise ValueError(
                    f"{file} has changed since it was written, so its counts would belong to "
                    f"another circuit. Restore it, or delete {path.name} to have it written anew."
                )
            else:
                same = _agree(stored, text)
        if not same:
            remedy = "the same problem and options" if seed == self._seed else f"seed={seed}"
            raise ValueError(
                f"{self._folder} holds the circuits of another job. To go on with that job, give "
                f"{remedy}; for a new one, use another folder."
            )
        return dict(zip(digests, shots, strict=True))

    def _counts(self, wanted: dict[str, int], pattern: str) -> list[Counts]:
        path = self._folder / "counts.json"
        if not path.exists():
            first = next(iter(wanted))
            example: dict[str, Any] = {first: {pattern: wanted[first]}}
            raise CountsPending(
                f"Run the {len(wanted)} circuits in {self._folder}, each with the shots that "
                f"manifest.json gives ({sum(wanted.values()):,} in all). Write their counts to "
                f'counts.json there, as {{"bit_order": "qubit-0-first", "counts": '
                f'{json.dumps(example)[:-1]}, ...}}}}; for Qiskit\'s order say "qubit-0-last". '
                f"Then run this job again with seed={self._seed}, or with its run file.",
                self._folder,
            )
        return read_counts(path, wanted, pattern)[1:]


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()


def _agree(first: str, second: str) -> bool:
    """Compare circuits up to the round-off by which a rebuilt Hamiltonian may differ."""
    if first == second:
        return True
    a, b = _ANGLE.split(first), _ANGLE.split(second)
    angles = zip(a[1::2], b[1::2], strict=True)
    return a[::2] == b[::2] and all(abs(float(x) - float(y)) < 1e-6 for x, y in angles)
