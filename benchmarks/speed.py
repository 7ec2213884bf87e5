"""The same work done by us and by a peer, with the answers compared."""

import subprocess
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

import mpmath
import numpy as np
import scipy.sparse
from scipy.sparse.linalg import splu
from sympy.polys.matrices import DomainMatrix

import symbolic_pc as spc

from . import models, peers
from .harness import TIME_LIMIT, best, duration, in_turns, limited, row, same, table, verdict

POINT = {"lambda": 2, "mu": 7, "alpha": 3, "beta": 4}


def report(work: str, peer: str, ours: float, theirs: float | None, target: float) -> None:
    ratio = (theirs or TIME_LIMIT) / ours
    shown = f"{ratio:,.0f}×" if ratio >= 100 else f"{ratio:.3g}×"
    row(
        work,
        peer,
        duration(ours),
        duration(theirs) if theirs else "no answer in time",
        shown if theirs else f"> {shown}",
        f"{target:,.4g}×",
        verdict(f"{work}, {peer}", bool(theirs) and ratio >= target),
    )


def against(
    work: Callable[[], Any], check: Callable[[Any], None], repeats: int = 5
) -> float | None:
    found = limited(lambda: best(work, repeats))
    if found is not None:
        check(found[1])
    return found and found[0]


def at_point(polynomials: Any) -> np.ndarray:
    values = [int(p(*(POINT[str(symbol)] for symbol in p.ring.symbols))) for p in polynomials]
    return np.array([value / sum(values) for value in values])


def closed_forms() -> None:
    def ours(build: Callable[[], Any]) -> tuple[float, np.ndarray]:
        time, (numerators, _) = best(lambda: build().stationary().polynomials(), 15)
        return time, at_point(numerators)

    def sympy(chain: Any, expected: np.ndarray) -> float | None:
        matrix = DomainMatrix.from_Matrix(
            chain.matrix.T
        )  # over the polynomials, which beats their fractions
        return against(
            lambda: at_point(matrix.nullspace().to_list()[0]),
            lambda found: same(expected, found, 1e-14),
            3,
        )

    time, pi = ours(lambda: models.threshold(10))
    baseline = sympy(models.threshold(10), pi)
    report("Closed form, threshold queue, capacity 10", "sympy", time, baseline, 100)
    point = dict(zip("lmab", POINT.values(), strict=True))
    storm = against(
        lambda: peers.storm_closed_form(models.threshold_in_prism(10), point),
        lambda found: same(pi[0], found, 1e-14),
        2,
    )
    report("Closed form, threshold queue, capacity 10", "Storm (one state)", time, storm, 100)
    time, pi = ours(lambda: models.threshold(40))
    same(pi, models.dense_solver(models.threshold(40))(np.array([list(POINT.values())]))[0], 1e-6)
    report("Closed form, capacity 40", "sympy at capacity 10", time, baseline, 1)
    time, pi = ours(lambda: models.two_queues(4))
    baseline = sympy(models.two_queues(4), pi)
    report("Closed form, tandem, 25 states", "sympy", time, baseline, 20)
    time, pi = ours(lambda: models.two_queues(9))
    same(pi, models.dense_solver(models.two_queues(9))(np.array([list(POINT.values())]))[0], 1e-6)
    report("Closed form, tandem, 100 states", "sympy at 25 states", time, baseline, 1)


def evaluations() -> None:
    points = np.random.default_rng(0).uniform(1, 8, (4, 1_000_000))
    values, solve = (
        dict(zip(models.SYMBOLS, points, strict=True)),
        models.dense_solver(models.threshold(5)),
    )
    function = models.threshold(5).stationary().lambdify()
    time, pi = best(lambda: function(values), 15)
    result = np.empty((points.shape[1], 11))

    def in_blocks() -> np.ndarray:
        for start in range(0, len(result), 4096):
            result[start : start + 4096] = solve(points[:, start : start + 4096].T)
        return result

    theirs, found = best(in_blocks, 3)
    same(pi, found, 1e-9, 1e-15)
    report("A million evaluations, capacity 5", "numpy.linalg.solve", time, theirs, 20)


