"""The readout that needs the fewest shots, as far as a classical prior can tell."""

from __future__ import annotations

from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass, replace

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
    readout: Readout
    spreads: Spreads

    def two_qubit_gates(self, observables: Sequence[PauliSum]) -> int:
        """Return the cost of the dearest basis change."""
        return max(setting.two_qubit_gates for setting in self.readout.settings(observables))


class Readouts:
    """``choose_readout`` on one prior, which works each choice out once."""

    def __init__(self, prior: Prior) -> None:
        self.prior = prior
        self._known: dict[Hashable, ReadoutChoice] = {}

    def choose(
        self, observables: Sequence[PauliSum], grouping: str | None, most_gates: int | None = None
    ) -> ReadoutChoice:
        """Return the readout of the kind ``grouping``, or the cheapest within ``most_gates``."""
        if (key := (*observables, grouping, most_gates)) not in self._known:
            found = choose_readout(observables, self.prior, grouping, most_gates=most_gates)
            self._known[key] = found
        return self._known[key]


def choose_readout(
    observables: Sequence[PauliSum],
    prior: Prior,
    grouping: str | None = None,
    *,
    most_gates: int | None = None,
    parities: NDArray[np.bool_] | None = None,
) -> ReadoutChoice:
    """Return the readout of the kind ``grouping``, or else of the kind that costs least.

    Args:
        most_gates: The two-qubit gates that a basis change may take, if ``grouping`` is left out.
        parities: Rows of qubits whose parity commuting groups are to keep readable.
    """

    def fits(choice: ReadoutChoice) -> bool:
        return most_gates is None or choice.two_qubit_gates(observables) <= most_gates

    def groups(name: str, share: bool = True) -> ReadoutChoice:
        readout, spreads = shared_groups(observables, prior, name == "qubit-wise", share)
        if parities is not None and name == "commuting":
            readout = replace(readout, parities=parities)
        return ReadoutChoice(name, readout, spreads)

    if grouping in ("commuting", "qubit-wise"):
        return groups(grouping)
    rotated = [choice for choice in _rotated(observables, prior) if grouping or fits(choice)]
    if rotated and (grouping or sum(map(len, observables)) > _MOST_RIVAL_TERMS):
        return rotated[0]
    cheapest = groups("commuting")
    if not (grouping or fits(cheapest)):
        fewer_gates = filter(fits, [groups("commuting", share=False), groups("qubit-wise")])
        cheapest = min(fewer_gates, key=lambda choice: choice.spreads.cost)
    saves = rotated and rotated[0].spreads.cost < (1 - _LEAST_SAVING) * cheapest.spreads.cost
    return rotated[0] if saves else cheapest


def require_electronic(hamiltonian: PauliSum) -> None:
    """Refuse ``grouping="fermionic"`` for a Hamiltonian that has no such fragments."""
    if FermionForm.of(hamiltonian) is None:
        raise ValueError(
            'grouping="fermionic" needs a Hamiltonian of electrons with real one- and two-electron '
            "integrals, mapped by Jordan-Wigner with the spins alternating or one after the "
            'other, and these terms are not one. Leave grouping out, or give "commuting".'
        )


def _rotated(observables: Sequence[PauliSum], prior: Prior) -> Iterator[ReadoutChoice]:
    """Yield the readout by orbital rotations, if there is one."""
    design = _fragments if len(observables) <= _FEW_OBSERVABLES else _frames
    if (found := design(observables, prior)) is not None:
        yield ReadoutChoice("fermionic", *found)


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
