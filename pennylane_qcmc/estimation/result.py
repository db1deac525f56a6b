"""What a solver returns."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Protocol

from pennylane_qcmc.errors import UnsupportedError
from pennylane_qcmc.estimation.answer import Answer
from pennylane_qcmc.estimation.describe import describe
from pennylane_qcmc.estimation.determinants import Determinants

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class State(Protocol):
    """The filtered state behind a result, of which more can be measured."""

    def determinants(self, result: Result, n: int, given: Mapping[str, Any]) -> Determinants:
        """Return its largest determinants."""


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Result(Answer):
    """An estimate, with its error bar and everything that was chosen to get it.

    Attributes:
        value: The energy or expectation value; an array for several.
        stderr: The statistical error, 0 when nothing was sampled and infinite when the
            denominator is lost in noise.
        systematic: An estimate of the bias, from finite beta or filter, the evolution, and levels
            that the data could not show. It has the shape of ``value``, or is ``None`` if there
            is none to be had.
        total_shots: All shots spent, pilots included.
        samples: The pairs of times that the value averages over; 0 for the quadrature.
        seed: The seed that repeats a sampled run.
        e0: The centre of the filter, in the Hamiltonian's units.
        beta: The imaginary time. An optimised filter has none, and gives nan. For ``thermal`` it
            is 1 / (2 T), that of each branch.
        subspace: The number of filters that were combined.
        average_phase: The paper's measure of the sign problem, <1>_G / (sqrt(2) C^2). It is at
            most 0.71, and the shots needed grow as its inverse square. That does not hold for
            ``thermal``, ``spectrum`` and ``green``.
        converged: True if there is evidence that the value is within ``tol`` plus four standard
            errors of the true answer, False if a check failed, and ``None`` if something could
            not be checked. ``notes`` says what.
        data: The ``Correlations``, from which other estimates follow at no cost.
        kind: "ground_state", "imaginary_time", "excited_states", "thermal", "spectrum" or "green".
        start: The name of the start state.
        notes: What a reader of the value should know.
        details: Further quantities that were asked for, by name.
        filters, checks, state: What was evaluated and checked, and how to repeat it. They are
            internal, and may change.
    """

    state: State | None = None

    def determinants(self, n: int, **options: Any) -> Determinants:
        """Return the ``n`` largest determinants of a molecule's state, as ipie takes a trial.

        That is the tuple (coefficients, up orbitals, down orbitals), with ``stderr`` and
        ``total_shots`` as attributes. If the result was sampled or came from a device, further
        circuits are run there, by default with as many shots again.

        Args:
            **options: For those circuits, as for ``ground_state``. They need their own run file.

        >>> import pennylane_qcmc as qcmc
        >>> from pyscf import gto
        >>> hydrogen = qcmc.ground_state(gto.M(atom="H 0 0 0; H 0 0 2", basis="sto-3g"))
        >>> coefficients, up, down = hydrogen.determinants(2)
        >>> coefficients.round(2), up.tolist(), down.tolist()
        (array([ 0.84, -0.54]), [[0], [1]], [[0], [1]])
        """
        if self.state is None:
            raise UnsupportedError(
                "determinants needs the result of ground_state for a molecule, as it was returned. "
                "For a run file, repeat that call, which runs nothing again."
            )
        return self.state.determinants(self, n, options)

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw the energy and norm against E0, or an observable against beta, on ``ax``."""
        from pennylane_qcmc.plots import plot_result

        return plot_result(self, ax)

    def __repr__(self) -> str:
        return describe(self)
