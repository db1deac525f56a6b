"""Filters: weights on evolution times. Run files know the kinds that are listed here."""

from pennylane_qcmc.filters.filter import Filter, LorentzGaussian
from pennylane_qcmc.filters.weighted import WeightedTimes

__all__ = ["KINDS", "Filter", "LorentzGaussian", "WeightedTimes"]

KINDS: tuple[type[Filter], ...] = (LorentzGaussian, WeightedTimes)
