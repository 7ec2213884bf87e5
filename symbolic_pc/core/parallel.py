"""Running blocks of work here or on an executor, with a progress bar on a terminal.

Callers cut their work into blocks that do not depend on the executor, and results come back in order.
That is why the numbers are the same with any number of workers.
"""

from __future__ import annotations

import sys
import threading
import time
import uuid
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import BrokenExecutor, Executor, Future
from typing import Any, TypeVar

from .errors import InputError, SymbolicPCError, brief

T = TypeVar("T")

_IN_FLIGHT = 256
_received: dict[str, Any] = {}
_bar_in_use = threading.Lock()


class SharedObject:
    """An object that every block needs: pickled once, and unpacked and compiled once in each worker."""

    def __init__(self, content: Any) -> None:
        self.content, self._token = content, uuid.uuid4().hex
        self._bytes: bytes | None = None

    def __reduce__(self) -> tuple[Any, ...]:
        import cloudpickle

        if self._bytes is None:
            self._bytes = cloudpickle.dumps(self.content)
        return _receive, (self._token, self._bytes)


def _receive(token: str, data: bytes) -> SharedObject:
    import cloudpickle

    parcel = _received.get(token)
    if parcel is None:
        parcel = SharedObject(cloudpickle.loads(data))
        parcel._token, parcel._bytes = token, data
        _received.clear()
        _received[token] = parcel
    return parcel


def run_blocks(
    task: Callable[..., T],
    blocks: Iterable[tuple[Any, ...]],
    count: int,
    executor: Executor | None,
    label: str,
) -> Iterator[T]:
    """task(*block) for each block, in order."""
    if executor is not None and not hasattr(executor, "submit"):
        raise InputError(
            f"executor must be a concurrent.futures.Executor; got {brief(repr(executor))}."
        )
    results = (
        (task(*block) for block in blocks)
        if executor is None
        else _remotely(task, blocks, executor)
    )
    return track(results, count, label)


def _remotely(
    task: Callable[..., T], blocks: Iterable[tuple[Any, ...]], executor: Executor
) -> Iterator[T]:
    pending: deque[Future[T]] = deque()
    try:
        for block in blocks:
            pending.append(executor.submit(task, *block))
            if len(pending) >= _IN_FLIGHT or pending[0].done():
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
    except BrokenExecutor:
        raise SymbolicPCError(
            "A worker stopped before it had finished, perhaps for lack of memory. Try fewer workers."
        ) from None
    finally:
        for future in pending:
            future.cancel()


def track(items: Iterable[T], count: int, label: str) -> Iterator[T]:
    """Pass items through, showing a bar on a terminal once the work has proved to be slow."""
    if (
        count < 2
        or not getattr(sys.stderr, "isatty", bool)()
        or not _bar_in_use.acquire(blocking=False)
    ):
        yield from items
        return
    start, bar = time.monotonic(), None
    try:
        for done, item in enumerate(items, 1):
            if bar is None and time.monotonic() - start > 0.3:
                from rich.console import Console
                from rich.progress import Progress

                bar = Progress(console=Console(stderr=True), transient=True, redirect_stdout=False)
                bar.add_task(label, total=count)
                bar.start()
            if bar is not None:
                bar.update(bar.task_ids[0], completed=done)
            yield item
    finally:
        if bar is not None:
            bar.stop()
        _bar_in_use.release()
