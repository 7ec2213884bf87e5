"""The executors behind --workers and --scheduler."""

from __future__ import annotations

import os
import signal
import threading
from collections.abc import Iterator
from concurrent.futures import Executor
from contextlib import contextmanager

from .arguments import whole_number
from .errors import InputError

MAX_WORKERS = 256


@contextmanager
def executor_for(workers: int | None, scheduler: str | None) -> Iterator[Executor | None]:
    """A Dask cluster, a pool of local processes, or None to work in this process."""
    if scheduler is not None:
        yield from _dask(scheduler)
    elif workers is not None and whole_number(workers, "--workers", 1, MAX_WORKERS) > 1:
        yield from _processes(workers)
    else:
        yield None


def _processes(workers: int) -> Iterator[Executor]:
    import multiprocessing
    from concurrent.futures import ProcessPoolExecutor

    earlier = set(multiprocessing.active_children())
    pool = ProcessPoolExecutor(workers, multiprocessing.get_context("spawn"), _follow_parent)
    try:
        with _interrupts_ignored():
            for _ in range(workers):
                pool.submit(int)  # starts a worker
        yield pool
    finally:
        # Shutting down alone would wait for the blocks that are running.
        for process in set(multiprocessing.active_children()) - earlier:
            process.terminate()
        pool.shutdown(cancel_futures=True)


@contextmanager
def _interrupts_ignored() -> Iterator[None]:
    """Workers inherit an ignored Ctrl-C, so only this process reacts to it, even as they start."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    previous = signal.signal(signal.SIGINT, signal.SIG_IGN)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, previous)


def _follow_parent() -> None:
    """End a worker whose parent was killed outright."""
    import multiprocessing

    def wait() -> None:
        parent = multiprocessing.parent_process()
        if parent is not None:
            parent.join()
            os._exit(1)

    threading.Thread(target=wait, daemon=True).start()


def _dask(address: str) -> Iterator[Executor]:
    try:
        from distributed import Client
    except ImportError:
        raise InputError(
            '--scheduler needs Dask. Install the dask extra (pip install ".[dask]" in the source '
            "folder), or run: pip install distributed"
        ) from None
    try:
        client = Client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"Cannot reach a Dask scheduler at {address}: {str(error).rstrip('.')}."
        ) from None
    try:
        try:
            client.wait_for_workers(1, timeout=60)
        except TimeoutError:
            raise InputError(
                f"The Dask scheduler at {address} has had no worker for a minute. Start one."
            ) from None
        yield client.get_executor(pure=False)
    finally:
        client.close()
