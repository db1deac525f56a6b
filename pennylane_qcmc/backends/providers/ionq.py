"""The devices of IonQ's own plugin, which gives out no job ids."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from typing import Any

from pennylane_qcmc.backends.mitigation import Mitigation
from pennylane_qcmc.backends.providers.provider import SHOTS_WORTH_A_FEE, Provider

# IonQ runs a debiased circuit in many variants, and asks for so many shots to share among them.
_DEBIASING_SHOTS = 500


class IonQProvider(Provider):
    """Goes through ``qp.execute``. IonQ has a least charge for a circuit, whatever its shots."""

    def __init__(
        self, device: Any, wires: Sequence[Hashable], mitigation: Mitigation | None = None
    ) -> None:
        super().__init__(device, wires, mitigation)
        if getattr(device, "sharpen", None):
            raise ValueError(
                "sharpen=True keeps only the likeliest outcomes, which changes every mean. Create "
                "the device without it."
            )
        if (getattr(device, "error_mitigation", None) or {}).get("debiasing"):
            self.least_shots = _DEBIASING_SHOTS
        self.fewest_shots = max(self.least_shots, SHOTS_WORTH_A_FEE)
