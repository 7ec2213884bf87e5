"""Writing equations in LaTeX so that they fit the page.

TeX breaks a line at a sign, but not within a fraction, a root or a pair of tall brackets. So a wide
sum or product is written with brackets that can be broken. In a wide fraction or function, the
widest parts get names such as P_1, and each is then given an equation of its own.
"""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from functools import lru_cache
from itertools import count

import sympy as sp

from .arranging import Line
from .latex import formula, left_side, symbol
from .symbols import symbols_of
from .text import ordered_terms

# Widths are in digits. A line of the page holds about 100.
_MAX_WIDTH = 85
"""The widest part that is left unbroken. The rest of the line is for its indent, and for error."""
_SIGN, _BRACKETS, _LETTER, _SMALL = 2.5, 2.0, 1.3, 0.8
"""The widths of a plus sign with its spaces, of two brackets, of a letter with the space after it,
and of a digit in an exponent.
"""
_DIGITS_IN_A_ROW = 30
"""A long number may be broken after this many digits."""


def breakable_equations(lines: Sequence[Line]) -> list[str]:
    """Each equation in LaTeX, followed by those that define the parts that had to be named."""
    taken = {*map(str, (left for left, _ in lines))}
    taken |= symbols_of(right for _, right in lines).keys()
    breaker = _Breaker(name for i in count(1) if (name := f"P_{i}") not in taken)
    return [equation for left, right in lines for equation in breaker.equations(left, right)]


class _Breaker:
    """Writes equations, and remembers the parts that it has named."""

    def __init__(self, names: Iterator[str]) -> None:
        self._names = names
        self._named: dict[sp.Expr, sp.Expr] = {}
        self._free: set[sp.Symbol] = set()

    def equations(self, left: str | sp.Expr, right: sp.Expr) -> list[str]:
        """One equation, and those of any parts that it is the first to name."""
        start, self._free = len(self._named), right.free_symbols
        found = [f"{left_side(left)} = {self._breakable(right)}"]
        while (done := start + len(found) - 1) < len(self._named):
            part, name = list(self._named.items())[done]
            found.append(f"{formula(name)} = {self._breakable(part)}")
        return found

    def _breakable(self, part: sp.Expr) -> str:
        if part.is_Integer:
            return "\\allowbreak ".join(re.findall(f".{{1,{_DIGITS_IN_A_ROW}}}", str(part)))
        if isinstance(part, sp.RootSum):
            return self._root_sum(part)
        if sums := sorted(part.atoms(sp.RootSum), key=sp.default_sort_key):
            part = part.xreplace({own: self._name(own) for own in sums})
        if width(part) <= _MAX_WIDTH:
            return formula(part)
        if part.is_Add:
            return self._sum(part)
        above, below = _fraction(part)
        if below != 1:
            sign = "- " if _is_negative(above) else ""
            sides = (self._narrowed(side) for side in (-above if sign else above, below))
            return sign + "\\frac{{{}}}{{{}}}".format(*map(formula, sides))
        if part.is_Mul:
            if _is_negative(part):
                return f"- {self._factor(-part)}"
            factors = part.as_ordered_factors()
            small = [factor for factor in factors if factor.as_base_exp()[0].is_Atom]
            if 1 < len(small) < len(factors):  # these need no dots between them
                factors = [sp.Mul(*small), *(factor for factor in factors if factor not in small)]
            return " \\cdot ".join(map(self._factor, factors))
        if part.is_Pow and part.exp.is_Integer:
            return f"\\bigl({self._breakable(part.base)}\\bigr)^{{{part.exp}}}"
        return formula(self._narrowed(part))

    def _sum(self, part: sp.Expr) -> str:
        return "\n".join(map(self._signed, ordered_terms(part))).removeprefix("+ ")

    def _signed(self, term: sp.Expr) -> str:
        sign, term = ("-", -term) if _is_negative(term) and not (-term).is_Add else ("+", term)
        return f"{sign} {self._kept_together(term)}"

    def _kept_together(self, part: sp.Expr) -> str:
        """A term or a factor, in braces if it is short and TeX might break it at a dot."""
        text = self._breakable(part)
        return f"{{{text}}}" if "\\cdot" in text and width(part) < _MAX_WIDTH / 2 else text

    def _factor(self, part: sp.Expr) -> str:
        text = self._sum(part) if part.is_Add else self._kept_together(part)
        return f"\\bigl({text}\\bigr)" if part.is_Add or _is_negative(part) else text

    def _root_sum(self, part: sp.RootSum) -> str:
        root = part.fun.variables[0]
        term, polynomial = map(self._breakable, (part.fun.expr, part.poly.as_expr(root)))
        return f"\\sum_{{{formula(root)}}} \\bigl[{term} \\;\\bigm|\\; {polynomial} = 0\\bigr]"

    def _narrowed(self, part: sp.Expr) -> sp.Expr:
        """A part that cannot be broken, with names for enough of its own parts to fit a line."""
        while width(part) > _MAX_WIDTH:
            widest = max(_nameable(part), key=width, default=None)
            if widest is None:
                return self._name(part) if part.is_Mul else part
            part = part.xreplace({widest: self._name(widest)})
        return part

    def _name(self, part: sp.Expr) -> sp.Expr:
        """The name of a part. It is a function of any variables that are bound outside the part."""
        if part not in self._named:
            name, bound = next(self._names), sorted(part.free_symbols - self._free, key=str)
            self._named[part] = sp.Function(name)(*bound) if bound else sp.Symbol(name)
        return self._named[part]


