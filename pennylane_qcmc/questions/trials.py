"""The trial of a projected energy as the user names it, and the problems that can have one."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pennylane_qcmc import checks
from pennylane_qcmc.classical.trial import Trial, bytes_per_determinant, real_rows
from pennylane_qcmc.estimation.projected import NestedTrials
from pennylane_qcmc.gf2 import Bits
from pennylane_qcmc.memory import require_memory
from pennylane_qcmc.problems.pauli import PauliSum
from pennylane_qcmc.problems.problem import Problem
from pennylane_qcmc.problems.start import Factor, Start, read_state
from pennylane_qcmc.problems.symmetry import conserves_number
from pennylane_qcmc.rounds.experiment import Experiment
from pennylane_qcmc.rounds.options import Options

# Every circuit prepares the start one determinant at a time, at some tens of gates each.
_MOST_IN_START = 256
# The larger trial has this many times the determinants, which about halves its error in amplitude.
_GROWTH = 4
# It has at least so many, which take no time.
_LEAST_LARGER = 256
_ROUND_OFF = 1e-9
_WITHOUT = "Leave trial out for the variational energy."


@dataclass(frozen=True, eq=False)
class TrialChoice:
    """Which trial to take. A run file keeps these fields.

    Attributes:
        name: "start", "cisd", "selected", or what a given state is called.
        size: The most determinants of a selected CI.
        determinants, amplitudes: Those of a given state.
    """

    name: str
    size: int = 0
    determinants: Bits | None = None
    amplitudes: NDArray[np.float64] | None = None

    @classmethod
    def read(cls, problem: Problem, options: Options) -> TrialChoice:
        """Check ``options.trial`` against a problem with its start, or refuse with the cause."""
        _require_suited(problem, options)
        given = options.trial
        if isinstance(given, str) and not is_a_state(given):
            if given.lower() not in ("start", "cisd"):
                raise ValueError(
                    'trial must be "start", "cisd", a number of determinants, a dict of them or '
                    f"a PySCF object, got {given!r}"
                )
            return cls(given.lower())
        if isinstance(given, Real):
            return cls("selected", checks.whole("trial", given))
        try:
            state = _as_state(given, problem)
            rows, amplitudes = _real(state, "it")
        except (ValueError, TypeError) as error:
            raise type(error)(f"trial cannot be used: {error}") from None
        counts, wanted = np.unique(rows.sum(axis=1)), real_rows(problem.start)[0][0].sum()
        if (counts != wanted).any():
            raise ValueError(
                f"trial lies in another sector: it has {counts[counts != wanted][0]} particles, "
                f"and the start has {wanted}."
            )
        _require_room(len(rows), problem.terms, options)
        return cls(state.name, 0, rows, amplitudes / np.linalg.norm(amplitudes))

    def described(self, problem: Problem) -> str | int:
        """Return what a resumed run must repeat. No choice of the orbitals' signs changes it."""
        if self.determinants is None or self.amplitudes is None:
            return self.size or self.name
        energy = Trial(problem.terms, self.determinants, self.amplitudes).energy
        return f"a state of energy {energy:.8g}"

    def title(self, trial: Trial) -> str:
        """Return what a result calls the trial."""
        name = {"start": "the start", "cisd": "CISD", "selected": "selected CI"}
        return (
            f"{name.get(self.name, self.name)}, {len(trial):,} determinant{'s' * (len(trial) > 1)}"
        )

    def nested(self, experiment: Experiment, options: Options) -> NestedTrials:
        """Work out the trial, and the larger one that gauges its bias."""
        assert experiment.start is not None
        terms = experiment.hamiltonian
        trial = Trial(terms, *real_rows(experiment.start))
        if self.determinants is not None and self.amplitudes is not None:
            trial = Trial(terms, self.determinants, self.amplitudes)
        elif self.name == "cisd":
            trial = trial.with_doubles(lambda size: _require_room(size, terms, options))
        elif self.size:
            _require_room(self.size, terms, options)
            trial = trial.grown(self.size)
        larger = trial.grown(max(_GROWTH * len(trial), _LEAST_LARGER))
        return NestedTrials(trial, larger, experiment.observables)


def is_a_state(trial: Any) -> bool:
    """Say whether a trial belongs to one set of orbitals, unlike a name or a size."""
    is_name = isinstance(trial, str) and bool(set(trial) - {"0", "1"})
    return not (trial is None or is_name or isinstance(trial, Real))


def _require_suited(problem: Problem, options: Options) -> None:
    needs, start, terms = "The projected energy needs", problem.start, problem.terms
    if not conserves_number(terms):
        raise ValueError(
            f"{needs} a Hamiltonian that conserves particle number (the number of qubits in |1>), "
            f"and this one does not. {_WITHOUT}"
        )
    if not terms.is_real:
        raise ValueError(f"{needs} a real Hamiltonian, and this one is complex. {_WITHOUT}")
    evolution = options.evolution
    if evolution.order and evolution.faithful and not conserves_number(evolution.split(problem)):
        raise ValueError(
            f"{needs} Trotter blocks that each conserve particle number, and these do not. Leave "
            "evolution out."
        )
    if start.unknown or start.size > _MOST_IN_START:
        size = "too many to list" if start.unknown else f"{start.size:,}"
        raise ValueError(
            f"{needs} a start of at most {_MOST_IN_START} determinants, as its gates and its noise "
            f"grow with them, and {start.name} has {size}. Start from a few determinants, or leave "
            "trial out."
        )
    counts = np.unique(_real(start, f"{needs} a real start, and {start.name}")[0].sum(axis=1))
    if len(counts) > 1 or not counts[0]:
        raise ValueError(
            f"{needs} a start with one number of particles, above 0, and {start.name} has "
            f"{' and '.join(map(str, counts[:2]))}. Give another start, or leave trial out."
        )


def _real(state: Start, subject: str) -> tuple[Bits, NDArray[np.float64]]:
    rows, amplitudes = real_rows(state)
    if np.sum(np.abs(state.rows()[1]) ** 2) - amplitudes @ amplitudes > _ROUND_OFF:
        raise ValueError(f"{subject} has complex amplitudes.")
    return rows, amplitudes


def _as_state(given: Any, problem: Problem) -> Start:
    """Read anything that the problem takes as a start, and for any problem a dict of bits."""
    if hasattr(problem, "integrals") or not isinstance(given, Mapping):
        return problem.starting_from(given).start
    rows = [read_state(key, problem.wires).bits for key in given]
    amplitudes = np.array([checks.real("Each coefficient", value) for value in given.values()])
    if None in rows or len(set(rows)) < len(rows) or not amplitudes.any():
        raise ValueError("a dict must hold distinct basis states, and a coefficient other than 0")
    factor = Factor.from_bits(range(problem.n_qubits), np.array(rows, bool), amplitudes)
    return Start((factor,), "the given determinants")


def _require_room(size: int, terms: PauliSum, options: Options) -> None:
    require_memory(
        _GROWTH * size * bytes_per_determinant(terms),
        options.memory_limit,
        f"A trial of {size:,} determinants, with the larger one that gauges its bias,",
        "Give a smaller number of determinants as trial",
    )
