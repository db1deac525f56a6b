"""A plan: one round of work, complete enough to run anywhere."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pennylane_qcmc.planning.basis import Basis
from pennylane_qcmc.planning.evolutions import Evolution
from pennylane_qcmc.planning.readout import Readout, Setting
from pennylane_qcmc.problems.pauli import PauliSum

FEWEST_REPLICAS = 40
_MOST_REPLICAS, _ANCHORED_REPLICAS = 1024, 256
_REPLICA_NUMBERS = 4_000_000


@dataclass(frozen=True, eq=False)
class Sampling:
    """How pairs of times are drawn and what is spent on each.

    Attributes:
        pairs: The number of pairs, the paper's N_s.
        slots: The circuits per pair, dealt out among the settings.
        shots: The shots per circuit, or 0 for exact means.
        readout: How the observables are read.
        density: The wished-for weight of each of the grid's signed times.
        shares: Each setting's share of the slots.
        constants: What is subtracted from each setting (rows) of each observable (columns).
        phase_e0: The ancilla's phase follows exp(i phase_e0 (t - t')).
        quadrature: The share of slots measured a quarter turn from that phase. They are what
            lets E0 change afterwards; with none, E0 is pinned.
        batch_pairs: About how many pairs run at a time.
        seed: With the plan's label and the batch, it names a random stream.
        phases: What each signed time adds to that phase, for a filter whose weights have their own.
        protocol: What the ancilla controls, for a readout that has one: the evolutions
            ("ancilla") or the preparation ("controlled-start").
        enumerated: Whether a device runs every pair of weighted times in every setting, with no
            draw. ``pairs`` is then the number of portions in which the shots are dealt out.
        mirrored: Whether the enumeration leaves out pairs that are others with both times
            negated, which only conjugates a correlation if the terms and the start are real.
        mitigation: The arguments of ``Mitigation`` that were chosen for the round, if any were.
    """

    pairs: int
    slots: int
    shots: int
    readout: Readout
    density: NDArray[np.float64]
    shares: NDArray[np.float64]
    constants: NDArray[np.float64]
    phase_e0: float
    quadrature: float
    batch_pairs: int
    seed: int
    phases: NDArray[np.float64] | None = None
    protocol: str = "ancilla"
    enumerated: bool = False
    mirrored: bool = False
    mitigation: dict[str, Any] | None = None


@dataclass(frozen=True, eq=False)
class Plan:
    """What to evolve, what to measure, and over which filters to keep the result.

    Attributes:
        label: The round's name, unique within a job.
        sampling: ``None`` for the deterministic quadrature over all times.
        fold: "measure" if the round feeds the value, "choose" if it only guides choices.
    """

    label: str
    evolution: Evolution
    basis: Basis
    observables: tuple[PauliSum, ...]
    sampling: Sampling | None = None
    fold: str = "measure"

    @property
    def readout(self) -> Readout:
        """How a sampled plan reads its observables."""
        assert self.sampling is not None
        return self.sampling.readout

    @cached_property
    def settings(self) -> tuple[Setting, ...]:
        """The measurement settings. A quadrature has none."""
        return self.readout.settings(self.observables) if self.sampling else ()

    @property
    def protocol(self) -> str:
        """How the circuits make two evolutions interfere."""
        if self.sampling is None:
            return "ancilla"
        own = self.readout.protocol
        return self.sampling.protocol if own == "ancilla" else own

    @property
    def merges(self) -> bool:
        """Whether its circuits are drawn singly from few, so that equal ones can be run as one."""
        single = self.sampling is not None and self.sampling.slots == 1
        plain = self.basis.anchored and self.protocol == "ancilla" and not self.evolution.random
        return single and plain

    @property
    def total_shots(self) -> int:
        """All the shots that the round spends."""
        sampling = self.sampling
        return sampling.pairs * sampling.slots * sampling.shots if sampling else 0

    @cached_property
    def batches(self) -> list[NDArray[np.int64]]:
        """For each batch of a sampled plan, the number of pairs in each of its replicas.

        A replica is an independent, stratified set of pairs. The scatter between replicas gives
        the error bar, whatever the circuits within one share. Run files number their batches by
        this rule, so a change to it needs a new format version.
        """
        assert self.sampling is not None
        pairs, batch_pairs = self.sampling.pairs, self.sampling.batch_pairs
        room = _REPLICA_NUMBERS // (len(self.basis) ** 2 * (1 + len(self.observables)))
        if self.basis.anchored:
            room = min(_ANCHORED_REPLICAS, room * len(self.basis))
        count = max(FEWEST_REPLICAS, min(pairs // 64, _MOST_REPLICAS, room))
        count = min(pairs, max(count, math.ceil(pairs / batch_pairs)))
        sizes = pairs // count + (np.arange(count) < pairs % count)
        return np.array_split(sizes, min(count, math.ceil(pairs / batch_pairs)))
