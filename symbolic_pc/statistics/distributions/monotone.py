"""A model of one input, cut into *branches* on which an output is monotone.

The input's range is covered by *panels*, on each of which a Chebyshev series matches the model to
rounding. A panel is cut into branches at the zeros of the series' derivative.

References
----------
L. N. Trefethen, *Approximation Theory and Approximation Practice*, SIAM, 2013, Chapter 18.
"""

from __future__ import annotations

from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from ...arithmetic.precise import Array
from ...core.errors import warn
from ...models.domain import ABOVE, BELOW
from ...models.problem import Problem

_ORDER = 24
_NODES = chebyshev.chebpts1(_ORDER)
_TO_SERIES = np.linalg.inv(chebyshev.chebvander(_NODES, _ORDER - 1))
_MAX_PANELS = 2_000
TAIL = 1e-15
"""The mass left out at an infinite end. A double cannot tell 1 − this from 1 by much."""
_RESOLVED = 1e-13
"""The size of a series' last terms, relative to its values, at which a panel is fine enough."""
_MAX_RATIO = 500
"""The greatest ratio of a panel's largest value to its smallest, which then keeps ten digits."""
_ROUNDING = 2e-15
_JUMP = 1e-9
"""Two panels that differ by more than this share at their common end have a jump between them."""
_NO_WIDTH = 1e-200


class _Panel(NamedTuple):
    start: float
    stop: float
    series: Array


class Crossings(NamedTuple):
    """The solutions of y(x) = level, for several levels."""

    level: Array
    branch: Array
    """The positions of the level and of the branch, for each solution."""
    x: Array
    slope: Array


@dataclass(frozen=True, eq=False)
class Branches:
    """Consecutive intervals of the input, on each of which one output is monotone or constant."""

    x: Array
    y: Array
    """The ends of the branches, and the output there."""
    series: Array
    middle: Array
    half: Array
    """For each branch, its panel's series (order, branches), middle and half-width."""
    turning_values: Array
    errors: Array
    """The absolute error of the output on each branch."""

    def crossings(self, levels: Array) -> Crossings:
        """Solve y(x) = level on every branch, for each level.

        A branch holds its lower value but not its upper, unless that is the greatest of all.
        """
        from scipy.optimize.elementwise import find_root

        bottom, top = np.minimum(self.y[:-1], self.y[1:]), np.maximum(self.y[:-1], self.y[1:])
        beyond = np.where(top == self.y.max(), np.nextafter(top, np.inf), top)
        holds = (bottom <= levels[:, None]) & (levels[:, None] < beyond) & (bottom < top)
        which, branch = np.nonzero(holds)
        middle, half = self.middle[branch], self.half[branch]

        def excess(t: Array, branch: Array, level: Array) -> Array:
            return chebyshev.chebval(t, self.series[:, branch.astype(int)], tensor=False) - level

        ends = (self.x[branch] - middle) / half, (self.x[branch + 1] - middle) / half
        root = find_root(excess, ends, args=(branch, levels[which]), tolerances={"xatol": 2.0**-53})
        # Rounding can put a level just outside its branch.
        nearer = np.where(abs(root.f_bracket[0]) <= abs(root.f_bracket[1]), *root.bracket)
        t = np.where(root.success, root.x, nearer)
        slope = chebyshev.chebval(t, chebyshev.chebder(self.series[:, branch]), tensor=False)
        return Crossings(which, branch, middle + half * t, slope / half)


def monotone_branches(problem: Problem) -> list[Branches]:
    """The branches of each output of a problem with one input."""
    panels = _panels(problem)
    return [
        _branches([_Panel(start, stop, series[row]) for start, stop, series in panels])
        for row in range(len(problem.outputs.names))
    ]


def _first_cuts(problem: Problem) -> list[float]:
    ((name, law),) = problem.laws.items()
    ends = np.where(np.isfinite(law.bounds), law.bounds, law.quantile([TAIL, 1 - TAIL]))
    for i, side in enumerate((BELOW, ABOVE)):
        limit = problem.domain.limits.get((name, side))
        if limit is not None and limit.excludes(ends[i]):
            ends[i] = limit.position
    inner = law.quantile([1e-4, 0.5, 1 - 1e-4] if np.isinf(law.bounds).any() else [0.5])
    return list(np.unique([*ends, *np.clip(inner, *ends)]).tolist())


