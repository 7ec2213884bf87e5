"""Read-only mappings, in which results are handed to users."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from functools import cached_property
from typing import TypeVar

from .errors import UnknownNameError
from .messages import suggestion

K = TypeVar("K")
T = TypeVar("T")


class Named(Mapping[K, T]):
    """A read-only mapping that can be pickled. Its error for a wrong key suggests a right one."""

    def __init__(self, items: Mapping[K, T]) -> None:
        self._items = dict(items)

    def __getitem__(self, key: K) -> T:
        if key not in self._items:
            raise UnknownNameError(f"There is no {key!r}.{suggestion(key, map(str, self._items))}")
        return self._items[key]

    def __contains__(self, key: object) -> bool:
        return key in self._items

    def __iter__(self) -> Iterator[K]:
        return iter(self._items)

    def __len__(self) -> int:
        return len(self._items)

    def __repr__(self) -> str:
        return repr(self._items)


class Deferred(Mapping[str, T]):
    """The mapping ``make(*arguments)``, made on first use. It can be pickled if those can."""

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
