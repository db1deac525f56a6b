"""One Hamiltonian and one start, evolved and measured in the smallest sector that is found."""

from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import DTypeLike

from pennylane_qcmc.engine import observables as measure
from pennylane_qcmc.engine.eigenbasis import Eigenbasis
from pennylane_qcmc.engine.exact import Spectral
from pennylane_qcmc.engine.filters import add_filters, chunk_length, filter_values
from pennylane_qcmc.engine.frame import find_frame
from pennylane_qcmc.engine.layout import choose_layout
from pennylane_qcmc.engine.masks import rows_of, to_words
from pennylane_qcmc.engine.precision import Evolver, single_suffices, worth_single
from pennylane_qcmc.engine.readout import Readout, checked_pairs
from pennylane_qcmc.engine.rotations import rotate_rows
from pennylane_qcmc.engine.simd import planes_of
from pennylane_qcmc.engine.sparse_readout import SparseReadout, held_outcomes
from pennylane_qcmc.engine.terms import (
    FlipGroups,
    Terms,
    block_owners,
    checked_terms,
    concatenate,
)
from pennylane_qcmc.engine.threads import share
from pennylane_qcmc.memory import require_memory


class Simulator:
    """Evolves a normalised start, given as ``amplitudes`` at ``indices``, under exp(-iHt).

    Block b holds the commuting terms from ``block_starts[b]`` to ``block_starts[b + 1]``, and the
    first block acts first. Vectors have ``dimension`` entries in the engine's own coordinates,
    which ``expand`` undoes. With ``whole_blocks=False`` the sector is closed under every single
    term, as ``evolve_paths`` needs.

    Attributes:
        dimension: The size of the sector.
        real: Whether U(-t) psi is the complex conjugate of U(t) psi.
        start: The start in the engine's coordinates.
        frequency_range: Bounds on the spectrum and on the frequencies of every product formula.

    >>> import numpy as np
    >>> flip = Terms(np.array([0b10]), np.array([0]), np.array([1.0]))
    >>> simulator = Simulator(2, flip, [0, 1], [0b01], [1.0], memory_limit=10**9)
    >>> simulator.dimension
    2
    >>> abs(simulator.expand(simulator.evolve([np.pi / 2], steps=1))).round(9)
    array([[0., 0., 0., 1.]])
    """

    def __init__(
        self,
        n_qubits: int,
        terms: Terms,
        block_starts: np.ndarray,
        indices: np.ndarray,
        amplitudes: np.ndarray,
        *,
        memory_limit: int,
        whole_blocks: bool = True,
    ) -> None:
        if n_qubits < 0:
            raise ValueError(f"n_qubits must not be negative, got {n_qubits}")
        self._n_qubits, self._limit, self._whole_blocks = int(n_qubits), memory_limit, whole_blocks
        terms = checked_terms(terms, n_qubits)
        owners = block_owners(block_starts, len(terms.x))
        self._frame, labels, values = find_frame(self._n_qubits, terms, indices, amplitudes)
        self._words = self._frame.reduce(terms._replace(coefficients=np.ones(len(owners))))[0]
        terms = self._words._replace(coefficients=self._words.coefficients * terms.coefficients)
        blocks = FlipGroups.of(terms, owners, max(0, len(block_starts) - 1), self._frame.n_bits)
        self.real = not (blocks.odd.any() or np.iscomplexobj(values))
        values = values if self.real else values.astype(complex)
        self._sector, self.start, self._layout = choose_layout(
            blocks, labels, values, whole_blocks, memory_limit
        )
        self.dimension = len(self.start)
        self.frequency_range = self._layout.frequency_range
        self._spectral = Spectral(self._layout, self.start)

    def cost(self, steps: int | None, order: int = 2) -> float:
        """Estimate from sizes alone the seconds for one evolution on one thread."""
        if steps is None:
            return self._spectral.seconds()
        return 1e-6 + 3e-9 * self.dimension + self._layout.seconds(steps, order)

    def precision(self, times: np.ndarray, steps: int | None, order: int, tolerance: float) -> type:
        """Return the floating-point type in which ``filtered`` keeps to a relative tolerance."""
        if steps is None or not worth_single(self.dimension, len(times) * self.cost(steps, order)):
            return np.float64

        def evolved(time: float, some_steps: int, real: DTypeLike) -> np.ndarray:
            self._room(24, "two states")
            planes = np.empty((1, 2, self.dimension), real)
            self._evolver(some_steps, order, 0, real)(np.array([time]), planes)
            return planes

        single = single_suffices(evolved, times, steps, self._layout.batch(np.float32), tolerance)
        return np.float32 if single else np.float64

    def vector_type(self, real: DTypeLike) -> np.dtype:
        """Return the type of the filtered states in a precision."""
        return np.dtype(real) if self.real else np.result_type(real, np.complex64)

    def evolve(self, times: np.ndarray, steps: int | None, order: int = 2) -> np.ndarray:
        """Return U(t) psi for each time, by a product formula or, if ``steps`` is None, exactly."""
        times = _checked_times(times)
        distinct, where = np.unique(np.abs(times) if self.real else times, return_inverse=True)
        in_order = np.array_equal(distinct, times)
        room = self._room(
            16 * (len(times) + len(distinct) * (not in_order)), f"{len(times)} states"
        )
        states = np.zeros((len(distinct), self.dimension), dtype=complex)
        if steps is None:
            longest = np.abs(times).max(initial=0)
            self._spectral.apply(
                lambda e: np.exp(-1j * np.outer(distinct, e)), longest, states, room
            )
        else:
            self._evolver(steps, order, room)(distinct, planes_of(states))
        if in_order:
            return states
        states = states[where]
        if self.real:
            np.conjugate(states, out=states, where=times[:, None] < 0)
        return states

    def filtered(
        self,
        times: np.ndarray,
        weights: np.ndarray,
        steps: int | None,
        order: int = 2,
        progress: Callable[[int], None] | None = None,
        precision: DTypeLike = float,
    ) -> np.ndarray:
        """Return the sums over k of ``w[f, k] U(t_k) psi + conj(w[f, k]) U(-t_k) psi``.

        The rows are real if ``real`` is. ``progress(n)`` is called after every n times.
        """
        times, weights = _checked_times(times), np.asarray(weights, dtype=complex)
        if weights.ndim != 2 or weights.shape[1] != len(times):
            raise ValueError(f"weights must have shape (F, {len(times)}), got {weights.shape}")
        report = progress or (lambda count: None)
        kind = self.vector_type(float if steps is None else precision)
        room = self._room(kind.itemsize * (len(weights) + 2), f"{len(weights)} filters", precision)
        out = np.zeros((len(weights), self.dimension), kind)
        if steps is None:
            longest = np.abs(times).max(initial=0)
            self._spectral.apply(lambda e: filter_values(times, weights, e), longest, out, room)
            report(len(times))
            return out

        size = 2 * kind.itemsize * self.dimension
        chunk = chunk_length(size, self._layout.batch(precision), room)
        evolve = self._evolver(steps, order, room - size * (chunk - 1), precision)
        add_filters(out, times, weights, evolve, chunk, report)
        return out

    def evolve_paths(self, words: np.ndarray, angles: np.ndarray) -> np.ndarray:
        """Return the start after exp(-i angles[p, l] W) for l = 0, 1, ..., for each path p.

        W is the Pauli word of term ``words[p, l]``, without its coefficient.
        """
        if self._whole_blocks:
            raise ValueError("single terms may leave the sector: pass whole_blocks=False")
        words, angles = np.require(words, np.int64, ["C", "W"]), np.asarray(angles, dtype=float)
        if words.ndim != 2 or words.shape != angles.shape or not np.isfinite(angles).all():
            raise ValueError("words and angles must be finite tables of one shape")
        x, z, signs = self._words
        words = np.where(angles == 0, 0, words)
        if angles.any() and not 0 <= words.min() <= words.max() < len(x):
            raise ValueError(f"words must lie in [0, {len(x)})")
        self._room(16 * len(words), f"{len(words)} paths")
        states = np.empty((len(words), self.dimension), dtype=complex)
        states[:] = self.start
        if angles.any():
            x, z = (to_words(masks, self._frame.n_bits) for masks in (x, z))
            rotate_rows(states, self._sector, x, z, words, angles * signs[words])
        return states

    def matrices(self, vectors: np.ndarray, observables: Sequence[Terms]) -> np.ndarray:
        """Return Re <v_a|O|v_b> for each observable O, which need not respect the sector."""
        vectors = self._checked(vectors, np.result_type(np.asarray(vectors), np.float32))
        return measure.matrices(self._sector, self._groups(observables), vectors)

    def pair_values(
        self, states: np.ndarray, observables: Sequence[Terms], left: np.ndarray, right: np.ndarray
    ) -> np.ndarray:
        """Return <states[left]|O|states[right]> for each pair (rows) and observable (columns)."""
        states = self._checked(states, complex)
        left, right = checked_pairs(left, right, len(states))
        return measure.pair_values(self._sector, self._groups(observables), states, left, right)

    def expand(self, vectors: np.ndarray) -> np.ndarray:
        """Return the vectors over all ``2**n_qubits`` basis states."""
        vectors = self._checked(vectors, complex)
        what = f"Writing {len(vectors)} states on all {self._n_qubits} qubits"
        require_memory(len(vectors) * 16 * 2**self._n_qubits, self._limit, what, "Use fewer")
        out = np.zeros((len(vectors), 1 << self._n_qubits), dtype=complex)
        for indices, factor in zip(*self._frame.unfold(self._sector.labels()), strict=True):
            out[:, indices] = factor * vectors
        return out

    def readout(self, states: np.ndarray, observables: Sequence[Terms]) -> Readout:
        """Prepare to measure observables, all of whose words commute, on normalised states."""
        states = self._checked(states, complex)
        if not (abs(np.vecdot(states, states) - 1) < 1e-6).all():
            raise ValueError("the states that are read out must have norm 1")
        basis, owners, factors = self._eigenbasis(observables)
        self.require_outcomes(len(states), held_outcomes(basis), len(observables))
        if held_outcomes(basis) < basis.size:
            return SparseReadout(basis, states, factors, owners, len(observables))
        values = basis.diagonal(owners, len(observables))(basis.all_labels())
        return Readout(basis.amplitudes(states, factors), values)

    def require_outcomes(self, n_states: int, n_outcomes: int, n_values: int) -> None:
        """Refuse a ``Readout`` that memory cannot hold."""
        require_memory(
            n_states * Readout.bytes_per_state(n_outcomes) + 8 * n_outcomes * (3 + n_values),
            self._limit,
            f"Measuring {n_states} states with {n_outcomes} outcomes each",
            "Measure fewer terms together",
        )

    def on_determinants(self, vectors: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the sector's basis states as rows of bits, and the vectors' amplitudes on them."""
        indices, factors = self._frame.unfold(self._sector.labels())
        rows = rows_of(indices.ravel(), self._n_qubits)
        amplitudes = factors[:, None] * self._checked(vectors, complex)[:, None]
        return rows, amplitudes.reshape(len(vectors), -1)

    def readout_bytes(self, observables: Sequence[Terms]) -> int:
        """Return the memory per state of ``readout``."""
        return Readout.bytes_per_state(held_outcomes(self._eigenbasis(observables)[0]))

    def _eigenbasis(
        self, observables: Sequence[Terms]
    ) -> tuple[Eigenbasis, np.ndarray, np.ndarray]:
        """Return the observables' eigenbasis, the owner of each term, and the frame's factors."""
        terms, owners = concatenate(observables, self._n_qubits)
        indices, factors = self._frame.unfold(self._sector.labels())
        return Eigenbasis(terms, indices, self._n_qubits), owners, factors

    def _evolver(self, steps: int, order: int, room: float, real: DTypeLike = float) -> Evolver:
        """Return the layout's function of times and output, spread over threads."""
        evolve = self._layout.evolver(steps, order, real)
        if self._layout.threads_share_a_state:
            return evolve
        batch, most = self._layout.batch(real), 1 + int(room // self._layout.thread_bytes(real))

        def threaded(times: np.ndarray, out: np.ndarray) -> None:
            def work(batches: range) -> None:
                some = slice(batch * batches.start, batch * batches.stop)
                evolve(times[some], out[some])

            share(work, -(-len(times) // batch), len(times) * self.cost(steps, order), most)

        return threaded

    def _room(self, bytes_per_amplitude: int, what: str, real: DTypeLike = float) -> float:
        """Return the memory left beside a result and one thread's work, or refuse the job."""
        needed = (bytes_per_amplitude + 8) * self.dimension + self.start.nbytes
        needed += self._layout.nbytes + self._layout.thread_bytes(real)
        what = f"Holding {what} of {self.dimension} amplitudes"
        require_memory(needed, self._limit, what, "Use a smaller problem")
        return self._limit - needed

    def _groups(self, observables: Sequence[Terms]) -> FlipGroups:
        terms, owners = concatenate(observables, self._n_qubits)
        reduced, stays = self._frame.reduce(terms)
        return FlipGroups.of(reduced, owners[stays], len(observables), self._frame.n_bits)

    def _checked(self, vectors: np.ndarray, dtype: DTypeLike) -> np.ndarray:
        vectors = np.ascontiguousarray(vectors, dtype)
        if vectors.ndim != 2 or vectors.shape[1] != self.dimension:
            raise ValueError(f"vectors must have shape (F, {self.dimension}), got {vectors.shape}")
        return vectors


def _checked_times(times: np.ndarray) -> np.ndarray:
    times = np.array(times, dtype=float)
    if times.ndim != 1 or not np.isfinite(times).all():
        raise ValueError(f"times must be a flat list of finite numbers, got {times}")
    return times
