"""A tape as separate estimates, one per broadcast argument and entry of a shot vector."""

from __future__ import annotations

import secrets
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pennylane as qp
from pennylane.tape import QuantumScript

from pennylane_qcmc.estimation.details import Details
from pennylane_qcmc.estimation.estimates import evaluate
from pennylane_qcmc.estimation.propagation import Measured
from pennylane_qcmc.estimation.result import Result
from pennylane_qcmc.estimation.verdict import least_sure, shaped
from pennylane_qcmc.rounds.options import Options
from pennylane_qcmc.transform.circuit import UserCircuit
from pennylane_qcmc.transform.measurement import ResultMeasurement
from pennylane_qcmc.transform.quantities import Errors
from pennylane_qcmc.transform.request import Request
from pennylane_qcmc.transform.tracing import alike, plain


@dataclass(frozen=True, eq=False)
class Entry:
    """One estimate, with its own shots and seed.

    Attributes:
        place: Its number among the estimates of one call.
    """

    source: UserCircuit
    options: Options
    place: int = 0


def split(tapes: Sequence[QuantumScript], request: Request, seed: int | None) -> list[list[Entry]]:
    """Return each tape's entries, by shot vector first. All of them share ``total_shots``."""
    budget = request.options.total_shots if request.options.capped else None
    for tape in tapes:
        if budget and tape.shots:
            raise ValueError(
                f"Both total_shots={budget} and shots={tape.shots.total_shots} on the circuit are "
                "given, and each is the whole budget. Leave total_shots out, or remove the "
                "circuit's with qp.set_shots(qnode, None)."
            )
    count = sum(tape.batch_size or 1 for tape in tapes)
    if budget and budget < count:
        raise ValueError(f"total_shots={budget} is too small to share among {count} circuits")
    first = secrets.randbits(32) if seed is None else seed
    fresh = np.random.default_rng(first)
    groups: list[list[Entry]] = []
    for tape in tapes:
        singles, _ = qp.transforms.broadcast_expand(tape)
        subjects = [UserCircuit.read(single, request) for single in singles]
        groups.append([])
        for shots in list(tape.shots) or [budget and budget // count]:
            spends = shots or request.options.error
            for source in subjects:
                # Exact means share their times, as a loop over the arguments with one seed would.
                own = int(fresh.integers(2**32)) if spends and any(groups) else first
                groups[-1].append(
                    Entry(source, request.budgeted(shots, own), sum(map(len, groups)))
                )
    return groups


def errors_of(source: UserCircuit, result: Result) -> list[list[Errors]]:
    """Return each measurement's errors at each beta, from the result of the observables."""
    constants, rows = np.array(result.data.constants), []
    for chosen in result.filters[: len(source.request.betas) or 1]:
        found = evaluate(result.data, chosen)
        measured = Measured.of(replace(found, values=plain(found.values)), constants)
        rows.append(source.quantities.errors(measured))
    return [list(column) for column in zip(*rows, strict=True)]


def measured_results(source: UserCircuit, result: Result, values: Any) -> list[Result]:
    """Return a result for each measurement, from the observables' ``values`` at each filter."""
    request = source.request
    own = slice(len(request.betas)) if request.shape else 0

    def asked(field: Any) -> Any:
        kept = np.atleast_1d(field)[own]
        return kept if kept.ndim else float(kept)

    logs = {name: asked(result.details[name]) for name in result.details if "log_norm" in name}
    result = replace(
        result,
        beta=asked(result.beta),
        average_phase=asked(result.average_phase),
        details=Details(result.details) | logs,
    )
    # A beta out of reach has no value, though the data hold a shorter one's.
    reached = np.where(np.isnan(np.reshape(result.stderr, (len(result.filters), -1))), np.nan, 1)
    if np.isnan(reached).any():
        values = values * alike(reached, values)
    quantities, results = source.quantities.values(request.at_betas(values)), []
    for value, errors in zip(quantities, errors_of(source, result), strict=True):
        stderr = asked(
            [each.stderr * scale for each, scale in zip(errors, reached[:, 0], strict=False)]
        )
        bias = result.systematic
        if bias is not None:
            bias = shaped(np.max(bias) * max(each.gain for each in errors), stderr)
        results.append(replace(result, value=value[own], stderr=stderr, systematic=bias))
    return results


def assemble(
    tape: QuantumScript, results: Sequence[Sequence[Result]], interface: str | None
) -> Any:
    """Return the entries' results in the shape that PennyLane gives for the tape."""
    width, count = tape.batch_size or 1, len(tape.measurements)
    interface = interface or _interface(tape)
    copies = []
    for first in range(0, len(results), width):
        answers = []
        for index, measurement in enumerate(tape.measurements):
            own = [each[index] for each in results[first : first + width]]
            own = [replace(each, value=_converted(each.value, interface)) for each in own]
            result = _stacked(own) if tape.batch_size else own[0]
            answers.append(result if isinstance(measurement, ResultMeasurement) else result.value)
        copies.append(tuple(answers) if count > 1 else answers[0])
    return tuple(copies) if tape.shots.has_partitioned_shots else copies[0]


def _interface(tape: QuantumScript) -> str:
    return qp.math.get_interface(*(value for gate in tape.operations for value in gate.data))


def _converted(value: Any, interface: str) -> Any:
    if interface in ("numpy", "scipy") or not isinstance(value, np.ndarray | np.generic):
        return value
    return qp.math.asarray(value, like=interface)


def _stacked(results: Sequence[Result]) -> Result:
    biases = [result.systematic for result in results]
    notes = dict.fromkeys(note for result in results for note in result.notes)
    return replace(
        results[0],
        value=qp.math.stack([result.value for result in results]),
        stderr=np.array([result.stderr for result in results]),
        e0=np.array([result.e0 for result in results]),
        average_phase=np.array([result.average_phase for result in results]),
        total_shots=sum(result.total_shots for result in results),
        systematic=None if any(bias is None for bias in biases) else np.array(biases),
        converged=least_sure([result.converged for result in results]),
        notes=(*notes, "The data, tau and evolution are those of the first broadcast argument."),
    )
