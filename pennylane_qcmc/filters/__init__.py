"""Filters: weighted sums of real-time evolutions that pick out part of the spectrum."""
