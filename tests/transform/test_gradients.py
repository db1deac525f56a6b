"""Gradients against finite differences of the same estimate, and of dense matrices."""

from types import SimpleNamespace

import numpy as np
import pennylane as qp
import pytest
from pennylane import numpy as pnp
from scipy.sparse import csr_matrix

import pennylane_qcmc as qcmc
from pennylane_qcmc.errors import QCMCWarning
from tests.reference import dense
from tests.transform.cases import (
    FIXED,
    TERMS,
    H,
    X,
    differences,
    fixed_value,
    node,
    prepare,
    true_value,
    with_error,
)

METHODS = [
    ("default.qubit", "backprop"),
    ("lightning.qubit", "adjoint"),
    ("qcmc.qubit", "parameter-shift"),
]


@pytest.mark.parametrize("sampling", [{}, {"samples": 30, "seed": 3}], ids=["all", "drawn"])
@pytest.mark.parametrize(("device", "method"), METHODS)
def test_gradients_equal_differences_of_the_same_estimate(gradient, device, method, sampling):
    qnode = node(device, settings={"diff_method": method}, **FIXED, **sampling)
    expected = differences(qnode if sampling else fixed_value, X)
    assert np.abs(expected).min() > 0.05
    assert gradient(qnode, X) == pytest.approx(expected, abs=5e-6)


@pytest.mark.parametrize("device", ["default.qubit", "qcmc.qubit"])
def test_gradient_at_defaults(device):
    qnode = node(device, beta=0.5)
    found = qp.grad(qnode)(pnp.array(X))
    assert found == pytest.approx(differences(qnode, X), abs=1e-6)
    assert found == pytest.approx(differences(lambda x: true_value(x, 0.5), X), abs=2e-3)


@pytest.mark.parametrize("beta", [0.5, 1.5])
def test_gradient_towards_a_level_that_the_start_lacks(beta):
    def circuit(x):
        qp.RY(x, 0)
        return qp.expval(qp.X(0))

    found = qp.grad(node(function=circuit, hamiltonian=qp.Z(0), beta=beta))(pnp.array(0.0))
    assert found == pytest.approx(np.exp(2 * beta), rel=5e-3)


def test_few_qubits_take_one_adjoint_pass():
    def circuit(x):
        for pair in range(5):
            prepare(x[2 * pair : 2 * pair + 2])
        return qp.expval(qp.Z(0))

    device, x = qp.device("lightning.qubit", wires=2), np.linspace(0.1, 0.5, 10)
    with qp.Tracker(device) as tracker:
        found = qp.grad(node(device, circuit, **FIXED))(pnp.array(x))
    assert tracker.totals["derivatives"] <= 2
    assert found == pytest.approx(differences(node(function=circuit, **FIXED), x), abs=1e-6)


@pytest.mark.parametrize(
    ("device", "evolution"),
    [
        ("default.qubit", qcmc.Exact()),
        ("qcmc.qubit", qcmc.LOR(40)),
        ("default.mixed", qcmc.Trotter(1)),
    ],
)
def test_other_evolutions_and_mixed_states(device, evolution):
    options = FIXED | {"evolution": evolution, "samples": 40, "seed": 2}
    found = qp.grad(node(device, **options))(pnp.array(X))
    assert found == pytest.approx(differences(node(**options), X), abs=1e-6)


@pytest.mark.parametrize("device", ["default.qubit", "qcmc.qubit"])
def test_jacobian_of_a_batch_and_of_a_result(device):
    def circuit(angles):
        prepare([angles, X[1]])
        return qp.expval(qp.X(1) + 2 * qp.I(0)), qcmc.QCMCExpval(qp.Z(0))

    def both(angles):
        value, result = node(device, circuit, **FIXED)(angles)
        return value + 3 * result.value

    def exact(x):
        return fixed_value(x, qp.X(1) + 3 * qp.Z(0))

    slopes = [differences(exact, np.array([angle, X[1]]))[0] for angle in (0.2, 1.1)]
    assert qp.jacobian(both)(pnp.array([0.2, 1.1])) == pytest.approx(np.diag(slopes), abs=1e-5)


