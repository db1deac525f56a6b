"""Any other machine: circuits go out as OpenQASM files, and counts come back in a file."""

from __future__ import annotations

import hashlib
import json
from collections.abc import Hashable, Iterable, Iterator, Sequence
from dataclasses import replace
from functools import cached_property, partial
from itertools import chain
from pathlib import Path
from typing import Any

from pennylane_qcmc.backends.machine import Machine
from pennylane_qcmc.backends.mitigation import Mitigation
from pennylane_qcmc.backends.providers.counts_file import BIT_ORDERS, read_counts
from pennylane_qcmc.backends.providers.provider import (
    UNLIMITED,
    Counts,
    Limits,
    Provider,
    Submitted,
)
from pennylane_qcmc.backends.qasm_folder import CountsPending, QasmFolder

_FORMAT = 1
_CHECK_SHOTS = 32
_PINNED = "Qubits are the machine's own: let no compiler move them."
_CIRQ = "cirq"
_UNPINNED = (
    "Readout calibration holds only if each c[i] is read from the same physical qubit in every "
    "file. To have that done for you, give QasmFolder the machine's qubits and couplings."
)


class QasmProvider(Provider):
    """Keeps one batch in one folder, with a circuit of its own that shows the order of bits."""

    limits = Limits(shots=UNLIMITED, gates=UNLIMITED)
    takes_operations = False

    def __init__(
        self,
        device: QasmFolder,
        wires: Sequence[Hashable],
        name: str,
        seed: int,
        mitigation: Mitigation | None = None,
    ) -> None:
        super().__init__(device, wires, mitigation)
        self._folder, self._seed, self._check_shots = device.path / name, seed, 0
        if device.qubits is not None:
            if len(device.qubits) < len(wires):
                raise ValueError(
                    f"QasmFolder has {len(device.qubits)} qubits and the circuits need "
                    f"{len(wires)}, any ancilla included"
                )
            self.qubits = list(device.qubits[: len(wires)])

    @cached_property
    def machine(self) -> Machine:
        """The couplings that were given, with no errors."""
        return Machine(dict.fromkeys(self.device.couplings, 0.0))

    @property
    def keeps_qubits(self) -> bool:
        """Without the machine's qubits, the user's compiler may put each circuit on others."""
        return self.qubits is not None or bool(self.device.couplings)

    def spare_shots(self, total: int) -> int:
        self._check_shots = max(1, min(_CHECK_SHOTS, total // 4))
        return self._check_shots

    def submit(
        self, programs: Iterable[Any], shots: Sequence[int], seed: int, tag: str
    ) -> Submitted:
        from pennylane_qcmc.circuits.plain_circuit import PlainCircuit

        pattern = [int(2 * place < len(self.wires)) for place in range(len(self.wires))]
        circuits, shots = (
            chain([PlainCircuit.preparing(pattern)], programs),
            [self._check_shots, *shots],
        )
        try:
            known = (self._folder / "manifest.json").exists()
            names = self._stored(circuits, shots) if known else self._write(circuits, shots)
        except OSError as error:
            raise ValueError(f"Cannot use {error.filename}: {error.strerror}") from error
        wanted = dict(zip(names, shots, strict=True))
        return Submitted(partial(self._counts, wanted, "".join(map(str, pattern))))

    @property
    def _layout(self) -> str:
        if self.qubits is not None:
            return _PINNED
        return _UNPINNED if self.mitigation and self.mitigation.readout else ""

    def _write(self, programs: Iterator[Any], shots: list[int]) -> list[str]:
        from pennylane_qcmc.circuits.openqasm import to_openqasm

        circuits: list[dict[str, Any]] = []
        for number, (program, count) in enumerate(zip(programs, shots, strict=True)):
            text = to_openqasm(program, self.device.version, self.qubits)
            # With the digest in its name, a file's counts cannot pass for another circuit's.
            name = for_cirq = f"{number:04}-{(digest := _digest(text))[:10]}.qasm"
            self._save(name, text)
            if program.guarded or self.device.version == 3:
                for_cirq = f"{_CIRQ}/{name}"
                self._save(for_cirq, to_openqasm(replace(program, guarded=False), 2, self.qubits))
            circuits.append({"file": name, _CIRQ: for_cirq, "shots": count, "sha256": digest})
        manifest = {
            "format": _FORMAT,
            "seed": self._seed,
            "qubits": len(self.wires),
            "physical_qubits": self.qubits,
            "layout": self._layout,
            "bit_orders": BIT_ORDERS,
            "circuits": circuits,
        }
        # The manifest appears last and whole, so a folder that has one is complete.
        draft = self._folder / "manifest.part"
        draft.write_text(json.dumps(manifest, indent=1) + "\n", encoding="ascii")
        draft.replace(self._folder / "manifest.json")
        return [circuit["file"] for circuit in circuits]

    def _save(self, name: str, text: str) -> None:
        (path := self._folder / name).parent.mkdir(parents=True, exist_ok=True)
        path.write_text(text, encoding="ascii", newline="\n")

    def _stored(self, programs: Iterator[Any], shots: list[int]) -> list[str]:
        """Return the names of the files, once the folder is seen to hold these very circuits."""
        from pennylane_qcmc.circuits.openqasm import agree, spellings, to_openqasm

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
        texts = (to_openqasm(each, self.device.version, self.qubits) for each in programs)
        same = stored_shots == shots and len(digests) == len(shots)
        for (name, digest), text in zip(digests.items(), texts, strict=False):
            if not same or not (file := self._folder / name).exists():
                same = same and digest in map(_digest, spellings(text))
            elif _digest(stored := file.read_text("ascii", errors="replace")) != digest:
                raise ValueError(
                    f"{file} has changed since it was written, so its counts would belong to "
                    f"another circuit. Restore it, or delete {path.name} to have it written anew."
                )
            else:
                same = agree(stored, text)
        if not same:
            remedy = "the same problem and options" if seed == self._seed else f"seed={seed}"
            raise ValueError(
                f"{self._folder} holds the circuits of another job. To go on with that job, give "
                f"{remedy}; for a new one, use another folder."
            )
        return list(digests)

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
                f"Then run this job again with seed={self._seed}, or with its run file. "
                f"{self._layout}".strip(),
                self._folder,
            )
        return read_counts(path, wanted, pattern)[1:]


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()
