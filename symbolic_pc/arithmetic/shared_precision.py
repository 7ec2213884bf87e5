"""A precision that another library keeps for the whole process, as FLINT and mpmath both do."""

from __future__ import annotations

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Protocol


class _Context(Protocol):
    prec: int


class SharedPrecision:
    """Raises a context's precision to the most that any thread needs, and makes no thread wait.

    When the last thread is done, the precision is again the one that the user had.
    """

    def __init__(self, context: _Context) -> None:
        self._context, self._lock = context, threading.Lock()
        self._requests: dict[int, list[int]] = {}
        """For each thread, the precisions of the blocks that it is in."""
        self._users_bits = 0

    @contextmanager
    def at_least(self, bits: int) -> Iterator[None]:
        """For the length of a ``with`` block."""
        thread = threading.get_ident()
        with self._lock:
            if not self._requests:
                self._users_bits = self._context.prec
            self._requests.setdefault(thread, []).append(bits)
            self._apply()
        try:
            yield
        finally:
            with self._lock:
                self._requests[thread].pop()
                if not self._requests[thread]:
                    del self._requests[thread]
                self._apply()

    def _apply(self) -> None:
        wanted = (stack[-1] for stack in self._requests.values())
        self._context.prec = max(wanted, default=self._users_bits)
