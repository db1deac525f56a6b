"""The transform ``QCMCExpval``: a QNode's expectation values, taken in imaginary time."""

from pennylane_qcmc.transform.expval import QCMCExpval

__all__ = ["QCMCExpval"]
