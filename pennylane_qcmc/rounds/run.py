"""Runs plans, records decisions, and replays them."""

from __future__ import annotations

import secrets
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import count
from typing import TYPE_CHECKING, Any

import numpy as np

from pennylane_qcmc.estimation.correlations import Correlations
from pennylane_qcmc.estimation.result import Result
from pennylane_qcmc.estimation.sums import Sums
from pennylane_qcmc.estimation.tally import Tally
from pennylane_qcmc.planning.plan import Plan
from pennylane_qcmc.problems.pauli import PauliSum
from pennylane_qcmc.problems.start import Start
from pennylane_qcmc.rounds.budget import Budget
from pennylane_qcmc.rounds.choice import Choice
from pennylane_qcmc.rounds.experiment import Experiment
from pennylane_qcmc.rounds.gates import Gates, within_limit
from pennylane_qcmc.rounds.noise import made_ready
from pennylane_qcmc.rounds.options import Options
from pennylane_qcmc.rounds.planner import Proposal, RoundPlanner
from pennylane_qcmc.rounds.readout_room import readout_room
from pennylane_qcmc.rounds.sampler import Sampler
from pennylane_qcmc.runfile.stored import Round

if TYPE_CHECKING:
    from pennylane_qcmc.backends.runner import Runner


@dataclass(eq=False)
class _Log:
    """Every round by label, the data of those that have run, and the stored ones not yet met."""

    rounds: dict[str, Round] = field(default_factory=dict)
    data: dict[str, Correlations] = field(default_factory=dict)
    waiting: list[str] = field(default_factory=list)


