"""An Ising chain of 40 spins on a tensor-network device, against free fermions.

It needs the extra "tensor".
"""

import numpy as np
import pennylane as qp

import pennylane_qcmc as qcmc

SPINS, FIELD = 40, 1.2

chain = qcmc.ising(SPINS, FIELD, periodic=False)
device = qp.device("default.tensor", method="mps")
# Short times and a single step keep the states' bonds small. A larger beta with more steps gives
# a lower energy, in more time.
result = qcmc.ground_state(chain, device=device, beta=0.15, evolution=qcmc.Trotter(1), tol=0.1)

hopping = FIELD * np.eye(SPINS) + (2 - FIELD) * np.eye(SPINS, k=1)
exact = -np.linalg.svd(hopping, compute_uv=False).sum()
# Every spin starts along the field, where the couplings have no mean.
start = -FIELD * SPINS

print(f"free fermions  {exact:.3f}")
print(f"start          {start:.3f}  error {start - exact:.3f}")
print(f"filtered       {result.value:.3f}  error {result.value - exact:.3f}")
