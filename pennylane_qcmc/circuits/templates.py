"""PennyLane templates for real-time evolution."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import replace
from functools import lru_cache
from typing import Any

import numpy as np
import pennylane as qp

from pennylane_qcmc import checks
from pennylane_qcmc.circuits.formulas import Formula, PathPair, ProductFormula, Split
from pennylane_qcmc.circuits.skeleton import Template
from pennylane_qcmc.circuits.tapered import TaperedPass, listed_determinants
from pennylane_qcmc.planning.evolutions import Trotter
from pennylane_qcmc.planning.operands import read_operand
from pennylane_qcmc.planning.paths import LORPath
from pennylane_qcmc.planning.pruning import Pruning
from pennylane_qcmc.problems.blocks import Blocks, default_blocks, written_blocks
from pennylane_qcmc.problems.problem import Problem, rewired


class ControlledTrotter(Template):
    """Trotterised exp(-iHt), for ``time`` where the control is 1 and ``other_time`` where it is 0.

    A constant in H contributes its phase. Both branches share one pass through the terms, and
    the gates are the same for all times: only their angles change. The control is the first wire.

    Args:
        hamiltonian: An operator, or a ``Problem``, which brings its blocks and is read only
            once. The coefficients are not trainable.
        time: The time on the branch where the control is 1. It may be trainable or a batch.
        control: A wire that the Hamiltonian does not use.
        steps: The number of Trotter steps.
        order: 1, or 2 for a half step forward through the terms and a half step back.
        other_time: The time on the branch where the control is 0.
        keep_order: Apply the terms as written, first term first.
        blocks: Evolve as ``Pruned(blocks, steps)`` does. A ``Problem``'s start ranks the blocks.
        tapered: With ``blocks``, leave out what cannot matter for the ``Problem``'s start, a basis
            state or a few. That takes far fewer gates, but is the evolution on those alone.

    >>> import pennylane as qp
    >>> @qp.qnode(qp.device("default.qubit"))
    ... def overlap(t):
    ...     qp.Hadamard("aux")
    ...     ControlledTrotter(0.6 * qp.Z(0) + 0.8 * qp.X(0), t, control="aux", steps=20)
    ...     return qp.expval(qp.X("aux"))
    >>> print(f"{overlap(1.0):.3f}")  # cos(1)
    0.540
    """

    num_params = 2
    ndim_params = (0, 0)

    def __init__(
        self,
        hamiltonian: Any,
        time: Any,
        *,
        control: Hashable,
        steps: int,
        order: int = 2,
        other_time: Any = 0.0,
        keep_order: bool = False,
        blocks: int | None = None,
        tapered: bool = False,
    ) -> None:
        steps = checks.whole("steps", steps)
        order = Trotter(steps, order).order
        if blocks is not None:
            if keep_order or order != 2:
                raise ValueError(
                    "blocks sets the order of the terms: leave order and keep_order out"
                )
            formula, wires = _pruned(hamiltonian, checks.whole("blocks", blocks), steps, tapered)
        elif tapered:
            raise ValueError("tapered applies to a pruned evolution: give blocks too")
        else:
            read = _split_of_problem if isinstance(hamiltonian, Problem) else _split_of_operator
            split, wires = read(hamiltonian, bool(keep_order))
            formula = ProductFormula(split, steps, order, controlled=True)
        times = _checked_time("time", time), _checked_time("other_time", other_time)
        super().__init__(formula, times, _behind_control(control, wires))

    @staticmethod
    def durations(*times: Any) -> Sequence[Any]:
        """Return the mean of the two times, and what the control's Z adds to it."""
        time, other_time = times
        return (other_time + time) / 2, (other_time - time) / 2


