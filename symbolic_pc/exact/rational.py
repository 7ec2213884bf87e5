"""Exact statistics of a rational function of one uniform input.

Hermite reduction splits an integral into a rational part and logarithms, one for each root of the
denominator. The logarithms are kept as a ``RootSum``.
"""

from __future__ import annotations

from functools import lru_cache
from typing import Any

import mpmath
import sympy as sp

from ..arithmetic.precise import Array
from ..arithmetic.rational import Field
from ..core.errors import LimitError
from ..formulas.symbols import fresh_symbol, symbols_of
from ..laws import Law
from ..polynomials.basis import univariate

MAX_DEGREE = 30
MAX_DEGREE_WITH_SYMBOLS = 4


class RootSum(sp.RootSum):
    """sympy's own sums its terms at the precision asked for, though they can cancel by many digits."""

    def _eval_evalf(self, prec: int) -> sp.Expr:
        if self.free_symbols:
            return self
        previous = None
        for bits in (64 * (prec // 64 + 1 + 2**k) for k in range(8)):
            ctx, roots = _roots(self.poly, bits)
            names = {name: getattr(ctx, name) for name in ("mpf", "log", "exp", "sqrt", "pi", "e")}
            term = sp.lambdify(
                self.fun.variables, self.fun.expr, [names, "mpmath"], docstring_limit=0
            )
            terms = list(map(term, roots))
            total = ctx.fsum(terms).real
            if bits > 2 * prec + 500 and abs(total) <= ctx.ldexp(
                ctx.fsum(terms, absolute=True), 100 - bits
            ):
                return sp.S.Zero  # by symmetry, as far as evaluation can tell
            if previous is not None and abs(total - previous) <= ctx.ldexp(abs(total), -prec):
                return sp.Float(total, precision=prec)
            previous = total
        return self


@lru_cache(maxsize=16)
def _roots(polynomial: sp.Poly, bits: int) -> tuple[Any, list[Any]]:
    ctx = mpmath.MPContext()
    ctx.prec = bits
    coefficients = [ctx.mpf(c.evalf(ctx.dps + 5)) for c in polynomial.all_coeffs()]
    return ctx, ctx.polyroots(coefficients, maxsteps=2000, extraprec=2 * bits)


class RationalOutput:
    def __init__(self, formula: sp.Expr, x: sp.Symbol, laws: dict[str, Law]) -> None:
        self._x, self._law, self._place = x, laws[x.name], list(laws).index(x.name)
        field = Field([formula])
        # Constants such as exp(−1) ride along as symbols, which sympy's polynomials handle far better.
        self._stand_ins = {sp.Dummy(): g for g in field.generators if not g.is_Symbol}
        ratio, names = field.ratio(formula), {g: d for d, g in self._stand_ins.items()}
        ring = sp.polys.rings.PolyRing([names.get(g, g) for g in field.generators], sp.ZZ)
        parts = (
            ring.from_dict(dict(field.ring_element(p))).as_expr()
            for p in (ratio.numerator, ratio.denominator)
        )
        (self._numerator, self._denominator), _ = sp.parallel_poly_from_expr(
            list(parts), x, field=True
        )
        most = (
            MAX_DEGREE
            if len(field.generators) == 1
            else MAX_DEGREE_WITH_SYMBOLS * 2 // len(field.generators)
        )
        if self._denominator.degree() > most:
            raise LimitError(
                f"The output's denominator has degree {self._denominator.degree()} in {x}, and the limit for "
                f"exact statistics is {most} here. Use verify."
            )
        self._root = fresh_symbol("r", {*symbols_of([formula]), *self._law.symbols})
        self._raw: dict[int, sp.Expr] = {0: sp.S.One}

    def _average(self, numerator: sp.Poly, denominator: sp.Poly) -> sp.Expr:
        low, high = self._law.support

        def change(p: sp.Poly, q: sp.Poly) -> sp.Expr:
            return p.eval(high) / q.eval(high) - p.eval(low) / q.eval(low)

        whole, rest = numerator.div(denominator)
        total = change(whole.integrate(), denominator**0)
        # Mack's linear form of Hermite reduction: each round lowers the order of every pole by one.
        repeated = denominator.gcd(denominator.diff())
        simple = denominator.quo(repeated)
        while repeated.degree() > 0:
            lower = repeated.gcd(repeated.diff())
            distinct = repeated.quo(lower)
            slope = (-simple * repeated.diff()).quo(repeated)
            b = (rest * slope.invert(distinct)).rem(distinct)
            rest = (rest - b * slope).quo(distinct) - b.diff() * simple.quo(distinct)
            total, repeated = total + change(b, repeated), lower
        rest = rest.quo(repeated)
        # The input's interval holds no root, so the logarithm of the ratio never crosses its branch cut.
        term = (rest.as_expr() / simple.diff().as_expr()) * sp.log(
            (high - self._x) / (low - self._x)
        )
        roots = simple.clear_denoms()[1].as_expr()
        roots, term = (
            part.xreplace({**self._stand_ins, self._x: self._root}) for part in (roots, term)
        )
        logarithms = (
            RootSum(sp.Poly(roots, self._root), sp.Lambda(self._root, term)) if term != 0 else 0
        )
        return (sp.factor(total).xreplace(self._stand_ins) + logarithms) / (high - low)

    def _moment(self, order: int) -> sp.Expr:
        if order not in self._raw:
            self._raw[order] = self._average(self._numerator**order, self._denominator**order)
        return self._raw[order]

    def mean(self) -> sp.Expr:
        return self._moment(1)

    def central_moment(self, order: int) -> sp.Expr:
        terms = [
            sp.binomial(order, k)
            * (-1) ** (order - k)
            * self._moment(k)
            * self.mean() ** (order - k)
            for k in range(2, order + 1)
        ]
        return sp.Add(*terms) + (-1) ** order * (1 - order) * self.mean() ** order

    def share(self, subset: tuple[int, ...]) -> sp.Expr:
        return sp.Integer(subset == (self._place,))

    def total_share(self, i: int) -> sp.Expr:
        return self.share((i,))

    def coefficients(self, indices: Array) -> list[sp.Expr]:
        polynomials, norms = univariate(self._law, self._x, int(indices.max()))
        found = [
            self._average(
                *(self._numerator * sp.Poly(p, self._x, field=True)).unify(self._denominator)
            )
            / sp.sqrt(sp.factor(norm))
            for p, norm in zip(polynomials, norms, strict=True)
        ]
        return [
            found[index[self._place]] if index[self._place] == index.sum() else sp.S.Zero
            for index in indices
        ]
