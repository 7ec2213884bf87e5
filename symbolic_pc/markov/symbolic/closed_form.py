"""The stationary distribution in closed form: rational functions of the chain's rates.

The rates are written as fractions of FLINT polynomials. Each closed class is solved by
`elimination` or by `modular_interpolation`, whichever is predicted to cost less, and is weighted by
the chance of ending in it (see `absorption`). The work is counted by `work_limit`, so whether a
chain is too large does not depend on the machine.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from functools import reduce
from operator import add

import sympy as sp

from ...arithmetic.rational import Field, Polynomial, Ratio, common_denominator
from ...arithmetic.work_limit import AlternativeIsCheaper, Budget
from ...core.errors import LimitError
from ...core.work import HOW_TO_RAISE, scaled_limit
from ..absorption import absorption_weights
from ..building.rates import RateTable
from ..graph import UNIT, Graph
from ..solvers.gth_plan import plan_for
from .elimination import stationary_weights
from .modular_interpolation import Interpolation

# These limits only save time, so they rise with the limit on work.
MAX_STATES = 1_000
"""The most states for which a closed form is sought, if the rates have symbols."""
MAX_STATES_WITHOUT_SYMBOLS = 3_000
"""The most states if the rates are all numbers, whose arithmetic is cheaper."""
MAX_SYMPY_TERMS = 150_000
"""The most terms in all the formulas that are asked for together. One alone may have a third."""
_MAX_UPDATES = 400_000
"""The most updates (see `gth_plan`) in a state reduction over polynomials."""
_ALWAYS_TRIED_STATES = 100
"""Updates are not counted for a chain this small. Even a dense one needs only 100³/3 of them."""


class ClosedForm:
    """π as a list of `numerators` over one `denominator`.

    They are polynomials of `field`, with no factor that is common to all.
    """

    def __init__(self, graph: Graph, table: RateTable) -> None:
        self._size = graph.size
        self._symbols = len(table.symbols)
        self._check_states()
        expressions = {row: table.expression(row) for row in graph.used_rows.tolist()}
        self.field = Field(expressions.values())
        rates = {row: self.field.ratio(expression) for row, expression in expressions.items()}

        # A rate such as (a + 1)² − a² − 2a − 1 shows that it is zero only now.
        zero = table.zeros.copy()
        zero[[row for row, rate in rates.items() if rate.numerator.is_zero()]] = True
        budget = Budget(len(self.field.generators), bool(table.symbols), self.too_large)
        self.numerators = self._long_run(graph.without(zero), rates, budget)
        self.denominator = reduce(add, self.numerators)
        if self.denominator.leading_coefficient() < 0:
            self.numerators = [-numerator for numerator in self.numerators]
            self.denominator = -self.denominator

    def probability(self, state: int) -> Ratio:
        """One state's probability, in lowest terms."""
        return Ratio.reduced(self.numerators[state], self.denominator)

    def too_large(self, reason: str) -> LimitError:
        """The error that refuses this closed form."""
        return LimitError(
            f"The closed form of this chain ({self._size:,} states, {self._symbols} symbols) is "
            f"too large: {reason}. Give some symbols values or shrink the chain. Numerical results "
            "(run, expand, lambdify) do not need the closed form."
        )

    def check_formulas(self, count: int) -> None:
        """Refuse to build so many sympy expressions, if they would be too long together."""
        terms = 2 * count * len(self.denominator)
        limit = scaled_limit(MAX_SYMPY_TERMS) // self.field.weight
        if terms > limit:
            raise self.too_large(
                f"the formulas of its {count:,} outputs have about {terms:,} terms, and the limit "
                f"is {limit:,} {HOW_TO_RAISE}"
            )

    def _check_states(self) -> None:
        limit = scaled_limit(MAX_STATES)
        without_symbols = scaled_limit(MAX_STATES_WITHOUT_SYMBOLS)
        if self._size > (limit if self._symbols else without_symbols):
            raise self.too_large(
                f"the limit is {limit:,} states, or {without_symbols:,} with no symbols "
                f"{HOW_TO_RAISE}"
            )

    def _long_run(
        self, graph: Graph, rates: Mapping[int, Ratio], budget: Budget
    ) -> list[Polynomial]:
        """Polynomials that are proportional to π, for a chain with any number of classes."""
        structure = graph.structure
        one = self.field.one
        weights = [self._irreducible(part.graph, rates, budget) for part in structure.classes]
        if structure.restarted is not None:
            with_unit = {**rates, UNIT: Ratio(one, one)}
            chances = absorption_weights(
                structure, lambda restarted: self._irreducible(restarted, with_unit, budget)
            )
            weights = _with_totals(weights, chances, one, budget)
        result = [one * 0] * graph.size
        for part, within in zip(structure.classes, weights, strict=True):
            for state, weight in zip(part.states.tolist(), within, strict=True):
                result[state] = weight
        return result

    def _irreducible(
        self, graph: Graph, rates: Mapping[int, Ratio], budget: Budget
    ) -> list[Polynomial]:
        limit = scaled_limit(_MAX_UPDATES)
        if graph.size > _ALWAYS_TRIED_STATES and plan_for(graph, limit) is None:
            raise self.too_large(
                f"removing its states takes more than the limit of {limit:,} updates {HOW_TO_RAISE}"
            )
        # Scaling all the rates alike leaves π as it is, so their denominator can be dropped.
        rows = graph.used_rows.tolist()
        numerators, _ = common_denominator([rates[row] for row in rows], self.field.one)
        polynomials = dict(zip(rows, numerators, strict=True))
        return _by_cheaper_method(graph, polynomials, self.field.one, budget)


