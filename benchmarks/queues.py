"""Infinite queues with many phases: `derive`, and numbers beside matrix-analytic solvers."""

import subprocess
import sys
import tempfile
from collections.abc import Callable
from fractions import Fraction
from functools import partial
from importlib import metadata
from pathlib import Path
from typing import Any, NamedTuple

import mpmath
import numpy as np

import symbolic_pc as spc

from .harness import best, duration, in_turns, row, table, verdict
from .precision import digits

PHASES, LOADS = (10, 50, 200), (0.5, 0.9999)
LEVEL = 2
"""A time within this factor of the faster peer's counts as level, as the machine is that noisy."""


class Case(NamedTuple):
    """A queue whose load is the parameter `a`: our rules, and at one load the peers' matrices."""

    rules: list[dict[str, Any]]
    down: np.ndarray
    within: np.ndarray
    """The rates within a level, without the diagonal."""
    up: np.ndarray
    idle: np.ndarray
    """The same at level 0."""
    mean: Fraction
    """The true mean number of customers, for the exact value of the load's double."""


def erlang(size: int, load: float) -> Case:
    """M/E_k/1, with a mean service time of 1. The mean is Pollaczek and Khinchine's."""
    rules = [{"step": 1, "rate": "a"}, {"from": size - 1, "to": 0, "step": -1, "rate": size}]
    rules += [{"from": i, "to": i + 1, "rate": size, "when": "n > 0"} for i in range(size - 1)]
    rho, down = Fraction(load), size * np.eye(size, k=1 - size)
    mean = rho + rho**2 * (1 + Fraction(1, size)) / (2 * (1 - rho))
    # The peers get every phase at level 0 too. Only the first recurs there.
    idle = np.zeros((size, size))
    idle[1:, 0] = 1
    return Case(rules, down, size * np.eye(size, k=1), load * np.eye(size), idle, mean)


def modulated(size: int, load: float) -> Case:
    """M/M/1 whose two rates are both scaled by the phase, which moves on a ring with chords.

    The level is independent of the phase, so the mean is that of M/M/1. G and R are dense and of
    full rank. The scales are powers of 2, so the peers' rates are exact.
    """
    scales, within = [2 ** (i % 3) for i in range(size)], np.zeros((size, size))
    rules: list[dict[str, Any]] = []
    for i, scale in enumerate(scales):
        rules += [{"from": i, "step": 1, "rate": f"{scale}*a"}]
        rules += [{"from": i, "step": -1, "rate": scale}]
        for j, rate in (((i + 1) % size, 1 + i % 4), ((3 * i + 2) % size, 1)):
            if j != i:
                rules += [{"from": i, "to": j, "rate": rate}]
                within[i, j] += rate
    down, rho = np.diag(np.array(scales, float)), Fraction(load)
    return Case(rules, down, within, load * down, within, rho / (1 - rho))


def generator(case: Case) -> tuple[np.ndarray, ...]:
    """The blocks with their diagonals: down, within a level, up, and within level 0."""
    within = case.within - np.diag((case.down + case.within + case.up).sum(axis=1))
    return case.down, within, case.up, case.idle - np.diag((case.idle + case.up).sum(axis=1))


def cyclic_reduction(down: Any, within: Any, up: Any, idle: Any) -> float:
    """The mean number of customers, by Bini and Meini's algorithm as textbooks give it."""
    size = len(up)
    first, middle, rises, falls = within, within, up, down
    while abs(rises).sum(axis=1).max() > 1e-16 * abs(middle).max():
        inverse = np.linalg.inv(middle)
        rise, fall = rises @ inverse, falls @ inverse
        back = rise @ falls
        first, middle = first - back, middle - back - fall @ rises
        rises, falls = -rise @ rises, -fall @ falls
    rate = -up @ np.linalg.inv(first)
    total, balance = np.linalg.inv(np.eye(size) - rate), idle + rate @ down
    balance[:, 0] = total.sum(axis=1)
    lowest = np.linalg.solve(balance.T, np.eye(size)[0])
    return float(lowest @ rate @ total @ total.sum(axis=1))


