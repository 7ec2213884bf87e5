"""Laws whose density is known only as a function of doubles, as most of scipy's are.

The density is interpolated once, by ``chebyshev.py``. This module makes a law of the interpolant,
and works out how many digits and how many moments it can be trusted for.
"""

from __future__ import annotations

import json
import math
from bisect import bisect_left
from collections.abc import Callable, Sequence
from functools import cached_property, lru_cache

import gmpy2
import numpy as np
import sympy as sp

from ..arithmetic.precise import Array, Real, real
from ..core.errors import InputError
from ..formulas.exact import FormulaLike, exact
from .base import Law
from .chebyshev import TOLERANCE, LogDensity, Panel, Segment, Tail, interpolate
from .in_scipy import KnownToScipy

MASS_TOLERANCE = 1e-6
"""Another library's density is refused if its integral differs from 1 by more than this."""
_MOST_DIGITS = 13
"""No interpolated density is trusted for more digits than this."""
_UNSEEN_SHARE = 1e-9
"""A moment is not known if more than this share of it rests on a guess at the tail."""
_ORDERS_TRIED = 256
"""If the moments up to this order are known, all of them are taken to be."""
_ROUGH = {"levy_stable": 1e-7, "studentized_range": 1e-9, "kstwo": 1e-9}
"""The accuracy of the densities that scipy finds slowly, by quadrature or by differences."""


class Numerical(Law):
    """A law whose density has been interpolated."""

    @property
    def segments(self) -> tuple[Segment, ...]:
        """The interpolant of the density, before the shift and the scale of `placement`."""
        raise NotImplementedError

    @property
    def placement(self) -> tuple[sp.Expr, sp.Expr]:
        """The shift and the scale that take the interpolant's variable to the law's."""
        return sp.S.Zero, sp.S.One

    def _placed(self, standard: float) -> sp.Expr:
        shift, scale = self.placement
        # The double itself and not its decimal, or a singular end would be missed by a rounding.
        return shift + scale * (
            sp.Rational(standard) if math.isfinite(standard) else sp.S(standard)
        )

    @cached_property
    def _masses(self) -> list[Array]:
        return [np.exp(segment.masses()) for segment in self.segments]

    def check_mass(self) -> None:
        """Refuse a density whose integral is not 1, as when its declared support is wrong."""
        mass = sum(masses.sum() for masses in self._masses)
        if not abs(mass - 1) < MASS_TOLERANCE:
            raise wrong_mass(str(self), mass, self.bounds)

    @cached_property
    def max_digits(self) -> float:
        error = abs(sum(masses.sum() for masses in self._masses) - 1)
        for segment, masses in zip(self.segments, self._masses, strict=True):
            error += masses[1:-1] @ np.minimum([panel.error for panel in segment.panels], 1)
        return min(_MOST_DIGITS, math.floor(-math.log10(error + 1e-16)))

    @cached_property
    def known_order(self) -> float:
        def is_guessed(order: int) -> bool:
            masses = [segment.masses(order) for segment in self.segments]
            seen = np.logaddexp.reduce(np.concatenate([logs[1:-1] for logs in masses]))
            tails = (
                (self.segments[0].tails[0], masses[0][0]),
                (self.segments[-1].tails[1], masses[-1][-1]),
            )
            return any(
                math.isinf(end)
                and tail.slope_error > 1e-8
                and mass + math.log(tail.slope_error) > seen + math.log(allowed)
                for end, (tail, mass) in zip(self.bounds, tails, strict=True)
            )

        allowed = max(_UNSEEN_SHARE, 10.0 ** (3 - self.max_digits))
        order = bisect_left(range(_ORDERS_TRIED), True, key=is_guessed)
        return order if order < _ORDERS_TRIED else math.inf

    @property
    def has_plain_kernel(self) -> bool:
        return False

    @cached_property
    def support(self) -> tuple[sp.Expr, sp.Expr]:
        return self._placed(self.segments[0].low), self._placed(self.segments[-1].high)

    @cached_property
    def breakpoints(self) -> tuple[sp.Expr, ...]:
        """The middle of the heaviest panel, the ends of the segments, and the kinks."""
        segment, masses = max(
            zip(self.segments, self._masses, strict=True), key=lambda pair: pair[1].max()
        )
        panel = segment.panels[int(masses[1:-1].argmax())]
        z = max(
            np.linspace(panel.start, panel.stop, 18)[1:-1],
            key=lambda z: panel.at(z) + segment.log_slope(z),
        )
        kinks = (x for segment in self.segments for x in segment.kinks())
        return tuple(
            map(
                self._placed,
                (float(segment.x_of(np.array(z))), *(s.low for s in self.segments[1:]), *kinks),
            )
        )

    def kernel(self, x: sp.Symbol) -> sp.Expr:
        raise InputError(f"{self} has no formula here. Give its formula to Density.")

    def density_function(self) -> Callable[[Real], Real]:
        first, last = self.segments[0], self.segments[-1]

        loc, stretch = (gmpy2.mpq(number.p, number.q) for number in self.placement)

        def density(x: Real) -> Real:
            standard = (x - loc) / stretch
            if not first.low <= standard <= last.high:
                return real(0)
            return (first if standard < first.high else last).density(standard) / stretch

        return density


