"""A read-only mapping for results."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import TypeVar

from .errors import UnknownNameError
from .messages import suggestion

K = TypeVar("K")
T = TypeVar("T")


class Named(Mapping[K, T]):
    """A mapping that can be pickled, and that answers a wrong key with the nearest right one."""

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
