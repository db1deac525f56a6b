"""What a result says of a simulator that dropped part of its states."""

from __future__ import annotations

from dataclasses import replace

from pennylane_qcmc.estimation.result import Result
from pennylane_qcmc.estimation.verdict import Check, judged

# A state that lost this weight is off by its square root, which no default tolerance feels.
_NEGLIGIBLE = 1e-8
# With sampling, a circuit's mean may be off by this share of its noise.
_OF_NOISE = 0.1


def with_truncation(result: Result) -> Result:
    """Report the weight that was dropped, and fail the result if that could matter."""
    parts = result.data.fold("measure") or result.data.parts
    if not (discarded := max(part.discarded for part in parts)):
        return result
    result = replace(result, details={**result.details, "discarded_weight": discarded})
    shots = sum(part.shots for part in parts)
    if discarded <= max(_NEGLIGIBLE, _OF_NOISE**2 / shots if shots else 0):
        return judged(result, Check("truncation", True, 0.0))
    note = (
        f"The device truncated its states, which lost {discarded:.2g} of their weight on average. "
        "The error bar does not cover that. Raise its bond dimension until the value settles."
    )
    return judged(result, Check("truncation", False, note=note))