@dataclass(frozen=True, eq=False)
class Run:
    """One call of a solver, or one stage of it: an experiment on a backend, within a budget.

    A plan is a decision. Where the run file holds a sampled round, that round is taken and no
    new one is planned, so callers read what was run from its data, not from what they proposed.

    Attributes:
        stage: What the labels of its rounds begin with.
        runner_from: Makes a runner like its own for another start.
    """

    experiment: Experiment
    options: Options
    runner: Runner
    budget: Budget
    stage: str = ""
    runner_from: Callable[[Start], Runner] | None = None
    _log: _Log = field(default_factory=_Log)

    @classmethod
    def of(cls, experiment: Experiment, options: Options, runner: Runner, rises: int = 0) -> Run:
        """Begin a run, with whatever the runner's file holds charged to its budget."""
        if options.seed is None:
            options = options.but(seed=secrets.randbits(32))
        if (room := readout_room(experiment, options)) is not None:
            # Stored rounds left this much for the readout, whatever the budget has risen to.
            room = runner.run_file.decide("readout gates", room) if runner.run_file else room
        options = within_limit(experiment, options.but(readout_gates=room))
        run = cls(experiment, options, runner, Budget.of(options, rises))
        for label, stored in runner.run_file.stored.rounds.items() if runner.run_file else ():
            run._log.rounds[label] = stored
            if stored.plan.sampling:
                run._log.waiting.append(label)
                # A round that is never taken up again costs only what has been sent of it.
                paid = sum(sums.shots for sums in stored.tally.pieces.values())
                sent = any(
                    entries and b not in stored.tally for b, entries in stored.ledgers.items()
                )
                run.budget.charge(stored.plan, 0.0, None if sent else paid)
        return run

    def but(self, **changes: Any) -> Run:
        """Return a stage of this run, on the same ledger and run file."""
        return replace(self, **changes)

    def stages(self, starts: Mapping[str, Start], shares: Sequence[float] = ()) -> Iterator[Run]:
        """Yield a stage for each named start, with its share of the shots; by default equal."""
        assert self.runner_from is not None
        for index, (name, start) in enumerate(starts.items()):
            runner, stage = self.runner_from(start), self.stage + name
            experiment = replace(self.experiment, start=start, bounds=runner.backend.bounds)
            budget = self.budget.of_stage(shares[index] if shares else 1 / len(starts), stage)
            yield self.but(experiment=experiment, runner=runner, budget=budget, stage=stage)

    @cached_property
    def planner(self) -> RoundPlanner:
        """What plans this run's rounds."""
        backend = self.runner.backend
        return RoundPlanner(self.experiment, self.options, backend, backend.pair_per_shot)

    @cached_property
    def gates(self) -> Gates:
        """What counts the gates of this run's circuits."""
        return Gates(self.experiment, self.options)

    def sampler(self, observables: Sequence[PauliSum] = ()) -> Sampler:
        """Return what plans sampled rounds of these observables."""
        return Sampler(self.planner, self.budget, observables)

    def rounds(
        self, purpose: str, propose: Callable[[], Proposal | None], *, energy: bool | None = None
    ) -> Iterator[Correlations]:
        """Yield the stored rounds of a purpose, and then new ones while any is proposed.

        If the file goes on to other rounds, it had decided to stop here, and that stands.
        ``energy`` narrows the stored rounds to those that do, or do not, measure it.
        """
        while True:
            if waiting := [name for name in self._log.waiting if name.startswith(self.stage)]:
                if not self._serves(waiting[0], purpose, energy):
                    return
                yield self.data(waiting[0])
            elif (proposal := propose()) is not None:
                yield self.execute(proposal)
            else:
                return

    def round(self, purpose: str, propose: Callable[[], Proposal]) -> Correlations:
        """Return a round that cannot be done without: the next stored one, or else a new one."""
        stored = (label for label in self._log.waiting if self._serves(label, purpose, None))
        return self.data(next(stored, None) or self.enter(propose()))

    def execute(self, proposal: Proposal) -> Correlations:
        """Run a round."""
        return self.data(self.enter(proposal))

    def enter(self, proposal: Proposal, label: str = "") -> str:
        """Record a round and return its label. A noiseless one that is stored is used again."""
        (plan, beta), log = proposal, self._log
        # A plan that repeats a stored round has that round's observables.
        repeated = (r.energy for r in log.rounds.values() if r.plan.observables is plan.observables)
        energy = next(repeated, self.experiment.energy_among(plan.observables))
        digest = self.experiment.digest(plan.observables)
        if plan.sampling is None:
            for name, stored in log.rounds.items():
                if name not in log.data and stored.digest == digest and _alike(stored, proposal):
                    return name
        plan = made_ready(self.experiment, self.options, self.runner, plan)
        names = (f"{self.stage}{plan.label}-{number}" for number in count(1))
        plan = replace(plan, label=label or next(n for n in names if n not in log.rounds))
        tally = Tally(len(plan.batches) if plan.sampling else 1)
        log.rounds[plan.label] = Round(plan, beta, energy, digest, tally)
        return plan.label

    def data(self, label: str) -> Correlations:
        """Return the data of a round that has been entered, running what is left of it."""
        log, stored = self._log, self._log.rounds[label]
        if label in log.waiting:
            log.waiting.remove(label)
        if label not in log.data:
            if self.runner.run_file:
                self.runner.run_file.enter(stored)
            self.budget.charge(stored.plan, self.runner.backend.seconds(stored.plan))
            log.data[label] = self.wrap(label, self.runner.run(stored.plan))
        return log.data[label]

    def wrap(self, label: str, sums: Sums) -> Correlations:
        """Return a round's sums as data."""
        start = self.experiment.start
        return self._log.rounds[label].data(sums, self.experiment.unit, start.name if start else "")

    def proposal(self, label: str) -> Proposal:
        """Return what a round ran, or will run."""
        return Proposal(self._log.rounds[label].plan, self._log.rounds[label].beta)

    def label_of(self, data: Correlations) -> str:
        """Return the label of a round that has run."""
        return self._labels(data)[-1]

    def follow_ups(self, label: str) -> list[str]:
        """Return the rounds that were added to a measuring round, as its budget rose."""
        return [name for name in self._log.rounds if name.startswith(f"{label}+")]

    def decide(self, name: str, value: Any) -> Any:
        """Return a JSON value that steers the run: ``value``, unless an earlier call settled it."""
        run_file = self.runner.run_file
        return run_file.decide(self.stage + name, value) if run_file else value

    def settled(self, name: str) -> Any:
        """Return what an earlier call first decided under this name, or ``None``."""
        run_file = self.runner.run_file
        return run_file.stored.decisions.get((self.stage + name, 0)) if run_file else None

    def recall(self, energy: bool) -> Choice | None:
        """Return the choice that an earlier call made, for an estimand of the energy or not."""
        if (run_file := self.runner.run_file) is None:
            return None
        stored = run_file.stored
        return Choice.from_stored(stored, self.stage) or Choice.from_format_1(
            stored, self.stage, energy
        )

    def record(self, choice: Choice) -> Choice:
        """Store a choice together with its round, so that a file has both or neither."""
        choice = replace(choice, rises=self.budget.rises)
        if run_file := self.runner.run_file:
            decision = {f"{self.stage}choice": choice.as_stored()}
            run_file.enter(self._log.rounds[choice.label], decision)
        return choice

    def conclude(self, result: Result) -> Result:
        """Store which rounds and filters gave ``result`` and its verdict, for ``analyze``."""
        result = replace(result, total_shots=self.budget.spent)
        paid = [each.plan.evolution for each in self._log.rounds.values() if each.plan.sampling]
        result = replace(result, details={**result.details, **self.gates.details(result, paid)})
        if run_file := self.runner.run_file:
            names = ("filters", "subspace", "converged", "notes", "systematic")
            conclusion = {"rounds": self._labels(result.data), "n_rounds": len(self._log.rounds)}
            run_file.set_fact("conclusion", conclusion | {n: getattr(result, n) for n in names})
            if result.details:
                run_file.set_fact("details", {"values": dict(result.details)})
        return result

    def _labels(self, data: Correlations) -> list[str]:
        labels = {each.parts[0]: label for label, each in self._log.data.items()}
        return [labels[part] for part in data.parts]

    def _serves(self, label: str, purpose: str, energy: bool | None) -> bool:
        measured = self._log.rounds[label].energy is not None
        return label.rpartition("-")[0] == self.stage + purpose and energy in (None, measured)


def _alike(stored: Round, proposal: Proposal) -> bool:
    """Say whether a stored noiseless round is the proposed one, but for round-off."""
    (plan, beta), old = proposal, stored.plan

    def numbers(each: Plan, beta: float) -> list[float]:
        grid = each.basis.grid
        return [beta, grid.tau, grid.tolerance, len(grid.times), len(each.basis), *grid.e0_range]

    same = old.sampling is None and old.evolution == plan.evolution
    return same and np.allclose(numbers(old, stored.beta), numbers(plan, beta), 1e-7, 0)
