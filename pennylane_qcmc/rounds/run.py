"""Performs designs: the only place where circuits are run and rounds are stored."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

from pennylane_qcmc.backends.backend import Backend
from pennylane_qcmc.backends.idle import IdleBackend
from pennylane_qcmc.backends.perturbed import PerturbedBackend
from pennylane_qcmc.backends.runner import Runner
from pennylane_qcmc.backends.trace import TraceBackend
from pennylane_qcmc.errors import TooLargeError
from pennylane_qcmc.estimation.correlations import Correlations
from pennylane_qcmc.estimation.result import Result
from pennylane_qcmc.estimation.sums import Sums
from pennylane_qcmc.estimation.tally import Tally
from pennylane_qcmc.estimation.verdict import announced
from pennylane_qcmc.planning.sources import Trace
from pennylane_qcmc.problems.start import Start
from pennylane_qcmc.rounds.design import Choice, Design, Origin, Round
from pennylane_qcmc.rounds.experiment import Experiment
from pennylane_qcmc.rounds.knowledge import Knowledge
from pennylane_qcmc.rounds.noise import DEVICE_NOISE
from pennylane_qcmc.rounds.options import Options
from pennylane_qcmc.rounds.summary import COUNTED, summarised
from pennylane_qcmc.runfile.database import damaged
from pennylane_qcmc.runfile.stored import StoredRound, StoredRun

# A backend may hold large tables, so only those of the latest few origins are kept.
_KEPT_RUNNERS = 3


class Run:
    """One call of a solver: an experiment on a backend, with its run file.

    Args:
        runner: For the problem's own start.
        runner_from: Makes one like it for another start.
        rises: How often the budget of the run file has been raised.

    Attributes:
        knowledge: What is known as the call begins: the prior, and all that the run file holds.
    """

    def __init__(
        self,
        experiment: Experiment,
        options: Options,
        runner: Runner,
        runner_from: Callable[[Start], Runner] | None = None,
        rises: int = 0,
    ) -> None:
        self._own, self._runner_from, self.run_file = runner, runner_from, runner.run_file
        self._others: dict[Origin, Runner] = {}
        known = Knowledge.prior(experiment, options, self._backend)
        self.knowledge = known = known.but(share=replace(known.share, rises=rises))
        if self.run_file:
            self.knowledge = recalled(known, self.run_file.stored)
        self._done = {r.design.label: r for r in self.knowledge.rounds if r.finished}

    def perform(self, design: Design) -> Round:
        """Store a design with its choice, so that a file has both or neither, and run it."""
        plan, stored = design.plan, _as_stored(design)
        if self.run_file:
            choice = (
                {f"{design.choice.stage}choice": design.choice.as_stored()} if design.choice else {}
            )
            self.run_file.enter(self.run_file.stored.rounds.get(plan.label, stored), choice)
        if plan.label in self._done:
            return replace(self._done[plan.label], design=design)
        if design.caution:
            self._own.warn_once(DEVICE_NOISE, design.caution)
        origin = design.origin or Origin()
        try:
            sums = self._runner(origin).run(plan)
        except TooLargeError:
            if not design.optional:
                raise
            return Round(design, None, True, 0)
        data = as_data(design, sums, self.knowledge.experiment)
        self._done[plan.label] = Round(design, data, True, plan.total_shots)
        return self._done[plan.label]

    def keep(self, name: str, value: Any) -> Any:
        """Return a part of the question that must not change: ``value``, unless one is stored."""
        return self.run_file.decide(name, value) if self.run_file else value

    def conclude(self, result: Result, known: Knowledge, *kept: str) -> Result:
        """Add what the whole run has cost, and give the result's warnings.

        Details that the rounds alone do not give are stored: the counts of gates, as a run file
        lacks the start's own, and any that are named in ``kept``.
        """
        result = summarised(result, known)
        if self.run_file:
            names = [name for name in (*COUNTED, *kept) if name in result.details]
            self.run_file.set_fact("details", {"values": {n: result.details[n] for n in names}})
        return announced(result)

    def _backend(self, origin: Origin) -> Backend:
        return self._runner(origin).backend

    def _runner(self, origin: Origin) -> Runner:
        if origin == Origin():
            return self._own
        runner = self._others.pop(origin, None) or self._new_runner(origin)
        self._others = dict([*self._others.items(), (origin, runner)][-_KEPT_RUNNERS:])
        return runner

    def _new_runner(self, origin: Origin) -> Runner:
        if origin.source is None:
            assert self._runner_from is not None and origin.start is not None
            return self._runner_from(origin.start)
        plain, limit = self._runner(Origin(origin.start)), self.knowledge.options.memory_limit
        if isinstance(plain.backend, IdleBackend):
            return plain
        kind: Any = TraceBackend if isinstance(origin.source, Trace) else PerturbedBackend
        return plain.wrapped(partial(kind, source=origin.source, memory_limit=limit))


class DryRun:
    """A run that sends nothing. Its rounds are designed and costed, and have no data."""

    def __init__(self, knowledge: Knowledge) -> None:
        self.knowledge = knowledge.but(is_dry=True)

    def perform(self, design: Design) -> Round:
        """Return a design as if it had run."""
        return Round(design, None, True, design.plan.total_shots)


def recalled(known: Knowledge, stored: StoredRun) -> Knowledge:
    """Return what is known with a run file's rounds and choices."""
    rounds = tuple(as_round(each, known.experiment) for each in stored.rounds.values())
    try:
        choices = {
            stage: replace(Choice.from_stored(fields), stage=stage)
            for (name, _), fields in stored.decisions.items()
            if (stage := name.removesuffix("choice")) != name
        }
    except (ValueError, TypeError, KeyError) as error:
        raise damaged(stored.path, f"its choice is malformed: {error!r}") from None
    if any(not {each.label, *each.pilots} <= set(stored.rounds) for each in choices.values()):
        raise damaged(stored.path, "its choice names rounds that it does not hold")
    return known.but(rounds=rounds, choices=choices)


def as_round(stored: StoredRound, experiment: Experiment) -> Round:
    """Return a stored round, with the data of the batches that are done."""
    design, tally = Design(stored.plan, stored.beta), stored.tally
    design = replace(design, energy=stored.energy, digest=stored.digest)
    data = as_data(design, tally.total(), experiment) if tally.pieces else None
    finished = tally.done == tally.n_batches
    shots = stored.plan.total_shots if finished else data.total_shots if data else 0
    return Round(design, data, finished, shots)


def as_data(design: Design, sums: Sums, experiment: Experiment) -> Correlations:
    """Return a round's sums as data."""
    plan, start = design.plan, (design.origin and design.origin.start) or experiment.start
    return Correlations(
        (sums,),
        design.beta,
        tuple(observable.constant for observable in plan.observables),
        design.energy,
        plan.evolution,
        experiment.unit,
        start.name if start else "",
        design.digest,
    )


def _as_stored(design: Design) -> StoredRound:
    tally = Tally(len(design.plan.batches) if design.plan.sampling else 1)
    return StoredRound(design.plan, design.beta, design.energy, design.digest, tally)
