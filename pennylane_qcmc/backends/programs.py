"""The circuits of one batch as a provider takes them: routed, and then folded and twirled."""

from __future__ import annotations

import zlib
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from pennylane_qcmc.backends.mitigation.options import PLAIN, Mitigation, Variant
from pennylane_qcmc.backends.mitigation.reference import Reference
from pennylane_qcmc.backends.mitigation.twirling import twirled
from pennylane_qcmc.backends.providers.provider import Program, Provider
from pennylane_qcmc.backends.tapes import Circuits
from pennylane_qcmc.circuits.plain import plain_gates
from pennylane_qcmc.circuits.plain_circuit import PlainCircuit
from pennylane_qcmc.planning.draws import Draws
from pennylane_qcmc.planning.plan import Plan


@dataclass(frozen=True, eq=False)
class Programs:
    """Builds any variant of any drawn circuit. The same call gives the same gates."""

    circuits: Circuits
    provider: Provider
    mitigation: Mitigation | None
    plan: Plan
    draws: Draws

    @property
    def variants(self) -> list[Variant]:
        """The forms in which each circuit runs."""
        return self.mitigation.variants if self.mitigation else [PLAIN]

    @cached_property
    def at_rest(self) -> NDArray[np.float64] | None:
        """What the reference circuits of each setting should give, if there are any."""
        wanted = self.mitigation and self.mitigation.reference
        return self._reference.means(self.plan) if wanted else None

    def build(self, row: int, variant: Variant, twirl: int = 0) -> Program:
        """Return one circuit, in its twirl of this number if circuits are twirled."""
        alters = self.mitigation is not None and self.mitigation.alters_gates
        if self.provider.takes_operations and not alters:
            return self.provider.compile(self.circuits.tape(self.plan, self.draws, row))
        routed = self.provider.route(self.plain(row, variant.reference))
        circuit = replace(routed.folded(variant.scale_factor), guarded=alters)
        if not (self.mitigation and self.mitigation.twirls):
            return circuit
        seed = self.plan.sampling.seed if self.plan.sampling else 0
        key = zlib.crc32(self.plan.label.encode()), self.draws.batch, row, twirl
        stream = np.random.SeedSequence(seed, spawn_key=(*key, self.variants.index(variant)))
        return twirled(circuit, np.random.default_rng(stream))

    def plain(self, row: int = 0, reference: bool = False) -> PlainCircuit:
        """Return a circuit as it would be if any qubit could meet any other."""
        draws, plan = self._reference_draws if reference else self.draws, self.plan
        operations = self._plain_circuits.tape(plan, draws, row).operations
        skeleton = self._reference.skeleton if reference else None
        circuit = PlainCircuit.of(operations, self.provider.wires, skeleton)
        tail = len(plan.settings[draws.setting[row]].gates) if draws.shots[row] else 0
        return replace(circuit, basis_change=tail)

    @cached_property
    def _plain_circuits(self) -> Circuits:
        """A general start takes long to decompose, so that is done once."""
        return replace(self.circuits, preparation=plain_gates(self.circuits.preparation))

    @cached_property
    def _reference(self) -> Reference:
        assert self.circuits.start is not None
        return Reference(self.circuits.blocks, self.circuits.start)

    @cached_property
    def _reference_draws(self) -> Draws:
        return self._reference.tuned(self.plan, self.draws)
