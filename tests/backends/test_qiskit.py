"""Aer, IBM's fake backends, and a stand-in for IBM's service."""

from types import SimpleNamespace

import numpy as np
import pennylane as qp
import pytest

import pennylane_qcmc as qcmc
from pennylane_qcmc.backends import devices
from pennylane_qcmc.backends.device import provider_for
from pennylane_qcmc.backends.providers import jobs
from pennylane_qcmc.circuits.plain_circuit import PlainCircuit
from tests.reference import hardware
from tests.reference.hardware import assert_agrees, expected, solve, solve_h2

pytest.importorskip("pennylane_qiskit")
import qiskit_ibm_runtime as runtime
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit_aer import AerSimulator, noise
from qiskit_ibm_runtime.api.exceptions import RequestsApiError
from qiskit_ibm_runtime.utils.validations import validate_isa_circuits

pytestmark = pytest.mark.filterwarnings("ignore:Qiskit backend .* has no QubitProperties")
BUDGET = {"total_shots": 20_000, "samples": 30}


@pytest.fixture(autouse=True)
def _few_pilots(monkeypatch):
    hardware.few_pilots(monkeypatch)


@pytest.fixture
def aer_runs(monkeypatch):
    runs, run = [], AerSimulator.run

    def spy(backend, circuits, **options):
        runs.append((circuits, options))
        return run(backend, circuits, **options)

    monkeypatch.setattr(AerSimulator, "run", spy)
    return runs


def line(entangler="cx"):
    """Six noiseless qubits, each coupled one way to the next."""
    couplings, gates = [[q, q + 1] for q in range(5)], [entangler, "rz", "sx", "x"]
    return GenericBackendV2(6, gates, coupling_map=couplings, noise_info=False)


def dense_aer(rate, **options):
    model = noise.NoiseModel()
    model.add_all_qubit_quantum_error(noise.depolarizing_error(rate, 2), "cx")
    return qp.device("qiskit.aer", wires=4, method="density_matrix", noise_model=model, **options)


def test_h2_on_aer():
    result = solve_h2("qiskit.aer", total_shots=100_000, samples=40)
    assert_agrees(result, solve_h2(None).value, 0.02)


def test_h2_on_a_fake_backend_takes_a_handful_of_jobs():
    device = devices.open_device("qiskit.remote:fake_manila", 5)
    assert not devices.is_remote(device)
    with qp.Tracker(device) as tracker, pytest.warns(qcmc.QCMCWarning, match="no signal"):
        result = solve_h2(device, **BUDGET)
    assert tracker.totals["batches"] == 2
    assert tracker.totals["shots"] == result.total_shots
    assert -1.2 < result.value < -0.4


@pytest.mark.parametrize("wires", [["c", 7, "a", "b", "spare"], [2, 0, 3, 1]])
@pytest.mark.parametrize("name", ["qiskit.aer", "qiskit.remote"])
def test_any_wires_and_any_routing_keep_the_bits_in_order(name, wires):
    options = {"backend": line()} if name == "qiskit.remote" else {}
    assert_agrees(solve(qp.device(name, wires=wires, **options), **BUDGET), expected(), 0.1)


@pytest.mark.parametrize("name", ["qiskit.aer", "qiskit.remote"])
def test_a_seeded_device_gets_a_new_seed_for_each_job(aer_runs, name):
    options = {"backend": AerSimulator(), "simulator": {"seed_simulator": 5}}
    device = qp.device(name, wires=4, **options if "remote" in name else {"seed_simulator": 5})
    first, second = (solve(device, total_shots=4000, samples=8).value for _ in range(2))
    np.testing.assert_array_equal(first, second)
    assert len({options["seed_simulator"] for _, options in aer_runs}) == len(aer_runs) / 2 == 2


def test_noisy_trajectories_share_no_seed(aer_runs):
    """Aer's circuit i has the seed s + 2113 i, and its trajectory j that seed plus j."""
    device = dense_aer(1e-3)
    device.backend.set_options(method="statevector")
    solve(device, beta=0, total_shots=15_000, samples=5)
    seeds = [
        options["seed_simulator"] + 2113 * circuit + shot
        for circuits, options in aer_runs
        for circuit in range(len(circuits))
        for shot in range(options["shots"])
    ]
    assert len(set(seeds)) == len(seeds) > 14_000


