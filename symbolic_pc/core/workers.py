"""Starting and stopping the executors that --workers and --scheduler ask for."""

from __future__ import annotations

import logging
import os
import signal
import sys
import threading
import time
from collections.abc import Iterator
from concurrent.futures import Executor
from contextlib import contextmanager, suppress
from importlib.util import find_spec

from .arguments import whole_number
from .context import on_interrupt
from .errors import InputError, warn

MAX_WORKERS = 256
_MAX_WORKERS_ON_WINDOWS = 61
"""Windows lets a process wait on only 64 handles at once, and the pool needs three itself."""
_SECONDS_WITHOUT_WORKERS = 60
"""How long we wait on a Dask scheduler that has no workers, before giving up."""


@contextmanager
def executor_for(workers: int | None, scheduler: str | None) -> Iterator[Executor | None]:
    """Provide a Dask cluster's executor, a pool of local processes, or None to use this process."""
    if scheduler is not None:
        with _logs_silenced():
            yield from _dask(scheduler)
    elif workers is not None and whole_number(workers, "--workers", 1, MAX_WORKERS) > 1:
        yield from _processes(workers)
    else:
        yield None


def _processes(workers: int) -> Iterator[Executor]:
    import multiprocessing
    from concurrent.futures import ProcessPoolExecutor

    if sys.platform == "win32" and workers > _MAX_WORKERS_ON_WINDOWS:
        workers = _MAX_WORKERS_ON_WINDOWS
        warn(f"Windows allows only {workers} workers, so that many are used.")
    earlier = set(multiprocessing.active_children())
    pool = ProcessPoolExecutor(workers, multiprocessing.get_context("spawn"), _follow_parent)
    try:
        # Workers inherit an ignored Ctrl-C, so only this process reacts to it, even as they start.
        with on_interrupt(signal.SIG_IGN):
            for _ in range(workers):
                pool.submit(int)  # starts a worker
        yield pool
    finally:
        # Shutting down alone would wait for the blocks that are running.
        for process in set(multiprocessing.active_children()) - earlier:
            process.terminate()
        pool.shutdown(cancel_futures=True)


def _follow_parent() -> None:
    """Make this worker exit when its parent does, even if the parent is killed outright."""
    import multiprocessing

    def wait() -> None:
        parent = multiprocessing.parent_process()
        if parent is not None:
            parent.join()
            os._exit(1)

    threading.Thread(target=wait, daemon=True).start()


@contextmanager
def _logs_silenced() -> Iterator[None]:
    """Silence logging, since Dask logs a traceback for each attempt to reach a lost cluster."""
    previous = logging.root.manager.disable
    logging.disable()
    try:
        yield
    finally:
        logging.disable(previous)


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
    done = threading.Event()

    def close_when_workers_are_gone() -> None:
        """Close the client if the scheduler loses all its workers, or we would wait for ever."""
        last_seen = time.monotonic()
        with suppress(Exception):  # if the scheduler has gone too, the blocks fail by themselves
            while not done.wait(_SECONDS_WITHOUT_WORKERS / 12):
                if client.nthreads():
                    last_seen = time.monotonic()
                elif time.monotonic() - last_seen > _SECONDS_WITHOUT_WORKERS:
                    client.close()

    try:
        try:
            client.wait_for_workers(1, timeout=_SECONDS_WITHOUT_WORKERS)
        except TimeoutError:
            raise InputError(
                f"The Dask scheduler at {address} has had no worker for a minute. Start one."
            ) from None
        # A task that cannot be unpickled would stop the worker that received it.
        package = __name__.partition(".")[0]
        found = {"scheduler": client.run_on_scheduler(find_spec, package)}
        found |= {f"worker at {at}": spec for at, spec in client.run(find_spec, package).items()}
        if lacking := [who for who, spec in found.items() if spec is None]:
            raise InputError(f"The Dask {lacking[0]} does not have {package}. Install it there.")
        threading.Thread(target=close_when_workers_are_gone, daemon=True).start()
        yield client.get_executor(pure=False)
    finally:
        done.set()
        client.close()
