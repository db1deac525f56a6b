"""The run file: its storage, its formats, and what a stored run holds."""
