"""The ground-state solver."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, Unpack

from pennylane_qcmc.estimands.energy import Energy
from pennylane_qcmc.estimands.properties import Properties
from pennylane_qcmc.estimation.result import Result
from pennylane_qcmc.readers.conversion import as_problem
from pennylane_qcmc.rounds.keywords import EnergyOptions, spelled_out
from pennylane_qcmc.rounds.loop import solve
from pennylane_qcmc.rounds.opening import open_run
from pennylane_qcmc.rounds.options import Options
from pennylane_qcmc.rounds.precision import cheapest_way
from pennylane_qcmc.solvers.starts import begin

_TASK: dict[str, Any] = {"solver": "ground_state"}


@spelled_out(EnergyOptions)
def ground_state(
    problem: Any,
    *,
    properties: Sequence[str] | None = None,
    observables: Any = None,
    **options: Unpack[EnergyOptions],
) -> Result:
    """Return the energy of the lowest state that the start overlaps.

    It is the least energy of G(H - E0) psi over E0, or of the span of ``subspace`` such filters.
    Options that are left out, or ``None``, are chosen, and the result says how.

    Args:
        problem: A ``Problem``, a Hamiltonian, or a PySCF molecule or SCF object.
        properties: For a molecule, any of "rdm1", "rdm1s", "rdm2", "dipole" (in debye),
            "natural_occupations" and "spin_squared", in PySCF's conventions. Each is that of the
            filtered state, and goes in ``details[name]``, with its standard error in
            ``details[name + "_stderr"]``. They take half of ``total_shots``.
        observables: For any problem, a list of Hermitian operators, whose values go likewise in
            ``details["observables"]`` and ``details["observables_stderr"]``.

    Keyword Args:
        beta: The imaginary time: the state approaches exp(-beta H) psi.
        tau: The width of the Gaussian that limits the real times; by default 2 beta.
        e0: The centre of the filter, in the Hamiltonian's units.
        evolution: ``Trotter()``, ``Pruned()``, ``LOR()`` or ``Exact()``.
        filter: "lorentz-gaussian", or "optimised" for free weights on a few times, with the
            shallowest evolution that meets ``tol``. ``max_gates`` and ``Pruned`` imply the second,
            unless ``beta``, ``tau``, ``e0`` or ``subspace`` is given.
        max_gates: The most two-qubit gates in any circuit, on fully coupled qubits and before
            folding. The lowest energy within it is sought, down to a tenth of ``tol``.
            ``details["two_qubit_gates"]`` has the count, and ``systematic`` the bias.
        subspace: The number d of filters, beta_a = a beta / d. By default 8, or 1 when sampling.
        tol: The error of the energy to refine to, 1e-3 by default. With shots, the budget sets
            the aim. Dipoles and density matrices err by about its square root, so with them the
            default is 1e-6, or 1 / (16 total_shots).
        effort: A factor on the work that refinement may do, about ten minutes at 1.
        total_shots: A bound on all shots, pilots included.
        samples: The number of pairs of times to draw for the value.
        error: The standard error to sample down to, and the default ``tol``. ``total_shots`` is
            then a cap, 1e9 by default. The filter is optimised where its bias can be as small.
        estimator: "grouped", or "paper" for the paper's algorithm as printed.
        grouping: "commuting", "qubit-wise" (no two-qubit gates) or "fermionic" (for electrons).
            By default whichever needs the fewest shots; ``details["grouping"]`` names it.
        ancilla_phase: "both", or "single" for an eighth fewer shots with E0 pinned.
        protocol: "ancilla". For problems that conserve particle number also "ancilla-free", or
            "controlled-start", whose ancilla controls the preparation alone.
        device: A PennyLane device or its name; by default ``qcmc.qubit``.
        mitigation: A ``Mitigation``, for a noisy device. "auto" chooses one, and ``max_gates``,
            from the device's error rates.
        executor: A ``concurrent.futures`` executor or a Dask client to spread the work over.
        run_file: A file that keeps every batch. The same call resumes it.
        seed: Makes a sampled run repeatable.
        memory_limit: In bytes, or as text such as "8GB".
        progress: Whether long rounds show a bar; by default they do on a terminal.

    >>> import pennylane_qcmc as qcmc
    >>> result = ground_state(qcmc.ising(10, 1.2))
    >>> round(result.value, 3), result.converged
    (-13.378, True)
    """
    checked = Options.read(options, "ground_state")
    problem = as_problem(problem)
    wanted, task = Properties.read(properties, problem, observables), dict(_TASK)
    if wanted is not None:
        task["properties"] = wanted.names
    if is_molecule := hasattr(problem, "integrals"):
        from pennylane_qcmc.solvers import molecular

        if molecular.is_inner(problem, checked):
            return molecular.inner_state(problem, checked, task, wanted)
    beginning = begin(problem, checked)
    operators = wanted.operators if wanted else ()
    with open_run(beginning.problem, checked, task | beginning.task, operators) as opened:
        run = opened if wanted else cheapest_way(opened)
        beginning = beginning.recorded(run)
        result = wanted.solve(Energy(), run) if wanted else solve(Energy(), run)
        result = run.conclude(beginning.judged(result, checked.tolerance))
    return molecular.with_state(result, beginning.problem, checked) if is_molecule else result
