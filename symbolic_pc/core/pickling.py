"""Mixins that control how objects are pickled and copied, as when they are sent to workers."""

from __future__ import annotations

from functools import cached_property

import numpy as np


class DropsCache:
    """A mixin that leaves cached properties, such as generated code, out of pickles and copies."""

    def __getstate__(self) -> dict[str, object]:
        return {
            name: value
            for name, value in vars(self).items()
            if not isinstance(getattr(type(self), name, None), cached_property)
        }


class ReadOnlyArrays:
    """A mixin that keeps a result's arrays read-only in its pickles and copies."""

    def __setstate__(self, state: dict[str, object]) -> None:
        vars(self).update(state)
        for value in state.values():
            for item in value if isinstance(value, tuple) else (value,):
                if isinstance(item, np.ndarray):
                    item.flags.writeable = False
