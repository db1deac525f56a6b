"""Round-off, as another processor or thread count gives it, must decide nothing."""

from dataclasses import replace

import numpy as np
import pytest
from pyscf import scf

import pennylane_qcmc as qcmc
from pennylane_qcmc.chemistry.molecule import Molecule
from pennylane_qcmc.circuits.counting import two_qubit_gates
from pennylane_qcmc.classical.model import Model
from pennylane_qcmc.planning.pruning import Pruning
from pennylane_qcmc.readouts.choice import Readouts
from pennylane_qcmc.readouts.prior import Prior
from tests.reference import molecules as known

CASES = {
    "LiH": (known.lih(), None),
    "LiH, half a shell": (known.lih(), (2, 3)),
    "N2": (known.n2(), (6, 6)),
    "stretched N2": (known.n2(2.0), (6, 6)),
    "H4": (known.hydrogen_chain(4), None),
    "square H4": (known.mole("H 0 0 0; H 1 0 0; H 1 1 0; H 0 1 0"), None),
}


def shaken(mol, rng):
    places = mol.atom_coords() + 1e-13 * rng.normal(size=(mol.natm, 3))
    return mol.set_geom_(places, unit="bohr", inplace=False)


def with_shaken_integrals(problem, rng):
    one, two = problem.integrals.one_body, problem.integrals.two_body
    one, two = (part + 1e-13 * rng.normal(size=part.shape) for part in (one, two))
    integrals = replace(problem.integrals, one_body=one, two_body=two)
    return Molecule.from_integrals(integrals)


def choices(problem):
    """Return what must be equal, and what must be close."""
    problem = problem.candidates()[0].problem
    terms, start = problem.terms.simplified(), problem.start
    evolution = Pruning.of(terms, start).evolution(12, 2)
    readouts = Readouts(Prior.of(start, Model.of(terms, start), terms))
    chosen = [readouts.choose([terms], grouping) for grouping in (None, "commuting", "fermionic")]
    settings = [each.readout.settings([terms]) for each in chosen]
    equal = (
        terms.labels(),
        start.rows()[0].tolist(),
        evolution.kept.terms.labels(),
        two_qubit_gates(problem.split(), evolution, start),
        chosen[0].grouping,
        [[setting.two_qubit_gates for setting in own] for own in settings],
        [setting.parts[0].labels() for setting in settings[1]],
    )
    close = terms.coefficients, start.rows()[1], *(each.spreads.variances for each in chosen)
    return equal, close


@pytest.mark.parametrize("name", CASES)
def test_the_same_hamiltonian_start_blocks_readout_and_gates(name):
    (mol, active), rng = CASES[name], np.random.default_rng(1)
    problem = qcmc.molecule(mol, active=active)
    pairs = [
        (problem, qcmc.molecule(shaken(mol, rng), active=active)),
        (with_shaken_integrals(problem, rng), with_shaken_integrals(problem, rng)),
    ]
    for first, second in pairs:
        (ours, our_numbers), (theirs, their_numbers) = choices(first), choices(second)
        for place, (one, other) in enumerate(zip(ours, theirs, strict=True)):
            assert one == other, place
        for one, other in zip(our_numbers, their_numbers, strict=True):
            assert one == pytest.approx(other, rel=1e-5, abs=1e-8)


@pytest.mark.parametrize("mol", [known.lih(), known.n2()])
@pytest.mark.parametrize("method", [scf.RHF, scf.UHF])
def test_orbitals_are_canonical_without_the_point_group(mol, method):
    moved = shaken(mol, np.random.default_rng(2))
    first, second = (qcmc.molecule(method(each)).orbitals.active for each in (mol, moved))
    assert first == pytest.approx(second, abs=1e-7)


def test_a_seeded_run_gives_the_same_value():
    first, second = (
        qcmc.ground_state(mol, max_gates=150, total_shots=100_000, seed=1)
        for mol in (known.lih(), shaken(known.lih(), np.random.default_rng(3)))
    )
    assert first.details["two_qubit_gates"] == second.details["two_qubit_gates"]
    assert first.value == pytest.approx(second.value, abs=1e-7)
