"""The heat capacity of an Ising ring, from a million shots. Writes heat_capacity.png."""

import matplotlib.pyplot as plt
import numpy as np

import pennylane_qcmc as qcmc

ring, temperatures = qcmc.ising(6, 1.2), np.geomspace(0.8, 8, 11)
exact = qcmc.thermal(ring, ring.hamiltonian, temperatures).details["heat_capacity"]
sampled = qcmc.thermal(ring, ring.hamiltonian, temperatures, total_shots=1e6, seed=1).details
heat, error = sampled["heat_capacity"], sampled["heat_capacity_stderr"]

print("temperature  no shots   1e6 shots")
for row in zip(temperatures, exact, heat, error, strict=True):
    print("{:11.6f}  {:.6f}   {:.6f} +/- {:.6f}".format(*row))

figure, axes = plt.subplots(layout="constrained")
axes.plot(temperatures, exact, color="black", label="No shots")
axes.errorbar(temperatures, heat, error, fmt="o", capsize=3, label="A million shots in all")
axes.set(xscale="log", xlabel="Temperature", ylabel="Heat capacity", title=ring.name)
axes.legend()
figure.savefig("heat_capacity.png", dpi=110)
