"""From measured correlations to numbers with error bars."""
