"""Classical pictures of a state, of polynomial cost. They guide choices, and give no result."""
