"""The solvers in the place of PySCF's FCI solver."""

from __future__ import annotations

import copy
import math
import sys
from dataclasses import replace
from typing import Any, Self, Unpack

import numpy as np

from pennylane_qcmc import checks
from pennylane_qcmc.chemistry.ci_vectors import ci_vector, occupations_of
from pennylane_qcmc.chemistry.determinants import low_determinant
from pennylane_qcmc.chemistry.integrals import Integrals, checked_electrons, require_tractable
from pennylane_qcmc.chemistry.molecule import Molecule
from pennylane_qcmc.chemistry.parities import symmetrised
from pennylane_qcmc.chemistry.scf import require_pyscf
from pennylane_qcmc.chemistry.slater import better_determinant, in_canonical_orbitals
from pennylane_qcmc.chemistry.target import LINEAR_GROUPS, fixed_multiplicity, high_spin
from pennylane_qcmc.errors import warn
from pennylane_qcmc.estimation.details import Details
from pennylane_qcmc.estimation.result import Result
from pennylane_qcmc.questions.low_states import LowStates
from pennylane_qcmc.questions.properties import Properties
from pennylane_qcmc.questions.trials import is_a_state
from pennylane_qcmc.rounds.keywords import EnergyOptions, spelled_out
from pennylane_qcmc.rounds.loop import learn
from pennylane_qcmc.rounds.options import Options
from pennylane_qcmc.solvers.asking import Asked, begun
from pennylane_qcmc.solvers.filtered_state import Amplitudes, FilteredState, has_amplitudes
from pennylane_qcmc.solvers.ground import ground_state
from pennylane_qcmc.solvers.molecular import chosen_guesses, described, held_states
from pennylane_qcmc.solvers.pyscf_states import (
    Array,
    CIVector,
    ReducedState,
    State,
    StateMethods,
    orthonormal,
)
from pennylane_qcmc.solvers.pyscf_symmetry import symmetry_of

# Gradients err as the square root of the energy's error, and CASSCF stops at a change of 1e-7.
_TOL = 1e-7
# Near a saddle, the orbitals' path turns on far less. In a small space that costs little.
_FINE_TOL, _FEW_DETERMINANTS = 1e-10, 64
_PROPERTIES = ("rdm1s", "rdm2", "spin_squared")


