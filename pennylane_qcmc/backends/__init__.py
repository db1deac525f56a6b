"""Where plans run: the engine, PennyLane devices, executors and the run file."""
