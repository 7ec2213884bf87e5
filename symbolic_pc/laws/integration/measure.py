"""A law as a discrete measure: nodes and weights whose sums stand for integrals against the law.

The moments, the distribution function and the orthogonal polynomials of a law all come from this
measure, unless the law has formulas for them.

Each subinterval of the support is integrated in t, the logarithm of the distance from its anchor.
That turns a power singularity and a power tail alike into exponential decay. The range of t is
covered by *panels*, each with Fejér's first rule, whose nodes are Chebyshev points. The panels
adapt to the integrands by two rules, both in `Measure.refine`:

- A panel is halved unless the last two Chebyshev coefficients of each integrand are negligible.
- The range of t is doubled unless the outermost panel adds nothing to any integral.

The density is always sampled in precise numbers, since it may underflow or cancel in doubles.

References
----------
W. Gautschi, *Orthogonal Polynomials: Computation and Approximation*, Oxford, 2004, Section 2.2.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import chain, pairwise
from typing import TypeVar

import gmpy2
import numpy as np

from ...arithmetic.kinds import MPFR, Arithmetic
from ...arithmetic.precise import Array, Real, precision, real, reals
from ...core.errors import PrecisionError
from .subintervals import HasDensity, Subinterval, subintervals

T = TypeVar("T")

_DOUBLE_ORDER = 64
"""The number of nodes in a panel when the results are wanted in doubles. Default expansions were
faster with this than with 32 or 48, and no faster with 96."""
_DOUBLE_BITS = 128
"""The precision of the samples when the results are wanted in doubles. The spare bits allow for
the cancellation in the density of a narrow law."""
_DOUBLE_DIGITS = 17
"""Moments and probabilities are integrated to this many digits, which is all that a double has."""
_INWARD_CUTS = 0, -4, -40, -80
"""The first panels toward an anchor, in t. They go so close that a narrow peak there is seen."""
_OUTWARD_CUTS = 0, 4, 8
"""The first panels toward infinity, in t. Most of a subinterval's mass lies near t = 0."""
_PAST_THE_PEAK, _MAX_SEARCHED_T = 1e-6, 1000
"""More first panels are added until the outermost has less than this share of its subinterval's
mass, or until |t| has passed the range of doubles."""
_NEAR_ZERO = 1000
"""An anchor counts as near 0 if its subinterval is this many times longer than its magnitude."""
_MAX_NODES = 600_000
"""A density that needs more nodes than this is refused, instead of taking minutes."""
_MAX_T, _MAX_T_TOWARD_ZERO = 2**18, 2**26
"""The limits of |t|. The first is lower because a point near an anchor other than 0 needs more
than one extra bit for each unit of t."""


@dataclass(frozen=True, eq=False)
class Panel:
    """Fejér's rule for t from `start` to `stop`. The weights include the law's kernel."""

    piece: Subinterval
    unit: Real
    """The distance from the anchor is this times exp(t), or times t if the panel is linear."""
    is_linear: bool
    start: float
    stop: float
    nodes: Array
    weights: Array


