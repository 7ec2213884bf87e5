"""Drawing the densities of outputs, on a logarithmic axis if they span orders of magnitude."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING

import numpy as np

from ..arithmetic.precise import Array
from ..statistics.distributions.base import OutputDistribution
from .style import COLOURS, are_probabilities, label, legend, plain_ticks

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.lines import Line2D

_LINE_STYLES = ("-", "--", ":")
_TAIL, _LOG_TAIL = 2e-4, 2e-3
"""The probability left out at each end, on a linear axis and on a logarithmic one."""
_CONSTANT_SPREAD = 1e-14
"""An output whose relative spread is below this varies only by rounding."""
_NEARBY_END = 0.03
"""An end of the support is drawn if that widens the plot by less than this share."""
_NEAR_ONE = 1e-3
"""An output that stays this close to 1 is drawn as its distance from 1."""
_ENOUGH_ROOM = 0.08
"""A linear axis is kept if the middle half of each law takes up at least this share of it. An
exponential law takes 0.13, and a lognormal one with σ = 1 takes 0.04.
"""
_GAIN = 2
"""A logarithmic axis is harder to read, so it must multiply that share by this to be chosen."""
_CURVE_POINTS = 400
_LARGEST_DRAWN = 1e300
"""This is drawn in the place of an infinite density, at which matplotlib would break the line."""


def draw_densities(ax: Axes, laws: Mapping[str, OutputDistribution]) -> None:
    """Draw a curve for each law, a vertical line for a constant, and stems for a discrete law."""
    origin, logarithmic = _axis_for(list(laws.values()))
    lines, heights = [], []
    for i, law in enumerate(laws.values()):
        line, height = _draw(ax, law, origin, logarithmic)
        cycle, colour = divmod(i, len(COLOURS))
        line.set(color=COLOURS[colour], linestyle=_LINE_STYLES[cycle % 3], linewidth=1.4)
        lines.append(line)
        heights.append(height)
    ax.set_ylim(0, 1.08 * max((height for height in heights if 0 < height < np.inf), default=1))
    names = list(laws)
    subject = "probability" if are_probabilities(names) else "value"
    subject = label(names[0]) if len(names) == 1 else subject
    ax.set(xlabel=f"1 − {subject}" if origin else subject, ylabel="density")
    if all(law.method == "enumeration" for law in laws.values()):
        ax.set_ylabel("chance")
    elif logarithmic:
        ax.set_ylabel("density per decade")
    if logarithmic:
        ax.set_xscale("log")
    else:
        plain_ticks(ax.xaxis)
    plain_ticks(ax.yaxis)
    if len(names) > 1:
        legend(ax, lines, [label(name) for name in names])


def _axis_for(laws: list[OutputDistribution]) -> tuple[float, bool]:
    """Choose the axis: its origin, which is 0 or 1, and whether its scale is logarithmic."""
    ends = np.array([law.bulk(_LOG_TAIL) for law in laws])
    below_one = (ends[:, 3] <= 1 + _CONSTANT_SPREAD).all() and (ends[:, 1] < 1).all()
    linear = float(below_one and (ends[:, 1] > 1 - _NEAR_ONE).all()), False
    middles = np.array([law.bulk(0.25)[1:3] for law in laws])
    # A stem or a vertical line has no width, and is drawn well on any axis.
    curves = (np.diff(middles)[:, 0] > _CONSTANT_SPREAD * abs(middles[:, 1])) & [
        law.method != "enumeration" for law in laws
    ]
    if not curves.any():
        origin = next((x for law in laws if (x := law.logarithmic_from()) is not None), None)
        is_allowed = (ends[:, 1] > 0).all() if origin == 0 else below_one
        return (origin, True) if origin is not None and is_allowed else linear

    def share(scale: Callable[[Array], Array], tail: float) -> float:
        """The share of the axis that the narrowest of the curves' middle halves takes up."""
        whole = np.ptp(scale(np.array([law.bulk(tail)[1:3] for law in laws])))
        return float(np.ptp(scale(middles[curves]), axis=1).min() / whole)

    shares = {linear: share(lambda x: x, _TAIL)}
    if shares[linear] >= _ENOUGH_ROOM:
        return linear
    if (ends[:, 0] >= 0).all() and (ends[:, 1] > 0).all():
        shares[0.0, True] = share(np.log, _LOG_TAIL) / _GAIN
    if below_one:
        distance = share(lambda x: np.log(np.maximum(1 - x, _CONSTANT_SPREAD)), _LOG_TAIL)
        shares[1.0, True] = distance / _GAIN
    return max(shares, key=lambda axis: shares[axis])


def _height(law: OutputDistribution, curve: Array, density: Callable[[Array], Array]) -> float:
    """The height to show of a curve: its peak, unless that is a spike with little probability.

    An infinite peak therefore runs off the top, and does not flatten the rest.
    """
    return float(min(curve.max(), 1.5 * np.quantile(density(law.usual_values()), 0.9)))


def _draw(
    ax: Axes, law: OutputDistribution, origin: float, logarithmic: bool
) -> tuple[Line2D, float]:
    """Draw one law. Return its line, and the height up to which it is worth showing."""
    low, start, stop, high = law.bulk(_LOG_TAIL if logarithmic else _TAIL)
    sign = -1 if origin else 1
    if stop - start <= _CONSTANT_SPREAD * abs(stop):
        return ax.axvline(origin + sign * start), 0.0
    if law.method == "enumeration":
        atoms = np.unique(law.quantile(np.linspace(0, 1, 10 * _CURVE_POINTS)))
        chances = law.cdf(atoms) - law.cdf(np.nextafter(atoms, -np.inf))
        stems = np.outer(chances, [0, 1, np.nan]).ravel()
        return ax.plot(np.repeat(origin + sign * atoms, 3), stems)[0], chances.max()
    if logarithmic:
        # Nearer to 1 than this, doubles are too coarse to show a density.
        ends = np.maximum(sign * (np.array([start, stop]) - origin), origin * _CONSTANT_SPREAD)
        x = np.geomspace(ends[0], ends[1], _CURVE_POINTS)

        def per_decade(y: Array) -> Array:
            return np.minimum(law.pdf(y) * abs(y - origin) * math.log(10), _LARGEST_DRAWN)

        heights = per_decade(origin + sign * x)
        return ax.plot(x, heights)[0], _height(law, heights, per_decade)
    x, heights = _curve(law, (low, high), (start, stop))
    return ax.plot(origin + sign * x, heights)[0], _height(law, heights, law.pdf)


def _curve(
    law: OutputDistribution, support: tuple[float, float], bulk: tuple[float, float]
) -> tuple[Array, Array]:
    """Compute the points of a density's curve, over `bulk`, the range that omits the far tails."""
    low, high = support
    start, stop = bulk
    # A support that ends close by is drawn to its end, where the density may jump or be infinite.
    reach = _NEARBY_END * (stop - start)
    left_end = [low] if abs(low - start) < reach else []
    right_end = [high] if abs(high - stop) < reach else []
    start = low if left_end else start
    stop = high if right_end else stop
    # Chebyshev points, which crowd toward those ends.
    angles = np.linspace(0, np.pi, _CURVE_POINTS + 2)[1:-1]
    inside = start + (stop - start) * (1 - np.cos(angles)) / 2
    inside = np.union1d(inside, law.usual_values())  # they find a peak that is narrow
    density = law.pdf(inside)
    x = np.concatenate([left_end, inside, right_end])
    y = np.pad(np.minimum(density, _LARGEST_DRAWN), (len(left_end), len(right_end)))
    return x, y
