"""The protocol that controls only the start, against dense matrices."""

import numpy as np
import pennylane as qp
import pytest
from scipy.linalg import expm

import pennylane_qcmc as qcmc
from pennylane_qcmc.circuits.controlled_start import controlled_preparations, controlled_start_test
from pennylane_qcmc.circuits.plain import gate_counts, plain_gates
from pennylane_qcmc.circuits.preparation import prepare
from pennylane_qcmc.planning.controlled_start import check_controlled_start


def chain(state, seed=0):
    """An uneven XXZ chain with fields and a twisted bond."""
    rng, n = np.random.default_rng(seed), 4
    terms = [0.3 * (qp.X(1) @ qp.Y(2) - qp.Y(1) @ qp.X(2)), 2.0 * qp.I(0)]
    terms += [rng.normal() * qp.Z(site) for site in range(n)]
    for i in range(n - 1):
        terms.append(rng.normal() * (qp.X(i) @ qp.X(i + 1) + qp.Y(i) @ qp.Y(i + 1)))
        terms.append(rng.normal() * qp.Z(i) @ qp.Z(i + 1))
    return qcmc.Problem(qp.sum(*terms), state)


def circuit(problem, evolution, times=(-0.7, 1.1), angle=0.4):
    n, bits = problem.n_qubits, problem.start.bits
    preparations = controlled_preparations(prepare(problem.start, range(n)), n)
    single = bits is not None and sum(bits) == 1
    blocks = problem.in_layers().split()
    return controlled_start_test(blocks, evolution, preparations, times, angle, range(n), n, single)


def dense(blocks, evolution, time):
    parts = [part.matrix().toarray() for part in blocks.parts()]
    if evolution.steps is None:
        return expm(-1j * time * sum(parts))
    sweep = parts + parts[::-1] if evolution.order == 2 else parts
    step = np.eye(len(parts[0]))
    for part in sweep:
        step = expm(-1j * part * time / evolution.steps / evolution.order) @ step
    return np.linalg.matrix_power(step, evolution.steps)


@pytest.mark.parametrize("evolution", [qcmc.Trotter(2, 1), qcmc.Trotter(2), qcmc.Exact()], ids=repr)
@pytest.mark.parametrize(
    "problem",
    [
        chain([0, 1, 0, 0]),
        chain([1, 0, 0, 1], seed=1),
        chain(np.random.default_rng(2).normal(size=(16, 2)) @ [1, 1j]),
        qcmc.heisenberg(4, 0.8),
        qcmc.hubbard(3, u=4, electrons=(1, 1)),
    ],
    ids=repr,
)
def test_the_mean_is_the_correlation(problem, evolution):
    n, blocks = problem.n_qubits, problem.in_layers().split()
    check_controlled_start(blocks, evolution)
    gates = circuit(problem, evolution)
    tape = qp.tape.QuantumScript(plain_gates(gates) if evolution.steps else gates, [qp.state()])
    state = qp.device("default.qubit").execute(tape).reshape(-1, 2)
    observable = np.random.default_rng(3).normal(size=(2**n, 2**n))
    observable += observable.T
    measured = np.einsum("ia,ij,ja,a", state.conj(), observable, state, [1, -1])
    left, right = (dense(blocks, evolution, t) @ problem.start.vector() for t in (-0.7, 1.1))
    assert measured == pytest.approx((np.exp(0.4j) * left.conj() @ observable @ right).real)


@pytest.mark.parametrize(("flipped", "cnots_a_bond"), [([15], 2), ([10, 20], 3)])
def test_a_chain_needs_only_neighbours(flipped, cnots_a_bond):
    bits = np.isin(np.arange(30), flipped).astype(int)
    problem = qcmc.heisenberg(30, 1.0, periodic=False).starting_from(bits)
    gates = circuit(problem, qcmc.Trotter(3))
    pairs = [sorted(gate.wires) for gate in plain_gates(gates) if len(gate.wires) == 2]
    assert [a for a, b in pairs if b == 30] == 2 * flipped
    assert all(b in (a + 1, 30) for a, b in pairs)
    bonds = 3 * (4 * 15 + 3 * 14)
    assert gate_counts(gates).two_qubit == cnots_a_bond * bonds + 2 * len(flipped)


def test_what_would_fill_the_vacuum_is_refused():
    with pytest.raises(ValueError, match="a Hamiltonian that conserves"):
        check_controlled_start(qcmc.ising(4, 1.0).in_layers().split(), qcmc.Trotter())
    with pytest.raises(ValueError, match="LOR"):
        check_controlled_start(chain("0100").split(), qcmc.LOR())
    with pytest.raises(ValueError, match="blocks that each conserve"):
        check_controlled_start(qcmc.heisenberg(4, 1.0).split(), qcmc.Trotter())


FIXED = {"beta": 0.5, "e0": -1.0, "evolution": qcmc.Trotter(2), "seed": 1}


def test_the_solver_sends_these_circuits_and_gets_the_engines_value(tmp_path):
    problem = chain([0, 1, 0, 0])
    fixed = FIXED | {"e0": problem.terms.matrix().diagonal()[0b0100].real - 0.5}
    options = fixed | {"protocol": "controlled-start", "total_shots": 10**5, "samples": 60}
    options |= {"device": qp.device("lightning.qubit", wires=5), "run_file": tmp_path / "run"}
    sent, execute = [], options["device"].execute
    options["device"].execute = lambda tapes, *a, **k: sent.extend(tapes) or execute(tapes, *a, **k)
    result = qcmc.ground_state(problem, **options)
    controlled = [[g for g in tape.operations if 4 in g.wires] for tape in sent]
    assert {sum(len(gate.wires) > 1 for gate in gates) for gates in controlled} == {2}
    usual = qcmc.plan(problem, **options | {"protocol": "ancilla"})
    assert qcmc.plan(problem, **options).two_qubit_gates < usual.two_qubit_gates
    exact = qcmc.ground_state(problem.in_layers(), subspace=1, **fixed)
    assert result.value == pytest.approx(exact.value, abs=4 * result.stderr)
    assert qcmc.ground_state(problem, **options).value == result.value


def test_a_pruned_evolution_takes_the_protocol_too():
    problem = qcmc.hubbard(2, u=4)
    options = FIXED | {"evolution": qcmc.Pruned(2, 1), "samples": 40}
    found = qcmc.ground_state(
        problem, protocol="controlled-start", device="default.mixed", **options
    )
    assert found.value == pytest.approx(qcmc.ground_state(problem, **options).value, abs=1e-8)


def test_the_solver_refuses_a_hamiltonian_that_fills_the_vacuum():
    for door in (qcmc.ground_state, qcmc.plan):
        with pytest.raises(ValueError, match="conserves particle number"):
            door(qcmc.ising(4, 1.0), protocol="controlled-start")
