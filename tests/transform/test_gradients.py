"""Gradients against finite differences of the same estimate, and of dense matrices."""

from types import SimpleNamespace

import numpy as np
import pennylane as qp
import pytest
from pennylane import numpy as pnp

import pennylane_qcmc as qcmc
from tests.transform.cases import (
    FIXED,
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


@pytest.fixture(params=["autograd", "jax", "torch"])
def gradient(request):
    """Return a function that differentiates in one interface."""
    if request.param == "autograd":
        yield lambda function, x: qp.grad(function)(pnp.array(x))
    elif request.param == "jax":
        jax = pytest.importorskip("jax")
        with jax.enable_x64():
            yield lambda function, x: np.array(jax.grad(function)(jax.numpy.array(x)))
    else:
        torch = pytest.importorskip("torch")

        def backward(function, x):
            x = torch.tensor(x, requires_grad=True)
            function(x).backward()
            return x.grad.numpy()

        yield backward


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


@pytest.mark.parametrize(
    "gradient", ["autograd", "torch", pytest.param("jax", marks=pytest.mark.slow)], indirect=True
)
def test_many_angles_take_the_adjoint_method(gradient):
    def circuit(x):
        for pair in range(5):
            prepare(x[2 * pair : 2 * pair + 2])
        return qp.expval(qp.Z(0))

    device, x = qp.device("lightning.qubit", wires=2), np.linspace(0.1, 0.5, 10)
    options = FIXED | {"samples": 30, "seed": 1}
    with qp.Tracker(device) as tracker:
        found = gradient(node(device, circuit, **options), x)
    assert tracker.totals["derivatives"] >= 30
    assert found == pytest.approx(differences(node(function=circuit, **options), x), abs=1e-6)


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


@pytest.mark.parametrize("device", ["default.qubit", "qcmc.qubit"])
def test_second_derivative(device):
    qnode, step = node(device, **FIXED), 1e-3
    values = [fixed_value([0.4 + shift, 0.9]) for shift in (-step, 0, step)]
    found = qp.grad(qp.grad(lambda angle: qnode([angle, 0.9])))(pnp.array(0.4))
    assert qp.math.unwrap([found])[0] == pytest.approx(np.diff(values, 2)[0] / step**2, abs=1e-4)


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


@pytest.mark.parametrize(
    ("subject", "options"),
    [
        ("Hamiltonian", lambda c: {"hamiltonian": qp.dot([c, 0.5], [qp.Z(0), qp.X(0)])}),
        ("Hamiltonian", lambda c: {"hamiltonian": qp.Hamiltonian([c, 0.5], [qp.Z(0), qp.X(0)])}),
        ("Hamiltonian", lambda c: {"hamiltonian": qp.pauli.PauliSentence({_WORD: c})}),
        ("beta", lambda c: {"beta": c}),
        ("e0", lambda c: {"e0": c}),
        ("observable", lambda c: {"function": lambda x: qp.expval(qp.s_prod(c, qp.Z(0)))}),
    ],
)
def test_other_derivatives_are_refused(gradient, subject, options):
    with pytest.raises(ValueError, match=f"{subject} is trainable or traced"):
        gradient(lambda c: node(**FIXED | options(c))(X), 0.7)


_WORD = qp.pauli.PauliWord({0: "X"})


def test_a_trainable_array_that_nobody_differentiates_is_a_number():
    hamiltonian = qp.Hamiltonian(pnp.array([-1.0, -0.7, -0.4]), H.terms()[1])
    value = node(hamiltonian=hamiltonian, **FIXED)(pnp.array(X))
    assert value == pytest.approx(fixed_value(X), abs=1e-6)


def test_jit_and_vmap_are_refused():
    jax = pytest.importorskip("jax")
    for wrapped, x in ((jax.jit, X), (jax.vmap, X[None])):
        with pytest.raises(ValueError, match="cannot run under jax.jit or jax.vmap"):
            wrapped(node(**FIXED))(x)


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
