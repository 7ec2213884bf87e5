"""A small chain's state reduction as sympy assignments, lambdified into straight-line numpy code.

The steps are lambdified, not the closed form's polynomials. They grow only linearly with a banded
chain, and they neither cancel nor reach the enormous powers that the polynomials do.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
import sympy as sp
from sympy.printing.pycode import PythonCodePrinter

from ...arithmetic.precise import Array
from ..graph import Graph
from .plan import LOOP, Plan

Assignment = tuple[sp.Symbol, sp.Expr]


def compile_reduction(graph: Graph, plan: Plan) -> Callable[[Array], Array]:
    """A function from a table of doubles to the stationary distribution.

    That function raises FloatingPointError on underflow, overflow or division by zero.
    """
    rows = graph.used_rows.tolist()
    rates = {row: sp.Symbol(f"q{place}") for place, row in enumerate(rows)}
    program = _Program()
    probabilities = _reduce(program, graph, plan, rates)
    assignments = program.assignments()
    function = sp.lambdify(
        list(rates.values()),
        probabilities,
        [{}],
        printer=_Printer(_variable_names(assignments, probabilities)),
        cse=lambda results: (assignments, results),
        docstring_limit=0,
    )

    def solve(table: Array) -> Array:
        with np.errstate(all="raise"):
            return np.array(function(*(table[row] for row in rows)))

    return solve


class _Program:
    """Records arithmetic. Each operation returns a symbol for its result, and is done only once."""

    def __init__(self) -> None:
        self._symbols: dict[sp.Expr, sp.Symbol] = {}

    def assignments(self) -> list[Assignment]:
        return [(symbol, value) for value, symbol in self._symbols.items()]

    def add(self, *terms: sp.Expr) -> sp.Expr:
        return self._assign(sp.Add, terms)

    def multiply(self, left: sp.Expr, right: sp.Expr) -> sp.Expr:
        return self._assign(sp.Mul, tuple(x for x in (left, right) if x is not sp.S.One))

    def divide(self, numerator: sp.Expr, denominator: sp.Expr) -> sp.Expr:
        return self.multiply(numerator, sp.Pow(denominator, -1, evaluate=False))

    def _assign(self, operation: type[sp.Expr], operands: tuple[sp.Expr, ...]) -> sp.Expr:
        if len(operands) == 1 and not operands[0].is_Pow:
            return operands[0]
        # This keeps the order, which decides the rounding. So would evaluate=False, but its checks
        # make compiling a fifth slower.
        value = operation._from_args(operands, is_commutative=True)  # noqa: SLF001
        if value not in self._symbols:
            self._symbols[value] = sp.Symbol(f"t{len(self._symbols)}")
        return self._symbols[value]


def _reduce(
    program: _Program, graph: Graph, plan: Plan, rates: dict[int, sp.Symbol]
) -> list[sp.Expr]:
    """Record the reduction, and return the symbols of the probabilities."""
    slots = dict(enumerate(rates[row] for row in graph.entries.tolist()))
    for step in plan.steps:
        leaving = [slots[slot] for slot in step.outward.tolist()]
        exit_rate = program.add(*leaving)
        for inward, detours in zip(step.inward.tolist(), step.detours.tolist(), strict=True):
            # Back substitution needs the same quotient, so it takes the rate's place.
            share = slots[inward] = program.divide(slots[inward], exit_rate)
            for slot, rate in zip(detours, leaving, strict=True):
                if slot != LOOP:
                    detour = program.multiply(share, rate)
                    slots[slot] = program.add(slots[slot], detour) if slot in slots else detour

    weights = {plan.last: sp.S.One}
    for step in reversed(plan.steps):
        pairs = zip(step.predecessors.tolist(), step.inward.tolist(), strict=True)
        inflows = [program.multiply(weights[state], slots[slot]) for state, slot in pairs]
        weights[step.state] = program.add(*inflows)
    scale = program.divide(sp.S.One, program.add(*weights.values()))
    return [program.multiply(weights[state], scale) for state in range(graph.size)]


def _variable_names(assignments: list[Assignment], results: list[sp.Expr]) -> dict[sp.Symbol, str]:
    """Reuse the variables that are no longer needed, so that few arrays compete for the cache."""
    last_use = {
        operand: line
        for line, (_, value) in enumerate(assignments)
        for operand in value.free_symbols
    }
    names: dict[sp.Symbol, str] = {}
    free: list[str] = []
    for line, (symbol, value) in enumerate(assignments):
        finished = [operand for operand in value.free_symbols if last_use[operand] == line]
        free += sorted(names[x] for x in finished if x in names and x not in results)
        names[symbol] = free.pop() if free else f"r{line}"
    return names


class _Printer(PythonCodePrinter):
    """Prints operations as they stand. sympy's own would spend most of its time regrouping them."""

    def __init__(self, names: dict[sp.Symbol, str]) -> None:
        super().__init__()
        self._names = names

    def _print_Symbol(self, expr: sp.Symbol) -> str:
        return self._names.get(expr, str(expr.name))

    def _print_Add(self, expr: sp.Add, order: str | None = None) -> str:
        return " + ".join(map(self._print, expr.args))

    def _print_Mul(self, expr: sp.Mul) -> str:
        left, right = expr.args
        if right.is_Pow:
            return f"{self._print(left)} / {self._print(right.base)}"
        return f"{self._print(left)} * {self._print(right)}"

    def _print_Pow(self, expr: sp.Pow, rational: bool = False) -> str:
        return f"1 / {self._print(expr.base)}"

    def doprint(self, expr: sp.Expr, assign_to: None = None) -> str:
        return str(self._print(expr))