class PySCFSolver(StateMethods):
    """An active-space solver for PySCF's CASCI and CASSCF, and what is built on them.

    It follows ``spin``, ``wfnsym``, ``nroots``, ``fix_spin_``, ``state_specific_`` and
    ``state_average_``. ``total_shots`` bounds one call of ``kernel``: all of a CASCI, or one
    iteration of a CASSCF. Transition densities, ``mc.newton()`` and NEVPT2 need amplitudes, which
    only the engine has, without shots.

    Args:
        mol: The molecule; needed only to read a ``wfnsym`` outside CASCI and CASSCF.
        **options: As for ``ground_state``. Without shots, ``tol`` is 1e-7 by default, or
            1e-10 on the engine for up to 64 determinants; with ``trial`` it stays 1e-3.

    Attributes:
        result: The ``Result`` of the last ``kernel``.
        total_shots: The shots that all calls have spent.

    >>> from pyscf import gto, mcscf
    >>> mol = gto.M(atom="Li 0 0 0; H 0 0 1.6", basis="sto-3g", verbose=0)
    >>> mc = mcscf.CASCI(mol.RHF().run(), 2, 2)
    >>> mc.fcisolver = PySCFSolver()
    >>> round(float(mc.kernel()[0]), 6), mc.fcisolver.result.converged
    (-7.862129, True)
    """

    @spelled_out(EnergyOptions)
    def __init__(self, mol: Any = None, **options: Unpack[EnergyOptions]) -> None:
        checked = Options.read(options, "PySCFSolver")
        require_pyscf("PySCFSolver")
        if mol is not None and not checks.comes_from(mol, "pyscf"):
            raise TypeError(f"mol must be a PySCF Mole, got {mol!r}. Give options by keyword.")
        self._sampled, self._has_amplitudes = checked.sampled, has_amplitudes(checked)
        self._options = {name: value for name, value in options.items() if value is not None}
        self.result: Result | None = None
        self.total_shots = 0
        # PySCF reads and sets these on any solver.
        self.converged, self.nroots, self.verbose = False, 1, 0
        self.mol = mol
        self.spin: int | None = None
        self.orbsym: Any = None
        self.wfnsym: Any = None
        self._vector = None
        self._warned = False

    @property
    def stdout(self) -> Any:
        """Where PySCF writes what it logs for this solver."""
        return vars(self).get("stdout") or getattr(self.mol, "stdout", sys.stdout)

    @stdout.setter
    def stdout(self, stream: Any) -> None:
        vars(self)["stdout"] = stream

    def kernel(
        self, h1: Any, h2: Any, norb: int, nelec: Any, ci0: Any = None, ecore: float = 0, **kw: Any
    ) -> tuple[Any, Any]:
        """Return the energy and the state, or for several roots an array and a list of them.

        A CI vector as ``ci0`` is the start of a single root.
        """
        first = ci0[0] if isinstance(ci0, list | tuple) and len(ci0) else ci0
        # CASSCF passes a flag, or the last states along with unpacked integrals.
        continues = isinstance(first, bool | np.bool_ | State)
        if continues and np.ndim(h2) == 4:
            self._enter_casscf()
        else:
            given = not continues and ci0 is not None and self._roots(kw) == 1
            self._vector = _start_vector(first if np.ndim(ci0) == 3 else ci0) if given else None
        self.result, states = self._solve(h1, h2, norb, nelec, ecore, kw, self._options)
        self.converged = self.result.converged is not False
        return _answer(self.result, states)

    def approx_kernel(
        self, h1: Any, h2: Any, norb: int, nelec: Any, ci0: Any = None, ecore: float = 0, **kw: Any
    ) -> tuple[Any, Any]:
        """Answer CASSCF between its iterations: with the last beta and steps, or with no shots."""
        self._enter_casscf()
        if self.result is None:
            return PySCFSolver.kernel(self, h1, h2, norb, nelec, ci0, ecore, **kw)
        last = list(ci0) if isinstance(ci0, list | tuple) else [ci0]
        if self._sampled and isinstance(last[0], ReducedState):
            return _answer(self.result, last)
        steady = {"beta": self.result.beta, "evolution": self.result.evolution}
        reuses = (
            self._roots(kw) == 1
            and math.isfinite(self.result.beta)
            and not self._options.get("max_gates")
        )
        options = self._options | (steady if reuses else {})
        return _answer(*self._solve(h1, h2, norb, nelec, ecore, kw, options))

    def dump_flags(self, verbose: Any = None) -> None:
        """Write the options to PySCF's log."""
        from pyscf.lib import logger

        logger.new_logger(self, verbose).info(
            "Active-space solver: PySCFSolver with %s", self._options
        )

    def set(self, **attributes: Any) -> Self:
        """Set attributes, such as ``nroots`` or ``wfnsym``, as on PySCF's own objects."""
        if misplaced := sorted(attributes.keys() & EnergyOptions.__annotations__.keys()):
            raise TypeError(f"{misplaced[0]} is an option of PySCFSolver(...), not an attribute")
        for name, value in attributes.items():
            setattr(self, name, value)
        return self

    def copy(self) -> Self:
        """Return a shallow copy, as PySCF's own objects do."""
        return copy.copy(self)

    def view(self, kind: type) -> Any:
        """Return the same attributes under another class, as PySCF's own objects do."""
        from pyscf import lib

        return lib.view(self, kind)

    def _roots(self, keywords: dict[str, Any]) -> int:
        return checks.whole("nroots", keywords.get("nroots") or self.nroots)

    def _solve(
        self,
        h1: Any,
        h2: Any,
        norb: int,
        nelec: Any,
        ecore: float,
        keywords: dict[str, Any],
        options: dict[str, Any],
    ) -> tuple[Result, list[State]]:
        from pyscf import ao2mo, fci

        if np.ndim(h1) == 3:
            raise ValueError(
                "PySCFSolver needs restricted orbitals: use CASCI or CASSCF, not UCASCI or "
                "UCASSCF. For the energy in unrestricted ones, use ground_state(mc)."
            )
        electrons = checked_electrons(fci.addons._unpack_nelec(nelec, self.spin), norb)
        require_tractable(norb, electrons)
        integrals = Integrals(h1, ao2mo.restore(1, np.asarray(h2), norb), ecore, electrons)
        problem, rotation = self._problem(integrals, keywords)
        if not self._sampled and "trial" not in options:
            small = math.prod(math.comb(norb, count) for count in electrons) <= _FEW_DETERMINANTS
            options = {"tol": _FINE_TOL if small and self._has_amplitudes else _TOL} | options
        states: list[State]
        if (count := self._roots(keywords)) == 1:
            result = ground_state(problem, properties=_PROPERTIES, **options)
            held = None
            if self._has_amplitudes:
                assert isinstance(result.state, FilteredState)
                held = result.state.amplitudes(result)
            states = [_state(result, held)]
        else:
            result, states = _several_roots(problem, count, Options.read(options, "PySCFSolver"))
        self.total_shots += result.total_shots
        if problem.integrals.electrons != electrons:
            states = [state.projected(electrons) for state in states]
        # The details are in the start's orbitals, which need not be the caller's.
        result = replace(result, details=Details(result.details) | {"orbitals": rotation})
        return result, [state.in_orbitals(rotation.T) for state in states]

    def _problem(self, integrals: Integrals, keywords: dict[str, Any]) -> tuple[Molecule, Array]:
        """Return the molecule in orbitals that give a good start, and those orbitals."""
        rotation = np.eye(integrals.n_orbitals)
        multiplicity = fixed_multiplicity(self, integrals.electrons)
        if self._vector is not None and multiplicity is None:
            return Molecule.from_integrals(integrals, self._vector), rotation
        if multiplicity is not None:
            integrals = replace(integrals, electrons=high_spin(integrals.electrons, multiplicity))
        target = symmetry_of(self, keywords, integrals)
        target = replace(target.told(self, integrals.electrons), root=0)
        reference = low_determinant(integrals)
        # A mean field without cylindrical symmetry would part the degenerate pairs.
        # A trial that was given as a state is in the caller's orbitals.
        turns = target.group not in LINEAR_GROUPS and not is_a_state(self._options.get("trial"))
        if turns and (
            found := better_determinant(integrals, reference, keep_symmetry=bool(target.labels))
        ):
            integrals, reference, target, (rotation,) = in_canonical_orbitals(
                integrals, found, target
            )
        return Molecule(symmetrised(integrals), reference, target=target), rotation

    def _enter_casscf(self) -> None:
        fixed = {"e0", "run_file"} | (
            {"trial"} if is_a_state(self._options.get("trial")) else set()
        )
        for name in fixed & set(self._options):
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