@pytest.mark.parametrize(("device", "method"), METHODS)
def test_second_derivative(device, method):
    qnode, step = node(device, settings={"diff_method": method}, **FIXED), 1e-3
    values = [fixed_value([0.4 + shift, 0.9]) for shift in (-step, 0, step)]
    found = qp.grad(qp.grad(lambda angle: qnode([angle, 0.9])))(pnp.array(0.4))
    assert float(found) == pytest.approx(np.diff(values, 2)[0] / step**2, abs=1e-4)


def test_gradient_with_shots(gradient):
    qnode = qp.set_shots(node(seed=1, **FIXED), 40_000)
    assert gradient(qnode, X) == pytest.approx(differences(fixed_value, X), abs=0.05)


@pytest.mark.slow
def test_the_forward_pass_of_a_gradient_spends_one_budget():
    device, spent = qp.device("lightning.qubit", wires=2), []
    qnode = qp.set_shots(node(device, samples=40, seed=1, **FIXED), 8000)

    def value(x):
        with qp.Tracker(device) as tracker:
            found = qnode(x)
        spent.append(tracker.totals["shots"])
        return found

    assert qp.grad(value)(pnp.array(X)) == pytest.approx(differences(fixed_value, X), abs=0.2)
    assert 7000 < spent[0] <= 8000


def test_a_derivative_by_an_option_is_refused(gradient):
    with pytest.raises(ValueError, match="e0 is trainable or traced"):
        gradient(lambda e0: node(**FIXED | {"e0": e0})(X), -1.7)


@pytest.mark.parametrize("device", ["default.qubit", "qcmc.qubit"])
def test_gradient_through_evolve(device):
    generator = qp.X(0) @ qp.Y(1) + 0.5 * qp.Y(0)

    def circuit(x):
        qp.evolve(generator, x[0])
        qp.evolve(qp.X(1), x[1])
        return qp.expval(qp.Z(0))

    def exact(x):
        state = qp.matrix(circuit, wire_order=[0, 1])(x)[:, 0]
        return dense.imaginary_time(dense.matrix(TERMS), dense.matrix([("ZI", 1)]), state, 1.5)

    found = qp.grad(node(device, circuit, beta=1.5))(pnp.array(X))
    assert found == pytest.approx(differences(exact, X), abs=2e-3)


def test_param_shift_as_a_transform():
    def circuit(a, b):
        prepare([a, b])
        return qp.expval(qp.Z(0)), qp.probs(1)

    shifted = qp.gradients.param_shift(node(function=circuit, **FIXED))
    of_value, of_probs = shifted(*pnp.array(X))
    assert of_value == pytest.approx(differences(fixed_value, X), abs=1e-6)
    slopes = differences(lambda x: fixed_value(x, qp.Z(1)), X)
    assert np.array(of_probs) == pytest.approx(np.outer(slopes, [0.5, -0.5]), abs=1e-6)
    found = qp.gradients.param_shift(node(**FIXED))(pnp.array(X))
    assert found.shape == (2,) and found == pytest.approx(np.array(of_value))


def test_the_natural_gradient_takes_the_metric_of_the_start():
    qnode, optimizer = node(**FIXED), qp.QNGOptimizer(0.01, approx="diag")
    with pytest.raises(ValueError, match="metric_tensor_fn=qp.metric_tensor"):
        optimizer.step(qnode, pnp.array(X))
    metric = qp.metric_tensor(qp.QNode(qnode.func, qnode.device), approx="diag")
    moved = optimizer.step(qnode, pnp.array(X), metric_tensor_fn=metric)
    assert moved == pytest.approx(X - 0.04 * differences(fixed_value, X), abs=1e-6)


def test_a_trainable_array_that_nobody_differentiates_is_a_number():
    hamiltonian = qp.Hamiltonian(pnp.array([-1.0, -0.7, -0.4]), H.terms()[1])
    value = node(hamiltonian=hamiltonian, **FIXED)(pnp.array(X))
    assert value == pytest.approx(fixed_value(X), abs=1e-6)


def test_a_jax_too_new_for_pennylane_is_named(monkeypatch):
    jax = pytest.importorskip("jax")
    monkeypatch.setattr(jax, "core", SimpleNamespace(Tracer=jax.core.Tracer))
    with pytest.raises(ImportError, match=r"jax<0\.11"):
        jax.grad(node(**FIXED))(X)


