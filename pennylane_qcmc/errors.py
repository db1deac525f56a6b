"""The package's warning and its own errors."""

import os
import sys
import warnings


class QCMCWarning(UserWarning):
    """A result may be less accurate than was asked, or a job dearer than expected."""


class TooLargeError(ValueError):
    """A job does not fit in the memory that it may use."""


class UnsupportedError(ValueError):
    """The data cannot give an estimate for this E0, beta or subspace."""


class UnfinishedError(UnsupportedError):
    """A run has not come to the round that would give this value."""


def warn(message: str) -> None:
    """Give a ``QCMCWarning`` that points at the caller's line, not at ours."""
    package = os.path.dirname(__file__) + os.sep
    frame, level = sys._getframe(), 1
    while frame.f_back is not None and frame.f_code.co_filename.startswith(package):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, QCMCWarning, stacklevel=level)
