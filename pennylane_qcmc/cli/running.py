"""From flags to the solvers' options, and to the device and cluster that they run on."""

from __future__ import annotations

import contextlib
import sys
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import pennylane_qcmc as qcmc
from pennylane_qcmc.cli import console
from pennylane_qcmc.cli.flags import BETA, EVOLUTION, METHOD, SAMPLING, SUBSPACE
from pennylane_qcmc.cli.parsing import Flags, picked, refuse

if TYPE_CHECKING:
    from pennylane_qcmc.planning.evolutions import Evolution

_EVOLUTIONS = {
    "trotter": ("Trotter", ("steps", "order", "keep_order")),
    "lor": ("LOR", ("steps", "max_time")),
    "exact": ("Exact", ()),
}
_PASSED = (BETA, SUBSPACE, *METHOD, *SAMPLING, "device", "memory_limit", "run_file", "progress")


def solver_options(flags: Flags) -> dict[str, Any]:
    """Return the solvers' options, checked before any problem is built."""
    from pennylane_qcmc.solvers.options import Options

    if not picked(flags, ["total_shots", "error"]):
        refuse(flags, ["grouping"], "is a way to spend shots: give --total-shots")
    if "device" not in flags:
        refuse(flags, ["device_option", "scale_factors", "readout"], "needs a --device")
    options = picked(flags, _PASSED) | {"evolution": _evolution(flags)}
    Options.read(options, "qcmc")
    return options


@contextlib.contextmanager
def working(flags: Flags) -> Iterator[dict[str, Any]]:
    """Yield the executor's option. What libraries print meanwhile goes to standard error."""
    from pennylane_qcmc.engine import is_compiled

    with contextlib.redirect_stdout(sys.stderr):
        if not is_compiled():
            console.tell("Compiling the engine. Later runs start at once.")
        yield {}


def _evolution(flags: Flags) -> Evolution:
    name = flags.get("evolution", "trotter")
    kind, taken = _EVOLUTIONS[name]
    stray = picked(flags, EVOLUTION).keys() - {"evolution", *taken}
    refuse(flags, stray, f"does not apply to --evolution {name}")
    return getattr(qcmc, kind)(**picked(flags, taken))
