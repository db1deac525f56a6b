"""The same call resumes a run file, a larger budget adds to it, and any other is refused."""

import contextlib

import numpy as np
import pennylane as qp
import pytest

import pennylane_qcmc as qcmc
from pennylane_qcmc.backends import simulator
from pennylane_qcmc.backends.simulator import EngineBackend
from pennylane_qcmc.chemistry.integrals import Integrals
from pennylane_qcmc.chemistry.molecule import Molecule
from pennylane_qcmc.engine import Simulator
from pennylane_qcmc.estimation import tally
from pennylane_qcmc.rounds.opening import open_run
from pennylane_qcmc.rounds.options import Options
from pennylane_qcmc.rounds.planner import RoundPlanner
from pennylane_qcmc.runfile import writer
from pennylane_qcmc.runfile.database import RunFileError, read_records
from tests.reference.stopping import Stopped, watch

RING = qcmc.ising(4, 1.2)
SHOTS = {"beta": 1.0, "total_shots": 20_000, "seed": 3}


@pytest.fixture
def path(tmp_path):
    return tmp_path / "run.qcmc"


@pytest.fixture
def small_batches(monkeypatch):
    monkeypatch.setattr(simulator, "_BATCH_SECONDS", 1e-3)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"total_shots": 20_000},
        {"samples": 300, "beta": 0.5, "evolution": qcmc.LOR()},
        {"total_shots": 20_000, "samples": 100, "beta": 1.0, "evolution": qcmc.Exact()},
    ],
)
def test_a_finished_run_is_replayed_with_no_work_and_no_writing(path, monkeypatch, options):
    first = qcmc.ground_state(RING, run_file=path, seed=1, **options)
    assert first.as_dict() == qcmc.ground_state(RING, seed=1, **options).as_dict()
    before = path.read_bytes()
    calls = [watch(monkeypatch, name) for name in ("sample", "matrices")]
    assert qcmc.ground_state(RING, run_file=path, **options).as_dict() == first.as_dict()
    assert calls == [[], []]
    assert path.read_bytes() == before


def test_an_unseeded_run_resumes_with_its_own_seed(path, monkeypatch, small_batches):
    options = {"beta": 1.0, "e0": -5.6, "total_shots": 20_000}
    with monkeypatch.context() as patch, pytest.raises(Stopped):
        watch(patch, "sample", stop_after=4)
        qcmc.ground_state(RING, run_file=path, **options)
    resumed = qcmc.ground_state(RING, run_file=path, **options)
    assert resumed.value == qcmc.ground_state(RING, seed=resumed.seed, **options).value


def test_a_stored_plan_replaces_the_fresh_one(path, monkeypatch, small_batches):
    whole = qcmc.ground_state(RING, **SHOTS)
    with monkeypatch.context() as patch, pytest.raises(Stopped):
        watch(patch, "sample", stop_after=5)
        qcmc.ground_state(RING, run_file=path, **SHOTS)
    monkeypatch.setattr(simulator, "_BATCH_SECONDS", 2.0)
    assert qcmc.ground_state(RING, **SHOTS).value != whole.value
    assert qcmc.ground_state(RING, run_file=path, **SHOTS).value == whole.value


@pytest.mark.parametrize("batches", [1, 2, 3, None])
def test_a_run_resumes_after_its_heuristics_have_changed(path, monkeypatch, batches):
    with monkeypatch.context() as patch, contextlib.suppress(Stopped):
        before = watch(patch, "sample", stop_after=batches)
        first = qcmc.ground_state(RING, run_file=path, **SHOTS)
    monkeypatch.setattr(RoundPlanner, "evolution", lambda *_, **__: qcmc.Trotter(77))
    monkeypatch.setattr("pennylane_qcmc.questions.energy_sampled.first_beta", lambda _: 0.9)
    monkeypatch.setattr("pennylane_qcmc.rounds.locating._FIRST_SHARE", 0.11)
    monkeypatch.setattr("pennylane_qcmc.rounds.locating.WIDEST_SAMPLED", 9)
    after = watch(monkeypatch, "sample")
    result = qcmc.ground_state(RING, run_file=path, **SHOTS)
    paid = [(plan.label, batch) for plan, batch, _ in [*before[:batches], *after]]
    assert len(paid) == len(set(paid))
    assert sum(plan.total_shots for plan, *_ in [*before[:batches], *after]) == result.total_shots
    assert result.total_shots <= SHOTS["total_shots"]
    assert (
        abs(result.value - np.linalg.eigvalsh(RING.terms.matrix().toarray())[0]) < 4 * result.stderr
    )
    assert batches or (result.value == first.value and not after)


