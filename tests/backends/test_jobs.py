"""Jobs on a provider that fails in every way, with a plain dict as the ledger."""

import json
from collections import Counter

import numpy as np
import pennylane as qp
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pennylane_qcmc import DeviceFault
from pennylane_qcmc.backends.providers import jobs
from pennylane_qcmc.backends.providers.provider import (
    JobLost,
    JobMissing,
    Limits,
    Provider,
    Submitted,
)


class Queue(Provider):
    """Answers 01 to everything. ``faults`` lists what the next calls of each kind raise."""

    has_ids = True

    def __init__(self, limits=None, **faults):
        super().__init__("some.machine", [0, 1])
        self.limits, self.faults = limits or Limits(circuits=2), faults
        self.accepted, self.tags, self.collected = [], [], []

    def fail(self, moment):
        if self.faults.get(moment) and (fault := self.faults[moment].pop(0)):
            raise fault

    def submit(self, programs, shots, seed, tag):
        self.fail("sending")
        self.accepted.append(list(shots))
        self.tags.append(tag)
        self.fail("answering")
        return self.find(tag)

    def find(self, tag):
        return self.retrieve(str(self.tags.index(tag))) if tag in self.tags else None

    def retrieve(self, job_id):
        def wait():
            self.fail("waiting")
            self.collected.append(job_id)
            return self.answer(self.accepted[int(job_id)])

        return Submitted(wait, job_id)

    def answer(self, shots):
        return [{"01": np.int64(count)} for count in shots]


def run(provider, ledger, wanted=((10, 1),) * 6):
    tape = qp.tape.QuantumScript([qp.X(1)], [qp.counts(wires=[0, 1])])
    requests = [jobs.Request(lambda: tape, shots, copies) for shots, copies in wanted]
    outcomes = jobs.gather(provider, requests, np.random.default_rng(0), ledger)
    assert [o.counts for o in outcomes] == [Counter({"01": s * c}) for s, c in wanted]
    json.dumps(ledger)


@pytest.fixture
def pauses(monkeypatch):
    slept = []
    monkeypatch.setattr(jobs.time, "sleep", slept.append)
    return slept


@settings(derandomize=True, deadline=None, max_examples=40)
@given(
    st.lists(st.tuples(st.integers(1, 50), st.integers(1, 3)), min_size=1, max_size=8),
    st.builds(Limits, st.integers(1, 9), st.integers(5, 60), st.integers(5, 200)),
)
def test_jobs_keep_within_limits_and_have_equal_shots(wanted, limits):
    run(provider := Queue(limits), {}, wanted)
    for shots in provider.accepted:
        assert len(set(shots)) == 1
        assert len(shots) <= limits.circuits
        assert shots[0] <= limits.shots
        assert sum(shots) <= limits.executions


@pytest.mark.parametrize("moment", ["sending", "answering", "waiting"])
@pytest.mark.parametrize("earlier", range(3))
def test_a_resume_submits_and_collects_each_job_once(moment, earlier):
    provider, ledger = Queue(**{moment: [None] * earlier + [KeyboardInterrupt()]}), {}
    with pytest.raises(KeyboardInterrupt):
        run(provider, ledger)
    provider.limits = Limits(circuits=5)
    for _ in range(2):
        run(provider, ledger)
    assert len(provider.accepted) == 3
    assert provider.collected == ["0", "1", "2"]


def test_all_ids_are_stored_before_the_first_wait():
    with pytest.raises(KeyboardInterrupt):
        run(Queue(waiting=[KeyboardInterrupt()]), ledger := {})
    assert [ledger[f"job-{number}"]["id"] for number in range(3)] == ["0", "1", "2"]


@pytest.mark.parametrize("moment", ["sending", "answering", "waiting"])
def test_a_passing_fault_is_retried_without_paying_twice(pauses, moment):
    run(provider := Queue(**{moment: [ConnectionResetError(), TimeoutError()]}), {})
    assert pauses[0] == 1
    assert len(provider.accepted) == 3


