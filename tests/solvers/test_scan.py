"""Curves: what follows from point to point, what the points share, and what a failure costs."""

import numpy as np
import pennylane as qp
import pytest
from pyscf import fci, gto, mcscf, scf
from scipy.spatial.transform import Rotation

import pennylane_qcmc as qcmc
from pennylane_qcmc.solvers import scanning

FIELDS = (0.3, 1.0, 1.7)


def rings():
    return {lam: qcmc.ising(4, lam) for lam in FIELDS}


def lowest(problem):
    return np.linalg.eigvalsh(problem.terms.matrix().toarray())[0]


def hydrogen(*lengths):
    return [gto.M(atom=f"H 0 0 0; H 0 0 {r}", verbose=0) for r in lengths]


def test_problems_by_coordinate_with_named_observables():
    curve = qcmc.scan(rings(), observables={"field": qp.X(0)})
    exact = np.array([lowest(ring) for ring in rings().values()])
    states = [np.linalg.eigh(ring.terms.matrix().toarray())[1][:, 0] for ring in rings().values()]
    fields = [np.vdot(v, qp.matrix(qp.X(0), range(4)) @ v).real for v in states]
    assert isinstance(curve, qcmc.Result) and curve.coordinate.values == FIELDS
    assert curve.value == pytest.approx(exact, abs=1e-3)
    assert curve.details["observables"]["field"] == pytest.approx(fields, abs=3e-3)
    assert curve.differences(-1).value == pytest.approx(exact - exact[-1], abs=1e-3)
    assert [row["field"] for row in curve.table()] == [*curve.details["observables"]["field"]]


def test_one_budget_is_shared_to_even_out_the_errors():
    systems = {
        scale: qcmc.Problem(scale * qcmc.ising(4, 1.4).hamiltonian, "0000") for scale in (1, 2)
    }
    curve = qcmc.scan(systems, total_shots=4e5, seed=1)
    small, large = curve.points
    assert 0.95 * 4e5 < curve.total_shots <= 4e5
    assert large.total_shots / small.total_shots == pytest.approx(4, rel=0.25)
    assert small.stderr == pytest.approx(large.stderr, rel=0.4) and small.seed != large.seed
    gap, error, bias = (each[0] for each in curve.differences())
    assert error == pytest.approx(np.hypot(small.stderr, large.stderr))
    assert abs(gap + lowest(systems[1])) < 4 * error + bias
    assert qcmc.plan(systems, total_shots=4e5).error == pytest.approx(curve.stderr.max(), rel=0.5)


def test_near_points_take_one_shape_of_circuit():
    chains = [gto.M(atom=[("H", (0, 0, k * r)) for k in range(4)]) for r in (0.8, 0.9, 1.0)]
    curve = qcmc.scan(chains, max_gates=200, total_shots=1e5, seed=1)
    assert curve.evolution is not None and curve.details["two_qubit_gates"] <= 200
    exact = np.array([problem.fci() for problem in curve.problems])
    assert (np.abs(curve.value - exact) < 4 * curve.stderr + curve.systematic).all()


def test_a_point_that_fails_loses_no_other_and_runs_once_it_is_mended(tmp_path, monkeypatch):
    options = {"total_shots": 9e4, "run_file": tmp_path / "h2.qcmc"}
    solve, calls = scanning.ground_state, []

    def second_fails(problem, **given):
        calls.append(problem)
        if len(calls) == 2:
            raise qcmc.DeviceFault("The device is offline.")
        return solve(problem, **given)

    monkeypatch.setattr(scanning, "ground_state", second_fails)
    with pytest.warns(qcmc.QCMCWarning, match="Point 1: FAILED: The device is offline"):
        first = qcmc.scan(hydrogen(0.6, 0.8, 1.0), seed=2, **options)
    assert np.isnan(first.value).tolist() == [False, True, False] and first.converged is False
    assert [row["error"] for row in first.table()] == [None, "The device is offline.", None]
    assert first.as_dict()["value"][1] is None and "FAILED" in repr(first)
    assert "Failed" in first.plot().get_legend_handles_labels()[1]
    np.testing.assert_array_equal(qcmc.analyze(options["run_file"]).value, first.value)
    mended = qcmc.scan(hydrogen(0.6, 0.8, 1.0), **options)
    assert [*mended.value[::2]] == [*first.value[::2]] and mended.total_shots <= 9e4
    assert [*mended.value] == [*qcmc.scan(hydrogen(0.6, 0.8, 1.0), total_shots=9e4, seed=2).value]
    raised = qcmc.scan(hydrogen(0.6, 0.8, 1.0), **options | {"total_shots": 9e5})
    assert (raised.stderr < mended.stderr / 2).all() and raised.total_shots <= 9e5
    for systems, more, words in (
        (hydrogen(0.6, 0.8), {}, "3 points, not 2"),
        (hydrogen(0.6, 0.8, 1.0), {"seed": 3}, "seed=2, not 3"),
        (hydrogen(0.7, 0.8, 1.0), {}, "another molecule"),
    ):
        with pytest.raises(ValueError, match=words):
            qcmc.scan(systems, **options | more)


