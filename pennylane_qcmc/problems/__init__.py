"""Pauli sums, starts, Trotter blocks and symmetries."""
