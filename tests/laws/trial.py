"""One row of the matrix, run on one random problem and held against the laws.

1. The value is the one asked for, or NaN.
2. Every number has its errors, and ``converged=True`` speaks for all of them.
3. One question has one answer, whatever the shots, the run file, the units or the order of wires.
4. The plan is the run.
5. An energy is never worse than its start's.
6. Every result names its deepest circuit, and keeps to its limits.
"""

import contextlib
import math
import re
import tempfile
import warnings
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from unittest import mock

import numpy as np
import pennylane as qp

import pennylane_qcmc as qcmc
from pennylane_qcmc.rounds.options import unit_of
from pennylane_qcmc.runfile.writer import RunFile
from tests.laws.problems import Case, is_easy, matrix
from tests.laws.questions import ABOUT_THE_GROUND_STATE, QUESTIONS

WRONG_TRUE = "True is right"
TOL = 1e-3
STANDARD_ERRORS = 4
#: ``systematic`` is an estimate, and may be too small by this factor.
BIAS_FACTOR = 3
#: A plan's gates may differ from the run's by this factor.
PLAN_FACTOR = 1.5
#: The standard error that ``error=`` asks for, in units of the largest coefficient.
ERROR = 0.03
MOST_SHOTS = 1e6
#: The chance that a CNOT of the noisy device fails, and that a bit is misread.
GATE_ERROR, READOUT_ERROR = 1e-3, 1e-2


@dataclass
class Outcome:
    """A result, and the laws that it broke, each with what was seen.

    Attributes:
        forecast: By what factors the plan's gates and error differ from the run's.
    """

    result: qcmc.Result
    warned: bool
    broken: dict[str, str] = field(default_factory=dict)
    forecast: dict[str, float] = field(default_factory=dict)

    def require(self, holds, law, seen):
        if not np.all(holds):
            self.broken.setdefault(law, str(seen))


