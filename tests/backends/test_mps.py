"""Matrix-product-state simulators, against the engine and dense matrices."""

import numpy as np
import pennylane as qp
import pytest

import pennylane_qcmc as qcmc
from pennylane_qcmc.backends.mps import tensor
from pennylane_qcmc.backends.mps.elements import elements
from pennylane_qcmc.errors import TooLargeError
from pennylane_qcmc.problems.pauli import PauliSum

CHAIN = qcmc.ising(6, 1.2, periodic=False)
FIXED = {"beta": 0.5, "tau": 1, "e0": -7.8, "evolution": qcmc.Trotter(2), "seed": 1}


def on_tensor(**options):
    pytest.importorskip("quimb")
    return qp.device("default.tensor", method="mps", **options)


def on_aer(**options):
    pytest.importorskip("pennylane_qiskit")
    return qp.device("qiskit.aer", wires=7, method="matrix_product_state", **options)


def test_matrix_elements_are_those_of_the_dense_vectors():
    rng, bonds = np.random.default_rng(0), [(1, 2, 3, 2, 1), (1, 1, 2, 2, 1)]
    both = [
        [rng.normal(size=(own[k], 2, own[k + 1], 2)) @ [1, 1j] for k in range(4)] for own in bonds
    ]
    bra, ket = (np.einsum("aib,bjc,ckd,dle->ijkl", *state).ravel() for state in both)
    words = {"".join(rng.choice(list("IXYZ"), 4)) for _ in range(30)} - {"IIII"}
    terms = PauliSum.from_labels([(word, rng.normal()) for word in sorted(words)])
    (found,) = elements(both, np.array([[0, 1]]), [terms])
    assert found == pytest.approx([np.vdot(bra, ket), np.vdot(bra, terms.matrix() @ ket)])


@pytest.mark.parametrize("samples", [None, 100])
def test_default_tensor_gives_the_engines_value(samples):
    found = qcmc.ground_state(CHAIN, device=on_tensor(), samples=samples, **FIXED)
    assert found.value == pytest.approx(qcmc.ground_state(CHAIN, samples=samples, **FIXED).value)
    assert found.details.get("discarded_weight", 0) < 1e-12


def test_a_truncated_state_fails_the_result_and_its_run_file(tmp_path):
    with pytest.warns(qcmc.QCMCWarning, match="truncated its states"):
        found = qcmc.ground_state(
            CHAIN, device=on_tensor(max_bond_dim=2), run_file=tmp_path / "run", **FIXED
        )
    assert found.converged is False
    assert 1e-4 < found.details["discarded_weight"] < 0.1
    with pytest.warns(qcmc.QCMCWarning, match="truncated its states"):
        assert qcmc.analyze(tmp_path / "run").converged is False


def test_a_bond_that_nobody_asked_for_is_refused(monkeypatch):
    monkeypatch.setattr(tensor, "MOST_UNASKED_BOND", 2)
    with pytest.raises(TooLargeError, match="max_bond_dim"):
        qcmc.ground_state(CHAIN, device=on_tensor(), **FIXED)


def test_default_tensor_takes_no_shots():
    with pytest.raises(ValueError, match="takes no shots"):
        qcmc.ground_state(CHAIN, device=on_tensor(), total_shots=1e4, **FIXED)


@pytest.mark.slow
def test_aer_agrees_with_the_engine_or_says_what_it_dropped():
    options = FIXED | {"total_shots": 20_000, "samples": 40}
    found = qcmc.ground_state(CHAIN, device=on_aer(), **options)
    exact = qcmc.ground_state(CHAIN, subspace=1, **FIXED).value
    assert found.value == pytest.approx(exact, abs=4 * found.stderr)
    assert "discarded_weight" not in found.details
    with pytest.warns(qcmc.QCMCWarning, match="truncated its states"):
        device = on_aer(matrix_product_state_max_bond_dimension=2)
        assert qcmc.ground_state(CHAIN, device=device, **options).converged is False


def test_default_tensor_refuses_circuits_that_draw_their_start():
    with pytest.raises(ValueError, match="draws its own"):
        qcmc.thermal(CHAIN, qp.X(0), 2.0, device=on_tensor(), samples=100)
