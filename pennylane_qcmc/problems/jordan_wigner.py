"""Electronic Hamiltonians as Pauli sums, through OpenFermion's Jordan-Wigner transformation."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pennylane_qcmc.problems.integrals import Integrals
from pennylane_qcmc.problems.pauli import PauliSum

#: Integrals below this many hartree are what an SCF leaves of those that symmetry forbids.
_NOISE = 1e-9
_GRID_BITS = 44


def electronic_terms(integrals: Integrals) -> PauliSum:
    """Return the Hamiltonian with orbital p on qubits 2p (up) and 2p + 1 (down).

    OpenFermion drops small Pauli terms one at a time, which would leave blocks that do not
    conserve particle number. So noise is dropped from the integrals instead, and they are passed
    as whole multiples of a tiny power of two: no term is small then, and cancellations are exact.
    """
    import openfermion

    one, two = integrals.by_spin()
    largest = max(np.abs(one).max(), np.abs(two).max()) or 1.0
    size = 2.0 ** min(0, max(math.ceil(math.log2(largest)), -900))
    step = size * 2.0**-_GRID_BITS

    def in_steps(values: NDArray[np.float64]) -> NDArray[np.float64]:
        return np.where(np.abs(values) < _NOISE * size, 0.0, np.rint(values / step))

    one = in_steps((one + one.swapaxes(1, 2)) / 2)
    two = (two + two.swapaxes(1, 2)) / 2
    two = (two + two.swapaxes(3, 4)) / 2
    two[::2] = (two[::2] + two[::2].transpose(0, 3, 4, 1, 2)) / 2
    two = in_steps(two)

    n = 2 * integrals.n_orbitals
    up, down = slice(0, n, 2), slice(1, n, 2)
    hopping, repulsion = np.zeros((n, n)), np.zeros((n, n, n, n))
    hopping[up, up], hopping[down, down] = one
    repulsion[up, up, up, up], repulsion[up, up, down, down], repulsion[down, down, down, down] = (
        two
    )
    repulsion[down, down, up, up] = two[1].transpose(2, 3, 0, 1)
    operator = openfermion.InteractionOperator(0.0, hopping, repulsion.transpose(0, 2, 3, 1) / 2)
    terms = from_qubit_operator(openfermion.jordan_wigner(operator), n)
    constant = terms.constant * step + integrals.core_energy
    return PauliSum(terms.x, terms.z, terms.coefficients * step, constant)


def from_qubit_operator(operator: Any, n_qubits: int) -> PauliSum:
    """Return a Hermitian OpenFermion ``QubitOperator`` as a Pauli sum."""
    labels = []
    for word, value in operator.terms.items():
        if value.real:
            letters = ["I"] * n_qubits
            for qubit, letter in word:
                letters[qubit] = letter
            labels.append(("".join(letters), value.real))
    return PauliSum.from_labels(labels, n_qubits)
