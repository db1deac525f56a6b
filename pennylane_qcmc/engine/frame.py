"""Coordinates with the X-type and Z-type Pauli symmetries of a problem taken out."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pennylane_qcmc import gf2
from pennylane_qcmc.engine import bits
from pennylane_qcmc.engine.masks import as_masks, common_bits, from_words, mask_type
from pennylane_qcmc.engine.terms import Terms

_ROUND_OFF = 1e-14


@dataclass(frozen=True)
class Frame:
    """A smaller register, of ``n_bits`` qubits, that holds everything the start can become.

    ``basis`` is a basis of all masks: ``n_bits`` free flips, then ``n_symmetries`` flips g that
    commute with every term and have X^g psi = +-psi, then flips that never happen. The frame's
    state r is ``phase`` times the normalised sum over all such g of +-|origin ^ flips(r) ^ g>.
    ``negative`` marks the symmetries whose sign is minus.
    """

    n_bits: int
    n_symmetries: int
    basis: list[int]
    origin: int
    negative: int
    phase: complex

    def reduce(self, terms: Terms) -> tuple[Terms, np.ndarray]:
        """Return the terms that stay in the frame as Pauli words on it, and which those are."""
        x, z = (
            bits.multiply(m, masks, self._kind) for m, masks in zip(self._maps, terms, strict=False)
        )
        free, symmetries = (1 << self.n_bits) - 1, (1 << self.n_symmetries) - 1
        stays = (x >> self.n_bits <= symmetries) & (z >> self.n_bits & symmetries == 0)
        sign = bits.signs(terms.z & self.origin) * bits.signs(x >> self.n_bits & self.negative)
        x, z = x & free, z & free
        sign *= 1 - (common_bits(terms.x, terms.z) - common_bits(x, z) & 2)
        x, z = (masks[stays].astype(mask_type(self.n_bits), copy=False) for masks in (x, z))
        return Terms(x, z, (sign * terms.coefficients)[stays]), stays

    def unfold(self, labels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the basis states ``[g, r]`` of the frame's states, and their factors ``[g]``."""
        free, symmetries = self.basis[: self.n_bits], self.basis[self.n_bits :][: self.n_symmetries]
        flips = bits.combinations(symmetries, self._kind)
        indices = (
            bits.multiply(free, from_words(labels), self._kind) ^ (flips ^ self.origin)[:, None]
        )
        signs = bits.signs(np.arange(len(flips)) & self.negative)
        return indices, signs * self.phase / np.sqrt(len(flips))

    @property
    def _kind(self) -> type:
        return mask_type(len(self.basis))

    @cached_property
    def _maps(self) -> tuple[list[int], list[int]]:
        """The matrices that take masks of X, and of Z, to the basis."""
        return gf2.inverse(self.basis), gf2.transpose(self.basis, len(self.basis))


def find_frame(
    n_qubits: int, terms: Terms, indices: np.ndarray, amplitudes: np.ndarray
) -> tuple[Frame, np.ndarray, np.ndarray]:
    """Return the frame and the start's labels and amplitudes in it."""
    indices, amplitudes = _checked_start(indices, amplitudes, n_qubits)
    symmetries = {
        flip: sign
        for flip in gf2.orthogonal(np.unique(terms.z).tolist(), n_qubits)
        if (sign := _eigenvalue(flip, indices, amplitudes, n_qubits))
    }
    # The terms' own masks come first, so that most terms flip one bit of the frame.
    span = gf2.Span(symmetries)
    free = span.extend(dict.fromkeys(terms.x.tolist()))
    origin, kind = int(indices[0]), mask_type(n_qubits)
    outside = indices
    while len(span.basis) < n_qubits and len(outside):
        projection = [span.split(unit)[0] for unit in gf2.units(n_qubits)]
        outside = outside[bits.multiply(projection, outside ^ origin, kind) != 0]
        free += span.extend((outside[:: len(outside) // 61 + 1] ^ origin).tolist())
    basis = [*free, *symmetries, *span.extend(gf2.units(n_qubits))]

    labels = bits.multiply(gf2.inverse(basis), indices ^ origin, kind)
    chosen = labels < 1 << len(free)
    labels = labels[chosen].astype(mask_type(len(free)), copy=False)
    largest = amplitudes[np.argmax(np.abs(amplitudes))]
    is_complex = np.iscomplexobj(amplitudes) and amplitudes.imag.any()
    phase = complex(largest / abs(largest)) if is_complex else 1.0
    start = amplitudes[chosen] * (2 ** (len(symmetries) / 2) / phase)
    if not is_complex or np.linalg.norm(start.imag) <= _ROUND_OFF:
        start = start.real
    negative = sum((sign < 0) << k for k, sign in enumerate(symmetries.values()))
    return Frame(len(free), len(symmetries), basis, origin, negative, phase), labels, start


def _checked_start(
    indices: np.ndarray, amplitudes: np.ndarray, n_qubits: int
) -> tuple[np.ndarray, np.ndarray]:
    """Return the start's non-zero entries, by rising index."""
    indices = as_masks(indices, n_qubits)
    amplitudes = np.asarray(amplitudes, dtype=complex if np.iscomplexobj(amplitudes) else float)
    if indices.ndim != 1 or indices.shape != amplitudes.shape:
        raise ValueError(f"the start has {indices.shape} indices but {amplitudes.shape} amplitudes")
    if not abs((norm := np.linalg.norm(amplitudes)) - 1) < 1e-6:
        raise ValueError(f"the start must have norm 1, got {norm}")
    if not (amplitudes.all() and (indices[1:] > indices[:-1]).all()):
        order = np.argsort(indices)
        order = order[amplitudes[order] != 0]
        indices, amplitudes = indices[order], amplitudes[order]
    if indices[0] < 0 or indices[-1] >> n_qubits or (indices[1:] == indices[:-1]).any():
        raise ValueError(f"the start's indices must be distinct and lie in [0, 2**{n_qubits})")
    return indices, amplitudes


def _eigenvalue(flip: int, indices: np.ndarray, amplitudes: np.ndarray, n_qubits: int) -> int:
    """Return the eigenvalue of X^flip on the state, or 0 if it is no eigenstate."""
    partners = indices ^ flip
    if len(indices) < 1 << n_qubits:
        partners = np.searchsorted(indices[:-1], partners)
        if (indices[partners] ^ indices != flip).any():
            return 0
    difference = amplitudes[partners]
    sign = 1 if np.vdot(amplitudes, difference).real > 0 else -1
    difference *= sign
    difference -= amplitudes
    return sign if np.linalg.norm(difference) <= _ROUND_OFF else 0
