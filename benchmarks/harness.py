"""Timing without caches, peers under a time limit, and Markdown tables."""

import functools
import gc
import multiprocessing
import os
import time
from collections.abc import Callable
from typing import Any

import numpy as np

TIME_LIMIT = 120
MISSES: list[str] = []


def caches() -> list[Any]:
    """Every function cache, sympy's and ours."""
    cached = type(functools.cache(int))
    wrappers = (thing for thing in gc.get_objects() if type(thing) is cached)
    return [
        wrapper for wrapper in wrappers if wrapper.__module__.startswith(("sympy", "symbolic_pc"))
    ]


def best(work: Callable[[], Any], repeats: int = 5) -> tuple[float, Any]:
    """The shortest time, and the last result. Work that takes over five seconds is not repeated."""
    times, known = [], caches()
    while len(times) < repeats and sum(times) < 5:
        for cache in known:  # so that no repeat is handed an answer by the last
            cache.cache_clear()
        start = time.perf_counter()
        result = work()
        times.append(time.perf_counter() - start)
    return min(times), result


def in_turns(*works: Callable[[], Any], repeats: int = 3) -> tuple[np.ndarray, list[Any]]:
    """`best` for each, turn about, lest a slow spell of the machine fall on one alone."""
    rounds: list[list[float]] = []
    while len(rounds) < 10 and np.sum(rounds) < 10:
        times, results = zip(*(best(work, repeats) for work in works), strict=True)
        rounds.append(list(times))
    return np.min(rounds, axis=0), list(results)


def limited(work: Callable[[], Any], seconds: float = TIME_LIMIT) -> Any:
    """A peer's work, done in a child process; None if it fails or runs out of time."""
    context = multiprocessing.get_context("fork")
    receiver, sender = context.Pipe(duplex=False)

    def quietly() -> None:
        for stream in (1, 2):
            os.dup2(os.open(os.devnull, os.O_WRONLY), stream)
        sender.send(work())

    child = context.Process(target=quietly)
    child.start()
    sender.close()
    try:
        return receiver.recv() if receiver.poll(seconds) else None
    except EOFError:
        return None
    finally:
        child.kill()
        child.join()


def same(ours: Any, theirs: Any, rtol: float, atol: float = 0) -> None:
    np.testing.assert_allclose(
        np.asarray(theirs, dtype=float), np.asarray(ours, dtype=float), rtol, atol
    )


def duration(seconds: float) -> str:
    return f"{seconds:.3g} s" if seconds >= 1 else f"{1000 * seconds:.3g} ms"


def table(title: str, *header: str) -> None:
    print(f"\n### {title}\n\n| {' | '.join(header)} |\n|{'---|' * len(header)}")


def row(*cells: Any) -> None:
    print(f"| {' | '.join(map(str, cells))} |", flush=True)


def verdict(name: str, met: bool) -> str:
    if not met:
        MISSES.append(name)
    return "met" if met else "MISSED"
