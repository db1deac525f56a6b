"""The flags for few gates."""

import pytest

H2 = -1.137284


def test_a_limit_on_gates(run):
    found = run("ground-state h2.xyz --max-gates 40 --json").fields()
    assert found["value"] == pytest.approx(H2, abs=1e-4)
    assert 0 < found["two_qubit_gates"] <= 40
    assert found["evolution"]["name"] == "Pruned"
    run("ground-state h2.xyz --max-gates 1").assert_refused("max_gates=1", "The least that will do")


def test_the_filter_and_the_blocks(run):
    out = run("ground-state --model ising --shape 4 --lam 1.2 --filter optimised").out
    assert "optimised, on" in out
    assert "Gates" in out
    found = run("ground-state --model ising --shape 4 --lam 1.2 --kept-blocks 3 --steps 2 --json")
    assert found.fields()["evolution"] == {"name": "Pruned", "blocks": 3, "steps": 2}


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("evolve h2.xyz --beta 1 --evolution pruned", "whole Hamiltonian"),
        ("ground-state h2.xyz --filter optimised --beta 2", "Lorentz-Gaussian"),
        ("ground-state h2.xyz --evolution trotter --kept-blocks 2", "--kept-blocks"),
        ("ground-state h2.xyz --evolution exact --max-gates 50", "fixed size"),
    ],
)
def test_mistakes(run, line, words):
    run(line).assert_refused(words)
