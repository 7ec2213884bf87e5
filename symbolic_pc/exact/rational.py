"""Exact statistics of a rational function of one uniform input.

Hermite reduction splits the integral of a rational function into a rational part, and the integral
of a fraction p/q with only simple poles. That is the sum of p(r)/q'(r)·log(x − r) over the roots r
of q, and is kept as a ``RootSum``. See M. Bronstein, "Symbolic Integration I: Transcendental
Functions", Springer, 2005, chapter 2.
"""

from __future__ import annotations

import sympy as sp

from ..arithmetic.precise import Array
from ..arithmetic.rational import Field, Polynomial, irreducible_factors
from ..core.errors import DomainError, LimitError
from ..core.messages import FOR_NUMBERS, brief
from ..formulas.roots import sum_over_roots
from ..formulas.symbols import fresh_symbol, substitute, symbols_of
from ..formulas.zeros import find_zeros
from ..laws import Law
from ..polynomials.basis import univariate

MAX_DEGREE = 30
"""The highest degree of a denominator with rational coefficients. It limits time, not accuracy."""
MAX_DEGREE_TIMES_SYMBOLS = 8
"""The limit for an output that holds other symbols or irrational constants. It applies to the
denominator's degree times the number of those, counting the input as one.
"""


class RationalOutput:
    """The statistics of an output that is rational in a uniform input x, and has no other input."""

    def __init__(self, formula: sp.Expr, x: sp.Symbol, laws: dict[str, Law]) -> None:
        self._arguments = (formula, x, laws)
        self._x = x
        self._law = laws[x.name]
        self._position = list(laws).index(x.name)
        field = Field([formula])
        self._constants = {sp.Dummy(): g for g in field.generators if not g.is_Symbol}
        """Symbols stand in for constants such as exp(−1), on which sympy is far slower."""
        self._numerator, self._denominator = self._as_polynomials(formula, field)
        _check_degree(self._denominator.degree(), x, len(field.generators))
        for factor, _ in irreducible_factors(field.ratio(formula).denominator).factors:
            _refuse_pole(field.expression(factor), x, self._law)
        self._root = fresh_symbol("r", {*symbols_of([formula]), *self._law.symbols})
        self._moments: dict[int, sp.Expr] = {}

    def __reduce__(self) -> tuple[object, ...]:
        return type(self), self._arguments  # sympy's polynomials may hold FLINT's

    def _as_polynomials(self, formula: sp.Expr, field: Field) -> list[sp.Poly]:
        """The numerator and the denominator in lowest terms, as polynomials in x."""
        stand_ins = {constant: symbol for symbol, constant in self._constants.items()}
        ring = sp.polys.rings.PolyRing([stand_ins.get(g, g) for g in field.generators], sp.ZZ)

        def expression(polynomial: Polynomial) -> sp.Expr:
            return ring.from_dict(dict(field.ring_element(polynomial))).as_expr()

        ratio = field.ratio(formula)
        parts = [expression(ratio.numerator), expression(ratio.denominator)]
        polynomials, _ = sp.parallel_poly_from_expr(parts, self._x, field=True)
        return list(polynomials)

    def mean(self) -> sp.Expr:
        """The mean of the output, E(y)."""
        return self._moment(1)

    def central_moment(self, order: int) -> sp.Expr:
        """The central moment E((y − E(y))^order), by the binomial theorem."""
        mean = self.mean()
        terms = [
            sp.binomial(order, k) * (-1) ** (order - k) * self._moment(k) * mean ** (order - k)
            for k in range(2, order + 1)
        ]
        first_two_terms = (-1) ** order * (1 - order) * mean**order
        return sp.Add(*terms) + first_two_terms

    def index(self, subset: tuple[int, ...]) -> sp.Expr:
        """The Sobol' index of exactly these inputs: 1 for x alone, and otherwise 0."""
        return sp.Integer(subset == (self._position,))

    def total_index(self, i: int) -> sp.Expr:
        """The total Sobol' index of input i."""
        return self.index((i,))

    def coefficients(self, multi_indices: Array) -> list[sp.Expr]:
        """The coefficients of these basis terms. A term that involves another input gets zero."""
        polynomials, squared_norms = univariate(
            self._law, self._x, int(multi_indices[:, self._position].max())
        )
        by_degree = []
        for polynomial, squared_norm in zip(polynomials, squared_norms, strict=True):
            numerator = self._numerator * sp.Poly(polynomial, self._x, field=True)
            projection = self._average(*numerator.unify(self._denominator))
            by_degree.append(projection / sp.sqrt(sp.factor(squared_norm)))
        in_x = multi_indices[:, self._position]
        return [
            by_degree[degree] if degree == total else sp.S.Zero
            for degree, total in zip(in_x, multi_indices.sum(axis=1), strict=True)
        ]

    def _moment(self, order: int) -> sp.Expr:
        if order not in self._moments:
            self._moments[order] = self._average(self._numerator**order, self._denominator**order)
        return self._moments[order]

    def _average(self, numerator: sp.Poly, denominator: sp.Poly) -> sp.Expr:
        """The mean of a fraction over the input's interval."""
        low, high = self._law.support
        quotient, remainder = numerator.div(denominator)
        antiderivative = quotient.integrate()
        fractions, simple_numerator, simple_denominator = _hermite_reduction(remainder, denominator)
        changes = (
            p.eval(high) / q.eval(high) - p.eval(low) / q.eval(low)
            for p, q in [(antiderivative, denominator**0), *fractions]
        )
        rational_part = sp.factor(sum(changes)).xreplace(self._constants)
        logarithms = self._logarithmic_part(simple_numerator, simple_denominator)
        return (rational_part + logarithms) / (high - low)

    def _logarithmic_part(self, numerator: sp.Poly, denominator: sp.Poly) -> sp.Expr:
        """The integral over the input's interval of a proper fraction with only simple poles."""
        low, high = self._law.support
        residue = numerator.as_expr() / denominator.diff().as_expr()
        # The interval holds no root, so the logarithm of the ratio never crosses its branch cut.
        term = residue * sp.log((high - self._x) / (low - self._x))
        at_root = {**self._constants, self._x: self._root}
        term = term.xreplace(at_root)
        if term == 0:
            return sp.S.Zero
        polynomial = denominator.clear_denoms()[1].as_expr().xreplace(at_root)
        return RootSum(sp.Poly(polynomial, self._root), sp.Lambda(self._root, term))


