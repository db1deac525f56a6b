"""What to run: the kernel, times, measurement settings and budgets."""
