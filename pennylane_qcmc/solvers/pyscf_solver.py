"""The ground-state solver in the place of PySCF's FCI solver."""

from __future__ import annotations

import contextlib
import copy
import math
import sys
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from pennylane_qcmc import checks
from pennylane_qcmc.chemistry.integrals import Integrals, checked_electrons, require_tractable
from pennylane_qcmc.chemistry.mean_field import rotated, starting_orbitals, symmetrised
from pennylane_qcmc.chemistry.molecule import Molecule
from pennylane_qcmc.chemistry.scf import require_pyscf
from pennylane_qcmc.errors import warn
from pennylane_qcmc.estimation.result import Result
from pennylane_qcmc.rounds.options import Options
from pennylane_qcmc.solvers.ground import ground_state

Array = NDArray[np.float64]

# Gradients err as the square root of the energy's error, and CASSCF stops at a change of 1e-7.
_TOL = 1e-7
_PROPERTIES = ("rdm1s", "rdm2", "spin_squared")


@dataclass(frozen=True, eq=False)
class ReducedState:
    """What stands for the CI vector in ``mc.ci``: all that a device can tell of its state."""

    rdm1s: Array
    rdm2: Array
    spin_squared: float

    def in_orbitals(self, rotation: Array) -> ReducedState:
        """Return the same state in the orbitals that are the columns of ``rotation``."""
        return replace(
            self, rdm1s=rotation.T @ self.rdm1s @ rotation, rdm2=rotated(self.rdm2, rotation)
        )


