"""Where plans run: the engine, PennyLane devices, providers and executors."""