class Measure:
    """The panels of one law, each with `order` nodes and sampled at a precision of `bits`.

    The `first_panels` resolve the density itself to double precision. Every refinement starts from
    them, so that a result never depends on what was computed before it. The samples are remembered,
    so that no panel is sampled twice.
    """

    def __init__(self, law: HasDensity, order: int, bits: int) -> None:
        self.law, self.order, self.bits = law, order, bits
        self._sampled: dict[tuple[Subinterval, float, float], Panel] = {}
        with precision(bits):
            self.kernel = law.density_function()
            self.first_panels = [p for piece in subintervals(law) for p in self._cover(piece)]
        self.first_panels = self.refine(_for_mass, _DOUBLE_DIGITS)

    def refine(
        self,
        compute: Callable[[list[Panel]], tuple[T, Array]],
        digits: float,
        arithmetic: Arithmetic = MPFR,
        most_added: float = math.inf,
    ) -> T:
        """Return the result of `compute` on panels that are fine enough for it.

        `compute` takes panels and returns a result, and the terms of the sums on which that result
        depends: a row for each integral and a column for each node. Each panel's error is brought
        below 10^−digits of the sum of a row's magnitudes, as far as the density is that accurate.
        PrecisionError is raised if that takes over `most_added` more panels.
        """
        panels = self.first_panels
        most = min(len(panels) + most_added, _MAX_NODES // self.order)
        with precision(self.bits), np.errstate(all="ignore"):
            tolerance = arithmetic.number(10) ** -min(digits, self.law.max_digits + 1)
            last_coefficients = _last_coefficients(self.order, self.bits, arithmetic)
            while True:
                result, terms = compute(panels)
                terms = terms.reshape(len(terms), len(panels), self.order)
                sizes = abs(terms).sum(axis=2)
                allowed = tolerance * sizes.sum(axis=1, keepdims=True)
                # Written with "less than", so that a NaN or a total of zero is never accepted.
                is_negligible = (sizes < allowed).all(axis=0)
                is_smooth = (abs(terms @ last_coefficients).sum(axis=2) < allowed).all(axis=0)
                finer: list[Panel] = []
                outermost = _outermost(panels)
                for panel, negligible, smooth in zip(panels, is_negligible, is_smooth, strict=True):
                    if panel in outermost and not negligible:
                        finer += panel, self._beyond(panel)
                    else:
                        finer += [panel] if smooth or negligible else self.halves(panel)
                if len(finer) == len(panels):
                    return result
                if len(finer) > most:
                    raise self._failure()
                panels = finer

    def _cover(self, piece: Subinterval) -> list[Panel]:
        """Return the first panels of a subinterval, before any is halved."""
        length = real(piece.length)
        # A polynomial needs no logarithmic scale, except near 0 for the sake of those in log x.
        if self.law.is_piecewise_polynomial and length < _NEAR_ZERO * abs(real(piece.anchor)):
            return [self._panel(piece, length, True, 0, 1)]
        unit = piece.width(self.kernel) if piece.is_infinite else length
        sides = [
            [self._panel(piece, unit, False, *sorted(ends)) for ends in pairwise(cuts)]
            for cuts in ([_INWARD_CUTS, _OUTWARD_CUTS] if piece.is_infinite else [_INWARD_CUTS])
        ]
        for side in sides:
            # `refine` would not look for this subinterval's mass if the others had far more.
            while abs(side[-1].start) < _MAX_SEARCHED_T:
                mass = sum(panel.weights.sum() for panel in chain(*sides))
                if side[-1].weights.sum() < mass * _PAST_THE_PEAK:
                    break
                side.append(self._beyond(side[-1]))
        return list(chain(*sides))

    def halves(self, panel: Panel) -> list[Panel]:
        """Return the two halves of a panel."""
        middle = (panel.start + panel.stop) / 2
        if middle in (panel.start, panel.stop):
            raise self._failure()
        halves = (panel.start, middle), (middle, panel.stop)
        return [self._panel(panel.piece, panel.unit, panel.is_linear, *ends) for ends in halves]

    def _beyond(self, panel: Panel) -> Panel:
        """Return the panel that doubles the range of t, given the outermost one."""
        edge = panel.start if panel.start < 0 else panel.stop
        if abs(edge) > (_MAX_T_TOWARD_ZERO if edge < 0 and panel.piece.anchor == 0 else _MAX_T):
            raise self._failure()
        return self._panel(panel.piece, panel.unit, False, *sorted((edge, 2 * edge)))

    def _panel(
        self, piece: Subinterval, unit: Real, is_linear: bool, start: float, stop: float
    ) -> Panel:
        key = piece, start, stop
        if key not in self._sampled:
            with precision(self.bits):
                distances, weights = _panel_rule(is_linear, start, stop, self.order, self.bits)
                nodes, densities = map(np.array, piece.samples(self.kernel, distances * unit))
                weights = densities * weights * unit
            panel = Panel(piece, unit, is_linear, start, stop, nodes, weights)
            self._sampled.setdefault(key, panel)
        return self._sampled[key]

    def _failure(self) -> PrecisionError:
        return PrecisionError(
            f"The density of {self.law} is too rough or too heavy-tailed to integrate."
        )


def _for_mass(panels: list[Panel]) -> tuple[list[Panel], Array]:
    return panels, joined(panels)[1][None]


def _outermost(panels: list[Panel]) -> set[Panel]:
    """Return the panels that are nearest to an anchor, or to infinity, on a logarithmic scale."""
    outward = sorted((p for p in panels if not p.is_linear), key=lambda p: abs(p.start))
    return set({(p.piece, p.start < 0): p for p in outward}.values())


@lru_cache(maxsize=32)
def measure_of(law: HasDensity, order: int = _DOUBLE_ORDER, bits: int = _DOUBLE_BITS) -> Measure:
    """Return a law's measure. By default it is the one that serves every result in doubles."""
    return Measure(law, order, bits)


def joined(panels: Sequence[Panel]) -> tuple[Array, Array]:
    """Return the nodes and the weights of some panels as two flat arrays."""
    return np.concatenate([p.nodes for p in panels]), np.concatenate([p.weights for p in panels])


def total_mass(law: HasDensity) -> float:
    """Return the integral of the law's kernel."""
    return float(gmpy2.fsum(joined(measure_of(law).first_panels)[1]))


def moment_about(law: HasDensity, centre: float, order: int) -> float:
    """Return E((X − centre)^order), as accurately as doubles and the law's density allow."""

    def compute(panels: list[Panel]) -> tuple[float, Array]:
        nodes, weights = joined(panels)
        terms = np.array([weights, weights * (nodes - centre) ** order])
        mass, moment = terms.sum(axis=1)
        return float(moment / mass), terms

    return measure_of(law).refine(compute, _DOUBLE_DIGITS)


@lru_cache(maxsize=16)
def fejer_rule(order: int, bits: int) -> tuple[Array, Array]:
    """Return the ascending nodes and the weights of Fejér's first rule on (−1, 1)."""
    with precision(bits):
        cosines = reals([gmpy2.cos(gmpy2.const_pi() * k / (2 * order)) for k in range(4 * order)])
        odd, j = 2 * np.arange(order)[::-1] + 1, np.arange(1, order // 2 + 1)
        series = cosines[np.outer(odd, 2 * j) % (4 * order)] @ (2 / reals(4 * j**2 - 1))
        return cosines[odd], 2 * (1 - series) / order


@lru_cache(maxsize=16)
def _last_coefficients(order: int, bits: int, arithmetic: Arithmetic) -> Array:
    """Return the matrix that takes a panel's terms to their last two Chebyshev coefficients.

    At the node cos θ, T_(order−j) is sin jθ with a sign that alternates from node to node.
    """
    nodes, weights = fejer_rule(order, bits)
    last = (-1) ** np.arange(order) * MPFR.sqrt(1 - nodes**2) * 2 / (order * weights)
    return arithmetic.array(np.column_stack([last, 2 * nodes * last]))


@lru_cache(maxsize=512)
def _panel_rule(
    is_linear: bool, start: float, stop: float, order: int, bits: int
) -> tuple[Array, Array]:
    """Return a panel's distances and weights for a unit of 1. They are the same for every law."""
    abscissas, weights = fejer_rule(order, bits)
    half = (real(stop) - real(start)) / 2
    t = start + half * (abscissas + 1)
    if is_linear:
        return t, weights * half
    distances = MPFR.exp(t)
    return distances, distances * weights * half
