"""From flags to problems and observables."""

from __future__ import annotations

import os
import re
from dataclasses import replace
from functools import cache
from typing import TYPE_CHECKING

import pennylane_qcmc as qcmc
from pennylane_qcmc.cli.console import flag
from pennylane_qcmc.cli.flags import FILE, MODEL, STATE
from pennylane_qcmc.cli.parsing import Flags, picked, refuse
from pennylane_qcmc.cli.values import named

if TYPE_CHECKING:
    from pennylane_qcmc.problems.pauli import PauliSum
    from pennylane_qcmc.problems.problem import Problem
    from pennylane_qcmc.readers import Frame

ENERGY = "energy"

#: For each model, the flags that it needs and those that it may take.
_MODELS = {
    "ising": (("shape", "lam"), ("periodic",)),
    "heisenberg": (("shape", "lam"), ("periodic",)),
    "hubbard": (("shape",), ("lam", "t", "u", "electrons", "blocks", "periodic")),
    "random-k-local": (("shape", "terms"), ("model_seed",)),
    "random-2-local": (("shape", "terms"), ("model_seed",)),
}
_NUMBERED = re.compile(r"[IXYZ][_(]?\d", re.I)


def read_frames(flags: Flags) -> list[Frame]:
    """Return the frames of the file, or the model as one frame."""
    if ("file" in flags) == ("model" in flags):
        raise ValueError(
            "Give either a FILE (such as XYZ, FCIDUMP or a Pauli sum) or a --model"
            + (", not both" if "file" in flags else "")
        )
    from pennylane_qcmc import readers

    if "file" in flags:
        refuse(flags, MODEL, "applies to a --model, not to a file")
        first, *rest = readers.read_frames(flags["file"], **picked(flags, [*FILE, STATE]))
        # The first problem may be planned before it is solved, and should need only one SCF.
        return [replace(first, problem=cache(first.problem)), *rest]
    refuse(flags, FILE, "applies to a file, not to a --model")
    model = _model(flags)
    problem = qcmc.Problem(model, flags["state"]) if "state" in flags else model
    return [readers.Frame.of(problem)]


def read_frame(flags: Flags) -> Frame:
    """Return the one frame that the flags describe."""
    frames = read_frames(flags)
    if len(frames) > 1:
        raise ValueError(
            f"{flags['file']} holds {len(frames)} frames. Choose one with --frame 0 to "
            f"{len(frames) - 1}; only ground-state and plan take them all."
        )
    return frames[0]


def read_observables(problem: Problem, flags: Flags, *default: str) -> dict[str, PauliSum]:
    """Return each ``--observable`` under the name that it was given, or else under its text."""
    found: dict[str, PauliSum] = {}
    for written in flags.get("observable", default):
        name, text = named(written)
        energy = f"Energy ({problem.unit})" if problem.unit else "Energy"
        name = name or (energy if text.lower() == ENERGY else f"<{text}>")
        if name in found:
            raise ValueError(f"--observable {name} is given twice. Give each its own NAME=.")
        found[name] = read_observable(written, problem, flags)
    return found


def read_observable(
    written: str, problem: Problem, flags: Flags, name: str = "--observable"
) -> PauliSum:
    """Return the energy, or the Pauli sum in a file or in the text itself."""
    from pennylane_qcmc.readers.pauli_text import read_pauli_sum, recognises
    from pennylane_qcmc.readers.text import Text

    written = named(written)[1]
    if written.lower() == ENERGY:
        return problem.terms
    lines = written.replace("\u2212", "-").strip().split("\n")
    in_file = os.path.exists(os.path.expanduser(written))
    text = Text.load(written) if in_file else Text(name, lines, lines)
    if not recognises(text):
        raise ValueError(
            f"{name} must be {ENERGY}, a Pauli sum such as 'Z0 Z1 + 0.5 X0', or a file that "
            f"holds one, got {written!r}"
        )
    numbered = any(_NUMBERED.search(line) for line in text.lines)
    operator = read_pauli_sum(text, {} if numbered else picked(flags, ["qubit_order"]))
    if not numbered and len(operator.terms) and operator.n_qubits != problem.n_qubits:
        raise ValueError(
            f"{name} {written!r} has labels of length {operator.n_qubits}, but the problem "
            f"has {problem.n_qubits} qubits. Give a letter for each, or number them, as in 'Z0 Z1'."
        )
    return problem.observable(operator)


def _model(flags: Flags) -> Problem:
    name = flags["model"]
    needed, optional = _MODELS[name]
    taken = (*needed, *optional)
    stray = picked(flags, MODEL).keys() - {"model", *taken}
    refuse(flags, stray, f"does not apply to {name}, which takes {', '.join(map(flag, taken))}")
    if missing := [flag(each) for each in needed if each not in flags]:
        raise ValueError(f"--model {name} needs {' and '.join(missing)}")
    if not name.startswith("random-"):
        return getattr(qcmc, name)(**picked(flags, taken))
    if not isinstance(flags["shape"], int):
        raise ValueError(f"--model {name} has no lattice: give --shape as the number of spins")
    kind, seed = name.removeprefix("random-"), flags.get("model_seed", 0)
    return qcmc.random_hamiltonian(flags["shape"], flags["terms"], kind=kind, seed=seed)
