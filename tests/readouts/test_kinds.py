"""What every readout owes: its bits give the observables, and it comes back from a run file."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pennylane_qcmc.planning.readout import Charge
from pennylane_qcmc.problems.pauli import PauliSum
from pennylane_qcmc.readouts import named_readout
from pennylane_qcmc.readouts.pauli_groups import PauliGroups
from pennylane_qcmc.runfile.encoding import decode, encode
from tests.reference import dense
from tests.reference.readouts import all_bits, basis_change, measured

quick = settings(derandomize=True, deadline=None, max_examples=10)


@quick
@given(st.integers(0, 2**32), st.sampled_from(["commuting", "qubit-wise", "terms"]))
def test_the_bits_give_the_observables_also_from_a_run_file(seed, name):
    rng = np.random.default_rng(seed)
    observables = [PauliSum.from_labels(dense.random_terms(rng, 3, 9)).simplified() for _ in "ab"]
    readout = decode(*encode(named_readout(name, observables)))
    assert np.allclose(measured(readout, observables), list(map(dense.matrix_of, observables)))


def test_format_1_groups_stay_as_they_were():
    terms = [("XXI", 0.3), ("ZZI", -1.0), ("ZII", 0.9), ("YYI", 0.3), ("IIX", 0.1), ("XIZ", 0.2)]
    observables = [PauliSum.from_labels(terms)]
    assert named_readout("commuting", observables).groups.tolist() == [1, 0, 0, 1, 0, 2]
    assert named_readout("qubit-wise", observables).groups.tolist() == [1, 0, 0, 2, 0, 1]


@pytest.mark.parametrize(
    ("labels", "count"),
    [
        (["ZZII", "IZZI"], 2),
        (["XXII", "YYII"], 2),
        (["XXXX"], 0),
        (["XXXX", "YYXX", "YYYY", "XXYY"], 2),
    ],
)
def test_revealed_charges_hold_for_every_state_of_the_sector(labels, count):
    charges = [Charge(np.array([1, 1, 0, 0]), 1), Charge(np.array([0, 0, 1, 1]), 1)]
    zeros = np.zeros(len(labels), int)
    readout = PauliGroups(np.arange(len(labels)), zeros, zeros + 1.0)
    (setting,) = readout.settings([PauliSum.from_labels([(label, 1.0) for label in labels])])
    inside = np.all([charge.holds(all_bits(4)) for charge in charges], axis=0)
    reached = np.abs(basis_change(setting, 4)[:, inside]).max(axis=1) > 1e-9
    revealed = setting.revealed(charges)
    assert len(revealed) == count
    for charge in revealed:
        assert charge.holds(all_bits(4))[reached].all() and not charge.holds(all_bits(4)).all()
