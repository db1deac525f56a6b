"""Spectral densities, response functions and Green's functions."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any, Unpack

import numpy as np

from pennylane_qcmc import checks
from pennylane_qcmc.backends.select import uses_engine
from pennylane_qcmc.estimation.result import Result
from pennylane_qcmc.problems.operators import read_parts
from pennylane_qcmc.problems.pauli import PauliSum
from pennylane_qcmc.problems.problem import Problem
from pennylane_qcmc.questions.correlator import Correlator
from pennylane_qcmc.questions.energy import Energy
from pennylane_qcmc.questions.green import Green
from pennylane_qcmc.questions.held_ground import HeldGround
from pennylane_qcmc.questions.response import Response
from pennylane_qcmc.questions.spectrum import Spectrum
from pennylane_qcmc.questions.starts import FromChosenStart
from pennylane_qcmc.readers.conversion import as_problem
from pennylane_qcmc.rounds.keywords import FunctionOptions, spelled_out
from pennylane_qcmc.rounds.options import Options
from pennylane_qcmc.solvers.asking import Asked, answer
from pennylane_qcmc.solvers.functions import read_options, require_plain_circuits
from pennylane_qcmc.solvers.starts import from_best_start


@spelled_out(FunctionOptions)
def spectrum(
    problem: Any,
    operator: Any = None,
    *,
    energies: Any,
    width: float,
    **options: Unpack[FunctionOptions],
) -> Result:
    """Return the start's spectral density, or with an operator the ground state's response.

    They are sum_n |<n|psi>|^2 g(w - E_n) and sum_n |<n|A|0>|^2 g(w - E_n + E_0), where g is a
    Gaussian of unit area, and |0> is the state that ``ground_state`` finds. Its energy is
    ``details["ground_energy"]``.

    Args:
        problem: A ``Problem``, a Hamiltonian, or a PySCF molecule or SCF object.
        operator: A, which need not be Hermitian. A ladder operator, such as ``qp.FermiC(0)``,
            gives the particle or the hole part of a spectral function. A list gives one row of
            values for each operator, from one ground state and one set of circuits.
        energies: The w at which the value and ``stderr`` are wanted: totals without an operator,
            and counted from the ground energy with one.
        width: The standard deviation of g. Circuits evolve for a few times its inverse.
        **options: As for ``ground_state``, without those that shape its filter. By default ``tol``
            is a thousandth of the height that one peak with all the weight would have.

    >>> import pennylane as qp
    >>> spectrum(-qp.Z(0), qp.X(0), energies=[1, 2], width=0.4).value.round(3)
    array([0.044, 0.997])
    """
    checked = read_options(options, "spectrum")
    checks.each(checks.real, "energies", energies)
    asked = ask_spectrum(problem, operator, energies, width, checked)
    result, problem = answer(asked, checked), asked.problem
    if operator is not None or not problem.start_is_guessed:
        return result
    note = f"No start was given, so this is the density of {problem.start.name}."
    return replace(result, notes=(*result.notes, note))


@spelled_out(FunctionOptions)
def green(
    problem: Any,
    a: Any,
    b: Any = None,
    *,
    times: Any = None,
    frequencies: Any = None,
    **options: Unpack[FunctionOptions],
) -> Result:
    """Return the ground state's Green's function in imaginary time or at imaginary frequencies.

    They are <0| a^dagger exp(-t (H - E_0)) b |0> and <0| a^dagger (i w - (H - E_0))^-1 b |0>, where
    |0> is the state that ``ground_state`` finds. One set of circuits gives every value. The value
    is complex, except at times where it has to be real: for b = a, or if H, the start, a and b are
    all real. ``stderr`` and ``systematic`` are distances in the complex plane.

    Args:
        problem: A ``Problem``, a Hamiltonian, or a PySCF molecule or SCF object.
        a, b: Operators, which need not be Hermitian; b is a unless it is given. Lists are taken
            pair by pair, and give one row of values for each pair.
        times: The t, from 0 up: a number or a sequence.
        frequencies: The w, which are real and not 0. With ``times`` too, the value has the times
            and then the frequencies along its last axis.
        **options: As for ``ground_state``, without those that shape its filter. By default ``tol``
            is a thousandth of each value's usual size.

    >>> import pennylane as qp
    >>> green(-qp.Z(0), qp.X(0), times=[0, 1]).value.round(3)
    array([1.   , 0.135])
    >>> green(-qp.Z(0), qp.X(0), frequencies=[2]).value.round(3)
    array([-0.25-0.25j])
    """
    checked = read_options(options, "green")
    return answer(ask_green(problem, a, b, times, frequencies, checked), checked)


def ask_spectrum(
    problem: Any, operator: Any, energies: Any, width: float, options: Options
) -> Asked:
    """Check the arguments of ``spectrum``. With no ``energies`` it asks for all that there are."""
    problem, width = as_problem(problem), checks.positive("width", width)
    if energies is None:
        centre = problem.terms.constant if operator is None else 0.0
        energies = centre + 2 * problem.terms.one_norm * np.array([-1, 1])
    asked = Spectrum(_numbers(checks.real, "energies", energies), width)
    task = {"solver": "spectrum", "energies": asked.energies, "width": width}
    if operator is None:
        return Asked(problem, asked, task)
    return _ask_response(problem, asked, {"operator": operator}, task | {"operator": True}, options)


def ask_green(
    problem: Any, a: Any, b: Any, times: Any, frequencies: Any, options: Options
) -> Asked:
    """Check the arguments of ``green``."""
    if times is None and frequencies is None:
        raise ValueError("green needs times, frequencies or both")
    if times is not None:
        times = _numbers(partial(checks.real, at_least=0), "times", times)
    if frequencies is not None:
        frequencies = _numbers(checks.real, "frequencies", frequencies)
        if not np.all(frequencies):
            raise ValueError(
                "frequencies must not be 0, where a level at the ground energy is a pole. For a "
                "static response take one well below the gap."
            )
    task = {"solver": "green", "times": times, "frequencies": frequencies}
    operators = {"a": a} if b is None else {"a": a, "b": b}
    return _ask_response(as_problem(problem), Green(times, frequencies), operators, task, options)


def _numbers(check: Any, name: str, given: Any) -> Any:
    listed = checks.each(check, name, given)
    return listed if np.ndim(given) else listed[0]


def _ask_response(
    problem: Problem, function: Correlator, operators: dict[str, Any], task: dict, options: Options
) -> Asked:
    """Ask for a function between the first of the named ``operators`` and the last."""
    _require_suited(options)
    parts: list[PauliSum] = []
    sides = [_places(given, name, problem, parts) for name, given in operators.items()]
    if len(lengths := {len(side) for side in sides if np.ndim(side)}) > 1:
        raise ValueError(
            f"a and b are taken pair by pair, so lists must be equally long, got {sorted(lengths)}"
        )
    places = np.stack(np.broadcast_arrays(sides[0], sides[-1]), axis=-1).tolist()
    task |= {"places": places} if places != [0, 0] else {}
    response = Response(function, Energy(), places)
    chosen, question, described = from_best_start(problem, response, options)
    # A penalty on other spins would lift the levels that the operators lead to as well.
    if not chosen.terms.matches(problem.terms):
        chosen.terms, held = problem.terms, replace(response, ground=HeldGround())
        question = (
            replace(question, question=held) if isinstance(question, FromChosenStart) else held
        )
    return Asked(chosen, question, task | described, parts)


def _places(given: Any, name: str, problem: Problem, parts: list[PauliSum]) -> Any:
    """Add the Hermitian B and C of each new operator B + iC to ``parts``, and return its place."""
    if isinstance(given, list | tuple):
        if not given or any(isinstance(each, list | tuple) for each in given):
            raise ValueError(f"{name} must be an operator or a flat list of at least one")
        return [_places(each, f"{name}[{k}]", problem, parts) for k, each in enumerate(given)]
    operator = given.hamiltonian if isinstance(given, Problem) else given
    own: Sequence[PauliSum] = [p.on(problem.wires).simplified() for p in read_parts(operator, name)]
    if not any(part.one_norm or part.constant for part in own):
        raise ValueError(f"{name} is zero, so there is nothing to measure")
    for place in range(len(parts) // 2):
        if all(map(PauliSum.matches, own, parts[2 * place :])):
            return place
    parts += own
    return len(parts) // 2 - 1


def _require_suited(options: Options) -> None:
    require_plain_circuits(options, "An operator on the ground state")
    if options.evolution.random:
        raise ValueError(
            "With an operator each circuit evolves twice, which LOR does not provide for. Give "
            "Trotter(), and max_gates to limit the depth."
        )
    if getattr(options.mitigation, "postselect", False):
        raise ValueError("The operator changes the start's charges, so leave postselect out")
    if not (options.sampled or uses_engine(options.device)):
        from pennylane_qcmc.backends.drawn_starts import shows_pure_state

        if not shows_pure_state(options.device):
            raise ValueError("On this device a response is sampled: give total_shots or samples")
