"""What a device would make of a forecast round, and whether it is worth running there."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

from pennylane_qcmc.backends.backend import Backend
from pennylane_qcmc.backends.idle import IdleBackend
from pennylane_qcmc.backends.select import select_backend, uses_engine
from pennylane_qcmc.estimands.energy_forecast import Expected
from pennylane_qcmc.planning.variance import Variance
from pennylane_qcmc.problems.blocks import Blocks
from pennylane_qcmc.problems.start import Start
from pennylane_qcmc.rounds.experiment import Experiment
from pennylane_qcmc.rounds.noise import AFFORDABLE_FAULTS, NoisyRound
from pennylane_qcmc.rounds.options import Options
from pennylane_qcmc.solvers.forecast import Forecast

if TYPE_CHECKING:
    from pennylane_qcmc.backends.load import Load

# A bias below this many times ``tol`` never rules a job out, however good its start is.
_BEARABLE = 5
_AUTO = 'mitigation="auto"'


@dataclass(frozen=True, eq=False)
class Target:
    """The device that a forecast is for. It is read, and nothing is sent to it.

    Attributes:
        backend: An idle one if there is no device, or it cannot be used.
        obstacle: Why it cannot, and whether that rules the job out (``False``) or leaves it open.
    """

    backend: Backend
    obstacle: tuple[str, bool | None] | None = None

    @classmethod
    def of(cls, blocks: Blocks, start: Start, options: Options) -> Target:
        """Open the options' device."""
        device = options.device
        idle = IdleBackend(blocks, start, pair_per_shot=uses_engine(device))
        if uses_engine(device):
            return cls(idle)
        from pennylane_qcmc.backends.devices import open_device

        try:
            open_device(device, 1)
        except Exception as error:  # Each provider has its own, for a missing account or network.
            if not isinstance(device, str):
                raise
            return cls(
                idle, (f"The device could not be read, so there is no verdict: {error}", None)
            )
        try:
            backend = select_backend(
                blocks,
                start,
                device,
                ancilla=options.protocol != "ancilla-free" or not options.total_shots,
                memory_limit=options.memory_limit,
                mitigation=options.mitigation,
                bounds=idle.bounds,
            )
            backend.least_shots(final=True)
        except ValueError as error:
            return cls(idle, (f"This will not work: {str(error).rstrip('.')}.", False))
        return cls(backend)

    def with_noise(self, experiment: Experiment, found: Expected) -> Expected:
        """Return a forecast round with its mitigation, and the variance that the device leaves."""
        if (noisy := self._round(experiment, found)) is None or noisy.load.machine.is_noiseless:
            return found
        if found.options.auto:
            noisy = noisy.mitigated()
        per_shot = noisy.outlook.variance(found.variance.per_shot, noisy.mitigation)
        return replace(found, plan=noisy.plan, variance=Variance(per_shot, found.variance.per_pair))

    def judged(
        self,
        forecast: Forecast,
        experiment: Experiment,
        found: Expected,
        prices: Mapping[str, float],
        automatic: Callable[[], Expected | None],
    ) -> Forecast:
        """Add what the device would take, and the verdict. ``automatic`` is the way to suggest."""
        if self.obstacle:
            return replace(forecast, verdict=self.obstacle[0], feasible=self.obstacle[1])
        if (noisy := self._round(experiment, found)) is None:
            return forecast
        taken = self.backend.traffic(found.plan)
        # Pilots are taken to cost as much for each shot, and to need a job at least.
        more = (forecast.total_shots or 1) / (found.plan.total_shots or 1)
        jobs = taken.jobs + max(found.pilots > 0, round(taken.jobs * found.pilots / taken.circuits))
        feasible, verdict = _verdict(
            noisy, found, lambda: self._suggestion(experiment, automatic())
        )
        return replace(
            with_load(forecast, noisy.load, jobs, more * taken.seconds, prices),
            feasible=feasible,
            verdict=verdict,
            circuits=taken.circuits + found.pilots,
            noise_bias=noisy.outlook.bias(noisy.mitigation),
            mitigation=noisy.mitigation,
            max_gates=found.options.max_gates,
            rests_on=(*forecast.rests_on, _assumed(noisy)),
        )

    def _round(self, experiment: Experiment, found: Expected) -> NoisyRound | None:
        load = self.backend.load(found.plan)
        return None if load is None else NoisyRound(experiment, self.backend, found.plan, load)

    def _suggestion(self, experiment: Experiment, found: Expected | None) -> str:
        """Return the options that would work, if the automatic ones do."""
        noisy = None if found is None else self._round(experiment, found)
        if found is None or noisy is None or _flaw(noisy, found):
            return ""
        return (
            f"{_AUTO}, which prunes the circuit to fit max_gates={found.options.max_gates}, would"
        )