def _check_degree(degree: int, x: sp.Symbol, generators: int) -> None:
    most = MAX_DEGREE if generators == 1 else MAX_DEGREE_TIMES_SYMBOLS // generators
    if degree > most:
        raise LimitError(
            f"The output's denominator has degree {degree} in {x}, and the limit for "
            f"exact statistics is {most} here. {FOR_NUMBERS}"
        )


def _refuse_pole(factor: sp.Expr, x: sp.Symbol, law: Law) -> None:
    """Refuse an irreducible factor of the denominator that is sure to be zero on the interval."""
    if not factor.has(x):
        return
    symbols = symbols_of([factor, *law.support])
    real = {name: s if s.is_real else sp.Dummy(real=True) for name, s in symbols.items()}
    at_low, at_high = (substitute(factor.xreplace({x: end}), real) for end in law.support)
    is_numeric = len(symbols) == 1
    if (at_low * at_high).is_nonpositive or (is_numeric and find_zeros([factor], *law.support)):
        raise DomainError(
            f"The denominator {brief(factor)} is zero at a value that {x} ~ {law} reaches. "
            "Narrow the law."
        )


def _hermite_reduction(
    numerator: sp.Poly, denominator: sp.Poly
) -> tuple[list[tuple[sp.Poly, sp.Poly]], sp.Poly, sp.Poly]:
    """Write a proper fraction as the derivative of a sum of fractions, plus p/q with simple poles.

    Returns those fractions, p and q. This is Mack's linear version, in which each round lowers the
    order of every multiple pole by one.
    """
    repeated = denominator.gcd(denominator.diff())
    square_free = denominator.quo(repeated)
    fractions = []
    while repeated.degree() > 0:
        lower = repeated.gcd(repeated.diff())
        distinct = repeated.quo(lower)
        # Solve b·slope + c·distinct = numerator for b and c.
        slope = (-square_free * repeated.diff()).quo(repeated)
        b = (numerator * slope.invert(distinct)).rem(distinct)
        c = (numerator - b * slope).quo(distinct)
        numerator = c - b.diff() * square_free.quo(distinct)
        fractions.append((b, repeated))
        repeated = lower
    return fractions, numerator.quo(repeated), square_free


class RootSum(sp.RootSum):
    """sympy's sum over roots, but evaluated to all the digits asked for if its terms cancel."""

    def _eval_evalf(self, prec: int) -> sp.Expr | None:
        return None if self.free_symbols else sum_over_roots(self.poly, self.fun, prec)