def _several_roots(problem: Molecule, count: int, options: Options) -> tuple[Result, list[Any]]:
    if options.trial is not None:
        raise ValueError(f"trial gives one state, but nroots={count}. Leave trial out.")
    guesses = chosen_guesses(problem, count, options, "More than one root")
    if len(guesses) < count:
        raise ValueError(
            f"nroots={count}, but the active space has only {len(guesses)} such states"
        )
    wanted, operators = Properties.read(None if has_amplitudes(options) else _PROPERTIES, problem)
    task = {"solver": "PySCFSolver"} | described(problem, count)
    asked = Asked(problem, LowStates(guesses, count, properties=wanted), task, operators)
    with begun(asked, options) as (question, run):
        assert isinstance(question, LowStates)
        known = learn(question, run)
        result, found = run.conclude(question.result(known), known), question.states(known)
        held = [None] * count if wanted else held_states(question, known)
    states: list[Any] = [_state(each.result, own) for each, own in zip(found, held, strict=True)]
    return result, states if wanted else orthonormal(states)


def _answer(result: Result, states: list[Any]) -> tuple[Any, Any]:
    """Return energies and states as PySCF's solvers do."""
    return (np.float64(result.value), states[0]) if len(states) == 1 else (result.value, states)


def _state(result: Result, amplitudes: Amplitudes | None) -> State:
    if amplitudes is None:
        return ReducedState(*(result.details[name] for name in _PROPERTIES))
    occupations = occupations_of(amplitudes.bits)
    up, down = occupations[0].sum(axis=1).tolist()
    vector = ci_vector(occupations, amplitudes.values.real)
    return CIVector.of(vector, occupations.shape[-1], (up, down))


def _start_vector(ci0: Any) -> Array:
    from pyscf.fci import FCIvector

    if isinstance(ci0, FCIvector):
        warn(
            "The start is a vector from PySCF's own solver, which PySCF also passes on unasked "
            "from an earlier run. Set mc.ci = None to start from a determinant, or give "
            "ci0=numpy.array(vector) if it is meant."
        )
    return np.array(ci0, dtype=float)
