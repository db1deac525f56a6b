"""One-call solvers: rounds of planning, running and estimating."""