def wrong_mass(law: str, mass: float, support: Sequence[float]) -> InputError:
    """The error for another library's law whose density does not integrate to 1."""
    return InputError(
        f"The density of {law} has mass {mass:.6g} from {support[0]:g} to {support[1]:g}, which is "
        "declared to be its support, and not 1. Give its formula and its true ends to Density."
    )


class Interpolated(Numerical):
    """A law of another library that has no name to look up. It is saved as its interpolant."""

    fields = ("name", "table")
    name: str
    table: str
    """The segments, as JSON."""

    def __init__(self, name: str, table: str) -> None:
        vars(self).update(name=name, table=table)
        self.check_mass()

    @staticmethod
    def of(
        name: str, log_density: LogDensity, support: Sequence[float], seeds: Sequence[float]
    ) -> Interpolated:
        """Interpolate a log density. `seeds` are points where the law has mass or a kink."""
        segments = interpolate(log_density, (float(support[0]), float(support[1])), seeds)
        return Interpolated(" ".join(name.split()), json.dumps(segments))

    @cached_property
    def segments(self) -> tuple[Segment, ...]:
        return tuple(
            Segment(
                float(low),
                float(high),
                tuple(Panel(a, b, tuple(series), error) for a, b, series, error in panels),
                tuple(Tail(*tail) for tail in tails),
            )
            for low, high, panels, tails in json.loads(self.table)
        )

    def __repr__(self) -> str:
        return self.name


class Scipy(KnownToScipy, Numerical):
    """A continuous law of scipy.stats that has no counterpart here. It is saved by its name."""

    fields = ("name", "values")
    name: str
    values: tuple[sp.Expr, ...]
    """The shapes, loc and scale."""

    def __init__(self, name: str, values: tuple[FormulaLike, ...]) -> None:
        from scipy import stats

        if not isinstance(getattr(stats, name, None), stats.rv_continuous):
            raise InputError(
                f"scipy.stats has no continuous law '{name}'. Give its formula to Density."
            )
        numbers = tuple(exact(value, self._about("arguments"), infinite=True) for value in values)
        vars(self).update(name=name, values=numbers)

    def _in_scipy(self) -> tuple[str, tuple[float, ...]]:
        return self.name, tuple(map(float, self.values))

    @cached_property
    def segments(self) -> tuple[Segment, ...]:
        return _standard_segments(self.name, tuple(map(float, self.values[:-2])))

    @property
    def placement(self) -> tuple[sp.Expr, sp.Expr]:
        return self.values[-2], self.values[-1]

    def _cdf(self, x: Array) -> Array:
        return super()._cdf(x) if self._has_formula("_cdf") else Numerical._cdf(self, x)  # noqa: SLF001

    def _sf(self, x: Array) -> Array:
        return super()._sf(x) if self._has_formula("_cdf") else Numerical._sf(self, x)  # noqa: SLF001

    def _quantile(self, p: Array) -> Array:
        return super()._quantile(p) if self._has_formula("_ppf") else self._table.quantile(p)

    def _has_formula(self, method: str) -> bool:
        """Return whether the family has its own fast version of a method of scipy's.

        Otherwise scipy solves an equation or takes an integral at each point.
        """
        return method in vars(type(self._counterpart[0])) and self.name not in _ROUGH


@lru_cache(maxsize=64)
def _standard_segments(name: str, shapes: tuple[float, ...]) -> tuple[Segment, ...]:
    from scipy import stats

    law = getattr(stats, name)(*shapes)
    low, high = map(float, law.support())
    with np.errstate(all="ignore"):
        return interpolate(
            law.logpdf, (low, high), [float(law.median())], _ROUGH.get(name, TOLERANCE)
        )
