"""What noise is expected to do to a value, and the techniques that would leave the least error.

These are rough rules, good to a factor of about three on the cases in benchmarks/noise.py.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from itertools import product

import numpy as np

from pennylane_qcmc.backends.mitigation.options import PLAIN, Mitigation, built
from pennylane_qcmc.planning.scales import word_means
from pennylane_qcmc.problems.pauli import PauliSum
from pennylane_qcmc.problems.start import Start

# A fault moves a value by this share of its exposure over the width. The filter damps the rest.
_HARM = 0.8
# The shares of the bias that post-selection, and the reference, leave at the least.
_PAST_POSTSELECTION, _PAST_REFERENCE = 0.25, 0.1
# The share that all techniques leave, at the depths that are worth running.
_LASTING = 0.03
# The share of faults that damp the signal, and a limit on the exponent that keeps it finite.
_DAMPING, _MOST_DAMPING = 0.7, 40
# Untwirled coherent errors do about so many times the harm of random ones of the same infidelity.
_COHERENT = 5.0
# One twirl of coherent errors is as noisy as this share of one shot with like random errors.
_TWIRL_VARIANCE = 0.03
# A fault takes back this share of a projection's gain on its trial (benchmarks/projected.py).
_DRAWN_BACK = 0.25
# This share of faults spoils the interference with the vacuum.
_PARITY_DAMPING = 0.8


@dataclass(frozen=True)
class Outlook:
    """One circuit on one machine.

    Attributes:
        faults: The mean number of gates that go wrong in a shot.
        misread: The chance that a bit is misread.
        exposure: See the function of that name.
        overlap: The share of the state that is the start, whose error the reference measures.
        charged: Whether there is a conserved number or parity to select shots by.
        circuits: The different ones in the round, before any twirling.
    """

    faults: float
    misread: float
    coherent: bool
    width: int
    exposure: float
    overlap: float
    charged: bool
    circuits: int = 1

    @property
    def lasting(self) -> float:
        """Roughly what the gates add to the error under the best mitigation, as bias or noise."""
        harm = _HARM * (_COHERENT if self.coherent else 1)
        return _LASTING * self.exposure * harm * self.faults / self.width

    def bias(self, mitigation: Mitigation | None) -> float:
        """Return the size of the error that no number of shots removes."""
        faults = min(self.faults, self.width)
        gates, reading = _HARM * faults / self.width, 2 * self.misread
        if self.coherent and not (mitigation and mitigation.twirls):
            gates *= _COHERENT if mitigation and len(mitigation.scale_factors) > 1 else 1
        if mitigation is None:
            return self.exposure * (gates + reading)
        if mitigation.postselect and self.charged:
            gates, reading = gates * _PAST_POSTSELECTION, reading * self.width * self.misread
        if mitigation.reference:
            left = min(1.0, _PAST_REFERENCE + 2 * (1 - self.overlap))
            gates, reading = left * gates, left * reading
        # What is left after extrapolation is of higher order in the faults.
        for order, factor in enumerate(mitigation.scale_factors[1:], 2):
            gates *= min(1.0, factor * faults / (2 * order))
        return self.exposure * (gates + reading * (not mitigation.readout))

    def variance(self, perfect: float, mitigation: Mitigation | None) -> float:
        """Return variance times shots, from that on a perfect machine.

        A spoilt shot lies far from the mean. Mitigation splits the shots, and damping wastes some.
        """
        spoilt = -math.expm1(-self.faults - self.width * self.misread)
        variants = mitigation.variants if mitigation else [PLAIN]
        weights = np.abs([variant.weight for variant in variants])
        faults = np.array([variant.scale_factor for variant in variants]) * self.faults
        damping = np.exp(
            np.minimum(_MOST_DAMPING, 2 * _DAMPING * faults + self.width * self.misread)
        )
        share = mitigation.measuring_share if mitigation else 1.0
        return (perfect + spoilt * self.exposure**2) * weights.sum() * (weights @ damping) / share

    def scatter(self, mitigation: Mitigation | None) -> float:
        """Return the variance from the draw of the twirls, which no number of shots reduces."""
        if not (self.coherent and mitigation and mitigation.twirls):
            return 0.0
        amplified = sum(each.weight**2 * each.scale_factor for each in mitigation.variants)
        each = _TWIRL_VARIANCE * min(1.0, amplified * self.faults) * self.exposure**2
        return each / (self.circuits * mitigation.twirls)

    def best(
        self,
        perfect: float,
        shots: float,
        twirls: int,
        possible: Callable[[Mitigation], bool],
        decoupling: bool,
    ) -> Mitigation | None:
        """Return the ``possible`` techniques with the least bias and noise together.

        ``perfect`` is as for ``variance``. Twirling and decoupling cost no shots.
        """
        if not (self.faults or self.misread):
            return None
        names = "twirls", "postselect", "readout", "reference", "scale_factors"
        both = False, True
        # Coherent errors that are left alone can add up, so they are twirled wherever they can be.
        twirls *= self.coherent and possible(Mitigation(twirls=twirls))
        offers = (twirls,), (self.charged, False), both, both, ((1,), (1, 3))
        every = (
            built(dict(zip(names, values, strict=True), decoupling=decoupling))
            for values in product(*offers)
        )

        def error(each: Mitigation | None) -> float:
            # The bias counts double, since the error bar does not show it.
            noise = self.variance(perfect, each) / shots + self.scatter(each)
            return 4 * self.bias(each) ** 2 + noise

        return min(
            (each for each in every if each is None or possible(each)), key=error, default=None
        )


class ProjectedOutlook(Outlook):
    """That of a projected energy, whose ``exposure`` is the trial's own error.

    Noise damps its numerator and its denominator nearly alike. What is left draws the value back
    toward the trial's energy, and the damping costs shots.
    """

    def bias(self, mitigation: Mitigation | None) -> float:
        variants = mitigation.variants if mitigation else [PLAIN]
        faults = np.array([each.scale_factor for each in variants]) * self.faults
        drawn_back = -np.expm1(-_DRAWN_BACK * faults) @ [each.weight for each in variants]
        gates = max(abs(drawn_back), _LASTING * -math.expm1(-self.faults))
        # Only the differences between qubits' misreadings fail to cancel.
        reading = self.misread * (not (mitigation and mitigation.readout))
        return self.exposure * float(gates + reading)

    def variance(self, perfect: float, mitigation: Mitigation | None) -> float:
        variants = mitigation.variants if mitigation else [PLAIN]
        weights = np.abs([each.weight for each in variants])
        faults = np.array([each.scale_factor for each in variants]) * self.faults
        # The signal is the parity of the occupied qubits, about half of them.
        exponents = 2 * (_PARITY_DAMPING * faults + self.width * self.misread)
        damping = np.exp(np.minimum(_MOST_DAMPING, exponents))
        share = mitigation.measuring_share if mitigation else 1.0
        return float(perfect * weights.sum() * (weights @ damping) / share)


def exposure(observables: Iterable[PauliSum], start: Start | None) -> float:
    """Return the most that an observable would change by flipping each qubit once, over two.

    Terms that are certain in the start count with their signs, and the others as if at random.
    """
    sizes = [0.0]
    for terms in observables:
        weighted, means = terms.coefficients * (terms.x | terms.z).sum(1), word_means(terms, start)
        sizes.append(abs(weighted @ means) + math.sqrt(weighted**2 @ np.abs(1 - means**2)))
    return float(max(sizes))
