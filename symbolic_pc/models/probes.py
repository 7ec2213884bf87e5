"""Choosing *probes*: points that span the inputs' support, at which a formula's sign is tried.

A bounded law is probed out to its ends. An unbounded one is probed at the quantiles that match
given numbers of standard deviations of a normal law, its *normal scores*. A probe's *radius* is the
length of the vector of those scores, and indicates how unlikely the inputs are to get that far.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from itertools import product
from typing import NamedTuple

import numpy as np
import sympy as sp

from ..arithmetic.precise import Array
from ..formulas.points import Points
from ..formulas.symbols import symbols_of
from ..laws import Law, Normal

_RADII = (0.0, 2.0, 3.0, 4.0, 4.75, 5.5, 6.3, 7.1, 7.9)
"""The radii at which unbounded laws are probed. A normal tail holds 1e-6 beyond 4.75, and 1e-15
beyond 7.9, which are the masses at which a domain refuses and warns.
"""
_MAX_CORNERS = 64
"""If the inputs' box has more corners than this, only this many are probed, chosen at random."""


class Probes(NamedTuple):
    """Some probes and their radii. The first probe is the centre of the laws."""

    points: Points
    radii: Array
    """Each probe's radius, which is 0 if all the laws are bounded."""

    def take(self, which: Array) -> Probes:
        return Probes(self.points.take(which), self.radii[which])

    def with_point(self, laws: Mapping[str, Law], point: Mapping[str, sp.Expr]) -> Probes:
        """These probes, with one more point added at the end."""
        at = {name: float(point[name]) for name in laws}
        unbounded = (name for name, law in laws.items() if not np.isfinite(law.bounds).all())
        tails = (min(laws[name].cdf(at[name]), laws[name].sf(at[name])) for name in unbounded)
        radius = math.hypot(*Normal(0, 1).quantile(list(tails)))
        values = {name: np.append(self.points.values[name], at[name]) for name in laws}
        return Probes(Points(values, self.points.size + 1), np.append(self.radii, radius))


def probe_points(laws: Mapping[str, Law], inside: int) -> Probes:
    """Probes at the centre, the corners, the middles of the faces and `inside` interior points.

    If any law is unbounded, the pattern is repeated at each radius.
    """
    directions = _directions(len(laws), inside)
    bounded = np.array([np.isfinite(law.bounds).all() for law in laws.values()], dtype=bool)
    steps = _RADII[:1] if bounded.all() else _RADII
    radii, directions = np.repeat(steps, len(directions)), np.tile(directions, (len(steps), 1))
    length = np.sqrt((directions**2 * ~bounded).sum(axis=1))
    scores = directions * (radii / np.where(length > 0, length, 1))[:, None]
    values = {
        name: _column(law, directions[:, i], scores[:, i], bounded[i])
        for i, (name, law) in enumerate(laws.items())
    }
    return Probes(Points(values, len(radii)), radii * (length > 0))


def ranges_within(laws: Mapping[str, Law], radius: float) -> dict[str, tuple[sp.Expr, sp.Expr]]:
    """A box that covers each bounded law, and keeps the unbounded ones within a radius together."""
    unbounded = [name for name, law in laws.items() if not np.isfinite(law.bounds).all()]
    ranges = {name: law.support for name, law in laws.items()}
    for name in unbounded:
        score = max(radius, 1) / math.sqrt(len(unbounded))
        low, high = laws[name].quantile(Normal(0, 1).cdf([-score, score])).tolist()
        ranges[name] = sp.Rational(low), sp.Rational(high)
    return ranges


def _directions(count: int, inside: int) -> Array:
    """The pattern of the probes, as points of the cube [−1, 1]^count."""
    rng = np.random.default_rng(0)
    if 2**count <= _MAX_CORNERS:
        corners = np.array(list(product((-1.0, 1.0), repeat=count)))
    else:
        corners = rng.choice((-1.0, 1.0), (_MAX_CORNERS, count))
    inner = rng.uniform(-1, 1, (inside, count))
    return np.vstack([np.zeros(count), corners, np.eye(count), -np.eye(count), inner])


def _column(law: Law, directions: Array, scores: Array, bounded: bool) -> Array:
    """One input's value at each probe.

    A bounded law goes a share of the way from its centre to an end, counted in atoms if it is
    discrete. An unbounded law takes the quantile of a normal score.
    """
    if law.atoms is not None:
        values = np.array(law.atoms[0], dtype=float)
        middle = np.searchsorted(values, law.typical)
        reach = np.where(directions < 0, middle, len(values) - 1 - middle)
        return np.asarray(values[middle + np.rint(directions * reach).astype(int)])
    if not bounded:
        return law.quantile(Normal(0, 1).cdf(scores))
    end = np.where(directions < 0, *law.bounds)
    return np.asarray(law.typical + np.abs(directions) * (end - law.typical) * (1 - 1e-9))


def may_change_sign(formula: sp.Expr, laws: Mapping[str, Law], digits: int) -> bool:
    """Whether a formula may change sign under the laws, ignoring tails too thin for `digits`.

    It uses sympy's intervals, which know that sin(π·x) is not negative on [0, 1]. Those in
    ``intervals.py`` round π outward, and so would find a jump in floor(x) there.
    """
    ranges = {
        symbol: sp.AccumBounds(*laws[name].effective_support(digits))
        for name, symbol in symbols_of([formula]).items()
    }
    try:
        bounds = formula.xreplace(ranges)
        return not (isinstance(bounds, sp.AccumBounds) and (bounds.min >= 0 or bounds.max <= 0))
    except (TypeError, ValueError):
        return True
