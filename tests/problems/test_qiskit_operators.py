"""Qiskit's operators, whose labels begin with the last qubit."""

import numpy as np
import pennylane as qp
import pytest

import pennylane_qcmc as qcmc
from pennylane_qcmc.errors import TooLargeError
from tests.reference import dense

info = pytest.importorskip("qiskit.quantum_info")


def test_qubit_k_is_wire_k():
    terms = dense.random_terms(np.random.default_rng(0), 4, 9)
    operator = info.SparsePauliOp.from_list([*terms, ("IIII", 0.3)])
    expected = info.Operator(operator).reverse_qargs().data
    for form in (operator, info.SparseObservable(operator)):
        np.testing.assert_allclose(dense.matrix_of(qcmc.Problem(form).terms), expected, atol=1e-12)
    assert qcmc.Problem(info.Pauli("-IIY")).hamiltonian.pauli_rep == (-qp.Y(0)).pauli_rep
    assert qcmc.Problem(info.Pauli("IIY")).n_qubits == 3


def test_as_hamiltonian_and_observable():
    hamiltonian = info.SparsePauliOp(["IZ", "XX", "ZI"], [1.0, 0.5, -0.2])
    matrix = dense.matrix([("ZI", 1.0), ("XX", 0.5), ("IZ", -0.2)])
    assert qcmc.ground_state(hamiltonian).value == pytest.approx(-1.3, abs=1e-3)
    result = qcmc.imaginary_time(qcmc.Problem(hamiltonian, "10"), info.SparsePauliOp("IZ"), 1.0)
    expected = dense.imaginary_time(matrix, dense.matrix([("ZI", 1)]), np.eye(4)[2], 1.0)
    assert result.value == pytest.approx(expected, abs=2e-3)


def test_refusals():
    from qiskit.circuit import Parameter

    with pytest.raises(ValueError, match="not Hermitian"):
        qcmc.Problem(info.SparsePauliOp("iXZ"))
    with pytest.raises(ValueError, match="assign_parameters"):
        qcmc.Problem(info.SparsePauliOp(["X"], np.array([Parameter("a")], object)))
    with pytest.raises(TypeError, match="SparsePauliOp"):
        qcmc.Problem(info.Operator(np.eye(2)))
    with pytest.raises(TooLargeError, match="Wire 4095"):
        qcmc.ground_state(qp.Z(4095) + qp.X(0))
