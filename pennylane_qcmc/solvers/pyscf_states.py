"""What ``PySCFSolver`` puts in ``mc.ci``, and the methods by which PySCF reads it."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NoReturn

import numpy as np
from numpy.typing import NDArray

from pennylane_qcmc.chemistry.integrals import rotated
from pennylane_qcmc.errors import UnsupportedError

Array = NDArray[np.float64]
Electrons = tuple[int, int]


class CIVector(np.ndarray):
    """The filtered state's amplitudes, in PySCF's layout. Only the noiseless engine has them.

    Attributes:
        space: The number of orbitals, and the (up, down) electrons.
    """

    space: tuple[int, Electrons] | None = None

    @classmethod
    def of(cls, amplitudes: Array, n_orbitals: int, electrons: Electrons) -> CIVector:
        """Normalise amplitudes, and make the largest positive."""
        largest = amplitudes.flat[np.abs(amplitudes).round(4).argmax()]
        vector = np.ascontiguousarray(amplitudes * np.sign(largest) / np.linalg.norm(amplitudes))
        tagged = vector.view(cls)
        tagged.space = n_orbitals, electrons
        return tagged

    def __array_finalize__(self, source: Any) -> None:
        self.space = getattr(source, "space", None)

    def __reduce__(self) -> tuple[Any, ...]:
        return np.ndarray.view, (np.asarray(self), CIVector), self.space

    def __setstate__(self, space: Any) -> None:
        self.space = space

    def __array_wrap__(self, array: Any, context: Any = None, return_scalar: bool = False) -> Any:
        return array[()] if return_scalar else super().__array_wrap__(array, context, False)

    def in_orbitals(self, rotation: Array) -> CIVector:
        """Return the same state in the orbitals that are the columns of ``rotation``."""
        from pyscf import fci

        assert self.space is not None
        return self.of(fci.addons.transform_ci(self, self.space[1], rotation), *self.space)

    def projected(self, electrons: Electrons) -> CIVector:
        """Return the member of this state's spin multiplet that has these electrons."""
        from pyscf.fci import addons

        assert self.space is not None
        vector, (n, (up, down)) = np.asarray(self), self.space
        while (up, down) != electrons:
            step = 1 if up > electrons[0] else -1
            take, put = (addons.des_a, addons.cre_b) if step > 0 else (addons.des_b, addons.cre_a)
            fewer = up - (step > 0), down - (step < 0)
            vector = np.sum([put(take(vector, n, (up, down), p), n, fewer, p) for p in range(n)], 0)
            up, down = up - step, down + step
        return self.of(vector, n, electrons)


@dataclass(frozen=True, eq=False)
class ReducedState:
    """What stands for the CI vector with shots or on a device: its density matrices."""

    rdm1s: Array
    rdm2: Array
    spin_squared: float

    def in_orbitals(self, rotation: Array) -> ReducedState:
        """Return the same state in the orbitals that are the columns of ``rotation``."""
        return replace(
            self, rdm1s=rotation.T @ self.rdm1s @ rotation, rdm2=rotated(self.rdm2, rotation)
        )

    def projected(self, electrons: Electrons) -> ReducedState:
        """Return the member of this state's spin multiplet that has these electrons.

        By the Wigner-Eckart theorem, only the spin density changes, in proportion to Sz.
        """
        total, spin = self.rdm1s.sum(axis=0), self.rdm1s[0] - self.rdm1s[1]
        spin = spin * (electrons[0] - electrons[1]) / round(np.trace(spin))
        return replace(self, rdm1s=np.array([total + spin, total - spin]) / 2)

    def ravel(self) -> NoReturn:
        """Refuse the first thing that PySCF's second-order methods ask of a CI vector."""
        _refuse("mc.newton(), like a state's gradient in a state average,")


State = CIVector | ReducedState


def orthonormal(vectors: list[CIVector]) -> list[CIVector]:
    """Return the nearest orthonormal states. Those of one degenerate level need not be so."""
    left, _, right = np.linalg.svd([vector.ravel() for vector in vectors], full_matrices=False)
    assert vectors[0].space is not None
    return [CIVector.of(row.reshape(vectors[0].shape), *vectors[0].space) for row in left @ right]


def _refuse(what: str) -> NoReturn:
    raise UnsupportedError(
        f"{what} needs the state's amplitudes, but with shots or on a device PySCFSolver measures "
        "only its density matrices. Leave out total_shots, samples and device."
    )


