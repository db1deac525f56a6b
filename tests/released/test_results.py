"""Every entry point still gives what the release gave."""

import json

import numpy as np
import pytest

from tests.released.calls import CHOSEN, FIXED, summary
from tests.released.record import DATA

pytest.importorskip("pyscf")
RELEASED = json.loads((DATA / "results.json").read_text())


@pytest.mark.parametrize("name", FIXED)
def test_fixed_parameters_give_the_same_digits(name):
    found = summary(FIXED[name]())
    for field, released in RELEASED["fixed"][name].items():
        np.testing.assert_allclose(found[field], released, rtol=1e-6, atol=1e-9)


@pytest.mark.filterwarnings("ignore::pennylane_qcmc.QCMCWarning")
@pytest.mark.parametrize("name", CHOSEN)
def test_chosen_parameters_give_the_same_answer_as_sharply(name):
    found, released = summary(CHOSEN[name]()), RELEASED["chosen"][name]
    noise = np.hypot(found["stderr"], released["stderr"])
    assert np.all(np.abs(np.subtract(found["value"], released["value"])) <= 3 * noise + 1e-6)
    assert np.all(np.array(found["stderr"]) <= 1.5 * np.array(released["stderr"]))
