"""Shots in rotated orbitals, against dense matrices."""

import numpy as np
import pytest

from pennylane_qcmc.engine import hops

SHOTS = 900


def rotations(rng, size):
    """Return random rotations of some strings, and their product as a matrix."""
    pairs = np.array([rng.permutation(size)[:20].reshape(-1, 2) for _ in range(9)])
    angles, product = rng.normal(size=9), np.eye(size)
    for (a, b), angle in zip(pairs.swapaxes(1, 2), angles, strict=True):
        one = np.eye(size)
        one[a, a] = one[b, b] = np.cos(angle)
        one[a, b], one[b, a] = np.sin(angle), -np.sin(angle)
        product = one @ product
    return (pairs, angles), product


@pytest.mark.parametrize("small_table", [1, 10**6], ids=["row by row", "from a table"])
def test_shots_follow_the_joint_distribution(small_table, monkeypatch):
    monkeypatch.setattr(hops, "_SMALL_TABLE", small_table)
    rng = np.random.default_rng(0)
    (first, up), (second, down) = rotations(rng, 29), rotations(rng, 37)
    places = rng.permutation(29 * 37)[:6]
    states = rng.normal(size=(2, 6)) + 1j * rng.normal(size=(2, 6)) + 1 + 1j
    states /= np.linalg.norm(states, axis=1, keepdims=True)
    states = np.vstack([states, states[:1].conj()])
    dense = np.zeros((3, 29 * 37), complex)
    dense[:, places] = states
    dense = up @ dense.reshape(3, 29, 37) @ down.T
    strings = np.arange(29)[:, None], np.arange(37)[:, None]
    sector = hops.SpinStates(*strings, places, states, first, second)
    np.testing.assert_allclose(sector.rotated(), dense, atol=1e-14)

    readout = hops.SpinReadout([sector], lambda rows: (rows[:, :1] - rows[:, 1:] > 0) * 1.0)
    value, left, right, angles = strings[0] > strings[1].T, [0, 2, 1], [2, 1, 1], [1.0, -2.0, 0.5]
    drawn = [readout.draw(left, right, angles, SHOTS // 3, rng) for _ in range(100)]
    products = dense[left].conj() * dense[right] * np.exp(1j * np.array(angles))[:, None, None]
    sign, signed, total, _ = (
        np.mean(each, axis=0) * 3 / SHOTS for each in zip(*drawn, strict=True)
    )
    np.testing.assert_allclose(sign, products.real.sum(axis=(1, 2)), atol=0.02)
    np.testing.assert_allclose(signed[:, 0], (products.real * value).sum(axis=(1, 2)), atol=0.02)
    assert total[0] == pytest.approx((abs(dense[left + right]) ** 2 * value).sum() / 2, abs=0.02)
    assert abs(sign).min() > 0.1
