"""What the examples of temperature and spectra print, against free fermions and PySCF."""

import numpy as np
import pytest
from pyscf import fci

from tests.reference import functions


def test_heat_capacity(run_example):
    printed, folder = run_example("heat_capacity")
    rows = [line.replace("+/-", "").split() for line in printed.splitlines()[1:]]
    temperatures, noiseless, sampled, error = np.array(rows, float).T
    _, states = functions.state_functions(functions.ring_levels(6, 1.2), temperatures)
    assert noiseless == pytest.approx(states["heat_capacity"], abs=1e-3)
    assert (np.abs(sampled - states["heat_capacity"]) < 4 * error + 1e-5).all()
    assert error.max() < 0.1 * noiseless.max() and (folder / "heat_capacity.png").stat().st_size


def test_mott_gap(run_example):
    printed, folder = run_example("mott_gap")
    hopping, repulsion = -np.eye(6, k=1) - np.eye(6, k=-1), np.zeros((6,) * 4)
    np.einsum("iiii->i", repulsion)[:] = 8
    lowest = [fci.direct_spin1.kernel(hopping, repulsion, 6, (up, 3))[0] for up in (2, 3, 4)]
    gap, weight = (float(line.split()[2]) for line in printed.splitlines())
    assert gap == pytest.approx(lowest[0] - 2 * lowest[1] + lowest[2], abs=0.02)
    assert weight == pytest.approx(1, abs=0.01) and (folder / "mott_gap.png").stat().st_size
