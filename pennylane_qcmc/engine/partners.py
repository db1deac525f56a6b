"""Rotations on any list of basis states, for forecasts that follow only part of a sector."""

import numpy as np

from pennylane_qcmc.engine.compiling import kernel


@kernel
def rotate(
    states: np.ndarray,
    rows: np.ndarray,
    partners: np.ndarray,
    phases: np.ndarray,
    which: np.ndarray,
    cosines: np.ndarray,
    sines: np.ndarray,
    scratch: np.ndarray,
) -> None:
    """Mix each row with its partner, by the angles in row ``which`` of the tables.

    Each column of ``states`` is a state, and has a column of the tables.
    """
    for k in range(len(rows)):
        row, partner, angle = rows[k], partners[k], which[k]
        for column in range(states.shape[1]):
            turned = phases[k] * sines[angle, column] * states[partner, column]
            scratch[k, column] = cosines[angle, column] * states[row, column] + turned
    for k in range(len(rows)):
        for column in range(states.shape[1]):
            states[rows[k], column] = scratch[k, column]