class ControlledLOR(Template):
    """One drawn LOR circuit where the control is 1, and another, or nothing, where it is 0.

    The paths' weights are not applied: multiply <X + iY> of the control by
    ``path.weight * other_path.weight.conjugate()``. The control is the first wire.

    Args:
        path: A path from ``LOR.draw``, for the branch where the control is 1.
        control: A wire that the paths do not use.
        other_path: The path for the branch where the control is 0.

    >>> import pennylane as qp
    >>> from pennylane_qcmc.planning.lor import LOR
    >>> path = LOR(10).draw(qp.Z(0) + qp.X(0) @ qp.X(1), 0.5, seed=1)
    >>> ControlledLOR(path, control="aux")
    ControlledLOR(wires=['aux', 0, 1])
    """

    num_params = 0

    def __init__(
        self, path: LORPath, *, control: Hashable, other_path: LORPath | None = None
    ) -> None:
        _check_path("path", path)
        if other_path is None:
            other_path = LORPath(path.rotations.take(slice(0)), path.wires, 1.0)
        _check_path("other_path", other_path)
        wires = list(dict.fromkeys([*path.wires, *other_path.wires]))
        formula = PathPair((_path_on(other_path, wires), _path_on(path, wires)))
        super().__init__(formula, (), _behind_control(control, wires))

    @staticmethod
    def durations(*times: Any) -> Sequence[Any]:
        """Return 1 for both slots, because a path carries its own angles."""
        return 1.0, 1.0


class TrotterEvolution(Template):
    """Trotterised exp(-iHt) with no control. It decomposes into one simulator gate per term."""

    num_params = 1
    ndim_params = (0,)


def _split_of_operator(hamiltonian: Any, keep_order: bool) -> tuple[Split, Sequence[Hashable]]:
    terms, wires = read_operand(hamiltonian)
    as_written = keep_order or not len(terms)
    return Split(written_blocks([terms]) if as_written else default_blocks(terms, wires)), wires


@lru_cache(maxsize=16)
def _split_of_problem(problem: Problem, keep_order: bool) -> tuple[Split, Sequence[Hashable]]:
    return Split(problem.split(keep_order)), problem.wires


def _pruned(
    hamiltonian: Any, blocks: int, steps: int, tapered: bool
) -> tuple[Formula, Sequence[Hashable]]:
    """Return the pruned evolution, with the phase of the Hamiltonian's constant."""
    terms, wires = read_operand(hamiltonian)
    own = isinstance(hamiltonian, Problem)
    pruning = _pruning_of(hamiltonian) if own else Pruning.of(terms.simplified(), None)
    evolution = pruning.evolution(blocks, steps)
    evolved = evolution.unrolled
    split = Split(Blocks(replace(evolved.terms, constant=terms.constant), evolved.starts))
    if not tapered:
        return ProductFormula(split, 1, 1, controlled=True), wires
    if not own or (determinants := listed_determinants(hamiltonian.start)) is None:
        raise ValueError("tapered needs a Problem that starts from a basis state, or a few")
    return TaperedPass(split, determinants, evolution.period), wires


@lru_cache(maxsize=4)
def _pruning_of(problem: Problem) -> Pruning:
    return Pruning.of(problem.terms.simplified(), problem.start)


def _path_on(path: LORPath, wires: list[Hashable]) -> Split:
    return Split.term_by_term(rewired(path.rotations, path.wires, wires))


def _check_path(name: str, path: Any) -> None:
    if not isinstance(path, LORPath):
        raise TypeError(
            f"{name} must come from LOR(steps).draw(hamiltonian, time), got {type(path).__name__}"
        )


def _behind_control(control: Any, wires: Sequence[Hashable]) -> list[Hashable]:
    if isinstance(control, list | qp.wires.Wires):
        if len(control) != 1:
            raise ValueError(f"control must be one wire, got {list(control)}")
        control = control[0]
    if control is None or control in wires:
        raise ValueError(
            f"control must be a wire outside the Hamiltonian's wires {list(wires)}, got {control!r}"
        )
    return [control, *wires]


def _checked_time(name: str, time: Any) -> Any:
    if isinstance(time, list | tuple):
        time = qp.math.stack([_checked_time(name, entry) for entry in time])
    if isinstance(time, np.generic) or not hasattr(time, "dtype"):
        return checks.real(name, time)
    if not qp.math.get_dtype_name(time).startswith(("float", "int")) or qp.math.ndim(time) > 1:
        raise TypeError(f"{name} must be a real number or a batch of them, got {time!r}")
    if not checks.is_abstract(time) and not np.isfinite(qp.math.unwrap([time])[0]).all():
        raise ValueError(f"{name} must be finite, got {time!r}")
    return time