def test_values_come_in_the_interface_of_the_qnode():
    torch = pytest.importorskip("torch")
    assert isinstance(node(**FIXED)(torch.tensor(X)), torch.Tensor)
    result = node(function=with_error, settings={"interface": "torch"}, **FIXED)(X)
    assert result.value.item() == pytest.approx(fixed_value(X), abs=1e-6)


def sampled_slope(hamiltonian, gates, observable, beta, shots=10**6):
    """Return the derivative at 0 with shots, and that of dense matrices."""
    wires = sorted(hamiltonian.wires)
    function = lambda x: (gates(x), qp.expval(observable))[1]  # noqa: E731
    qnode = node(
        qp.device("qcmc.qubit"),
        function,
        {"shots": shots},
        hamiltonian=hamiltonian,
        beta=beta,
        seed=1,
    )
    matrices = [qp.matrix(each, wire_order=wires) for each in (hamiltonian, observable)]

    def exact(x):
        return dense.imaginary_time(*matrices, qp.matrix(gates, wire_order=wires)(x[0])[:, 0], beta)

    return qp.grad(qnode)(pnp.array(0.0)), differences(exact, np.zeros(1))[0]


def odd_under_flips(x):
    qp.X(2)
    for wire in range(6):
        qp.H(wire)
    qp.RY(x, 2)


@pytest.mark.filterwarnings("ignore:E0 was located")
@pytest.mark.parametrize(
    "case",
    [
        (qp.Z(0), lambda x: qp.RY(x, 0), qp.X(0), 0.6),
        (
            qp.spin.transverse_ising("chain", [6], coupling=1.0, h=1.5),
            odd_under_flips,
            qp.Z(2),
            0.7,
        ),
    ],
)
def test_a_sampled_gradient_has_the_low_level_that_the_start_lacks(case):
    found, exact = sampled_slope(*case)
    assert found == pytest.approx(exact, rel=0.12) and abs(exact) > 3


@pytest.mark.filterwarnings("ignore:The value may be off")
def test_a_level_too_low_for_the_shots_leaves_only_the_energys_gradient():
    turn = lambda x: qp.RY(x, 0)  # noqa: E731
    with pytest.warns(QCMCWarning) as caught:
        assert np.isnan(sampled_slope(qp.Z(0), turn, qp.X(0), 3, 10**4)[0])
    assert "Raise total_shots" in str(caught[0].message)
    assert sampled_slope(qp.Z(0), turn, qp.Z(0), 3, 10**4)[0] == pytest.approx(0, abs=0.2)


def turned_spin(x):
    qp.RY(x, 0)
    return qp.expval(qp.X(0))


@pytest.mark.parametrize(("shots", "name"), [(None, "run"), (10**5, "run"), (10**5, "run-{}")])
def test_such_a_gradient_does_not_resume_the_plain_values_round(shots, name, tmp_path):
    options = {"hamiltonian": qp.Z(0), "beta": 0.5, "seed": 1, "run_file": tmp_path / name}
    qnode = node("qcmc.qubit", turned_spin, {"shots": shots}, **options)
    assert qnode(0.0) == pytest.approx(0, abs=0.05)
    assert qp.grad(qnode)(pnp.array(0.0)) == pytest.approx(np.e, rel=0.1)


def test_with_shots_a_jump_of_the_lowest_state_has_no_gradient():
    qnode = node(
        "qcmc.qubit", turned_spin, {"shots": 10**5}, hamiltonian=qp.Z(0), beta=np.inf, seed=1
    )
    with pytest.raises(ValueError, match="the value jumps"):
        qp.grad(qnode)(pnp.array(0.0))
    assert qp.grad(qnode)(pnp.array(2.0)) == pytest.approx(0, abs=0.05)


@pytest.mark.parametrize("name", ["qcmc.qubit", "lightning.qubit", "default.qubit"])
def test_a_sparse_vector_is_a_start(name):
    def value(vector):
        function = lambda x: (qp.StatePrep(vector, [0, 1]), prepare(x), qp.expval(qp.Z(0)))[2]  # noqa: E731
        qnode = node(name, function, **FIXED)
        return qnode(X), *qp.grad(qnode)(pnp.array(X))

    vector = np.array([0.6, 0, 0, 0.8])
    assert value(csr_matrix(vector)) == pytest.approx(value(vector))
