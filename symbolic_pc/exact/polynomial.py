"""Exact statistics of a polynomial in independent inputs.

An expectation replaces each power of an input by that input's moment. The algebra is FLINT's, in a
field that is extended by the moments as they are needed.

The *closed variance* of a subset of the inputs is Var(E(y | those inputs)). Sobol' indices are sums
and differences of these, over the variance. See I. M. Sobol', "Global sensitivity indices for
nonlinear mathematical models and their Monte Carlo estimates", Mathematics and Computers in
Simulation 55, 2001.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from functools import cache, reduce
from itertools import combinations
from operator import add
from typing import NamedTuple

import sympy as sp

from ..arithmetic.precise import Array
from ..arithmetic.rational import Field, Ratio, common_denominator
from ..core.errors import LimitError, NoClosedFormError
from ..core.messages import FOR_NUMBERS
from ..formulas.conditions import degree_bound
from ..formulas.symbols import substitute, symbols_of
from ..laws import Law, LogNormal
from ..polynomials.basis import MAX_SYMBOLIC_DEGREE, univariate
from ..polynomials.recurrence import exact_moment

Subset = tuple[int, ...]
"""The positions of some inputs, in increasing order."""

MAX_PRODUCT = 30_000_000
"""The most pairs of terms that one multiplication of polynomials may combine, to bound its time."""
_LONG_FORMULA = 1000
"""A formula with fewer operations is tried whatever its degree, since it may have few terms."""


class PolynomialOutput:
    """The statistics of one output that is a polynomial in the inputs."""

    def __init__(self, formula: sp.Expr, laws: dict[str, Law]) -> None:
        self._arguments = (formula, laws)
        # A name must be one symbol throughout, whatever assumptions each use gave it.
        in_laws = [symbol for law in laws.values() for symbol in law.symbols.values()]
        symbols = symbols_of([formula, *in_laws])
        self._formula = substitute(formula, symbols)
        self._laws = [law.substitute(symbols) for law in laws.values()]
        self._variables = [symbols.get(name, sp.Symbol(name)) for name in laws]
        self._inputs = tuple(range(len(laws)))
        self._degrees = [int(degree_bound(formula, {name})) for name in laws]
        _check_size(formula, self._degrees, degree_bound(formula, set(laws)))

        self._field = Field([self._formula, *self._variables])
        self._order = 0
        """The highest power of the output whose mean the stored moments can give."""
        self._moments: list[list[sp.Expr]] = []
        self._closed_variances: dict[Subset, Ratio] = {}

    def __reduce__(self) -> tuple[object, ...]:
        return type(self), self._arguments  # FLINT's polynomials cannot be pickled

    def mean(self) -> sp.Expr:
        """The mean of the output, E(y)."""
        self._extend_field(1)
        return self._field.factored_quotient(self._expectation(self._output(), self._inputs))

    def central_moment(self, order: int) -> sp.Expr:
        """The central moment E((y − E(y))^order)."""
        self._extend_field(order)
        power = reduce(_product, [self._centred_output()] * order)
        return self._field.factored_quotient(self._expectation(power, self._inputs))

    def index(self, subset: Subset) -> sp.Expr:
        """The Sobol' index of exactly these inputs, by inclusion and exclusion."""
        return self._share_of_variance(
            ((-1) ** (len(subset) - size), part)
            for size in range(1, len(subset) + 1)
            for part in combinations(subset, size)
        )

    def total_index(self, i: int) -> sp.Expr:
        """The total Sobol' index of input i."""
        others = self._inputs[:i] + self._inputs[i + 1 :]
        return self._share_of_variance([(1, self._inputs), (-1, others)])

    def coefficients(self, multi_indices: Array) -> list[sp.Expr]:
        """The coefficients of these terms of the orthonormal basis."""
        tables = [
            _basis_table(self._laws[i], int(multi_indices[:, i].max()), self._degrees[i])
            for i in self._inputs
        ]
        self._extend_field(
            1, [value for table in tables for row in table.products for value in row]
        )

        @cache
        def projected(degrees: tuple[int, ...]) -> Ratio:
            """The output, projected on monic polynomials of these degrees in the first inputs."""
            if not degrees:
                return self._output()
            i = len(degrees) - 1
            return self._replace_powers(projected(degrees[:-1]), i, tables[i].products[degrees[i]])

        coefficients = []
        for degrees in multi_indices.tolist():
            squares = [table.squared_norms[n] for table, n in zip(tables, degrees, strict=True)]
            norm = sp.Mul(*(sp.sqrt(sp.factor(square)) for square in squares))
            coefficients.append(self._field.factored_quotient(projected(tuple(degrees))) / norm)
        return coefficients

    def _extend_field(self, order: int, extra: Iterable[sp.Expr] = ()) -> None:
        """Add to the field the inputs' moments that are needed for this power of the output.

        Ratios that were made in the earlier field can no longer be used.
        """
        self._order = max(order, self._order)
        self._moments = [
            [exact_moment(law, k) for k in range(self._order * degree + 1)]
            for law, degree in zip(self._laws, self._degrees, strict=True)
        ]
        moments = [moment for row in self._moments for moment in row]
        self._field = Field([*moments, *extra], self._field)
        self._closed_variances.clear()

    def _output(self) -> Ratio:
        return self._field.ratio(self._formula)

    def _centred_output(self) -> Ratio:
        mean = self._expectation(self._output(), self._inputs)
        return self._output() - mean

    def _replace_powers(self, value: Ratio, i: int, replacements: Sequence[sp.Expr]) -> Ratio:
        """The value with ``replacements[k]`` in place of the kth power of input i."""
        field = self._field
        x = field.ratio(self._variables[i]).numerator
        ratios = [field.ratio(replacement) for replacement in replacements]
        numerators, denominator = common_denominator(ratios, field.one)
        rest = value.numerator
        total = field.one * 0
        for numerator in numerators:
            rest, coefficient = divmod(rest, x)
            total += coefficient * numerator
        return Ratio.reduced(total, value.denominator * denominator)

    def _expectation(self, value: Ratio, over: Iterable[int]) -> Ratio:
        for i in over:
            value = self._replace_powers(value, i, self._moments[i])
        return value

    def _closed_variance(self, kept: Subset) -> Ratio:
        if kept not in self._closed_variances:
            others = [i for i in self._inputs if i not in kept]
            conditional_mean = self._expectation(self._centred_output(), others)
            square = _product(conditional_mean, conditional_mean)
            self._closed_variances[kept] = self._expectation(square, kept)
        return self._closed_variances[kept]

    def _share_of_variance(self, signed_subsets: Iterable[tuple[int, Subset]]) -> sp.Expr:
        """A signed sum of closed variances, over the variance. It is NaN for a constant."""
        if self._order < 2:
            self._extend_field(2)
        variance = self._closed_variance(self._inputs)
        terms = [
            self._closed_variance(subset) * self._field.ratio(sp.Integer(sign))
            for sign, subset in signed_subsets
        ]
        return self._field.factored_quotient(reduce(add, terms) / variance) if variance else sp.nan


