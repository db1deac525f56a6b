"""What is done about a device's noise: one file for each technique, and one that adds them up."""

from pennylane_qcmc.backends.mitigation.options import Mitigation, share_shots

__all__ = ["Mitigation", "share_shots"]
