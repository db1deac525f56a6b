"""The ground-state solver."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, Unpack

from pennylane_qcmc.errors import UnsupportedError
from pennylane_qcmc.estimation.result import Result
from pennylane_qcmc.questions.energy import Energy
from pennylane_qcmc.questions.projected import ProjectedEnergy
from pennylane_qcmc.questions.properties import Properties
from pennylane_qcmc.questions.starts import FromChosenStart
from pennylane_qcmc.questions.state_values import StateValues
from pennylane_qcmc.questions.trials import TrialChoice
from pennylane_qcmc.readers.conversion import as_problem
from pennylane_qcmc.rounds.keywords import EnergyOptions, spelled_out
from pennylane_qcmc.rounds.options import Options
from pennylane_qcmc.rounds.question import Question
from pennylane_qcmc.solvers.asking import Asked, answer
from pennylane_qcmc.solvers.starts import from_best_start
from pennylane_qcmc.solvers.truncation import with_affordable_start


@spelled_out(EnergyOptions)
def ground_state(
    problem: Any,
    *,
    properties: Sequence[str] | None = None,
    observables: Any = None,
    **options: Unpack[EnergyOptions],
) -> Result:
    """Return the energy of the lowest state that the start overlaps, or with no start the lowest.

    It is the energy of a filtered start, and so an upper bound. Without shots the filter is the
    paper's G(H - E0) at the best E0. With shots it is whichever takes the fewest gates for a bias
    that is small beside the noise. Options that are left out, or ``None``, are chosen, and the
    result says how.

    Args:
        problem: A ``Problem``, a Hamiltonian, or a PySCF molecule or SCF object.
        properties: For a molecule, any of "rdm1", "rdm1s", "rdm2", "dipole" (in debye),
            "natural_occupations" and "spin_squared", in PySCF's conventions, and "forces" (in
            hartree per bohr, a row for each atom). Each is that of the filtered state, and goes
            in ``details[name]``, with its errors under the same name plus "_stderr" and
            "_systematic". They take half of ``total_shots``.
        observables: For any problem, a list of Hermitian operators or a dict of named ones, whose
            values go likewise in ``details["observables"]``.

    Keyword Args:
        beta: The imaginary time: the state approaches exp(-beta H) psi.
        tau: The width of the Gaussian that limits the real times; by default 2 beta.
        e0: The centre of the filter, in the Hamiltonian's units.
        evolution: ``Trotter()``, ``Pruned()``, ``LOR()`` or ``Exact()``.
        filter: "lorentz-gaussian", or "optimised" for free weights on a few times, with the
            shallowest evolution that meets ``tol``. Shots, ``max_gates`` and ``Pruned`` lead to
            the second, unless ``beta``, ``tau``, ``e0`` or ``subspace`` is given.
        trial: Return the projected energy <T|H|phi> / <T|phi> of a classical state T instead. It
            takes a few circuits and far fewer shots, but is no upper bound. T is "start", "cisd",
            a number of determinants for a selected CI, or a state: a dict of determinants, or for
            a molecule a PySCF CISD, CCSD or CASCI object. The problem must conserve particle
            number. ``details["trial_energy"]`` is the energy of T alone.
        max_gates: The most two-qubit gates in any circuit, on fully coupled qubits and before
            folding. The lowest energy within it is sought, as far as ``tol`` is worth the shots.
            ``details["two_qubit_gates"]`` has the count, and ``systematic`` the bias.
        subspace: The number d of filters, beta_a = a beta / d. By default 8, or 1 when sampling.
        tol: The bias of the energy to refine to. It is 1e-3 by default, and scales with
            coefficients that are far from order one. With shots, their noise sets the aim.
            Properties err by about its square root, so with them the default is finer.
        effort: A factor on the work that refinement may do, about ten minutes at 1.
        total_shots: A bound on all shots, pilots included.
        samples: The number of pairs of times to draw for the value.
        error: The standard error to sample down to, and the default ``tol``. ``total_shots`` is
            then a cap, 1e9 by default.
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
    asked = ask_ground_state(problem, properties, observables, checked)
    if checked.trial is not None or not hasattr(asked.problem, "integrals"):
        return answer(asked, checked)
    from pennylane_qcmc.solvers.molecular import answer_with_state

    return answer_with_state(asked, checked)


def ask_ground_state(problem: Any, properties: Any, observables: Any, options: Options) -> Asked:
    """Check the arguments of ``ground_state``."""
    problem = as_problem(problem)
    wanted, operators = Properties.read(properties, problem, observables)
    task = {"solver": "ground_state"} | ({"properties": wanted.names} if wanted else {})
    if options.trial is not None:
        return _ask_projected(Asked(problem, Energy(), task, operators), wanted, options)
    if hasattr(problem, "integrals"):
        from pennylane_qcmc.solvers import molecular

        if molecular.is_inner(problem, options):
            question, described = molecular.inner_state(problem, options, wanted)
            return Asked(problem, question, task | described, operators)
        if options.max_gates or options.auto:
            problem = problem.for_few_gates()
    energy = StateValues(Energy(), wanted) if wanted else Energy()
    problem, chosen, described = from_best_start(problem, energy, options)
    return with_affordable_start(Asked(problem, chosen, task | described, operators), options)


def _ask_projected(asked: Asked, wanted: Properties | None, options: Options) -> Asked:
    """Choose the start as for any energy, and then read the trial against it."""
    if getattr(asked.problem, "lies_within_sector", False):
        raise UnsupportedError(
            "trial projects on the lowest state of the start's symmetry, and a lower state shares "
            "that with the one asked for. Leave trial out."
        )
    problem, chosen, described = from_best_start(
        asked.problem, asked.question, options, tries=False
    )
    trial = TrialChoice.read(problem, options)
    question: Question = ProjectedEnergy(trial, wanted)
    if isinstance(chosen, FromChosenStart):
        question = replace(chosen, question=question)
    task = asked.task | described | {"trial": trial.described(problem)}
    return Asked(problem, question, task, asked.observables)
