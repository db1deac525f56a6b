"""A Hamiltonian with its start state and Trotter split."""

from __future__ import annotations

import copy
from collections.abc import Hashable, Iterable, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from pennylane_qcmc.checks import LARGEST
from pennylane_qcmc.classical.sectors import LowSectors, low_sectors
from pennylane_qcmc.errors import warn
from pennylane_qcmc.problems.blocks import Blocks, default_blocks, label_order, written_blocks
from pennylane_qcmc.problems.candidates import Candidate
from pennylane_qcmc.problems.fitted import fitted_ground_state, require_line, with_fits
from pennylane_qcmc.problems.layers import layered_blocks, only_hops
from pennylane_qcmc.problems.operators import (
    default_wires,
    is_fermionic,
    read_operator,
    to_pennylane,
)
from pennylane_qcmc.problems.pauli import MAX_MASK_QUBITS, PauliSum
from pennylane_qcmc.problems.start import Start, record_state
from pennylane_qcmc.problems.symmetry import (
    blocks_conserve,
    breaks_symmetry,
    conserved_charges,
    conserves_number,
)

if TYPE_CHECKING:
    import pennylane as qp


class Problem:
    """A Hamiltonian, the state that evolution starts from, and the Trotter split.

    Args:
        hamiltonian: A PennyLane operator or ``PauliSentence``, or an OpenFermion operator.
            Fermionic operators are mapped by Jordan-Wigner.
        state: The start: a bit for each wire; a vector whose index has the first wire as its
            highest bit; a function that applies gates and takes no arguments; a Qiskit circuit,
            with its qubit k on wire k; a quimb matrix-product state; or ``"mps"``, for a shallow
            circuit fitted to a lattice's DMRG state. The method finds the lowest state that
            the start overlaps. Without one, it finds the ground state.
        wires: The wires in order. Left out, labels that are all whole numbers from 0 up are
            filled in and sorted, so 3 and 1 give 0 to 3. Any others are taken as they appear.
        blocks: Operators that sum to the Hamiltonian, in the order in which they act in a
            Trotter step. Terms of a block that do not commute act as written.

    >>> import pennylane as qp
    >>> Problem(qp.Z("a") + 0.5 * qp.X("a") @ qp.X("b"), state=[1, 0])
    <Problem: 2 qubits, 2 terms, from |10>>
    """

    #: The unit of energy, where it is known.
    unit: str = ""
    #: What reports call the problem.
    name: str = "Problem"
    #: Whether a qubit in |1> is a particle, whose number a trace keeps.
    has_particles: bool = False
    #: The state that a solver has chosen the start for, as ``aim`` names it.
    sought: str = ""
    _blocks_are_given = False
    #: Whether the start was fitted in the sector that seemed lowest, which others may yet beat.
    _fits_ground_state = False
    #: The start as it was given, before any circuit is simulated.
    _recorded: Start | None = None

    def __init__(
        self,
        hamiltonian: Any,
        state: Any = None,
        *,
        wires: Iterable[Hashable] | None = None,
        blocks: Iterable[Any] | None = None,
    ) -> None:
        self._blocks: Blocks | None = None
        if isinstance(hamiltonian, Problem):
            wires = hamiltonian.wires if wires is None else _checked_wires(wires)
            if wires == hamiltonian.wires:
                self._blocks = hamiltonian._blocks
                self.terms: PauliSum = hamiltonian.terms
            else:
                self.terms = rewired(hamiltonian.terms, hamiltonian.wires, wires)
                if (split := hamiltonian._blocks) is not None:
                    terms = rewired(split.terms, hamiltonian.wires, wires)
                    self._blocks = Blocks(terms, split.starts)
            self.name, self.unit = hamiltonian.name, hamiltonian.unit
            self.has_particles = hamiltonian.has_particles
            self._blocks_are_given = hamiltonian._blocks_are_given
        elif isinstance(hamiltonian, PauliSum) and wires is None:
            wires, self.terms = range(hamiltonian.n_qubits), hamiltonian
        else:
            labelled = read_operator(hamiltonian, "Hamiltonian")
            wires = default_wires(labelled.wires) if wires is None else _checked_wires(wires)
            self.terms, self.has_particles = labelled.on(wires), is_fermionic(hamiltonian)
        self.wires: tuple[Hashable, ...] = tuple(wires)
        require_moderate(abs(self.terms.constant) + self.terms.one_norm)
        if state is not None:
            self._set_start(state, hamiltonian if isinstance(hamiltonian, Problem) else None)
        if blocks is not None:
            self._blocks, self._blocks_are_given = self._read_blocks(blocks), True
        if blocks is not None or state is not None:
            self._suit_blocks_to_start()

    @classmethod
    def _of_model(
        cls, blocks: Sequence[PauliSum], start: Start, name: str, *, particles: bool = False
    ) -> Self:
        """Build a model whose blocks are known to suit its start."""
        problem = cls(PauliSum.concatenate(blocks), start)
        problem._blocks, problem.name = written_blocks(blocks), name
        problem.has_particles = particles
        return problem

    def __repr__(self) -> str:
        size = f"{self.n_qubits} qubits, {len(self.terms)} terms"
        start = self._recorded or self._start
        return f"<{self.name}: {size}, {f'from {start.name}' if start else 'no start'}>"

    @property
    def n_qubits(self) -> int:
        """The number of wires."""
        return len(self.wires)

    @property
    def hamiltonian(self) -> qp.operation.Operator:
        """The Hamiltonian as a PennyLane operator."""
        return to_pennylane(self.terms, self.wires)

    @property
    def start(self) -> Start:
        """The start that was given, or else the ground state's heaviest basis state."""
        return self._start or self._low_sectors.basis_state(self._low_sectors.sectors[0])

    @cached_property
    def _low_sectors(self) -> LowSectors:
        return low_sectors(self.terms, label_order(self.wires))

    @property
    def start_is_guessed(self) -> bool:
        """Whether the start was left out."""
        return self._start is None

    @property
    def start_is_open(self) -> bool:
        """Whether a solver may choose the start."""
        return self.start_is_guessed or self._fits_ground_state

    @property
    def aim(self) -> str:
        """The state that an open start stands for. Run files keep these words."""
        return "the ground state"

    def candidates(self) -> list[Candidate[Self]]:
        """Return the problem with each start that may lead to its ground state, best first."""
        if not self.start_is_open:
            return [Candidate(self)]
        low, found, notes = self._low_sectors, list[Candidate[Self]](), []
        if low.tied:
            own, other = (low.basis_state(each).name for each in (low.sectors[0], low.tied))
            notes.append(
                f"The ground level is degenerate. This is its state in the sector of {own}, and "
                f"that of {other} may give other values. Give a start to choose."
            )
        for sector in low.sectors:
            is_own, plain = self._fits_ground_state and not found, low.basis_state(sector)
            found.append(
                Candidate(
                    self.starting_from(self.start if is_own else low.start(sector)),
                    tuple(notes),
                    name=f"state in the sector of {plain.name}",
                    undercut=low.sectors[0].highest - sector.lowest,
                    ceiling=sector.ceiling,
                    unlisted=low.unlisted,
                    plain=None if is_own else Candidate(self.starting_from(plain), tuple(notes)),
                )
            )
        return found

    def starting_from(self, state: Any) -> Self:
        """Return the same problem with another start.

        With ``"mps"`` the new start keeps the symmetry sector of the present one.
        """
        other = copy.copy(self)
        other._set_start(state, self)
        if not isinstance(state, Start):
            other._suit_blocks_to_start()
        return other

    def require_state(self, limit: int) -> None:
        """Refuse at once if one state is known to need more than ``limit`` bytes."""

    def split(self, keep_order: bool = False) -> Blocks:
        """Return the blocks of a Trotter step: the problem's own, or the terms as written."""
        if keep_order:
            blocks = written_blocks([self.terms])
            if self._blocks is None or blocks.terms.labels() != self._blocks.terms.labels():
                self._warn_of_leaks(blocks, "With keep_order=True the terms")
            return blocks
        if self._blocks is None and self.n_qubits > MAX_MASK_QUBITS and only_hops(self.terms):
            return layered_blocks(self.terms, self.wires)
        return self._blocks or default_blocks(self.terms, self.wires)

    def in_layers(self) -> Self:
        """Return the problem with shallow blocks that conserve particle number, if H does.

        Blocks that the user gave are kept.
        """
        other = copy.copy(self)
        if not self._blocks_are_given and (
            self._blocks is None or not conserves_number(self._blocks)
        ):
            other._blocks = layered_blocks(self.terms, self.wires)
        return other

    def observable(self, operator: Any, name: str = "observable") -> PauliSum:
        """Return a Hermitian operator on this problem's wires."""
        if isinstance(operator, Problem):
            return rewired(operator.terms, operator.wires, self.wires)
        if isinstance(operator, PauliSum) and operator.n_qubits == self.n_qubits:
            return operator
        return read_operator(operator, name).on(self.wires)

    @cached_property
    def _start(self) -> Start | None:
        return self._recorded and self._recorded.factored

    def _set_start(self, state: Any, before: Problem | None) -> None:
        """Take a state as the start. ``before`` is the problem whose start it replaces."""
        vars(self).pop("_start", None)
        self._fits_ground_state = False
        if isinstance(state, str) and state.lower() == "mps":
            present = before._start if before and before.wires == self.wires else None
            if present is None or (before and before._fits_ground_state):
                require_line(self.terms.simplified(), Start.from_bits([0] * self.n_qubits))
                self._recorded = self._low_sectors.fitted(self._low_sectors.sectors[0])
                self._fits_ground_state = True
            else:
                self._recorded = fitted_ground_state(self.terms, present)
        elif isinstance(state, Start):
            self._recorded = self._start = state
        else:
            self._recorded = record_state(state, self.wires)
            if self._recorded.tensors:
                self._recorded = with_fits(self._recorded, self.terms)

    def _read_blocks(self, blocks: Iterable[Any]) -> Blocks:
        if not isinstance(blocks, list | tuple):
            raise TypeError(f"blocks must be a list of operators, got {type(blocks).__name__}")
        parts = [self.observable(block, "block") for block in blocks]
        negated = PauliSum(self.terms.x, self.terms.z, -self.terms.coefficients)
        rest = PauliSum.concatenate([negated, *parts]).simplified()
        if rest.one_norm > 1e-10 * self.terms.one_norm:
            worst = np.abs(rest.coefficients).argmax()
            raise ValueError(
                "blocks must sum to the Hamiltonian, but their coefficient of "
                f"{rest.labels()[worst]} is off by {rest.coefficients[worst]:g}"
            )
        # The identity term is the Hamiltonian's, whether or not a block repeats it.
        empty = self.terms.take(slice(0))
        identity = PauliSum(empty.x, empty.z, empty.coefficients, self.terms.constant)
        return written_blocks([identity, *(part.take(slice(None)) for part in parts)])

    def _suit_blocks_to_start(self) -> None:
        if self._blocks is None:
            return
        if self._blocks_are_given:
            self._warn_of_leaks(self._blocks, "The blocks")
        elif not blocks_conserve(self._blocks, conserved_charges(self.terms)):
            # A model's own blocks may suit only its own start, from which no sector lies lower.
            self._blocks = layered_blocks(self.terms, self.wires)

    def _warn_of_leaks(self, blocks: Blocks, subject: str) -> None:
        if not blocks_conserve(blocks, conserved_charges(self.terms)) and breaks_symmetry(
            blocks, self.start
        ):
            warn(
                f"{subject} break a symmetry of the Hamiltonian (a conserved particle number or "
                "spin projection), so Trotter error can leak into other sectors and give an "
                "energy below the start's own. Keep terms that flip the same qubits in one "
                "block, or let the package order the terms."
            )