def _by_cheaper_method(
    graph: Graph, rates: Mapping[int, Polynomial], one: Polynomial, budget: Budget
) -> list[Polynomial]:
    """The weights of an irreducible chain, by elimination or by interpolation.

    Interpolation's cost is known beforehand, but elimination's depends on what cancels. So
    elimination starts, and is abandoned once its steps predict the higher cost. Only the method
    that gives the weights is charged to the budget.
    """
    if graph.size == 1:
        return [one]
    interpolation, before = Interpolation(graph, rates, one), budget.spent
    if (after := before + interpolation.cost()) <= budget.limit:
        budget.alternative = after
        try:
            return stationary_weights(graph, rates, one, budget)
        except (AlternativeIsCheaper, LimitError):
            budget.spent = before
        finally:
            budget.alternative = math.inf
        if (weights := interpolation.weights()) is not None:
            budget.spent = int(after)
            return budget.primitive(weights)
    return stationary_weights(graph, rates, one, budget)


def _with_totals(
    weights: list[list[Polynomial]], totals: list[Polynomial], one: Polynomial, budget: Budget
) -> list[list[Polynomial]]:
    """The weights of each class, rescaled so that their sums are proportional to the totals."""
    scales = [
        Ratio(*budget.cancel(total, sum(within)))
        for total, within in zip(totals, weights, strict=True)
    ]
    numerators, _ = common_denominator(scales, one)
    return [
        [budget.multiply(factor, weight) for weight in within]
        for factor, within in zip(budget.primitive(numerators), weights, strict=True)
    ]


def to_sympy(form: ClosedForm, field: Field, ratio: Ratio) -> sp.Expr:
    """A ratio as a sympy expression. Building that is expensive, so a long one is refused."""
    terms = len(ratio.numerator) + len(ratio.denominator)
    limit = scaled_limit(MAX_SYMPY_TERMS) // 3 // field.weight
    if terms > limit:
        raise form.too_large(
            f"one formula has {terms:,} terms, which polynomials() still gives, and the limit is "
            f"{limit:,} {HOW_TO_RAISE}"
        )
    return field.quotient(ratio)
