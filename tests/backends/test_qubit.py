import numpy as np
import pennylane as qp
import pytest
from scipy.linalg import block_diag

from pennylane_qcmc.circuits.protocols import evolve
from pennylane_qcmc.circuits.templates import ControlledLOR, ControlledTrotter
from pennylane_qcmc.planning.evolutions import Trotter
from pennylane_qcmc.planning.lor import LOR
from pennylane_qcmc.problems.problem import Problem
from tests.reference.circuits import run
from tests.reference.dense import matrix, operator, random_state, trotter

PAIRS = [("ZZ", 0.7), ("XI", -0.4), ("YX", 0.3), ("II", 1.5)]
H = operator(PAIRS)
PATH = LOR(3).draw(H, 1.2, seed=1)
POINT = np.array([0.3, 0.8, -0.5, 1.1])


def circuit(x, time=0.8, other_time=-0.5, y=1.1):
    qp.Hadamard("c")
    qp.RY(x, 0)
    ControlledTrotter(H, time, control="c", steps=2, other_time=other_time)
    ControlledLOR(PATH, control="c")
    qp.RX(y, 1)
    return qp.expval(qp.X("c") @ qp.Z(1) + 0.5 * qp.Y("c"))


@pytest.fixture(scope="module")
def slopes():
    plain = qp.QNode(circuit, qp.device("default.qubit"))
    values = np.array([plain(*(POINT + h)) - plain(*(POINT - h)) for h in 1e-6 * np.eye(4)]) / 2e-6
    assert np.abs(values).min() > 1e-3
    return values


@pytest.fixture
def jax():
    module = pytest.importorskip("jax")
    before = module.config.jax_enable_x64
    module.config.update("jax_enable_x64", True)
    yield module
    module.config.update("jax_enable_x64", before)


@pytest.mark.parametrize("order", [1, 2])
def test_the_state_is_the_product_formula(order):
    state = random_state(np.random.default_rng(0), 3)
    options = {"steps": 3, "order": order, "other_time": -0.3, "keep_order": True}
    op = ControlledTrotter(H, 0.8, control="c", **options)
    terms = [matrix([pair]) for pair in PAIRS]
    target = block_diag(*(trotter(terms, time, 3, order) for time in (-0.3, 0.8))) @ state
    assert np.allclose(run([op], ["c", 0, 1], state, "qcmc.qubit"), target)


@pytest.mark.parametrize("bits", [None, [1, 0, 1, 0, 1, 0, 0, 1]])
def test_a_long_evolution_runs_in_the_sector_of_each_branch(bits):
    chain = qp.dot(
        [0.3 + 0.1 * q for q in range(7) for _ in range(3)] + [2.0],
        [p(q) @ p(q + 1) for q in range(7) for p in (qp.X, qp.Y, qp.Z)] + [qp.I(0)],
    )
    wires, state = ["c", *range(8), "idle"], random_state(np.random.default_rng(2), 10)
    if bits:
        state = run([qp.RX(1.0, "c"), qp.BasisState(np.array(bits), range(8))], wires)
    op = ControlledTrotter(chain, 0.9, control="c", steps=300, other_time=-0.2)
    result = run([op], wires, state, "qcmc.qubit")
    assert np.allclose(result, run([op], wires, state, "lightning.qubit"))


@pytest.mark.parametrize("graph", [False, True])
def test_templates_mix_with_gates_on_any_wires(graph):
    wires, state = [1, "idle", "c", 0], random_state(np.random.default_rng(1), 4)
    template = ControlledTrotter(H, 0.8, control="c", steps=2)
    gates = [
        template,
        ControlledLOR(PATH, control="idle", other_path=LOR(2).draw(H, -1.0, seed=2)),
        qp.CRX(0.4, ["idle", 1]),
        *evolve(Problem(H).split(), Trotter(2), 0.4, ["c", 1]),
        qp.adjoint(template),
        ControlledTrotter(2 * qp.I(), 0.3, control=0, steps=1),
        ControlledLOR(PATH, control="c"),
    ]
    with qp.decomposition.toggle_graph_ctx(graph):
        result = run(gates, wires, state, "qcmc.qubit")
    assert np.allclose(result, run(gates, wires, state))