@dataclass(frozen=True)
class Trial:
    """A row of ``matrix.OPTIONS`` with a problem, a seed, and the sizes of its limits.

    Attributes:
        total_shots: The budget. Under ``error`` there is a cap of ``MOST_SHOTS``.
        plans: Whether the call is planned too.
        is_least: Whether ``max_gates`` is the least that a refusal named.
    """

    row: dict[str, str]
    case: Case
    seed: int
    total_shots: float = 1e5
    max_gates: int = 180
    samples: int | None = None
    plans: bool = True
    is_least: bool = False

    @cached_property
    def scale(self) -> float:
        return (1e3, 1e-3)[self.seed % 2] if self.row["form"] == "other units" else 1.0

    @cached_property
    def problem(self) -> qcmc.Problem:
        wires = np.roll(range(self.case.qubits), int(self.row["form"] == "other wires")).tolist()
        return self.case.problem(scale=self.scale, wires=wires, start=self.row["start"] == "given")

    @cached_property
    def solved(self) -> Case:
        """The case with the start that the problem stands for."""
        if self.row["start"] == "given":
            return self.case
        chosen = self.problem
        if self.row["question"] in ABOUT_THE_GROUND_STATE:
            chosen = self.problem.candidates()[0].problem
        state = self.case.in_order(chosen.start.vector(), np.argsort(self.problem.wires))
        return replace(self.case, state=state)

    @cached_property
    def asked(self):
        rng = np.random.default_rng(self.seed)
        return QUESTIONS[self.row["question"]](self.solved, self.scale, rng)

    @property
    def is_easy(self) -> bool:
        """Whether nothing stands in the way of ``converged=True``."""
        ample = self.row["shots"] != "total_shots" or self.total_shots >= 1e5
        free = self.row["gates"] == "any" and self.row["device"] != "noisy"
        return ample and free and is_easy(self.solved)

    def options(self) -> dict:
        row, options = self.row, {"seed": self.seed}
        if row["shots"] == "total_shots":
            options |= {"total_shots": self.total_shots, "samples": self.samples}
        if row["shots"] == "error":
            options["error"] = self._error(self.asked.truths["value"].dimension)
            options["total_shots"] = MOST_SHOTS
        if row["gates"] == "limited":
            options["max_gates"] = self.max_gates
        if row["device"] != "engine":
            options["device"] = _device(row["device"], self.case.qubits + 1, self.seed)
        if row["mitigation"] != "none":
            readout = qcmc.Mitigation(readout=True)
            options["mitigation"] = "auto" if row["mitigation"] == "auto" else readout
        return options

    def call(self, **further) -> Outcome:
        with warnings.catch_warnings(record=True, action="always") as caught:
            result = self.asked.call(self.problem, **self.options(), **further)
        return Outcome(result, any(issubclass(w.category, qcmc.QCMCWarning) for w in caught))

    def run(self) -> Outcome:
        """Ask the question as the row says, and return how the answer stands with every law.

        If the limit on gates is refused, the least that the refusal names has to do.
        """
        try:
            return self._judged()
        except ValueError as error:
            least = re.match(r"max_gates=.* least that will do is ([\d,]+)", str(error))
            if self.is_least or not least:
                raise
        return replace(self, max_gates=int(least[1].replace(",", "")), is_least=True).run()

    def _judged(self) -> Outcome:
        with tempfile.TemporaryDirectory() as folder:
            outcome = self._with_run_file(Path(folder) / "run.qcmc")
        for name in self.asked.truths:
            self._check_number(outcome, name)
        self._check_start(outcome)
        self._check_limits(outcome)
        if self.plans and self.row["shots"] != "none" and self.asked.planned is not None:
            self._check_plan(outcome)
        return outcome

    def _error(self, dimension: int) -> float:
        largest = max(abs(size) for _, size in self.case.terms)
        return ERROR * (self.scale * largest) ** dimension

    def _tolerance(self, dimension: int) -> float:
        if self.row["shots"] == "error":
            return self._error(dimension)
        return TOL * unit_of(self.problem.terms.simplified()) ** dimension

    def _with_run_file(self, path: Path) -> Outcome:
        kind = self.row["run_file"]
        if kind == "none":
            return self.call()
        with stored_batches() as batches:
            outcome = self.call(run_file=path)
        if kind == "analyzed":
            with warnings.catch_warnings(action="ignore", category=qcmc.QCMCWarning):
                again = qcmc.analyze(path)
        elif kind == "repeated":
            with stored_batches() as more:
                again = self.call(run_file=path).result
            outcome.require(not more, "a repeat runs nothing", more)
        else:
            path = path.with_name("stopped.qcmc")
            with stored_batches(stop_after=1 + self.seed % len(batches)) as before:
                self.call(run_file=path)
            with stored_batches() as after:
                resumed = self.call(run_file=path)
            resumed.require(not set(before) & set(after), "nothing is paid twice", after)
            # A device draws other shots when it is made anew, so only the truth can judge them.
            if self.row["device"] != "engine":
                return resumed
            outcome, again = resumed, outcome.result
        self._check_same(outcome, again)
        return outcome

    def _check_same(self, outcome: Outcome, other: qcmc.Result) -> None:
        first, law = outcome.result, "one question, one answer"
        for name in self.asked.truths:
            for ours, theirs in zip(_number(first, name), _number(other, name), strict=True):
                same = ours.shape == theirs.shape and np.allclose(ours, theirs, 1e-9, 0, True)
                outcome.require(same, law, f"{name}, or an error of it: {ours} and {theirs}")
        ours, theirs = (
            (each.converged, each.total_shots, each.details["two_qubit_gates"])
            for each in (first, other)
        )
        outcome.require(ours == theirs, law, f"{ours} and {theirs}")

    def _check_number(self, outcome: Outcome, name: str) -> None:
        (truth, dimension), result = self.asked.truths[name], outcome.result
        truth = np.multiply(truth, self.scale**dimension)
        value, stderr, systematic = _number(result, name)
        seen = f"{name} {value} +/- {stderr}, systematic {systematic}, for {truth}"
        if value.shape != truth.shape:
            # Levels that the data cannot show are left off, with a warning.
            short = value.size < truth.size and outcome.warned and not result.converged
            outcome.require(short, "the value asked for", seen)
            return
        outcome.require(stderr.shape == value.shape, "every number has its errors", seen)
        excess = np.abs(value - truth) - self._tolerance(dimension) - STANDARD_ERRORS * stderr
        if result.converged:
            outcome.require(excess <= 0, WRONG_TRUE, seen)
            outcome.require(np.isfinite(stderr + systematic), "every number has its errors", seen)
        elif np.any(excess > BIAS_FACTOR * systematic):
            outcome.require(outcome.warned, "a large error is warned of", seen)
            outcome.require(result.converged is False, "systematic covers the error", seen)
        outcome.require(outcome.warned or np.isfinite(value), "NaN is explained", seen)

    def _check_start(self, outcome: Outcome) -> None:
        result, case = outcome.result, self.solved
        if self.row["start"] == "none" and self.row["question"] in ABOUT_THE_GROUND_STATE:
            lowest, reached = case.eigen[0][0], case.levels[0][0]
            outcome.require(reached < lowest + 1e-7, "no start means the ground state", reached)
        if self.row["question"] in ("energy", "observables") and self.row["device"] != "noisy":
            mean = self.scale * np.vdot(case.state, matrix(case.terms) @ case.state).real
            worse = result.value - mean - self._tolerance(1) - STANDARD_ERRORS * result.stderr
            outcome.require(not worse > 0, "never worse than the start", f"{result.value}, {mean}")

    def _check_limits(self, outcome: Outcome) -> None:
        result, options = outcome.result, self.options()
        gates, shots = result.details.get("two_qubit_gates"), result.total_shots
        outcome.require(gates is not None, "the deepest circuit is named", gates)
        outcome.require(
            np.max(gates if gates is not None else 0) <= options.get("max_gates", math.inf),
            "max_gates",
            gates,
        )
        outcome.require(shots <= options.get("total_shots", math.inf), "total_shots", shots)
        if "error" in options and not outcome.warned:
            outcome.require(result.stderr <= options["error"], "error is reached", result.stderr)

    def _check_plan(self, outcome: Outcome) -> None:
        options, law = self.options(), "the plan is the run"
        if "error" in options:
            del options["total_shots"]
        with warnings.catch_warnings(action="ignore", category=qcmc.QCMCWarning):
            forecast = qcmc.plan(self.problem, **self.asked.planned, **options)
        result, planned = outcome.result, forecast.two_qubit_gates
        gates = result.details.get("two_qubit_gates") or 0
        seen = f"{forecast.evolution}, {planned} gates; run with {result.evolution}, {gates} gates"
        outcome.require(planned <= options.get("max_gates", math.inf), law, seen)
        outcome.require(forecast.total_shots <= options.get("total_shots", math.inf), law, seen)
        outcome.forecast = {"gates": _ratio(planned, gates)}
        if "total_shots" in options:
            outcome.forecast["error"] = _ratio(forecast.error, np.max(result.stderr, initial=0))
        if self.row["question"] == "energy" and self.row["shots"] == "total_shots":
            outcome.require(type(forecast.evolution) is type(result.evolution), law, seen)
            outcome.require(outcome.forecast["gates"] <= PLAN_FACTOR, law, seen)
        elif outcome.forecast["gates"] > PLAN_FACTOR:
            outcome.require("pilots" in " ".join(forecast.rests_on).lower(), law, seen)


