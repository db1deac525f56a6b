"""The example on a tensor-network device."""

import pytest


def test_long_chain(run_example):
    pytest.importorskip("quimb")
    printed, _ = run_example("long_chain")
    exact, start, filtered = (float(line.split()[-1]) for line in printed.splitlines())
    assert exact == pytest.approx(-53.354)
    assert 0 < filtered < start / 20
