"""The public names, what importing costs, and the examples."""

import runpy
import subprocess
import sys
from pathlib import Path

import pytest

import pennylane_qcmc as qcmc

ROOT = Path(__file__).parent.parent
EXAMPLES = sorted((ROOT / "examples").glob("*.py"))


def test_every_public_name_loads_and_is_in_the_manual():
    manual = (ROOT / "docs" / "api.md").read_text()
    for name in set(qcmc.__all__) - {"__version__"}:
        assert getattr(qcmc, name).__doc__
        assert f"`{name}" in manual
    with pytest.raises(AttributeError):
        qcmc.no_such_name  # noqa: B018


def test_spin_work_loads_neither_chemistry_nor_pennylane():
    script = (
        "import sys, pennylane_qcmc as qcmc\n"
        "assert 'numpy' not in sys.modules\n"
        "qcmc.ground_state(qcmc.ising(4, 1.2), total_shots=1e5, seed=1)\n"
        "print(*sorted({'pennylane', 'pyscf', 'openfermion', 'matplotlib'} & set(sys.modules)))"
    )
    done = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, check=True
    )
    assert done.stdout.strip() == ""


@pytest.mark.filterwarnings("default")
@pytest.mark.parametrize("path", EXAMPLES, ids=lambda path: path.stem)
def test_an_example_runs_and_prints_its_answer(path, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(path.parent)
    monkeypatch.setattr(sys, "argv", [path.name, *["--quick"] * ("--quick" in path.read_text())])
    runpy.run_path(str(path), run_name="__main__")
    assert any(character.isdigit() for character in capsys.readouterr().out)
