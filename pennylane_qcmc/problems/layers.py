"""A split that conserves particle number and lets all bonds that share no site act at once."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Hashable, Sequence

import numpy as np

from pennylane_qcmc.problems.blocks import Blocks, default_blocks, written_blocks
from pennylane_qcmc.problems.pauli import PauliSum
from pennylane_qcmc.problems.symmetry import conserves_number


def layered_blocks(hamiltonian: PauliSum, wires: Sequence[Hashable]) -> Blocks:
    """Split terms on one or two qubits into layers of bonds. Wider terms get the default split.

    All terms of a bond act together, so that they can share their CNOTs. The fields follow the
    first layer, which leaves a layer at either end of a step to merge with the next step's.

    >>> chain = PauliSum.from_labels([(word, 1) for word in ("XXI", "YYI", "IXX", "IYY", "ZZI")])
    >>> [block.labels() for block in layered_blocks(chain, range(3)).parts()]
    [['ZZI'], ['YYI', 'XXI'], ['IYY', 'IXX']]
    """
    terms = hamiltonian.simplified()
    supports = terms.x | terms.z
    weights = supports.sum(axis=1)
    if weights.max(initial=0) != 2:
        return default_blocks(hamiltonian, wires)
    bonds = defaultdict(list)
    for row in np.flatnonzero(weights == 2):
        bonds[tuple(np.flatnonzero(supports[row]).tolist())].append(row)
    layers = []
    for layer in disjoint_sets(sorted(bonds)):
        own = [terms.take(bonds[bond]) for bond in layer]
        together = PauliSum.concatenate(own)
        parts = [together.take(~together.x.any(axis=1))]
        for bond in own:
            parts += default_blocks(bond.take(bond.x.any(axis=1)), wires).parts()
        layers.append(parts)
    layers.insert(1, default_blocks(terms.take(weights == 1), wires).parts())
    empty = terms.take(slice(0))
    identity = PauliSum(empty.x, empty.z, empty.coefficients, terms.constant)
    return written_blocks([identity, *(part for layer in layers for part in layer)])


def only_hops(hamiltonian: PauliSum) -> bool:
    """Say whether particles hop along bonds, with no wider term and none that makes a particle.

    Taken one after another, the bonds of a long chain would carry a particle from end to end in one
    step. That makes deep circuits, with high frequencies that need many times to resolve.
    """
    weights = (hamiltonian.x | hamiltonian.z).sum(axis=1)
    return bool(weights.max(initial=0) == 2 and hamiltonian.x.any()) and conserves_number(
        hamiltonian
    )


def disjoint_sets(bonds: list[tuple[int, ...]]) -> list[list[tuple[int, ...]]]:
    """Give each bond to the first layer in which both its sites are free."""
    layers: list[list[tuple[int, ...]]] = []
    busy: defaultdict[int, set[int]] = defaultdict(set)
    for bond in bonds:
        layer = min(set(range(len(layers) + 1)).difference(*(busy[site] for site in bond)))
        layers += [[]] * (layer == len(layers))
        layers[layer].append(bond)
        for site in bond:
            busy[site].add(layer)
    return layers
