"""Shared Pauli terms, and the choice among readouts."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import pennylane_qcmc as qcmc
from pennylane_qcmc.classical.model import Model
from pennylane_qcmc.problems.pauli import PauliSum
from pennylane_qcmc.problems.start import Factor, Start
from pennylane_qcmc.readouts import named_readout
from pennylane_qcmc.readouts.choice import Readouts
from pennylane_qcmc.readouts.prior import Prior
from tests.reference import dense
from tests.reference.readouts import measured


def true_cost(readout, observables, state):
    """Variance times shots on a state, with the shots shared at their best."""
    total = 0
    for setting in readout.settings(observables):
        images = np.array([dense.matrix_of(part) @ state for part in setting.parts])
        total += np.sqrt(max(0, np.sum(abs(images) ** 2) - np.sum(abs(images @ state.conj()) ** 2)))
    return total**2


def random_case(seed):
    rng = np.random.default_rng(seed)
    observables = [PauliSum.from_labels(dense.random_terms(rng, 3, 20)).simplified() for _ in "ab"]
    start = Start((Factor.from_vector(range(3), dense.random_state(rng, 3)),), "")
    return observables, Prior(start, *start.rows(), 1e-9)


@settings(derandomize=True, deadline=None, max_examples=10)
@given(st.integers(0, 2**32), st.sampled_from(["commuting", "qubit-wise"]))
def test_shared_terms_add_up_and_cost_what_was_forecast(seed, grouping):
    observables, prior = random_case(seed)
    choice, state = Readouts(prior).choose(observables, grouping), prior.start.vector()
    expected = list(map(dense.matrix_of, observables))
    np.testing.assert_allclose(measured(choice.readout, observables), expected, atol=1e-12)
    cost = true_cost(choice.readout, observables, state)
    assert choice.spreads.cost == pytest.approx(cost, rel=1e-3)
    assert cost <= true_cost(named_readout(grouping, observables), observables, state) + 1e-9
    assert grouping == "commuting" or choice.two_qubit_gates == 0


def test_a_split_can_cancel_what_two_groups_have_in_common():
    # On (|00> + |11>) / sqrt 2 and its like, ZI follows IZ, which also fits the group of XI.
    terms = [PauliSum.from_labels([("ZI", 1.0), ("XI", 0.9), ("IZ", 0.5)])]
    start = Start((Factor.from_vector(range(2), [1, 0, 0, 1]),), "")
    choice = Readouts(Prior(start, *start.rows(), 1e-9)).choose(terms, "commuting")
    # ZI + a IZ has the deviation |1 + a|, and 0.9 XI + (0.5 - a) IZ the root of a sum of squares.
    assert true_cost(named_readout("commuting", terms), terms, start.vector()) == pytest.approx(
        5.76
    )
    least = 0.9**2 + 1.5**2
    assert true_cost(choice.readout, terms, start.vector()) == pytest.approx(least, rel=0.1)


def test_the_cheapest_readout_that_fits_the_gates_is_chosen():
    model = qcmc.hubbard(4, t=1.0, u=4.0)
    terms = [model.terms.simplified()]
    prior = Prior.of(model.start, Model.of(terms[0], model.start))
    choices = [Readouts(prior).choose(terms, most_gates=gates) for gates in (None, 10, 0)]
    assert [choice.grouping for choice in choices] == ["fermionic", "commuting", "qubit-wise"]
    costs = [choice.spreads.cost for choice in choices]
    assert costs == sorted(costs)
    assert choices[1].two_qubit_gates <= 10 < choices[0].two_qubit_gates


def test_a_wide_model_needs_no_state():
    model = qcmc.hubbard(36, t=1.0, u=4.0, periodic=False)
    terms = [model.terms.simplified()]
    choice = Readouts(Prior.of(model.start, None)).choose(terms, "fermionic")
    hopping, repulsion = choice.readout.settings(terms)
    levels = 2 * np.cos(np.pi * np.arange(1, 37) / 37)
    # The one-electron fragment holds the band, raised by U / 2, and the other needs no gates.
    np.testing.assert_allclose(np.sort(hopping.linear), np.sort(np.repeat(levels + 2, 2)))
    assert repulsion.two_qubit_gates == 0 and repulsion.sizes[0] == pytest.approx(6)


@pytest.mark.parametrize("grouping", [None, "fermionic", "qubit-wise"])
@pytest.mark.parametrize("observables", [[], [PauliSum.from_labels([("II", 2.0)])]])
def test_with_nothing_to_read_the_sign_is_read(grouping, observables):
    choice = Readouts(Prior.of(None, None)).choose(observables, grouping)
    (setting,) = choice.readout.settings(observables)
    assert setting.gives_norm and choice.spreads.variances.shape == (1, len(observables))
