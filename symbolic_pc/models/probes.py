"""Points that span the inputs' support, at which a formula's sign can be tried."""

from __future__ import annotations

import math
from collections.abc import Mapping
from itertools import product

import numpy as np
import sympy as sp

from ..arithmetic.precise import Array
from ..formulas.points import Points
from ..formulas.symbols import symbols_of
from ..laws import Gamma, Law, LogNormal, Normal


def typical(law: Law) -> float:
    """A value in the middle of a law, found cheaply."""
    low, high = law.bounds
    if math.isfinite(high - low):
        return (low + high) / 2
    if isinstance(law, Normal | Gamma | LogNormal):
        return law.floats[0] if isinstance(law, Normal) else float(law.breakpoints[0])
    return float(law.quantile(np.array(0.5)))


def probe_points(laws: Mapping[str, Law], inside: int) -> tuple[Points, Array]:
    """The centre, corners and inner points, with how many standard deviations out the unbounded inputs are."""
    rng, count = np.random.default_rng(0), len(laws)
    corners = (
        np.array(list(product((-1.0, 1.0), repeat=count)))
        if count <= 6
        else rng.choice((-1.0, 1.0), (64, count))
    )
    directions = np.vstack(
        [
            np.zeros(count),
            corners,
            np.eye(count),
            -np.eye(count),
            rng.uniform(-1, 1, (inside, count)),
        ]
    )
    bounded = np.array([[math.isfinite(end) for end in law.bounds] for law in laws.values()])
    closed = np.where(directions < 0, bounded[:, 0], bounded[:, 1])
    length = np.sqrt((directions**2 * ~closed).sum(axis=1))
    steps = [0.0] if bounded.all() else [0.0, 2.0, 3.0, 4.0, 4.75, 5.5, 6.3, 7.1, 7.9]
    radii = np.repeat(steps, len(directions))
    directions, closed, length = (
        np.concatenate([part] * len(steps)) for part in (directions, closed, length)
    )
    scores = directions * (radii / np.where(length > 0, length, 1))[:, None]
    values = {}
    for i, (name, law) in enumerate(laws.items()):
        middle, (low, high) = typical(law), law.bounds
        values[name] = np.empty(len(radii))
        edge, free = closed[:, i], ~closed[:, i]
        end = np.where(directions[edge, i] < 0, low, high)
        values[name][edge] = middle + np.abs(directions[edge, i]) * (end - middle) * (1 - 1e-9)
        if free.any():
            values[name][free] = law.quantile(Normal(0, 1).cdf(scores[free, i]))
    return Points(values, len(radii)), radii * (length > 0)


def may_change_sign(formula: sp.Expr, laws: Mapping[str, Law], digits: int) -> bool:
    """False only if interval arithmetic shows one sign, but for normal tails too thin to reach `digits`."""
    reach = sp.Integer(math.ceil(math.sqrt(2 * math.log(10) * (digits + 20))))
    ranges = {}
    for name, symbol in symbols_of([formula]).items():
        law = laws[name]
        ends = (
            (law.mean - reach * law.sd, law.mean + reach * law.sd)
            if isinstance(law, Normal)
            else law.support
        )
        ranges[symbol] = sp.AccumBounds(*ends)
    try:
        bounds = formula.xreplace(ranges)
        return not (isinstance(bounds, sp.AccumBounds) and (bounds.min >= 0 or bounds.max <= 0))
    except (TypeError, ValueError):
        return True
