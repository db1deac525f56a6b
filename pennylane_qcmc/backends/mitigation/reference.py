"""The reference circuit: the same gates, with every angle that would move the start at zero.

Rotations that only give the start a phase stay. An error then takes the state to another energy,
which the filter treats as it does in the real circuit.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np
from numpy.typing import NDArray

from pennylane_qcmc.circuits import plain_circuit as plain
from pennylane_qcmc.circuits.formulas import Formula
from pennylane_qcmc.planning.draws import Draws
from pennylane_qcmc.planning.plan import Plan
from pennylane_qcmc.planning.readout import Setting
from pennylane_qcmc.problems.blocks import Blocks
from pennylane_qcmc.problems.means import exact_means
from pennylane_qcmc.problems.pauli import PauliSum
from pennylane_qcmc.problems.start import Start
from pennylane_qcmc.readouts.fragments import RotatedSetting

# A rotated setting's mean is summed over at most so many outcomes.
_MOST_OUTCOMES = 2**20
_X, _Z, _Y = 1, 2, 3


@dataclass(frozen=True, eq=False)
class Reference:
    """The reference circuits of one start, and what they should give."""

    blocks: Blocks
    start: Start

    def skeleton(self, formula: Formula, qubits: tuple[int, ...]) -> plain.Skeleton:
        """Return a formula on these qubits, the ancilla being the last of all, left at rest."""
        axes = (*self._axes.tolist(), _Z)
        return _at_rest(formula, tuple(axes[qubit] for qubit in qubits))

    def tuned(self, plan: Plan, draws: Draws) -> Draws:
        """Return the draws with phases that put the start where the filter has the lowest level."""
        sampling, grid = plan.sampling, plan.basis.grid
        if plan.evolution.random or sampling is None or sampling.phases is not None:
            return draws
        terms = plan.evolution.evolved(self.blocks).terms
        letters = terms.x + 2 * terms.z
        kept = terms.take(((letters == 0) | (letters == self._axes)).all(axis=1))
        offset = exact_means(kept, self.start) @ kept.coefficients + grid.shift - sampling.phase_e0
        lapse = grid.signed_times[draws.right] - grid.signed_times[draws.left]
        return replace(draws, angle=draws.angle + offset * lapse)

    def means(self, plan: Plan) -> NDArray[np.float64]:
        """Return the start's value of each observable (columns) in each setting (rows)."""
        if plan.sampling is None:
            return np.array([[self._mean(each.take(slice(None))) for each in plan.observables]])
        means = np.zeros((len(plan.settings), len(plan.observables)))
        for row, setting in zip(means, plan.settings, strict=True):
            row[setting.targets] = self._in_setting(setting)
        return means

    def _in_setting(self, setting: Setting) -> NDArray[np.float64]:
        if not isinstance(setting, RotatedSetting):
            return np.array(list(map(self._mean, setting.parts)))
        rows, amplitudes = self.start.rows()
        if setting.rotation.size(rows) > _MOST_OUTCOMES:
            raise ValueError(
                "reference=True needs the start's value in each fermionic fragment, and this "
                'problem is too large for that. Give grouping="commuting".'
            )
        total = np.zeros(len(setting.targets))
        for up, down, block in setting.rotation.applied(rows, amplitudes[None]):
            for string, chances in zip(up, np.abs(block[0]) ** 2, strict=True):
                bits = np.hstack([np.tile(string, (len(down), 1)), down])
                total += chances @ setting.orbital_values(1.0 - 2.0 * bits)
        return total

    def _mean(self, terms: PauliSum) -> float:
        mean = terms.constant + float(exact_means(terms, self.start) @ terms.coefficients)
        if np.isnan(mean):
            raise ValueError(
                "reference=True needs the start's own value, and this start's gates are too deep "
                "to find it classically. Leave reference out."
            )
        return mean

    @cached_property
    def _axes(self) -> NDArray[np.intp]:
        """For each qubit, the Pauli of which the start is an eigenstate, as x + 2 z, or else 0."""
        each = np.eye(self.start.n_qubits, dtype=bool)
        axes = np.zeros(len(each), np.intp)
        for axis in (_X, _Y, _Z):
            words = PauliSum(each & bool(axis & _X), each & bool(axis & _Z), np.ones(len(each)))
            axes[np.abs(exact_means(words, self.start)) > 1 - 1e-12] = axis
        return axes


@lru_cache(maxsize=8)
def _at_rest(formula: Formula, axes: tuple[int, ...]) -> plain.Skeleton:
    """Carry the start's stabilisers through the fixed gates, and keep what commutes with them.

    Bit j of ``x[q]`` and ``z[q]`` is stabiliser j on qubit q. A qubit with no axis has both X and
    Z, so that nothing may act on it.
    """
    whole = plain.skeleton(formula)
    x = [(axis != _Z) << 2 * q for q, axis in enumerate(axes)]
    z = [{0: 2, _X: 0}.get(axis, 1) << 2 * q for q, axis in enumerate(axes)]
    factors = whole.factors.copy()
    columns = whole.kinds.tolist(), whole.qubits.tolist(), factors.tolist(), whole.slots.tolist()
    for index, (kind, (a, b), factor, slot) in enumerate(zip(*columns, strict=True)):
        if slot >= 0:
            clashes = z[a] if kind == plain.RX else x[a] ^ z[a] if kind == plain.RY else x[a]
            factors[index] *= not clashes
            continue
        quarters = factor / (np.pi / 2) + (kind == plain.S) + (kind == plain.T) / 2
        assert abs(quarters - round(quarters)) < 1e-9, "A formula's fixed gates must be Clifford"
        odd = round(quarters) % 2
        if kind == plain.CNOT:
            x[b], z[a] = x[b] ^ x[a], z[a] ^ z[b]
        elif kind == plain.CZ:
            z[a], z[b] = z[a] ^ x[b], z[b] ^ x[a]
        elif kind == plain.H or (odd and kind == plain.RY):
            x[a], z[a] = z[a], x[a]
        elif odd and kind == plain.RX:
            x[a] ^= z[a]
        elif odd:
            z[a] ^= x[a]
    return whole._replace(factors=factors)
