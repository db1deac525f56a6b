"""With no start, every door answers for the ground state of the Hamiltonian."""

import math
from dataclasses import replace

import numpy as np
import pennylane as qp
import pytest

import pennylane_qcmc as qcmc
from pennylane_qcmc.problems.candidates import Candidate

XY = qp.X(0) @ qp.X(1) + qp.Y(0) @ qp.Y(1) + 0.5 * qp.Z(0) + 0.5 * qp.Z(1)
SHOTS = {"total_shots": 1e6, "seed": 1}
BOTH = pytest.mark.parametrize("options", [{}, SHOTS], ids=["noiseless", "shots"])


def eigen(hamiltonian):
    return np.linalg.eigh(qp.matrix(hamiltonian, wire_order=sorted(hamiltonian.wires)))


def is_right(result, truth):
    close = np.abs(result.value - truth) <= 1e-3 + 4 * result.stderr
    return result.converged and np.all(close) and np.all(result.stderr < 0.1)


def xy_chain(rng, n):
    bonds = [p(q) @ p(q + 1) for q in range(n - 1) for p in (qp.X, qp.Y)]
    fields = rng.uniform(0.3, 2) + 0.2 * rng.normal(size=n)
    return qp.sum(*bonds, *(float(field) * qp.Z(q) for q, field in enumerate(fields)))