def _panels(problem: Problem) -> list[_Panel]:
    """The panels from left to right, each with a series for every output."""
    pending = list(pairwise(_first_cuts(problem)))
    done: list[_Panel] = []
    while pending:
        a, b = np.array(pending).T
        nodes = ((a + b) / 2)[:, None] + ((b - a) / 2)[:, None] * _NODES
        values = problem.at([nodes.ravel()], None).reshape(-1, len(pending), _ORDER)
        series = values @ _TO_SERIES.T
        split = _too_coarse(problem, a, b, values, series)
        if len(done) + len(pending) + split.sum() > _MAX_PANELS:
            warn(
                "The model is too rough in its input to be resolved fully, so its densities are "
                "approximate."
            )
            split[:] = False
        done += [_Panel(a[i], b[i], series[:, i]) for i in np.flatnonzero(~split)]
        pending = []
        for start, stop in zip(a[split], b[split], strict=True):
            pending += pairwise((start, (start + stop) / 2, stop))
    return sorted(done, key=lambda panel: panel.start)


def _too_coarse(problem: Problem, a: Array, b: Array, values: Array, series: Array) -> Array:
    """Which panels to halve."""
    (law,) = problem.laws.values()
    largest, smallest = np.abs(values).max(axis=2), np.abs(values).min(axis=2)
    node_rounding = _ROUNDING * np.ptp(values, axis=2) * np.abs(a + b) / (b - a)
    noise = problem.noise(np.zeros(len(values)))[:, None] + node_rounding
    rough = np.abs(series[:, :, -4:]).max(axis=2) > _RESOLVED * largest + 8 * noise
    # A probability that spans many decades needs panels of its own for the small end.
    one_sign = np.ptp(np.sign(values), axis=2) == 0
    steep = (largest > _MAX_RATIO * smallest + 1e6 * noise) & one_sign
    mass = law.cdf(b) - law.cdf(a)
    indivisible = (b - a < _RESOLVED * np.abs(a + b) + 1e-290) | (mass < TAIL / 10)
    return np.asarray((rough | (steep & (mass > 1e-10))).any(axis=0) & ~indivisible)


def _turning_points(series: Array) -> Array:
    """The real zeros of the derivative inside (−1, 1)."""
    roots = chebyshev.chebroots(chebyshev.chebder(series)) if len(series) > 2 else np.empty(0)
    return np.sort(roots[(roots.imag == 0) & (np.abs(roots.real) < 1 - 1e-9)].real)


def _branches(panels: list[_Panel]) -> Branches:
    x, y, rows = [panels[0].start], [chebyshev.chebval(-1, panels[0].series)], []
    for start, stop, whole in panels:
        trimmed = chebyshev.chebtrim(whole, _ROUNDING * np.abs(whole).max())
        padded = np.pad(trimmed, (0, _ORDER - len(trimmed)))
        centre, radius = (start + stop) / 2, (stop - start) / 2
        first = chebyshev.chebval(-1, padded)
        if abs(first - y[-1]) > _JUMP * max(np.abs(whole).sum(), abs(y[-1])):
            # The gap is a branch of its own, with no width and so with no mass.
            line = np.pad([(first + y[-1]) / 2, (first - y[-1]) / 2], (0, _ORDER - 2))
            x.append(start)
            y.append(first)
            rows.append((line, start, _NO_WIDTH))
        for t in (*_turning_points(trimmed), 1.0):
            x.append(stop if t == 1 else centre + radius * t)
            y.append(chebyshev.chebval(t, padded))
            rows.append((padded, centre, radius))
    series, middle, half = (np.array(part) for part in zip(*rows, strict=True))
    ends = np.array(y)
    for i in np.flatnonzero(~series[:, 1:].any(axis=1)):
        ends[i : i + 2] = series[i, 0]  # on a flat stretch both ends share one value exactly
    t = (np.array(x[1:]) - middle) / half
    slopes = chebyshev.chebval(t, chebyshev.chebder(series.T), tensor=False)
    flat = np.abs(slopes) <= 1e-9 * np.abs(series[:, 1:]).sum(axis=1)
    errors = np.abs(series[:, -4:]).sum(axis=1) + 4 * _ROUNDING * np.abs(series).sum(axis=1)
    return Branches(np.array(x), ends, series.T, middle, half, ends[1:][flat], errors)
