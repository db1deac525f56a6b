"""Readouts by orbital rotations, against dense matrices of OpenFermion's operators."""

import itertools

import numpy as np
import openfermion
import pytest

import pennylane_qcmc as qcmc
from pennylane_qcmc.backends.simulator import EngineBackend
from pennylane_qcmc.chemistry.fermions import density_operators
from pennylane_qcmc.planning.readout import Charge
from pennylane_qcmc.planning.trotter import Trotter
from pennylane_qcmc.problems.pauli import PauliSum
from pennylane_qcmc.problems.start import Factor, Start
from pennylane_qcmc.readouts import orbital_moments
from pennylane_qcmc.readouts.choice import Readouts, require_electronic
from pennylane_qcmc.readouts.fermion_form import FermionForm
from pennylane_qcmc.readouts.prior import Prior
from pennylane_qcmc.runfile.encoding import decode, encode
from tests.reference import dense
from tests.reference.readouts import all_bits, basis_change, measured, operators

N = 3
ALTERNATING, IN_TURN = np.arange(2 * N).reshape(N, 2).T, np.arange(2 * N).reshape(2, N)


def pauli_sum(operator):
    return qcmc.Problem(operator, wires=range(2 * N)).terms.simplified()


def electronic(seed, kind, qubits=ALTERNATING):
    """Random integrals: the same for both spins, rotated between them, or with no relation."""
    rng = np.random.default_rng(seed)
    one, factors = rng.normal(size=(2, N, N)), rng.normal(size=(2, 4, N, N))
    one, factors, signs = one + one.mT, factors + factors.mT, np.ones(4)
    if kind == "unrelated":
        signs[0] = -1
    else:
        turn = np.linalg.qr(rng.normal(size=(N, N)))[0] if kind == "rotated" else np.eye(N)
        one[1], factors[1] = turn.T @ one[0] @ turn, turn.T @ factors[0] @ turn
    operator = openfermion.FermionOperator()
    hops = list(itertools.product(range(2), range(N), range(N)))
    for a, p, q in hops:
        i, j = qubits[a, [p, q]].tolist()
        operator += openfermion.FermionOperator(((i, 1), (j, 0)), one[a, p, q])
        for b, r, s in hops:
            k, m = qubits[b, [r, s]].tolist()
            value = signs @ (factors[a, :, p, q] * factors[b, :, r, s]) / 20
            operator += openfermion.FermionOperator(((i, 1), (k, 1), (m, 0), (j, 0)), value)
    return pauli_sum(operator)


def state_prior(seed):
    vector = dense.random_state(np.random.default_rng(seed), 2 * N)
    start = Start((Factor.from_vector(range(2 * N), vector),), "")
    return Prior(start, *start.rows(), 1e-9)


def check(observables, prior):
    """The gates, the stored form, the engine and the spreads all tell the same story."""
    choice = Readouts(prior).choose(observables, "fermionic")
    assert choice.grouping == "fermionic"
    readout = decode(*encode(choice.readout))
    expected = [dense.matrix_of(each) for each in observables]
    np.testing.assert_allclose(measured(readout, observables), expected, atol=1e-7)
    problem = qcmc.Problem(observables[-1], prior.start)
    simulator = EngineBackend(problem.split(), prior.start, 2**28).simulator(Trotter())
    state, settings = prior.start.vector(), readout.settings(observables)
    for index, setting in list(enumerate(settings))[:5]:
        assert setting.two_qubit_gates == sum(len(gate.qubits) == 2 for gate in setting.gates)
        images = operators(setting, 2 * N) @ state
        means = (images @ state.conj()).real
        variances = np.linalg.norm(images, axis=1) ** 2 - means**2
        np.testing.assert_allclose(choice.spreads.means[index, setting.targets], means, atol=1e-7)
        assert choice.spreads.variances[index].sum() == pytest.approx(variances.sum(), rel=0.02)
        table = setting.outcomes(simulator, simulator.start[None].astype(complex))
        drawn = table.draw([0], [0], [0.0], [10**14], np.random.default_rng(0))
        np.testing.assert_allclose(drawn.signed[0] / 1e14, means, atol=1e-5)
    return settings