@pytest.mark.parametrize("method", [None, "adjoint", "parameter-shift"])
def test_templates_reach_the_engine_whole(method):
    node = qp.QNode(circuit, qp.device("qcmc.qubit"), diff_method=method)
    (tape,), _ = qp.workflow.construct_batch(node, level="device")(qp.numpy.array(0.3))
    assert [op.name for op in tape.operations][2:4] == ["ControlledTrotter", "ControlledLOR"]


@pytest.mark.parametrize(
    ("device", "options"),
    [
        ("qcmc.qubit", {"diff_method": "adjoint"}),
        ("qcmc.qubit", {"diff_method": "adjoint", "device_vjp": True}),
        ("qcmc.qubit", {"diff_method": "parameter-shift"}),
        ("lightning.qubit", {"diff_method": "adjoint"}),
        ("default.qubit", {"diff_method": "backprop"}),
    ],
)
def test_gradients_equal_finite_differences(device, options, slopes):
    node = qp.QNode(circuit, qp.device(device, wires=[1, "c", 0]), **options)
    x, time, other_time, y = map(qp.numpy.array, POINT)
    assert np.allclose(qp.grad(lambda x, y: node(x, y=y))(x, y), slopes[[0, 3]])
    assert np.allclose(qp.grad(node)(x, time, other_time, y), slopes)


@pytest.mark.parametrize("compiled", [False, True])
def test_jax_gradients(compiled, slopes, jax):
    node = qp.QNode(circuit, qp.device("qcmc.qubit"))
    wrap = jax.jit if compiled else lambda function: function
    gates = wrap(jax.grad(lambda x, y: node(x, y=y), (0, 1)))(*POINT[[0, 3]])
    time = wrap(jax.grad(lambda time: node(POINT[0], time)))(POINT[1])
    assert np.allclose([gates[0], time, gates[1]], slopes[[0, 1, 3]])


def test_a_bare_tape_keeps_its_trainable_parameters(slopes):
    device = qp.device("qcmc.qubit")
    tape = qp.tape.make_qscript(circuit)(*POINT)
    result = device.compute_derivatives(tape.copy(trainable_params=[0, 3]))
    assert np.allclose(result, slopes[[0, 3]])
    with pytest.raises(ValueError, match="template's time as trainable"):
        device.compute_derivatives(tape.copy(trainable_params=[1]))


def test_broadcast_times_and_single_precision():
    times = np.array([0.0, 0.4, -2.0])
    target = [qp.QNode(circuit, qp.device("default.qubit"))(0.3, time) for time in times]
    device = qp.device("qcmc.qubit", c_dtype=np.complex64)
    assert np.allclose(qp.QNode(circuit, device)(0.3, times), target, atol=1e-5)


def test_shots_follow_the_seed():
    def sampled(seed):
        return qp.set_shots(qp.QNode(circuit, qp.device("qcmc.qubit", seed=seed)), 20_000)(0.3)

    exact = qp.QNode(circuit, qp.device("default.qubit"))(0.3)
    assert sampled(1) == sampled(1) != sampled(2)
    assert sampled(1) == pytest.approx(exact, abs=0.04)


@pytest.mark.parametrize("method", ["deferred", "tree-traversal"])
def test_a_template_may_follow_a_measurement(method):
    def conditional():
        qp.Hadamard(2)
        qp.Hadamard(3)
        qp.cond(qp.measure(3), ControlledTrotter)(H, 0.8, control=2, steps=1)
        ControlledTrotter(H, 0.3, control=2, steps=1)
        return qp.expval(qp.X(2))

    result = qp.QNode(conditional, qp.device("qcmc.qubit", wires=5), mcm_method=method)()
    assert result == pytest.approx(qp.QNode(conditional, qp.device("default.qubit"))())
