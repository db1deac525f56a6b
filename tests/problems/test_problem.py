import numpy as np
import openfermion
import pennylane as qp
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.sparse import csr_matrix

import pennylane_qcmc as qcmc
from pennylane_qcmc.problems.pauli import PauliSum
from tests.reference import dense

seeds = st.integers(0, 2**32)
quick = settings(derandomize=True, deadline=None, max_examples=25)


@quick
@given(seeds)
def test_an_operator_comes_back_as_the_same_matrix(seed):
    terms = dense.random_terms(np.random.default_rng(seed), 3, 6)
    problem = qcmc.Problem(dense.operator(terms), wires=range(3))
    expected = dense.matrix(terms)
    assert np.allclose(qp.matrix(problem.hamiltonian, wire_order=range(3)), expected)
    assert np.allclose(problem.terms.simplified().matrix().toarray(), expected)


@quick
@given(seeds, st.booleans())
def test_blocks_sum_to_the_hamiltonian_and_commute_within(seed, keep_order):
    terms = dense.random_terms(np.random.default_rng(seed), 3, 12)
    blocks = qcmc.Problem(PauliSum.from_labels(terms), np.ones(8)).split(keep_order)
    assert np.allclose(dense.matrix_of(blocks.terms), dense.matrix(terms))
    assert not any(part.anticommutes(part).any() for part in blocks.parts())


@quick
@given(seeds)
def test_the_order_of_terms_does_not_depend_on_how_the_operator_was_built(seed):
    rng = np.random.default_rng(seed)
    words = [qp.X("a"), qp.X("b"), qp.Z("a") @ qp.Z("b"), qp.Y("b") @ qp.X(3), qp.X(3), qp.Z(3)]

    def order(permutation):
        problem = qcmc.Problem(qp.sum(*(words[k] for k in permutation)))
        labels = problem.split().terms.labels()
        return [dict(zip(problem.wires, label, strict=True)) for label in labels]

    assert order(rng.permutation(6)) == order(range(6))


def test_the_diagonal_comes_first_and_then_the_heaviest_block():
    terms = [("XI", 0.5), ("XX", 0.4), ("ZZ", 0.1), ("YY", 0.4)]
    blocks = qcmc.Problem(PauliSum.from_labels(terms)).split()
    assert [sorted(part.labels()) for part in blocks.parts()] == [["ZZ"], ["XX", "YY"], ["XI"]]


def test_keep_order_keeps_a_word_that_is_written_twice():
    problem = qcmc.Problem(0.5 * qp.X(0) + qp.Z(0) + 0.5 * qp.X(0))
    assert problem.split(keep_order=True).terms.labels() == ["X", "Z", "X"]


def test_every_kind_of_operator_is_taken():
    hop = openfermion.FermionOperator("0^ 1") + openfermion.FermionOperator("1^ 0")
    expected = dense.matrix([("XX", 0.5), ("YY", 0.5)])
    pauli = 0.5 * qp.X(0) @ qp.X(1) + 0.5 * qp.Y(0) @ qp.Y(1)
    for operator in [
        hop,
        openfermion.jordan_wigner(hop),
        openfermion.get_interaction_operator(hop),
        pauli.pauli_rep,
        qp.Hermitian(expected, [0, 1]),
        qp.FermiC(0) * qp.FermiA(1) + qp.FermiC(1) * qp.FermiA(0),
        qcmc.Problem(pauli),
    ]:
        assert np.allclose(dense.matrix_of(qcmc.Problem(operator).terms), expected)


def test_default_wires():
    assert qcmc.Problem(qp.Z(2) + qp.X(1)).wires == (0, 1, 2)
    assert qcmc.Problem(qp.Z("b") + qp.X("b") @ qp.X(3)).wires == ("b", 3)


@pytest.mark.parametrize(
    "state",
    [
        [1, 0],
        "10",
        [0, 0, 3j, 0],
        lambda: qp.X("b"),
        lambda: qp.StatePrep(csr_matrix([[0, 1.0, 0, 0]]), [0, "b"]),
        np.array([True, False]),
    ],
)
def test_the_first_wire_is_the_most_significant(state):
    problem = qcmc.Problem(qp.Z("b") + qp.Z(0), state)
    assert np.allclose(np.abs(problem.start.vector()), [0, 0, 1, 0])