def long_chain() -> None:
    """Both sides start from the rates. The queue is stable, so the empty state is a good pin."""
    capacity, arrivals, others = 50_000, np.linspace(1, 4, 8), (7.25, 3, 4)
    up = np.arange(1, 2 * capacity, 2)
    fewer, down = np.append(0, up[:-1]), up + 1

    def by_splu(arrival: float) -> np.ndarray:
        moves = (fewer, up), (down[:-1], down[1:]), (up, fewer), (up, down), (down[2:], up[2:])
        rates = np.repeat([arrival, arrival, *others], [len(ends) for ends, _ in moves])
        sources, targets = np.hstack(moves)
        inflows = scipy.sparse.csc_array((rates, (targets, sources)))
        system = inflows - scipy.sparse.diags_array(np.bincount(sources, rates))
        weights = np.append(1, splu(system[1:, 1:]).solve(-system[1:, [0]].toarray()[:, 0]))
        return weights / weights.sum()

    def ours() -> np.ndarray:
        return models.threshold(capacity, ("x", *others)).stationary().lambdify()(x=arrivals)

    times, (pi, found) = in_turns(ours, lambda: [by_splu(x) for x in arrivals])
    same(pi, found, 1e-6, 1e-12)
    report("Threshold queue, capacity 50,000, 8 values of λ, with building", "`splu`", *times, 1)


def building() -> None:
    def ours() -> tuple[int, int]:
        chain = spc.load_prism(path)
        return len(chain.states), chain.matrix_view().move_count

    with models.as_file(models.tandem_in_prism(63, (252, 2, 4))) as path:
        times, sizes = limited(lambda: in_turns(ours, lambda: peers.storm_size(path)))
    same(*sizes, 0)
    report("Building the tandem network from PRISM, c = 63", "Storm", *times, 0.33)


def expansions() -> None:
    inputs = dict(spc.load_study("threshold").inputs)
    pi = models.threshold(5).stationary()
    laws, function = list(inputs.values()), pi.lambdify()

    def model(*columns: np.ndarray) -> np.ndarray:
        return function(dict(zip(inputs, columns, strict=True)))

    def ours(pi: Any, degree: int) -> list[np.ndarray]:
        expansion = spc.expand(pi, inputs, degree=degree, nodes=degree + 2)
        return [expansion.variance, expansion.sobol.first, expansion.sobol.total]

    def compare(degree: int, peer: str, route: Any, target: float, at_first: float = 0) -> None:
        (theirs, first, again), (found, expected, _) = limited(
            lambda: in_turns(
                lambda: route(model, laws, degree, degree + 2),
                lambda: ours(models.threshold(5).stationary(), degree),
                lambda: ours(pi, degree),
                repeats=10,
            )
        )
        same(expected[0], found[0], 1e-9)
        same(expected[1:], found[1:], 0, 1e-9)
        work = f"Four inputs with indices, degree {degree}, {degree + 2} nodes"
        if at_first:
            report(f"{work}, first call", peer, first, theirs, at_first)
        report(work, peer, again, theirs, target)

    compare(4, "OpenTURNS", peers.openturns_expansion, 15, at_first=4)
    compare(4, "chaospy", peers.chaospy_expansion, 1000)
    compare(8, "OpenTURNS", peers.openturns_expansion, 75)


def gauss_rule() -> None:
    time, (nodes, weights) = best(lambda: spc.gauss_rule(spc.Uniform(-1, 1), 100, digits=100))
    with mpmath.workdps(100):
        theirs, (x, w) = best(lambda: mpmath.gauss_quadrature(100, "legendre"))
        same(
            0, [max(abs(x[i] - nodes[i]), abs(w[i] - 2 * weights[i])) for i in range(100)], 0, 1e-95
        )
    report("Gauss rule, 100 nodes, 100 digits", "mpmath", time, theirs, 10)


def whole_process() -> None:
    commands = [
        [Path(sys.executable).with_name("symbolic-pc"), "run", "threshold"],
        [sys.executable, "-c", "import sympy, numpy"],
    ]
    rounds = [
        [
            best(lambda c=c: subprocess.run(c, check=True, capture_output=True), 1)[0]
            for c in commands
        ]
        for _ in range(9)
    ]
    report("`symbolic-pc run threshold`", "importing sympy and numpy", *np.min(rounds, axis=0), 0.5)


def run() -> None:
    table("Speed", "Work", "Peer", "Ours", "Peer's", "Ratio", "Target", "")
    for benchmark in (
        closed_forms,
        evaluations,
        long_chain,
        building,
        expansions,
        gauss_rule,
        whole_process,
    ):
        benchmark()
