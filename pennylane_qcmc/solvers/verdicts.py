"""Whether a job is worth running on a device, and what would help if it is not."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

from pennylane_qcmc.backends.load import Load
from pennylane_qcmc.rounds.noise import AFFORDABLE_FAULTS
from pennylane_qcmc.rounds.question import Prospect


class Errors(NamedTuple):
    """The three parts of a value's error: of the circuit, of the device and of the shots."""

    bias: float
    noise: float
    shots: float

    @property
    def total(self) -> float:
        """The root of the mean squared error. The two biases are taken to add."""
        return math.hypot(self.bias + self.noise, self.shots)


_NAMES = "the circuit's bias", "the device's noise", "shot noise"


def verdict(
    prospect: Prospect,
    errors: Errors,
    load: Load,
    error: float | None,
    automatic: Callable[[], str],
) -> tuple[bool | None, str]:
    """Say whether the errors together meet ``error`` and beat the start, and then why in words.

    ``automatic`` names the options with which the job would work, if there are any.
    """
    known = prospect.known
    unit = f" {known.experiment.unit}" * bool(known.experiment.unit and prospect.is_energy)
    if load.fidelity is None and not load.machine.is_noiseless:
        return (
            None,
            f"{known.backend.name} reports no error rates; at typical ones, {load.describe()}.",
        )
    if not load.has_signal:
        return (
            False,
            f"This will not work: {load.describe()}. {automatic() or _smaller(prospect, load)}",
        )
    if not prospect.reaches:
        return False, f"This will not work: {prospect.rests_on[0]}"
    largest = max(range(3), key=errors.__getitem__)
    source = f"{_NAMES[largest]} ({errors[largest]:.2g}{unit})"
    sizes = f"about {errors.total:.2g}{unit}, mostly from {source}"
    if error is not None and errors.total > error:
        flaw = f"and {error:g}{unit} was asked for"
    elif prospect.gain is not None and errors.total >= prospect.gain:
        flaw = f"while the start alone is only {prospect.gain:.2g}{unit} off"
    elif prospect.bias is None:
        return (
            None,
            f"This will run, with an error of {sizes}, but the circuit's bias is not known.",
        )
    else:
        state = (
            f"{known.backend.name} has no noise" if load.machine.is_noiseless else load.describe()
        )
        return True, f"This will work: the error should be {sizes}; {state}."
    remedy = _remedy(prospect, errors, largest, load, automatic)
    return False, f"This will not work: the error would be {sizes}, {flaw}. {remedy}"


def _remedy(
    prospect: Prospect, errors: Errors, largest: int, load: Load, automatic: Callable[[], str]
) -> str:
    options = prospect.known.options
    if errors[largest] == errors.shots and not options.error:
        return "Raise total_shots."
    if errors.noise > errors.bias:
        return automatic() or _smaller(prospect, load)
    if options.max_gates or options.fixed_steps:
        limit = "max_gates" if options.max_gates else "the steps"
        return f"Raise {limit}, or start nearer the answer."
    if options.auto:
        return f"The device cannot carry a deeper circuit, so {_easier(prospect)}."
    return "Lower tol, or start nearer the answer."


def _smaller(prospect: Prospect, load: Load) -> str:
    bearable = int(load.gates * AFFORDABLE_FAULTS / max(load.faults, 2 * AFFORDABLE_FAULTS))
    return f"It could carry {bearable} routed gates: {_easier(prospect)}."


def _easier(prospect: Prospect) -> str:
    what = "a smaller active space" if prospect.known.experiment.unit else "fewer qubits"
    return f"take a better start, or {what}"
