"""PennyLane templates and the circuits that measure two-time correlations."""
