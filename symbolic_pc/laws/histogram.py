"""A law whose density is constant in each bin."""

from __future__ import annotations

from bisect import bisect_right
from collections.abc import Callable
from functools import cached_property
from itertools import pairwise

import gmpy2
import numpy as np
import sympy as sp

from ..arithmetic.precise import Array, Real, current_bits, real, reals
from ..core.errors import InputError
from ..formulas.exact import FormulaLike
from .base import Law
from .integration.measure import fejer_rule


class Histogram(Law):
    """The law of one of scipy's histograms.

    `masses` are in proportion to the bins' probabilities. Empty bins at the ends are dropped.
    """

    fields = ("edges", "masses")
    edges: tuple[sp.Rational, ...]
    masses: tuple[sp.Rational, ...]

    def __init__(self, edges: tuple[FormulaLike, ...], masses: tuple[FormulaLike, ...]) -> None:
        self._store(edges, masses)
        filled = [i for i, mass in enumerate(self.masses) if mass != 0]
        ascending = all(left < right for left, right in pairwise(self.edges))
        if not filled or min(self.masses) < 0 or not ascending or len(edges) != len(masses) + 1:
            raise InputError("A histogram needs ascending edges, and counts that are not negative.")
        kept = self.masses[filled[0] : filled[-1] + 1]
        self._store(self.edges[filled[0] : filled[-1] + 2], kept)

    @cached_property
    def _heights(self) -> tuple[sp.Rational, ...]:
        bins, total = zip(self.masses, pairwise(self.edges), strict=True), sum(self.masses)
        return tuple(mass / total / (right - left) for mass, (left, right) in bins)

    @property
    def support(self) -> tuple[sp.Expr, sp.Expr]:
        return self.edges[0], self.edges[-1]

    @property
    def breakpoints(self) -> tuple[sp.Expr, ...]:
        """The middle of the highest bin, and the edges."""
        top = self._heights.index(max(self._heights))
        return ((self.edges[top] + self.edges[top + 1]) / 2, *self.edges[1:-1])

    def density_formula(self, x: sp.Symbol) -> sp.Expr:
        pieces = [
            (height, x < edge)
            for height, edge in zip(self._heights, self.edges[1:-1], strict=False)
        ]
        return sp.Piecewise(*pieces, (self._heights[-1], True))

    @property
    def has_plain_kernel(self) -> bool:
        return False

    def density_function(self) -> Callable[[Real], Real]:
        inner, heights = (
            [gmpy2.mpq(x.p, x.q) for x in row] for row in (self.edges[1:-1], self._heights)
        )
        return lambda x: real(heights[bisect_right(inner, x)])

    def moment_formula(self, order: int) -> sp.Expr:
        bins = zip(self._heights, pairwise(self.edges), strict=True)
        return sum(h * (b ** (order + 1) - a ** (order + 1)) for h, (a, b) in bins) / (order + 1)

    @property
    def is_piecewise_polynomial(self) -> bool:
        return True

    def exact_measure(self, degree: int) -> tuple[Array, Array]:
        abscissas, weights = fejer_rule(degree + 1, current_bits())
        edges = reals(self.edges)
        nodes = edges[:-1, None] + np.diff(edges)[:, None] * (abscissas + 1) / 2
        return nodes.ravel(), np.outer(reals(self.masses), weights).ravel()

    @cached_property
    def _doubles(self) -> tuple[Array, Array]:
        """The edges and the bins' probabilities, as doubles."""
        masses = np.array(self.masses, dtype=float)
        return np.array(self.edges, dtype=float), masses / masses.sum()

    def _pdf(self, x: Array) -> Array:
        edges, chances = self._doubles
        return np.asarray((chances / np.diff(edges))[np.searchsorted(edges[1:-1], x, side="right")])

    def _cdf(self, x: Array) -> Array:
        edges, chances = self._doubles
        return np.minimum(np.interp(x, edges, np.cumsum([0, *chances]), right=1), 1)

    def _sf(self, x: Array) -> Array:
        edges, chances = self._doubles
        return np.minimum(np.interp(x, edges, np.cumsum([0, *chances[::-1]])[::-1], left=1), 1)

    def _quantile(self, p: Array) -> Array:
        edges, chances = self._doubles
        up_to = np.cumsum(chances)
        k = np.searchsorted(up_to[:-1], p)
        share = np.clip(1 - (up_to[k] - p) / chances[k], 0, 1)
        return np.asarray(edges[k] + share * np.diff(edges)[k])

    def __repr__(self) -> str:
        low, high = self.bounds
        return f"a histogram of {len(self.masses)} bins from {low:.6g} to {high:.6g}"