def _is_negative(part: sp.Expr) -> bool:
    return bool(part.as_coeff_Mul()[0].is_negative)


def _nameable(part: sp.Basic) -> Iterator[sp.Expr]:
    """The outermost parts that could be broken if they stood alone."""
    is_long_number = part.is_Integer and width(part) > _DIGITS_IN_A_ROW
    if part.is_Add or is_long_number:
        yield part
    else:
        for argument in part.args:
            yield from _nameable(argument)


def _fraction(part: sp.Expr) -> tuple[sp.Expr, sp.Expr]:
    """What sympy prints above and below the bar, with no number multiplied into a sum."""
    sides: tuple[list[sp.Expr], list[sp.Expr]] = [], []
    for factor in sp.Mul.make_args(part):
        if factor.is_Rational:
            sides[0].append(sp.Integer(factor.p))
            sides[1].append(sp.Integer(factor.q))
        elif factor.is_Pow and _is_negative(factor.exp):
            sides[1].append(factor.base**-factor.exp)
        else:
            sides[0].append(factor)
    above, below = (sp.Mul(*(f for f in side if f != 1), evaluate=False) for side in sides)
    return above, below


@lru_cache(maxsize=4096)
def width(part: sp.Basic) -> float:
    """Roughly how wide a formula is when it is typeset."""
    if part.is_Symbol:
        is_word = symbol(part.name).startswith(("\\mathit", "\\text"))
        return len(part.name) + _SIGN if is_word else _LETTER + _SMALL * part.name[-1].isdigit()
    if part.is_Rational:
        return 0.302 * max(abs(part.p), part.q).bit_length() + 0.5
    if part.is_Add:
        return sum(map(width, part.args)) + _SIGN * (len(part.args) - 1)
    if part.is_Mul or part.is_Pow:
        above, below = _fraction(part)
        if below != 1:
            return max(width(above), width(below))
        if part.is_Mul:
            return sum(width(factor) + _BRACKETS * factor.is_Add for factor in part.args)
        return width(part.base) + _BRACKETS * (not part.base.is_Atom) + _SMALL * width(part.exp)
    if part.is_Atom:
        return len(str(part))
    return 2 * _BRACKETS + sum(map(width, part.args))
