"""The choice of techniques, and how they share a circuit's shots."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, fields, replace
from fractions import Fraction
from typing import Any, ClassVar, NamedTuple

import numpy as np
from numpy.typing import NDArray

from pennylane_qcmc import checks
from pennylane_qcmc.planning.enumeration import TWIRLED_REPLICAS
from pennylane_qcmc.planning.plan import FEWEST_REPLICAS, Plan

# Calibration takes a tenth of the shots, and at least this many for each state in each replica.
_CALIBRATION_SHARE, _FEWEST_CALIBRATION_SHOTS = 0.1, 20
_LARGEST_SCALE, _MOST_TWIRLS = 99, 1000
_SWITCHES = ("readout", "postselect", "reference", "decoupling")


class Variant(NamedTuple):
    """One form in which every circuit runs, and its weight in the mitigated value."""

    scale_factor: int
    weight: float
    reference: bool = False


PLAIN = Variant(1, 1.0)


@dataclass(frozen=True, kw_only=True, repr=False)
class Mitigation:
    """What to do about a device's noise. All techniques combine, within ``total_shots``.

    Args:
        scale_factors: Odd numbers. Each circuit U also runs folded, as U (U^dag U)^k with 2 k + 1
            the factor, and the polynomial through the values is taken to a factor of 0.
        readout: Measure each qubit's chances of being misread, and undo them.
        postselect: Drop shots that break a particle number or parity that the circuits conserve.
        reference: Also run each circuit with the angles that would move the start at zero. It
            should give the start's own value, and its error is subtracted.
        twirls: Run each circuit as this many copies with random Paulis about every two-qubit
            gate, so that a coherent error acts as a random one.
        decoupling: Ask for dynamical decoupling, where the provider has it (IBM's machines).

    >>> Mitigation(scale_factors=(1, 3), readout=True).weights
    array([ 1.5, -0.5])
    """

    scale_factors: tuple[int, ...] = (1,)
    readout: bool = False
    postselect: bool = False
    reference: bool = False
    twirls: int = 0
    decoupling: bool = False

    #: Run files of format 1 know none of these.
    added: ClassVar = ("postselect", "reference", "twirls", "decoupling")

    def __post_init__(self) -> None:
        object.__setattr__(self, "scale_factors", _scale_factors(self.scale_factors))
        for name in _SWITCHES:
            checks.one_of(name, getattr(self, name), (True, False))
            object.__setattr__(self, name, bool(getattr(self, name)))
        twirls = checks.whole("twirls", 0 if self.twirls is None else self.twirls, at_least=0)
        if twirls > _MOST_TWIRLS:
            raise ValueError(f"twirls must be at most {_MOST_TWIRLS}, got {self.twirls!r}")
        object.__setattr__(self, "twirls", twirls)
        if not self.chosen:
            raise ValueError(
                "Mitigation needs scale_factors, such as (1, 3), or twirls, or one of "
                f"{', '.join(_SWITCHES)} set to True"
            )

    def __repr__(self) -> str:
        return f"Mitigation({', '.join(f'{k}={value!r}' for k, value in self.chosen.items())})"

    @property
    def chosen(self) -> dict[str, Any]:
        """The arguments that differ from their defaults."""
        values = ((field, getattr(self, field.name)) for field in fields(self))
        return {field.name: value for field, value in values if value != field.default}

    @property
    def weights(self) -> NDArray[np.float64]:
        """Richardson's weight for each scale factor."""
        factors = self.scale_factors
        return np.array(
            [math.prod(Fraction(b, b - a) for b in factors if b != a) for a in factors], float
        )

    @property
    def variants(self) -> list[Variant]:
        """The circuit at each scale factor, and then the reference at each."""
        own = list(map(Variant, self.scale_factors, self.weights.tolist()))
        return own + [Variant(factor, -weight, True) for factor, weight, _ in own] * self.reference

    @property
    def alters_gates(self) -> bool:
        """Whether circuits have gates that a compiler would take for needless."""
        return len(self.variants) > 1 or self.twirls > 0

    @property
    def needs_fixed_circuits(self) -> bool:
        """Whether it fails if a compiler cancels gates, or moves circuits to other qubits."""
        return self.readout or self.alters_gates

    @property
    def measuring_share(self) -> float:
        """The share of the shots that calibration leaves."""
        return 1 - _CALIBRATION_SHARE * self.readout

    def for_pilots(self) -> Mitigation | None:
        """Return the techniques that need no more circuits.

        They remove what would show as a false level: other sectors, misread bits and coherent
        error. What is left mostly damps the signal, which moves no peak.
        """
        kept = {k: v for k, v in self.chosen.items() if k not in ("scale_factors", "reference")}
        return replace(Mitigation(**kept), twirls=min(1, self.twirls)) if kept else None

    def least_shots(self, each: int) -> int:
        """Return the shots of a drawn circuit that leave every circuit sent at least ``each``."""
        sizes = np.abs([variant.weight for variant in self.variants])
        needed = (each * max(1, self.twirls) + 1) * sizes.sum() / sizes.min()
        calibration = 2 * _FEWEST_CALIBRATION_SHOTS * self.readout
        return math.ceil(max(needed / self.measuring_share, needed + calibration))


def built(arguments: Mapping[str, Any] | None) -> Mitigation | None:
    """Return the mitigation with these arguments, or ``None`` if they ask for nothing."""
    asks = any(value and value not in ((1,), [1]) for value in (arguments or {}).values())
    return Mitigation(**arguments) if arguments and asks else None


def share_shots(mitigation: Mitigation, shots: int, circuits: int) -> tuple[list[int], int]:
    """Share a circuit's shots among the variants and each of the two calibration states.

    ``circuits`` is the number in the smallest replica. Shots in proportion to the weights give
    the least variance.
    """
    sizes = np.abs([variant.weight for variant in mitigation.variants])
    least, copies = math.ceil(_FEWEST_CALIBRATION_SHOTS / circuits), max(1, mitigation.twirls)
    each = max(int(shots * _CALIBRATION_SHARE / 2), least) if mitigation.readout else 0
    needed = max(2 * each + copies * len(sizes), 4 * each)
    if shots < needed:
        raise ValueError(
            f"{mitigation} needs at least {needed} shots for each circuit, and the budget leaves "
            f"{shots}. Raise total_shots about {math.ceil(needed / shots)} times, or lower samples."
        )
    spare = shots - 2 * each - copies * len(sizes)
    edges = np.round(spare * np.cumsum(sizes) / sizes.sum())
    return (copies + np.diff(edges, prepend=0)).astype(int).tolist(), each


def affords(plan: Plan, mitigation: Mitigation, fewest: int = 1) -> bool:
    """Say whether a plan has the shots for all copies of its circuits, each with ``fewest``."""
    assert plan.sampling is not None
    shots, in_replica = plan.sampling.shots, plan.sampling.pairs // FEWEST_REPLICAS
    try:
        shares, _ = share_shots(mitigation, shots, plan.sampling.slots * max(1, in_replica))
    except ValueError:
        return False
    return min(shares) // twirls_of(plan, mitigation) >= min(fewest, shots)


def twirls_of(plan: Plan, mitigation: Mitigation | None) -> int:
    """Return the copies of each circuit. An enumeration has as many in each replica."""
    hands = TWIRLED_REPLICAS if plan.sampling and plan.sampling.enumerated else 1
    return hands * math.ceil((mitigation.twirls if mitigation else 0) / hands) or 1


def _scale_factors(given: Any) -> tuple[int, ...]:
    if isinstance(given, str) or not isinstance(given, Iterable):
        raise TypeError(f"scale_factors must be a sequence such as (1, 3), got {given!r}")
    factors = sorted(checks.real("scale_factors", factor, at_least=1) for factor in given)
    if any(factor % 2 != 1 or factor > _LARGEST_SCALE for factor in factors):
        raise ValueError(
            f"scale_factors must be odd whole numbers up to {_LARGEST_SCALE}, since a partial "
            f"fold amplifies only the end of a circuit, got {given!r}. Try (1, 3) or (1, 3, 5)."
        )
    if factors != [1] and not len(set(factors)) == len(factors) > 1:
        raise ValueError(f"scale_factors must be two or more different ones, got {given!r}")
    return tuple(map(int, factors))
