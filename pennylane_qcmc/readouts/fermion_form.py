"""A Pauli sum read back as one- and two-electron integrals, by undoing Jordan-Wigner.

With Majorana operators A_p and B_p, where a_p = (A_p + i B_p) / 2, real integrals give only the
products A_p B_q and A_p A_r B_q B_s, and each product is one Pauli word. So the terms themselves
tell whether they are electronic, wherever they came from.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pennylane_qcmc.problems.pauli import PauliSum

# Integrals may miss a symmetry by this share of the largest: what an SCF leaves of exact zeros.
_ASYMMETRY = 1e-8


@dataclass(frozen=True, eq=False)
class FermionForm:
    """Up to a constant, sum T_pq e_pq + 1/2 sum V_pq,rs e_pq e_rs over spin orbitals.

    Here e_pq = a+_p a_q - delta_pq / 2, with p and q of one spin.

    Attributes:
        qubits: The qubit of each spin (rows) and orbital.
        one_body: T for each spin.
        two_body: V as a sparse matrix over (spin, p, q), symmetric in p and q.

    >>> hop = PauliSum.from_labels([("XZXI", 0.5), ("YZYI", 0.5)])
    >>> form = FermionForm.of(hop)
    >>> form.qubits.tolist(), form.one_body[0].tolist()
    ([[0, 2], [1, 3]], [[0.0, 1.0], [1.0, 0.0]])
    """

    qubits: NDArray[np.intp]
    one_body: NDArray[np.float64]
    two_body: Any

    @classmethod
    def of(cls, operator: PauliSum, qubits: NDArray[np.intp] | None = None) -> FermionForm | None:
        """Return the integrals, or ``None`` if no real ones give these terms.

        Without ``qubits``, the spins may alternate along the qubits or come one after the other.
        """
        if operator.n_qubits % 2 or not len(operator):
            return None
        if (products := _majorana_products(operator)) is None:
            return None
        numbers = np.arange(operator.n_qubits)
        layouts = [numbers.reshape(-1, 2).T, numbers.reshape(2, -1)] if qubits is None else [qubits]
        tolerance = _ASYMMETRY * np.abs(operator.coefficients).max()
        for layout in layouts:
            one = _one_body(layout, *products[0], tolerance)
            two = None if one is None else _two_body(layout, *products[1], tolerance)
            if one is not None and two is not None:
                return cls(layout, one, two)
        return None


def majoranas(operator: PauliSum) -> tuple[NDArray[np.bool_], NDArray[np.bool_]]:
    """Return, for each word, the qubits whose A and whose B it is the product of."""
    x = operator.x
    b = operator.z ^ x ^ np.logical_xor.accumulate(x[:, ::-1], axis=1)[:, ::-1]
    return x ^ b, b


_Products = tuple[NDArray[np.intp], NDArray[np.intp], NDArray[np.float64]]


def _majorana_products(operator: PauliSum) -> list[_Products] | None:
    """Return the qubits of the A and of the B, and the coefficients, of i A B and of A A B B."""
    (a, b), x, z = majoranas(operator), operator.x, operator.z
    degrees = a.sum(axis=1)
    if (degrees != b.sum(axis=1)).any() or degrees.max() > 2:
        return None
    swaps = (a & (np.logical_xor.accumulate(b, axis=1) ^ b)).sum(axis=1)
    values = operator.coefficients * (1 - 2 * ((swaps + (x & z).sum(axis=1) // 2 + 1) % 2))
    return [
        (
            np.nonzero(a[degrees == degree])[1].reshape(-1, degree),
            np.nonzero(b[degrees == degree])[1].reshape(-1, degree),
            values[degrees == degree],
        )
        for degree in (1, 2)
    ]


def _spins_and_orbitals(layout: NDArray[np.intp], qubits: NDArray[np.intp]) -> Any:
    return np.divmod(np.argsort(layout.ravel())[qubits], layout.shape[1])


def _one_body(
    layout: NDArray[np.intp],
    a: NDArray[np.intp],
    b: NDArray[np.intp],
    values: NDArray[np.float64],
    tolerance: float,
) -> NDArray[np.float64] | None:
    (spin, p), (other, q) = (_spins_and_orbitals(layout, side[:, 0]) for side in (a, b))
    if np.abs(values[spin != other]).max(initial=0) > tolerance:
        return None
    one = np.zeros((2, layout.shape[1], layout.shape[1]))
    np.add.at(one, (spin, p, q), 2 * values * (spin == other))
    return (one + one.mT) / 2 if np.abs(one - one.mT).max() <= tolerance else None


def _two_body(
    layout: NDArray[np.intp],
    a: NDArray[np.intp],
    b: NDArray[np.intp],
    values: NDArray[np.float64],
    tolerance: float,
) -> Any:
    """The coefficient of A_p A_r B_q B_s is (V_pq,rs - V_ps,rq) / 4."""
    import scipy.sparse

    n, sides = layout.shape[1], []
    for side in (a, b):
        spins, orbitals = _spins_and_orbitals(layout, side)
        down_first = spins[:, 0] > spins[:, 1]
        values = np.where(down_first, -values, values)
        sides.append(
            (spins.sum(axis=1), np.where(down_first[:, None], orbitals[:, ::-1], orbitals))
        )
    (downs, (p, r)), (others, (q, s)) = ((count, orbitals.T) for count, orbitals in sides)
    if np.abs(values[downs != others]).max(initial=0) > tolerance:
        return None
    up, mixed, down = (
        _tensor(n, (p, q, r, s), 4 * values * ((downs == count) & (others == count)))
        for count in range(3)
    )
    if any(_differ(mixed, _permuted(mixed, order), tolerance) for order in ("qprs", "pqsr")):
        return None
    up, down = _same_spin(up, mixed, tolerance), _same_spin(down, mixed.T, tolerance)
    if up is None or down is None:
        return None
    return scipy.sparse.block_array([[up, mixed], [mixed.T, down]], format="csr")


def _same_spin(ordered: Any, mixed: Any, tolerance: float) -> Any:
    """Return integrals with this exchange-antisymmetric part, given for p < r and q < s.

    Their fully symmetric part has no effect on the operator. Taken from the integrals between
    the spins, it keeps the rank of V, and so the number of fragments, at its least.
    """
    import scipy.sparse

    wanted = ordered - _permuted(ordered, "psrq")
    wanted = wanted - _permuted(wanted, "rqps")
    if not _differ(mixed, mixed.T, tolerance) and not _differ(_exchanged(mixed), wanted, tolerance):
        return mixed
    # Unrestricted orbitals are a rotation of each other, which the polar form takes out.
    used = [np.unique(side) for side in mixed.nonzero()]
    left, sizes, _ = np.linalg.svd(mixed[used[0]][:, used[1]].toarray(), full_matrices=False)
    rows, columns = np.meshgrid(used[0], used[0], indexing="ij")
    entries = (left * sizes @ left.T).ravel(), (rows.ravel(), columns.ravel())
    guess = scipy.sparse.csr_array(entries, shape=mixed.shape)
    symmetric = guess + _permuted(guess, "psrq") + _permuted(guess, "prqs")
    found = (symmetric + wanted + _permuted(wanted, "qprs")) / 3
    fits = not _differ(_exchanged(found), wanted, tolerance)
    return found if fits and not _differ(found, found.T, tolerance) else None


def _tensor(n: int, indices: Any, values: NDArray[np.float64]) -> Any:
    import scipy.sparse

    p, q, r, s = (index[values != 0] for index in indices)
    entries = values[values != 0], (p * n + q, r * n + s)
    return scipy.sparse.csr_array(entries, shape=(n * n, n * n))


def _permuted(tensor: Any, order: str) -> Any:
    """Move the entry at (p, q, r, s) to the place that ``order`` spells."""
    n, entries = round(tensor.shape[0] ** 0.5), tensor.tocoo()
    indices = dict(
        zip("pqrs", (*np.divmod(entries.row, n), *np.divmod(entries.col, n)), strict=True)
    )
    return _tensor(n, [indices[letter] for letter in order], entries.data)


def _exchanged(tensor: Any) -> Any:
    return tensor - _permuted(tensor, "psrq")


def _differ(first: Any, second: Any, tolerance: float) -> bool:
    return bool(np.abs((first - second).data).max(initial=0) > tolerance)
