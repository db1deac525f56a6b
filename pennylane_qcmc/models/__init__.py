"""Lattice and random models, with their Trotter blocks and starts."""
