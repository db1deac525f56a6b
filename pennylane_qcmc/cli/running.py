"""From flags to the solvers' options, and to the cluster that they run on."""

from __future__ import annotations

import contextlib
import re
import sys
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

from pennylane_qcmc.cli.devices import device_options
from pennylane_qcmc.cli.flags import BETA, EVOLUTION, FILTER, METHOD, SAMPLING, SUBSPACE, TRIAL
from pennylane_qcmc.cli.parsing import Flags, picked, refuse

if TYPE_CHECKING:
    from pennylane_qcmc.planning.evolutions import Evolution

_CONNECT_SECONDS = 10
_PASSED = (
    TRIAL,
    BETA,
    SUBSPACE,
    FILTER,
    *METHOD,
    *SAMPLING,
    "memory_limit",
    "run_file",
    "progress",
)


def solver_options(flags: Flags, *, plans: bool = False) -> dict[str, Any]:
    """Return the solvers' options, checked before any problem is built."""
    from pennylane_qcmc.rounds.options import Options

    if not (plans or "total_shots" in flags or "error" in flags):
        refuse(flags, ["grouping"], "is a way to spend shots: give --total-shots or --error")
    options = picked(flags, _PASSED) | {"evolution": _evolution(flags)} | device_options(flags)
    # The planner finds a budget of its own, and checks the options with that.
    if not plans:
        Options.read(options, "qcmc")
    return options


@contextlib.contextmanager
def working(flags: Flags) -> Iterator[dict[str, Any]]:
    """Yield the executor's option. What libraries print meanwhile goes to standard error."""
    with contextlib.redirect_stdout(sys.stderr), contextlib.ExitStack() as stack:
        address = flags.get("scheduler")
        yield {} if address is None else {"executor": stack.enter_context(_client(address))}


def _client(address: str) -> Any:
    """Connect to a Dask cluster. Closing this client leaves the cluster running."""
    try:
        from dask.distributed import Client
    except ImportError:
        raise ValueError("--scheduler needs Dask: pip install 'dask[distributed]'") from None
    if not re.fullmatch(r"\S+:\d+/?", address):
        raise ValueError(f"--scheduler must be an address like tcp://HOST:8786, got {address!r}")
    try:
        return Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except OSError as error:
        raise ValueError(f"No Dask scheduler answers at {address}. Is it running?") from error


def _evolution(flags: Flags) -> Evolution | None:
    from pennylane_qcmc.planning.evolutions import KINDS

    if not picked(flags, EVOLUTION):
        return None
    name = flags.get("evolution", "pruned" if "kept_blocks" in flags else "trotter")
    kind = next(kind for kind in KINDS if kind.tag.lower() == name)
    stray = picked(flags, EVOLUTION).keys() - {"evolution", *kind.flags}
    refuse(flags, stray, f"does not apply to --evolution {name}")
    given = picked(flags, kind.flags)
    # --blocks is taken, by the Hubbard model's split.
    return kind(**{name.removeprefix("kept_"): value for name, value in given.items()})