def _check_size(formula: sp.Expr, degrees: list[int], total_degree: float) -> None:
    in_box = math.prod(degree + 1 for degree in degrees)
    in_simplex = math.comb(int(total_degree) + len(degrees), len(degrees))
    too_many_terms = min(in_box, in_simplex) > MAX_PRODUCT and sp.count_ops(formula) > _LONG_FORMULA
    if too_many_terms or max(degrees, default=0) > MAX_SYMBOLIC_DEGREE:
        raise LimitError(
            f"A polynomial of degree {total_degree:g} is too large for exact statistics. "
            f"{FOR_NUMBERS}"
        )


def _product(a: Ratio, b: Ratio) -> Ratio:
    if len(a.numerator) * len(b.numerator) > MAX_PRODUCT:
        raise LimitError(
            f"A polynomial of {len(a.numerator):,} terms is too large for this moment. "
            f"{FOR_NUMBERS}"
        )
    return a * b


class _BasisTable(NamedTuple):
    """The means that project powers of an input x on its monic orthogonal polynomials Ψ_n."""

    products: list[list[sp.Expr]]
    """``products[n][k]`` is E(x^k·Ψ_n)."""
    squared_norms: list[sp.Expr]
    """``squared_norms[n]`` is E(Ψ_n²)."""


def _basis_table(law: Law, highest_degree: int, highest_power: int) -> _BasisTable:
    x = sp.Dummy("x")
    polynomials, squared_norms = univariate(law, x, highest_degree)
    powers = range(highest_power + 1)
    products = []
    if isinstance(law, LogNormal):
        # Ψ_n is Hermite's polynomial in log x, and a weight of x^k shifts that mean by k·σ².
        for n in range(highest_degree + 1):
            products.append([exact_moment(law, k) * (k * law.log_sd**2) ** n for k in powers])
    elif law.germ.origin is None:
        for polynomial in polynomials:
            terms = sp.Poly(polynomial, x).terms()
            products.append(
                [sp.Add(*(c * exact_moment(law, k + j) for (j,), c in terms)) for k in powers]
            )
    else:
        raise NoClosedFormError(f"The coefficients under {law} have no closed form. {FOR_NUMBERS}")
    return _BasisTable(products, squared_norms)
