"""The filtered state behind a result: its amplitudes on the engine, or measured by circuits."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from pennylane_qcmc import checks
from pennylane_qcmc.backends.backend import Backend
from pennylane_qcmc.backends.select import uses_engine
from pennylane_qcmc.backends.simulator import EngineBackend
from pennylane_qcmc.chemistry.ci_vectors import interleaving_signs, occupations_of
from pennylane_qcmc.chemistry.molecule import Molecule
from pennylane_qcmc.errors import UnsupportedError
from pennylane_qcmc.estimation.determinants import Determinants
from pennylane_qcmc.estimation.result import Result
from pennylane_qcmc.questions.amplitudes import MeasuredAmplitudes
from pennylane_qcmc.questions.main_level import unsuited
from pennylane_qcmc.rounds.keywords import DeterminantOptions
from pennylane_qcmc.rounds.loop import learn
from pennylane_qcmc.rounds.opening import open_run
from pennylane_qcmc.rounds.options import Options

#: A noiseless amplitude below this is round-off, on a determinant that the state does not have.
_ROUND_OFF = 1e-10
_RUNNING = ("device", "mitigation", "memory_limit", "progress", "total_shots", "samples")


class Amplitudes(NamedTuple):
    """A normalised state: rows of qubits, and its amplitude on each."""

    bits: NDArray[np.bool_]
    values: NDArray[np.complex128]


def has_amplitudes(options: Options) -> bool:
    """Say whether a run with these options holds its states."""
    return uses_engine(options.device) and not options.sampled and options.trial is None


def amplitudes(backend: Backend, result: Result) -> Amplitudes:
    """Return the state of a noiseless result on the engine."""
    evolution, grid = result.evolution, result.data.parts[-1].basis.grid
    assert isinstance(backend, EngineBackend) and evolution is not None
    simulator, weights = backend.simulator(evolution), result.filters[0].parts(grid).sum(axis=0)
    vectors = simulator.filtered(grid.times, weights[None], *evolution.formula)
    bits, (values,) = simulator.on_determinants(vectors)
    kept = np.abs(values) > _ROUND_OFF * np.linalg.norm(values)
    return Amplitudes(bits[kept], values[kept] / np.linalg.norm(values))


@dataclass(frozen=True, eq=False)
class FilteredState:
    """What it takes to make a result's state again: the molecule, its start and the options."""

    problem: Molecule
    options: Options

    def __reduce__(self) -> tuple[Any, ...]:
        """Keep a result fit to be sent or saved, which a device or an executor may not be."""
        if not isinstance(self.options.device, str | None):
            return type(None), ()
        return FilteredState, (self.problem, self.options.but(executor=None))

    def amplitudes(self, result: Result) -> Amplitudes:
        """Return the state of a noiseless result on the engine."""
        blocks = self.options.evolution.split(self.problem)
        backend = EngineBackend(blocks, self.problem.start, self.options.memory_limit)
        return amplitudes(backend, result)

    def determinants(self, result: Result, n: int, given: Mapping[str, Any]) -> Determinants:
        """See ``Result.determinants``."""
        n, options = checks.whole("n", n), self._options(result, given)
        if not np.isfinite(result.stderr):
            raise UnsupportedError("The state is lost in noise, so it has no determinants to give")
        if has_amplitudes(options) and not result.evolution.random:  # type: ignore[union-attr]
            values: NDArray[Any]
            bits, values = self.amplitudes(result)
            stderr, shots = np.zeros(len(values)), 0
        else:
            self.problem.integrals.require_real_orbitals("Measuring determinants")
            task = {"solver": "determinants", "starts": n, "energy": f"{result.value:.8g}"}
            with open_run(self.problem, options, task) as run:
                asked = MeasuredAmplitudes.of(
                    run.knowledge, result, n, self._may_deepen(result, options)
                )
                bits = np.array(run.keep("determinants", asked.bits.astype(int).tolist()), bool)
                known = learn(asked := replace(asked, bits=bits), run)
                measured = asked.measured(known)
                values, stderr, shots = measured.values, measured.stderrs, known.budget.spent
        occupations = occupations_of(bits)
        own = (occupations.sum(axis=2) == self.problem.integrals.electrons).all(axis=1)
        coefficients = values * interleaving_signs(occupations)
        return Determinants.largest(n, occupations[own], coefficients[own], stderr[own], shots)

    def _may_deepen(self, result: Result, options: Options) -> bool:
        """Say whether depth is free, and was left to the solver."""
        first = self.options
        chosen = (
            first.given_beta is None
            and first.free_steps
            and not (unsuited(first) or first.max_gates)
        )
        return bool(chosen and uses_engine(options.device) and result.stderr and result.beta > 0)

    def _options(self, result: Result, given: Mapping[str, Any]) -> Options:
        """Run as the energy was run, but for what is given, and on no earlier call's file."""
        kept = {name: getattr(self.options, name) for name in _RUNNING} | {"seed": result.seed}
        kept["total_shots"] = kept["total_shots"] and result.total_shots
        given = {name: value for name, value in given.items() if value is not None}
        options = Options.read(kept | given, "determinants", DeterminantOptions)
        return replace(options, evolution=self.options.evolution, grouping="qubit-wise")
