"""What the solvers of infinite and of symbolic capacity share, which is chiefly closed forms."""

from __future__ import annotations

import math
from abc import abstractmethod
from collections.abc import Callable, Iterable, Mapping
from functools import cached_property
from typing import Self

import numpy as np
import sympy as sp

from ...arithmetic.constants import decimal_value
from ...arithmetic.kinds import DOUBLE
from ...arithmetic.precise import Array
from ...core.errors import NoClosedFormError, SymbolicPCError
from ...core.work import allowed_work
from ...formulas.arranging import Written, differences_in
from ...formulas.conditions import Condition
from ...formulas.evaluation import Formulas
from ...formulas.points import Points
from ...formulas.symbols import substitute, symbols_of
from ...markov.building.rates import FormulaRates, nonzero_rate
from ...markov.outputs.chain_solver import ChainSolver
from ...markov.outputs.solver import Definition, Evaluator, Solved, Solver
from .depths import LEVEL
from .rules import Rules, finite_chain
from .solution import Solution, in_full
from .state_sums import StateSum, as_reward, substituted

_DRAWS, _SAMPLES = 4000, 3
"""Up to this many random values of the parameters are tried, to find this many stable ones."""
_AGREEMENT = 1e-8
"""The relative error allowed between a formula and the numbers. A wrong one misses by far more."""


class LevelSolver(Solver):
    """A solver whose terms are state sums over a queue of any length."""

    terms: Mapping[str, StateSum]

    def __init__(self, queue: Rules, terms: Mapping[str, StateSum]) -> None:
        self.queue, self.terms = queue, terms
        weights = symbols_of(piece.weight for mean in terms.values() for piece in mean)
        self.symbols = {name: s for name, s in weights.items() if s != LEVEL} | queue.symbols
        self._written: dict[sp.Expr, Written] = {}

    def __repr__(self) -> str:
        return f"a queue of capacity {self.queue.capacity}"

    def only(self, names: Iterable[str], probabilities: bool = False) -> Self:
        return type(self)(self.queue, {n: self.terms[n] for n in names if n in self.terms})

    def _substituted(self, values: Mapping[str, sp.Expr]) -> tuple[Rules, dict[str, StateSum]]:
        terms = {name: substituted(mean, values) for name, mean in self.terms.items()}
        return self.queue.substitute(values), terms

    def ranges(self) -> dict[str, tuple[float, float]]:
        def of(mean: StateSum) -> tuple[float, float]:
            low = 0 if all(piece.weight.is_nonnegative for piece in mean) else -math.inf
            is_chance = all(piece.weight == 1 and piece.kind != "moment" for piece in mean)
            return low, 1 if is_chance else math.inf

        return {name: of(mean) for name, mean in self.terms.items()}

    def groups(self) -> set[sp.Expr]:
        return differences_in(rule.rate for rule in self.queue.rules)

    def assumptions(self, may_be_zero: Callable[[sp.Expr], bool]) -> list[Condition]:
        """No rate may be zero, since any may decide which phases recur and what the roots are."""
        return [nonzero_rate(rate) for rate in self._table.formulas() if may_be_zero(rate)]

    @property
    @abstractmethod
    def _table(self) -> FormulaRates:
        """The rates of all the moves that the queue can make."""

    # Closed forms

    @abstractmethod
    def _new_solution(self) -> Solution: ...

    @abstractmethod
    def _trial_point(self) -> dict[str, sp.Expr]:
        """The point at which a formula is compared with the numerical solution."""

    @cached_property
    def solution(self) -> Solution:
        known: dict[int, Solution] = self.queue.solutions
        if (limit := allowed_work.get()) not in known:
            known[limit] = self._new_solution()
        return known[limit]

    def written(self, formula: sp.Expr) -> Written:
        """A formula of the terms in closed form, with names for any long sequences."""
        if formula not in self._written:
            solution = self.solution
            algebra = solution.algebra.with_more([formula])
            terms = (s for s in formula.free_symbols if s.name in self.terms)
            means = {s: algebra.lifted(solution.mean(self.terms[s.name])) for s in terms}
            convert = algebra.field.factored_quotient
            whole = convert(algebra.reduced(algebra.field.ratio(formula, means)))
            # A term may remain under a root or in a logarithm.
            left = {s: convert(means[s]) for s in whole.free_symbols & means.keys()}
            self._written[formula] = Written(*solution.written(whole.xreplace(left)))
        return self._written[formula]

    def abbreviated(self, definition: Definition, closed_form: sp.Expr) -> Written:
        return self.written(sp.S(definition))

    def closed_form(self, definition: Definition) -> sp.Expr:
        formula, point = in_full(*self.written(sp.S(definition))), self._trial_point()
        others = symbols_of([definition]).keys() - self.terms.keys() - point.keys()
        point = point | {name: sp.Rational(k + 7, 11) for k, name in enumerate(sorted(others))}
        columns = {name: np.array([float(value)]) for name, value in point.items()}
        true = Evaluator(self, {"": definition}, False)(Points(columns, 1)).item()
        found = decimal_value(substitute(formula, point), 20)
        if np.isfinite(true) and not abs(complex(found) - true) <= _AGREEMENT * abs(true) + 1e-25:
            raise SymbolicPCError(
                "A formula that was found does not agree with the queue's numerical solution, so "
                "it is not shown. This is a fault in symbolic_pc."
            )
        return formula

    def _sampled(self, positive: Iterable[sp.Expr]) -> list[dict[str, sp.Expr]]:
        """A few values of the parameters at which some formulas are all positive."""
        rng = np.random.default_rng(0)
        shape = len(sorted(self.symbols)), _DRAWS
        # The first draws are near 1. Later ones go further, and may be negative.
        draws = 10 ** (rng.uniform(-1, 1, shape) * np.geomspace(0.5, 8, _DRAWS))
        draws[:, _DRAWS // 2 :] *= rng.choice([-1, 1, 1], shape)[:, _DRAWS // 2 :]
        points = Points(dict(zip(sorted(self.symbols), draws, strict=True)), _DRAWS)
        good, formulas = [], Formulas(positive)
        for start in range(0, _DRAWS, 50):
            values = formulas(points.take(slice(start, start + 50)))
            good += list(start + np.flatnonzero((values > 0).all(axis=0)))
            if len(good) >= _SAMPLES:
                break
        if not good:
            raise NoClosedFormError(
                "No values were found at which the queue is defined and stable."
            )
        return [
            {name: sp.Rational(f"{x[k]:.9g}") for name, x in points.values.items()}
            for k in good[:_SAMPLES]
        ]


def finite_solver(queue: Rules, terms: Mapping[str, StateSum]) -> ChainSolver:
    """The solver of a queue that has a whole number for its capacity, or that cannot grow."""
    chain, states = finite_chain(queue)
    capacity = float(queue.capacity)
    return ChainSolver(chain, {n: as_reward(mean, states, capacity) for n, mean in terms.items()})


def solved_in_groups(
    names: Iterable[str], points: Points, groups: Iterable[tuple[Solved, Array]]
) -> Solved:
    """Join the terms that were solved for in groups of points, given with their positions."""
    values = {name: points.arithmetic.full(points.size, 0) for name in names}
    sizes = {name: np.zeros(points.size) for name in values if points.arithmetic is DOUBLE}
    for solved, positions in groups:
        for whole, part in ((values, solved.values), (sizes, solved.sizes)):
            for name in whole:
                whole[name][positions] = part[name]
    return Solved(values, sizes)
