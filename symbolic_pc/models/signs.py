"""Proving the sign of a formula over a box, which may be unbounded.

Every statement here holds *almost everywhere*: except on a set of volume zero, which a law with a
density never meets. So x counts as nonzero on [0, 1], and max(x, 0) on [−1, 1] does not.

On one box, these are tried in turn:

1. The signs of the formula's parts, and interval arithmetic.
2. Each branch of a kink by itself.
3. The signs of its irreducible factors, from their Bernstein coefficients. A function within a
   factor counts as one more variable, which ranges over its interval.
4. Where a factor is monotone in a variable, its sign at an end of that variable's range.

A box on which all of them fail is halved, up to a limit.

References
----------
R. T. Farouki, "The Bernstein polynomial basis: a centennial retrospective", Computer Aided
Geometric Design 29, 2012.
"""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Callable, Iterator, Mapping
from functools import lru_cache, partial, reduce
from typing import NamedTuple, TypeAlias

import numpy as np
import sympy as sp
from flint import fmpq, fmpq_poly

from ..arithmetic.precise import Array
from ..arithmetic.rational import Factored, Field, Polynomial, factors_of
from ..core.errors import DomainError
from ..formulas.symbols import substitute, symbols_of
from .choices import Choice, with_choices
from .equations import Unprovable
from .intervals import Box, Interval, Intervals

Ranges: TypeAlias = Mapping[str, tuple[sp.Expr, sp.Expr]]
"""The least and the greatest value of each symbol. They are exact, and may be infinite."""

MAX_BOXES = 1000
"""The most boxes that a search examines, which take a second or two. A narrow minimum takes some
tens of boxes for each digit of its width.
"""
_MAX_STEPS = 100
"""The most uses of methods 2 to 4 on one box. Each kink may double the number that is needed."""
_MAX_COEFFICIENTS = 20_000
"""A formula that may have more terms when it is multiplied out is left to interval arithmetic."""
_ENTIRE = (sp.exp, sp.sin, sp.cos, sp.sinh, sp.cosh, sp.tanh, sp.erf, sp.erfc, sp.atan, sp.asinh)
"""Functions that are smooth on the whole real line."""


class Sign(NamedTuple):
    """What is known of a formula's values."""

    sign: int = 0
    """It is 1 if the values are never negative, −1 if never positive, and 0 if neither is known."""
    nonzero: bool = False
    """Whether the values are known to be nonzero almost everywhere."""

    def __mul__(self, other: Sign) -> Sign:  # type: ignore[override]
        return Sign(self.sign * other.sign, self.nonzero and other.nonzero)

    def power(self, exponent: int) -> Sign:
        return self if exponent % 2 else self._replace(sign=1)


_Method: TypeAlias = Callable[[sp.Expr, bool], Sign]


def is_nonnegative(formula: sp.Expr, ranges: Ranges) -> bool:
    """True only if a formula is proved never to be negative. Its kinks must be `Choice`s."""
    return _search(formula, ranges, strict=False, most=MAX_BOXES)[0]


def is_nonzero(formula: sp.Expr, ranges: Ranges, most: int = MAX_BOXES) -> bool:
    """True only if it is proved, within `most` boxes, that the formula's zeros have no volume."""
    return _search(formula, ranges, strict=True, most=most)[0]


def negative_point(formula: sp.Expr, ranges: Ranges, most: int) -> dict[str, sp.Expr] | None:
    """A point at which the formula is certainly negative, if `most` boxes reveal one."""
    return _search(formula, ranges, strict=False, most=most)[1]


def interval_over(formula: sp.Expr, ranges: Ranges) -> Interval:
    """An interval that holds a formula's values. It may be far too wide."""
    inputs, box = _with_rational_ends({name: ranges[name] for name in symbols_of([formula])})
    return Intervals(box)(substitute(formula, inputs))


def interval_of(formula: sp.Expr, known: Mapping[str, tuple[float, float]]) -> tuple[float, float]:
    """Like `interval_over`, for ends that are doubles. A symbol that is not `known` is any real."""
    box = {}
    for name in symbols_of([formula]):
        ends = known.get(name, (-math.inf, math.inf))
        box[name] = Interval(*(sp.Rational(x) if math.isfinite(x) else sp.S(x) for x in ends))
    try:
        low, high = Intervals(box)(with_choices(formula))
    except Unprovable:  # a function that the intervals do not know
        return -math.inf, math.inf
    return float(low), float(high)


