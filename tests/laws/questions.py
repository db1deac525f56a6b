"""Every question that the package answers, with the dense answer to it."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pennylane as qp

import pennylane_qcmc as qcmc
from tests.laws.problems import Case, matrix, operator

MIN_WEIGHT = 0.05


class Truth(NamedTuple):
    """A dense answer, and the power of the unit of energy that it carries."""

    value: Any
    dimension: int


@dataclass(frozen=True)
class Asked:
    """A call that takes the problem and the options, and what its result should hold.

    Attributes:
        truths: For "value", and for any further numbers in ``details``.
        planned: The keywords that make ``plan`` forecast the call, if it can.
    """

    call: Callable[..., qcmc.Result]
    truths: dict[str, Truth]
    planned: dict[str, Any] | None = field(default_factory=dict)


def energy(case: Case, scale: float, rng) -> Asked:
    return Asked(qcmc.ground_state, {"value": Truth(case.levels[0][0], 1)})


def projected(case: Case, scale: float, rng) -> Asked:
    wanted = {"trial": ["start", 2, 4][rng.integers(3)]}
    truths = {"value": Truth(case.levels[0][0], 1)}
    return Asked(partial(qcmc.ground_state, **wanted), truths, wanted)


def observables(case: Case, scale: float, rng) -> Asked:
    wanted = {"observables": [operator(case.observable)]}
    truths = {"value": Truth(case.levels[0][0], 1), "observables": Truth([case.value(math.inf)], 0)}
    return Asked(partial(qcmc.ground_state, **wanted), truths, wanted)


def curve(case: Case, scale: float, rng) -> Asked:
    def call(problem, **options):
        state = None if problem.start_is_guessed else problem.start
        stronger = qcmc.Problem(1.5 * problem.hamiltonian, state, wires=problem.wires)
        return qcmc.scan([problem, stronger], **options)

    return Asked(call, {"value": Truth(case.levels[0][0] * np.array([1, 1.5]), 1)}, None)


def imaginary_time(case: Case, scale: float, rng) -> Asked:
    beta = float(rng.choice([0.3, 1]))
    wanted = {"observable": operator(case.observable), "beta": beta / scale}
    truths = {"value": Truth(case.value(beta), 0)}
    return Asked(partial(qcmc.imaginary_time, **wanted), truths, wanted)


def infinite_time(case: Case, scale: float, rng) -> Asked:
    wanted = {"observable": operator(case.observable), "beta": math.inf}
    truths = {"value": Truth(case.value(math.inf), 0), "energy": Truth(case.levels[0][0], 1)}
    return Asked(partial(qcmc.imaginary_time, **wanted), truths, wanted)


def transform(case: Case, scale: float, rng) -> Asked:
    beta = float(rng.choice([0.3, 1]))

    def call(problem, device=None, **options):
        @qcmc.QCMCExpval(hamiltonian=problem, beta=beta / scale, **options)
        @qp.qnode(device or qp.device("qcmc.qubit", wires=case.qubits))
        def circuit():
            qp.StatePrep(case.state, range(case.qubits), normalize=True)
            return qcmc.QCMCExpval(operator(case.observable))

        return circuit()

    return Asked(call, {"value": Truth(case.value(beta), 0)}, None)


def levels(case: Case, scale: float, rng) -> Asked:
    energies, weights = case.levels
    # No number of shots tells on which side of min_weight a level lies, if it is right there.
    cuts = MIN_WEIGHT * np.geomspace(0.5, 2, 9)
    least = cuts[np.abs(np.log(weights[:, None] / cuts)).min(axis=0).argmax()]
    least = float(min(least, weights.max() / 2))
    truth = energies[weights >= least][:2]
    call = partial(qcmc.excited_states, n=len(truth), min_weight=least)
    return Asked(call, {"value": Truth(truth, 1)}, {"levels": len(truth), "min_weight": least})


def thermal(case: Case, scale: float, rng) -> Asked:
    energies, vectors = case.eigen
    temperature = float(rng.choice([0.15, 0.5]) * np.ptp(energies))
    weights = np.exp((energies[0] - energies) / temperature)
    weights /= weights.sum()
    means = (vectors.conj() * (matrix(case.observable) @ vectors)).sum(axis=0).real
    wanted = {"observable": operator(case.observable), "temperature": scale * temperature}
    truths = {"value": Truth(weights @ means, 0), "energy": Truth(weights @ energies, 1)}
    return Asked(partial(qcmc.thermal, **wanted), truths, wanted)


def density(case: Case, scale: float, rng) -> Asked:
    return _spectrum(case, case.eigen[0], case.state, {}, scale, rng)


def response(case: Case, scale: float, rng) -> Asked:
    state = matrix(case.observable) @ case.evolved(math.inf)
    wanted = {"operator": operator(case.observable)}
    return _spectrum(case, case.eigen[0] - case.levels[0][0], state, wanted, scale, rng)


def green(case: Case, scale: float, rng) -> Asked:
    energies, vectors = case.eigen
    weights = np.abs(vectors.conj().T @ matrix(case.observable) @ case.evolved(math.inf)) ** 2
    heights = energies - case.levels[0][0]
    frequencies = np.array([0.3, 1]) * np.ptp(energies)
    truth = Truth(1 / np.subtract.outer(1j * frequencies, heights) @ weights, -1)
    wanted = {"a": operator(case.observable), "frequencies": scale * frequencies}
    return Asked(partial(qcmc.green, **wanted), {"value": truth}, wanted)


def _spectrum(case, peaks, state, wanted, scale, rng) -> Asked:
    weights = np.abs(case.eigen[1].conj().T @ state) ** 2
    width = float(rng.choice([0.08, 0.15]) * np.ptp(peaks))
    # Each energy is another chance of four standard errors, so there are few, on the flanks.
    energies = peaks[np.argsort(-weights)[:2]] + width * rng.normal(size=2)
    gaussians = np.exp(-((np.subtract.outer(energies, peaks) / width) ** 2) / 2)
    truth = Truth(gaussians @ weights / (width * math.sqrt(2 * math.pi)), -1)
    wanted |= {"width": scale * width}
    return Asked(
        partial(qcmc.spectrum, energies=scale * energies, **wanted), {"value": truth}, wanted
    )


QUESTIONS = {
    each.__name__: each
    for each in (
        energy,
        observables,
        curve,
        imaginary_time,
        infinite_time,
        transform,
        levels,
        thermal,
        density,
        response,
        green,
        projected,
    )
}
#: With no start these are about the ground state. The others are about ``problem.start``.
ABOUT_THE_GROUND_STATE = (
    "energy",
    "observables",
    "curve",
    "infinite_time",
    "levels",
    "response",
    "green",
    "projected",
)
