"""The roots of a polynomial in one variable, as numbers and as sympy expressions.

Arb isolates and refines the numerical roots. `Root` stands for one root and `SumOverRoots` for a
sum over all of them, where the coefficients may be symbolic. Their derivatives allow for the
movement of the roots, and they have decimal values once nothing in them is symbolic.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import cast

import mpmath
import sympy as sp
from flint import fmpq, fmpq_poly
from sympy.printing.printer import Printer

from ..arithmetic.balls import ball_precision, sympy_float
from ..arithmetic.constants import decimal_value
from ..arithmetic.precise import bits_for
from ..arithmetic.rational import tidy
from .boundary import BoundaryProbability, polynomial_of
from .symbols import fresh_symbol

_GUARD_DIGITS = 40
"""The extra digits with which a `Root` is found, to cover cancellation in a formula of it."""
_BITS_STEP = 256
"""A sum is found to a multiple of this many bits, since sympy asks for it again at each use."""
_MAX_EXACT_POWER = 1000
"""A sum with a higher power of the root is not turned into a fraction, which would be huge."""
_PLAIN = sp.Tuple, sp.Add, sp.Mul, sp.Pow, sp.Rational
_ATTEMPTS = 8
"""How many precisions a sum over roots is tried at. The extra bits double from 64 to 8,192."""
_ZERO_BITS = 500
"""A sum is taken for zero if it is still lost in rounding with this many bits more than twice those
asked for. That is a rule of thumb: evaluation cannot prove a zero."""
_ROUNDING_BITS = 100
"""This many of a sum's last bits are taken to be the rounding error of its roots and terms."""


class _OfRoots(sp.Expr):
    """An expression in a polynomial's roots.

    Its arguments are the polynomial, its variable, and a third that the subclass defines.
    """

    is_commutative = True

    @property
    def free_symbols(self) -> set[sp.Symbol]:
        polynomial, variable, other, *_ = self.args
        return set((polynomial.free_symbols | other.free_symbols) - {variable})

    @property
    def is_number(self) -> bool:
        return not self.free_symbols

    def _xreplace(self, rule: Mapping[sp.Basic, sp.Basic]) -> tuple[sp.Basic, bool]:
        """A parameter that shares the name of the variable must not replace it."""
        if not hasattr(rule, "items"):  # sympy's own Transform, which cannot be listed
            return cast(tuple[sp.Basic, bool], super()._xreplace(rule))
        own = {old: new for old, new in rule.items() if old != self.args[1]}
        return cast(tuple[sp.Basic, bool], super()._xreplace(own))

    def _eval_subs(self, old: sp.Basic, new: sp.Basic) -> sp.Expr | None:
        return self if old == self.args[1] else None

    def _root_derivative(self, symbol: sp.Symbol) -> sp.Expr:
        """The derivative of any root by a symbol, as a formula in that root."""
        polynomial, variable, *_ = self.args
        return -polynomial.diff(symbol) / polynomial.diff(variable)


