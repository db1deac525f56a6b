"""Filters: weights on evolution times. Run files know the kinds that are listed here."""

from pennylane_qcmc.filters.filter import Filter, LorentzGaussian
from pennylane_qcmc.filters.functions import Gaussian, Remainder
from pennylane_qcmc.filters.weighted import WeightedTimes

__all__ = ["KINDS", "Filter", "Gaussian", "LorentzGaussian", "Remainder", "WeightedTimes"]

KINDS: tuple[type[Filter], ...] = (LorentzGaussian, WeightedTimes, Gaussian, Remainder)