def test_each_scale_factor_removes_an_order_of_the_bias():
    clean, biases = solve(None, samples=5, beta=0.2).value, []
    for factors in (None, (1, 3), (1, 3, 5)):
        mitigation = factors and qcmc.Mitigation(scale_factors=factors)
        found = solve(dense_aer(0.004), samples=5, beta=0.2, mitigation=mitigation)
        biases.append(np.abs(found.value - clean).max())
    assert biases[0] > 0.01
    assert biases[0] > 20 * biases[1] > 400 * biases[2]


def test_a_chain_lies_along_the_couplings_and_gets_no_swaps():
    bonds = [(0, 3), (3, 1), (1, 4), (4, 2), (1, 5)]
    circuit = PlainCircuit.of([qp.CNOT(bond) for bond in bonds], range(6))
    provider = provider_for(devices.open_device("qiskit.remote:fake_guadalupe", 6), range(6), None)
    provider.place(lambda: circuit)
    routed = provider.route(circuit)
    assert routed.two_qubit_gates == len(bonds)
    coupled = set(provider.backend.coupling_map.get_edges())
    assert {(provider.qubits[a], provider.qubits[b]) for a, b in routed.pairs} <= coupled


def test_every_time_has_the_same_gates_and_folds_survive(aer_runs):
    mitigation = qcmc.Mitigation(scale_factors=(1, 3))
    clean = solve(None, samples=10).value
    plain, mitigated = (
        np.abs(solve(dense_aer(2e-3, optimization_level=3), samples=10, mitigation=m).value - clean)
        for m in (None, mitigation)
    )
    assert plain.max() > 5 * mitigated.max() > 0
    counts = [{circuit.count_ops()["cx"] for circuit in circuits} for circuits, _ in aer_runs]
    (once,) = counts[0]
    assert counts[1:] == [{once}, {3 * once}]
    assert len({circuit.size() for circuit in aer_runs[0][0]}) == 1


@pytest.mark.parametrize("protocol", ["ancilla", "ancilla-free"])
def test_exact_means_through_routing(protocol):
    hopping = sum(qp.X(q) @ qp.X((q + 1) % 3) + qp.Y(q) @ qp.Y((q + 1) % 3) for q in range(3))
    problem = qcmc.Problem(0.3 * hopping + 0.4 * qp.Z(0), state=[1, 0, 0])
    options = {"tau": 0.5, "e0": -1, "evolution": qcmc.Trotter(1), "samples": 4, "seed": 1}
    device = dense_aer(0, compile_backend=line(), initial_layout=[4, 2, 3, 1])
    found, wanted = (
        qcmc.imaginary_time(problem, qp.Z(1), 0.2, device=d, protocol=protocol, **options).value
        for d in (device, None)
    )
    assert found == pytest.approx(wanted, abs=1e-8)


def test_readout_is_calibrated_on_the_qubit_where_each_bit_ends():
    model = noise.NoiseModel()
    for qubit, error in enumerate([0.2, 0.0, 0.1, 0.0]):
        model.add_readout_error([[1 - error, error], [error / 2, 1 - error / 2]], [qubit])
    device = qp.device("qiskit.aer", wires=4, noise_model=model, compile_backend=line())
    mitigation = qcmc.Mitigation(readout=True)
    result = solve(device, beta=0, total_shots=100_000, samples=20, mitigation=mitigation)
    assert_agrees(result, hardware.AT_THE_START, 0.04)


@pytest.mark.parametrize(
    ("device", "message"),
    [
        ("qiskit.aer", "qiskit.aer needs shots: give total_shots"),
        ("qiskit.remote:fake_manila", "fake_manila needs shots"),
        ("qiskit.remote:fake_nowhere", "fake_manila"),
        ("qiskit.remote", "after a colon"),
    ],
)
def test_refusals(device, message):
    with pytest.raises(ValueError, match=message):
        solve(device)


