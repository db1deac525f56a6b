"""Pruned evolutions as circuits, against products of dense exponentials."""

import numpy as np
import pennylane as qp
import pytest
from scipy.linalg import expm

import pennylane_qcmc as qcmc
from pennylane_qcmc.circuits import protocols
from pennylane_qcmc.circuits.counting import two_qubit_gates
from pennylane_qcmc.circuits.plain import gate_counts
from pennylane_qcmc.circuits.sparse_state import sparse_state
from pennylane_qcmc.planning import reachable
from pennylane_qcmc.planning.pruning import Pruning
from pennylane_qcmc.problems.pauli import PauliSum
from pennylane_qcmc.problems.start import read_state
from tests.reference import dense, molecules
from tests.reference.circuits import run


def check(problem, blocks, steps, tapered):
    diagonal, *kept = (
        Pruning.of(problem.terms.simplified(), problem.start).evolution(blocks, steps).kept.parts()
    )

    def evolved(time):
        state = problem.start.vector() * np.exp(-1j * time * problem.terms.constant)
        for step in range(steps):
            sweep = [(part, 1.0) for part in kept[:: -1 if step % 2 else 1]]
            for part, share in [(diagonal, 0.5), *sweep, (diagonal, 0.5)]:
                if len(part):
                    state = expm(-1j * time * share / steps * dense.matrix_of(part)) @ state
        return state

    template = qcmc.ControlledTrotter(
        problem, 0.9, control="c", other_time=-1.7, steps=steps, blocks=blocks, tapered=tapered
    )
    start = np.kron([1, 1], problem.start.vector()) / 2**0.5
    found = run(template.plain_decomposition(), ["c", *problem.wires], start)
    assert np.allclose(found, np.concatenate([evolved(-1.7), evolved(0.9)]) / 2**0.5, atol=1e-9)
    return gate_counts([template]).two_qubit


@pytest.mark.parametrize("seed", range(12))
def test_any_hamiltonian_on_any_determinant(seed, monkeypatch):
    rng = np.random.default_rng(seed)
    if seed % 4 == 3:
        monkeypatch.setattr(reachable, "_MOST_REACHED", 2)
    terms = PauliSum.from_labels([*dense.random_terms(rng, 5, 4 + 2 * seed), ("IIIII", 0.3)])
    problem = qcmc.Problem(terms, rng.integers(2, size=5))
    check(problem, 1 + seed, 1 + seed % 3, tapered=seed != 5)


@pytest.mark.parametrize("seed", range(8))
def test_any_hamiltonian_on_a_few_determinants(seed):
    rng = np.random.default_rng(seed)
    state = rng.normal(size=32) * (rng.permutation(32) < 2 + seed)
    problem = qcmc.Problem(PauliSum.from_labels(dense.random_terms(rng, 5, 12)), state)
    check(problem, 1 + seed, 1 + seed % 3, tapered=True)


@pytest.mark.parametrize("count", [2, 3, 9, 40, 150])
@pytest.mark.parametrize("imaginary", [0, 1j])
def test_a_sparse_start_takes_a_few_gates_an_amplitude(count, imaginary):
    rng = np.random.default_rng(count)
    state = (rng.normal(size=512) + imaginary * rng.normal(size=512)) * (
        rng.permutation(512) < count
    )
    bits, amplitudes = read_state(state, range(9)).rows()
    gates = sparse_state(bits, amplitudes, range(9))
    made = run(gates, range(9), np.eye(512)[0])
    assert abs(np.vdot(made, state)) == pytest.approx(np.linalg.norm(state))
    assert gate_counts(gates).two_qubit <= 7 * count * (1 + abs(imaginary))


def test_one_particle_on_many_qubits_takes_gates_in_proportion():
    gates = sparse_state(np.eye(40, dtype=bool), np.full(40, 40**-0.5), range(40))
    assert gate_counts(gates).two_qubit < 4 * 40


def test_a_molecule_takes_under_half_the_gates():
    problem = qcmc.molecule(molecules.lih(), active=(2, 3))
    assert check(problem, 5, 2, tapered=True) < check(problem, 5, 2, tapered=False) / 2


@pytest.mark.parametrize("tapered", [False, True])
def test_the_template_runs_alike_on_every_simulator(tapered):
    problem = qcmc.molecule(molecules.hydrogen_chain(4))

    def overlap(time):
        qp.BasisState(np.array(problem.start.bits), problem.wires)
        qp.Hadamard(8)
        qcmc.ControlledTrotter(problem, time, control=8, steps=1, blocks=4, tapered=tapered)
        return qp.expval(qp.X(8))

    own, other = (qp.QNode(overlap, qp.device(n, wires=9)) for n in ("qcmc.qubit", "default.qubit"))
    assert own(0.7) == pytest.approx(other(0.7), abs=1e-10)
    assert abs(own(0.7)) < 0.999


def test_refusals():
    with pytest.raises(ValueError, match="basis state"):
        qcmc.ControlledTrotter(qp.X(0), 1.0, control=1, steps=1, blocks=1, tapered=True)
    with pytest.raises(ValueError, match="give blocks"):
        qcmc.ControlledTrotter(qp.X(0), 1.0, control=1, steps=1, tapered=True)
    with pytest.raises(ValueError, match="blocks"):
        qcmc.Pruned(0)


@pytest.mark.parametrize("steps", [5, 8])
def test_many_steps_reuse_their_stretches(steps):
    problem = qcmc.molecule(molecules.hydrogen_chain(4))
    gates = check(problem, 3, steps, tapered=True)
    evolution = Pruning.of(problem.terms.simplified(), problem.start).evolution(3, steps)
    assert two_qubit_gates(problem.split(), evolution, problem.start) == gates


@pytest.mark.parametrize("seed", range(3))
def test_a_start_that_is_no_determinant(seed):
    rng = np.random.default_rng(seed)
    state = (rng.normal(size=8) + 1j * rng.normal(size=8)) * (rng.permutation(8) < 8 - 3 * seed)
    terms = PauliSum.from_labels(dense.random_terms(rng, 3, 9))
    problem = qcmc.Problem(terms, state / np.linalg.norm(state))
    evolution = Pruning.of(terms.simplified(), problem.start).evolution(4, 3 + seed)
    test = protocols.hadamard_test(
        problem.split(), evolution, 0.3, -1.1, 0.0, range(3), "c", problem.start
    )
    found = run(protocols.plain_gates(test[:-1]), ["c", 0, 1, 2], np.kron([1, 0], state))
    for half, time in zip(found.reshape(2, -1), (0.3, -1.1), strict=True):
        wanted = state / 2**0.5
        for part in evolution.unrolled.parts():
            wanted = expm(-1j * time * dense.matrix_of(part)) @ wanted
        assert np.allclose(half, wanted, atol=1e-9)
    whole = [*protocols.prepare(problem.start, range(3)), *test]
    built = sum(len(gate.wires) == 2 for gate in protocols.plain_gates(whole))
    assert two_qubit_gates(problem.split(), evolution, problem.start) == built
