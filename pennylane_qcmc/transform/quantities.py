"""A circuit's measurements, as functions of expectation values that share their circuits."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import replace
from itertools import product
from typing import Any, NamedTuple

import numpy as np
import pennylane as qp
from numpy.typing import NDArray
from pennylane import measurements as kinds
from pennylane.measurements import MeasurementProcess
from pennylane.operation import Operator
from scipy.linalg import hadamard

from pennylane_qcmc.estimation.propagation import Measured
from pennylane_qcmc.estimation.ratio import standard_error
from pennylane_qcmc.problems.pauli import PauliSum
from pennylane_qcmc.problems.problem import Problem
from pennylane_qcmc.transform.combination import WIDEST_MATRIX, Combination, pauli_matrices
from pennylane_qcmc.transform.tracing import alike, detached, is_traced, plain

_OF_DENSITY = kinds.DensityMatrixMP | kinds.PurityMP | kinds.VnEntropyMP | kinds.MutualInfoMP
# The place of the identity, whose value 1 is put after those of the observables.
_ONE = -1
_STEP = 1e-7

_Function = Callable[[Any], Any]


class Errors(NamedTuple):
    """A measurement's standard errors, and the factor by which it magnifies a bias."""

    stderr: NDArray[np.float64]
    gain: float


class Quantities:
    """The observables that some measurements need, and the way back from their values.

    Args:
        selected: The bit that each of these wires is postselected on.
    """

    def __init__(
        self,
        measurements: Sequence[MeasurementProcess],
        problem: Problem,
        selected: Mapping[Hashable, int],
    ) -> None:
        self._problem, self._selects = problem, bool(selected)
        self._read: list[PauliSum] = []
        self._words: dict[str, int] = {}
        self._changes: list[tuple[int, list[int], Any]] = []
        self._functions = [self._function(measurement) for measurement in measurements]
        if selected:
            self._read.append(PauliSum.identity(problem.n_qubits))
        for wire, bit in selected.items():
            self._read = [_projected(each, problem.wires.index(wire), bit) for each in self._read]
        self.observables = tuple(self._read)
        own = all(isinstance(each, kinds.ExpectationMP) for each in measurements)
        #: Whether the measurements are just the observables' values, in order.
        self.are_direct = own and len(measurements) == len(self.observables)

    def values(self, values: Any) -> list[Any]:
        """Return each measurement from rows of the observables' values. Gradients pass through."""
        values = self._completed(values)
        for place, words, changes in self._changes:
            values = alike(values, changes)
            shift = qp.math.sum(values[:, words] * alike(changes, values), axis=1)
            unit = 1.0 * (np.arange(values.shape[1]) == place)
            values = values + shift[:, None] * alike(unit, values)
        return [function(values) for function in self._functions]

    def errors(self, measured: Measured) -> list[Errors]:
        """Return each measurement's errors, to first order."""
        if self.are_direct:
            return [Errors(stderr, 1.0) for stderr in measured.stderrs]
        values = np.nan_to_num(plain(measured.values).astype(float))
        nearby = self._completed(np.vstack([values, values + _STEP * np.eye(len(values))]))
        found = []
        for function in self._functions:
            outputs = function(nearby)
            slopes = (outputs[1:] - outputs[0]) / _STEP
            scatter = np.tensordot(measured.deviations, slopes, 1)
            variance = standard_error(scatter.real) ** 2 + standard_error(scatter.imag) ** 2
            if np.isfinite(measured.unseen).all():
                variance += np.tensordot(measured.unseen, np.abs(slopes) ** 2, 1)
            else:
                variance += np.inf
            found.append(Errors(np.sqrt(variance), float(np.abs(slopes).sum(axis=0).max())))
        return found

    def _completed(self, values: Any) -> Any:
        if self._selects:
            return values / values[:, -1:]
        return qp.math.concatenate([values, alike(np.ones((len(values), 1)), values)], axis=1)

    def _function(self, measurement: MeasurementProcess) -> _Function:
        if isinstance(measurement, kinds.ProbabilityMP):
            return self._probabilities(measurement)
        if isinstance(measurement, _OF_DENSITY):
            density = self._density(measurement.wires)
            return lambda values: _of_density(measurement, density(values))
        operator, wires = _operator(measurement), self._problem.wires
        terms = self._problem.observable(detached(operator)).simplified()
        varied = Combination.of(operator, wires) if is_traced(operator) else None
        mean = self._enter(terms, varied)
        if isinstance(measurement, kinds.ExpectationMP):
            return lambda values: values[:, mean]
        square = (varied or _combination(terms)).squared()
        second = self._enter(square.numeric(), varied and square)
        return lambda values: values[:, second] - values[:, mean] ** 2

    def _enter(self, observable: PauliSum, varied: Combination | None = None) -> int:
        """Return the place of a new observable. Its derivatives are the values of its words."""
        self._read.append(observable)
        place = len(self._read) - 1
        if varied is not None:
            words, changes = varied.changes()
            self._changes.append((place, [self._word(word) for word in words], changes))
        return place

    def _word(self, word: PauliSum) -> int:
        if not len(word):
            return _ONE
        if (label := word.labels()[0]) not in self._words:
            self._words[label] = self._enter(word)
        return self._words[label]

    def _word_on(self, wires: Sequence[Hashable], letters: Sequence[str]) -> int:
        named = dict(zip(wires, letters, strict=True))
        label = "".join(named.get(wire, "I") for wire in self._problem.wires)
        return self._word(PauliSum.from_labels([(label, 1.0)]))

    def _probabilities(self, measurement: MeasurementProcess) -> _Function:
        wires, gates = measurement.wires, measurement.diagonalizing_gates()
        words = list(product("IZ", repeat=len(wires)))
        if gates:
            turn = qp.matrix(qp.tape.QuantumScript(gates), wire_order=wires)
            signs = hadamard(len(words))[1:]
            turned = (qp.Hermitian(turn.conj().T * row @ turn, wires) for row in signs)
            places = [
                _ONE,
                *(self._enter(self._problem.observable(o).simplified()) for o in turned),
            ]
        else:
            places = [self._word_on(wires, letters) for letters in words]
        table = hadamard(len(words)) / len(words)
        return lambda values: qp.math.tensordot(values[:, places], alike(table, values), axes=1)

    def _density(self, wires: Sequence[Hashable]) -> _Function:
        matrices = pauli_matrices(len(wires))
        places = [self._word_on(wires, letters) for letters in matrices]
        table = np.array(list(matrices.values())) / 2 ** len(wires)

        def density(values: Any) -> Any:
            real, imaginary = (
                qp.math.tensordot(values[:, places], alike(part, values), axes=1)
                for part in (table.real, table.imag)
            )
            return real + 1j * imaginary

        return density


