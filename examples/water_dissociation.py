"""Stretch both bonds of water, and compare the energies with FCI. Writes dissociation.png."""

import argparse

import matplotlib.pyplot as plt
import numpy as np
from pyscf import gto

import pennylane_qcmc as qcmc

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--quick", action="store_true", help="three bond lengths, not thirteen")
lengths = [0.8, 1.0, 1.4] if parser.parse_args().quick else [0.7, 0.8, 0.9, *np.arange(1, 2.9, 0.2)]

half_angle = np.radians(104.45 / 2)
rows = []
print("O-H (A)  Hartree-Fock         QCMC          FCI  error (mHa)  converged")
for length in lengths:
    y, z = length * np.sin(half_angle), length * np.cos(half_angle)
    mol = gto.M(atom=[("O", (0, 0, 0)), ("H", (0, y, z)), ("H", (0, -y, z))], basis="sto-3g")
    # From a Mole, molecule() seeks a reference that still overlaps the ground state when stretched.
    water = qcmc.molecule(mol, frozen_core=True)
    result, exact = qcmc.ground_state(water), water.fci()
    rows.append((water.hartree_fock, result.value, exact))
    energies = " ".join(f"{energy:12.6f}" for energy in rows[-1])
    print(f"{length:7.2f}  {energies} {1e3 * (result.value - exact):12.4f}  {result.converged}")

hartree_fock, found, fci = np.transpose(rows)
figure, (top, bottom) = plt.subplots(
    2, sharex=True, height_ratios=(2, 1), figsize=(6.4, 5.2), layout="constrained"
)
top.plot(lengths, hartree_fock, "--", color="grey", label="Hartree-Fock (the start)")
top.plot(lengths, fci, color="black", label="FCI")
top.plot(lengths, found, "o", label="QCMC")
top.set(ylabel="Energy (Ha)", title="Water in STO-3G, both bonds stretched")
top.legend()
bottom.semilogy(lengths, 1e3 * np.abs(found - fci), "o")
bottom.axhline(1, color="grey", linestyle=":", label="tol")
bottom.set(xlabel="O-H distance (Å)", ylabel="QCMC - FCI (mHa)")
bottom.legend()
figure.savefig("dissociation.png", dpi=110)
