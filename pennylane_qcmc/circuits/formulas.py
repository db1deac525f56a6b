"""What a template does, as a hashable value that many tapes share, and its gate skeleton."""

from __future__ import annotations

import hashlib
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, NamedTuple, Protocol

import numpy as np

from pennylane_qcmc.circuits.network import branch_rotation, network
from pennylane_qcmc.planning.gate import Gate
from pennylane_qcmc.problems.blocks import Blocks
from pennylane_qcmc.problems.pauli import PauliSum, distinct_rows

Piece = tuple[Gate, ...]


class Run(NamedTuple):
    """A stretch of circuit that is done ``repeats`` times over.

    Its k-th stage is ``pieces[order[k]]``, with the durations multiplied by ``scales[k]``.
    """

    pieces: Sequence[Piece]
    order: Sequence[int]
    scales: Sequence[float]
    repeats: int = 1

    def uses(self) -> Iterator[tuple[Piece, int]]:
        """Yield each piece and how often it acts."""
        for index, count in Counter(self.order).items():
            yield self.pieces[index], count * self.repeats


class Split:
    """Blocks that compare and hash by content, at no cost after the first time."""

    def __init__(self, blocks: Blocks) -> None:
        self.blocks, terms = blocks, blocks.terms
        parts = (terms.x.shape, terms.x, terms.z, terms.coefficients, terms.constant, blocks.starts)
        self._digest = hashlib.sha256(b"".join(np.asarray(p).tobytes() for p in parts)).digest()

    @classmethod
    def term_by_term(cls, terms: PauliSum) -> Split:
        """Give each term a block of its own."""
        return cls(Blocks(terms, np.arange(len(terms) + 1)))

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Split) and self._digest == other._digest

    def __hash__(self) -> int:
        return hash(self._digest)

    def __repr__(self) -> str:
        return f"<{len(self.blocks.terms)} terms, {self._digest.hex()[:16]}>"

    def __deepcopy__(self, memo: dict[int, Any]) -> Split:
        return self


@dataclass(frozen=True)
class ProductFormula:
    """Trotter steps. Under a control, that is qubit 0 and the blocks follow it."""

    split: Split
    steps: int
    order: int
    controlled: bool

    def runs(self, native: bool = False) -> list[Run]:
        """Return the skeleton, with neighbouring half steps of one block merged.

        With ``native``, a formula without a control takes one simulator gate for each term.
        """
        first, inner, last = self.pieces(native)
        phase = Run([identity_term(self.split.blocks.terms.constant, self.controlled)], [0], [1.0])
        if not last:
            return [phase, Run([first], [0], [1.0])]
        step, half = 1 / self.steps, 0.5 / self.steps
        if self.order == 1:
            return [phase, Run([first, inner, last], range(3), [step] * 3, self.steps)]
        there_and_back = [first, inner, last, _backwards(inner)]
        return [
            phase,
            Run(there_and_back, range(4), [half, half, step, half]),
            Run(there_and_back, range(4), [step, half, step, half], self.steps - 1),
            Run([first], [0], [half]),
        ]

    def pieces(self, native: bool) -> tuple[Piece, ...]:
        """Return the gates of the first blocks that commute, of those between, and of the last."""
        return _pieces(self.split, self.controlled, native and not self.controlled)


@dataclass(frozen=True)
class PathPair:
    """The rotations that act where qubit 0 is 0, and those where it is 1."""

    branches: tuple[Split, Split]

    def runs(self, native: bool = False) -> list[Run]:
        """Return the skeleton: one ladder for each rotation."""
        runs = []
        for branch, split in enumerate(self.branches):
            if len(terms := split.blocks.terms):
                first, order = distinct_rows(np.hstack([terms.x, terms.z]))
                ladders = [branch_rotation(label, branch) for label in terms.take(first).labels()]
                runs.append(Run(ladders, order.tolist(), terms.coefficients.tolist()))
        return runs


class Formula(Protocol):
    """A hashable value that gives a skeleton."""

    def __hash__(self) -> int: ...

    def runs(self, native: bool = False) -> list[Run]:
        """Return the skeleton, in a simulator's own gates if ``native``."""


def identity_term(constant: float, controlled: bool) -> Piece:
    """Return its gates. The first two make a global phase, which as a gate would spoil OpenQASM."""
    if not (angle := 2 * constant):
        return ()
    phase = (Gate("RZ", (0,), angle, 0), Gate("PhaseShift", (0,), -angle, 0))
    return (*phase, Gate("RZ", (0,), angle, 1)) if controlled else phase


@lru_cache(maxsize=64)
def traceless(blocks: Blocks, backwards: bool = False) -> Split:
    """Return the split without the identity term, last block first if ``backwards``."""
    if backwards:
        starts = len(blocks.terms) - blocks.starts[::-1]
        return Split(Blocks(blocks.terms.take(slice(None, None, -1)), starts))
    return Split(Blocks(blocks.terms.take(slice(None)), blocks.starts))


def commuting_ends(split: Split) -> tuple[list[PauliSum], ...]:
    """Return the first blocks that all commute, those between, and the last that all commute."""
    parts = [part for part in split.blocks.parts() if len(part)]
    begin = _commuting_count(parts)
    end = len(parts) - _commuting_count(parts[begin:][::-1])
    return parts[:begin], parts[begin:end], parts[end:]


@lru_cache(maxsize=256)
def _pieces(split: Split, controlled: bool, native: bool) -> tuple[Piece, ...]:
    groups = commuting_ends(split)
    if native:
        return tuple(tuple(gate for part in group for gate in _native(part)) for group in groups)
    return tuple(network(group, controlled) for group in groups)


def _commuting_count(parts: list[PauliSum]) -> int:
    """Count the leading blocks that all commute, whose half steps can therefore merge."""
    for count in range(1, len(parts)):
        if PauliSum.concatenate(parts[:count]).anticommutes(parts[count]).any():
            return count
    return len(parts)


def _native(block: PauliSum) -> list[Gate]:
    """Lightning expands a PauliRot on two qubits in Python, so those go by their own names."""
    gates = []
    for label, value in zip(block.labels(), block.coefficients.tolist(), strict=True):
        word = label.replace("I", "")
        qubits = tuple(qubit for qubit, letter in enumerate(label) if letter != "I")
        if len(word) == 1:
            gates.append(Gate(f"R{word}", qubits, 2 * value, 0))
        elif word in ("XX", "YY", "ZZ"):
            gates.append(Gate(f"Ising{word}", qubits, 2 * value, 0))
        else:
            gates.append(Gate("PauliRot", qubits, 2 * value, 0, word))
    return gates


def _backwards(piece: Piece) -> Piece:
    """Return the same rotations in the opposite order: the inverse, at the opposite time."""
    return tuple(
        gate._replace(factor=-gate.factor) if gate.factor and gate.slot is None else gate
        for gate in reversed(piece)
    )
