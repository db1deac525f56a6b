"""Figures 2 to 4: why the integral forgives Trotter error, on H = X + Z."""

import numpy as np
import pennylane as qp

import pennylane_qcmc as qcmc

BETA, TAU = 2.0, 4.0
NAMES = {
    "real_time": "Real time, $V_R$",
    "product": "Non-unitary product, $V_I$",
    "integral": "Integral, $V_G$",
}


def against_steps(figure, quick):
    steps = np.unique(np.geomspace(1, 1000, 10 if quick else 60).round())
    errors = _errors(steps)
    _draw(figure, steps, errors, "Trotter steps $N_t$").set_xscale("log")
    return [_line(f"{count} steps", _errors(count)) for count in (10, 100, 1000)]


def against_e0(figure, quick):
    # The grid holds both eigenvalues, where the integral's error has a narrow dip.
    errors = _errors(500, np.sqrt(2) * np.linspace(-3, 3, 37 if quick else 361))
    ax, lowest = _draw(figure, errors.e0, errors, "$E_0$ (units of $H$)"), _errors(500)
    ax.axvline(lowest.e0, color="gray", ls=":", label="Ground-state energy")
    ax.legend()
    worst = (errors.integral / errors.real_time).max()
    return [_line("E0 = Eg", lowest), f"Over all E0, integral / real time is at most {worst:.2f}"]


def filters(figure, quick):
    omega, ax = np.linspace(-3, 3, 601), figure.subplots()
    ax.plot(omega, np.ones_like(omega), label=r"Real time, $|f_R| = |e^{-i\omega t}|$")
    ax.plot(omega, np.exp(-BETA * omega), label=r"Non-unitary product, $f_I = e^{-\beta\omega}$")
    ax.plot(omega, qcmc.bounds.response(omega, BETA, TAU), label=r"Integral, $f_G = G(\omega)$")
    ax.set(xlabel=r"Frequency $\omega$ (units of $H$)", ylabel="Gain", ylim=(0, 2))
    ax.legend()
    return [f"G(0) = {qcmc.bounds.kernel_norm(BETA, TAU):.4f}"]


def _errors(steps, e0=None):
    hamiltonian = qp.X(0) + qp.Z(0)
    return qcmc.trotter_errors.operator_errors(
        hamiltonian, steps, order=1, keep_order=True, beta=BETA, tau=TAU, e0=e0
    )


def _draw(figure, positions, errors, label):
    ax = figure.subplots()
    for name, legend in NAMES.items():
        ax.semilogy(positions, getattr(errors, name), label=legend)
    ax.set(xlabel=label, ylabel=r"Trotter error $\Vert \tilde V - V \Vert_2$")
    ax.legend()
    return ax


def _line(where, errors):
    return f"{where}: " + ", ".join(f"{name} {getattr(errors, name):.2e}" for name in NAMES)
