"""What each example prints, against dense matrices or PySCF."""

import re
from itertools import product
from pathlib import Path

import numpy as np
import pytest
from pyscf import fci, mcscf

from tests.reference import dense, molecules


def test_every_example_has_a_test():
    here = Path(__file__).parent
    tests = "".join(path.read_text() for path in here.glob("test_*.py"))
    for path in (here.parents[1] / "examples").glob("*.py"):
        assert f'run_example("{path.stem}"' in tests, f"No test checks what {path.name} prints"


def z_at_beta_one():
    hamiltonian = dense.matrix([("ZZ", -1), ("XI", -0.5), ("IX", -0.5)])
    start = np.array([np.cos(0.2), 0, np.sin(0.2), 0])
    return dense.imaginary_time(hamiltonian, dense.matrix([("ZI", 1)]), start, 1)


def test_decorator(run_example):
    printed, _ = run_example("decorator")
    assert float(printed.split()[-1]) == pytest.approx(z_at_beta_one(), abs=1e-3)


def test_three_devices(run_example):
    printed, _ = run_example("three_devices")
    values = [float(line.split()[-1]) for line in printed.splitlines()]
    assert values == pytest.approx([z_at_beta_one()] * 3, abs=1e-3)


def test_few_gates(run_example):
    printed, _ = run_example("few_gates")
    error = float(re.search(r"value +(\S+)", printed)[1]) - molecules.fci_energy(molecules.water())
    assert 0 < error < 1.6e-3
    assert int(re.search(r"gates +(\d+)", printed)[1]) <= 600


def test_casscf(run_example):
    printed, _ = run_example("casscf")
    water = molecules.mole("O 0 0 0; H 0 0.757 0.587; H 0 -0.757 0.587", symmetry=True)
    expected = mcscf.CASSCF(molecules.hartree_fock(water), 4, 4).kernel()[0]
    assert float(re.search(r"value +(\S+)", printed)[1]) == pytest.approx(expected, abs=1e-5)


def double_occupancy(u, beta):
    """A half-filled ring of six sites, from singlets on sites (0, 1), (2, 3) and (4, 5)."""
    hopping = -np.roll(np.eye(6), 1, axis=0) - np.roll(np.eye(6), -1, axis=0)
    repulsion = np.zeros((6,) * 4)
    np.einsum("iiii->i", repulsion)[:] = u
    strings = fci.cistring.make_strings(range(6), 3)
    ups = [sum(1 << site for site in sites) for sites in product((0, 1), (2, 3), (4, 5))]
    start = np.isin(strings, ups)[:, None] & (strings[:, None] ^ strings == 0b111111)
    pairs = np.bitwise_count(strings[:, None] & strings) / 6
    order, hamiltonian = fci.direct_spin1.pspace(hopping, repulsion, 6, (3, 3), np=start.size)
    observable = np.diag(pairs.ravel()[order])
    return dense.imaginary_time(hamiltonian, observable, 1.0 * start.ravel()[order], beta)


def test_double_occupancy(run_example):
    printed, folder = run_example("double_occupancy")
    rows = re.findall(r"U/t = (\d): (\S+) at beta 1.5, converged True", printed)
    expected = {u: double_occupancy(u, 1.5) for u in (2, 4, 8)}
    assert {int(u): float(value) for u, value in rows} == pytest.approx(expected, abs=1e-3)
    assert (folder / "double_occupancy.png").stat().st_size


@pytest.mark.slow
def test_afqmc_trial(run_example):
    pytest.importorskip("ipie")
    printed, _ = run_example("afqmc_trial")
    found = re.findall(r"trial: (\S+) \+/- (\S+) mHa from FCI", printed)
    (plain, plain_error), (measured, error) = np.array(found, float)
    assert abs(plain) - abs(measured) > 3 * np.hypot(plain_error, error)


def test_force(run_example):
    printed, _ = run_example("force")
    near, far = (molecules.mole(f"H 0 0 0; H 0 0 {r}", unit="bohr") for r in (1.799, 1.801))
    slope = (molecules.fci_energy(far) - molecules.fci_energy(near)) / 0.002
    assert float(printed.split()[1]) == pytest.approx(-slope, abs=1e-3)
