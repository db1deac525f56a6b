"""Frozen choices, and calls under jax.jit and jax.vmap."""

import math

import numpy as np
import pennylane as qp
import pytest
from pennylane import numpy as pnp

import pennylane_qcmc as qcmc
from pennylane_qcmc.errors import QCMCWarning
from tests.transform.cases import FIXED, X, differences, node, prepare, true_value, with_error


def one_angle(x):
    qp.RY(x, 0)
    return qcmc.QCMCExpval(qp.X(0))


@pytest.mark.parametrize("name", ["qcmc.qubit", "lightning.qubit", "default.qubit"])
def test_a_frozen_qnode_runs_no_pilots(name):
    device = qp.device(name, wires=2)
    qnode = node(device, beta=1.0)
    frozen, moved = qnode.freeze(X), X + 0.3
    assert frozen(X) == pytest.approx(qnode(X), abs=1e-9)
    with qp.Tracker(device) as tracker:
        assert frozen(moved) == pytest.approx(true_value(moved, 1.0), abs=1e-3)
    assert tracker.totals["executions"] == 1
    expected = differences(lambda x: true_value(x, 1.0), moved)
    assert qp.grad(frozen)(pnp.array(moved)) == pytest.approx(expected, abs=2e-3)


def test_frozen_in_each_interface(gradient):
    expected = differences(lambda x: true_value(x, 0.5), X + 0.2)
    assert gradient(node(beta=0.5).freeze(X), X + 0.2) == pytest.approx(expected, abs=2e-3)


def test_with_shots_every_call_draws_anew():
    device = qp.device("qcmc.qubit", wires=2, seed=1)
    frozen = qp.set_shots(node(device, with_error, beta=0.5), 20_000).freeze(X)
    with qp.Tracker(device) as tracker:
        first, second = frozen(X + 0.1), frozen(X + 0.1)
    assert tracker.totals["shots"] == 2 * first.data.total_shots == 2 * first.total_shots < 40_000
    assert first.value != second.value and first.converged is None
    assert abs(first.value - true_value(X + 0.1, 0.5)) < 4 * first.stderr < 0.2
    with pytest.raises(ValueError, match="made for the shots 20000, not 500"):
        qp.set_shots(frozen, 500)(X)


def test_freezing_at_a_symmetric_start_still_serves_others():
    frozen = node(function=one_angle, hamiltonian=qp.Z(0), beta=1.5).freeze(0.0)
    ratio = np.tan(0.05) * np.exp(3)
    assert frozen(0.1).value == pytest.approx(2 * ratio / (1 + ratio**2), abs=1e-3)


@pytest.mark.parametrize(
    ("options", "first", "then", "why"),
    [
        ({"beta": 2}, 3.0, 0.05, "times less of it"),
        ({"beta": 2, "e0": 0.5, "total_shots": 1e4, "seed": 1}, 0.0, 0.5, "the filter gets wrong"),
    ],
)
def test_a_start_that_has_moved_too_far_warns(options, first, then, why):
    frozen = node(function=one_angle, hamiltonian=qp.Z(0), **options).freeze(first)
    with pytest.warns(QCMCWarning, match=f"moved beyond .*{why}"):
        assert frozen(then).converged is False


@pytest.mark.parametrize("seed", range(3))
def test_far_from_its_start_a_value_is_right_or_warns(seed, recwarn):
    rng = np.random.default_rng(seed)
    frozen = node(function=with_error, beta=1.5).freeze(rng.uniform(-3, 3, 2))
    for x in rng.uniform(-3, 3, (8, 2)):
        result = frozen(x)
        assert result.converged is False or abs(result.value - true_value(x, 1.5)) < 2e-3


def test_the_lowest_state_and_a_coefficient_as_an_argument():
    def circuit(x, weight):
        prepare(x)
        return qp.expval(qp.s_prod(weight, qp.X(0)))

    frozen = node(function=circuit, beta=math.inf).freeze(X, 1.0)
    expected = true_value(X, 40, qp.X(0))
    assert frozen(X + 0.2, 2.0) == pytest.approx(2 * expected, abs=2e-3)
    assert qp.grad(frozen)(X + 0.2, pnp.array(2.0)) == pytest.approx(expected, abs=1e-3)


@pytest.fixture
def jax():
    return pytest.importorskip("jax")


def test_jit_and_vmap(jax):
    qnode, batch = node(beta=0.5), np.array([X, X + 0.2])
    values = [true_value(x, 0.5) for x in batch]
    slopes = np.array([differences(lambda x: true_value(x, 0.5), x) for x in batch])
    for function in (qnode, qnode.freeze(X)):
        assert np.array(jax.vmap(function)(batch)) == pytest.approx(values, abs=1e-3)
        found = jax.jit(jax.vmap(jax.grad(function)))(batch)
        assert np.array(found) == pytest.approx(slopes, abs=2e-3)


def test_jit_of_second_derivatives_by_beta(jax):
    found = jax.jit(jax.hessian(lambda beta: node(beta=beta)(X)))(0.5)
    values = [true_value(X, 0.5 + step) for step in (-1e-3, 0, 1e-3)]
    assert float(found) == pytest.approx(np.diff(values, 2)[0] / 1e-6, abs=1e-2)


def test_jit_of_a_density_matrix_and_a_result(jax):
    def circuit(x):
        prepare(x)
        return qp.density_matrix(1), qcmc.QCMCExpval(qp.var(qp.Z(0)))

    def outputs(qnode, x):
        density, result = qnode(x)
        return density, result.value, result.stderr

    qnode = node(function=circuit, total_shots=4000, seed=1, **FIXED)
    frozen, at = qnode.freeze(X), np.array([0.5, 1.0])
    for ours, theirs in zip(
        jax.jit(lambda x: outputs(frozen, x))(at), outputs(frozen, at), strict=True
    ):
        assert np.array(ours) == pytest.approx(theirs, abs=1e-5)
    with pytest.raises(ValueError, match="Call freeze first"):
        jax.jit(lambda x: outputs(qnode, x))(X)
