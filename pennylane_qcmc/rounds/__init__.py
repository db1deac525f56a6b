"""The one loop: look at the data, decide the next round, record it, run it, and check."""
