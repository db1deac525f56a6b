"""Bare tapes and quantum functions, which get one batch."""

import numpy as np
import pennylane as qp
import pytest
from pennylane import numpy as pnp

import pennylane_qcmc as qcmc
from tests.transform.cases import (
    FIXED,
    H,
    X,
    circuit,
    differences,
    fixed_value,
    prepare,
    true_value,
    with_error,
)


def run(function, x, device="qcmc.qubit", method=None, shots=None, **options):
    tape = qp.tape.make_qscript(function, shots)(x)
    tapes, finish = qcmc.QCMCExpval(tape, hamiltonian=H, **options)
    return finish(qp.execute(tapes, qp.device(device, seed=1), method))


def test_a_tape_gives_the_filtered_value():
    assert run(circuit, X, **FIXED) == pytest.approx(fixed_value(X), abs=1e-5)


def test_a_tape_at_defaults_is_near_imaginary_time_but_not_checked():
    result = run(with_error, X, beta=0.3)
    assert result.value == pytest.approx(true_value(X, 0.3), abs=1e-3)
    assert result.converged is None


def test_a_tape_keeps_to_its_shots():
    tape = qp.tape.make_qscript(with_error, [4000, 4000])(X)
    tapes, finish = qcmc.QCMCExpval(tape, hamiltonian=H, samples=50, seed=1, **FIXED)
    assert 7000 < sum(each.shots.total_shots for each in tapes) <= 8000
    first, second = finish(qp.execute(tapes, qp.device("qcmc.qubit", seed=1)))
    assert first.value != second.value
    assert abs(first.value - fixed_value(X)) < 3 * first.stderr < 0.4


@pytest.mark.parametrize("method", ["backprop", "adjoint", "parameter-shift"])
def test_gradients_pass_through_the_postprocessing(method):
    options = FIXED | {"samples": 20, "seed": 1}
    found = qp.grad(lambda x: run(circuit, x, "default.qubit", method, **options))(pnp.array(X))
    assert found == pytest.approx(differences(lambda x: run(circuit, x, **options), X), abs=1e-6)


def test_gradients_pass_with_shots():
    options = FIXED | {"samples": 100, "seed": 1, "shots": 100_000, "method": "parameter-shift"}
    found = qp.grad(lambda x: run(circuit, x, **options))(pnp.array(X))
    assert found == pytest.approx(differences(fixed_value, X), abs=0.1)


def test_a_quantum_function_is_filtered_in_its_qnode():
    @qcmc.QCMCExpval(hamiltonian=H, samples=40, seed=1, **FIXED)
    def function(x):
        prepare(x)
        return qcmc.QCMCExpval(qp.X(1)), qp.expval(qp.Z(0))

    device = qp.device("qcmc.qubit")
    result, value = qp.QNode(function, device)(X)
    assert value == pytest.approx(run(circuit, X, samples=40, seed=1, **FIXED), abs=1e-9)
    assert abs(result.value - fixed_value(X, qp.X(1))) < 3 * result.stderr
    with pytest.raises(qp.exceptions.DeviceError, match="QCMCExpval"):
        qp.QNode(lambda x: function(x), device)(X)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"beta": 30}, "Give e0"),
        ({"beta": 1, "e0": -1.9}, "Give tau too"),
        (FIXED | {"samples": 10**6}, "Give fewer samples"),
    ],
)
def test_a_tape_names_the_option_that_it_needs(options, message):
    with pytest.raises(ValueError, match=message):
        run(circuit, np.array([1.5, 1.5]), **options)
