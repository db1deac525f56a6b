import copy
import pickle

import numpy as np
import pennylane as qp
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.linalg import block_diag, expm

from pennylane_qcmc.circuits.protocols import gate_counts, plain_gates
from pennylane_qcmc.circuits.templates import ControlledLOR, ControlledTrotter
from pennylane_qcmc.planning.lor import LOR
from pennylane_qcmc.problems.problem import Problem
from tests.reference.circuits import path_matrix, run, unitary
from tests.reference.dense import matrix, matrix_of, operator, random_state, random_terms, trotter

PAIRS = [("ZZ", 0.7), ("XI", -0.4), ("YX", 0.3), ("II", 1.5)]
H = operator(PAIRS)
WIRES = ["c", 0, 1]


def template(time=0.8, other_time=-0.3, **options):
    options = {"steps": 2, "keep_order": True, **options}
    return ControlledTrotter(H, time, control="c", other_time=other_time, **options)


def expected(time=0.8, other_time=-0.3, steps=2, order=2):
    terms = [matrix([pair]) for pair in PAIRS]
    return block_diag(*(trotter(terms, t, steps, order) for t in (other_time, time)))


def can_capture():
    """Program capture takes one exact version of JAX."""
    try:
        qp.capture.enable()
    except ImportError:
        return False
    qp.capture.disable()
    return True


def lor_template():
    paths = [LOR(2).draw(H, time, seed=3) for time in (0.9, -1.4)]
    return ControlledLOR(paths[0], control="c", other_path=paths[1]), paths


@settings(derandomize=True, deadline=None, max_examples=40)
@given(
    st.integers(0, 10**6), st.integers(1, 4), st.integers(1, 14), st.integers(1, 3), st.booleans()
)
def test_gates_equal_the_product_formula(seed, n_qubits, n_terms, steps, keep_order):
    rng = np.random.default_rng(seed)
    pairs, order = random_terms(rng, n_qubits, n_terms), int(rng.integers(1, 3))
    problem = Problem(operator(pairs), wires=range(n_qubits))
    if keep_order:
        source, blocks = operator(pairs), [matrix([pair]) for pair in pairs]
    else:
        source, blocks = problem, [matrix_of(part) for part in problem.split().parts()]
        blocks.append(problem.terms.constant * np.eye(2**n_qubits))
    times = rng.normal(size=2)
    options = {"steps": steps, "order": order, "other_time": times[0], "keep_order": keep_order}
    op = ControlledTrotter(source, times[1], control="c", **options)
    target = block_diag(*(trotter(blocks, time, steps, order) for time in times))
    assert np.allclose(unitary(op.decomposition(), ["c", *range(n_qubits)]), target)


def test_lor_applies_each_path_on_its_branch():
    op, (path, other) = lor_template()
    assert np.pi / 2 in other.rotations.coefficients
    target = block_diag(path_matrix(other), path_matrix(path))
    assert np.allclose(unitary(op.decomposition(), WIRES), target)
    alone = ControlledLOR(path, control="c").decomposition()
    assert np.allclose(unitary(alone, WIRES), block_diag(np.eye(4), path_matrix(path)))


def test_lor_paths_may_differ_in_wires():
    path, other = (LOR(1).draw(h, 0.1, seed=0) for h in (qp.X("a"), qp.Y("b")))
    op = ControlledLOR(path, control=0, other_path=other)
    target = block_diag(
        np.kron(np.eye(2), path_matrix(other)), np.kron(path_matrix(path), np.eye(2))
    )
    assert np.allclose(unitary(op.decomposition(), [0, "a", "b"]), target)


@pytest.mark.parametrize("build", [lambda: template(steps=1, order=1), lambda: lor_template()[0]])
def test_templates_are_valid_operations(build):
    qp.ops.functions.assert_valid(build().map_wires({"c": 2}), skip_capture=not can_capture())


def test_the_graph_system_gives_the_same_unitary():
    tape = qp.tape.QuantumScript([template(), qp.adjoint(template(0.2, 0.1))])
    with qp.decomposition.toggle_graph_ctx(True):
        (plain,), _ = qp.decompose(tape, gate_set={"CNOT", "RX", "RY", "RZ", "GlobalPhase"})
    assert np.allclose(qp.matrix(plain, WIRES), expected(0.2, 0.1).conj().T @ expected())


