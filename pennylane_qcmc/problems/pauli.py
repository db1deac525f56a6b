"""Real-weighted sums of Pauli words, held as arrays."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from pennylane_qcmc.errors import TooLargeError

if TYPE_CHECKING:
    import scipy.sparse

MAX_MASK_QUBITS = 62
PAULI_MATRICES: dict[str, NDArray[Any]] = {
    "I": np.eye(2),
    "X": np.array([[0.0, 1], [1, 0]]),
    "Y": np.array([[0, -1j], [1j, 0]]),
    "Z": np.diag([1.0, -1]),
}
_LETTERS = np.frombuffer(b"IXZY", dtype=np.uint8)


@dataclass(frozen=True, eq=False)
class PauliSum:
    """The operator ``constant + sum_j coefficients[j] P_j``.

    Word j acts on qubit q as X, Z or Y where ``x[j, q]``, ``z[j, q]`` or both are set. No word
    is the identity. The order of the terms is kept, and a word may occur more than once.

    >>> terms = PauliSum.from_labels([("ZZ", -1.0), ("II", 2.0), ("XI", 0.5)])
    >>> terms.labels(), terms.constant, terms.one_norm
    (['ZZ', 'XI'], 2.0, 1.5)
    """

    x: NDArray[np.bool_]
    z: NDArray[np.bool_]
    coefficients: NDArray[np.float64]
    constant: float = 0.0

    @classmethod
    def from_labels(
        cls, terms: Iterable[tuple[str, float]], n_qubits: int | None = None
    ) -> PauliSum:
        """Build from pairs such as ``("XIZ", 0.5)``, the first letter on the first qubit."""
        pairs = list(terms)
        width = len(pairs[0][0]) if n_qubits is None else n_qubits
        text = "".join(label for label, _ in pairs).encode()
        letters = np.frombuffer(text, dtype=np.uint8).reshape(len(pairs), width)
        x = (letters == ord("X")) | (letters == ord("Y"))
        z = (letters == ord("Z")) | (letters == ord("Y"))
        values = np.array([value for _, value in pairs], dtype=float)
        acts = (x | z).any(axis=1)
        return cls(x[acts], z[acts], values[acts], float(values[~acts].sum()))

    @classmethod
    def identity(cls, n_qubits: int) -> PauliSum:
        """Return the identity operator."""
        return cls.from_labels([("I" * n_qubits, 1.0)])

    @classmethod
    def concatenate(cls, sums: Sequence[PauliSum]) -> PauliSum:
        """Add operators by listing their terms one after another."""
        return cls(
            np.concatenate([part.x for part in sums]),
            np.concatenate([part.z for part in sums]),
            np.concatenate([part.coefficients for part in sums]),
            sum(part.constant for part in sums),
        )

    def __len__(self) -> int:
        return len(self.coefficients)

    @property
    def n_qubits(self) -> int:
        """The number of qubits."""
        return int(self.x.shape[1])

    @property
    def one_norm(self) -> float:
        """The sum of the coefficients' sizes, without the constant: the paper's h_tot."""
        return float(np.abs(self.coefficients).sum())

    @property
    def is_real(self) -> bool:
        """Whether its matrix is real, which it is if each word has an even number of Ys."""
        return not ((self.x & self.z).sum(axis=1) % 2).any()

    def labels(self) -> list[str]:
        """Return the words as strings."""
        return [row.tobytes().decode() for row in _LETTERS[self.x + 2 * self.z]]

    def take(self, selection: Any) -> PauliSum:
        """Return the terms at some indices, slice or mask, without the constant."""
        return PauliSum(self.x[selection], self.z[selection], self.coefficients[selection])

    @classmethod
    def merged(cls, sums: Iterable[PauliSum]) -> PauliSum:
        """Add operators, merging equal words, dropping those that cancel, and sorting the rest.

        Each operator is packed into bits as it comes, so a generator needs little more memory
        than the result.
        """
        words, values, constant = [], [], 0.0
        for part in sums:
            words.append(np.hstack([np.packbits(part.x, axis=1), np.packbits(part.z, axis=1)]))
            values.append(part.coefficients)
            constant, n_qubits = constant + part.constant, part.n_qubits
        packed, coefficients = np.concatenate(words), np.concatenate(values)
        del words, values
        first, index = _distinct_bytes(packed)
        merged = np.bincount(index, coefficients, len(first)).astype(float)
        keep = np.abs(merged) > 1e-14 * np.bincount(index, np.abs(coefficients), len(first))
        x, z = (
            np.unpackbits(half, axis=1, count=n_qubits).view(bool)
            for half in np.hsplit(packed[first[keep]], 2)
        )
        return cls(x, z, merged[keep], constant)

    def simplified(self) -> PauliSum:
        """Merge equal words, drop those that cancel, and sort the rest into a fixed order."""
        return PauliSum.merged([self])

    def matches(self, other: PauliSum) -> bool:
        """Say whether two simplified operators are the same, to round-off."""
        return (
            np.array_equal(self.x, other.x)
            and np.array_equal(self.z, other.z)
            and np.allclose(self.coefficients, other.coefficients, 1e-9, 0)
            and np.allclose(self.constant, other.constant, 1e-9, 0)
        )

    def anticommutes(self, other: PauliSum) -> NDArray[np.bool_]:
        """Return, for each word here and each word of ``other``, whether they anticommute."""
        ours = np.packbits(np.vstack([self.x.T, self.z.T]), axis=0)
        theirs = np.packbits(np.vstack([other.z.T, other.x.T]), axis=0)
        clashes = np.zeros((len(self), len(other)), dtype=np.uint8)
        for left, right in zip(ours, np.ascontiguousarray(theirs), strict=True):
            clashes ^= left[:, None] & right
        return (np.bitwise_count(clashes) & 1).view(bool)

    def masks(self) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
        """Return ``x`` and ``z`` as integers, the first qubit in the most significant bit."""
        places = bit_places(self.n_qubits)
        return self.x @ places, self.z @ places

    def matrix(self) -> scipy.sparse.csr_array:
        """Return the operator on all ``2**n_qubits`` amplitudes."""
        import scipy.sparse

        columns = np.arange(2**self.n_qubits)
        entries = {0: np.full(len(columns), complex(self.constant))}
        for x, z, value in zip(*self.masks(), self.coefficients, strict=True):
            signs = 1.0 - 2.0 * (np.bitwise_count(columns & z) & 1)
            entries[x] = entries.get(x, 0) + value * 1j ** int(x & z).bit_count() * signs
        rows = np.concatenate([columns ^ x for x in entries])
        values = np.concatenate(list(entries.values()))
        return scipy.sparse.csr_array((values, (rows, np.tile(columns, len(entries)))))


def bit_places(n_qubits: int) -> NDArray[np.int64]:
    """Return the value of each qubit's bit in a basis-state index."""
    if n_qubits > MAX_MASK_QUBITS:
        raise TooLargeError(
            f"A state of {n_qubits} qubits has 2**{n_qubits} amplitudes, too large for memory; "
            f"simulation stops at {MAX_MASK_QUBITS} qubits even with symmetries. Use a smaller "
            "system or active space, or a quantum device."
        )
    return 1 << np.arange(n_qubits - 1, -1, -1, dtype=np.int64)


