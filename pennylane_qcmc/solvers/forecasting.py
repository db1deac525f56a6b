"""A call taken through the loop with nothing run, and the cost of its rounds added up."""

from __future__ import annotations

import math
import warnings
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from pennylane_qcmc.backends.backend import Backend
from pennylane_qcmc.backends.idle import IdleBackend
from pennylane_qcmc.backends.runner import Runner
from pennylane_qcmc.backends.select import uses_engine
from pennylane_qcmc.errors import QCMCWarning
from pennylane_qcmc.planning.variance import Variance
from pennylane_qcmc.problems.start import Start
from pennylane_qcmc.rounds.cost import Cost
from pennylane_qcmc.rounds.experiment import Experiment
from pennylane_qcmc.rounds.knowledge import Knowledge
from pennylane_qcmc.rounds.loop import learn
from pennylane_qcmc.rounds.noise import DEVICE_NOISE, NoisyRound
from pennylane_qcmc.rounds.opening import backend_builder, suited_blocks
from pennylane_qcmc.rounds.options import LARGEST_BUDGET, Options
from pennylane_qcmc.rounds.question import Prospect, Question
from pennylane_qcmc.rounds.run import DryRun, Run
from pennylane_qcmc.solvers.asking import Asked
from pennylane_qcmc.solvers.verdicts import Errors

# The budget from which the search for an error sets out.
_FIRST_SHOTS = 10**6
# It goes no lower than this, which gives the pilots and the error bar a few shots a replica.
_FEWEST_SHOTS = 2000
# Pilots take their shares and circuits their least shots, so the search takes a few tries.
_MOST_TRIES = 12
# It aims at this share of the error.
_AIM = 0.97
# It is content with this share.
_NEAR_ENOUGH = 0.92
# To leave a bias room within the error, shot noise is brought down to no less than this share.
_LEAST_SHARE = 0.7
# Fixed pairs of times may take up this share of the error.
_MOST_FLOOR = 0.8


@dataclass(frozen=True, eq=False)
class Rehearsal:
    """The rounds that one budget would run, and the errors that they should leave."""

    known: Knowledge
    prospect: Prospect

    @classmethod
    def of(cls, question: Question, run: DryRun, shots: int | None = None) -> Rehearsal:
        """Go through the loop, with so many ``shots`` if not the options' own."""
        if shots is not None:
            run.knowledge = run.knowledge.but(share=replace(run.knowledge.share, total=shots))
        with warnings.catch_warnings(action="ignore", category=QCMCWarning):
            known = learn(question, run)
            return cls(known, question.prospect(known))

    @cached_property
    def costs(self) -> list[Cost]:
        """That of each round."""
        experiment, backends = self.known.experiment, self.known.backends
        designs = (each.design for each in self.known.rounds)
        return [Cost(d, experiment, backends(d.origin) if d.origin else None) for d in designs]

    @cached_property
    def last(self) -> Cost:
        """That of the round which gives the value."""
        return next(cost for cost in self.costs if cost.design is self.prospect.design)

    @cached_property
    def noisy(self) -> NoisyRound | None:
        """That round on its device, if it has one."""
        view, load = self.prospect.known, self.last.load
        plan = self.last.design.plan
        return NoisyRound(view.experiment, view.backend, plan, load) if load else None

    @cached_property
    def variance(self) -> Variance:
        """That of the value, with what the device and its mitigation add."""
        variance, noisy = self.prospect.variance, self.noisy
        if noisy is None or noisy.load.machine.is_noiseless:
            return variance
        return variance._replace(
            per_shot=noisy.outlook.variance(variance.per_shot, noisy.mitigation)
        )

    @cached_property
    def errors(self) -> Errors:
        """The bias, the device's noise and the standard error."""
        design, noisy, noise = self.last.design, self.noisy, 0.0
        assert design.choice is not None and design.plan.sampling is not None
        if noisy and design.plan.basis.anchored:
            sizes = (c.size for c in design.choice.checks if c.name == DEVICE_NOISE)
            noise = sum(float(np.max(size)) for size in sizes if size is not None)
        elif noisy and not noisy.load.machine.is_noiseless:
            noise = noisy.outlook.bias(noisy.mitigation)
        stderr = self.variance.error(design.plan.total_shots, design.plan.sampling.pairs)
        return Errors(self.prospect.bias or 0.0, noise, stderr)

    def price(self, prices: Mapping[str, float]) -> tuple[int, float, float | None]:
        """Return the jobs, the seconds on the machine, and the money at these or its own prices."""
        assert self.last.load is not None
        traffic = [cost.traffic for cost in self.costs if cost.traffic]
        jobs, seconds = sum(each.jobs for each in traffic), sum(each.seconds for each in traffic)
        prices = {**self.last.load.machine.prices, **prices}
        amounts = {"shot": self.known.share.total, "task": jobs, "minute": seconds / 60}
        return jobs, seconds, sum(prices[u] * amounts[u] for u in prices) if prices else None