@lru_cache(maxsize=256)
def by_modulus(polynomial: sp.Expr, variable: sp.Symbol, digits: int) -> list[sp.Expr]:
    """The roots of a polynomial with numerical coefficients, in order of increasing modulus."""
    roots = polynomial_roots(sp.Poly(polynomial, variable).all_coeffs(), digits)

    def key(root: sp.Expr) -> tuple[sp.Expr, ...]:
        # Conjugates and opposites have the same modulus, but for rounding. A positive root is last.
        real, imaginary = root.as_real_imag()
        return (real**2 + imaginary**2).evalf(digits // 2), real.evalf(digits // 2), imaginary

    return sorted(roots, key=key)


class Root(_OfRoots):
    """The root that is in a given place, counted from 1, when they are sorted by modulus."""

    @property
    def coefficients(self) -> list[sp.Expr]:
        """The polynomial's coefficients, from the constant term up."""
        return list(sp.Poly(*self.args[:2]).all_coeffs()[::-1])

    def _eval_derivative(self, symbol: sp.Symbol) -> sp.Expr:
        derivative = self._root_derivative(symbol)
        return derivative.xreplace({self.args[1]: self})

    def _eval_evalf(self, bits: int) -> sp.Expr | None:
        if self.free_symbols:
            return None
        polynomial, variable, place = self.args
        digits = mpmath.libmp.prec_to_dps(bits) + _GUARD_DIGITS
        digits += -digits % _GUARD_DIGITS  # so that the roots are found once for a whole formula
        return by_modulus(polynomial, variable, digits)[int(place) - 1]


def root_of(coefficients: Sequence[sp.Expr], place: int) -> sp.Expr:
    """The root in a given place by modulus, from 1. The constant term comes first."""
    if len(coefficients) == 2:
        return tidy(-coefficients[0] / coefficients[1])
    w = fresh_symbol("w", {x.name for c in coefficients for x in c.free_symbols})
    sign = -1 if coefficients[-1].could_extract_minus_sign() else 1
    return Root(sign * polynomial_of(coefficients, w), w, sp.Integer(place))


class SumOverRoots(_OfRoots):
    """The sum of a term over all the roots. It prints as sympy's RootSum.

    A fourth argument limits the sum to so many of the smallest in modulus, which must be those
    inside the unit circle. A sum over all the roots that is plainly a fraction becomes that.
    """

    def __new__(cls, *args: sp.Expr) -> sp.Expr:
        exact = _as_fraction(*args) if len(args) == 3 else None
        return super().__new__(cls, *args) if exact is None else exact

    def _eval_derivative(self, symbol: sp.Symbol) -> sp.Expr:
        polynomial, variable, term, *count = self.args
        slope = term.diff(symbol) + term.diff(variable) * self._root_derivative(symbol)
        return self.func(polynomial, variable, slope, *count)

    def _eval_evalf(self, bits: int) -> sp.Expr | None:
        return _value_of_sum(self, bits + -bits % _BITS_STEP)

    def term_by_term(self) -> sp.Expr:
        """The same sum with a `Root` in each term, if it is over only some of the roots."""
        polynomial, variable, term, *count = self.args
        roots = (Root(polynomial, variable, sp.Integer(k + 1)) for n in count for k in range(n))
        return sp.Add(*(term.xreplace({variable: x}) for x in roots)) if count else self

    def _sympystr(self, printer: Printer) -> str:
        polynomial, variable, term, *count = map(printer.doprint, self.args)
        which = f"Abs({variable}) < 1" if count else variable
        return f"RootSum({polynomial}, Lambda({variable}, {term}), {which})"

    def _latex(self, printer: Printer, exp: str | None = None) -> str:
        polynomial, variable, term, *count = map(printer.doprint, self.args)
        inside = rf",\ |{variable}| < 1" if count else ""
        text = rf"\sum_{{{variable}\,:\,{polynomial} = 0{inside}}} {term}"
        return text if exp is None else rf"\left({text}\right)^{{{exp}}}"


@lru_cache(maxsize=256)
def _as_fraction(polynomial: sp.Expr, variable: sp.Symbol, term: sp.Expr) -> sp.Expr | None:
    """The sum of a rational function over all the roots, if every coefficient is a fraction.

    For a polynomial f of degree d, the sum of g/f′ is the coefficient of w^(d − 1) in g modulo f,
    over the leading coefficient of f.
    """
    parts = sp.preorder_traversal(sp.Tuple(polynomial, term))
    if not all(x == variable or isinstance(x, _PLAIN) for x in parts):
        return None
    if any(
        not p.exp.is_Integer or abs(p.exp) > _MAX_EXACT_POWER
        for p in sp.Tuple(polynomial, term).atoms(sp.Pow)
    ):
        return None
    sides = (sp.Poly(x, variable) for x in (polynomial, *sp.fraction(sp.together(term))))
    f, above, below = (fmpq_poly([fmpq(c.p, c.q) for c in x.all_coeffs()[::-1]]) for x in sides)
    common, inverse, _ = below.xgcd(f)
    value = (above * inverse * f.derivative() % f)[f.degree() - 1] / f[f.degree()]
    return sp.Rational(int(value.p), int(value.q)) if common == 1 else None


@lru_cache(maxsize=256)
def _value_of_sum(total: SumOverRoots, bits: int) -> sp.Expr | None:
    if total.free_symbols:
        return None
    polynomial, variable, term, *count = total.args
    return sum_over_roots(
        sp.Poly(polynomial, variable), sp.Lambda(variable, term), bits, *map(int, count)
    )


def sum_over_roots(
    polynomial: sp.Poly, term: sp.Lambda, bits: int, count: int | None = None
) -> sp.Expr | None:
    """The real sum of a term over a polynomial's roots, or its `count` smallest, right to `bits`.

    The terms can cancel, so the precision is raised until two results agree. If they never do, the
    result is None.
    """
    # mpmath knows nothing of these constants, so they are passed in.
    named = {c: sp.Dummy() for c in term.expr.atoms(BoundaryProbability, Root, SumOverRoots)}
    variables = *term.variables, *named.values()
    function = sp.lambdify(variables, term.expr.xreplace(named), "mpmath", docstring_limit=0)
    previous = None
    for attempt in range(_ATTEMPTS):
        working = 64 * (bits // 64 + 1 + 2**attempt)  # whole words, so that roots are reused
        ctx, roots = _roots(polynomial, working)
        # mpmath's own functions would compute at the global precision.
        function.__globals__.update({n: getattr(ctx, n) for n in dir(ctx) if not n.startswith("_")})
        constants = [ctx.convert(decimal_value(c, ctx.dps)) for c in named]
        terms = [function(root, *constants) for root in sorted(roots, key=abs)[:count]]
        total = ctx.fsum(terms).real
        noise = ctx.ldexp(ctx.fsum(terms, absolute=True), _ROUNDING_BITS - working)
        if working > 2 * bits + _ZERO_BITS and abs(total) <= noise:
            return sp.S.Zero
        # The test is strict, because two precisions may both round the sum to 0.
        if previous is not None and abs(total - previous) < ctx.ldexp(abs(total), -bits):
            return sp.Float(total, precision=bits)
        previous = total
    return None


@lru_cache(maxsize=16)
def _roots(polynomial: sp.Poly, bits: int) -> tuple[mpmath.MPContext, list[mpmath.mpc]]:
    """An mpmath context of this precision, and the polynomial's roots in that context."""
    ctx = mpmath.MPContext()
    ctx.prec = bits
    parts = (root.as_real_imag() for root in polynomial_roots(polynomial.all_coeffs(), ctx.dps + 5))
    return ctx, [ctx.mpc(*(ctx.convert(x) for x in pair)) for pair in parts]


def polynomial_roots(coefficients: Sequence[sp.Expr], digits: int) -> list[sp.Expr]:
    """All the complex roots of a polynomial, as sympy numbers, with multiple roots repeated.

    The highest coefficient comes first. If all are rational, it is certain which roots are real.
    Any other coefficient is first rounded to twice the digits.
    """
    exact = [
        c if c.is_Rational else sp.Rational(decimal_value(c, 2 * digits)) for c in coefficients
    ]
    polynomial, bits = fmpq_poly([fmpq(c.p, c.q) for c in exact[::-1]]), bits_for(digits)
    with ball_precision(bits):
        found = polynomial.numer().complex_roots()
    roots = []
    for z, multiplicity in found:
        imaginary = 0 if z.imag.is_zero() else sp.I * sympy_float(z.imag, bits)
        roots += [sympy_float(z.real, bits) + imaginary] * multiplicity
    return roots
