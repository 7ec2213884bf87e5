"""Sending objects to workers, and to files."""

from __future__ import annotations

from functools import cached_property


class DropsCache:
    """A mixin that leaves cached properties, such as generated code, out of pickles and copies."""

    def __getstate__(self) -> dict[str, object]:
        return {
            name: value
            for name, value in vars(self).items()
            if not isinstance(getattr(type(self), name, None), cached_property)
        }