@pytest.mark.parametrize("qubits", [ALTERNATING, IN_TURN], ids=["alternating", "in turn"])
@pytest.mark.parametrize("kind", ["same", "rotated", "unrelated"])
def test_fragments_add_up_to_the_hamiltonian(kind, qubits):
    settings = check([electronic(1, kind, qubits)], state_prior(2))
    if kind != "unrelated":
        assert len(settings) == 4 + 1


def test_other_observables_keep_their_pauli_groups():
    flip = PauliSum.from_labels([("XIIIII", 0.5), ("ZYIIII", 1.0), ("IIIIII", 2.0)])
    hop = pauli_sum(openfermion.FermionOperator("0^ 4") + openfermion.FermionOperator("4^ 0"))
    check([flip, hop, electronic(3, "same")], state_prior(4))


@pytest.mark.parametrize("two_body", [False, True])
def test_density_matrices_come_from_rotated_orbitals(two_body):
    current = pauli_sum(
        openfermion.FermionOperator("0^ 2", 1j) + openfermion.FermionOperator("2^ 0", -1j)
    )
    same_spin = PauliSum.from_labels([("ZIZIII", 1.0)])
    wanted = [same_spin, *[current] * two_body, *density_operators(N, two_body=two_body).operators]
    settings = check([*wanted, electronic(5, "same")][: len(wanted) + two_body], state_prior(6))
    assert settings[0].targets.tolist() == list(range(1, len(wanted) + two_body))


def test_a_hubbard_model_has_two_fragments_and_each_shot_counts_both_spins():
    model = qcmc.hubbard(N, t=1.0, u=4.0, electrons=(2, 1))
    terms = model.terms.simplified()
    hopping, repulsion = check([terms], state_prior(7))
    assert repulsion.two_qubit_gates == 0 < hopping.two_qubit_gates <= 2 * N * (N - 1)
    numbers = [Charge(np.repeat([1, 0], N), 2), Charge(np.repeat([0, 1], N), 1)]
    first_site = Charge(np.eye(2 * N, dtype=int)[0], 1, parity=True)
    assert len(hopping.revealed([*numbers, first_site])) == 2
    inside = np.all([charge.holds(all_bits(2 * N)) for charge in numbers], axis=0)
    assert np.abs(basis_change(hopping, 2 * N)[np.ix_(~inside, inside)]).max() < 1e-12


def test_values_are_linear_in_each_bit_so_that_misreading_can_be_undone():
    prior, spins = state_prior(8), np.random.default_rng(0).normal(size=(3, 2 * N))
    spins[:] = spins[0]
    for observables in ([electronic(9, "rotated")], density_operators(N).operators):
        setting = Readouts(prior).choose(observables, "fermionic").readout.settings(observables)[1]
        for qubit in range(2 * N):
            low, middle, high = setting.values(spins + np.outer([-1, 0, 1], np.eye(2 * N)[qubit]))
            np.testing.assert_allclose(low + high, 2 * middle, atol=1e-10)


@pytest.mark.parametrize("start", [None, Start.from_bits([0] * 6), Start.from_bits([1, 1, 0] * 2)])
@pytest.mark.parametrize("products", [1e8, 0])
def test_any_prior_gives_true_fragments(start, products, monkeypatch):
    monkeypatch.setattr(orbital_moments, "_MOST_PRODUCTS", products)
    terms = electronic(10, "same")
    choice = Readouts(Prior.of(start, None)).choose([terms], "fermionic")
    np.testing.assert_allclose(
        measured(choice.readout, [terms])[0], dense.matrix_of(terms), atol=1e-7
    )
    assert 0 < choice.spreads.cost < np.inf


@pytest.mark.parametrize(
    "term", ["0^ 1", "0^ 2^", "0^ 1^ 2 3", "0^ 1^ 2^ 0 1 2", "0^ 2^ 1 3", "0^ 2^ 0 5"]
)
def test_terms_that_real_integrals_cannot_give_are_refused(term):
    extra = openfermion.FermionOperator(term, 1e-4)
    extra = pauli_sum(extra + openfermion.hermitian_conjugated(extra))
    terms = PauliSum.concatenate([electronic(11, "same"), extra]).simplified()
    assert FermionForm.of(terms) is None
    with pytest.raises(ValueError, match="needs a Hamiltonian of electrons"):
        require_electronic(terms)