class Service:
    """Keeps the jobs of a local simulator as IBM's service would, and fails on request."""

    token = "SECRET-TOKEN"

    def __init__(self, monkeypatch, entangler="cx"):
        self.entangler, self.shots = entangler, 0
        monkeypatch.setattr(runtime, "QiskitRuntimeService", lambda: self)
        self.stored, self.tags, self.faults, self.decoupled = {}, {}, [], []
        run = runtime.SamplerV2.run

        def submit(sampler, circuits, shots):
            job_id, tags = f"id{len(self.decoupled)}", sampler.options.environment.job_tags
            validate_isa_circuits(circuits, sampler.backend().target)
            assert len(circuits) * shots <= 10**7
            assert sum(circuit.num_nonlocal_gates() for circuit in circuits) <= 5 * 10**6
            if sampler.options.twirling.enable_gates is True:
                shots = 64 * -(-shots // 64)
            self.shots += len(circuits) * shots
            self.decoupled.append(sampler.options.dynamical_decoupling.enable is True)
            local = runtime.SamplerV2(AerSimulator(), {"simulator": {"seed_simulator": 1}})
            self.stored[job_id] = run(local, circuits, shots=shots).result()
            self.tags[tags[-1]] = job_id
            self.fail()
            return self.job(job_id)

        monkeypatch.setattr(runtime.SamplerV2, "run", submit)
        monkeypatch.setattr(devices, "_LOCAL_QISKIT", ())
        monkeypatch.setattr(jobs, "PAUSES", (0, 0))

    def fail(self):
        if self.faults and (fault := self.faults.pop(0)):
            raise fault

    def job(self, job_id):
        if job_id not in self.stored:
            raise runtime.exceptions.RuntimeJobNotFound(job_id)
        return SimpleNamespace(
            job_id=lambda: job_id, result=lambda: self.fail() or self.stored[job_id]
        )

    def jobs(self, job_tags, limit):
        return [self.job(self.tags[tag]) for tag in job_tags if self.tags.get(tag) in self.stored]

    def backend(self, name):
        backend = line(self.entangler)
        backend._service = self
        return backend


@pytest.mark.parametrize(
    ("fault", "stops"),
    [
        (RequestsApiError("busy", 503), None),
        (RequestsApiError("forbidden", 403), qcmc.DeviceFault),
        (KeyboardInterrupt(), KeyboardInterrupt),
    ],
)
@pytest.mark.parametrize("moment", [2, 3], ids=["submitting", "waiting"])
def test_no_job_is_submitted_twice(monkeypatch, tmp_path, fault, stops, moment):
    service = Service(monkeypatch)
    service.faults = [None] * moment + [fault]
    options = {"total_shots": 4000, "samples": 8, "run_file": tmp_path / "run.qcmc"}
    if stops:
        with pytest.raises(stops):
            solve("qiskit.remote:ibm_somewhere", **options)
    assert_agrees(solve("qiskit.remote:ibm_somewhere", **options), expected(), 0.5)
    assert len(service.stored) == 2
    assert not any(b"SECRET" in path.read_bytes() for path in tmp_path.iterdir())


def test_a_deleted_job_is_sent_again(monkeypatch, tmp_path):
    service, name = Service(monkeypatch), "qiskit.remote:ibm_somewhere"
    service.faults = [None, KeyboardInterrupt()]
    options = {"total_shots": 4000, "samples": 8, "run_file": tmp_path / "run.qcmc"}
    with pytest.raises(KeyboardInterrupt):
        solve(name, **options)
    service.stored.clear()
    with pytest.raises(qcmc.DeviceFault, match="id0 ended without a result.*deleted"):
        solve(name, **options)
    assert_agrees(solve(name, **options), expected(), 0.5)


def test_the_plugins_options_for_twirling_and_for_the_estimator_do_no_harm(monkeypatch):
    service = Service(monkeypatch)
    options = {"resilience_level": 1, "twirling": {"enable_gates": True}}
    device = qp.device("qiskit.remote", wires=4, backend=service.backend(""), **options)
    with pytest.warns(qcmc.QCMCWarning, match="resilience_level"):
        result = solve(device, **BUDGET)
    assert_agrees(result, expected(), 0.15)
    assert service.shots > result.total_shots


@pytest.mark.parametrize("entangler", ["cz", "ecr"])
def test_ibm_gets_its_own_gates_and_is_asked_for_decoupling(monkeypatch, entangler):
    service = Service(monkeypatch, entangler)
    mitigation = qcmc.Mitigation(twirls=1, decoupling=True)
    result = solve("qiskit.remote:ibm_somewhere", mitigation=mitigation, **BUDGET)
    assert_agrees(result, expected(), 0.15)
    assert all(service.decoupled)
