import numpy as np
import pennylane as qp
import pytest

import pennylane_qcmc as qcmc

SHIFTED = qcmc.Problem(qp.Y(0) + 0.5 * qp.Z(0) + 3 * qp.I(0), [0])


def exact(problem, betas):
    energies, vectors = np.linalg.eigh(qp.matrix(problem.hamiltonian, problem.wires))
    weights = np.abs(vectors.conj().T @ problem.start.vector()) ** 2
    return np.log(np.exp(-2 * np.multiply.outer(betas, energies)) @ weights)


@pytest.mark.parametrize("order", [1, 2])
@pytest.mark.parametrize("problem", [SHIFTED, qcmc.ising(4, 1.2)], ids=["shifted", "ring"])
def test_the_norm_is_that_of_imaginary_time(problem, order):
    betas = [0, 0.5, 2]
    found = qcmc.imaginary_time(problem, qp.Z(0), betas, evolution=qcmc.Trotter(order=order))
    assert found.details["log_norm"] == pytest.approx(exact(problem, betas), abs=1e-3)
    assert not found.details["log_norm_stderr"].any()


def test_the_error_bar_matches_the_scatter():
    runs = [qcmc.imaginary_time(SHIFTED, qp.Z(0), 1, total_shots=2e4, seed=s) for s in range(20)]
    scores = [
        (run.details["log_norm"] - exact(SHIFTED, 1)) / run.details["log_norm_stderr"]
        for run in runs
    ]
    assert 0.6 < np.sqrt(np.mean(np.square(scores))) < 1.5


def test_a_run_file_gives_the_same_norm(tmp_path):
    found = qcmc.imaginary_time(SHIFTED, qp.Z(0), 1, run_file=tmp_path / "run")
    assert isinstance(found.details["log_norm"], float)
    assert qcmc.analyze(tmp_path / "run").details == found.details
