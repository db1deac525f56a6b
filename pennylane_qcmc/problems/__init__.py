"""Hamiltonians, their Trotter blocks and start states, and where they come from."""
