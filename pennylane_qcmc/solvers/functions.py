"""What ``thermal`` and ``spectrum`` share: their options."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from pennylane_qcmc.rounds.keywords import FunctionOptions
from pennylane_qcmc.rounds.options import Options


def read_options(given: Mapping[str, Any], caller: str) -> Options:
    """Check the options of a function of H, whose weights are not the paper's."""
    options = Options.read(given, caller, FunctionOptions)
    if options.estimator == "paper":
        raise ValueError(f'estimator="paper" is for the paper\'s own filter, and not for {caller}')
    if options.evolution.max_time is not None:
        raise ValueError(f"{caller} chooses its own times, so leave max_time out")
    return options


def require_plain_circuits(options: Options, what: str) -> None:
    """Refuse what rests on one known start, where each circuit draws its own."""
    if options.protocol != "ancilla":
        raise ValueError(f'{what} changes the start between circuits, and needs protocol="ancilla"')
    if getattr(options.mitigation, "reference", False):
        raise ValueError(f"{what} changes the start between circuits, so leave reference out")
