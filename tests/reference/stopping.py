"""Counts the engine's work, and stops a job part of the way through."""

from pennylane_qcmc.backends.simulator import EngineBackend


class Stopped(Exception):
    """Stands for whatever ends a job early."""


def watch(monkeypatch, method, stop_after=None, kind=EngineBackend):
    """Return a list that collects the arguments of each call of a backend's method."""
    original, calls = getattr(kind, method), []

    def watched(backend, *arguments):
        if len(calls) == stop_after:
            raise Stopped
        calls.append(arguments)
        return original(backend, *arguments)

    monkeypatch.setattr(kind, method, watched)
    return calls