def _of_amplitudes(name: str) -> Callable[..., Any]:
    """Return a method that leaves algebra on CI vectors to PySCF."""

    def method(self: StateMethods, *arguments: Any, **keywords: Any) -> Any:
        from pyscf import fci

        if any(isinstance(argument, ReducedState) for argument in arguments):
            _refuse(name)
        if len(arguments) == 1 and not keywords and getattr(arguments[0], "space", None):
            arguments = (*arguments, *arguments[0].space)
        solver = fci.direct_spin1.FCISolver()
        solver.spin = self.spin
        return getattr(solver, name)(*arguments, **keywords)

    method.__name__, method.__doc__ = name, "As in PySCF's FCI solver. It needs amplitudes."
    return method


class StateMethods:
    """The part of PySCF's solver interface that reads states, and runs no circuit."""

    spin: int | None
    _has_amplitudes: bool
    _vector: Array | None

    absorb_h1e = _of_amplitudes("absorb_h1e")
    contract_2e = _of_amplitudes("contract_2e")
    contract_ss = _of_amplitudes("contract_ss")
    energy = _of_amplitudes("energy")
    gen_linkstr = _of_amplitudes("gen_linkstr")
    make_hdiag = _of_amplitudes("make_hdiag")
    make_rdm12s = _of_amplitudes("make_rdm12s")
    make_rdm123 = _of_amplitudes("make_rdm123")
    trans_rdm1 = _of_amplitudes("trans_rdm1")
    trans_rdm1s = _of_amplitudes("trans_rdm1s")
    trans_rdm12 = _of_amplitudes("trans_rdm12")
    trans_rdm12s = _of_amplitudes("trans_rdm12s")

    def make_rdm1s(self, state: Any, *space: Any, **keywords: Any) -> tuple[Array, Array]:
        """Return <a+_q a_p> for up and for down electrons."""
        if not isinstance(state, ReducedState):
            return _of_amplitudes("make_rdm1s")(self, _checked(state), *space, **keywords)
        up, down = state.rdm1s.copy()
        return up, down

    def make_rdm1(self, state: Any, *space: Any, **keywords: Any) -> Array:
        """Return <a+_q a_p>, summed over spin."""
        return np.add(*StateMethods.make_rdm1s(self, state, *space, **keywords))

    def make_rdm12(self, state: Any, *space: Any, **keywords: Any) -> tuple[Array, Array]:
        """Return ``make_rdm1``, and <a+_p a+_r a_s a_q> at [p, q, r, s], summed over spin."""
        if not isinstance(state, ReducedState):
            return _of_amplitudes("make_rdm12")(self, _checked(state), *space, **keywords)
        return state.rdm1s.sum(axis=0), state.rdm2.copy()

    def make_rdm2(self, state: Any, *space: Any, **keywords: Any) -> Array:
        """Return the second matrix of ``make_rdm12``."""
        return self.make_rdm12(state, *space, **keywords)[1]

    def spin_square(self, state: Any, *space: Any, **_: Any) -> tuple[float, float]:
        """Return <S^2> and the multiplicity 2S + 1 that goes with it."""
        if not isinstance(state, ReducedState):
            return _of_amplitudes("spin_square")(self, _checked(state), *space)
        return state.spin_squared, math.sqrt(max(0, 1 + 4 * state.spin_squared))

    def states_transform_ci_for_orbital_rotation(
        self, state: Any, norb: int, nelec: Any, rotation: Array
    ) -> Any:
        """Return states in rotated orbitals, so that ``natorb`` runs no further circuits."""
        self._vector = None
        if isinstance(state, list | tuple):
            return [each.in_orbitals(rotation) for each in state]
        return state.in_orbitals(rotation)

    @property
    def large_ci(self) -> Callable[..., Any] | None:
        """PySCF's list of the largest determinants. ``analyze`` does without if it is ``None``."""
        return _of_amplitudes("large_ci").__get__(self) if self._has_amplitudes else None

    @property
    def nevpt_intermediate(self) -> bool:
        """Whether NEVPT2 has to ask for ``_make_dm123``, as it cannot read the state itself."""
        return not self._has_amplitudes

    def _make_dm123(self, *_: Any) -> NoReturn:
        _refuse("NEVPT2")


def _checked(state: Any) -> Any:
    if isinstance(state, list) and len(state) == 1:
        (state,) = state
    if not isinstance(state, np.ndarray):
        raise TypeError(
            f"The state must be one that PySCFSolver returned, got {type(state).__name__}. Run "
            "mc.kernel() after setting mc.fcisolver, and with several roots pass one of mc.ci."
        )
    return state
