"""Plots show the numbers of their results, with labels and a legend."""

import numpy as np
import pennylane as qp
import pytest
from matplotlib import pyplot
from matplotlib.figure import Figure
from scipy.linalg import expm

import pennylane_qcmc as qcmc
from pennylane_qcmc.plots import plot_result
from pennylane_qcmc.problems.pauli import PauliSum

RING = qcmc.ising(4, 1.2)
BOND = PauliSum.from_labels([("ZZII", 1.0)])


def drawn(result, **options):
    ax = Figure(layout="constrained").add_subplot()
    assert plot_result(result, ax, **options) is ax
    ax.figure.draw_without_rendering()
    assert ax.get_xlabel()
    assert ax.get_ylabel()
    assert ax.get_legend().get_texts()
    return ax


def series(ax, start):
    """Return the points of the line or error bars whose label begins with ``start``."""
    handles, labels = ax.get_legend_handles_labels()
    (handle,) = (h for h, label in zip(handles, labels, strict=True) if label.startswith(start))
    line = handle[0] if isinstance(handle, tuple) else handle
    return line.get_xydata().T


def test_the_scan_has_its_valley_at_the_result_and_its_peak_at_the_level():
    result = qcmc.ground_state(RING, beta=2, evolution=qcmc.Trotter(40), subspace=1)
    exact = np.linalg.eigvalsh(RING.terms.matrix().toarray())[0]
    ax = drawn(result, fci=exact)
    energies = series(ax, "Energy")[1]
    e0s, norms = series(ax.figure.axes[1], "Norm")
    assert series(ax, "Chosen").ravel().tolist() == [result.e0, result.value]
    assert np.nanmin(energies) == pytest.approx(result.value, abs=1e-5)
    assert e0s[norms.argmax()] == pytest.approx(exact, abs=0.05)
    low, high = ax.get_ylim()
    assert low < exact < result.value < high < exact + 0.1
    assert not ax.collections


def test_shots_give_bands():
    ax = drawn(qcmc.ground_state(RING, total_shots=10**5, seed=1, filter="lorentz-gaussian"))
    for axes in ax.figure.axes:
        assert any("Poly" in type(each).__name__ for each in axes.collections)


def test_a_pinned_e0_is_one_point():
    result = qcmc.ground_state(RING, total_shots=10**5, seed=1, ancilla_phase="single", beta=1)
    ax = drawn(result)
    assert series(ax, "Chosen").ravel().tolist() == [result.e0, result.value]
    assert "only" in ax.texts[0].get_text()


def test_a_lost_value_says_so():
    with pytest.warns(qcmc.QCMCWarning, match="lost"):
        result = qcmc.ground_state(RING, total_shots=10**4, seed=1, beta=2, e0=-14)
    assert any("lost" in text.get_text() for text in drawn(result).get_legend().get_texts())


@pytest.mark.parametrize(("problem", "beta"), [(RING, 0), (qcmc.ising(4, 2.0), None)])
def test_a_flat_energy_is_in_view(problem, beta):
    result = qcmc.ground_state(problem, beta=beta)
    low, high = drawn(result).get_ylim()
    assert low < result.value < high


def test_observables_are_drawn_in_order_of_beta_with_their_bars():
    result = qcmc.imaginary_time(RING, [BOND, RING], [0.5, 0, 0.25], total_shots=10**5, seed=1)
    ax = drawn(result, names=["$bond", "energy"])
    np.testing.assert_array_equal(
        series(ax, "energy"), [[0, 0.25, 0.5], result.value[[1, 2, 0], 1]]
    )
    bars = np.array(ax.containers[0][2][0].get_segments())
    np.testing.assert_allclose(np.ptp(bars[:, :, 1], axis=1) / 2, result.stderr[[1, 2, 0], 0])


def test_a_single_beta_is_joined_by_true_values_at_smaller_ones():
    betas, values = series(drawn(qcmc.imaginary_time(RING, BOND, 1.0)), "From the same")
    states = [expm(-beta * RING.terms.matrix().toarray()) @ RING.start.vector() for beta in betas]
    assert len(betas) > 3
    exact = [(v @ BOND.matrix().toarray() @ v / (v @ v)).real for v in states]
    np.testing.assert_allclose(values, exact, atol=1e-3)


def test_without_axes_a_new_figure_is_made():
    before = set(pyplot.get_fignums())
    ax = qcmc.ground_state(RING).plot()
    assert set(pyplot.get_fignums()) - before == {ax.figure.number}
    pyplot.close(ax.figure)


@pytest.mark.parametrize("budget", [{}, {"total_shots": 10**6, "seed": 1}])
def test_the_spectrum_peaks_at_the_levels_with_their_weights(budget):
    problem = qcmc.ising(4, 0.8)
    energies, vectors = np.linalg.eigh(problem.terms.matrix().toarray())
    weights = np.abs(problem.start.vector() @ vectors) ** 2
    ax = drawn(qcmc.excited_states(problem, 2, **budget))
    exact = np.array([energies, weights])[:, weights > 0.01][:, :2]
    np.testing.assert_allclose(series(ax, "Level"), exact, atol=0.06)
    np.testing.assert_allclose(np.interp(exact[0], *series(ax, "Norm")), exact[1], atol=0.06)


def test_every_interval_is_drawn_about_the_result():
    result = qcmc.iterative_ground_state(RING, tol=1e-3, overlap=0.5)
    bars = np.array(drawn(result).containers[0][2][0].get_segments())
    np.testing.assert_allclose(bars[:, :, 1] + result.value, result.details["intervals"])


def test_the_spectra_of_several_operators_are_a_map():
    operators, energies = [qp.Z(0), qp.X(0), qp.Y(1)], [4, 0, 2, 6]
    result = qcmc.spectrum(RING, operators, energies=energies, width=1)
    ax = plot_result(result, Figure().add_subplot(), names=["Z", "X", "Y"])
    assert np.array_equal(ax.collections[0].get_array(), result.value.T[np.argsort(energies)])
    assert [label.get_text() for label in ax.get_xticklabels()] == ["Z", "X", "Y"]


def test_a_greens_function_shows_both_parts():
    result = qcmc.green(RING, qp.Z(0), frequencies=[1, 2, 3])
    ax = drawn(result)
    assert np.array_equal(ax.lines[0].get_ydata() + 1j * ax.lines[1].get_ydata(), result.value)
