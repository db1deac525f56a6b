"""The projected energy, against PySCF and against dense vectors."""

import json
from functools import cache

import numpy as np
import pennylane as qp
import pytest
from pyscf import cc, ci, fci, mcscf
from scipy.linalg import expm

import pennylane_qcmc as qcmc
from pennylane_qcmc.errors import QCMCWarning, TooLargeError
from tests.reference.hardware import noisy, run_elsewhere
from tests.reference.molecules import (
    fci_energy,
    fci_state,
    h2,
    hartree_fock,
    hydrogen_chain,
    lih,
    water,
)
from tests.reference.stopping import Stopped, watch

H2, H4, WATER = h2(), hydrogen_chain(4), water()


@cache
def problem(mol):
    return qcmc.molecule(hartree_fock(mol))


def assert_covers(result, exact, sigmas=3.5):
    assert abs(result.value - exact) <= sigmas * result.stderr + result.systematic + 1e-8


def test_the_value_is_the_mixed_estimator_of_the_circuits():
    lattice = qcmc.hubbard(3, u=2.0, electrons=(1, 1)).starting_from("110000")
    trial = {"110000": 0.5, "001100": 0.4, "100100": 0.6, "000011": 0.3}
    with pytest.warns(QCMCWarning, match="larger trial"):
        result = qcmc.ground_state(lattice, trial=trial, evolution=qcmc.Trotter(1, 1), tol=0.1)
    matrix, vector = lattice.terms.matrix().toarray(), np.zeros(64)
    vector[[int(bits, 2) for bits in trial]] = list(trial.values())
    (chosen,), phi = result.filters, 0
    for time, real, imag in zip(chosen.times, chosen.real, chosen.imag, strict=True):
        state = lattice.start.vector() * np.exp(
            1j * time * (chosen.e0s[0] - lattice.terms.constant)
        )
        for part in lattice.split().parts():
            state = expm(-1j * time * part.take(slice(None)).matrix().toarray()) @ state
        phi = phi + ((real + 1j * imag) * state).real
    assert result.value == pytest.approx((vector @ matrix @ phi / (vector @ phi)).real, abs=1e-9)
    alone = (vector @ matrix @ vector).real / (vector @ vector)
    assert result.details["trial_energy"] == pytest.approx(alone)
    assert abs(result.value - alone) > 0.1


def test_water_reaches_chemical_accuracy_from_few_gates_and_shots():
    options = {"trial": 15, "max_gates": 350, "total_shots": 100_000}
    result, exact = qcmc.ground_state(problem(WATER), seed=1, **options), fci_energy(WATER)
    assert result.details["trial_energy"] - exact == pytest.approx(4.6e-3, abs=1e-4)
    assert abs(result.value - exact) < 1.6e-3 and result.converged
    assert result.stderr**2 * result.total_shots < 0.03
    assert "no upper bound" in str(result) and "15 determinants, at -75.008" in str(result)
    forecast = qcmc.plan(problem(WATER), **options)
    assert forecast.two_qubit_gates == result.details["two_qubit_gates"] <= 350
    assert (forecast.qubits, forecast.evolution) == (14, result.evolution)
    assert result.plot().get_ylabel() == "Size of the weight"
    assert forecast.circuits <= 8 and forecast.error == pytest.approx(result.stderr, rel=0.3)


@pytest.mark.parametrize("kind", ["start", "cisd", "CISD object", "CCSD object", "dict", "FCI"])
def test_every_kind_of_trial(kind):
    field, exact = hartree_fock(H4), fci_energy(H4)
    cisd = ci.CISD(field).run(conv_tol=1e-11)
    trial, energy = {
        "start": lambda: ("start", field.e_tot),
        "cisd": lambda: ("cisd", cisd.e_tot),
        "CISD object": lambda: (cisd, cisd.e_tot),
        "CCSD object": lambda: (cc.CCSD(field).run(), None),
        "dict": lambda: ({((0, 1), (0, 1)): 1.0, ((0, 2), (0, 2)): -0.2}, None),
        "FCI": lambda: (np.array(fci_state(H4)[1]), exact),
    }[kind]()
    result = qcmc.ground_state(problem(H4), trial=trial, error=5e-4, seed=2)
    assert energy is None or result.details["trial_energy"] == pytest.approx(energy, abs=1e-7)
    assert result.stderr <= 5e-4 and result.systematic < 1e-3 and result.converged
    assert_covers(result, exact)
    assert abs(result.value - exact) < 2e-3


