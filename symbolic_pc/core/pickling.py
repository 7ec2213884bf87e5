"""Sending objects to workers, and to files."""

from __future__ import annotations

from functools import cached_property
from typing import Any


class DropsCache:
    """Leaves cached properties, such as generated code, behind when an object is sent to a worker."""

    def __getstate__(self) -> dict[str, Any]:
        cached = {
            key for key in vars(self) if isinstance(getattr(type(self), key, None), cached_property)
        }
        return {key: value for key, value in vars(self).items() if key not in cached}
