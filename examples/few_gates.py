"""Water within chemical accuracy, with no circuit above 600 two-qubit gates."""

from pathlib import Path

import pennylane_qcmc as qcmc

water = qcmc.read(Path(__file__).with_name("water.xyz"), basis="sto-3g")
result = qcmc.ground_state(water, max_gates=600)
print(result)
print(f"{1e3 * (result.value - water.fci()):.2f} mHa above FCI")
