"""A command whose flags come in titled sections, and reach it only if they were given."""

from __future__ import annotations

import atexit
import contextlib
import gc
import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import Any

import click
from click.core import ParameterSource

from pennylane_qcmc.cli import console

#: The flags that were given, by the names of the library's options.
Flags = dict[str, Any]

_LISTS = ("--active", "--beta", "--electrons", "--frozen-core", "--scale-factors", "--shape")
_NUMBER = re.compile(r"(\d+\.?\d*|\.\d+)(e[+-]?\d+)?", re.I)


class Command(click.Command):
    """Calls ``action`` with the flags that were given. Its docstring is the help."""

    def __init__(
        self,
        action: Callable[[Flags], None],
        argument: click.Argument,
        sections: Mapping[str, Sequence[click.Option]],
    ) -> None:
        self._action, self._sections = action, sections
        options = [option for section in sections.values() for option in section]
        name = action.__name__.replace("_", "-")
        super().__init__(name, params=[argument, *options], help=action.__doc__)

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        try:
            return super().parse_args(ctx, _joined(args))
        except click.UsageError as error:
            # Without a context, click prints the message alone.
            raise _Mistake(console.printable(error.format_message())) from None

    def invoke(self, ctx: click.Context) -> None:
        flags = {
            name: value
            for name, value in ctx.params.items()
            if ctx.get_parameter_source(name) is ParameterSource.COMMANDLINE
        }
        with console.endings(), console.warning_lines(), _rare_collections():
            self._action(flags)

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        for title, options in self._sections.items():
            with formatter.section(title):
                formatter.write_dl([row for each in options if (row := each.get_help_record(ctx))])


class _Mistake(click.ClickException):
    exit_code = console.MISTAKE


def picked(flags: Flags, names: Iterable[str | click.Option]) -> Flags:
    """Return those of the named flags that were given."""
    wanted = {name if isinstance(name, str) else name.name for name in names}
    return {name: value for name, value in flags.items() if name in wanted}


def refuse(flags: Flags, names: Iterable[str | click.Option], reason: str) -> None:
    """Refuse the first of the named flags that was given; ``reason`` completes the sentence."""
    for name, value in picked(flags, names).items():
        written = "open" if name == "periodic" and not value else name
        raise ValueError(f"{console.flag(written)} {reason}")


@contextlib.contextmanager
def _rare_collections() -> Iterator[None]:
    """Spare a short job the quarter of its time that goes on searching libraries for garbage."""
    thresholds = gc.get_threshold()
    gc.set_threshold(max(thresholds[0], 20_000))
    atexit.register(gc.freeze)
    try:
        yield
    finally:
        gc.set_threshold(*thresholds)


def _joined(args: list[str]) -> list[str]:
    """Let ``--active 4 4`` stand for ``--active 4,4``, and ``--frozen-core`` stand alone."""
    joined, rest = [], list(args)
    while rest:
        joined.append(word := rest.pop(0))
        if word == "--":
            break
        listed = []
        while word in _LISTS and rest and _NUMBER.fullmatch(rest[0]):
            listed.append(rest.pop(0))
        if listed or word == "--frozen-core":
            joined.append(",".join(listed) or "auto")
    return joined + rest
