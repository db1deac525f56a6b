"""How much of a costly start to keep, where its gates come out of a limit."""

from __future__ import annotations

import math
from collections.abc import Iterator
from itertools import chain

from pennylane_qcmc.circuits.counting import preparation_gates
from pennylane_qcmc.problems.start import Start
from pennylane_qcmc.questions.energy_filter import with_filter
from pennylane_qcmc.rounds.knowledge import Knowledge
from pennylane_qcmc.rounds.limits import SMALL_SHARE
from pennylane_qcmc.rounds.options import Options
from pennylane_qcmc.rounds.shallow import expected_errors
from pennylane_qcmc.runfile.resuming import begun_job
from pennylane_qcmc.solvers.asking import Asked

# Each start that is compared takes a search, so it has at most this share of the last one's gates.
_FEWER = 0.7
# A shorter start has to bring the error down to this share, so that round-off cannot decide.
_BETTER = 0.98
# The comparison ends at a start whose error is this many times the least.
_WORSE = 1.5


def with_affordable_start(asked: Asked, options: Options) -> Asked:
    """Return the call from the truncation of its start that leaves the energy the least error."""
    whole = asked.problem.start
    if not (options.max_gates or options.auto) or not preparation_gates(whole):
        return asked
    from pennylane_qcmc.solvers.forecasting import dry_run

    if (begun := begun_job(options.run_file)) is None:
        start = _least_error(dry_run(asked, options, None)[0].knowledge, whole)
    else:
        start = next((s for s in chain([whole], whole.truncations()) if s.matches(begun[1])), whole)
    return asked if start is whole else asked._replace(problem=asked.problem.starting_from(start))


def _least_error(known: Knowledge, whole: Start) -> Start:
    """Compare forecasts. With none, take the best start that leaves half of the limit."""
    best, least, shots = None, math.inf, known.options.total_shots or known.options.samples or 0
    for start in _ever_cheaper(whole, known.options.max_gates or math.inf):
        view = with_filter(known if start is whole else known.starting_from(start))
        gates, own = view.gates, preparation_gates(start)
        if gates.least > gates.limit:
            continue
        if start is whole and (own <= SMALL_SHARE * gates.limit or not view.options.optimised):
            return whole
        if not view.options.optimised or view.experiment.forecast is None:
            if least < math.inf:
                break
            if best is None or preparation_gates(best) > gates.limit / 2:
                best = start
            continue
        bias, stderr = expected_errors(gates, shots)
        error = math.hypot(bias, stderr) if shots else max(bias, known.options.tolerance / 10)
        if error < _BETTER * least:
            best, least = start, error
        if error > _WORSE * least or own <= SMALL_SHARE * gates.limit:
            break
    # Where none fits, the run refuses the cheapest, and so names the least limit that will do.
    return best or start


def _ever_cheaper(whole: Start, limit: float) -> Iterator[Start]:
    """Yield the start, some of its truncations that are within the limit, and the cheapest."""
    yield whole
    last = cheapest = whole
    for start in whole.truncations():
        # Counting takes long for many amplitudes, each of which costs about a gate or more.
        if start.operations is None and max(len(f.indices) for f in start.factors) > limit + 1:
            continue
        if (gates := preparation_gates(start)) < preparation_gates(cheapest):
            cheapest = start
            if gates <= min(limit, _FEWER * preparation_gates(last)):
                yield (last := start)
    if cheapest is not last:
        yield cheapest
