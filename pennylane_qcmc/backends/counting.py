"""A batch of circuits with shots: what is sent to a provider, and the means that follow."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
from numpy.typing import NDArray

from pennylane_qcmc.backends.backend import Ledger
from pennylane_qcmc.backends.mitigation import share_shots
from pennylane_qcmc.backends.mitigation.combining import Measured
from pennylane_qcmc.backends.mitigation.options import Variant, twirls_of
from pennylane_qcmc.backends.mitigation.reading import Reader, corrected_spins, dealt, outcome_bits
from pennylane_qcmc.backends.programs import Programs
from pennylane_qcmc.backends.providers.jobs import Outcome, Request, gather
from pennylane_qcmc.backends.vacuum import in_replicas
from pennylane_qcmc.circuits.plain_circuit import PlainCircuit
from pennylane_qcmc.planning.budget import Moments
from pennylane_qcmc.planning.draws import Draws
from pennylane_qcmc.planning.enumeration import TWIRLED_REPLICAS
from pennylane_qcmc.planning.plan import FEWEST_REPLICAS


@dataclass(frozen=True, eq=False)
class Counting:
    """Spends exactly the draws' shots.

    Each replica has a calibration and twirls of its own, so that the scatter between replicas
    includes their noise. Each enumerated circuit's shots are dealt out among all replicas.

    Attributes:
        joined: Whether like circuits are sent as one.
    """

    programs: Programs
    joined: bool = True

    @cached_property
    def draws(self) -> Draws:
        """The rows of the means: the drawn circuits, or the enumerated ones for each replica."""
        draws, hands = self.programs.draws, self._hands
        return draws if hands == 1 else in_replicas(draws, hands)

    @cached_property
    def requests(self) -> list[Request]:
        """Each variant of each circuit in each twirl, and then the calibrations."""
        programs, provider = self.programs, self.programs.provider
        (shares, each), twirls = self._shares, self._twirls
        gates, requests = programs.circuits.gates(programs.plan), []
        # Copies keep shots equal within a job. That is of no use where each circuit is a job, and
        # a simulator would run an enumeration several times over.
        joins = provider.limits.circuits == 1 or (self._hands > 1 and not provider.remote)
        for variant, share in zip(programs.variants, shares, strict=True):
            for row, copies in enumerate(self._copies.tolist()):
                together = copies if self.joined and joins else 1
                for twirl in range(twirls):
                    build = partial(programs.build, row, variant, twirl)
                    shots, size = (together * share + twirl) // twirls, variant.scale_factor * gates
                    requests.append(Request(build, shots, copies // together, size))
        portions = [self._in_replica.sum()] if self.joined else self._in_replica
        return requests + [
            Request(partial(PlainCircuit.preparing, [state] * len(provider.wires)), each * int(n))
            for n in (portions if each else ())
            for state in (0, 1)
        ]

    def run(self, rng: np.random.Generator, ledger: Ledger) -> tuple[list[Measured], Moments]:
        """Return each variant's means, and the moments of the values that the first one kept."""
        programs, twirls = self.programs, self._twirls
        outcomes = gather(programs.provider, self.requests, rng, ledger)
        size = len(programs.draws) * twirls
        worths = self._worths(outcomes[size * len(programs.variants) :], rng)
        found = [
            self._measured(variant, outcomes[index * size : (index + 1) * size], worths, rng)
            for index, variant in enumerate(programs.variants)
        ]
        return found, self._moments(outcomes[:size])

    @cached_property
    def _hands(self) -> int:
        sampling, mitigation = self.programs.plan.sampling, self.programs.mitigation
        if not (sampling and sampling.enumerated):
            return 1
        return TWIRLED_REPLICAS if mitigation and mitigation.twirls else FEWEST_REPLICAS

    @cached_property
    def _twirls(self) -> int:
        return twirls_of(self.programs.plan, self.programs.mitigation)

    @cached_property
    def _copies(self) -> NDArray[np.int64]:
        assert self.programs.plan.sampling is not None
        return self.programs.draws.shots // self.programs.plan.sampling.shots

    @cached_property
    def _in_replica(self) -> NDArray[np.int64]:
        """The portions of shots in each replica."""
        if self._hands > 1:
            return self.draws.sizes
        return np.bincount(self.draws.replica, self._copies).astype(np.int64)

    @cached_property
    def _shares(self) -> tuple[list[int], int]:
        sampling, mitigation = self.programs.plan.sampling, self.programs.mitigation
        assert sampling is not None
        if mitigation is None:
            return [sampling.shots], 0
        return share_shots(mitigation, sampling.shots, int(self._in_replica.min()))

    @cached_property
    def _readers(self) -> list[Reader]:
        programs, mitigation = self.programs, self.programs.mitigation
        return programs.circuits.readers(programs.plan, bool(mitigation and mitigation.postselect))

    def _worths(
        self, outcomes: Sequence[Outcome], rng: np.random.Generator
    ) -> NDArray[np.float64] | None:
        """Return what each replica's calibration makes a 0 and a 1 on each qubit worth."""
        if not outcomes:
            return None
        counts: list[list[dict[str, float]]] = [[], []]
        for index, outcome in enumerate(outcomes):
            hands = dealt(outcome.counts, len(self._in_replica) if self.joined else 1, rng)
            numbers = hands * outcome.counts.total() / len(hands)
            counts[index % 2] += [dict(zip(outcome.counts, row, strict=True)) for row in numbers]
        return np.array(list(map(corrected_spins, *counts)))

    def _measured(
        self,
        variant: Variant,
        outcomes: Sequence[Outcome],
        worths: NDArray[np.float64] | None,
        rng: np.random.Generator,
    ) -> Measured:
        draws, hands, twirls = self.programs.draws, self._hands, self._twirls
        means = np.zeros((hands, len(draws), 2 + len(self.programs.plan.observables)))
        shots = np.ones((hands, len(draws)))
        for row, index in enumerate(draws.setting):
            reader, own = self._readers[index], outcomes[row * twirls : (row + 1) * twirls]
            columns = np.append([0, 1], 2 + reader.setting.targets)
            # Twirls stay apart in their replicas; a single circuit is dealt out among them.
            for first in range(stride := min(hands, twirls)):
                if not (counts := _sum_counts(own[first::stride])):
                    continue
                replicas = np.arange(first, hands, stride)
                table = None
                if worths is not None:
                    places = next(each.places for each in own if each.counts)
                    table = worths[replicas + draws.replica[row]][:, :, places]
                found = reader.means(outcome_bits(counts), dealt(counts, len(replicas), rng), table)
                gain = np.mean([each.gain for each in own[first::stride]])
                means[replicas[:, None], row, columns] = gain * found
                shots[replicas, row] = counts.total() / len(replicas)
        return Measured(variant, means.reshape(shots.size, -1), shots.ravel())

    def _moments(self, outcomes: Sequence[Outcome]) -> Moments:
        plan, twirls = self.programs.plan, self._twirls
        moments = Moments.zeros(len(plan.settings), len(plan.observables))
        for index, outcome in zip(
            self.programs.draws.setting.repeat(twirls), outcomes, strict=True
        ):
            if outcome.counts:
                reader, bits = self._readers[index], outcome_bits(outcome.counts)
                numbers = np.array(list(outcome.counts.values()), float) * reader.kept(bits)
                values = reader.setting.values(1.0 - 2.0 * bits[:, : reader.width])
                moments.shots[index] += numbers.sum()
                moments.total[index, reader.setting.targets] += numbers @ values
                moments.squares[index, reader.setting.targets] += numbers @ values**2
        return moments


def _sum_counts(outcomes: Sequence[Outcome]) -> Counter[str]:
    total = Counter[str]()
    for outcome in outcomes:
        total.update(outcome.counts)
    return total