def test_a_larger_budget_adds_rounds(path, monkeypatch):
    first = qcmc.ground_state(RING, run_file=path, **SHOTS)
    calls = watch(monkeypatch, "sample")
    more = qcmc.ground_state(RING, run_file=path, **SHOTS | {"total_shots": 200_000})
    assert sum(plan.total_shots for plan, *_ in calls) == 200_000 - first.total_shots
    assert more.total_shots == 200_000
    assert more.stderr < first.stderr / 2
    assert abs(more.value - first.value) < 4 * first.stderr
    again = qcmc.ground_state(RING, run_file=path, **SHOTS | {"total_shots": 200_000})
    assert (again.value, len(calls)) == (more.value, 1)
    assert qcmc.analyze(path).value == more.value
    with pytest.raises(RunFileError, match="total_shots=200000, not 20000"):
        qcmc.ground_state(RING, run_file=path, **SHOTS)


def test_a_call_that_measured_nothing_does_not_bind_the_file(path):
    with pytest.raises(ValueError, match="too small"):
        qcmc.ground_state(RING, run_file=path, **SHOTS | {"total_shots": 5})
    expected = qcmc.ground_state(RING, **SHOTS)
    assert qcmc.ground_state(RING, run_file=path, **SHOTS).value == expected.value


@pytest.mark.parametrize(
    ("problem", "change", "message"),
    [
        (qcmc.ising(4, 1.2 + 1e-8), {}, "another Hamiltonian"),
        (qcmc.ising(5, 1.2), {}, "another Hamiltonian"),
        (RING.starting_from([0, 1, 0, 1]), {}, "another start state"),
        (RING, {"beta": 2.0}, "beta=1.0, not 2.0"),
        (RING, {"seed": 4}, "seed=3, not 4"),
        (RING, {"evolution": qcmc.Trotter(9)}, "evolution="),
        (RING, {"device": "default.qubit"}, "device='qcmc.qubit', not 'default.qubit'"),
        (RING, {"total_shots": 19_999}, "can only grow"),
        (RING, {"total_shots": None}, "total_shots=20000, not None"),
        (RING, {"samples": 100}, "samples=None, not 100"),
    ],
)
def test_another_job_is_refused_untouched(path, problem, change, message):
    qcmc.ground_state(RING, run_file=path, **SHOTS)
    before = path.read_bytes()
    with pytest.raises(RunFileError, match=message):
        qcmc.ground_state(problem, run_file=path, **SHOTS | change)
    assert path.read_bytes() == before


def test_another_observable_or_task_is_refused(path):
    qcmc.imaginary_time(RING, qp.X(0), 0.5, run_file=path)
    with pytest.raises(RunFileError, match="other observables"):
        qcmc.imaginary_time(RING, qp.X(1), 0.5, run_file=path)
    with pytest.raises(RunFileError, match="beta=0.5, not 0.6"):
        qcmc.imaginary_time(RING, qp.X(0), 0.6, run_file=path)


def test_decisions_are_replayed_in_order(path):
    options = Options.read({"run_file": path, "beta": 1.0}, "test")
    for offer, expected in ((1.5, [1.5, 2.5]), (7.0, [1.5, 2.5])):
        with open_run(RING, options, {"solver": "test"}) as run:
            assert [run.keep("step", offer), run.keep("step", offer + 1)] == expected
            known = run.knowledge
            grid = known.planner.grid([1.0], 2.0, (-6.0, -5.0), 1e-3)
            design = known.planner.quadrature("measure", grid, [1.0], qcmc.Exact(), [])
            run.perform(known.numbered(design))


def test_a_ledger_entry_is_on_disk_at_once_and_returns_on_resume(path, monkeypatch):
    measure, submitted = EngineBackend.measure, []

    def queued(backend, plan, draws, rng, ledger):
        if "job/0" not in ledger:
            submitted.append(plan.label)
            ledger["job/0"], ledger["spare"] = {"id": f"id of {plan.label}", "$": 1}, 0
            del ledger["spare"]
            assert any(f"id of {plan.label}" in record.body for record in read_records(path))
            raise Stopped
        assert dict(ledger) == {"job/0": {"id": f"id of {plan.label}", "$": 1}}
        return measure(backend, plan, draws, rng, ledger)

    expected = qcmc.ground_state(RING, **SHOTS)
    monkeypatch.setattr(EngineBackend, "measure", queued)
    with pytest.raises(Stopped):
        qcmc.ground_state(RING, run_file=path, **SHOTS)
    with monkeypatch.context() as patch, pytest.raises(RunFileError, match="drawn differently"):
        patch.setattr(writer, "_versions", lambda: {"pennylane-qcmc": "99", "numpy": "99"})
        qcmc.ground_state(RING, run_file=path, **SHOTS)
    for _ in range(10):
        try:
            result = qcmc.ground_state(RING, run_file=path, **SHOTS)
        except Stopped:
            continue
    assert result.value == expected.value
    assert len(set(submitted)) == len(submitted) > 1


