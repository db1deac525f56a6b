import pytest
from threadpoolctl import threadpool_info, threadpool_limits

import pennylane_qcmc as qcmc
from pennylane_qcmc.backends.simulator import EngineBackend
from pennylane_qcmc.blas import one_blas_thread


def counts():
    return [pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"]


@pytest.fixture
def before():
    with threadpool_limits(2, user_api="blas"):
        if 2 not in counts():
            pytest.skip("this BLAS has no threads")
        yield counts()


def test_overlapping_callers_restore_the_setting_when_the_last_leaves(before):
    first, second = one_blas_thread(), one_blas_thread()
    first.__enter__()
    with second:
        first.__exit__()
        assert counts().count(2) < before.count(2)
    assert counts() == before


def test_a_solver_limits_blas_and_restores_it_after_a_failure(before, monkeypatch):
    def fail(*arguments):
        raise RuntimeError(counts().count(2) < before.count(2))

    monkeypatch.setattr(EngineBackend, "quadrature", fail)
    with pytest.raises(RuntimeError, match="True"):
        qcmc.ground_state(qcmc.ising(4, 1.2))
    assert counts() == before