class PySCFSolver:
    """An active-space solver for PySCF's CASCI, CASSCF and their nuclear gradients.

    Each call of ``kernel`` runs ``ground_state`` and measures the density matrices, so
    ``total_shots`` bounds one call: all of a CASCI, or one iteration of a CASSCF.

    Args:
        **options: As for ``ground_state``. Without shots, ``tol`` is 1e-7 by default.

    Attributes:
        result: The ``Result`` of the last ``kernel``.
        total_shots: The shots that all calls have spent.
        wfnsym: The state's irrep, for a molecule with ``symmetry``, as in PySCF.
        mol: The molecule; needed only to read a ``wfnsym`` that several point groups have.

    >>> from pyscf import gto, mcscf
    >>> mol = gto.M(atom="Li 0 0 0; H 0 0 1.6", basis="sto-3g", verbose=0)
    >>> mc = mcscf.CASCI(mol.RHF().run(), 2, 2)
    >>> mc.fcisolver = PySCFSolver()
    >>> round(float(mc.kernel()[0]), 6), mc.fcisolver.result.converged
    (-7.862129, True)
    """

    def __init__(self, **options: Any) -> None:
        self._sampled = Options.read(options, "PySCFSolver").sampled
        require_pyscf("PySCFSolver")
        self._options = {name: value for name, value in options.items() if value is not None}
        if not self._sampled:
            self._options.setdefault("tol", _TOL)
        self.result: Result | None = None
        self.total_shots = 0
        # PySCF reads and sets these on any solver.
        self.converged, self.nroots = False, 1
        self.mol: Any = None
        self.spin: int | None = None
        self.orbsym: Any = None
        self.wfnsym: Any = None
        self._vector: Array | None = None
        self._warned = False

    def kernel(
        self, h1: Any, h2: Any, norb: int, nelec: Any, ci0: Any = None, ecore: float = 0, **kw: Any
    ) -> tuple[float, ReducedState]:
        """Return the energy and the state. A CI vector as ``ci0`` is the start."""
        self._refuse_unsupported(h1, kw)
        # CASSCF passes a flag, or the last state along with unpacked integrals.
        continues = isinstance(ci0, bool | np.bool_ | ReducedState)
        if continues and np.ndim(h2) == 4:
            self._enter_casscf()
        else:
            self._vector = None if continues or ci0 is None else _start_vector(ci0)
        self.result, state = self._solve(h1, h2, norb, nelec, ecore, kw, self._options)
        self.converged = self.result.converged is not False
        return np.float64(self.result.value), state

    def approx_kernel(
        self, h1: Any, h2: Any, norb: int, nelec: Any, ci0: Any = None, ecore: float = 0, **kw: Any
    ) -> tuple[float, ReducedState]:
        """Answer CASSCF between its iterations: with the last beta and steps, or with no shots."""
        self._enter_casscf()
        if self.result is None:
            return self.kernel(h1, h2, norb, nelec, ci0, ecore, **kw)
        if self._sampled and isinstance(ci0, ReducedState):
            return self.result.value, ci0
        steady = self._options | {"beta": self.result.beta, "evolution": self.result.evolution}
        result, state = self._solve(h1, h2, norb, nelec, ecore, kw, steady)
        return result.value, state

    def dump_flags(self, verbose: Any = None) -> None:
        """Write the options to PySCF's log."""
        from pyscf.lib import logger

        log = logger.new_logger(self.mol or logger.Logger(sys.stdout, 0), verbose)
        log.info("Active-space solver: PySCFSolver with %s", self._options)

    def copy(self) -> Self:
        """Return a shallow copy, as PySCF's own objects do."""
        return copy.copy(self)

    def make_rdm1s(self, state: ReducedState, *_: Any, **__: Any) -> tuple[Array, Array]:
        """Return <a+_q a_p> for up and for down electrons."""
        up, down = _checked(state).rdm1s.copy()
        return up, down

    def make_rdm1(self, state: ReducedState, *_: Any, **__: Any) -> Array:
        """Return <a+_q a_p>, summed over spin."""
        return _checked(state).rdm1s.sum(axis=0)

    def make_rdm12(self, state: ReducedState, *_: Any, **__: Any) -> tuple[Array, Array]:
        """Return ``make_rdm1``, and <a+_p a+_r a_s a_q> at [p, q, r, s], summed over spin."""
        return self.make_rdm1(state), state.rdm2.copy()

    def spin_square(self, state: ReducedState, *_: Any, **__: Any) -> tuple[float, float]:
        """Return <S^2> and the multiplicity 2S + 1 that goes with it."""
        value = _checked(state).spin_squared
        return value, math.sqrt(max(0, 1 + 4 * value))

    def states_transform_ci_for_orbital_rotation(
        self, state: ReducedState, norb: int, nelec: Any, rotation: Array
    ) -> ReducedState:
        """Return the state in rotated orbitals, so that ``natorb`` runs no further circuits."""
        self._vector = None
        return _checked(state).in_orbitals(rotation)

    def _solve(
        self,
        h1: Any,
        h2: Any,
        norb: int,
        nelec: Any,
        ecore: float,
        keywords: dict[str, Any],
        options: dict[str, Any],
    ) -> tuple[Result, ReducedState]:
        from pyscf import ao2mo, fci

        electrons = checked_electrons(fci.addons._unpack_nelec(nelec, self.spin), norb)
        require_tractable(norb, electrons)
        integrals = Integrals(h1, ao2mo.restore(1, np.asarray(h2), norb), ecore, electrons)
        if self._vector is not None:
            problem, rotation = Molecule.from_integrals(integrals, self._vector), np.eye(norb)
        else:
            integrals, reference, rotation = starting_orbitals(integrals, *self._symmetry(keywords))
            problem = Molecule(symmetrised(integrals), reference)
        result = ground_state(problem, properties=_PROPERTIES, **options)
        self.total_shots += result.total_shots
        state = ReducedState(*(result.details[name] for name in _PROPERTIES))
        # The details are in the start's orbitals, which need not be the caller's.
        details = {**result.details, "orbitals": rotation}
        return replace(result, details=details), state.in_orbitals(rotation.T)

    def _symmetry(self, keywords: dict[str, Any]) -> tuple[NDArray[np.int64] | None, int | None]:
        """Return the orbitals' irreps and the state's, as far as they are given."""
        orbsym, wanted = (
            getattr(self, name) if keywords.get(name) is None else keywords[name]
            for name in ("orbsym", "wfnsym")
        )
        if orbsym is None and wanted is not None:
            raise ValueError(f"wfnsym={wanted!r} needs a molecule that is built with symmetry=True")
        target = _irrep_number(wanted, self.mol) if isinstance(wanted, str) else wanted
        if target is not None and checks.whole("wfnsym", target, at_least=0) >= 10:
            raise ValueError(
                f"wfnsym={wanted!r} is not an irrep of an abelian group, so no determinant has it. "
                "Build the molecule with symmetry_subgroup='D2h' or 'C2v'."
            )
        return None if orbsym is None else np.array(orbsym, int), target

    def _refuse_unsupported(self, h1: Any, keywords: dict[str, Any]) -> None:
        if (keywords.get("nroots") or self.nroots) != 1 or hasattr(self, "weights"):
            raise ValueError(
                "PySCFSolver finds one state, so nroots must be 1, with no state average. For the "
                "energies of several, use excited_states(mc, n)."
            )
        if hasattr(self, "ss_penalty"):
            raise ValueError(
                "PySCFSolver cannot apply fix_spin_. Choose the spin by the numbers of up and down "
                "electrons or by ci0, and check it with spin_square."
            )
        if np.ndim(h1) == 3:
            raise ValueError(
                "PySCFSolver needs restricted orbitals: use CASCI or CASSCF, not UCASCI or "
                "UCASSCF. For the energy in unrestricted ones, use ground_state(mc)."
            )

    def _enter_casscf(self) -> None:
        for name in {"e0", "run_file"} & set(self._options):
            raise ValueError(
                f"{name} belongs to one Hamiltonian, and CASSCF makes a new one at every step. "
                "Leave it out, or use CASCI."
            )
        if self._sampled and not self._warned:
            self._warned = True
            warn(
                "Sampling noise can stop CASSCF converging, or drag its energy below the true one, "
                "and every iteration spends the budget anew. Optimise the orbitals without shots, "
                "then run CASCI in them with shots."
            )


def _checked(state: Any) -> ReducedState:
    if not isinstance(state, ReducedState):
        raise TypeError(
            f"The state must be one that PySCFSolver returned, got {type(state).__name__}. Run "
            "mc.kernel() after setting mc.fcisolver."
        )
    return state


def _start_vector(ci0: Any) -> Array:
    from pyscf.fci import FCIvector

    if isinstance(ci0, FCIvector):
        warn(
            "The start is a vector from PySCF's own solver, which PySCF also passes on unasked "
            "from an earlier run. Set mc.ci = None to start from a determinant, or give "
            "ci0=numpy.array(vector) if it is meant."
        )
    return np.array(ci0, dtype=float)


def _irrep_number(name: str, mol: Any) -> int:
    """Look an irrep up in the molecule's group, or in all if PySCF has not passed the molecule."""
    from pyscf import symm

    groups = [*symm.param.IRREP_ID_TABLE, "Dooh", "Coov"] if mol is None else [mol.groupname]
    numbers = set()
    for group in groups:
        with contextlib.suppress(KeyError, IndexError, ValueError, RuntimeError):
            numbers.add(symm.irrep_name2id(group, name))
    if len(numbers) != 1:
        raise ValueError(
            f"wfnsym={name!r} must name one irrep of the molecule's point group. Set "
            "mc.fcisolver.mol = mol, so that the group is known, and choose from mol.irrep_name."
        )
    return int(numbers.pop())
