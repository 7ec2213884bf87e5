"""Running blocks of work in this process or on an executor, with a progress bar on a terminal.

Callers cut their work into blocks that do not depend on the executor, and the results come back in
order. That is why the numbers are the same with any number of workers.
"""

from __future__ import annotations

import sys
import threading
import time
import uuid
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import BrokenExecutor, CancelledError, Executor, Future
from typing import Any, Generic, TypeVar

from .errors import InputError, SymbolicPCError
from .messages import brief

T = TypeVar("T")
Block = tuple[object, ...]
"""The arguments of one call of a task."""

_MAX_IN_FLIGHT = 256
"""The most blocks that are submitted but not yet collected, since their results wait in memory."""
_SECONDS_BEFORE_BAR = 0.3
"""Work that ends sooner than this shows no progress bar."""

_received: dict[str, SharedObject[Any]] = {}
_bar_in_use = threading.Lock()

_CLOSED = (
    "The cluster or pool of workers was closed, or lost, before the work was done. "
    "Start it again, or run without it."
)


class WorkersLostError(SymbolicPCError):
    """The executor has failed. This says nothing of the model, so no fallback may hide it."""


class SharedObject(Generic[T]):
    """Wraps an object that every block needs, to pickle it once and load it once per worker."""

    def __init__(self, content: T, token: str | None = None, data: bytes | None = None) -> None:
        self.content = content
        self._token = token or uuid.uuid4().hex
        self._data = data

    def __reduce__(self) -> tuple[object, ...]:
        import cloudpickle

        if self._data is None:
            self._data = cloudpickle.dumps(self.content)
        return _receive, (self._token, self._data)


def _receive(token: str, data: bytes) -> object:
    import cloudpickle

    shared = _received.get(token)
    if shared is None:
        shared = SharedObject(cloudpickle.loads(data), token, data)
        _received.clear()
        _received[token] = shared
    return shared


def run_blocks(
    task: Callable[..., T],
    blocks: Iterable[Block],
    count: int,
    executor: Executor | None,
    label: str,
) -> Iterator[T]:
    """Yield ``task(*block)`` for each of `count` blocks, in order. `label` names the bar."""
    if executor is None:
        return track((task(*block) for block in blocks), count, label)
    if not hasattr(executor, "submit"):
        raise InputError(
            f"executor must be a concurrent.futures.Executor; got {brief(repr(executor))}."
        )
    return track(_remotely(task, blocks, executor), count, label)


def _remotely(task: Callable[..., T], blocks: Iterable[Block], executor: Executor) -> Iterator[T]:
    pending: deque[Future[T]] = deque()
    try:
        for block in blocks:
            pending.append(_submitted(executor, task, block))
            if len(pending) >= _MAX_IN_FLIGHT or pending[0].done():
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
    except Exception as error:
        if isinstance(error, BrokenExecutor) or type(error).__name__ == "KilledWorker":
            raise WorkersLostError(
                "A worker stopped before it had finished, perhaps for lack of memory. "
                "Try fewer workers."
            ) from None
        is_dasks = type(error).__module__.startswith("distributed.")
        if is_dasks or isinstance(error, CancelledError):
            raise WorkersLostError(_CLOSED) from None
        raise
    finally:
        for future in pending:
            future.cancel()


def _submitted(executor: Executor, task: Callable[..., T], block: Block) -> Future[T]:
    try:
        return executor.submit(task, *block)
    except RuntimeError as error:
        if isinstance(error, BrokenExecutor):
            raise
        raise WorkersLostError(_CLOSED) from error


def track(items: Iterable[T], count: int, label: str) -> Iterator[T]:
    """Yield the items unchanged, and show a progress bar on a terminal if they come slowly."""
    on_terminal = count > 1 and getattr(sys.stderr, "isatty", bool)()
    if not on_terminal or not _bar_in_use.acquire(blocking=False):
        yield from items
        return
    start, bar = time.monotonic(), None
    try:
        for done, item in enumerate(items, 1):
            if bar is None and time.monotonic() - start > _SECONDS_BEFORE_BAR:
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
