"""How much of a costly start to keep, where its gates come out of a limit."""

from __future__ import annotations

import math
from collections.abc import Iterator
from itertools import chain

from pennylane_qcmc.circuits.counting import preparation_gates
from pennylane_qcmc.problems.start import Start
from pennylane_qcmc.questions.energy_filter import with_filter
from pennylane_qcmc.rounds.knowledge import Knowledge
from pennylane_qcmc.rounds.options import Options
from pennylane_qcmc.rounds.shallow import expected_errors
from pennylane_qcmc.runfile.resuming import begun_job
from pennylane_qcmc.solvers.asking import Asked

# Each start that is compared takes a search, so it has at most this share of the last one's gates.
_FEWER = 0.6
# A start within this share of the limit takes too little from the filter to be worth a search.
_SMALL_SHARE = 0.02
# A shorter start has to bring the error down to this share, so that round-off cannot decide.
_BETTER = 0.98
# A total error within this factor of the standard error leaves little to gain.
_BIAS_IS_SMALL = 1.2


def with_affordable_start(asked: Asked, options: Options) -> Asked:
    """Return the call from the truncation of its start that leaves the energy the least error."""
    whole = asked.problem.start
    limited, negligible = options.max_gates or options.auto, _SMALL_SHARE * (options.max_gates or 0)
    if not limited or preparation_gates(whole) <= negligible:
        return asked
    from pennylane_qcmc.solvers.forecasting import dry_run

    if (begun := begun_job(options.run_file)) is None:
        start = _least_error(dry_run(asked, options, None)[0].knowledge, whole)
    else:
        start = next((s for s in chain([whole], whole.truncations()) if s.matches(begun[1])), whole)
    return asked if start is whole else asked._replace(problem=asked.problem.starting_from(start))


def _least_error(known: Knowledge, whole: Start) -> Start:
    """Compare forecasts. With none, take the best start that leaves half of the limit."""
    options = known.options
    best, least, shots = None, math.inf, options.total_shots or options.samples or 0
    starts = list(_ever_cheaper(whole, options.max_gates or math.inf))
    for start in starts if len(starts) > 1 else ():
        view = with_filter(known if start is whole else known.starting_from(start))
        gates = view.gates
        if gates.least > gates.limit:
            continue
        if start is whole and not view.options.optimised:
            return whole
        if not view.options.optimised or view.experiment.forecast is None:
            if least == math.inf and (best is None or preparation_gates(best) > gates.limit / 2):
                best = start
            if best is not None and preparation_gates(best) <= gates.limit / 2:
                break
            continue
        bias, stderr = expected_errors(gates, shots)
        error = math.hypot(bias, stderr) if shots else max(bias, options.tolerance / 10)
        if error < _BETTER * least:
            best, least = start, error
        # A shorter start leaves more gates, which only lower the bias, and has more shot noise.
        if least <= (_BIAS_IS_SMALL * stderr if shots else options.tolerance):
            break
    # Where none fits, the run refuses the cheapest, and so names the least limit that will do.
    return best or starts[-1]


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
            if gates <= limit and (last is whole or gates <= _FEWER * preparation_gates(last)):
                yield (last := start)
    if cheapest is not last:
        yield cheapest
