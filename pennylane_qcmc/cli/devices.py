"""From flags to a device, and the user's consent before a remote one is used."""

from __future__ import annotations

import difflib
import sys
from typing import TYPE_CHECKING, Any

import pennylane_qcmc as qcmc
from pennylane_qcmc.cli import console
from pennylane_qcmc.cli.parsing import Flags, picked, refuse

if TYPE_CHECKING:
    from pennylane_qcmc.problems.problem import Problem
    from pennylane_qcmc.solvers.points import Points

QASM = "qasm:"
_MITIGATION = ("scale_factors", "readout", "postselect", "reference", "twirls", "decoupling")


def device_options(flags: Flags) -> dict[str, Any]:
    """Return the options ``device`` and ``mitigation``. No device is opened yet."""
    if (name := flags.get("device")) is None:
        refuse(flags, ["device_option", "mitigation", *_MITIGATION], "needs a --device")
        return {}
    options = {"device": name}
    if name.startswith(QASM):
        options["device"] = _folder(name.removeprefix(QASM), dict(flags.get("device_option", ())))
    elif ":" in name:
        refuse(flags, ["device_option"], "needs a --device with no colon in its name")
    if "mitigation" in flags:
        refuse(flags, _MITIGATION, "is chosen by --mitigation auto: give one or the other")
        options["mitigation"] = flags["mitigation"]
    elif mitigation := picked(flags, _MITIGATION):
        options["mitigation"] = qcmc.Mitigation(**mitigation)
    return options


def opened(problem: Problem, flags: Flags) -> dict[str, Any]:
    """Return the option ``device`` if it has arguments; else the solver opens it by name."""
    if "device_option" not in flags or flags["device"].startswith(QASM):
        _announce_compiling(flags.get("device"))
        return {}
    import pennylane as qp

    has_ancilla = flags.get("protocol") != "ancilla-free" and "trial" not in flags
    arguments = {"wires": problem.n_qubits + has_ancilla}
    arguments |= dict(flags["device_option"])
    if "shots" in arguments:
        raise ValueError("Give shots with --total-shots, not as a --device-option")
    vouched = arguments.pop("runs_as_written", None)
    try:
        device = qp.device(flags["device"], **arguments)
    except (qp.exceptions.DeviceError, TypeError, ValueError) as error:
        raise ValueError(f"--device {flags['device']} cannot be opened: {error}") from None
    if vouched is not None:
        device.runs_as_written = vouched
    return {"device": device}


def confirm(problem: Problem | Points, options: dict[str, Any], flags: Flags) -> None:
    """Show the plan for a remote device, and go on only with consent."""
    if "device" not in options:
        return
    if flags["device"].startswith(QASM) and not picked(flags, ["seed", "run_file"]):
        raise ValueError(
            f"--device {flags['device']} needs --seed or --run-file, so that the same command "
            "goes on with the same circuits once their counts are there"
        )
    from pennylane_qcmc.backends.devices import is_remote

    if not is_remote(options["device"]):
        return
    name = console.printable(flags["device"])
    _check_installed(name.partition(":")[0])
    if "total_shots" not in options:
        raise ValueError(f"--device {name} may be remote, and needs a budget: give --total-shots")
    console.tell(repr(qcmc.plan(problem, **options | {"error": None})))
    console.tell(
        f"\nUp to {options['total_shots']:,} shots will go to {name}. It may "
        "be remote and charge for them."
        + ("" if "run_file" in flags else " Without --run-file, an interruption loses them.")
    )
    if "yes" in flags:
        return
    if not _can_ask():
        raise ValueError("Nothing was sent, since there is no terminal to ask on. Add --yes.")
    console.tell("Go on? [y/N] ", end="")
    if sys.stdin.readline().strip().lower() not in ("y", "yes"):
        raise ValueError("Nothing was sent, since the answer was not yes")


def _folder(path: str, given: dict[str, Any]) -> qcmc.QasmFolder:
    if stray := sorted(given.keys() - {"version", "qubits", "couplings"}):
        raise ValueError(
            f"--device-option {stray[0]} does not apply to a folder, which takes version, qubits "
            "and couplings"
        )
    return qcmc.QasmFolder(path, **given)


def _announce_compiling(device: str | None) -> None:
    from pennylane_qcmc.backends.select import uses_engine
    from pennylane_qcmc.engine import is_compiled

    if uses_engine(device) and not is_compiled():
        console.tell("Compiling the engine. Later runs load it from the cache.")


def _can_ask() -> bool:
    return all(stream is not None and stream.isatty() for stream in (sys.stdin, sys.stderr))


def _check_installed(name: str) -> None:
    """Tell a misspelt name from a remote device, without opening either."""
    from importlib.metadata import entry_points

    installed = sorted(entry_points(group="pennylane.plugins").names)
    if name not in installed:
        close = difflib.get_close_matches(name, installed, n=1, cutoff=0.8)
        hint = f"Did you mean {close[0]}?" if close else "Is its PennyLane plugin installed?"
        raise ValueError(f"There is no device {name!r}. {hint}")
