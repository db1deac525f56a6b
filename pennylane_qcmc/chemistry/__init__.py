"""Molecules: integrals, active spaces, determinants and their qubit Hamiltonians."""