def test_a_template_can_be_controlled_again():
    gates = [qp.ctrl(template(steps=1), "outer")]
    target = block_diag(np.eye(8), expected(steps=1))
    assert np.allclose(unitary(gates, ["outer", *WIRES]), target)


def test_the_skeleton_is_the_same_for_all_times():
    first, second = (template(*times).decomposition() for times in [(0.0, 0.0), (0.8, -0.3)])
    assert [(g.name, g.wires) for g in first] == [(g.name, g.wires) for g in second]


def test_half_steps_are_merged():
    ring = sum(qp.Z(q) @ qp.Z((q + 1) % 6) + 0.5 * qp.X(q) for q in range(6))
    gates = ControlledTrotter(ring, 1.0, control="c", steps=5).decomposition()
    assert sum(gate.name in ("RX", "RY", "RZ") for gate in gates) == 2 * 6 * (6 + 5)
    assert sum(gate.name == "CNOT" for gate in gates) <= 6 * (6 * 4 + 5 * 2)


def test_a_step_of_water_is_short_and_right():
    gto = pytest.importorskip("pyscf.gto")
    from pennylane_qcmc.chemistry.molecule import molecule

    atoms = "O; H 1 0.9584; H 1 0.9584 2 104.45"
    problem = molecule(gto.M(atom=atoms, basis="sto-3g", verbose=0))
    op = ControlledTrotter(problem, 0.3, control="c", steps=1, order=1, other_time=-0.2)
    gates, terms = op.decomposition(), problem.split().terms
    assert len(terms) == 1085
    assert sum(len(gate.wires) == 2 for gate in gates) <= 4000
    state = random_state(np.random.default_rng(0), 15)
    target = []
    for half, time in zip(state.reshape(2, -1), (-0.2, 0.3), strict=True):
        pairs = zip(terms.labels(), terms.coefficients, strict=True)
        rotations = [qp.PauliRot(2 * time * value, word, range(14)) for word, value in pairs]
        evolved = run(rotations, range(14), half / np.linalg.norm(half), "lightning.qubit")
        target.append(np.exp(-1j * terms.constant * time) * np.linalg.norm(half) * evolved)
    assert np.allclose(run(gates, op.wires, state, "lightning.qubit"), np.concatenate(target))


@pytest.mark.parametrize("device", ["default.qubit", "lightning.qubit", "default.mixed"])
def test_devices_keep_the_identity_phase(device):
    @qp.qnode(qp.device(device, wires=3))
    def circuit():
        qp.Hadamard(0)
        ControlledTrotter(5 * qp.I() + qp.Z(2) + 0.5 * qp.Z(1), 0.4, control=0, steps=1)
        return qp.expval(qp.X(0)), qp.expval(qp.Y(0))

    assert complex(*circuit()) == pytest.approx(np.exp(-0.4j * 6.5))


def test_the_identity_alone_is_a_phase_on_the_control():
    op = ControlledTrotter(2.0 * qp.I(), 0.3, control=0, steps=4, other_time=0.1)
    assert np.allclose(qp.matrix(op), expm(-2j * np.diag([0.1, 0.3])))


def test_times_broadcast():
    @qp.qnode(qp.device("default.qubit", wires=WIRES))
    def circuit(times):
        qp.X("c")
        template(times)
        return qp.state()

    assert np.allclose(circuit([0.1, 0.7]), [expected(0.1)[:, 4], expected(0.7)[:, 4]])


def test_hashes_tell_templates_apart():
    def with_coefficient(value):
        return ControlledTrotter(value * qp.Z(0) + qp.X(0), 0.8, control="c", steps=2)

    different = [
        template(),
        template(np.array(0.8 + 1e-12)),
        template(-0.3, 0.8),
        template(steps=3),
        template(order=1),
        template(keep_order=False).map_wires({0: 5}),
        with_coefficient(1.0),
        with_coefficient(1.0 + 1e-12),
        *(ControlledLOR(LOR(2000).draw(H, 1.0, seed=seed), control="c") for seed in (0, 1)),
    ]
    assert len({hash(op) for op in different}) == len(different)
    for twin in (template(), copy.deepcopy(template()), pickle.loads(pickle.dumps(template()))):
        assert twin == different[0]
        assert hash(twin) == hash(different[0])


