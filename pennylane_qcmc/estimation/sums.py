"""What one round measured: matrices over its basis, as sums that add."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pennylane_qcmc.planning.basis import Basis, signed_weights
from pennylane_qcmc.planning.budget import Moments
from pennylane_qcmc.planning.draws import Draws
from pennylane_qcmc.planning.plan import Plan

#: A seed, a round's label and a batch.
Stream = tuple[int, str, int]


@dataclass(frozen=True, eq=False)
class Sums:
    """Re <F_a psi| O |F_b psi> for the filters F of a basis, summed over pairs of times.

    Attributes:
        matrices: Indexed by replica, observable, a and b. Observable 0 is the identity, and the
            others come without their constants. Any ``qp.math`` tensor. An anchored basis has
            one a, the start itself, or one for each row of a ``PerturbedState``.
        pairs: The pairs behind each replica; ``None`` for the quadrature, which is one replica.
        streams: The random streams that went in. None may be counted twice.
        unseen: For each observable, the variance that one rare outcome per setting would add.
        discarded: The mean weight that a simulator truncated from a state, in the worst batch.
    """

    basis: Basis
    matrices: Any
    pairs: NDArray[np.int64] | None = None
    shots: int = 0
    fold: str = "measure"
    streams: frozenset[Stream] = frozenset()
    moments: Moments | None = None
    unseen: NDArray[np.float64] | float = 0.0
    discarded: float = 0.0


def join(batches: Sequence[Sums]) -> Sums:
    """Add the batches of one sampled round."""
    first = batches[0]
    if len(batches) == 1:
        return first
    matrices = math_for(first.matrices).concatenate([batch.matrices for batch in batches])
    pairs = np.concatenate([batch.pairs for batch in batches if batch.pairs is not None])
    moments = [batch.moments for batch in batches if batch.moments is not None]
    return replace(
        first,
        matrices=matrices,
        pairs=pairs,
        shots=sum(batch.shots for batch in batches),
        streams=frozenset().union(*(batch.streams for batch in batches)),
        moments=sum(moments[1:], moments[0]) if moments else None,
        discarded=max(batch.discarded for batch in batches),
    )


def accumulate(plan: Plan, draws: Draws, means: Any, moments: Moments | None = None) -> Sums:
    """Reduce the circuits of one batch to sums over the plan's basis.

    ``means`` has a row per circuit: the mean of its sign, then of the sign times each
    observable's value. It may be any ``qp.math`` tensor, and the sums are linear in it.
    """
    sampling, math = plan.sampling, math_for(means)
    sign = means[:, :1]
    norm = sign * like(draws.norm_weight[:, None], means)
    values = means[:, 1:] * like(draws.weight[:, None], means)
    if sampling is not None and sampling.constants.any():
        # Each setting is measured about its constant, and the pooled norm carries their sum.
        centres = sampling.constants[draws.setting] * draws.weight[:, None]
        values = values - sign * like(centres, means)
        values = values + norm * like(sampling.constants.sum(axis=0), means)
    matrices = _project(plan.basis, draws, math.concatenate([norm, values], axis=1))
    if sampling is None:
        return Sums(plan.basis, matrices)
    return Sums(
        plan.basis,
        matrices,
        draws.sizes,
        int(draws.shots.sum()),
        plan.fold,
        frozenset({(sampling.seed, plan.label, draws.batch)}),
        moments,
        _unseen(plan),
    )


def math_for(tensor: Any) -> Any:
    """Return NumPy for plain arrays and ``qp.math`` for others, which loads PennyLane."""
    if type(tensor) is np.ndarray or isinstance(tensor, np.generic):
        return np
    import pennylane as qp

    return qp.math


def like(constant: NDArray[Any], tensor: Any) -> Any:
    """Return a constant in a form that multiplies ``tensor``."""
    math = math_for(tensor)
    if math is np or math.get_interface(tensor) != "torch":
        return constant
    return math.cast_like(math.convert_like(np.ascontiguousarray(constant), tensor), tensor)


def _project(basis: Basis, draws: Draws, values: Any) -> Any:
    """Return Re sum conj(F_a(left)) F_b(right) factor value, by replica and symmetrised."""
    if draws.bras is not None:
        import scipy.sparse

        shape = len(draws.sizes), len(basis.grid.signed_times)
        cells = np.ravel_multi_index((draws.replica, draws.right), shape), draws.pair
        entries = draws.factor * values[:, 0]
        by_pair = scipy.sparse.coo_array((entries, cells), (np.prod(shape), len(draws.bras)))
        return basis.row((by_pair @ draws.bras).reshape(*shape, -1).swapaxes(1, 2)).swapaxes(1, 2)
    if basis.anchored:
        sums = np.zeros((len(draws.sizes), len(basis.grid.signed_times), values.shape[1]), complex)
        np.add.at(sums, (draws.replica, draws.right), draws.factor[:, None] * values)
        return basis.row(sums.swapaxes(1, 2))
    table = np.ascontiguousarray(signed_weights(basis.weights).T)
    size, math = table.shape[1], math_for(values)
    edges = np.searchsorted(draws.replica, np.arange(len(draws.sizes) + 1))
    if math is np and values.shape[1] < size:
        return _project_sparse(table, draws, values, edges)
    matrices = []
    for rows in map(slice, edges[:-1], edges[1:]):
        bra = table[draws.left[rows]].conj() * draws.factor[rows, None]
        outer = (bra[:, :, None] * table[draws.right[rows], None, :]).real
        outer = (outer + outer.swapaxes(1, 2)) / 2
        matrices.append(math.tensordot(values[rows], like(outer, values), axes=[[0], [0]]))
    return math.stack(matrices)


def _project_sparse(
    table: NDArray[np.complex128],
    draws: Draws,
    values: NDArray[np.float64],
    edges: NDArray[np.intp],
) -> NDArray[np.float64]:
    """Sum over the left time first. Stratified pairs come in long runs of one right time."""
    import scipy.sparse

    size = table.shape[1]
    new = np.diff(draws.right, prepend=-1) != 0
    new[edges[:-1]] = True
    runs = np.flatnonzero(new)
    bounds = np.append(runs, len(draws))
    matrices = np.empty((len(draws.sizes), values.shape[1], size, size))
    # Replicas are taken a few at a time, so that the partial sums stay small.
    stride = max(1, len(draws.sizes) * 2**18 // (len(runs) * size))
    run_edges = np.searchsorted(runs, edges)
    for first in range(0, len(draws.sizes), stride):
        marks = run_edges[first : first + stride + 1]
        pointers = bounds[marks[0] : marks[-1] + 1]
        rows = slice(pointers[0], pointers[-1])
        kets = table[draws.right[pointers[:-1]]]
        for index in range(values.shape[1]):
            entries = draws.factor[rows].conj() * values[rows, index]
            layout = (entries, draws.left[rows], pointers - pointers[0])
            bras = scipy.sparse.csr_array(layout, shape=(len(kets), len(table))) @ table
            for replica, run in enumerate(map(slice, marks[:-1] - marks[0], marks[1:] - marks[0])):
                matrices[first + replica, index] = (bras[run].conj().T @ kets[run]).real
    return (matrices + matrices.swapaxes(2, 3)) / 2


def _unseen(plan: Plan) -> NDArray[np.float64] | float:
    """A setting that nearly always gives one value may not yet have shown its others."""
    sampling = plan.sampling
    if sampling is None or not sampling.shots:
        return 0.0
    variance = np.zeros(len(plan.observables))
    for setting, share in zip(plan.settings, sampling.shares, strict=True):
        shots = sampling.slots * sampling.shots * share
        variance[setting.targets] += (setting.sizes / shots) ** 2
    return variance
