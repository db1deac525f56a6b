"""The table and figures 7 and 11: how deep a circuit the Ising ring needs, by either method."""

import numpy as np

import pennylane_qcmc as qcmc

from . import ring
from .free_fermions import Ring


def table(quick):
    """Return the 20-spin table and the 100-spin ring, with printed values in brackets."""
    solve = ring.free_fermion_errors if quick else ring.engine_errors
    factor = ring.printed_factor(20)

    def cells(error, printed_error, printed_steps):
        steps = ring.phase_estimation_steps(error, factor)
        return f"{error:.3e} [{printed_error:.1e}]  {steps:.1e} [{printed_steps:.1e}]"

    columns = ("plain error", "subspace, cut at 1e-10", "subspace, this package")
    lines = ["20 spins: each error, then the steps of phase estimation; the paper's in brackets"]
    lines.append("steps  " + "".join(f"{name:<42}" for name in columns).rstrip())
    for steps, printed in list(ring.PRINTED.items())[: 1 if quick else None]:
        plain, subspace = solve(20, steps)
        truncated = ring.truncated_subspace_error(20, steps)
        row = cells(plain, *printed[:2]), cells(truncated, *printed[2:])
        lines.append(f"{steps:<7}" + "    ".join([*row, cells(subspace, *printed[2:])]))
    spins = 30 if quick else 100
    plain, subspace = ring.free_fermion_errors(spins, spins // 2)
    return [
        *lines,
        f"{spins} spins, {spins // 2} steps: plain {plain:.2e}, subspace {subspace:.2e}",
    ]


def scaling(figure, quick):
    sizes = (8, 10) if quick else (8, 10, 12, 16, 20, 30, 50)
    ax, lines = figure.subplots(), []
    for color, ratio in enumerate((0.5, 1, 1.5, 2)):
        spins = [*sizes, 100] if ratio == 0.5 and not quick else sizes
        errors = np.array([ring.free_fermion_errors(n, round(ratio * n)) for n in spins])
        ax.loglog(spins, errors[:, 0], f"C{color}o-", ms=4, label=f"$N_t = {ratio:g}\\,n$, plain")
        ax.loglog(spins, errors[:, 1], f"C{color}v--", ms=4, label="with a subspace of 8")
        lines += [
            f"{n} spins, {round(ratio * n)} steps: plain {plain:.2e}, subspace {subspace:.2e}"
            for n, (plain, subspace) in zip(spins, errors, strict=True)
        ]
    ticks = [n for n in (*sizes, 100) if n <= ax.get_xlim()[1]]
    ax.set_xticks(ticks, map(str, ticks))
    ax.set_xticks([], minor=True)
    ax.set(xlabel="Spins $n$", ylabel=r"Error $\epsilon_G$ (units of $H$)")
    ax.grid(alpha=0.3)
    figure.legend(loc="outside right center")
    return lines


def phase_estimation(figure, quick):
    sizes, time_steps = np.arange(2, 7 if quick else 11, 2), np.linspace(0.02, 0.1, 5)
    figure.set_size_inches(8, 3.8)
    left, right = figure.subplots(1, 2)
    factors, smooth = [], np.linspace(0, time_steps[-1], 50)
    for spins in sizes:
        problem = qcmc.ising(spins, ring.LAM)
        errors = [
            qcmc.trotter_errors.phase_estimation_error(problem, step, order=1)
            for step in time_steps
        ]
        factors.append(time_steps**2 @ errors / np.sum(time_steps**4))
        left.plot(smooth, factors[-1] * smooth**2, "k", lw=0.8)
        left.plot(time_steps, errors, "o", label=f"{spins} spins")
    left.set(title=r"(a) Fits of $\epsilon = a\,\delta t^2$", xlabel=r"$\delta t$ (1 / energy)")
    left.set_ylabel(r"Error $\epsilon$ (units of $H$)")

    slope, offset = np.polyfit(sizes[1:], factors[1:], 1)
    right.plot(sizes, factors, "o", label="From (a)")
    right.plot(sizes, slope * sizes + offset, "k", lw=0.8, label="Fit, without two spins")
    right.plot(sizes, ring.printed_factor(sizes), "C3--", label="The paper's fit")
    right.set(title="(b) The factor $a$", xlabel="Spins $n$", ylabel="$a$ (energy$^3$)")
    left.legend()
    right.legend()
    direct = Ring(20, ring.LAM).phase_estimation_error(0.01) / 0.01**2
    return [
        f"a = {slope:.4f} n + {offset:.4f}, from 4 to {sizes[-1]} spins",
        f"At 20 spins: this fit {20 * slope + offset:.3f}, the paper's "
        f"{ring.printed_factor(20):.3f}, free fermions at dt = 0.01 {direct:.3f}",
    ]