def test_the_hamiltonian_stays_out_of_the_circuit():
    with qp.queuing.AnnotatedQueue() as queue:
        ControlledTrotter(qp.Z(0) + 0.5 * qp.X(0), 1.0, control=1, steps=1)
        ControlledLOR(LOR(1).draw(qp.X(0), 1.0), control=1)
    assert [op.name for op in queue.queue] == ["ControlledTrotter", "ControlledLOR"]


def test_drawing_and_specs():
    @qp.qnode(qp.device("default.qubit"))
    def circuit():
        template()
        return qp.expval(qp.Z("c"))

    assert "ControlledTrotter(0.80,-0.30)" in qp.draw(circuit)()
    resources = qp.specs(circuit, level="device")().resources
    counts = gate_counts([template()])
    assert (resources.num_gates, resources.depth) == (counts.gates, counts.depth)
    assert resources.gate_types["CNOT"] == counts.two_qubit


def test_noise_folding_and_openqasm_take_the_gates():
    tape = qp.tape.QuantumScript(template().decomposition(), [qp.state()])
    (folded,), _ = qp.fold_global(tape, 3)
    assert np.allclose(qp.matrix(folded, WIRES), expected())
    noise = qp.noise.partial_wires(qp.DepolarizingChannel, 0.01)
    model = qp.NoiseModel({qp.noise.op_eq(qp.RZ): noise})
    (noisy,), _ = qp.add_noise(tape, model)
    assert len(noisy) - len(tape) == sum(gate.name == "RZ" for gate in tape.operations)
    assert [op for op in noisy.operations if op.name != "DepolarizingChannel"] == tape.operations

    qiskit = pytest.importorskip("qiskit")
    tape = qp.tape.QuantumScript(plain_gates([template()]))
    text = qp.to_openqasm(tape, wires=qp.wires.Wires(WIRES[::-1]), measure_all=False)
    loaded = qiskit.quantum_info.Operator(qiskit.QuantumCircuit.from_qasm_str(text))
    assert loaded.equiv(expected())


def test_program_capture():
    if not can_capture():
        pytest.skip("program capture needs the version of JAX that PennyLane pins")
    import jax

    qp.capture.enable()
    try:
        problem = Problem(qp.pauli.PauliWord({0: "X"}))
        program = jax.make_jaxpr(lambda t: ControlledTrotter(problem, t, control=1, steps=2))(0.5)
        (op,) = jax.core.eval_jaxpr(program.jaxpr, program.consts, 0.5)
    finally:
        qp.capture.disable()
    assert op == ControlledTrotter(qp.X(0), 0.5, control=1, steps=2)


def test_a_trainable_coefficient_is_refused():
    def build(value):
        return ControlledTrotter(value * qp.Z(0), 1.0, control=1, steps=1).data[0]

    with pytest.raises(ValueError, match="trainable or traced coefficient"):
        qp.grad(build)(qp.numpy.array(0.5))
    with pytest.raises(ValueError, match="trainable or traced coefficient"):
        LOR(1).draw(qp.numpy.array(0.5) * qp.Z(0), 1.0)
    assert build(qp.numpy.array(0.5, requires_grad=False)) == 1.0


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"control": 0}, ValueError, "control must be a wire outside"),
        ({"control": [2, 3]}, ValueError, "control must be one wire"),
        ({"steps": 0}, ValueError, "steps must be at least 1"),
        ({"steps": None}, TypeError, "steps must be a real number"),
        ({"order": 4}, ValueError, "order must be one of 1, 2"),
        ({"time": 1j}, TypeError, "time must be a real number"),
        ({"time": np.array([1j])}, TypeError, "time must be a real number"),
        ({"other_time": np.array([np.nan])}, ValueError, "other_time must be finite"),
        ({"hamiltonian": 0.7j * qp.Z(0)}, ValueError, "not Hermitian"),
    ],
)
def test_bad_input_is_refused(options, error, message):
    with pytest.raises(error, match=message):
        ControlledTrotter(**{"hamiltonian": H, "time": 1.0, "control": "c", "steps": 1, **options})


def test_lor_needs_a_drawn_path():
    with pytest.raises(TypeError, match=r"path must come from LOR\(steps\).draw"):
        ControlledLOR(LOR(3), control=0)
