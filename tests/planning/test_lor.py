import math

import numpy as np
import pennylane as qp
import pytest
from scipy.linalg import expm

from pennylane_qcmc.errors import TooLargeError
from pennylane_qcmc.planning.lor import LOR, draw_paths, path_weight, steps_for_weight
from pennylane_qcmc.problems.pauli import PauliSum
from tests.reference.dense import matrix, operator

PAIRS = [("ZZ", 0.5), ("XI", -0.3), ("YX", 0.2)]
TERMS = PauliSum.from_labels(PAIRS)


def products(paths):
    words = np.array([matrix([(label, 1.0)]) for label, _ in PAIRS])
    result = paths.phases[:, None, None] * np.eye(4)
    for index, angle in zip(paths.words.T, paths.angles.T[..., None, None], strict=True):
        result = np.cos(angle) * result - 1j * np.sin(angle) * (words[index] @ result)
    return result


@pytest.mark.parametrize(("time", "steps"), [(0.9, 1), (-1.7, 1), (1.5, 4), (-1.0, 7)])
def test_the_mean_path_is_the_exact_evolution(time, steps):
    count = 40_000
    paths = draw_paths(TERMS, np.full(count, time), steps, np.random.default_rng(1))
    samples = path_weight(1.0, time, steps) * products(paths)
    error = np.abs(samples.mean(axis=0) - expm(-1j * time * matrix(PAIRS)))
    assert (error < 4 * samples.std(axis=0) / count**0.5).all()


@pytest.mark.parametrize("reach", [0.4, 1.4, 3.0])
def test_orders_follow_the_uncut_series(reach):
    count = 100_000
    paths = draw_paths(TERMS, np.full(count, reach), 1, np.random.default_rng(2))
    seen = np.bincount((paths.angles != 0).sum(axis=1), minlength=12)[1:12]
    weights = [math.hypot(1, reach)] + [reach**k / math.factorial(k) for k in range(2, 12)]
    expected = count * np.array(weights) / path_weight(1.0, reach, 1)
    assert (np.abs(seen - expected) < 4 * np.sqrt(expected) + 1).all()


def test_time_zero_and_no_terms_give_the_identity():
    rng = np.random.default_rng(3)
    assert np.allclose(products(draw_paths(TERMS, [0.0, 5.0], 3, rng))[0], np.eye(4))
    path = LOR(3).draw(2.0 * qp.I(0), 0.4)
    assert len(path.rotations) == 0
    assert path.weight == pytest.approx(np.exp(-0.8j))


def test_a_drawn_path_carries_the_identity_phase():
    pairs, rng, samples = [*PAIRS, ("II", 2.0)], np.random.default_rng(4), []
    hamiltonian = operator(pairs)
    for _ in range(400):
        path = LOR(2).draw(hamiltonian, 0.5, seed=rng)
        samples.append(path.weight * np.eye(4))
        for label, angle in zip(path.rotations.labels(), path.rotations.coefficients, strict=True):
            samples[-1] = expm(matrix([(label, -1j * angle)])) @ samples[-1]
    assert np.abs(np.mean(samples, axis=0) - expm(-0.5j * matrix(pairs))).max() < 0.08


def test_weights_keep_their_digits_at_both_ends():
    assert path_weight(2.0, -1.5, 4) == pytest.approx((1.25 + math.exp(0.75) - 1.75) ** 4)
    assert path_weight(1e8, 1.0, 10**16) == pytest.approx(math.e, rel=1e-7)
    assert path_weight(1.0, 600.0, 1) == pytest.approx(math.exp(600))
    assert path_weight(1.0, 1e6, 1) == math.inf


@pytest.mark.parametrize(("one_norm", "bound"), [(0.9, 1.5), (7.0, 2.0), (72.0, 1.1), (5.0, 1e3)])
def test_steps_are_the_least_within_the_bound(one_norm, bound):
    steps = steps_for_weight(one_norm, 3.0, bound)
    assert path_weight(one_norm, 3.0, steps) <= bound
    assert (path_weight(one_norm, 3.0, steps - 1) > bound).all()


def test_steps_left_out_bound_the_weight():
    assert 1.9 < abs(LOR().draw(operator(PAIRS), 8.0, seed=0).weight) <= 2


def test_bad_input_is_refused():
    with pytest.raises(ValueError, match="steps must be at least 1"):
        LOR(0)
    with pytest.raises(ValueError, match="max_time must be above 0"):
        LOR(max_time=0)
    with pytest.raises(ValueError, match="within max_time"):
        LOR(2, max_time=1).draw(qp.Z(0), -2)
    with pytest.raises(ValueError, match="overflows"):
        LOR(1).draw(qp.Z(0), 1e4)
    with pytest.raises(TooLargeError, match="LOR path"):
        LOR().draw(qp.Z(0), 1e7)