def packed_words(bits: NDArray[np.bool_]) -> NDArray[np.int64]:
    """Return rows of bits as rows of integers: the index of each run of up to 62 qubits."""
    runs = np.split(bits, range(MAX_MASK_QUBITS, bits.shape[1], MAX_MASK_QUBITS), axis=1)
    return np.column_stack([run @ bit_places(run.shape[1]) for run in runs])


def unpacked_words(words: NDArray[np.int64], n_qubits: int) -> NDArray[np.bool_]:
    """Undo ``packed_words``."""
    bits = np.empty((len(words), n_qubits), bool)
    for word, first in zip(words.T, range(0, n_qubits, MAX_MASK_QUBITS), strict=True):
        run = bits[:, first : first + MAX_MASK_QUBITS]
        run[:] = word[:, None] & bit_places(run.shape[1]) != 0
    return bits


def distinct_rows(bits: NDArray[np.bool_]) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
    """Return where each distinct row first stands, in sorted order, and each row's rank."""
    return _distinct_bytes(np.packbits(bits, axis=1))


def _distinct_bytes(rows: NDArray[np.uint8]) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
    # Integers sort several times faster than strings of bytes, and big-endian ones in their order.
    padded = np.zeros((len(rows), rows.shape[1] // 8 * 8 + 8), np.uint8)
    padded[:, : rows.shape[1]] = rows
    columns = padded.view(">u8").T.astype(np.uint64, order="C")
    order = np.lexsort(columns[::-1])
    new = np.arange(len(rows)) == 0
    for column in columns:
        new[1:] |= np.diff(column[order]) != 0
    index = np.empty(len(rows), np.intp)
    index[order] = np.cumsum(new) - 1
    return order[new], index
