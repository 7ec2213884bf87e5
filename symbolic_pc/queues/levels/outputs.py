"""The outputs of a level queue of any length: formulas of its parameters and of its means."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import cached_property

import numpy as np
import sympy as sp

from ...arithmetic.constants import decimal_value
from ...arithmetic.precise import Array
from ...core.errors import NoClosedFormError, SymbolicPCError
from ...core.messages import listing
from ...core.work import allowed_work
from ...formulas.arranging import Written, differences_in
from ...formulas.conditions import Condition, domain_of, kinks_of
from ...formulas.evaluation import Formulas
from ...formulas.points import Points
from ...formulas.symbols import substitute, symbols_of
from ...markov.building.rates import nonzero_rate
from ...markov.outputs.mapping import ChainOutputs
from ...markov.outputs.named import NamedOutputs
from .depths import LEVEL
from .finite import finite_chain
from .means import Mean, as_reward, substituted
from .rules import Rules
from .solution import Solution, in_full

_DRAWS, _SAMPLES = 4000, 3
_AGREEMENT = 1e-8


class LevelOutputs(NamedOutputs):
    """`terms` gives the mean for which each further symbol in the formulas stands."""

    def __init__(
        self,
        queue: Rules,
        formulas: Mapping[str, sp.Expr],
        terms: Mapping[str, Mean],
        meanings: Mapping[str, str],
        by_reference: bool = False,
    ) -> None:
        used = symbols_of(formulas.values())
        self._terms = {name: terms[name] for name in used if name in terms}
        weights = (piece.weight for mean in self._terms.values() for piece in mean)
        used |= {name: s for name, s in symbols_of(weights).items() if s != LEVEL}
        self._symbols = {name: s for name, s in used.items() if name not in terms} | queue.symbols
        self._queue, self._meanings, self._by_reference = queue, meanings, by_reference
        self._formulas = {name: substitute(f, self._symbols) for name, f in formulas.items()}
        self.names, self.parameters = tuple(formulas), tuple(sorted(self._symbols))

    def __repr__(self) -> str:
        return f"<outputs of a queue of capacity {self._queue.capacity}: {listing(self.names)}>"

    @property
    def meanings(self) -> tuple[str, ...]:
        return tuple(self._meanings.get(name, "") for name in self.names)

    def _substituted(
        self, values: Mapping[str, sp.Expr]
    ) -> tuple[Rules, dict[str, sp.Expr], dict[str, Mean], Mapping[str, str]]:
        formulas = {name: substitute(f, values) for name, f in self._formulas.items()}
        terms = {name: substituted(mean, values) for name, mean in self._terms.items()}
        return self._queue.substitute(values), formulas, terms, self._meanings

    def conditions(self) -> Iterable[Condition]:
        return [condition for name in self.names for condition in self.own_conditions(name)]

    def own_conditions(self, name: str) -> Iterable[Condition]:
        conditions = domain_of(self._formulas[name], f"output '{name}'")
        return [c for c in conditions if self._terms.keys().isdisjoint(symbols_of([c.expression]))]

    def only(self, names: Sequence[str]) -> LevelOutputs:
        chosen = {name: self._formulas[name] for name in names}
        return type(self)(self._queue, chosen, self._terms, self._meanings)

    @abstractmethod
    def _rates(self) -> Iterable[sp.Expr]:
        """The rates of all the moves that the queue can make."""

    def assumptions(self, may_be_zero: Callable[[sp.Expr], bool]) -> list[Condition]:
        """Any rate may decide which phases recur, and which roots the solution has."""
        rates = (rate for rate in dict.fromkeys(self._rates()) if not rate.is_Rational)
        return [nonzero_rate(rate) for rate in rates if may_be_zero(rate)]

    def kinks(self) -> set[sp.Expr]:
        return set().union(*map(kinks_of, self._formulas.values()))

    # Closed forms

    @abstractmethod
    def _solve(self) -> Solution: ...

    @abstractmethod
    def _trial_points(self) -> list[dict[str, sp.Expr]]:
        """Where a finished formula is compared with the numerical solution."""

    @cached_property
    def solution(self) -> Solution:
        known: dict[int, Solution] = self._queue.solutions
        if (limit := allowed_work.get()) not in known:
            known[limit] = self._solve()
        return known[limit]

    @cached_property
    def _derived(self) -> dict[sp.Expr, Written]:
        return {}

    def written(self, formula: sp.Expr) -> Written:
        if formula not in self._derived:
            solution = self.solution
            algebra = solution.algebra.with_more([formula])
            terms = (s for s in formula.free_symbols if s.name in self._terms)
            means = {s: algebra.lifted(solution.mean(self._terms[s.name])) for s in terms}
            convert = algebra.field.factored_quotient
            whole = convert(algebra.reduced(algebra.field.ratio(formula, means)))
            # A term survives under a root or in a logarithm.
            left = {s: convert(means[s]) for s in whole.free_symbols & means.keys()}
            self._derived[formula] = Written(*solution.written(whole.xreplace(left)))
        return self._derived[formula]

    def _derive(self, name: str) -> sp.Expr:
        formula = in_full(*self.written(self._formulas[name]))
        for point, values in self._trials:
            true = values[self.names.index(name)]
            found = decimal_value(substitute(formula, point), 20)
            if (
                np.isfinite(true)
                and not abs(complex(found) - true) <= _AGREEMENT * abs(true) + 1e-25
            ):
                raise SymbolicPCError(
                    f"The formula found for '{name}' does not agree with the queue's numerical "
                    "solution, so it is not shown. This is a fault in symbolic_pc."
                )
        return formula

    def groups(self) -> set[sp.Expr]:
        return differences_in(rule.rate for rule in self._queue.rules)

    def abbreviated(self) -> dict[str, Written]:
        self.closed_forms()  # which tests them
        return {name: self.written(formula) for name, formula in self._formulas.items()}

    @cached_property
    def _trials(self) -> list[tuple[dict[str, sp.Expr], Array]]:
        points = self._trial_points()
        columns = {name: np.array([float(p[name]) for p in points]) for name in self.parameters}
        return list(zip(points, self.evaluate(Points(columns, len(points))).T, strict=True))

    def _sampled(self, positive: Iterable[sp.Expr]) -> list[dict[str, sp.Expr]]:
        """A few values of the parameters at which some formulas are all positive."""
        rng = np.random.default_rng(0)
        shape = len(self.parameters), _DRAWS
        # The first draws are near 1. Later ones go further, and may be negative.
        draws = 10 ** (rng.uniform(-1, 1, shape) * np.geomspace(0.5, 8, _DRAWS))
        draws[:, _DRAWS // 2 :] *= rng.choice([-1, 1, 1], shape)[:, _DRAWS // 2 :]
        points = Points(dict(zip(self.parameters, draws, strict=True)), _DRAWS)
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


def on_finite_chain(
    queue: Rules,
    formulas: Mapping[str, sp.Expr],
    terms: Mapping[str, Mean],
    by_reference: bool = False,
) -> ChainOutputs:
    """The outputs of a queue that has a whole number for its capacity, or cannot grow."""
    chain, states = finite_chain(queue)
    capacity = float(queue.capacity)
    rewards = {name: as_reward(mean, states, capacity) for name, mean in terms.items()}
    return ChainOutputs(chain, formulas, rewards, by_reference=by_reference)
