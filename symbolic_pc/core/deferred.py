"""A mapping that is not made until it is read."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from functools import cached_property
from typing import TypeVar

T = TypeVar("T")


class Deferred(Mapping[str, T]):
    """``make(*arguments)``. It can be pickled if they can."""

    def __init__(self, make: Callable[..., Mapping[str, T]], *arguments: object) -> None:
        self._make, self._arguments = make, arguments

    @cached_property
    def _made(self) -> Mapping[str, T]:
        return self._make(*self._arguments)

    def __getitem__(self, name: str) -> T:
        return self._made[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._made)

    def __len__(self) -> int:
        return len(self._made)
