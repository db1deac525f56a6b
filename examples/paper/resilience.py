"""Figures 1, 5 and 6: the errors of real time, imaginary time and the ground state compared."""

import numpy as np

import pennylane_qcmc as qcmc

from .free_fermions import Ring
from .ring import BETA, LAM, TAU

STEPS = 20
# The paper's text does not list its values of lambda, nor its numbers of random terms.
LAMBDAS, TERMS = (0.2, 0.6, 1.0, 1.2, 1.4, 1.8), (10, 20, 40)
ERRORS = {
    "real_time": (r"Real time, $\epsilon_R$", "o"),
    "imaginary_time": (r"Imaginary time, $\epsilon_I$", "s"),
    "ground_state": (r"Ground state, $\epsilon_G$", "^"),
    "subspace": (r"$\epsilon_G$ with a subspace of 8", "v"),
}
ENERGY = "Energy (units of $H$)"


def ten_spins(figure, quick):
    problem, ring = qcmc.ising(10, LAM), Ring(10, LAM)
    errors = qcmc.trotter_errors.task_errors(problem, STEPS, order=1, beta=BETA, tau=TAU)
    figure.set_size_inches(8, 6)
    plane, diagonal, imaginary, scan = figure.subplots(2, 2).ravel()

    times = np.linspace(-BETA, BETA, 201)
    phases = np.exp(1j * ring.ground_energy * (times - times[:, None]))
    mesh = plane.pcolormesh(times, times, (phases * ring.correlations(times, STEPS)[1]).real)
    figure.colorbar(mesh, label=r"Re $\langle H \rangle(t, t')$ (units of $H$)")
    plane.plot([0, BETA], [0, -BETA], "w--")
    plane.set(title="(a) Two-time correlation", xlabel="$t$ (1 / energy)")
    plane.set_ylabel("$t'$ (1 / energy)")

    for row, name, style in ((1, "Exact", "k-"), (0, f"{STEPS} steps", "C3--")):
        diagonal.plot(errors.times, errors.correlations[row].real, style, label=name)
        imaginary.plot(errors.betas, errors.energies[row], style, label=name)
    diagonal.set(title="(b) Along the dashed line", xlabel="$t$ (1 / energy)")
    diagonal.set_ylabel(r"Re $\langle H \rangle(t, -t)$ (units of $H$)")
    imaginary.set(title="(c) Imaginary time", xlabel=r"$\beta$ (1 / energy)", ylabel=ENERGY)

    evolution = qcmc.Trotter(STEPS, order=1)
    data = qcmc.ground_state(problem, beta=BETA, tau=TAU, subspace=1, evolution=evolution).data
    e0s = errors.ground_energy + np.linspace(-0.4, 0.7, 45)
    scan.axhline(errors.ground_energy, color="k", label="Exact ground state")
    scan.plot(e0s, [data.ground_state(e0=e0).value for e0 in e0s], "C3--", label=f"{STEPS} steps")
    scan.set(title="(e) The choice of $E_0$", xlabel="$E_0$ (units of $H$)", ylabel=ENERGY)
    scan.locator_params(axis="x", nbins=4)
    for ax in (diagonal, imaginary, scan):
        ax.legend()
    return [_line("Ising ring of 10", errors)]


def lattice_models(figure, quick):
    spins, torus, sites = (4, (2, 3), 2) if quick else (10, (3, 3), 6)
    models = [
        (lambda lam: qcmc.ising(spins, lam), 3, [1]),
        (lambda lam: qcmc.ising(torus, lam), 3, [1]),
        (lambda lam: qcmc.heisenberg(spins, lam), 3, [1, 2]),
        (lambda lam: qcmc.hubbard(sites, lam, blocks="paper"), 4, [1, 2]),
    ]
    lambdas, lines = [LAM] if quick else LAMBDAS, []
    figure.set_size_inches(8, 8)
    axes = iter(figure.subplots(3, 2, sharex=True, sharey=True).ravel())
    for build, beta, orders in models:
        for order in orders:
            problems = [build(lam) for lam in lambdas]
            found = [
                qcmc.trotter_errors.task_errors(problem, STEPS, order=order, beta=beta)
                for problem in problems
            ]
            title = f"{problems[0].name}, order {order}"
            _draw(next(axes), lambdas, found, title, r"$\lambda$")
            lines += [_line(f"{title}, lam {x}", e) for x, e in zip(lambdas, found, strict=True)]
    _finish(figure)
    return lines


def random_models(figure, quick):
    spins, counts, lines = (4, TERMS[:2], []) if quick else (10, TERMS, [])
    for ax, kind in zip(figure.subplots(1, 2, sharey=True), ("k-local", "2-local"), strict=True):
        problems = [qcmc.random_hamiltonian(spins, terms, kind=kind, seed=0) for terms in counts]
        found = [qcmc.trotter_errors.task_errors(each, STEPS, order=2, beta=6) for each in problems]
        _draw(ax, counts, found, f"{kind}, {spins} spins", "Random terms")
        ax.set_xticks(counts)
        lines += [_line(f"{kind}, {n} terms", e) for n, e in zip(counts, found, strict=True)]
    _finish(figure)
    return lines


def _draw(ax, positions, found, title, label):
    for name, (legend, marker) in ERRORS.items():
        # Round-off can leave an error at or below zero, which a log axis cannot show.
        values = np.maximum([getattr(errors, name) for errors in found], 1e-12)
        ax.semilogy(positions, values, marker + "-", ms=5, label=legend)
    ax.set(title=title, xlabel=label, ylabel="Error (units of $H$)")
    ax.grid(alpha=0.3)
    ax.label_outer()


def _finish(figure):
    figure.legend(*figure.axes[0].get_legend_handles_labels(), loc="outside upper center", ncols=2)


def _line(title, errors):
    values = ", ".join(f"{name} {getattr(errors, name):.3g}" for name in ERRORS)
    return f"{title}: {values}, overlap {errors.overlap:.2g}"
