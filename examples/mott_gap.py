"""The Mott gap of a Hubbard chain, from its local Green's function. Writes mott_gap.png."""

import matplotlib.pyplot as plt
import numpy as np
import pennylane as qp
from scipy.signal import find_peaks

import pennylane_qcmc as qcmc

SITE, U = 2, 8
chain, energies = qcmc.hubbard(6, t=1, u=U, periodic=False), np.arange(-6, 14, 0.01)
options = {"width": 0.1, "tol": 0.01}
# Removing an electron of energy w raises the chain's energy by -w.
added = qcmc.spectrum(chain, qp.FermiC(SITE), energies=energies, **options).value
removed = qcmc.spectrum(chain, qp.FermiA(SITE), energies=-energies, **options).value

lowest_empty = energies[find_peaks(added, height=0.02)[0][0]]
highest_filled = energies[find_peaks(removed, height=0.02)[0][-1]]
print(f"Mott gap {lowest_empty - highest_filled:.2f} t")
print(f"Total weight {np.trapezoid(added + removed, energies):.3f}")

figure, axes = plt.subplots(layout="constrained")
axes.fill_between(energies, removed, alpha=0.7, label="Electron removed")
axes.fill_between(energies, added, alpha=0.7, label="Electron added")
axes.set(xlabel="Energy / t", ylabel="Local spectral function", title=f"{chain.name}, U/t = {U}")
axes.legend()
figure.savefig("mott_gap.png", dpi=110)
