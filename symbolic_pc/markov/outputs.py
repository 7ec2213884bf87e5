"""Outputs of a chain: probabilities, long-run rewards, and formulas of them."""

from __future__ import annotations

import copy
from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import cached_property, reduce
from operator import add
from typing import TYPE_CHECKING, Any

import numpy as np
import sympy as sp

from ..arithmetic.precise import Array, full
from ..arithmetic.rational import Field, Ratio, common_denominator
from ..core.errors import InputError, LimitError, UnknownNameError, listing, suggestion, warn
from ..formulas import latex
from ..formulas.conditions import Condition, domain_of, subtraction_free, switches
from ..formulas.evaluation import Formulas
from ..formulas.points import Points, broadcast
from ..formulas.symbols import substitute, symbols_of
from ..models.outputs import Outputs
from .closed_form import MAX_SYMPY_TERMS, to_sympy
from .rates import RateTable, Reward
from .solvers import dispatch as solver

if TYPE_CHECKING:
    from .chain import Chain


class ChainOutputs(Outputs, Mapping[Any, sp.Expr]):
    """A mapping from names to closed forms, each derived when it is looked up."""

    def __init__(
        self,
        chain: Chain,
        definitions: Mapping[str, sp.Expr | int],
        rewards: Mapping[str, Reward | int],
    ) -> None:
        """An integer stands for the probability of that state. Symbols in formulas may name `rewards`."""
        self._chain, self._definitions = chain, dict(definitions)
        self._solve: solver.Solve = solver.solve
        self._formulas = {name: f for name, f in definitions.items() if isinstance(f, sp.Expr)}
        used = symbols_of(self._formulas.values())
        self._rewards = {name: rewards[name] for name in used if name in rewards}
        self._symbols = {name: symbol for name, symbol in used.items() if name not in rewards}
        for table in reversed(self._tables()):
            self._symbols.update(table.symbols)
        self.names, self.parameters = tuple(definitions), tuple(sorted(self._symbols))

    def _tables(self) -> list[RateTable]:
        tables = (reward.table for reward in self._rewards.values() if isinstance(reward, Reward))
        return [self._chain._arrows.table, *filter(None, tables)]

    def __iter__(self) -> Iterator[Any]:
        return iter(self.names)

    def __len__(self) -> int:
        return len(self.names)

    def __contains__(self, name: object) -> bool:
        return name in self._definitions

    def __getitem__(self, name: Any) -> sp.Expr:
        if name not in self._definitions:
            raise UnknownNameError(f"There is no output '{name}'.{suggestion(name, self.names)}")
        return self._expression(name)

    def __repr__(self) -> str:
        return f"<outputs of {self._chain!r}: {listing(self.names)}>"

    def _repr_latex_(self) -> str | None:
        try:
            if (
                len(self) > 30
                or len(self._chain.states) > 30
                or len(self._chain._closed_form.denominator) > 200
            ):
                return None
            lines = (
                f"\\text{{{latex.escape(n)}}} &= {latex.formula(f)}"
                for n, f in self.closed_forms().items()
            )
            return "$\\displaystyle \\begin{aligned}" + " \\\\ ".join(lines) + "\\end{aligned}$"
        except LimitError:
            return None

    # Closed forms

    @cached_property
    def _expressions(self) -> dict[str, sp.Expr]:
        return {}

    def _expression(self, name: str) -> sp.Expr:
        if name not in self._expressions:
            self._expressions[name] = self._derive(self._definitions[name])
        return self._expressions[name]

    def _derive(self, definition: sp.Expr | int) -> sp.Expr:
        form = self._chain._closed_form
        if not isinstance(definition, sp.Expr):
            return to_sympy(form, form.field, form.probability(definition))
        if definition.has(sp.zoo, sp.nan):  # such as a mean sojourn when no one arrives
            return sp.nan
        formula = substitute(definition, self._symbols).replace(
            lambda part: (
                part.is_Function
                and all(isinstance(a, sp.Expr) for a in part.args)
                and self._is_inner(part)
            ),
            lambda part: part.func(*map(self._derive, part.args)),
        )
        terms = {
            s: self._terms(self._rewards[s.name])
            for s in formula.free_symbols
            if s.name in self._rewards
        }
        field = Field(
            [formula, *(weight for pairs in terms.values() for weight in pairs)], form.field
        )
        values = {}
        for symbol, pairs in terms.items():
            weights, scale = common_denominator(
                [field.ratio(weight) for weight in pairs], field.one
            )
            masses = (
                field.lift(reduce(add, (form.numerators[s] for s in states)))
                for states in pairs.values()
            )
            total = sum((w * mass for w, mass in zip(weights, masses, strict=True)), field.one * 0)
            values[symbol] = Ratio.reduced(total, scale * field.lift(form.denominator))
        result = to_sympy(form, field, field.ratio(formula, values))
        # A reward survives under a root or in a condition.
        return result.xreplace(
            {s: to_sympy(form, field, values[s]) for s in result.free_symbols & values.keys()}
        )

    def _terms(self, reward: Reward | int) -> dict[sp.Expr, list[int]]:
        """The states of a reward, grouped by their weight."""
        if not isinstance(reward, Reward):
            return {sp.S.One: [reward]}
        table = reward.table or self._chain._arrows.table
        groups: dict[sp.Expr, list[int]] = {}
        for row in np.unique(reward.entries).tolist():
            weight = substitute(table.expression(row), self._symbols)
            groups.setdefault(weight, []).extend(reward.states[reward.entries == row].tolist())
        return groups

    def closed_forms(self) -> dict[str, sp.Expr]:
        form = self._chain._closed_form
        terms = len(self.names) * len(form.denominator) * 2
        if terms * form.field.weight > MAX_SYMPY_TERMS:
            raise form.too_large(
                f"the formulas of its {len(self.names):,} outputs have about {terms:,} terms"
            )
        return {name: self._expression(name) for name in self.names}

    def substitute(self, values: Mapping[str, sp.Expr]) -> ChainOutputs:
        definitions = {
            **self._definitions,
            **{n: substitute(f, values) for n, f in self._formulas.items()},
        }
        rewards = {
            n: r.substitute(values) if isinstance(r, Reward) else r
            for n, r in self._rewards.items()
        }
        touched = self._chain._arrows.table.symbols.keys() & values.keys()
        return ChainOutputs(
            self._chain._substitute(values) if touched else self._chain, definitions, rewards
        )

    # Numbers

    def lambdify(self) -> Callable[[Mapping[Any, Any]], Array]:
        """A numpy function of a mapping from parameters to values. Its last axis runs over the outputs."""
        return self._at

    def _at(self, values: Mapping[Any, Any] | None = None, *more: Any) -> Array:
        if more:
            raise InputError(
                f"Give one mapping from names to values, for {listing(self.parameters)}."
            )
        points, shape = broadcast({} if values is None else values, self.parameters)
        result = self.evaluate(points)
        if self._formulas and not np.isfinite(result).all():
            row, point = np.argwhere(~np.isfinite(result))[0]
            warn(f"{self.names[row]} is undefined{points.where(point)}.")
        return result.T.reshape(*shape, len(self.names))

    def solved_by(self, solve: solver.Solve) -> ChainOutputs:
        """The same outputs, with the stationary distribution found another way."""
        other = copy.copy(self)
        other._solve = solve
        return other

    @cached_property
    def _compiled(self) -> Formulas:
        return Formulas(self._formulas.values())

    @cached_property
    def _layout(self) -> tuple[Array, Array, bool]:
        """Which outputs are probabilities, of which states, and whether that is all of π in order."""
        plain = np.array(
            [not isinstance(d, sp.Expr) for d in self._definitions.values()], dtype=bool
        )
        states = np.array(
            [d for d in self._definitions.values() if not isinstance(d, sp.Expr)], dtype=int
        )
        return (
            plain,
            states,
            bool(plain.all()) and np.array_equal(states, np.arange(len(self._chain.states))),
        )

    def evaluate(self, points: Points) -> Array:
        plain, states, whole = self._layout
        # A small chain's block stays in the processor's cache, and a large one's in memory.
        width = min(4096, max(1, 4_000_000 // len(self._chain.states)))
        if whole and 0 < points.size <= width:
            return self._solved(points)[0]
        result = (
            full((len(self.names), points.size), 0, True)
            if points.precise
            else np.empty((len(self.names), points.size))
        )
        for start in range(0, points.size, width):
            block = slice(start, start + width)
            pi, arguments = self._solved(points.take(block))
            if whole:
                result[:, block] = pi
            else:
                result[plain, block], result[~plain, block] = pi[states], self._compiled(arguments)
        return result

    def _solved(self, points: Points) -> tuple[Array, Points]:
        """π, and the parameters together with the rewards."""
        rates = self._chain._arrows.table.evaluate(points)
        pi, values = self._solve(self._chain._graph, rates), dict(points.values)
        for name, reward in self._rewards.items():
            if isinstance(reward, Reward):
                weights = reward.table.evaluate(points) if reward.table else rates
                with np.errstate(invalid="ignore"):
                    terms = pi[reward.states] * weights[reward.entries]
                values[name] = terms.sum(axis=0) + full(points.size, 0, points.precise)
            else:
                values[name] = pi[reward]
        return pi, Points(values, points.size, points.precise)

    def rounding_scale(self, point: Points) -> Array | float:
        if all(formula.is_Symbol for formula in self._formulas.values()):
            return 0.0
        values, rng = (
            self.solved_by(solver.solve)._solved(point)[1].values,
            np.random.default_rng(0),
        )
        nudges = {
            n: np.append(1, 1 + 1e-7 * rng.uniform(-1, 1, 8) * (n in self._rewards)) for n in values
        }
        nudged = self._compiled(Points({n: values[n] * nudges[n] for n in values}, 9))
        scale = np.zeros(len(self.names))
        with np.errstate(invalid="ignore"):
            scale[~self._layout[0]] = np.nan_to_num(np.ptp(nudged, axis=1), posinf=0) / 1e-7
        return scale

    @cached_property
    def _output_conditions(self) -> list[Condition]:
        return [
            c
            for name, formula in self._formulas.items()
            for c in domain_of(formula, f"output '{name}'")
        ]

    def _is_inner(self, expression: sp.Expr) -> bool:
        return any(symbol.name in self._rewards for symbol in expression.free_symbols)

    @cached_property
    def _outer_conditions(self) -> tuple[Condition, ...]:
        rates = (c for table in self._tables() for c in table.conditions())
        return (*rates, *(c for c in self._output_conditions if not self._is_inner(c.expression)))

    def conditions(self) -> Iterable[Condition]:
        return self._outer_conditions

    def inner_conditions(self) -> tuple[list[Condition], Outputs] | None:
        safe = {
            name
            for name, reward in self._rewards.items()
            if isinstance(reward, int) or reward.is_nonnegative
        }
        inner = [
            c
            for c in self._output_conditions
            if self._is_inner(c.expression)
            and not (subtraction_free(c.expression) and symbols_of([c.expression]).keys() <= safe)
        ]
        definitions = {str(i): condition.expression for i, condition in enumerate(inner)}
        return (inner, ChainOutputs(self._chain, definitions, self._rewards)) if inner else None

    @cached_property
    def _kinks(self) -> set[sp.Expr]:
        return set().union(
            *(table.kinks() for table in self._tables()), *map(switches, self._formulas.values())
        )

    def kinks(self) -> set[sp.Expr]:
        return set(self._kinks)

    @property
    def cost(self) -> int:
        graph = self._chain._graph
        return (
            12 * graph.size
            + 5 * len(graph.sources)
            + self._chain._arrows.table.quadrature_cost // 100
            + super().cost
        )

    @property
    def precise_cost(self) -> int:
        return self.cost + self._chain._arrows.table.quadrature_cost
