"""The spatial symmetries that integrals show by themselves, with no geometry or labels."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from pennylane_qcmc import gf2
from pennylane_qcmc.chemistry.integrals import Integrals

#: Integrals below this many hartree do not count as breaking a symmetry.
_FAINT = 1e-5


def parity_labels(integrals: Integrals) -> NDArray[np.int64]:
    """Return a label for each spin and orbital, whose exclusive or over the electrons is conserved.

    Restricted orbitals have one row, which serves both spins.
    """
    n = integrals.n_orbitals
    bits = 1 << np.arange(n if integrals.restricted else 2 * n).reshape(-1, n)
    span = gf2.Span(np.unique(_changes(bits)[np.abs(_values(integrals)) > _FAINT]).tolist())
    return np.array([[span.split(bit)[0] for bit in row] for row in bits.tolist()])


def symmetrised(integrals: Integrals) -> Integrals:
    """Drop the faint integrals that break a symmetry of all the others.

    Orbital optimisation leaves such traces. They move the energy of a symmetric state only in
    second order, but they enlarge its sector, and CASSCF can amplify the response to them.

    >>> one_body = np.array([[-1, 1e-7], [1e-7, 1e-7]])
    >>> symmetrised(Integrals(one_body, np.zeros((2, 2, 2, 2)), 0.0, (1, 1))).one_body.tolist()
    [[-1.0, 0.0], [0.0, 1e-07]]
    """
    values = _values(integrals) * (_changes(parity_labels(integrals)) == 0)
    one, two = np.split(values, [integrals.one_body.size])
    return replace(
        integrals,
        one_body=one.reshape(integrals.one_body.shape),
        two_body=two.reshape(integrals.two_body.shape),
    )


def _values(integrals: Integrals) -> NDArray[np.float64]:
    return np.append(integrals.one_body, integrals.two_body)


def _changes(labels: NDArray[np.int64]) -> NDArray[np.int64]:
    """Return how each of ``_values`` changes the exclusive or of the electrons' labels."""
    hops = labels[:, :, None] ^ labels[:, None]
    first, second = np.triu_indices(len(labels))
    return np.append(hops, hops[first][..., None, None] ^ hops[second][:, None, None])