@pytest.mark.parametrize(
    ("faults", "message", "waits"),
    [([TimeoutError("slow")] * 6, "in 6 attempts", 5), ([PermissionError("token=S3")], "job 1", 0)],
)
def test_a_lasting_fault_stops_with_all_kept(pauses, faults, message, waits):
    provider, ledger = Queue(waiting=[None, *faults]), {}
    with pytest.raises(DeviceFault, match=message):
        run(provider, ledger)
    assert len(pauses) == waits
    assert "counts" in ledger["job-0"]
    assert "S3" not in json.dumps(ledger)
    run(provider, ledger)
    assert len(provider.accepted) == 3


def test_one_run_clears_every_lost_job_and_only_those_are_sent_again():
    provider, ledger = Queue(waiting=[JobLost("cancelled"), None, JobLost("cancelled")]), {}
    with pytest.raises(DeviceFault, match="job 0 ended without a result: cancelled, as did 1 more"):
        run(provider, ledger)
    run(provider, ledger)
    assert provider.collected == ["1", "3", "4"]


def test_no_more_jobs_wait_than_the_provider_allows_and_none_follows_a_loss():
    provider, ledger = Queue(Limits(circuits=1), waiting=[None, JobLost("cancelled")]), {}
    provider.most_jobs = 2
    with pytest.raises(DeviceFault):
        run(provider, ledger)
    assert (len(provider.accepted), provider.collected) == (3, ["0", "2"])
    run(provider, ledger)
    assert len(provider.accepted) == 7


def test_a_circuit_that_keeps_failing_stops_the_run_and_loses_no_other():
    provider, ledger = Queue(Limits()), {}
    provider.answer = lambda shots: [{}] + [{"01": count} for count in shots[1:]]
    with pytest.raises(DeviceFault, match="1 of a job's circuits failed 3 times"):
        run(provider, ledger)
    del provider.answer
    run(provider, ledger)
    assert list(map(len, provider.accepted)) == [6, 1, 1, 1]


@pytest.mark.parametrize(
    ("answer", "message"),
    [
        ([{"01": 10}], "1 results for 2 circuits"),
        ([{"01": 10}, {"011": 10}], "'011' in place of 2 bits"),
        ([{"01": 10}, {"01": float("nan")}], "nan shots"),
        ([{"01": 10}, np.zeros((10, 2))], "ndarray in place of counts"),
    ],
)
def test_impossible_counts_are_refused_and_block_nothing(answer, message):
    provider, ledger = Queue(), {}
    provider.answer = lambda shots: answer
    with pytest.raises(DeviceFault, match=message):
        run(provider, ledger)
    assert "counts" not in ledger["job-0"]
    del provider.answer
    run(provider, ledger)


def test_a_request_that_arrives_late_is_not_sent_again(pauses):
    provider = Queue(answering=[TimeoutError()])
    provider.find = lambda tag: Queue.find(provider, tag) if sum(pauses) > 30 else None
    provider.submit = lambda *job: Queue.submit(provider, *job) or provider.retrieve("0")
    run(provider, {}, [(10, 1)])
    assert len(provider.accepted) == 1


@pytest.mark.parametrize("fault", [TimeoutError("job 7f is slow"), KeyboardInterrupt()])
def test_without_ids_a_lost_answer_stops_the_run_and_says_what_to_look_up(pauses, fault):
    provider, ledger = Queue(answering=[None, fault]), {}
    provider.has_ids = False
    if isinstance(fault, KeyboardInterrupt):
        with pytest.raises(KeyboardInterrupt):
            run(provider, ledger)
    with pytest.raises(DeviceFault, match=f"{fault}.* 2 circuits of 10 shots, sent at 20.* UTC"):
        run(provider, ledger)
    assert len(provider.accepted) == 2 and not pauses
    run(provider, ledger)
    assert len(provider.accepted) == 4


@pytest.mark.parametrize("deleted", [True, False])
def test_a_missing_job_is_sent_again_unless_it_turns_up(pauses, deleted):
    provider, ledger = Queue(waiting=[JobMissing("unknown")]), {}
    with pytest.raises(DeviceFault, match="unknown"):
        run(provider, ledger)
    provider.tags[0] = None if deleted else provider.tags[0]
    run(provider, ledger)
    assert len(provider.accepted) == 3 + deleted
