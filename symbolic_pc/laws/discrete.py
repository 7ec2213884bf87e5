"""A law with finitely many values, its *atoms*. It has no density, so its integrals are sums."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable
from functools import cached_property
from itertools import accumulate

import numpy as np
import sympy as sp

from ..arithmetic.precise import Array
from ..core.arguments import require_order
from ..core.errors import InputError
from ..formulas.conditions import Condition
from ..formulas.exact import FormulaLike
from ..formulas.text import readable
from .base import Law
from .lists import Vector, exact_list, summing_to_one
from .registry import register

MAX_VALUES = 10_000
"""The most values that a law may have. Exact sums over this many take about a second."""
_ROUNDED_DIGITS = 13
"""The digits trusted in a probability from scipy, which may exponentiate a sum of logarithms."""
_MAX_SHOWN = 20
"""A list with more values than this is abbreviated, as it would fill several lines of a report."""


@register
class Discrete(Law):
    """A law that takes only the listed values.

    As an input, the model is evaluated at those values and nowhere between them. As for
    `Deterministic`, the density is infinite at each value, and 0 elsewhere.

    Parameters
    ----------
    values : sequence of number, sympy.Expr or str
        In any order. The chances of a repeated value add up, so a sample may be given as it is.
    probabilities : sequence of number, sympy.Expr or str, optional
        The chance of each. They sum to 1, and by default are equal.

    Examples
    --------
    >>> spc.Discrete([1, 2, 6]).mean
    3
    >>> spc.Discrete([1, 10], [0.9, 0.1]).cdf([1, 5, 10])
    array([0.9, 0.9, 1. ])
    """

    fields = ("values", "probabilities")
    values: Vector
    probabilities: Vector

    def __init__(
        self, values: Iterable[FormulaLike], probabilities: Iterable[FormulaLike] | None = None
    ) -> None:
        points = exact_list(values, self._about("values"), MAX_VALUES, "entries")
        chances = (sp.Rational(1, len(points)),) * len(points)
        if probabilities is not None:
            what = self._about("probabilities")
            require_order(values, self._about("values"))
            require_order(probabilities, what)
            chances = exact_list(probabilities, what, MAX_VALUES, "entries")
            if len(chances) != len(points):
                raise InputError(
                    f"Discrete has {len(points)} values but {len(chances)} probabilities."
                )
            chances = summing_to_one(chances, what)
        self._store(points, chances)

    def conditions(self) -> list[Condition]:
        doubtful = (p for p in dict.fromkeys(self.probabilities) if not (p.is_Rational and p >= 0))
        return [Condition(p, self._about("probability")) for p in doubtful]

    @cached_property
    def atoms(self) -> tuple[Vector, Vector]:
        chances: dict[sp.Expr, sp.Expr] = defaultdict(lambda: sp.S.Zero)
        for value, chance in zip(self.values, self.probabilities, strict=True):
            chances[value] += chance
        possible = [value for value, chance in chances.items() if chance != 0]
        # Doubles settle nearly every comparison, far faster than sympy does.
        numbers = sorted((x for x in possible if x.is_number), key=lambda x: (float(x), x))
        values = (*numbers, *(x for x in possible if not x.is_number))
        return values, tuple(chances[value] for value in values)

    @property
    def constant(self) -> sp.Expr | None:
        values, _ = self.atoms
        return values[0] if len(values) == 1 else None

    @cached_property
    def support(self) -> tuple[sp.Expr, sp.Expr]:
        values, _ = self.atoms
        numbers = [x for x in values if x.is_number]
        candidates = [*numbers[:1], *numbers[-1:], *values[len(numbers) :]]
        return sp.Min(*candidates), sp.Max(*candidates)

    @cached_property
    def typical(self) -> float:
        """The median, which unlike the mean is one of the values."""
        return float(self.quantile(0.5))

    def density_formula(self, x: sp.Symbol) -> sp.Expr:
        return sp.Add(*(p * sp.DiracDelta(x - value) for value, p in zip(*self.atoms, strict=True)))

    def moment_formula(self, order: int) -> sp.Expr:
        return sp.Add(*(p * value**order for value, p in zip(*self.atoms, strict=True)))

    @cached_property
    def _steps(self) -> tuple[Array, Array, Array]:
        """The values, and the mass below and the mass above each step of the distribution.

        The masses are given just before each value, and after the last one.
        """
        values, chances = self.atoms
        below = list(accumulate(chances, initial=sp.S.Zero))
        above = [1 - mass for mass in below]  # exactly, so that a rare value keeps its digits
        return np.array(values, float), np.array(below, float), np.array(above, float)

    def _at_steps(self, heights: Array, x: Array) -> Array:
        return np.where(np.isnan(x), np.nan, heights[np.searchsorted(self._steps[0], x, "right")])

    def _pdf(self, x: Array) -> Array:
        return np.where(np.isin(x, self._steps[0]), np.inf, 0.0)

    def _cdf(self, x: Array) -> Array:
        return self._at_steps(self._steps[1], x)

    def _sf(self, x: Array) -> Array:
        return self._at_steps(self._steps[2], x)

    def _quantile(self, p: Array) -> Array:
        values, below, _ = self._steps
        return np.asarray(values[np.searchsorted(below[1:], p)])

    def __repr__(self) -> str:
        are_equal = len(set(self.probabilities)) == 1
        lists = [self.values] if are_equal else [self.values, self.probabilities]
        return f"Discrete({', '.join(map(_list_text, lists))})"


class RoundedDiscrete(Discrete):
    """A discrete law whose probabilities another library has computed in doubles."""

    @property
    def max_digits(self) -> float:
        return _ROUNDED_DIGITS

    def __repr__(self) -> str:
        rounded = tuple(sp.Float(p, 6) for p in self.probabilities)
        return f"Discrete({_list_text(self.values)}, {_list_text(rounded)})"


def _list_text(items: Vector) -> str:
    if len(items) <= _MAX_SHOWN:
        return f"[{', '.join(map(readable, items))}]"
    return f"[{', '.join(map(readable, items[:3]))} and {len(items) - 3:,} more]"