def line_solver() -> Callable[..., float] | None:
    """The same by the BuTools solver that LINE ships, or None if LINE is not installed."""
    try:
        from line_solver.lib.thirdparty.butools.mam.qbd import QBDSolve
    except ImportError:
        return None

    def mean(*blocks: np.ndarray) -> float:
        lowest, rate = map(np.asarray, QBDSolve(*map(np.asmatrix, blocks)))
        total = np.linalg.inv(np.eye(len(rate)) - rate)
        return float(lowest.ravel() @ rate @ total @ total.sum(axis=1))

    return mean


def built(rules: list[dict[str, Any]], size: int) -> Any:
    """Our function for the mean. It is called once, since some of its work waits for that."""
    queue = spc.level_queue(capacity="inf", phases=range(size), rules=rules)
    function = queue.outputs(["mean_customers"]).lambdify()
    function({"a": LOADS[0]})
    return function


def numbers() -> None:
    line = line_solver()
    version = f"LINE {metadata.version('line-solver')}" if line else "LINE (not installed)"
    header = ("Queue", "Phases", "Load", "Building", "Ours", version, "Cyclic reduction")
    table("Mean customers: time and digits", *header, "Time over the faster peer's", "Digits")
    for name, make in (("M/E_k/1", erlang), ("Modulated", modulated)):
        for size in PHASES:
            building, function = best(partial(built, make(size, LOADS[0]).rules, size), 2)
            for load in LOADS:
                case = make(size, load)
                peers = [partial(f, *generator(case)) for f in (line, cyclic_reduction) if f]
                times, values = in_turns(partial(function, {"a": load}), *peers, repeats=2)
                with mpmath.workdps(30):
                    true = mpmath.mpf(case.mean.numerator) / case.mean.denominator
                right = [digits(value, true) for value in values]
                cells = [f"{duration(t)}; {d:.1f}" for t, d in zip(times, right, strict=True)]
                cells[1:1] = [] if line else ["skipped"]
                work, ratio = f"{name}, {size} phases, load {load}", times[0] / min(times[1:])
                # As in `precision`, one digit of rounding is allowed above 12.
                is_right = right[0] >= max(12, max(right[1:]) - 1)
                row(
                    *(name, size, load, duration(building), *cells),
                    f"{ratio:.2f}×, {verdict(f'{work}, time', ratio <= LEVEL)}",
                    verdict(f"{work}, digits", is_right),
                )


def cyclic_study(size: int) -> str:
    """A study of a queue in which each phase has its own rates, and switches to the next."""
    rules = "".join(
        f'{{ from = "p{i}", step = 1, rate = {1 + i / 4} }},\n'
        f'{{ from = "p{i}", step = -1, rate = {3 + (3 * i % size) / 2} }},\n'
        f'{{ from = "p{i}", to = "p{(i + 1) % size}", rate = {(3 + i) / 10} }},\n'
        for i in range(size)
    )
    phases = [f"p{i}" for i in range(size)]
    return (
        f'[model]\nkind = "level_queue"\ncapacity = "inf"\nphases = {phases}\nrules = [\n{rules}]\n'
    )


def derive() -> None:
    table("The `derive` command", "Cyclic queue, 8 phases", "`retrial`", "Ratio", "Target", "")
    with tempfile.TemporaryDirectory() as folder:
        study = Path(folder) / "cyclic.toml"
        study.write_text(cyclic_study(8))
        commands = ([sys.executable, "-m", "symbolic_pc", "derive", x] for x in (study, "retrial"))
        works = (partial(subprocess.run, c, check=True, capture_output=True) for c in commands)
        times, _ = in_turns(*works, repeats=1)
    ratio = times[0] / times[1]
    met = verdict("`derive` of a cyclic queue", ratio < 3)
    row(*map(duration, times), f"{ratio:.2f}×", "under 3×", met)


def run() -> None:
    derive()
    numbers()