def _search(
    formula: sp.Expr, ranges: Ranges, strict: bool, most: int
) -> tuple[bool, dict[str, sp.Expr] | None]:
    """Try to prove that a formula is nonzero, if `strict`, or else that it is never negative.

    The first result says whether that succeeded within `most` boxes. The second is a point at which
    the formula is negative, if finding one ended the search.
    """
    inputs, whole = _with_rational_ends({name: ranges[name] for name in symbols_of([formula])})
    formula, names = substitute(formula, inputs), list(whole)
    pending = deque([(whole, 0)])
    for _ in range(most):
        box, depth = pending.popleft()
        found = _OnBox(box).sign(formula, strict)
        if not (found.nonzero if strict else found.sign > 0):
            middle = {name: _middle(side) for name, side in box.items()}
            there = Intervals({name: Interval(x, x) for name, x in middle.items()})(formula)
            if not strict and there.high < 0:
                return False, {name: substitute(x, middle) for name, x in inputs.items()}
            if not names or Intervals(box)(formula) == (0, 0):
                return False, None
            name = names[depth % len(names)]
            halves = Interval(box[name].low, middle[name]), Interval(middle[name], box[name].high)
            pending += [({**box, name: half}, depth + 1) for half in halves]
        if not pending:
            return True, None
    return False, None


def _with_rational_ends(ranges: Ranges) -> tuple[dict[str, sp.Expr], Box]:
    """Change variables so that every range has rational or infinite ends.

    The result gives each symbol as a linear function of a new one of the same name, and the box
    over which the new ones range.
    """
    inputs, box = {}, {}
    for name, (low, high) in ranges.items():
        t = sp.Symbol(name)
        if all(end.is_Rational or end.is_infinite for end in (low, high)):
            inputs[name], box[name] = t, Interval(low, high)
        elif low.is_infinite or high.is_infinite:
            inputs[name] = high - t if low.is_infinite else low + t
            box[name] = Interval(sp.S.Zero, sp.oo)
        else:
            inputs[name], box[name] = low + (high - low) * t, Interval(sp.S.Zero, sp.S.One)
    return inputs, box


def _middle(side: Interval) -> sp.Expr:
    """The point at which to halve an interval.

    For an unbounded interval, its distance from 0 doubles at each halving.
    """
    low, high = side
    if low.is_infinite:
        return sp.S.Zero if high.is_infinite else high - max(abs(high), 1)
    return low + max(abs(low), 1) if high.is_infinite else (low + high) / 2