def hubbard_chain(rng, n):
    chain = qp.spin.fermi_hubbard("chain", [n // 2], hopping=1, coulomb=rng.uniform(1, 6))
    up, down = rng.uniform(-0.3, 1, 2)
    return qp.sum(chain, *(float((up, down)[q % 2]) * qp.Z(q) for q in range(n)))


@BOTH
def test_every_door_finds_the_sector(options):
    assert is_right(qcmc.ground_state(XY, **options), -2)
    assert is_right(qcmc.imaginary_time(XY, XY, math.inf, **options), -2)
    assert is_right(qcmc.excited_states(XY, 1, **options), [-2])
    assert is_right(qcmc.iterative_ground_state(XY, tol=1e-3, overlap=0.4, gap=2, **options), -2)
    # Z0 turns the singlet into the triplet at +2.
    response = qcmc.spectrum(XY, qp.Z(0), energies=[0, 4], width=0.4, **options)
    assert is_right(response, [0, 1 / (0.4 * math.sqrt(2 * math.pi))])


def test_the_hubbard_dimer():
    dimer = qp.spin.fermi_hubbard("chain", [2], hopping=1, coulomb=1)
    assert is_right(qcmc.ground_state(dimer, **SHOTS), (1 - math.sqrt(17)) / 2)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("chain", [xy_chain, hubbard_chain])
def test_chains_in_a_field(chain, seed):
    hamiltonian = chain(np.random.default_rng(seed), 6)
    result = qcmc.ground_state(hamiltonian, total_shots=1e6, seed=seed)
    assert is_right(result, eigen(hamiltonian)[0][0])


class Unsure(qcmc.Problem):
    """A problem whose classical search has put the sectors in the wrong order."""

    def candidates(self):
        starts = [[1, 1, 1], [1, 1, 0], [0, 0, 1]]
        return [
            Candidate(self.starting_from(s), name=f"state like {s}", undercut=3) for s in starts
        ]


def unsure(field):
    bonds = [p(q) @ p(q + 1) for q in range(2) for p in (qp.X, qp.Y)]
    hamiltonian = qp.sum(*bonds, *(field * qp.Z(q) for q in range(3)))
    return Unsure(hamiltonian), *eigen(hamiltonian)


@pytest.mark.parametrize("options", [{}, SHOTS, {"error": 0.03, "seed": 1}], ids=str)
def test_rival_sectors_are_tried(options, tmp_path):
    problem, energies, _ = unsure(1.0)
    result = qcmc.ground_state(problem, run_file=tmp_path / "run", **options)
    assert is_right(result, energies[0]) and result.start == "|110>"
    assert result.total_shots <= options.get("total_shots", math.inf)
    repeated = qcmc.ground_state(problem, run_file=tmp_path / "run", **options)
    for other in (repeated, qcmc.analyze(tmp_path / "run")):
        for name in ("value", "converged", "start", "total_shots"):
            assert getattr(other, name) == getattr(result, name)


def test_other_questions_go_on_from_the_rival_that_won():
    problem, energies, states = unsure(1.0)
    mean = states[:, 0].conj() @ qp.matrix(qp.Z(0), wire_order=range(3)) @ states[:, 0]
    assert is_right(qcmc.imaginary_time(problem, qp.Z(0), math.inf, **SHOTS), mean.real)
    assert is_right(qcmc.excited_states(problem, 1, **SHOTS), energies[:1])
    interval = qcmc.iterative_ground_state(problem, tol=0.02, overlap=0.2, **SHOTS)
    assert interval.converged and abs(interval.value - energies[0]) < 0.02
    response = qcmc.spectrum(problem, qp.Z(0), energies=0, width=0.5, **SHOTS)
    assert is_right(response, abs(mean) ** 2 / (0.5 * math.sqrt(2 * math.pi)))


def test_a_plan_counts_the_rivals_and_a_raised_budget_goes_to_the_winner(tmp_path):
    problem, energies, _ = unsure(1.0)
    assert "3 sectors" in " ".join(qcmc.plan(problem, total_shots=1e6).rests_on)
    first = qcmc.ground_state(problem, run_file=tmp_path / "run", **SHOTS)
    more = qcmc.ground_state(problem, run_file=tmp_path / "run", total_shots=4e6, seed=1)
    assert is_right(more, energies[0]) and more.stderr < 0.7 * first.stderr
    assert more.total_shots <= 4e6


def test_sectors_too_close_to_part_give_an_energy_but_no_other_value():
    problem, energies, _ = unsure(0.001)
    assert is_right(qcmc.ground_state(problem, **SHOTS), energies[0])
    with pytest.warns(qcmc.QCMCWarning, match="could not rule that out"):
        result = qcmc.imaginary_time(problem, qp.Z(0), math.inf, **SHOTS)
    assert not result.converged and result.systematic is None


def test_with_too_many_sectors_the_result_is_not_true():
    class Crowded(qcmc.Problem):
        def candidates(self):
            return [replace(each, unlisted=-3.0) for each in super().candidates()]

    with pytest.warns(qcmc.QCMCWarning, match="too many to try"):
        result = qcmc.ground_state(Crowded(XY))
    assert result.converged is None and result.systematic == pytest.approx(1, abs=1e-3)


def ring(n, *couplings):
    return [c * p(q) @ p((q + 1) % n) for q in range(n) for c, p in couplings]


@pytest.mark.parametrize(
    "terms",
    [
        [*ring(8, (-1.0, qp.Z)), *(-0.1 * qp.X(q) for q in range(8)), 0.3 * qp.Z(0)],
        [*ring(8, (-1.0, qp.Z)), *(-0.1 * qp.X(q) for q in range(8)), -0.003 * qp.Z(0)],
        [*ring(8, (0.25, qp.X), (0.25, qp.Y), (-0.5, qp.Z)), *(0.01 * qp.Z(q) for q in range(8))],
        [*ring(6, (1.0, qp.X), (1.0, qp.Y)), *(0.9 * qp.Z(q) for q in range(6))],
    ],
    ids=["pinned", "barely pinned", "ferromagnet", "partly filled"],
)
def test_a_fitted_start_is_not_caught_in_a_higher_minimum(terms):
    hamiltonian = qp.sum(*terms)
    result = qcmc.ground_state(qcmc.Problem(hamiltonian, "mps"))
    assert is_right(result, eigen(hamiltonian)[0][0])


def test_a_fitted_start_keeps_its_rivals(monkeypatch):
    problem = qcmc.Problem(XY, "mps")
    low = problem._low_sectors
    rival = replace(low.sectors[0], states=np.ones((1, 2), bool), amplitudes=None)
    monkeypatch.setitem(vars(problem), "_low_sectors", low._replace(sectors=[*low.sectors, rival]))
    own, other = (each.problem.start for each in problem.candidates())
    assert own.matches(problem.start) and other.bits == (1, 1)
    assert len(problem.starting_from([0, 1]).candidates()) == 1


@BOTH
def test_the_file_of_a_given_start_does_not_answer_for_the_ground_state(options, tmp_path):
    options = options | {"run_file": tmp_path / "run"}
    qcmc.imaginary_time(qcmc.Problem(XY, [1, 1]), XY, math.inf, **options)
    with pytest.raises(ValueError, match="a start that was given"):
        qcmc.imaginary_time(XY, XY, math.inf, **options)


def test_a_run_merges_with_one_that_takes_its_filter(tmp_path):
    hamiltonian = qp.sum(*ring(6, (0.25, qp.X), (0.25, qp.Y), (0.25, qp.Z)))
    paths, shots = [tmp_path / "first", tmp_path / "second"], {"total_shots": 1e5}
    first = qcmc.ground_state(
        hamiltonian, filter="lorentz-gaussian", seed=1, run_file=paths[0], **shots
    )
    chosen = {name: getattr(first, name) for name in ("beta", "e0", "evolution")}
    qcmc.ground_state(hamiltonian, seed=2, run_file=paths[1], **chosen, **shots)
    both = qcmc.analyze(paths)
    assert both.stderr < first.stderr
    assert abs(both.value - eigen(hamiltonian)[0][0]) < 4 * both.stderr


def test_a_doublet_says_which_of_its_states_is_meant():
    hubbard = qp.spin.fermi_hubbard("chain", [3], hopping=1, coulomb=4)
    hamiltonian = qp.sum(hubbard, *((0.8 + 0.1 * (q // 2)) * qp.Z(q) for q in range(6)))
    levels = eigen(hamiltonian)[0]
    assert levels[1] - levels[0] < 1e-10
    result = qcmc.ground_state(hamiltonian)
    assert is_right(result, levels[0]) and "ground level is degenerate" in " ".join(result.notes)


def heisenberg(bonds):
    return qp.sum(*(j / 4 * p(a) @ p(b) for a, b, j in bonds for p in (qp.X, qp.Y, qp.Z)))


def diamonds(count):
    """Each middle pair keeps its total spin, which no Pauli word or charge shows."""
    sides = [(3 * c + a, 3 * c + b, 1) for c in range(count) for a in (1, 2) for b in (0, 3)]
    return heisenberg([(3 * c + 1, 3 * c + 2, 1.9) for c in range(count)] + sides)


def test_a_fitted_start_leaves_the_sector_of_a_hidden_symmetry():
    result = qcmc.ground_state(qcmc.Problem(diamonds(3), "mps"))
    assert is_right(result, eigen(diamonds(3))[0][0])


def test_dmrg_that_is_seen_to_stick_is_not_trusted():
    from scipy.sparse.linalg import eigsh

    exact = eigsh(diamonds(4).sparse_matrix().real, 1, which="SA", v0=np.cos(np.arange(2**13)))[0]
    with pytest.warns(qcmc.QCMCWarning, match="could not rule that out"):
        result = qcmc.ground_state(diamonds(4), max_gates=300, **SHOTS)
    assert result.converged is None
    assert abs(result.value - exact[0]) < 4 * result.stderr + result.systematic


@pytest.mark.filterwarnings("ignore::pennylane_qcmc.QCMCWarning")
def test_rivals_are_tried_within_a_limit_that_no_whole_step_meets(monkeypatch):
    problem = qcmc.Problem(xy_chain(np.random.default_rng(0), 6))
    (own,) = problem.candidates()
    rival = Candidate(problem.starting_from([1] * 6), name="rival", undercut=1.0)
    monkeypatch.setattr(problem, "candidates", lambda: [own.plain, rival])
    result = qcmc.ground_state(problem, max_gates=30, **SHOTS)
    assert result.details["two_qubit_gates"] <= 30 and "tried 2 sectors" in " ".join(result.notes)
