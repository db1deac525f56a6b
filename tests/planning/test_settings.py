"""Measurement settings, and how shots are shared among them."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pennylane_qcmc.planning.budget import layout
from pennylane_qcmc.planning.scales import word_means
from pennylane_qcmc.problems.pauli import PauliSum
from pennylane_qcmc.problems.start import Factor, Start
from pennylane_qcmc.readouts import named_readout
from tests.reference import dense

quick = settings(derandomize=True, deadline=None, max_examples=30)


@quick
@given(st.integers(0, 2**32), st.sampled_from(["commuting", "qubit-wise", "terms"]))
def test_settings_can_be_measured_and_add_up(seed, readout):
    rng = np.random.default_rng(seed)
    observables = [PauliSum.from_labels(dense.random_terms(rng, 3, 9)).simplified() for _ in "ab"]
    totals = [observable.constant * np.eye(8) for observable in observables]
    for setting in named_readout(readout, observables).settings(observables):
        for target, part in zip(setting.targets, setting.parts, strict=True):
            totals[target] = totals[target] + dense.matrix_of(part)
        labels = [label for part in setting.parts for label in part.labels()]
        words = [dense.matrix([(label, 1)]) for label in labels]
        assert all(np.allclose(a @ b, b @ a) for a in words for b in words)
        if readout != "commuting":
            assert all(len(set(letters) - {"I"}) <= 1 for letters in zip(*labels, strict=True))
    assert np.allclose(totals, [dense.matrix_of(observable) for observable in observables])


@settings(derandomize=True, max_examples=300)
@given(
    st.integers(4, 10**9),
    st.integers(1, 10**5),
    st.integers(1, 300),
    st.sampled_from(["whole", "terms"]),
)
def test_a_layout_never_overspends_and_wastes_little(shots, pairs, most, readout):
    laid = layout(shots, pairs, most, named_readout(readout, []))
    assert min(laid) >= 1
    assert shots / 3 < np.prod(laid) <= shots
    if shots > 100 * pairs * max(most, 4):
        assert np.prod(laid) > 0.98 * shots


@quick
@given(st.integers(0, 2**32))
def test_word_means_of_a_product_of_factors(seed):
    rng = np.random.default_rng(seed)
    factors = [
        ((2, 0), dense.random_state(rng, 2) * [1, 0, 1, 1]),
        ((1,), dense.random_state(rng, 1)),
    ]
    start = Start(tuple(Factor.from_vector(*factor) for factor in factors), "")
    terms = PauliSum.from_labels(dense.random_terms(rng, 3, 20))
    words = [dense.matrix([(label, 1)]) for label in terms.labels()]
    expected = [dense.expectation(word, start.vector()) for word in words]
    assert word_means(terms, start) == pytest.approx(expected)
