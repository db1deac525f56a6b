"""The kinds of evolution. Run files and the command line know those that are listed here."""

from pennylane_qcmc.planning.evolution import Evolution
from pennylane_qcmc.planning.lor import LOR
from pennylane_qcmc.planning.pruned import Pruned
from pennylane_qcmc.planning.trotter import Exact, Trotter

__all__ = ["KINDS", "LOR", "Evolution", "Exact", "Pruned", "Trotter"]

KINDS: tuple[type[Evolution], ...] = (Trotter, LOR, Exact, Pruned)
