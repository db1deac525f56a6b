"""The one way from a question to a result, whichever door it came in by."""

from __future__ import annotations

import warnings
from collections.abc import Iterable
from dataclasses import replace

from pennylane_qcmc.errors import QCMCWarning
from pennylane_qcmc.estimation.result import Result
from pennylane_qcmc.rounds.design import Design, Origin
from pennylane_qcmc.rounds.finishing import finished
from pennylane_qcmc.rounds.knowledge import Knowledge
from pennylane_qcmc.rounds.question import Question, Task
from pennylane_qcmc.rounds.run import DryRun, Run

_USUAL_SHOTS = 10**6


def solve(question: Question, run: Run) -> Result:
    """Answer a question, taking up whatever an earlier call has decided and measured."""
    known = learn(question, run)
    return run.conclude(question.result(known), known)


def learn(question: Task, run: Run | DryRun) -> Knowledge:
    """Run rounds until the question needs no more, and return all that is then known."""
    known = run.knowledge
    while design := next_round(question, known):
        known = known.after(run.perform(design))
    return known


def next_round(question: Task, known: Knowledge) -> Design | None:
    """Return the design to run next, or ``None`` once the question is answered. It is pure."""
    known = question.scope(known)
    for part, view in question.parts(known):
        if design := next_round(part, view):
            return design
    for begun in known.own:
        is_chosen = known.choice is not None and known.choice.label == begun.design.label
        if not begun.finished and (begun.design.plan.sampling or is_chosen):
            return replace(begun.design, origin=known.origin)
    design = first_adequate(question.candidates(known))
    return design and finished(design, known)


def require_within_limits(question: Task, run: Run) -> None:
    """Refuse, before the first shot, a run whose later rounds would cross a provider's limits."""
    known = run.knowledge
    if known.rounds or not (known.options.total_shots and known.backend.needs_shots):
        return
    if known.options.error:  # The cap says nothing of the shots that a round will have.
        known = known.but(share=replace(known.share, total=min(known.share.total, _USUAL_SHOTS)))
    with warnings.catch_warnings(action="ignore", category=QCMCWarning):
        designs = [each.design for each in learn(question, DryRun(known)).rounds]
    for design in reversed(designs):
        for violation in known.backends(design.origin or Origin()).violations(design.plan):
            raise ValueError(f"Nothing was sent. {violation}")


def first_adequate(candidates: Iterable[Design]) -> Design | None:
    """Take the first design, and so the shallowest, that does not expect too large a bias."""
    return next((d for d in candidates if d.expected is None or d.expected.is_adequate), None)
