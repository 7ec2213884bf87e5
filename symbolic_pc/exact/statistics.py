"""Moments, indices and coefficients as formulas, where they have them."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from itertools import combinations
from typing import Any

import numpy as np
import sympy as sp

from ..arithmetic.kinds import read_only
from ..arithmetic.precise import Array
from ..core.arguments import whole_number
from ..core.errors import NoClosedFormError, warn
from ..core.messages import listing
from ..formulas import latex
from ..formulas.conditions import degree_bound
from ..formulas.symbols import symbols_of
from ..laws import Law, Uniform
from ..models.binding import as_outputs, bind, split_inputs
from ..polynomials.basis import MAX_SYMBOLIC_TERMS, count_terms, total_degree
from ..statistics.sobol import positions
from .polynomial import PolynomialOutput
from .rational import RationalOutput

_RATIONAL_DEGREE = 4

Solved = PolynomialOutput | RationalOutput


def _array(values: Any) -> Array:
    array = np.array(values, dtype=object)
    array.flags.writeable = False
    return array


@dataclass(frozen=True, eq=False)
class ExactIndices:
    inputs: tuple[str, ...]
    _solved: tuple[Solved, ...] = field(repr=False)

    @cached_property
    def first(self) -> Array:
        return _array([[s.share((i,)) for i in range(len(self.inputs))] for s in self._solved])

    @cached_property
    def total(self) -> Array:
        return _array([[s.total_share(i) for i in range(len(self.inputs))] for s in self._solved])

    @cached_property
    def interactions(self) -> dict[tuple[str, str], Array]:
        return {pair: self.interaction(*pair) for pair in combinations(self.inputs, 2)}

    def interaction(self, *inputs: Any) -> Array:
        return _array([s.share(tuple(positions(inputs, self.inputs))) for s in self._solved])


@dataclass(frozen=True, eq=False, repr=False)
class ExactStatistics:
    """The model's statistics as sympy expressions, in arrays shaped like an expansion's, derived when asked."""

    outputs: tuple[str, ...]
    inputs: tuple[str, ...]
    _degree: int
    _solved: tuple[Solved, ...]

    @cached_property
    def mean(self) -> Array:
        return _array([s.mean() for s in self._solved])

    @cached_property
    def variance(self) -> Array:
        return _array([s.central_moment(2) for s in self._solved])

    def _standardised(self, order: int) -> Array:
        pairs = zip(self._solved, self.variance, strict=True)
        return _array(
            [
                sp.nan if v == 0 else s.central_moment(order) / v ** sp.Rational(order, 2)
                for s, v in pairs
            ]
        )

    @cached_property
    def skewness(self) -> Array:
        return self._standardised(3)

    @cached_property
    def kurtosis(self) -> Array:
        return self._standardised(4)

    @cached_property
    def sobol(self) -> ExactIndices:
        return ExactIndices(self.inputs, self._solved)

    @cached_property
    def multi_indices(self) -> Array:
        count_terms(len(self.inputs), self._degree, MAX_SYMBOLIC_TERMS)
        return read_only(total_degree(len(self.inputs), self._degree))

    @cached_property
    def coefficients(self) -> Array:
        return _array([s.coefficients(self.multi_indices) for s in self._solved])

    def __repr__(self) -> str:
        return f"<exact statistics of {listing(self.outputs, 3)}>"

    def _repr_latex_(self) -> str:
        lines = (
            f"\\operatorname{{{operator}}}(\\text{{{latex.escape(name)}}}) &= {latex.formula(value)}"
            for operator, values in (("E", self.mean), ("V", self.variance))
            for name, value in zip(self.outputs, values, strict=True)
        )
        return "$\\displaystyle \\begin{aligned}" + " \\\\ ".join(lines) + "\\end{aligned}$"


def exact_statistics(
    outputs: Any, inputs: Mapping[Any, Any], *, degree: int | None = None
) -> ExactStatistics:
    """Exact statistics of outputs that are polynomial in the inputs, or rational in one uniform input.

    The laws' arguments may be symbolic, and a parameter left out of `inputs` stays a symbol. `degree`
    limits only the coefficients: by default a polynomial's own degree, and otherwise 4.

    >>> statistics = exact_statistics("x*y", {"x": Uniform(0, 1), "y": Uniform(0, "b")})
    >>> statistics.variance[0], statistics.sobol.first[0, 0]
    (7*b**2/144, 3/7)
    """
    laws, fixed = split_inputs(inputs)
    bound = as_outputs(outputs, inputs).substitute(fixed)
    if set(bound.parameters) <= laws.keys() and not any(law.symbols for law in laws.values()):
        bind(bound, laws)  # refuses a pole or a negative rate within the support
    formulas = bound.closed_forms()
    solved = tuple(_solver(name, formula, laws) for name, formula in formulas.items())
    if degree is None:
        bounds = [degree_bound(formula, set(laws)) for formula in formulas.values()]
        degree = max(int(b) if np.isfinite(b) else _RATIONAL_DEGREE for b in bounds)
    constant = [
        name for name, formula in formulas.items() if not symbols_of([formula]).keys() & laws.keys()
    ]
    if constant and laws:
        warn(
            f"{listing(constant)} is constant, so its skewness, kurtosis and Sobol' indices are undefined."
        )
    return ExactStatistics(
        tuple(formulas), tuple(laws), whole_number(degree, "degree", 0, 100), solved
    )


def _solver(name: str, formula: sp.Expr, laws: dict[str, Law]) -> Solved:
    if np.isfinite(degree_bound(formula, set(laws))):
        return PolynomialOutput(formula, laws)
    used = [symbol for key, symbol in symbols_of([formula]).items() if key in laws]
    if (
        len(used) == 1
        and isinstance(laws[used[0].name], Uniform)
        and formula.is_rational_function(used[0])
    ):
        return RationalOutput(formula, used[0], laws)
    raise NoClosedFormError(
        f"The statistics of {name} have no closed form: it is neither polynomial in {listing(used)} nor "
        "rational in a single uniform input. Use verify to get them to any number of digits."
    )