def check_measurement(measurement: MeasurementProcess, sampled: bool) -> None:
    """Refuse, by name, a measurement that is no function of a few expectation values."""
    served = kinds.ExpectationMP | kinds.VarianceMP | kinds.ProbabilityMP | _OF_DENSITY
    if not isinstance(measurement, served):
        raise ValueError(
            f"QCMCExpval cannot serve the measurement {measurement}: no circuit ever holds the "
            "imaginary-time state, which is a signed sum of many. Return qp.expval, qp.var, "
            "qp.probs or qp.density_matrix."
        )
    if measurement.obs is not None and measurement.obs.batch_size:
        raise ValueError(f"The observable {measurement.obs} is a batch; return one at a time")
    if sampled and isinstance(measurement, kinds.VnEntropyMP | kinds.MutualInfoMP | kinds.PurityMP):
        raise ValueError(
            f"Noise would bias {measurement} by more than its error bar shows. Return "
            "qp.density_matrix, or leave the shots and samples out."
        )
    if isinstance(measurement, kinds.ProbabilityMP) and is_traced(measurement.obs):
        raise ValueError(f"The basis of {measurement} is being differentiated: turn it by gates")
    whole = isinstance(measurement, kinds.ProbabilityMP) and not measurement.diagonalizing_gates()
    most = 2 * WIDEST_MATRIX if whole else WIDEST_MATRIX
    if isinstance(measurement, kinds.ProbabilityMP | _OF_DENSITY) and len(measurement.wires) > most:
        raise ValueError(
            f"{measurement} takes an expectation value for each of its entries, so it is served "
            f"on up to {most} wires and not on {len(measurement.wires)}. Name fewer wires."
        )


def shape_of(measurement: MeasurementProcess) -> tuple[int, ...]:
    """Return the shape of a measurement's value, at one beta."""
    axes = isinstance(measurement, kinds.ProbabilityMP)
    return (2 ** len(measurement.wires),) * (2 if is_complex(measurement) else axes)


def is_complex(measurement: MeasurementProcess) -> bool:
    """Say whether a measurement's value has an imaginary part."""
    return isinstance(measurement, kinds.DensityMatrixMP)


def _operator(measurement: MeasurementProcess) -> Operator:
    """That of a mid-circuit measurement's value is diagonal, on the wires that hold the bits."""
    if measurement.obs is not None:
        return measurement.obs
    return qp.Hermitian(np.diag(measurement.eigvals()).astype(float), measurement.wires)


def _combination(terms: PauliSum) -> Combination:
    x, z = (np.pad(bits, ((0, 1), (0, 0))) for bits in (terms.x, terms.z))
    return Combination(x, z, np.append(terms.coefficients, terms.constant), np.zeros(len(x), bool))


def _of_density(measurement: MeasurementProcess, density: Any) -> Any:
    places = list(range(len(measurement.wires)))
    if isinstance(measurement, kinds.PurityMP):
        return qp.math.purity(density, places)
    if isinstance(measurement, kinds.VnEntropyMP):
        return qp.math.vn_entropy(density, places, base=measurement.log_base)
    if isinstance(measurement, kinds.MutualInfoMP):
        cut = len(measurement.raw_wires[0])
        return qp.math.mutual_info(density, places[:cut], places[cut:], base=measurement.log_base)
    return density


def _projected(observable: PauliSum, qubit: int, bit: int) -> PauliSum:
    """Multiply by the projector on a qubit that the observable does not flip."""
    whole = _combination(observable)
    z = whole.z ^ (np.arange(observable.n_qubits) == qubit)
    halves = (
        replace(whole, coefficients=whole.coefficients / 2),
        replace(whole, z=z, coefficients=whole.coefficients * (0.5 - bit)),
    )
    return PauliSum.merged(half.numeric() for half in halves)