def with_load(
    forecast: Forecast, load: Load, jobs: int, seconds: float, prices: Mapping[str, float]
) -> Forecast:
    """Add the routed circuit, and the cost at these prices or else at the machine's own."""
    prices = {**load.machine.prices, **prices}
    amounts = {"shot": forecast.total_shots, "task": jobs, "minute": seconds / 60}
    return replace(
        forecast,
        routed_gates=load.gates,
        routed_depth=load.layers,
        fidelity=load.fidelity,
        jobs=jobs,
        device_seconds=seconds,
        cost=sum(prices[unit] * amounts[unit] for unit in prices) if prices else None,
    )


def _flaw(noisy: NoisyRound, found: Expected) -> str:
    """Say what rules a round out, whatever the mitigation."""
    if not noisy.load.has_signal:
        return noisy.load.describe()
    bias = noisy.outlook.bias(noisy.best())
    if bias > max(gain := _gain(noisy, found), _BEARABLE * found.options.tolerance, found.error):
        return (
            f"even with mitigation, noise would shift the energy by about {_energy(noisy, bias)}, "
            f"and the circuit gains only about {_energy(noisy, gain)} on the start"
        )
    return ""


def _verdict(
    noisy: NoisyRound, found: Expected, suggest: Callable[[], str]
) -> tuple[bool | None, str]:
    load, name = noisy.load, noisy.backend.name
    if load.machine.is_noiseless:
        return True, f"This will work: {name} has no noise."
    if load.fidelity is None:
        return None, f"{name} reports no error rates; at typical ones, {load.describe()}."
    if flaw := _flaw(noisy, found):
        bearable = int(load.gates * AFFORDABLE_FAULTS / max(load.faults, 2 * AFFORDABLE_FAULTS))
        remedy = suggest() or (
            f"a smaller problem, such as an active space, with under {bearable} routed gates might"
        )
        return False, f"This will not work: {flaw}; {remedy}."
    bias, allowed = noisy.outlook.bias(noisy.mitigation), found.error + found.options.tolerance
    if bias <= allowed:
        return True, f"This will work: {load.describe()}."
    worse = ", more than the circuit gains on the start" * (bias > _gain(noisy, found))
    advice = f"; {_AUTO} would reduce that" * (noisy.outlook.bias(noisy.best()) < bias / 2)
    shift = f"noise will shift the energy by about {_energy(noisy, bias)}"
    return True, f"This will {'run' if worse else 'work'}, but {shift}{worse}{advice}."


def _gain(noisy: NoisyRound, found: Expected) -> float:
    """Guess how far below the start's energy a perfect machine would get."""
    experiment = noisy.experiment
    whole = experiment.bounds.start_energy - experiment.ground_guess.energy
    # A bias that the classical model did not give is too rough to subtract in full.
    return max(whole - (found.bias or 0.0), whole / 10, 0.0) if math.isfinite(whole) else math.inf


def _energy(noisy: NoisyRound, size: float) -> str:
    return f"{size:.2g} {noisy.experiment.unit}".strip()


def _assumed(noisy: NoisyRound) -> str:
    machine = noisy.load.machine
    typical = machine.or_typical
    text = "Time on the machine alone, with no queue."
    if machine.shot_seconds is None:
        text = (
            f"A typical {1e6 * (typical.shot_seconds or 0):.0f} microseconds a shot, and no queue."
        )
    if machine.is_noiseless:
        return text
    source = "typical" if machine.two_qubit is None else "reported"
    return (
        f"The {source} errors of {typical.two_qubit:.2%} a two-qubit gate and "
        f"{typical.misread or 0:.1%} a bit, and none while qubits wait. The bias from them is good "
        f"to a factor of about three. {text}"
    )
