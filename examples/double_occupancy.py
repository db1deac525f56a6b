"""Double occupancy of a Hubbard ring in imaginary time. Writes double_occupancy.png."""

import matplotlib.pyplot as plt
import numpy as np
from openfermion import FermionOperator

import pennylane_qcmc as qcmc

SITES = 6
betas = np.linspace(0, 1.5, 13)
# Site i is on mode i (up) and mode SITES + i (down).
pairs = (FermionOperator(f"{i}^ {i} {SITES + i}^ {SITES + i}") for i in range(SITES))
double_occupancy = sum(pairs, FermionOperator()) / SITES

figure, axes = plt.subplots(layout="constrained")
for u in (2, 4, 8):
    result = qcmc.imaginary_time(qcmc.hubbard(SITES, t=1, u=u), double_occupancy, betas)
    print(f"U/t = {u}: {result.value[-1]:.4f} at beta {betas[-1]}, converged {result.converged}")
    axes.plot(betas, result.value, "o-", label=f"U/t = {u}")
axes.set(
    xlabel=r"Imaginary time $\beta t$",
    ylabel=r"Double occupancy $\langle n_\uparrow n_\downarrow \rangle$",
    title=f"A half-filled ring of {SITES} sites, from singlet pairs",
)
axes.legend()
figure.savefig("double_occupancy.png", dpi=110)