def triangle(angle, length=1.0):
    y, z = length * np.sin(np.radians(angle / 2)), length * np.cos(np.radians(angle / 2))
    return np.array([[0, 0, 0], [0, y, z], [0, -y, z]])


def mole(symbols, places, **more):
    return gto.M(atom=list(zip(symbols, places, strict=True)), verbose=0, **more)


def test_the_active_space_is_followed_through_a_crossing_and_a_turn():
    """Nitrogen's highest sigma orbital rises above its pi orbitals as the bond shrinks."""
    turns = Rotation.random(3, random_state=1)
    lengths, expected = (1.5, 1.2, 0.95), []
    for length in lengths:
        field = scf.RHF(mole("NN", [(0, 0, 0), (0, 0, length)], symmetry="D2h")).run()
        cas = mcscf.CASCI(field, 4, 4)
        pairs = dict.fromkeys(["B2u", "B3u", "B2g", "B3g"], 1)
        pi = mcscf.sort_mo_by_irrep(cas, field.mo_coeff, pairs, {"Ag": 3, "B1u": 2})
        expected.append(cas.kernel(pi)[0])
    systems = [
        mole("NN", t.apply([(0, 0, 0), (0, 0, r)])) for t, r in zip(turns, lengths, strict=True)
    ]
    curve = qcmc.scan(systems, active=(4, 4), tol=1e-5)
    assert curve.value == pytest.approx(expected, abs=1e-4)
    assert abs(qcmc.molecule(systems[-1], active=(4, 4)).fci() - expected[-1]) > 5e-3
    assert curve.coordinate == ("N1-N2 (angstrom)", pytest.approx(lengths))
    assert any("continue the last point's" in note for note in curve.notes)


def test_the_state_is_followed_through_a_crossing():
    """The two lowest states of a triangle of H3 cross where its sides are equal."""
    systems = [mole("HHH", triangle(angle), spin=1) for angle in (80, 65, 45)]
    curve = qcmc.scan(systems)
    for system, energy in zip(systems, curve.value, strict=True):
        field = scf.ROHF(system.copy().build(symmetry=True)).run()
        kept, other = (fci.FCI(field).kernel(wfnsym=irrep)[0] for irrep in ("B2", "A1"))
        assert energy == pytest.approx(kept, abs=1e-3)
    assert other < kept - 0.01
    assert any("Point 2: The B2 state is followed" in note for note in curve.notes)


def test_a_degenerate_partner_is_no_crossing():
    atoms = (f"O 0 0 0; H 0 0 {length}" for length in (1, 1.5))
    curve = qcmc.scan([gto.Mole(atom=atom, spin=1, symmetry=True) for atom in atoms], active=(5, 4))
    assert curve.coordinate == ("O1-H2 (angstrom)", (1, 1.5))
    assert curve.converged and not any("followed" in note for note in curve.notes)


@pytest.mark.parametrize(
    ("systems", "options", "words"),
    [
        (lambda: qcmc.ising(4, 1), {}, "use ground_state"),
        (list, {}, "at least one"),
        (lambda: {"a": qcmc.ising(4, 1)}, {}, "key of systems"),
        (lambda: [*hydrogen(0.7), qcmc.ising(2, 1)], {}, "share a unit"),
        (rings, {"active": (2, 2)}, "problems already"),
        (rings, {"total_shot": 10}, "total_shots"),
        (lambda: hydrogen(0.7, 0.8), {"active": (2, 9)}, "impossible"),
    ],
)
def test_mistakes(systems, options, words):
    with pytest.raises((ValueError, TypeError), match=words):
        qcmc.scan(systems(), **options)


def test_the_active_space_of_newtons_scf_is_followed_too():
    path = [gto.M(atom=f"F 0 0 0; F 0 0 {r}", basis="6-31g", verbose=0) for r in (1.4, 1.7)]
    plain = qcmc.scan([mol.RHF().run() for mol in path], active=(4, 3))
    newton = qcmc.scan([mol.RHF().newton().run() for mol in path], active=(4, 3))
    assert "continue the last point's" in " ".join(newton.notes)
    assert newton.value == pytest.approx(plain.value, abs=1e-5)


def test_a_curve_that_runs_out_of_shots_says_whose_shots_its_notes_count():
    with pytest.warns(qcmc.QCMCWarning):
        curve = qcmc.scan(hydrogen(0.7, 1.0), error=1e-4, total_shots=1e5, seed=1)
    assert curve.converged is False and "total_shots bounds their sum" in curve.notes[-1]
