"""What a solver returns."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Protocol

import numpy as np

from pennylane_qcmc.errors import UnsupportedError
from pennylane_qcmc.estimation.check import Check
from pennylane_qcmc.estimation.determinants import Determinants
from pennylane_qcmc.filters import Filter, WeightedTimes
from pennylane_qcmc.planning.evolutions import Evolution

if TYPE_CHECKING:
    from matplotlib.axes import Axes

VERDICTS = {True: "yes", False: "NO", None: "not checked"}
#: One kcal/mol, in hartree.
CHEMICAL_ACCURACY = 1.6e-3
# The details that a report shows, with their units.
_PRINTED = {"observables": "", "dipole": " D", "forces": " Ha/bohr"}
_PRINTED |= dict.fromkeys(("natural_occupations", "spin_squared", "rdm1", "rdm1s", "rdm2"), "")
_FUNCTIONS = ("thermal", "spectrum", "green")
_BY_PRODUCTS = {"ground_energy": "ground", "energy": "energy", "heat_capacity": "capacity"}
_BY_PRODUCTS |= {"free_energy": "Helmholtz", "entropy": "entropy"}


class State(Protocol):
    """The filtered state behind a result, of which more can be measured."""

    def determinants(self, result: Result, n: int, given: Mapping[str, Any]) -> Determinants:
        """Return its largest determinants."""


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Result:
    """An estimate, with its error bar and everything that was chosen to get it.

    Attributes:
        value: The energy or expectation value; an array for several.
        stderr: The statistical error, 0 when nothing was sampled and infinite when the
            denominator is lost in noise.
        systematic: An estimate of the bias, from finite beta or filter, the evolution, and levels
            that the data could not show. It has the shape of ``value``, or is ``None`` if there
            is none to be had.
        total_shots: All shots spent, pilots included.
        samples: The pairs of times that the value averages over; 0 for the quadrature.
        seed: The seed that repeats a sampled run.
        e0: The centre of the filter, in the Hamiltonian's units.
        beta: The imaginary time. An optimised filter has none, and gives nan.
        subspace: The number of filters that were combined.
        average_phase: The paper's measure of the sign problem, <1>_G / (sqrt(2) C^2). It is at
            most 0.71, and the shots needed grow as its inverse square.
        converged: True if there is evidence that the value is within ``tol`` plus four standard
            errors of the true answer, False if a check failed, and ``None`` if something could
            not be checked. ``notes`` says what.
        data: The ``Correlations``, from which other estimates follow at no cost.
        kind: "ground_state", "imaginary_time", "excited_states", "thermal", "spectrum" or "green".
        start: The name of the start state.
        notes: What a reader of the value should know.
        details: Further quantities that were asked for, by name.
        filters, checks, state: What was evaluated and checked, and how to repeat it. They are
            internal, and may change.
    """

    value: Any
    stderr: Any
    total_shots: int
    samples: int
    seed: int | None
    e0: Any
    beta: Any
    tau: float
    evolution: Evolution | None
    subspace: int
    average_phase: Any
    converged: bool | None
    data: Any
    kind: str
    systematic: Any = None
    start: str = ""
    notes: tuple[str, ...] = ()
    details: Mapping[str, Any] = field(default_factory=dict)
    filters: tuple[Filter, ...] = ()
    checks: tuple[Check, ...] = ()
    state: State | None = None

    def determinants(self, n: int, **options: Any) -> Determinants:
        """Return the ``n`` largest determinants of a molecule's state, as ipie takes a trial.

        That is the tuple (coefficients, up orbitals, down orbitals), with ``stderr`` and
        ``total_shots`` as attributes. If the result was sampled or came from a device, further
        circuits are run there, by default with as many shots again.

        Args:
            **options: For those circuits, as for ``ground_state``. They need their own run file.

        >>> import pennylane_qcmc as qcmc
        >>> from pyscf import gto
        >>> hydrogen = qcmc.ground_state(gto.M(atom="H 0 0 0; H 0 0 2", basis="sto-3g"))
        >>> coefficients, up, down = hydrogen.determinants(2)
        >>> coefficients.round(2), up.tolist(), down.tolist()
        (array([ 0.84, -0.54]), [[0], [1]], [[0], [1]])
        """
        if self.state is None:
            raise UnsupportedError(
                "determinants needs the result of ground_state for a molecule, as it was returned. "
                "For a run file, repeat that call, which runs nothing again."
            )
        return self.state.determinants(self, n, options)

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw the energy and norm against E0, or an observable against beta, on ``ax``."""
        from pennylane_qcmc.plots import plot_result

        return plot_result(self, ax)

    def as_dict(self) -> dict[str, Any]:
        """Return the fields, without ``data``, as JSON can hold them: nan and inf become None."""
        fields = {
            name: value
            for name, value in vars(self).items()
            if name not in ("data", "details", "filters", "checks", "state")
        }
        return jsonable({**fields, "unit": self.data.unit, **self.details})

    def __repr__(self) -> str:
        unit = f" {value_unit(self)}".rstrip()
        phase = f"average phase {format_span(self.average_phase, 2)}, " * has_phase(self)
        rows = {
            "value": _abridged(self.value, self.stderr, unit),
            "systematic": format_bias(self.systematic, unit),
            "converged": describe_verdict(self),
            "filter": describe_function(self)
            or describe_weights(self.filters)
            or f"beta {format_span(self.beta)}, tau {self.tau:g}, e0 {format_span(self.e0)}, "
            f"subspace {self.subspace}",
            "evolution": describe_evolution(self.evolution),
            "gates": describe_gates(self.details),
            "noise": describe_noise(self.details),
            "start": self.start + describe_start(self.details, unit),
            "trial": describe_trial(self.details, unit),
            "classical": describe_classical(self.details, unit),
            "sampling": f"{self.samples:,} pairs of times, {self.total_shots:,} shots, {phase}"
            f"seed {self.seed}"
            if self.samples
            else f"{self.total_shots:,} shots, seed {self.seed}" * bool(self.total_shots),
        }
        lines = [*rows.items(), *describe_values(self.details), *_describe_by_products(self)]
        lines += [("note", note) for note in self.notes]
        return "\n".join(f"{name:<10} {text}" for name, text in lines if text)


