"""Choices that also suit the starts and Hamiltonians near the one given.

A start of special symmetry, as at angles of 0, may lack a level that its derivative has, and may
need far fewer steps. So the choices look at a start in which everything has moved a little: by
noiseless rounds, or with shots by classical work, as pilots would not see so faint a level.
"""

from __future__ import annotations

import math
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pennylane as qp
from pennylane.operation import Channel, Operator

from pennylane_qcmc.backends.backend import Bounds
from pennylane_qcmc.classical.dmrg import DMRGEstimate
from pennylane_qcmc.errors import QCMCWarning
from pennylane_qcmc.estimation.verdict import Check
from pennylane_qcmc.planning.moments import StartMoments
from pennylane_qcmc.planning.scales import Scales
from pennylane_qcmc.questions.lowest_values import LowestValues
from pennylane_qcmc.questions.values import Values
from pennylane_qcmc.questions.values_filter import KNOWN
from pennylane_qcmc.rounds.design import Design
from pennylane_qcmc.rounds.knowledge import Knowledge
from pennylane_qcmc.rounds.locating import NEGLIGIBLE, located
from pennylane_qcmc.rounds.loop import learn, solve
from pennylane_qcmc.rounds.question import Task
from pennylane_qcmc.rounds.retracing import RoundNeeded, Trail
from pennylane_qcmc.transform.circuit import WIDEST_GUESSED, find_start, numeric
from pennylane_qcmc.transform.host import Host
from pennylane_qcmc.transform.tracing import detached, is_traced, is_traced_once

# A level further down than this many times 1 / beta would leave the start's own to round-off.
_DEEPEST = 8
_DOUBLINGS = 5
# A level with less of the turned start has under a hundredth of a derivative's amplitude.
_FAINTEST = 2e-6


def widened(host: Host, frozen: bool) -> tuple[Host, list[Check]]:
    """Return the host with the E0 and the steps that derivatives, or other arguments, need."""
    options, beta = host.options, max(host.source.request.points)
    if not beta:
        return host, []
    turned = _turned_host(host, frozen)
    host = replace(host, scales=_scales(host, turned, beta))
    low, high = host.bounds.ground
    if options.e0 is not None or options.total_shots or low == high:
        return host, []
    level = _lowest_level(turned, beta)
    if level > high - KNOWN / beta or (drop := _lowest_level(host, beta) - level) < KNOWN / beta:
        return host, []
    if drop * beta <= _DEEPEST:
        return replace(host, bounds=host.bounds.with_ground(level, level)), []
    note = (
        f"A level near {level:.6g} has another symmetry than the start, and lies too far below for "
        "one filter. A derivative or a move that breaks this symmetry misses it: lower beta."
    )
    return host, [Check("another symmetry", None, 1.0, note)]


def nearby_level(host: Host, frozen: bool) -> float | None:
    """Return an energy at or above any lower level that a move brings in, if there are shots."""
    source, options = host.source, host.options
    if options.e0 is not None or not options.total_shots:
        return None
    hamiltonian = source.blocks.terms.simplified()
    # The energy joins no two levels, so its slope feels none that the start lacks.
    is_slope = not (frozen or source.words) and is_traced_once(source.gates)
    if is_slope and all(each.matches(hamiltonian) for each in source.observables):
        return None
    start = _turned_host(host, frozen).source.named_start()
    level = StartMoments.of(hamiltonian, start, host.bounds.frequencies[1]).lowest
    found = DMRGEstimate.of(hamiltonian, start)
    level = min(level, found.energy) if found and found.overlap > _FAINTEST else level
    own = StartMoments.of(hamiltonian, source.named_start(), host.bounds.start_energy)
    if source.request.betas:
        return level if (own.lowest - level) * max(source.request.points) > KNOWN else None
    if level < own.floor(NEGLIGIBLE, host.bounds.ground[0]) - options.tolerance:
        raise _jump(own.lowest, level)
    return None