def test_systematic_measures_the_bias_of_a_poor_circuit():
    with pytest.warns(QCMCWarning, match="larger trial"):
        result = qcmc.ground_state(problem(WATER), trial="start", max_gates=60, error=3e-4, seed=3)
    error = result.value - fci_energy(WATER)
    assert error > 5e-3 and result.converged is False
    assert result.systematic == pytest.approx(error, abs=3 * result.stderr)


@pytest.mark.slow
def test_error_bars_cover():
    runs = [qcmc.ground_state(problem(H4), trial=4, total_shots=20_000, seed=s) for s in range(200)]
    errors, stderrs, biases = np.transpose([(r.value, r.stderr, r.systematic) for r in runs])
    assert np.std(errors) == pytest.approx(stderrs.mean(), rel=0.15)
    assert np.mean(np.abs(errors - fci_energy(H4)) <= 2 * stderrs + biases) >= 0.93


def test_properties_come_from_the_same_shots():
    mol = lih()
    field, (_, vector) = hartree_fock(mol), fci_state(mol)
    one = fci.direct_spin1.make_rdm1(vector, 6, (2, 2))
    dipole = field.dip_moment(mol, field.mo_coeff @ one @ field.mo_coeff.T, verbose=0)
    names = ["rdm1", "dipole", "natural_occupations"]
    result = qcmc.ground_state(problem(mol), trial=4, properties=names, total_shots=1e5, seed=4)
    assert result.total_shots == result.data.total_shots == 100_000
    for name, exact in zip(names, (one, dipole, np.linalg.eigvalsh(one)[::-1]), strict=True):
        value, stderr, bias = (result.details[name + end] for end in ("", "_stderr", "_systematic"))
        assert (np.abs(value - exact) <= 4 * stderr + bias + 1e-6).all()
    assert (
        0 < result.details["dipole_stderr"][2] < 0.06 < abs(dipole - field.dip_moment(verbose=0))[2]
    )


def test_a_run_file_resumes_is_topped_up_and_merges(tmp_path, monkeypatch):
    trial = ci.CISD(hartree_fock(H4)).run()

    def run(name, shots=20_000, seed=5, trial=trial):
        options = {"total_shots": shots, "seed": seed, "run_file": name and tmp_path / name}
        return qcmc.ground_state(problem(H4), trial=trial, properties=["spin_squared"], **options)

    with monkeypatch.context() as patch, pytest.raises(Stopped):
        watch(patch, "sample", stop_after=0)
        run("a")
    whole, resumed, read = run(None), run("a"), qcmc.analyze(tmp_path / "a")
    assert str(whole) == str(resumed) == str(read)
    other, both = run("b", seed=6), qcmc.analyze([tmp_path / "a", tmp_path / "b"])
    assert both.value == pytest.approx((whole.value + other.value) / 2, abs=whole.stderr / 10)
    more = run("a", 200_000)
    assert more.total_shots == 200_000
    assert more.stderr == pytest.approx(whole.stderr / 10**0.5, rel=0.4)
    with pytest.raises(ValueError, match="trial"):
        run("a", 200_000, trial="start")


def test_exported_circuits_have_the_counted_gates_and_give_the_energy(tmp_path):
    options = {"trial": "start", "total_shots": 40_000, "seed": 7, "run_file": tmp_path / "run"}
    for _ in range(3):
        try:
            result = qcmc.ground_state(problem(H4), device=qcmc.QasmFolder(tmp_path), **options)
        except qcmc.CountsPending as pending:
            run_elsewhere(folder := pending.folder)
    circuits = json.loads((folder / "manifest.json").read_text())["circuits"]
    # The first circuit only shows the order of the bits.
    texts = [(folder / each["file"]).read_text() for each in circuits[1:]]
    assert len(texts) <= 10 and all("[8];" in text for text in texts)
    gates = {text.count("\ncx ") + text.count("\ncz ") for text in texts}
    assert gates == {result.details["two_qubit_gates"]}
    assert_covers(result, fci_energy(H4))


@pytest.mark.parametrize("mitigation", [None, "auto"])
def test_noise_nearly_cancels(mitigation):
    device = noisy(0.005, dict.fromkeys(range(4), (0.006, 0.015)))
    options = {"trial": "start", "device": device, "mitigation": mitigation, "total_shots": 400_000}
    result = qcmc.ground_state(problem(H2), seed=8, **options)
    assert abs(result.value - fci_energy(H2)) < 1.6e-3
    assert_covers(result, fci_energy(H2))
    assert qcmc.plan(problem(H2), **options).feasible