def _ratio(first: float, second: float) -> float:
    """Return the larger of two sizes over the smaller."""
    small, large = sorted([first, second])
    return large / small if small else math.inf if large else 1.0


def _number(result: qcmc.Result, name: str) -> list[np.ndarray]:
    """Return a number of a result with its two errors. One that is not known is nan."""
    if name == "value":
        found = result.value, result.stderr, result.systematic
    else:
        found = (result.details.get(name + ending) for ending in ("", "_stderr", "_systematic"))
    return [np.array(np.nan if each is None else each) for each in found]


class Killed(BaseException):
    """Ends a job as the operating system would, past any handler of errors."""


@contextlib.contextmanager
def stored_batches(stop_after=None):
    """List the batches that reach a run file, and stop the job once there are so many."""
    keep, batches = RunFile.keep_batch, []

    def watched(run_file, label, span, sums):
        keep(run_file, label, span, sums)
        batches.extend((run_file.stored.path.name, label, batch) for batch in span)
        if stop_after is not None and len(batches) >= stop_after:
            raise Killed

    with mock.patch.object(RunFile, "keep_batch", watched), contextlib.suppress(Killed):
        yield batches


def _device(kind: str, wires: int, seed: int):
    if kind == "simulator":
        return qp.device("lightning.qubit", wires=wires, seed=seed)
    from qiskit_aer import noise

    model, misread = noise.NoiseModel(), READOUT_ERROR
    model.add_all_qubit_quantum_error(noise.depolarizing_error(GATE_ERROR, 2), "cx")
    model.add_all_qubit_readout_error([[1 - misread, misread], [misread, 1 - misread]])
    return qp.device("qiskit.aer", wires=wires, noise_model=model, seed_simulator=seed)