def test_counts_of_a_device_resume_and_its_object_stays_out_of_the_file(path):
    problem = qcmc.Problem(qp.Z(0) + 0.5 * qp.X(0), state=[1])
    options = {"beta": 0.5, "e0": -1.2, "evolution": qcmc.Trotter(1), "seed": 1}
    options |= {"total_shots": 4000, "samples": 20, "run_file": path}
    device = qp.device("default.qubit", wires=2, seed=1)
    device.token = "very-secret-token"
    first = qcmc.ground_state(problem, device=device, **options)
    with qp.Tracker(device) as tracker:
        assert qcmc.ground_state(problem, device=device, **options).value == first.value
    assert not tracker.totals
    assert b"very-secret-token" not in path.read_bytes()


@pytest.mark.parametrize("real", [np.float64, np.float32])
def test_a_long_quadrature_resumes_from_its_partial_sums(path, monkeypatch, real):
    monkeypatch.setattr(Simulator, "precision", lambda *arguments: real)
    monkeypatch.setattr(simulator, "_SPAN_SECONDS", 1e-9)
    monkeypatch.setattr(writer, "_PARTIAL_SECONDS", 0)
    monkeypatch.setattr(writer, "_PARTIAL_BYTES_PER_SECOND", 1e30)
    options = {"beta": 3.0, "e0": -5.5, "evolution": qcmc.Trotter(40)}
    with monkeypatch.context() as patch:
        every = watch(patch, "filtered")
        whole = qcmc.ground_state(RING, **options)
    with monkeypatch.context() as patch, pytest.raises(Stopped):
        watch(patch, "filtered", stop_after=2)
        qcmc.ground_state(RING, run_file=path, **options)
    rest = watch(monkeypatch, "filtered")
    assert qcmc.ground_state(RING, run_file=path, **options).value == whole.value
    assert [span for _, span in rest] == [span for _, span in every[2:]] != []
    assert all(record.kind != "partial" for record in read_records(path))
    monkeypatch.setattr(simulator, "_SPAN_SECONDS", 1e9)
    assert qcmc.ground_state(RING, **options).value == pytest.approx(whole.value, abs=1e-7)


def test_pooling_bounds_the_file_and_changes_no_value(path, monkeypatch, small_batches):
    options = {"beta": 1.0, "e0": -5.6, "total_shots": 200_000, "seed": 1}
    apart = qcmc.ground_state(RING, **options)
    monkeypatch.setattr(tally, "_MOST_REPLICAS", 30)
    pooled = qcmc.ground_state(RING, run_file=path, **options)
    assert sum(r[:2] == ("batch", "measure-1") for r in read_records(path)) <= 30
    assert pooled.data.parts[-1].streams == apart.data.parts[-1].streams
    assert len(pooled.data.parts[-1].streams) > 60
    assert pooled.value == pytest.approx(apart.value, abs=1e-10)
    assert pooled.stderr == pytest.approx(apart.stderr, rel=0.4)


def chain(signs, hopping=0.2):
    """Return three orbitals with two electrons, as an SCF run with these signs would."""
    one = np.array([[-1.0, hopping, 0.1], [hopping, 0.0, 0.3], [0.1, 0.3, 0.5]])
    factor = np.array([[0.7, 0.1, 0.0], [0.1, 0.6, 0.2], [0.0, 0.2, 0.5]]) * np.outer(signs, signs)
    two = np.multiply.outer(factor, factor)
    return Molecule.from_integrals(Integrals(one * np.outer(signs, signs), two, 0.3, (1, 1)))


def test_a_molecule_resumes_and_merges_in_other_orbitals(path, monkeypatch, small_batches):
    options = {"beta": 1.0, "total_shots": 40_000, "evolution": qcmc.Trotter(4)}
    first, flipped = chain([1, 1, 1]), chain([1, -1, 1])
    whole = qcmc.ground_state(first, seed=1, **options)
    with monkeypatch.context() as patch, pytest.raises(Stopped):
        watch(patch, "sample", stop_after=5)
        qcmc.ground_state(first, run_file=path, seed=1, **options)
    assert qcmc.ground_state(flipped, run_file=path, **options).value == whole.value
    with pytest.raises(RunFileError, match="another molecule"):
        qcmc.ground_state(chain([1, 1, 1], 0.21), run_file=path, **options)
    other = qcmc.ground_state(flipped, run_file=path.with_name("other"), seed=2, **options)
    assert other.data.problem != whole.data.problem
    assert qcmc.analyze([path, path.with_name("other")]).samples == whole.samples + other.samples


def stretched_chain():
    gto = pytest.importorskip("pyscf.gto")
    return gto.M(atom=[("H", (0, 0, 2.2 * k)) for k in range(4)], basis="sto-3g", verbose=0)


