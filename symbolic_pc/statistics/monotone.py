"""A model of one input as Chebyshev panels accurate to rounding, cut where an output turns round."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.polynomial import chebyshev

from ..arithmetic.precise import Array
from ..core.errors import warn
from ..models.problem import Problem

_ORDER = 24
_MAX_PANELS = 2_000
_TAIL = 1e-15
_NODES = chebyshev.chebpts1(_ORDER)
_TO_SERIES = np.linalg.inv(chebyshev.chebvander(_NODES, _ORDER - 1))


@dataclass(frozen=True, eq=False)
class Branches:
    """Consecutive intervals of the input, on each of which one output is monotone or constant."""

    x: Array
    y: Array
    """The ends of the intervals, and the output there."""
    series: Array
    middle: Array
    half: Array
    """For each interval, the Chebyshev series (order, intervals) of its panel, and where that panel is."""
    turning_values: Array

    def crossings(self, levels: Array) -> tuple[Array, Array, Array, Array]:
        """Every solution of y(x) = level: which level, in which interval, x, and the slope there."""
        bottom, top = np.minimum(self.y[:-1], self.y[1:]), np.maximum(self.y[:-1], self.y[1:])
        closed = np.where(top == self.y.max(), np.nextafter(top, np.inf), top)
        which, branch = np.nonzero(
            (bottom <= levels[:, None]) & (levels[:, None] < closed) & (bottom < top)
        )
        series, middle, half = self.series[:, branch], self.middle[branch], self.half[branch]
        low, high = (self.x[branch] - middle) / half, (self.x[branch + 1] - middle) / half
        rising = self.y[branch + 1] > self.y[branch]
        for _ in range(54):
            t = (low + high) / 2
            right = (chebyshev.chebval(t, series, tensor=False) < levels[which]) == rising
            low, high = np.where(right, t, low), np.where(right, high, t)
        return (
            which,
            branch,
            middle + half * t,
            chebyshev.chebval(t, chebyshev.chebder(series), tensor=False) / half,
        )


def monotone_branches(model: Problem) -> list[Branches]:
    panels = _panels(model)
    return [
        _branches([(a, b, series[row]) for a, b, series in panels])
        for row in range(len(model.outputs.names))
    ]


def _panels(model: Problem) -> list[tuple[float, float, Array]]:
    ((name, law),) = model.laws.items()
    ends = np.where(np.isfinite(law.bounds), law.bounds, law.quantile(np.array([_TAIL, 1 - _TAIL])))
    for i, side in enumerate((-1, 1)):
        limit = model.domain.limits.get((name, side))
        if limit is not None and limit.excludes(ends[i]):
            ends[i] = limit.position
    inner = law.quantile(
        np.array([1e-4, 0.5, 1 - 1e-4]) if np.isinf(law.bounds).any() else np.array([0.5])
    )
    pending = list(pairwise(np.unique([*ends, *np.clip(inner, *ends)]).tolist()))
    done: list[tuple[float, float, Array]] = []
    while pending:
        a, b = np.array(pending).T
        values = model.at(
            [(((a + b) / 2)[:, None] + ((b - a) / 2)[:, None] * _NODES).ravel()], None
        )
        values = values.reshape(len(values), len(pending), _ORDER)
        series, size = values @ _TO_SERIES.T, np.abs(values).max(axis=2)
        noise = model.noise(np.zeros(len(values)))[:, None] + 2e-15 * np.ptp(
            values, axis=2
        ) * np.abs(a + b) / (b - a)
        rough = np.abs(series[:, :, -4:]).max(axis=2) > 1e-13 * size + 8 * noise
        # A probability that spans many decades needs panels of its own for the small end.
        steep = (size > 500 * np.abs(values).min(axis=2) + 1e6 * noise) & (
            np.ptp(np.sign(values), axis=2) == 0
        )
        mass = law.cdf(b) - law.cdf(a)
        slim = (b - a < 1e-13 * np.abs(a + b) + 1e-290) | (mass < _TAIL / 10)
        split = (rough | (steep & (mass > 1e-10))).any(axis=0) & ~slim
        if len(done) + len(pending) + split.sum() > _MAX_PANELS:
            warn(
                "The model is too rough in its input to be resolved fully, so its densities are approximate."
            )
            split[:] = False
        done += [(a[i], b[i], series[:, i]) for i in np.flatnonzero(~split)]
        pending = [
            half
            for i in np.flatnonzero(split)
            for half in pairwise((a[i], (a[i] + b[i]) / 2, b[i]))
        ]
    return sorted(done, key=lambda panel: panel[0])


def _branches(panels: list[tuple[float, float, Array]]) -> Branches:
    x, y, rows = [panels[0][0]], [chebyshev.chebval(-1, panels[0][2])], []
    for a, b, series in panels:
        kept = chebyshev.chebtrim(series, 2e-15 * np.abs(series).max())
        series = np.pad(kept, (0, _ORDER - len(kept)))
        roots = chebyshev.chebroots(chebyshev.chebder(kept)) if len(kept) > 2 else np.empty(0)
        turns = np.sort(roots[(roots.imag == 0) & (np.abs(roots.real) < 1 - 1e-9)].real)
        for t in (*turns, 1.0):
            x.append(b if t == 1 else (a + b) / 2 + (b - a) / 2 * t)
            y.append(chebyshev.chebval(t, series))
            rows.append((series, (a + b) / 2, (b - a) / 2))
    series, middle, half = (np.array(part) for part in zip(*rows, strict=True))
    ends = np.array(y)
    for i in np.flatnonzero(
        ~series[:, 1:].any(axis=1)
    ):  # on a flat stretch both ends share one value exactly
        ends[i : i + 2] = series[i, 0]
    slopes = chebyshev.chebval(
        (np.array(x[1:]) - middle) / half, chebyshev.chebder(series.T), tensor=False
    )
    flat = np.abs(slopes) <= 1e-9 * np.abs(series[:, 1:]).sum(axis=1)
    return Branches(np.array(x), ends, series.T, middle, half, ends[1:][flat])