def format_value(value: complex, stderr: float) -> str:
    """Write a value to the second digit of its error, or to eight decimals if it has none.

    >>> format_value(-1.137284, 0.00042)
    '-1.13728 +/- 0.00042'
    """
    if np.isnan(value):
        return "out of reach"
    if stderr == 0:
        return f"{value:.8f}" if abs(value) >= 1e-3 or value == 0 else f"{value:.6g}"
    places = max(0, 1 - math.floor(math.log10(stderr))) if math.isfinite(stderr) else 3
    return f"{value:.{min(places, 12)}f} +/- {stderr:.{min(places, 12)}f}"


def format_bias(systematic: Any, unit: str = "") -> str:
    """Write an estimate of the bias, or the range of several.

    >>> format_bias(0.000123, " Ha"), format_bias(None)
    ('about 0.00012 Ha', 'not estimated')
    """
    if systematic is None or np.isnan(flat(systematic)).all():
        return "not estimated"
    return f"about {format_span(systematic, 2)}{unit}"


def is_energy(result: Result) -> bool:
    """Say whether a result's value is in the Hamiltonian's unit."""
    return result.kind in ("ground_state", "excited_states", "scan")


def describe_verdict(result: Result) -> str:
    """Say whether a result has converged, and to what: its own errors, which may be large."""
    if not result.converged:
        return VERDICTS[result.converged]
    noise = np.nan_to_num(flat(result.stderr))
    bias = np.nan_to_num(flat(0.0 if result.systematic is None else result.systematic))
    error = float(np.hypot(noise, bias).max())
    if result.data.unit == "Ha" and is_energy(result) and error > CHEMICAL_ACCURACY:
        return f"yes, but only to about {1e3 * error:.1f} mHa; chemical accuracy is 1.6 mHa"
    return "yes, to within the error bar" if noise.any() else "yes"


def value_unit(result: Result) -> str:
    """Return the unit of a result's values, if the Hamiltonian has one and they all share it."""
    unit, details = result.data.unit, result.details
    is_density = result.kind == "spectrum" or ("frequencies" in details and "times" not in details)
    return f"1/{unit}" if unit and is_density else unit * is_energy(result)


def has_phase(result: Result) -> bool:
    """Say whether a result comes from a filtered norm, whose average phase sets its noise."""
    return result.kind not in ("spectrum", "green")


def describe_function(result: Result) -> str:
    """Name the temperatures or the Gaussians of a result, and give nothing for other kinds."""
    details, longest = result.details, result.data.parts[-1].basis.grid.cutoff
    if result.kind == "thermal":
        return f"temperature {format_span(details['temperature'])}, times up to {longest:.3g}"
    if result.kind == "spectrum":
        return f"Gaussians of width {details['width']:g}, times up to {longest:.3g}"
    if result.kind == "green":
        names = {"times": "imaginary times", "frequencies": "frequencies"}
        spans = (
            f"{text} {format_span(details[k], 3)}" for k, text in names.items() if k in details
        )
        return f"{', '.join(spans)}, from real times up to {longest:.3g}"
    return ""


def describe_weights(filters: Sequence[Filter]) -> str:
    """Name optimised filters for a report, and give nothing for any others."""
    times = {time for each in filters if isinstance(each, WeightedTimes) for time in each.times}
    if not times:
        return ""
    return f"optimised, on {2 * len(times) - (0 in times)} times within +/-{max(times):.3g}"


