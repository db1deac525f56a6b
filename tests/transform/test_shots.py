"""Budgets, seeds and error bars."""

import numpy as np
import pennylane as qp
import pytest

import pennylane_qcmc as qcmc
from tests.transform.cases import (
    DEVICES,
    FIXED,
    X,
    fixed_value,
    node,
    prepare,
    true_value,
    with_error,
)


@pytest.mark.parametrize("device", [*DEVICES[:3], pytest.param(DEVICES[3], marks=pytest.mark.slow)])
def test_the_qnodes_shots_are_the_whole_budget(device):
    device = qp.device(device, wires=2)
    options = FIXED | {"samples": 60, "seed": 1}
    with qp.Tracker(device) as tracker:
        result = qp.set_shots(node(device, with_error, **options), 6000)(X)
    assert 5000 < result.total_shots == tracker.totals["shots"] <= 6000
    assert abs(result.value - fixed_value(X)) < 3 * result.stderr < 0.4


@pytest.mark.parametrize("budget", [{"total_shots": 2000}, {"samples": 100}])
def test_error_bars_cover(budget):
    results = [node(function=with_error, seed=seed, **FIXED, **budget)(X) for seed in range(60)]
    scores = np.array([(result.value - fixed_value(X)) / result.stderr for result in results])
    assert abs(scores.mean()) < 0.45 and 0.7 < scores.std() < 1.3


def test_defaults_with_shots_give_imaginary_time():
    result = node(function=with_error, beta=0.6, total_shots=200_000, seed=4)(X)
    assert abs(result.value - true_value(X, 0.6)) < 3 * result.stderr < 0.1


def test_the_papers_estimator_takes_the_qnodes_shots():
    qnode = node(function=with_error, estimator="paper", seed=1, **FIXED)
    result = qp.set_shots(qnode, 20_000)(X)
    assert abs(result.value - fixed_value(X)) < 3 * result.stderr < 0.3


def test_shot_vectors_and_batches_are_independent_and_in_pennylanes_shapes():
    def circuit(x):
        prepare(x)
        return qp.expval(qp.Z(0)), qp.expval(qp.X(1))

    batch, shots = np.repeat(X[:, None], 4, axis=1), [4000, 4000, 8000]
    values = qp.set_shots(node(function=circuit, seed=1, **FIXED), shots)(batch)
    plain = qp.QNode(circuit, qp.device("default.qubit"), shots=shots)(batch)
    assert qp.pytrees.flatten(values)[1] == qp.pytrees.flatten(plain)[1]
    assert np.shape(values) == np.shape(plain) == (3, 2, 4)
    first = np.array(values)[:, 0].ravel()
    assert len(set(first)) == 12 and first == pytest.approx(fixed_value(X), abs=0.15)


def test_a_batch_shares_total_shots():
    result = node(function=with_error, total_shots=9000, seed=1, **FIXED)(np.outer(X, [1, 2, 3]))
    assert 8000 < result.total_shots <= 9000


def test_a_seed_repeats_a_run_whatever_the_devices_own():
    options = FIXED | {"total_shots": 1000, "samples": 40}
    first = node("lightning.qubit", with_error, **options, seed=5)(X)
    again = node("lightning.qubit", **options, seed=first.seed)(X)
    assert first.value == again != node("lightning.qubit", **options, seed=6)(X)


def test_a_seeded_device_repeats_a_series_of_calls():
    qnodes = [node(qp.device("qcmc.qubit", seed=1), total_shots=2000, **FIXED) for _ in range(2)]
    first, second = ([qnode(X), qnode(X)] for qnode in qnodes)
    assert first == second and first[0] != first[1]


def test_a_cache_does_not_join_draws():
    """At beta 0 every draw is the same circuit, so joined draws would give 1 or -1."""

    def circuit():
        qp.H(0)
        return qp.expval(qp.Z(0))

    options = {"hamiltonian": qp.X(0), "beta": 0, "seed": 1, "samples": 100, "total_shots": 150}
    device = qp.device("default.qubit", seed=1)
    assert abs(node(device, circuit, {"cache": True}, **options)()) < 0.4
    tapes, finish = qcmc.QCMCExpval(qp.tape.make_qscript(circuit)(), **options)
    assert len({tape.hash for tape in tapes}) == len(tapes) == 100
    assert abs(finish(qp.execute(tapes, device, cache=True))) < 0.4


def test_two_budgets_are_refused():
    with pytest.raises(ValueError, match="Both total_shots=1000 and shots=500"):
        qp.set_shots(node(total_shots=1000, **FIXED), 500)(X)
