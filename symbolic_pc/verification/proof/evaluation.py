"""Evaluating equations in real balls. The walk over a formula is shared with `in_sectors`."""

from __future__ import annotations

import operator
from abc import ABC, abstractmethod
from collections.abc import Mapping
from functools import reduce
from typing import TypeAlias

import numpy as np
import sympy as sp
from flint import arb

from ...arithmetic.balls import Ball
from ...arithmetic.precise import Array, elementwise
from ...models.choices import Choice
from ...models.equations import Average, Balance, Equations, Mean
from .charts import Chart
from .constants import Line, as_line, ball
from .elimination import Value, order_for, solve, total

Decisions: TypeAlias = Mapping[sp.Expr, sp.Expr]
"""The branch that some choices are known to take, and the value that some floors have."""


class Evaluation(ABC):
    """The values of formulas at one batch of points. Each part is computed once."""

    def __init__(self, equations: Equations, decisions: Decisions | None = None) -> None:
        self.equations, self._decisions = equations, decisions or {}
        self._known: dict[sp.Expr, Value] = {}
        self._solutions: dict[Balance, list[Value]] = {}

    def __call__(self, formula: sp.Expr) -> Value:
        if formula not in self._known:
            self._known[formula] = self._evaluate(formula)
        return self._known[formula]

    def _evaluate(self, formula: sp.Expr) -> Value:
        if formula in self._decisions:
            return self(self._decisions[formula])
        if formula.is_Atom and not formula.is_Symbol:
            return self.constant(formula)
        if formula.is_Symbol and formula.name in self.equations.averages:
            return self.average(self.equations.averages[formula.name])
        line = as_line(formula)
        if line is not None and line.name not in self.equations.averages:
            return self.line(line)
        if formula.is_Add or formula.is_Mul:
            return reduce(operator.add if formula.is_Add else operator.mul, map(self, formula.args))
        if formula.is_Pow:
            return self.power(formula)
        if isinstance(formula, Mean):
            return self.mean(formula)
        return self.choice(formula) if isinstance(formula, Choice) else self.function(formula)

    def average(self, average: Average) -> Value:
        """A weighted sum of long-run probabilities. States of equal weight are added first."""
        if average.balance not in self._solutions:
            self._solutions[average.balance] = solve(average.balance, self)
        groups: dict[sp.Expr, list[Value]] = {}
        for state, weight in average.weights:
            groups.setdefault(weight, []).append(self._solutions[average.balance][state])
        return total(total(p) if w == 1 else self(w) * total(p) for w, p in groups.items())

    def mean(self, formula: Mean) -> Value:
        return self(formula.args[0])

    @abstractmethod
    def constant(self, number: sp.Expr) -> Value: ...

    @abstractmethod
    def line(self, line: Line) -> Value: ...

    @abstractmethod
    def power(self, formula: sp.Pow) -> Value: ...

    @abstractmethod
    def choice(self, formula: Choice) -> Value: ...

    @abstractmethod
    def function(self, formula: sp.Expr) -> Value: ...


class InBalls(Evaluation):
    """Evaluation in real balls. `places` gives each input a chart and an array of values of its
    variable t. The arrays are broadcast against each other.
    """

    def __init__(self, equations: Equations, places: Mapping[str, tuple[Chart, Array]]) -> None:
        super().__init__(equations)
        self._places = places

    def constant(self, number: sp.Expr) -> Array:
        return np.full(1, ball(number), dtype=object)

    def line(self, line: Line) -> Array:
        chart, t = self._places[line.name]
        return elementwise(lambda place: chart.value(line, place), t)

    def power(self, formula: sp.Pow) -> Array:
        if formula.exp == -1:
            return np.asarray(1 / self(formula.base))
        return np.asarray(self(formula.base) ** self(formula.exp))

    def choice(self, formula: Choice) -> Array:
        return np.asarray(_chosen(*map(self, formula.args)))

    def function(self, formula: sp.Expr) -> Array:
        return elementwise(getattr(arb, formula.func.__name__), self(formula.args[0]))


def _choose(switch: Ball, positive: Ball, negative: Ball) -> Ball:
    if not switch.is_finite():
        return switch
    return positive if switch > 0 else negative if switch < 0 else positive.union(negative)


_chosen = np.frompyfunc(_choose, 3, 1)


def operations_in(equations: Equations) -> int:
    """Roughly how many operations it takes to evaluate the equations at one point."""
    parts: set[sp.Expr] = set()
    pending = list(set(equations.formulas()))
    while pending:
        if (part := pending.pop()) not in parts:
            parts.add(part)
            pending += part.args
    in_formulas = sum(len(part.args) + 3 * part.is_Function for part in parts)
    in_averages = sum(len(average.weights) for average in equations.averages.values())
    return 1 + in_formulas + in_averages + sum(order_for(b).operations for b in equations.balances)
