"""Counts the engine's work, and stops a job part of the way through."""

import os
from multiprocessing.connection import Connection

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


def die_while_replying():
    """Make this process end when it has sent the first bytes of its next message."""

    def cut_short(connection, message):
        os.write(connection.fileno(), message[:5])
        os._exit(1)

    Connection._send = cut_short