def dry_run(
    asked: Asked, options: Options, overlap: float | None
) -> tuple[DryRun, tuple[bool | None, str] | None]:
    """Return a run that sends nothing and, if the device cannot be used, the verdict on that."""
    problem = asked.problem
    blocks = suited_blocks(problem, options, asked.observables)
    idle = IdleBackend(blocks, problem.start, pair_per_shot=uses_engine(options.device))
    own, obstacle = (
        (idle, None) if idle.pair_per_shot else _read_device(idle, problem.start, options)
    )

    def runner_from(start: Start) -> Runner:
        if start is problem.start:
            return Runner(own, False)
        other = IdleBackend(blocks, start, pair_per_shot=idle.pair_per_shot)
        return Runner(other if own is idle else _read_device(other, start, options)[0], False)

    experiment = Experiment(
        blocks, problem.start, idle.bounds, tuple(asked.observables), problem.unit, overlap
    )
    run = Run(experiment, options, runner_from(problem.start), runner_from)
    return DryRun(run.knowledge), obstacle


def for_error(question: Question, run: DryRun, error: float) -> Rehearsal:
    """Return the least budget found that meets ``error``, or the largest there is if none does."""
    samples = run.knowledge.share.samples
    least = max(_FEWEST_SHOTS, 8 * samples)
    tried = [
        found := Rehearsal.of(question, run, min(max(_FIRST_SHOTS, 100 * samples), LARGEST_BUDGET))
    ]
    for _ in range(_MOST_TRIES):
        aim, spent = _aim(found, error), found.known.share.total
        shots = min(max(_rounded(spent * _growth(found, aim)), least), LARGEST_BUDGET)
        settled = found.prospect.reaches and _NEAR_ENOUGH * aim < found.errors.shots <= aim
        if settled or any(shots == each.known.share.total for each in tried):
            break
        try:
            tried.append(found := Rehearsal.of(question, run, shots))
        except ValueError:  # So few shots do not go round the settings, or a provider's circuits.
            if shots > spent:
                raise
            least = _rounded(math.sqrt(shots * spent))
    enough = [e for e in tried if e.prospect.reaches and e.errors.shots <= _aim(e, error)]
    if not enough:
        return min(tried, key=lambda each: (not each.prospect.reaches, each.errors.shots))
    return min(enough, key=lambda each: each.known.share.total)


def _aim(found: Rehearsal, error: float) -> float:
    """Return the standard error to reach. On a device it leaves the biases room, if that helps."""
    left = error**2 - (found.errors.bias + found.errors.noise) ** 2
    return math.sqrt(left) if found.noisy and left > (_LEAST_SHARE * error) ** 2 else error


def _growth(found: Rehearsal, error: float) -> float:
    """Return the factor on the shots that would do if the variance stayed as it is."""
    wanted, samples = (_AIM * error) ** 2, found.known.share.samples
    if not found.prospect.reaches:
        return 1e3
    # Unless their number was given, the pairs of times grow with the shots.
    floor = found.variance.per_pair / samples if samples else 0.0
    if floor > _MOST_FLOOR**2 * wanted:
        raise ValueError(
            f"samples={samples} leaves an error of {math.sqrt(floor):.2g} with any number of "
            f"shots. For {error:g}, give about samples={_rounded(2 * samples * floor / wanted)}."
        )
    return max(found.errors.shots**2 - floor, 0.0) / (wanted - floor)


def _rounded(count: float) -> int:
    """Round up to two digits."""
    count = min(count, 1e300)
    unit = 10 ** max(0, math.floor(math.log10(max(count, 1))) - 1)
    return math.ceil(count / unit) * unit


def _read_device(
    idle: IdleBackend, start: Start, options: Options
) -> tuple[Backend, tuple[bool | None, str] | None]:
    """Open the options' device, which is only read. If that fails, ``idle`` stands for it."""
    from pennylane_qcmc.backends.devices import open_device

    try:
        open_device(options.device, 1)
    except Exception as error:  # Each provider has its own, for a missing account or network.
        if not isinstance(options.device, str):
            raise
        return idle, (None, f"The device could not be read, so there is no verdict: {error}")
    try:
        backend = backend_builder(options, options.device)(idle.blocks, start, bounds=idle.bounds)
        backend.least_shots(final=True)
    except ValueError as error:
        return idle, (False, f"This will not work: {str(error).rstrip('.')}.")
    return backend, None