def require_moderate(size: float) -> None:
    """Refuse a Hamiltonian whose coefficients sum to a size that floating point cannot square."""
    if size and not 1 / LARGEST < size < LARGEST:
        raise ValueError(
            f"The Hamiltonian's coefficients sum to {size:g} in size, outside "
            f"{1 / LARGEST:g} to {LARGEST:g}. Use other units."
        )


def _checked_wires(wires: Iterable[Hashable]) -> tuple[Hashable, ...]:
    if isinstance(wires, str) or not isinstance(wires, Iterable):
        raise TypeError(f"wires must be a sequence of labels, got {wires!r}")
    labels = tuple(wires)
    if not labels or len(set(labels)) < len(labels):
        raise ValueError(f"wires must be distinct labels, at least one, got {list(labels)}")
    return labels


def rewired(terms: PauliSum, old: Sequence[Hashable], new: Sequence[Hashable]) -> PauliSum:
    """Return terms that are given on the wires ``old`` as terms on the wires ``new``."""
    x, z = np.zeros((2, len(terms), len(new)), bool)
    for qubit, wire in enumerate(old):
        if wire in new:
            x[:, new.index(wire)], z[:, new.index(wire)] = terms.x[:, qubit], terms.z[:, qubit]
        elif (terms.x[:, qubit] | terms.z[:, qubit]).any():
            raise ValueError(f"The operator acts on wire {wire!r}, which is not among {list(new)}")
    return PauliSum(x, z, terms.coefficients, terms.constant)
