"""Counts the engine's work, and stops a job part of the way through."""

from pennylane_qcmc.backends.simulator import EngineBackend


class Stopped(Exception):
    """Stands for whatever ends a job early."""


def watch(monkeypatch, method, stop_after=None):
    """Return a list that collects the arguments of each call of an ``EngineBackend`` method."""
    original, calls = getattr(EngineBackend, method), []

    def watched(backend, *arguments):
        if len(calls) == stop_after:
            raise Stopped
        calls.append(arguments)
        return original(backend, *arguments)

    monkeypatch.setattr(EngineBackend, method, watched)
    return calls
