"""Figures 8 and 10: water in STO-3G, by the plain method."""

from functools import cache
from pathlib import Path

import numpy as np

import pennylane_qcmc as qcmc

BETA, TAU = 3.0, 6.0
# The paper describes the second start, but its figures are matched only from the first.
STARTS = {"hartree-fock": "Hartree-Fock start", "one-body": "One-body start"}
ERROR = "Energy above FCI (mHa)"


def energy_and_norm(figure, quick):
    exact = _water("hartree-fock")[1]
    result = _solve("hartree-fock", 4, 2)
    offsets = np.linspace(-0.7, 0.7, 29 if quick else 281)
    points = [result.data.ground_state(e0=exact + offset) for offset in offsets]
    scale = np.sqrt(2) * qcmc.bounds.kernel_norm(BETA, TAU) ** 2
    norms = scale * np.array([point.average_phase for point in points])
    peak, error = offsets[norms.argmax()], 1e3 * (result.value - exact)

    figure.set_size_inches(7, 5)
    top, bottom = figure.subplots(2, sharex=True)
    top.semilogy(offsets, [1e3 * (point.value - exact) for point in points], label="Energy")
    top.plot(result.e0 - exact, error, "C3o", label=f"Minimum, {error:.2f} mHa")
    top.axhline(1, color="gray", ls="--", label="1 mHa")
    top.set_ylabel(ERROR)
    bottom.plot(offsets, norms, label="Norm")
    bottom.axvline(0, color="k", lw=0.8, label="FCI")
    bottom.plot(peak, norms.max(), "C3o", label=f"Peak, {peak:+.3f} Ha")
    bottom.set(xlabel=r"$E_0 - E_\mathrm{FCI}$ (Ha)", ylabel=r"$\Vert G(H)\,\psi \Vert^2$")
    top.legend()
    bottom.legend()
    steps = qcmc.trotter_errors.phase_estimation_steps(_water("hartree-fock")[0], 1e-3)
    return [
        f"4 second-order steps: the minimum is off by {error:.3f} mHa, the peak by {peak:+.3f} Ha",
        f"Phase estimation to 1 mHa: {steps:.1e} second-order steps",
    ]


def against_steps(figure, quick):
    counts, lines = (2, 4) if quick else (1, 2, 4, 8, 16, 32), []
    axes = figure.subplots(1, 2, sharey=True)
    for ax, order, title in zip(axes, (1, 2), ("(a) First order", "(b) Second order"), strict=True):
        for start, name in STARTS.items():
            errors = [1e3 * (_solve(start, n, order).value - _water(start)[1]) for n in counts]
            ax.loglog(counts, errors, "o-", label=name)
            listed = ", ".join(f"{n}: {error:.3g}" for n, error in zip(counts, errors, strict=True))
            lines.append(f"{name}, order {order}, mHa by steps: {listed}")
        ax.axhline(1, color="gray", ls="--", label="1 mHa")
        ax.set_xticks(counts, map(str, counts))
        ax.set_xticks([], minor=True)
        ax.set(title=title, xlabel="Trotter steps $N_t$", ylabel=ERROR)
        ax.label_outer()
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside upper center", ncols=3)
    return lines


@cache
def _water(start):
    """Return the molecule and its FCI energy."""
    problem = qcmc.read(Path(__file__).parents[1] / "water.xyz", basis="sto-3g", state=start)
    return problem, problem.fci()


def _solve(start, steps, order):
    evolution = qcmc.Trotter(steps, order)
    return qcmc.ground_state(_water(start)[0], beta=BETA, tau=TAU, subspace=1, evolution=evolution)