def long_enough(host: Host, frozen: bool) -> float:
    """Return a finite beta that gives the lowest state, from this start and from those near it.

    The filter of a ground state is fitted to its own start, and has no meaningful derivative.
    """
    hosts, tol = (host, _turned_host(host, frozen)), host.options.tolerance
    wanted = []
    for each in hosts:
        with each.run() as run:
            wanted.append(solve(LowestValues(), run))
    own, near = (result.details["energy"] for result in wanted)
    if own - near > tol:
        raise _jump(own, near)
    beta = max(result.beta for result in wanted)
    for _ in range(_DOUBLINGS):
        with hosts[1].run() as run, warnings.catch_warnings(action="ignore", category=QCMCWarning):
            found = solve(Values(beta), run)
        # The turned start holds the other levels at about a third of their amplitude.
        if np.abs(found.value - wanted[1].value).max() <= tol:
            return 1.25 * beta
        beta *= 2
    raise ValueError(
        f"Imaginary time has not reached the lowest state at beta={beta / 2:g}, as another level "
        "is very close. For a derivative or freeze, give a finite beta."
    )


def _jump(own: float, near: float) -> ValueError:
    return ValueError(
        f"The start's lowest level is at {own:.6g}, but the least change can bring in one at "
        f"{near:.6g}, so at beta=math.inf the value jumps. Give a finite beta, or start from "
        "angles without special symmetry."
    )


@dataclass(frozen=True)
class _Locating(Task):
    """Noiseless rounds that find the lowest level, as a filter of this beta sees it."""

    beta: float

    def candidates(self, known: Knowledge) -> list[Design]:
        try:
            located(Trail(known), self.beta)
        except RoundNeeded as needed:
            return [needed.design]
        return []


def _lowest_level(host: Host, beta: float) -> float:
    with replace(host, options=host.options.but(samples=None)).run() as run:
        return located(Trail(learn(_Locating(beta), run)), beta).high


def _scales(host: Host, turned: Host, beta: float) -> Scales | None:
    """Return those of whichever start needs far more steps, with room for the terms that vary."""
    source, terms = host.source, host.source.blocks.terms
    own, other = (Scales.of(terms, each.source.start) for each in (host, turned))
    order, tol = host.options.evolution.order or 2, host.options.tolerance
    fewer, more = (each.steps(beta, order, tol, of_state=True) for each in (own, other))
    scales = other if more > 1.5 * fewer and not host.options.total_shots else own
    if not (words := [word for word in source.words if len(word)]):
        return None if scales is own else scales
    # A term that is absent, or small, has the Trotter error of its full size in its derivative.
    speed = max(2 * np.linalg.norm(terms.coefficients[w.anticommutes(terms)[0]]) for w in words)
    return Scales(
        np.append(scales.couplings, 1 / beta),
        np.append(scales.gaps, speed),
        np.append(scales.frequencies, speed),
    )


def _turned_host(host: Host, frozen: bool) -> Host:
    source = host.source
    gates = list(_turned(source.gates, frozen))
    words = [word.labels()[0] for word in source.words if len(word)]
    size = 1 / math.sqrt(max(1, len(words) / 16))
    gates += [qp.PauliRot(size * _turn(k), word, source.wires) for k, word in enumerate(words)]
    start = find_start(gates, source.wires, WIDEST_GUESSED)
    source = replace(source, gates=tuple(gates), start=start)
    return replace(host, source=source, bounds=Bounds.from_terms(source.blocks))


def _turned(gates: Sequence[Operator], frozen: bool, first: int = 0) -> Iterator[Operator]:
    """Yield numeric gates in which each angle that may vary has moved."""
    for place, gate in enumerate(gates, first):
        varies = is_traced(gate) or (frozen and gate.data)
        if not varies or isinstance(gate, Channel | qp.BasisState):
            yield detached(gate)
        elif not any(np.ndim(value) for value in detached(gate).data):
            angles = [angle + _turn(place + k / 3) for k, angle in enumerate(detached(gate).data)]
            yield qp.ops.functions.bind_new_parameters(gate, angles)
        elif gate.has_decomposition and not isinstance(gate, qp.StatePrep | qp.QubitUnitary):
            yield from _turned(gate.decomposition(), frozen, 7 * place)
        else:
            yield from numeric([gate])
            yield from (qp.Rot(0.1, _turn(place + k), 0.2, w) for k, w in enumerate(gate.wires))


def _turn(place: float) -> float:
    return 0.3 + 0.1 * math.sin(place)