class _OnBox:
    """The four methods that find a formula's sign on one box, without halving it."""

    def __init__(self, box: Box) -> None:
        self._box, self._interval = box, Intervals(box)
        self._steps = 0
        self._positive: list[sp.Expr] = []
        """Formulas that are known not to be negative, in the branches that are being followed."""

    def sign(self, formula: sp.Expr, strict: bool) -> Sign:
        """Find a formula's sign. Only if `strict` does it go on to show that it is nonzero."""
        methods: list[_Method] = [self._of_parts, self._of_interval]
        if self._steps < _MAX_STEPS:
            methods += [self._of_branches, self._of_factors]
        return self._best(formula, strict, methods)

    def _best(self, formula: sp.Expr, strict: bool, methods: list[_Method]) -> Sign:
        """Apply the methods in turn, combining what they show, until enough is known."""
        known = Sign()
        for method in methods:
            found = method(formula, strict)
            known = Sign(known.sign or found.sign, known.nonzero or found.nonzero)
            if known.sign and (known.nonzero or not strict):
                break
        return known

    def _of_parts(self, formula: sp.Expr, strict: bool) -> Sign:
        """The sign of a product, a power or a sum, from the signs of its parts."""
        if formula.is_Mul:
            return reduce(Sign.__mul__, (self.sign(part, strict) for part in formula.args))
        if isinstance(formula, sp.exp):
            return Sign(1, True)
        if formula.is_Pow:
            base = self.sign(formula.base, strict)
            if formula.exp.is_Integer:
                return base.power(int(formula.exp))
            return Sign(int(formula.exp.is_Rational or base.sign > 0), base.nonzero)
        if formula.is_Add:
            terms = [self.sign(term, strict) for term in formula.args]
            if len({term.sign for term in terms}) == 1 and terms[0].sign:
                return Sign(terms[0].sign, any(term.nonzero for term in terms))
        return Sign()

    def _of_interval(self, formula: sp.Expr, strict: bool) -> Sign:
        """The sign from interval arithmetic, helped by what is known in the current branches."""
        low, high = self._interval(formula)
        sign = 1 if low >= 0 else -1 if high <= 0 else 0
        for known in () if sign else self._positive:
            if self._interval(formula - known).low >= 0:
                sign = 1
            elif self._interval(formula + known).high <= 0:
                sign = -1
        return Sign(sign, bool(low > 0 or high < 0 or formula.is_Symbol))

    def _of_branches(self, formula: sp.Expr, strict: bool) -> Sign:
        """The sign that holds on both branches of the formula's innermost choice."""
        choice = next((p for p in sp.postorder_traversal(formula) if isinstance(p, Choice)), None)
        if choice is None:
            return Sign()
        self._steps += 1
        switch, *branches = choice.args
        of_switch = self.sign(switch, strict=not choice.is_continuous)
        if not (of_switch.nonzero or choice.is_continuous):  # it may then lie between its branches
            return Sign()
        found = []
        for side, branch in zip((1, -1), branches, strict=True):
            if of_switch.sign != -side:
                self._positive.append((side * switch).as_content_primitive()[1])
                found.append(self.sign(formula.xreplace({choice: branch}), strict))
                self._positive.pop()
        signs = {one.sign for one in found}
        return Sign(signs.pop() if len(signs) == 1 else 0, all(one.nonzero for one in found))

    def _of_factors(self, formula: sp.Expr, strict: bool) -> Sign:
        """The sign from the irreducible factors of the numerator and the denominator."""
        factored = _factored(formula) if formula.is_Add or formula.is_Function else None
        if factored is None:
            return Sign()
        self._steps += 1
        field, (number, factors) = factored
        found = Sign(1 if number >= 0 else -1, number != 0)
        for factor, power in factors:
            of_coefficients = partial(self._of_coefficients, factor, field)
            methods: list[_Method] = [
                self._of_parts,
                self._of_interval,
                of_coefficients,
                self._of_monotone,
            ]
            found *= self._best(field.expression(factor), strict, methods).power(power)
        return found

    def _of_coefficients(self, polynomial: Polynomial, field: Field, *_: object) -> Sign:
        """The sign of a polynomial whose Bernstein coefficients all have the same sign."""
        degrees = [int(degree) for degree in polynomial.degrees()]
        used = {axis: x for axis, x in enumerate(field.generators) if degrees[axis]}
        is_plain = all(x.is_Symbol for x in used.values())  # then its zeros have no volume
        sides = {axis: self._interval(x) for axis, x in used.items()}
        is_unbounded = any(all(end.is_infinite for end in side) for side in sides.values())
        if is_unbounded or math.prod(degree + 1 for degree in degrees) > _MAX_COEFFICIENTS:
            return Sign(0, is_plain)
        coefficients = np.full([degrees[axis] + 1 for axis in used], fmpq(0), dtype=object)
        for powers, coefficient in polynomial.terms():
            coefficients[tuple(int(powers[axis]) for axis in used)] = fmpq(coefficient)
        for axis, side in sides.items():
            coefficients = np.tensordot(coefficients, _on_half_line(side, degrees[axis]), (0, 0))
        sign = 1 if (coefficients >= 0).all() else -1 if (coefficients <= 0).all() else 0
        # A function may stay at an end of its interval, where only the outermost terms are left.
        present = coefficients != 0
        for place, axis in reversed(list(enumerate(used))):
            if used[axis].is_Symbol:
                present = present.any(axis=place)
            else:
                is_bounded = all(end.is_finite for end in sides[axis])
                present = present.take([0, -1] if is_bounded else [0], axis=place)
        return Sign(sign, is_plain or bool(sign and present.all()))

    def _of_monotone(self, formula: sp.Expr, strict: bool) -> Sign:
        """The sign of a monotone formula, from its value at an end of a variable's range.

        This settles a formula that touches zero at an end, as x − sin(x) does.
        """
        if formula.is_polynomial() or self._steps >= _MAX_STEPS or not self._is_smooth(formula):
            return Sign()
        self._steps += _MAX_STEPS // 10  # a derivative may be as hard as the formula
        # What is known within a branch need not hold on the way from an end.
        within_branch, self._positive = self._positive, []
        try:
            return next(self._from_ends(formula, strict), Sign())
        finally:
            self._positive = within_branch

    def _from_ends(self, formula: sp.Expr, strict: bool) -> Iterator[Sign]:
        for name, x in symbols_of([formula]).items():
            slope = self.sign(formula.diff(x), strict)
            if slope.sign:
                for end, sign in zip(self._box[name], (slope.sign, -slope.sign), strict=True):
                    if end.is_finite and self._keeps(formula.xreplace({x: end}), sign):
                        yield Sign(sign, slope.nonzero)
                yield Sign(0, slope.nonzero)

    def _keeps(self, formula: sp.Expr, sign: int) -> bool:
        return formula == 0 or self.sign(formula, strict=False).sign == sign

    def _is_smooth(self, formula: sp.Expr) -> bool:
        """Whether a formula is continuous on the box, and has a derivative almost everywhere."""
        if not all(map(self._is_smooth, formula.args)):
            return False
        if formula.is_Atom or formula.is_Add or formula.is_Mul or isinstance(formula, _ENTIRE):
            return True
        if not (formula.is_Pow or isinstance(formula, sp.log)):
            return False
        least = self._interval(formula.args[0]).low
        if formula.is_Pow and formula.exp.is_Rational and formula.exp > 0:
            return bool(formula.exp.is_Integer or (least >= 0 and formula.base.is_polynomial()))
        return bool(least > 0)