def describe_gates(details: Mapping[str, Any]) -> str:
    """Give the largest circuit, if it was counted."""
    count = details.get("two_qubit_gates")
    return "" if count is None else f"{count:,} on two qubits, in the largest circuit"


def describe_start(details: Mapping[str, Any], unit: str) -> str:
    """Give the start's own energy, to follow its name."""
    return f", at {details['start_energy']:.6f}{unit}" if "start_energy" in details else ""


def describe_trial(details: Mapping[str, Any], unit: str) -> str:
    """Give the trial of a projected energy, alone and with perturbation theory."""
    if "trial" not in details:
        return ""
    alone, corrected = details["trial_energy"], details["trial_second_order"]
    return f"{details['trial']}, at {alone:.6f}{unit}; to second order {corrected:.6f}{unit}"


def describe_classical(details: Mapping[str, Any], unit: str) -> str:
    """Give what the run could tell without any circuit."""
    if "classical_energy" not in details:
        return ""
    return f"{details['classical_energy']:.6f}{unit}, the best estimate without circuits"


def describe_values(details: Mapping[str, Any]) -> Iterator[tuple[str, str]]:
    """Yield a name and a line for each observable and property that is short enough to print."""
    for name, unit in _PRINTED.items():
        if name not in details:
            continue
        value, stderr, bias = (details[name + end] for end in ("", "_stderr", "_systematic"))
        if isinstance(value, Mapping):
            yield from ((key, _with_errors(value[key], stderr[key], bias[key])) for key in value)
        elif name == "forces":
            for atom, row in enumerate(zip(value, stderr, bias, strict=True), 1):
                yield f"force {atom}", _with_errors(*row, unit)
        elif np.ndim(value) > 1:
            yield name, f"a matrix of shape {np.shape(value)}, in details[{name!r}]"
        else:
            yield name.removeprefix("natural_"), _with_errors(value, stderr, bias, unit)


def _describe_by_products(result: Result) -> Iterator[tuple[str, str]]:
    """Yield the lines for a thermal result's functions of state, or a response's ground energy."""
    details = result.details
    for name, label in _BY_PRODUCTS.items() if result.kind in _FUNCTIONS else ():
        if name in details:
            unit = f" {result.data.unit}".rstrip() * name.endswith("energy")
            value, stderr, bias = (details[name + end] for end in ("", "_stderr", "_systematic"))
            yield label, f"{_abridged(value, stderr, unit)}; systematic {format_bias(bias, unit)}"


def _abridged(values: Any, stderrs: Any, unit: str) -> str:
    texts = [
        format_value(value, error) + unit * (not np.isnan(value))
        for value, error in zip(flat(values), flat(stderrs), strict=True)
    ]
    return ", ".join(texts if len(texts) <= 8 else [*texts[:3], "...", *texts[-2:]])


def _with_errors(values: Any, stderrs: Any, biases: Any, unit: str = "") -> str:
    text = ", ".join(map(format_value, flat(values), flat(stderrs)))
    return f"{text}{unit}; systematic {format_bias(np.max(biases), unit)}"


def describe_noise(details: Mapping[str, Any]) -> str:
    """Give what is known of a noisy device's circuits, and what was done about the noise."""
    if "routed_gates" not in details:
        return ""
    fidelity = f", fidelity {details['fidelity']:.2g}" if "fidelity" in details else ""
    done = details.get("mitigation", "no mitigation")
    return f"{details['routed_gates']:,} two-qubit gates as routed{fidelity}; {done}"


def describe_evolution(evolution: Evolution | None) -> str:
    """Name an evolution for a report."""
    return evolution.describe() if evolution else ""


def flat(value: Any) -> list[float]:
    """Return a number, an array or a tensor as a list of plain numbers."""
    if not isinstance(value, int | float | complex | tuple | np.ndarray):
        import pennylane as qp

        value = qp.math.unwrap([value])[0]
    return np.ravel(value).tolist()


def format_span(value: Any, digits: int = 6) -> str:
    """Write a number, or the range of several. Any that are out of reach are passed over."""
    low, high = np.fmin.reduce(flat(value)), np.fmax.reduce(flat(value))
    return f"{low:.{digits}g}" + (f" to {high:.{digits}g}" if high > low else "")


def jsonable(value: Any) -> Any:
    """Return a value as strict JSON can hold it."""
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, Evolution):
        value = value.as_dict()
    if isinstance(value, complex):
        value = [value.real, value.imag]
    if isinstance(value, Mapping):
        return {name: jsonable(item) for name, item in value.items()}
    if isinstance(value, list | tuple):
        return [jsonable(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