def test_a_stray_phase_is_measured_and_taken_off():
    # On every qubit together, these turns part the start from the vacuum by a quarter turn.
    def drift(measurement, **_):
        for wire in measurement.wires:
            qp.RX(np.pi / 4, wire)

    def slight(gate, **_):
        qp.RZ(1e-3, gate.wires[1])

    model = qp.NoiseModel({qp.noise.op_eq(qp.CNOT): slight}, {qp.noise.meas_eq(qp.counts): drift})
    device = qp.add_noise(qp.device("default.mixed", wires=4), model)
    result = qcmc.ground_state(problem(H2), trial="start", device=device, error=1e-3, seed=9)
    assert result.details["stray_phase"] == pytest.approx(np.pi / 2, abs=0.15)
    assert result.average_phase > 0.5
    assert abs(result.value - fci_energy(H2)) < 3.5e-3


def test_pyscf_solver_takes_a_trial():
    mc = mcscf.CASCI(hartree_fock(WATER), 4, 4)
    exact, density = mc.kernel()[0], mc.make_rdm1()
    mc = mcscf.CASCI(hartree_fock(WATER), 4, 4)
    mc.fcisolver = qcmc.PySCFSolver(trial=3, total_shots=1e5, seed=10)
    assert mc.kernel()[0] == pytest.approx(exact, abs=1e-3)
    assert mc.fcisolver.result.details["trial_energy"] > exact + 1e-3
    assert np.abs(mc.make_rdm1() - density).max() < 0.03


def hopping(*extra, state="10"):
    return qcmc.Problem(qp.sum(qp.X(0) @ qp.X(1), qp.Y(0) @ qp.Y(1), qp.Z(0), *extra), state=state)


TRIPLET = {((0, 1), (0, 2)): 1.0, ((0, 2), (0, 1)): -1.0}
REFUSED = {
    "conserves particle number": (lambda: qcmc.ising(4, 1.2), {}),
    "real Hamiltonian": (lambda: hopping(qp.X(0) @ qp.Y(1) - qp.Y(0) @ qp.X(1)), {}),
    "real start": (lambda: hopping(state=[0, 1, 1j, 0]), {}),
    "one number of particles": (lambda: hopping(state=[1, 1, 0, 0]), {}),
    "at most 256 determinants": (lambda: qcmc.hubbard(6, u=4.0, electrons=(3, 2)), {}),
    "another sector: it has 2 particles": (hopping, {"trial": {"11": 1.0}}),
    "trial cannot be used.*2 up and 2 down": (lambda: problem(H4), {"trial": {"11101000": 1}}),
    "another spin or symmetry": (lambda: problem(H4), {"trial": TRIPLET}),
    'trial must be "start"': (hopping, {"trial": "ccsd"}),
    "trial must be": (hopping, {"trial": 0}),
    "beta=2.0 does not go": (hopping, {"beta": 2}),
    "LOR": (hopping, {"evolution": qcmc.LOR()}),
    "least that will do is 1600": (hopping, {"total_shots": 100}),
    "max_gates=2 is too few": (lambda: problem(H4), {"max_gates": 2}),
}


@pytest.mark.parametrize("cause", REFUSED)
def test_what_does_not_suit_is_refused_before_any_shot(cause, monkeypatch):
    calls, (make, options) = watch(monkeypatch, "sample"), REFUSED[cause]
    with pytest.raises(ValueError, match=cause):
        qcmc.ground_state(make(), **{"trial": "start", "total_shots": 10_000} | options)
    assert not calls


def test_a_trial_beyond_the_memory_is_refused():
    with pytest.raises(TooLargeError, match="100,000,000 determinants"):
        qcmc.ground_state(problem(WATER), trial=10**8)


def test_an_exact_trial_still_gets_a_filter_for_the_properties():
    field = hartree_fock(hydrogen_chain(2, 1.6))
    result = qcmc.ground_state(field, trial="cisd", properties=["natural_occupations"])
    solver = fci.FCI(field)
    exact = np.linalg.eigvalsh(solver.make_rdm1(solver.kernel()[1], 2, 2))[::-1]
    assert result.details["natural_occupations"] == pytest.approx(exact, abs=2e-3)
