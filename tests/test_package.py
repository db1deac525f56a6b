"""The public names, and what importing costs."""

import subprocess
import sys
from graphlib import TopologicalSorter
from pathlib import Path

import grimp
import pytest

import pennylane_qcmc as qcmc

ROOT = Path(__file__).parent.parent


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
        "qcmc.excited_states(qcmc.ising(4, 1.2), 2, total_shots=2e5, seed=1)\n"
        "print(*sorted({'pennylane', 'pyscf', 'openfermion', 'matplotlib'} & set(sys.modules)))"
    )
    done = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, check=True
    )
    assert done.stdout.strip() == ""


def test_no_modules_import_one_another_in_a_circle():
    """Imports inside functions and under ``TYPE_CHECKING`` count too."""
    graph = grimp.build_graph("pennylane_qcmc", cache_dir=None)
    imports = {name: graph.find_modules_directly_imported_by(name) for name in graph.modules}
    assert len(list(TopologicalSorter(imports).static_order())) == len(imports)