@lru_cache(maxsize=1024)
def _factored(formula: sp.Expr) -> tuple[Field, Factored] | None:
    """A formula's field and factors, or None if it is too large to factor or divides by zero."""
    field = Field([formula])
    count, degree = len(field.generators), _degree(formula)
    if min(math.comb(degree + count, count), _terms(formula)) > _MAX_COEFFICIENTS:
        return None
    try:
        return field, factors_of(field.ratio(formula))
    except DomainError:
        return None


def _degree(formula: sp.Expr) -> int:
    """Roughly the total degree of the numerator and the denominator together."""
    if formula.is_Pow and formula.exp.is_Rational:
        return math.ceil(abs(formula.exp)) * _degree(formula.base)
    if formula.is_Mul or formula.is_Add:
        degrees = map(_degree, formula.args)
        return sum(degrees) if formula.is_Mul else max(degrees)
    return int(not formula.is_Rational)


def _terms(formula: sp.Expr) -> float:
    """A bound on a formula's terms when multiplied out. It is infinite if there is a power."""
    if formula.is_Mul or formula.is_Add:
        return (math.prod if formula.is_Mul else sum)(map(_terms, formula.args))
    return math.inf if formula.is_Pow else 1


def _on_half_line(side: Interval, degree: int) -> Array:
    """The matrix that rewrites a polynomial in x over an interval as one in t from 0 to ∞.

    Row k has the coefficients of x^k. For a bounded interval, x = (low + high·t)/(1 + t), and every
    row is multiplied by (1 + t)^degree. The coefficients are then Bernstein's, up to positive
    factors.
    """
    low, high = (None if end.is_infinite else fmpq(end.p, end.q) for end in side)
    if low is None or high is None:
        above, below = fmpq_poly([high, -1] if low is None else [low, 1]), fmpq_poly([1])
    else:
        above, below = fmpq_poly([low, high]), fmpq_poly([1, 1])
    rows = (above**k * below ** (degree - k) for k in range(degree + 1))
    return np.array([[row[j] for j in range(degree + 1)] for row in rows], dtype=object)
