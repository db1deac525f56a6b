"""A result's further quantities, of which the dear ones wait until they are read."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from typing import Any, NamedTuple


class Deferred(NamedTuple):
    """A value that takes longer to work out than a small run does, such as a count of gates."""

    work_out: Callable[[], Any]


class Details(Mapping[str, Any]):
    """A mapping in which a ``Deferred`` stands for its value.

    >>> dict(Details({"gates": Deferred(lambda: 24)}) | {"grouping": "commuting"})
    {'gates': 24, 'grouping': 'commuting'}
    """

    _values: dict[str, Any]

    def __init__(self, values: Mapping[str, Any]) -> None:
        own = values._values if isinstance(values, Details) else values
        self._values = dict(own)

    def __getitem__(self, name: str) -> Any:
        if isinstance(value := self._values[name], Deferred):
            value = self._values[name] = value.work_out()
        return value

    def __contains__(self, name: object) -> bool:
        return name in self._values

    def __iter__(self) -> Iterator[str]:
        return iter(self._values)

    def __len__(self) -> int:
        return len(self._values)

    def __or__(self, other: Mapping[str, Any]) -> Details:
        return Details(self._values | Details(other)._values)

    def __ror__(self, other: Mapping[str, Any]) -> Details:
        return Details(other) | self

    def __reduce__(self) -> tuple[Any, ...]:
        return Details, (dict(self),)

    def __repr__(self) -> str:
        return repr(dict(self))
