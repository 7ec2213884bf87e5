"""A limit on the work of deriving a closed form, which does not depend on the machine."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from ..core.arguments import whole_number

DEFAULT_WORK = 10**9
allowed_work: ContextVar[int] = ContextVar("allowed_work", default=DEFAULT_WORK)


@contextmanager
def work_limit(operations: float) -> Iterator[None]:
    """Set the work that each closed form derived within a ``with`` block may take."""
    token = allowed_work.set(whole_number(operations, "The limit on work", 1))
    try:
        yield
    finally:
        allowed_work.reset(token)
