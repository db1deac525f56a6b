"""How circuits reach a machine, and how their counts come back."""