def test_blocks_that_break_a_symmetry_warn_if_the_start_has_it():
    xx, yy = (sum(gate(q) @ gate(q + 1) for q in range(2)) for gate in (qp.X, qp.Y))
    with pytest.warns(qcmc.QCMCWarning, match="break a symmetry"):
        qcmc.Problem(xx + yy, [1, 0, 0], blocks=[xx, yy])
    with pytest.warns(qcmc.QCMCWarning, match="keep_order"):
        qcmc.Problem(xx + yy, [1, 0, 0]).split(keep_order=True)
    assert len(qcmc.Problem(xx + yy, np.ones(8), blocks=[xx, yy]).split().parts()) == 2


def test_nothing_is_queued():
    hamiltonian = qp.Z(0) + qp.Hermitian(np.eye(2), 1)
    with qp.queuing.AnnotatedQueue() as queue:
        assert qcmc.Problem(hamiltonian, lambda: qp.X(0)).hamiltonian is not None
    assert not queue.queue


def test_a_coefficient_under_differentiation_is_refused_and_a_resting_one_is_not():
    weight = qp.numpy.array(0.5, requires_grad=True)
    assert qcmc.Problem(weight * qp.Z(0)).terms.one_norm == 0.5
    with pytest.raises(ValueError, match="trainable"):
        qp.grad(lambda c: qcmc.ground_state(qp.dot([c], [qp.Z(0)])).value)(weight)


def test_imaginary_round_off_is_accepted():
    assert qcmc.Problem((0.2 + 1e-17j) * qp.Z(0) + qp.X(0)).terms.one_norm == pytest.approx(1.2)


@pytest.mark.parametrize(
    ("arguments", "options", "error", "message"),
    [
        (((0.2 + 0.7j) * qp.Z(0) + qp.X(0),), {}, ValueError, "not Hermitian"),
        ((qp.X(0) @ qp.Z(0),), {}, ValueError, "not Hermitian"),
        ((qp.S(0),), {}, ValueError, "not Hermitian"),
        ((np.nan * qp.Z(0),), {}, ValueError, "not finite"),
        ((np.inf * qp.I(0) + qp.Z(0),), {}, ValueError, "not finite"),
        ((1e200 * qp.Z(0),), {}, ValueError, "other units"),
        ((np.eye(2),), {}, TypeError, "PennyLane operator"),
        ((qp.Z(0) @ qp.Z(1), [1, 0, 0]), {}, ValueError, "wrong size"),
        ((qp.Z(0) @ qp.Z(1), [0.6, 0.8]), {}, ValueError, "0 or 1"),
        ((qp.Z(0), [0, 0]), {}, ValueError, "zero norm"),
        ((qp.Z(0), [np.nan, 1]), {}, ValueError, "finite"),
        ((qp.Z(0), {"a": 1}), {}, TypeError, "state must be"),
        ((qp.Z(0), lambda: qp.X(5)), {}, ValueError, "wires"),
        ((qp.Z(0), lambda: qp.BitFlip(0.1, 0)), {}, ValueError, "pure state"),
        ((qp.Z(0) + qp.Z(1),), {"wires": [0]}, ValueError, "wire 1"),
        ((qp.Z(0),), {"wires": [0, 0]}, ValueError, "distinct"),
        ((qp.Z(0) + qp.X(0),), {"blocks": [qp.Z(0)]}, ValueError, "must sum"),
        ((qp.Z(10**7),), {}, ValueError, "limit"),
    ],
)
def test_bad_input_is_refused_by_name(arguments, options, error, message):
    with pytest.raises(error, match=message):
        qcmc.Problem(*arguments, **options)


@pytest.mark.parametrize("n_qubits", [1, 4, 5, 70])
def test_words_anticommute_if_an_odd_number_of_their_letters_do(n_qubits):
    rng = np.random.default_rng(n_qubits)
    ours, theirs = (PauliSum(*rng.random((2, n, n_qubits)) < 0.5, np.ones(n)) for n in (9, 6))

    def clashes(a, b):
        return sum(len({p, q} - {"I"}) == 2 for p, q in zip(a, b, strict=True))

    expected = [[clashes(a, b) % 2 == 1 for b in theirs.labels()] for a in ours.labels()]
    assert ours.anticommutes(theirs).tolist() == expected
