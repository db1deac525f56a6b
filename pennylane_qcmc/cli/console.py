"""What reaches the terminal: clean lines, warnings, and one message for each way to fail."""

from __future__ import annotations

import contextlib
import os
import re
import sys
import unicodedata
import warnings
from collections.abc import Iterator
from typing import Any

import click

import pennylane_qcmc as qcmc
from pennylane_qcmc.errors import QCMCWarning

FAILED, MISTAKE, PENDING, INTERRUPTED, BROKEN_PIPE = 1, 2, 3, 130, 141

_MISTAKES = (
    ValueError,
    TypeError,
    ImportError,
    FileNotFoundError,
    IsADirectoryError,
    PermissionError,
    BlockingIOError,
)
# Controls, direction marks, lone surrogates and line separators.
_UNPRINTABLE = ("Cc", "Cf", "Cs", "Zl", "Zp")
_OPTION = re.compile(
    r"(?<![\w./'-])(total_shots|max_time|frozen_core|qubit_order|memory_limit|ancilla_phase|"
    r"run_file|keep_order|scale_factors|min_weight)(?![\w/]|\.\w)"
)


def printable(text: str) -> str:
    """Return text as one line that cannot steer a terminal.

    >>> printable("red\\x1b[31m\\tline")
    'red?[31m line'
    """
    return "".join(
        (" " if letter.isspace() else "?")
        if unicodedata.category(letter) in _UNPRINTABLE
        else letter
        for letter in text
    )


def in_flags(message: object) -> str:
    """Return a message of the library as a line that names flags in place of keywords.

    >>> in_flags("Raise total_shots.")
    'Raise --total-shots.'
    """
    line = printable(" ".join(str(message).split())).replace('starts="auto"', "--starts auto")
    return _OPTION.sub(lambda match: flag(match[1]), line)


def flag(name: str) -> str:
    """Return the flag of an option."""
    return "--" + name.replace("_", "-")


def show(text: str) -> None:
    """Write to standard output, escaping what its encoding lacks."""
    encoding = sys.stdout.encoding or "utf-8"
    click.echo(text.encode(encoding, "backslashreplace").decode(encoding))


def tell(text: str, end: str = "\n") -> None:
    """Write to standard error."""
    click.echo(text + end, err=True, nl=False)


@contextlib.contextmanager
def warning_lines() -> Iterator[None]:
    """Print each distinct warning once, as a line without a source location."""
    seen: set[str] = set()

    def print_line(message: Warning | str, *location: Any, **stream: Any) -> None:
        if (line := in_flags(message)) not in seen:
            seen.add(line)
            tell(f"Warning: {line}")

    with warnings.catch_warnings(action="always", category=QCMCWarning):
        warnings.showwarning = print_line  # type: ignore[assignment]
        yield


@contextlib.contextmanager
def endings() -> Iterator[None]:
    """Turn whatever stops a command into one message and an exit status."""
    try:
        yield
    except (click.ClickException, click.exceptions.Exit):
        raise
    except (KeyboardInterrupt, click.Abort) as interrupt:
        tell(in_flags(" ".join(["Interrupted.", *getattr(interrupt, "__notes__", ())])))
        sys.exit(INTERRUPTED)
    except BrokenPipeError:
        _discard_output()
        sys.exit(BROKEN_PIPE)
    except Exception as error:
        if os.environ.get("QCMC_TRACEBACK"):
            raise
        if isinstance(error, qcmc.CountsPending):
            tell(describe(error))
            sys.exit(PENDING)
        tell(f"Error: {describe(error)}")
        sys.exit(MISTAKE if is_mistake(error) else FAILED)


def is_mistake(error: BaseException) -> bool:
    """Say whether an error comes from what was asked for, and not from carrying it out."""
    return isinstance(error, _MISTAKES)


def describe(error: BaseException) -> str:
    """Return an error as one line."""
    if isinstance(error, OSError) and error.strerror:
        text = f"{error.strerror}: {error.filename or ''}"
    else:
        text = str(error) if is_mistake(error) else f"{type(error).__name__}: {error}"
    return in_flags(" ".join([text.rstrip(": "), *getattr(error, "__notes__", ())]))


def _discard_output() -> None:
    # Python flushes standard output as it exits, and would report the same fault again.
    with contextlib.suppress(OSError, ValueError), open(os.devnull, "w") as nowhere:
        os.dup2(nowhere.fileno(), sys.stdout.fileno())
