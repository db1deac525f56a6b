"""The readout that needs the fewest shots, as far as a classical prior can tell."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property, partial

import numpy as np
from numpy.typing import NDArray

from pennylane_qcmc.planning.budget import Spreads
from pennylane_qcmc.planning.readout import Readout
from pennylane_qcmc.problems.pauli import PauliSum
from pennylane_qcmc.readouts import density_frames, pair_form
from pennylane_qcmc.readouts.density_frames import DensityFrames
from pennylane_qcmc.readouts.fermion_form import FermionForm
from pennylane_qcmc.readouts.fragment_design import design_fragments
from pennylane_qcmc.readouts.fragments import Fragments
from pennylane_qcmc.readouts.givens import givens_angles
from pennylane_qcmc.readouts.pauli_groups import PauliGroups
from pennylane_qcmc.readouts.prior import Prior
from pennylane_qcmc.readouts.shared_terms import shared_groups

GROUPINGS = ("commuting", "qubit-wise", "fermionic")

# Each observable has fragments of its own, so they suit only a few. A fit of the density matrices
# suits only many.
_FEW_OBSERVABLES = 4
# Grouping more terms than this takes minutes, and at such sizes fragments are far cheaper.
_MOST_RIVAL_TERMS = 20_000
# Orbital rotations take far more gates than Clifford circuits, and must save this share of shots.
_LEAST_SAVING = 0.1


@dataclass(frozen=True, eq=False)
class ReadoutChoice:
    """A readout of some observables, and its settings' spreads on the prior.

    Attributes:
        grouping: The option that names it.
    """

    grouping: str
    observables: tuple[PauliSum, ...]
    readout: Readout
    spreads: Spreads

    @cached_property
    def two_qubit_gates(self) -> int:
        """Those of the dearest basis change."""
        return max(setting.two_qubit_gates for setting in self.readout.settings(self.observables))


class Readouts:
    """Chooses among the readouts that one prior can tune, and designs each of them once."""

    def __init__(self, prior: Prior) -> None:
        self.prior = prior
        self._groups = cache(partial(_groups, prior))
        self._rotated = cache(partial(_rotated, prior))

    def choose(
        self,
        observables: Sequence[PauliSum],
        grouping: str | None = None,
        most_gates: int | None = None,
    ) -> ReadoutChoice:
        """Return the readout of the kind ``grouping``, or else of the kind that costs least.

        Args:
            most_gates: The two-qubit gates that a basis change may take, with no ``grouping``.
        """
        wanted = tuple(observables)

        def fits(choice: ReadoutChoice) -> bool:
            return bool(grouping) or most_gates is None or choice.two_qubit_gates <= most_gates

        def groups(name: str, share: bool = True) -> ReadoutChoice:
            return self._groups(wanted, name, share)

        if grouping in ("commuting", "qubit-wise"):
            return groups(grouping)
        rotated = self._rotated(wanted)
        rotated = rotated if rotated and fits(rotated) else None
        if rotated and (grouping or sum(map(len, wanted)) > _MOST_RIVAL_TERMS):
            return rotated
        if not fits(cheapest := groups("commuting")):
            fewer_gates = filter(fits, [groups("commuting", share=False), groups("qubit-wise")])
            cheapest = min(fewer_gates, key=lambda choice: choice.spreads.cost)
        if rotated and rotated.spreads.cost < (1 - _LEAST_SAVING) * cheapest.spreads.cost:
            return rotated
        return cheapest


def require_electronic(hamiltonian: PauliSum) -> None:
    """Refuse ``grouping="fermionic"`` for a Hamiltonian that has no such fragments."""
    if FermionForm.of(hamiltonian) is None:
        raise ValueError(
            'grouping="fermionic" needs a Hamiltonian of electrons with real one- and two-electron '
            "integrals, mapped by Jordan-Wigner with the spins alternating or one after the "
            'other, and these terms are not one. Leave grouping out, or give "commuting".'
        )


def _groups(
    prior: Prior, observables: tuple[PauliSum, ...], name: str, share: bool
) -> ReadoutChoice:
    found = shared_groups(observables, prior, name == "qubit-wise", share)
    return ReadoutChoice(name, observables, *found)


def _rotated(prior: Prior, observables: tuple[PauliSum, ...]) -> ReadoutChoice | None:
    """Return the readout by orbital rotations, if there is one."""
    design = _fragments if len(observables) <= _FEW_OBSERVABLES else _frames
    found = design(observables, prior)
    return found and ReadoutChoice("fermionic", observables, *found)


def _fragments(observables: Sequence[PauliSum], prior: Prior) -> tuple[Readout, Spreads] | None:
    # The Hamiltonian comes last, and shows best how the spins are laid out.
    qubits, owned = None, []
    for target in reversed(range(len(observables))):
        if (form := FermionForm.of(observables[target], qubits)) is not None:
            qubits = form.qubits
            owned += [(target, fragment) for fragment in design_fragments(form, prior)]
    if qubits is None:
        return None
    targets, fragments = np.array([target for target, _ in owned]), [each for _, each in owned]
    others, rest = _others(observables, targets, prior)
    readout = Fragments(
        qubits,
        targets,
        givens_angles(np.array([each.orbitals for each in fragments])),
        np.array([each.linear for each in fragments]),
        np.repeat(np.arange(len(fragments)), [len(each.weights) for each in fragments]),
        np.vstack([each.factors for each in fragments]),
        np.concatenate([each.weights for each in fragments]),
        others,
    )
    means, variances = np.zeros((2, len(fragments), len(observables)))
    means[np.arange(len(targets)), targets] = [each.mean for each in fragments]
    variances[np.arange(len(targets)), targets] = [each.variance for each in fragments]
    return readout, _stacked(means, variances, rest)


def _frames(observables: Sequence[PauliSum], prior: Prior) -> tuple[Readout, Spreads] | None:
    if not len(prior.amplitudes) or observables[0].n_qubits > 2 * density_frames.MOST_ORBITALS:
        return None
    found = {k: c for k, c in enumerate(map(pair_form.coordinates, observables)) if c is not None}
    if len(found) <= _FEW_OBSERVABLES:
        return None
    targets = np.array(list(found))
    others, rest = _others(observables, targets, prior)
    readout, own = DensityFrames.design(targets, np.array(list(found.values())).T, prior, others)
    means, variances = np.zeros((2, len(own.means), len(observables)))
    means[:, targets], variances[:, targets] = own.means, own.variances
    return readout, _stacked(means, variances, rest)


def _others(
    observables: Sequence[PauliSum], done: NDArray[np.intp], prior: Prior
) -> tuple[PauliGroups, Spreads]:
    """Return commuting groups for all observables but those that are ``done``."""
    left = ~np.isin(np.arange(len(observables)), done)
    shown = [
        each.take(slice(None if kept else 0)) for each, kept in zip(observables, left, strict=True)
    ]
    groups, spreads = shared_groups(shown, prior)
    terms = np.flatnonzero(np.repeat(left, list(map(len, observables))))
    count = len(spreads.means) if len(terms) else 0
    spreads = Spreads(spreads.means[:count], spreads.variances[:count], spreads.worth)
    return replace(groups, terms=terms[groups.terms]), spreads


def _stacked(means: NDArray[np.float64], variances: NDArray[np.float64], rest: Spreads) -> Spreads:
    return Spreads(
        np.vstack([means, rest.means]), np.vstack([variances, rest.variances]), rest.worth
    )
