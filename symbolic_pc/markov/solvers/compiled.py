"""A small chain's state reduction as sympy assignments, lambdified into straight-line numpy code.

The steps are lambdified, not the expanded polynomials: they grow only linearly with a banded chain, and
they neither cancel nor reach the enormous powers that the polynomials do.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
import sympy as sp
from sympy.printing.pycode import PythonCodePrinter

from ...arithmetic.precise import Array
from ..graph import Graph
from .plan import Plan


class _Printer(PythonCodePrinter):
    """Prints the steps as they stand. sympy's own would sort and regroup them, at most of the cost."""

    names: dict[sp.Symbol, str]

    def _print_Symbol(self, expr: sp.Symbol) -> str:
        return self.names.get(expr, str(expr.name))

    def _print_Add(self, expr: sp.Add, order: str | None = None) -> str:
        return " + ".join(map(self._print, expr.args))

    def _print_Mul(self, expr: sp.Mul) -> str:
        left, right = expr.args
        return f"{self._print(left)} {'/' if right.is_Pow else '*'} {self._print(right.as_base_exp()[0])}"

    def _print_Pow(self, expr: sp.Pow, rational: bool = False) -> str:
        return f"1 / {self._print(expr.base)}"

    def doprint(self, expr: sp.Expr, assign_to: None = None) -> str:
        return str(self._print(expr))


def assignments(
    graph: Graph, plan: Plan
) -> tuple[list[sp.Symbol], list[tuple[sp.Symbol, sp.Expr]], list[sp.Expr]]:
    """The symbols for the distinct rates, the steps, and the probabilities in terms of both."""
    rates = {
        entry: sp.Symbol(f"q{place}")
        for place, entry in enumerate(np.unique(graph.entries).tolist())
    }
    steps: dict[sp.Expr, sp.Symbol] = {}

    def let(operation: type, *operands: sp.Expr) -> sp.Expr:
        if operation is sp.Mul:
            operands = tuple(x for x in operands if x is not sp.S.One)
        if len(operands) == 1 and not operands[0].is_Pow:
            return operands[0]
        value = operation._from_args(operands, True)  # type: ignore[attr-defined]
        if value not in steps:
            steps[value] = sp.Symbol(f"t{len(steps)}")
        return steps[value]

    def over(numerator: sp.Expr, denominator: sp.Expr) -> sp.Expr:
        return let(sp.Mul, numerator, sp.Pow(denominator, -1, evaluate=False))

    slot = dict(enumerate(rates[entry] for entry in graph.entries.tolist()))
    for step in plan.steps:
        outward = [slot[s] for s in step.outward.tolist()]
        total = let(sp.Add, *outward)
        for arrow, fills in zip(step.inward.tolist(), step.fills.tolist(), strict=True):
            share = slot[arrow] = over(slot[arrow], total)
            for fill, rate in zip(fills, outward, strict=True):
                if fill >= 0:
                    detour = let(sp.Mul, share, rate)
                    slot[fill] = let(sp.Add, slot[fill], detour) if fill in slot else detour
    weights: dict[int, sp.Expr] = {plan.last: sp.S.One}
    for step in reversed(plan.steps):
        pairs = zip(step.before.tolist(), step.inward.tolist(), strict=True)
        weights[step.state] = let(sp.Add, *(let(sp.Mul, weights[i], slot[s]) for i, s in pairs))
    scale = over(sp.S.One, let(sp.Add, *weights.values()))
    probabilities = [let(sp.Mul, weights[state], scale) for state in range(graph.size)]
    return list(rates.values()), [(name, value) for value, name in steps.items()], probabilities


def _registers(
    steps: list[tuple[sp.Symbol, sp.Expr]], results: list[sp.Expr]
) -> dict[sp.Symbol, str]:
    """Give a step the name of one that is no longer needed, so that few arrays are alive and stay in cache."""
    last_use = {
        symbol: place for place, (_, value) in enumerate(steps) for symbol in value.free_symbols
    }
    names: dict[sp.Symbol, str] = {}
    free: list[str] = []
    for place, (symbol, value) in enumerate(steps):
        done = (
            s
            for s in value.free_symbols
            if s in names and last_use[s] == place and s not in results
        )
        free += sorted(names[s] for s in done)
        names[symbol] = free.pop() if free else f"r{place}"
    return names


def compile_reduction(graph: Graph, plan: Plan) -> Callable[[Array], Array]:
    """A function from the rate table to the probabilities. It raises FloatingPointError out of range."""
    rates, steps, probabilities = assignments(graph, plan)
    printer = _Printer()
    printer.names = _registers(steps, probabilities)
    function = sp.lambdify(
        rates,
        probabilities,
        [{}],
        printer=printer,
        cse=lambda results: (steps, results),
        docstring_limit=0,
    )
    rows = np.unique(graph.entries).tolist()

    def solve(table: Array) -> Array:
        with np.errstate(all="raise"):
            return np.array(function(*(table[row] for row in rows)))

    return solve
