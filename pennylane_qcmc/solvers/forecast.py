"""What the planner returns."""

from __future__ import annotations

import textwrap
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from pennylane_qcmc.backends.mitigation import Mitigation
from pennylane_qcmc.estimation.answer import jsonable
from pennylane_qcmc.estimation.describe import describe_evolution
from pennylane_qcmc.planning.evolutions import Evolution
from pennylane_qcmc.planning.recipes import Schedule

_UNITS = (86_400, "days"), (3600, "hours"), (60, "minutes"), (1, "seconds")


@dataclass(frozen=True, repr=False, kw_only=True)
class Forecast:
    """The cost and the errors of a sampled call.

    Attributes:
        qubits: With the ancilla, if there is one.
        circuits: Over all rounds, pilots included.
        two_qubit_gates: In the largest circuit, if any qubit can meet any other. ``None`` for
            ``Exact``, which has no gates.
        depth: Of the same circuit.
        total_shots: The budget to give.
        samples: The pairs of times to give; ``None`` where the default will do.
        error: The standard error to expect.
        overlap: The ground state's weight in the start, as given or guessed.
        settings: The groups of terms, or unitaries, that are measured.
        rests_on: What the forecast assumes.
        rigorous: The rounds for which the paper proves the same error, for comparison.
        bias: What the filter and the evolution should leave. ``None`` where it cannot be estimated.
        feasible: Whether the bias, the device's noise and shot noise together meet ``error`` and
            beat the start, within the provider's limits. ``None`` with no device, or where the
            noise or the bias is unknown. Like all below, it needs a device.
        verdict: The same as a sentence, with what would work if this will not.
        routed_gates, routed_depth: The largest circuit's two-qubit gates with the swaps that the
            device needs, and their layers, before any folding.
        fidelity: The chance that none of its gates goes wrong.
        noise_bias: What the device's errors should leave after ``mitigation``. Their effect on the
            standard error is in ``error`` and ``total_shots``.
        mitigation, max_gates: As given, or as "auto" would choose them.
        jobs: About how many jobs or tasks are sent.
        device_seconds: The time on the machine, without any queue.
        cost: In the currency of the prices, if there are any.
    """

    qubits: int
    circuits: int
    two_qubit_gates: int | None
    depth: int | None
    total_shots: int
    samples: int | None
    error: float
    beta: float | None
    tau: float | None
    evolution: Evolution
    settings: int
    rests_on: tuple[str, ...]
    rigorous: Schedule | None
    unit: str = ""
    overlap: float = 1.0
    bias: float | None = None
    feasible: bool | None = None
    verdict: str = ""
    routed_gates: int | None = None
    routed_depth: int | None = None
    fidelity: float | None = None
    noise_bias: float | None = None
    mitigation: Mitigation | None = None
    max_gates: int | None = None
    jobs: int | None = None
    device_seconds: float | None = None
    cost: float | None = None

    def as_dict(self) -> dict[str, Any]:
        """Return the fields as JSON can hold them."""
        rigorous = self.rigorous and {
            "rounds": len(self.rigorous.rounds),
            "total_shots": self.rigorous.total_shots,
            "max_steps": self.rigorous.max_steps,
        }
        parts = {"mitigation": self.mitigation and self.mitigation.chosen}
        return jsonable({**vars(self), "rigorous": rigorous, **parts})

    def __repr__(self) -> str:
        gates = "none: exact evolution is for simulators"
        if self.two_qubit_gates is not None:
            gates = f"{self.two_qubit_gates:,} two-qubit gates and depth {self.depth:,} per circuit"
        rows = [
            ("verdict", self.verdict),
            ("error", f"{self._energy(self.error)}, one standard error"),
            ("bias", "not estimated" if self.bias is None else f"about {self._energy(self.bias)}"),
            ("shots", f"{self.total_shots:,}"),
            ("samples", f"{self.samples:,}" if self.samples else ""),
            ("circuits", f"{self.circuits:,} on {self.qubits} qubits, in {self.settings} settings"),
            ("gates", gates),
            (
                "filter",
                "optimised" if self.beta is None else f"beta {self.beta:g}, tau {self.tau:g}",
            ),
            ("evolution", describe_evolution(self.evolution)),
            *self._on_the_device(),
            *(("rests on", text) for text in self.rests_on),
            ("rigorous", f"{self.rigorous}, by the paper's Theorem 2" if self.rigorous else ""),
        ]
        return "\n".join(
            textwrap.fill(f"{name:<10} {text}", 100, subsequent_indent=" " * 11)
            for name, text in rows
            if text
        )

    def _on_the_device(self) -> Iterator[tuple[str, str]]:
        if self.device_seconds is None:
            return
        routed = f"{self.routed_gates:,} two-qubit gates in {self.routed_depth:,} layers"
        yield (
            "routed",
            routed + ("" if self.fidelity is None else f", fidelity {self.fidelity:.2g}"),
        )
        if self.noise_bias:
            done = self.mitigation or "no mitigation"
            yield "noise", f"a bias of about {self._energy(self.noise_bias)}, with {done}"
        seconds = self.device_seconds
        size, unit = next((each for each in _UNITS if seconds >= 2 * each[0]), _UNITS[-1])
        cost = "" if self.cost is None else f", at a cost of {self.cost:,.2f}"
        yield "device", f"{seconds / size:.3g} {unit} in about {self.jobs:,} jobs{cost}"

    def _energy(self, size: float) -> str:
        return f"{size:.2g} {self.unit}".strip()