def in_orbitals(field, rotation):
    other = field.copy()
    other.mo_coeff = field.mo_coeff @ rotation
    return other


@pytest.mark.parametrize("options", [{}, {"max_gates": 150}, {"trial": "cisd"}])
def test_a_chosen_superposition_resumes_in_orbitals_of_other_signs(path, monkeypatch, options):
    field, options = stretched_chain().RHF().run(), options | {"total_shots": 40_000, "seed": 1}
    first = qcmc.ground_state(field, run_file=path, **options)
    assert "determinants" in first.start
    watch(monkeypatch, "sample", stop_after=0)
    flipped = in_orbitals(field, np.diag([1, -1, 1, 1]))
    assert qcmc.ground_state(flipped, run_file=path, **options).value == first.value


def test_a_chosen_start_resumes_in_the_orbitals_of_another_scf_solution(path, monkeypatch):
    field, options = stretched_chain().RHF().run(), {"total_shots": 40_000, "seed": 1}
    first = qcmc.ground_state(field, run_file=path, **options)
    watch(monkeypatch, "sample", stop_after=0)
    cos, sin = np.cos(0.3), np.sin(0.3)
    turned = in_orbitals(field, np.kron([[cos, sin], [-sin, cos]], np.eye(2)))
    assert qcmc.ground_state(turned, run_file=path, **options).value == first.value


def test_a_resumed_state_is_given_in_the_orbitals_of_the_call(path):
    field = stretched_chain().RHF().run()
    qcmc.ground_state(field, run_file=path)
    flipped = in_orbitals(field, np.diag([1, -1, 1, 1]))
    found, ups, downs = qcmc.ground_state(flipped, run_file=path).determinants(36)
    exact = pytest.importorskip("pyscf.fci").FCI(flipped).kernel()[1]
    place = [(0, 1), (0, 2), (1, 2), (0, 3), (1, 3), (2, 3)].index
    own = [exact[place(tuple(up)), place(tuple(down))] for up, down in zip(ups, downs, strict=True)]
    assert abs(np.vdot(found, own)) > 0.997


def test_the_file_of_another_irrep_is_refused(path):
    chain, options = stretched_chain(), {"total_shots": 40_000, "seed": 1, "run_file": path}
    qcmc.ground_state(chain, **options)
    with pytest.raises(RunFileError, match="another aim .* the lowest state of irrep A1u"):
        qcmc.ground_state(qcmc.molecule(chain, irrep="A1u"), **options)


def test_observables_that_depend_on_orbital_signs_are_refused(tmp_path):
    first, flipped = chain([1, 1, 1]), chain([1, -1, 1])
    number, hop = qp.Z(0), qp.X(0) @ qp.Z(1) @ qp.X(2) + qp.Y(0) @ qp.Z(1) @ qp.Y(2)
    stored = qcmc.imaginary_time(first, number, 0.5, run_file=tmp_path / "number")
    resumed = qcmc.imaginary_time(flipped, number, 0.5, run_file=tmp_path / "number")
    assert resumed.value == stored.value
    qcmc.imaginary_time(first, hop, 0.5, run_file=tmp_path / "hop")
    with pytest.raises(RunFileError, match="same molecule in other orbitals"):
        qcmc.imaginary_time(flipped, hop, 0.5, run_file=tmp_path / "hop")


def test_a_start_that_needs_no_filter_leaves_a_file_that_opens(tmp_path):
    hamiltonian = qp.spin.heisenberg("chain", [4], coupling=[1.0] * 3)
    levels, states = np.linalg.eigh(qp.matrix(hamiltonian))
    problem, path = qcmc.Problem(hamiltonian, states[:, 0].round(14)), tmp_path / "run"
    result = qcmc.ground_state(problem, total_shots=1e5, seed=1, run_file=path)
    assert result.filters[0].times == (0,) and abs(result.value - levels[0]) < 4 * result.stderr
    assert qcmc.analyze(path).value == result.value


def test_properties_that_no_sign_changes_resume_in_other_orbitals(path):
    gto, names = pytest.importorskip("pyscf.gto"), ["dipole", "natural_occupations"]
    options = {"properties": names, "total_shots": 60_000, "seed": 1, "run_file": path}

    def cation(up):
        return gto.M(atom=f"He 0 0 0; H 0 0 {up}", charge=1, verbose=0).RHF().run()

    first = qcmc.ground_state(cation(0.9), **options)
    again = qcmc.ground_state(in_orbitals(cation(0.9), np.diag([1, -1])), **options)
    assert all(np.array_equal(again.details[name], first.details[name]) for name in names)
    with pytest.raises(RunFileError, match="observables"):
        qcmc.ground_state(cation(-0.9), **options)
