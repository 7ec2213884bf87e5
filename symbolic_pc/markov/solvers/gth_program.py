"""A chain's state reduction as a program of sympy assignments. `gth_plan` explains the method.

The program is an exact expression for π that grows only linearly with a banded chain. Unlike the
polynomials of the closed form, it neither cancels nor reaches enormous powers. Compiled by
``sympy.lambdify``, it is also the fastest way to solve a small chain at many points.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np
import sympy as sp

from ...arithmetic.precise import Array
from ...formulas.program import Recorder, numbered_symbol, over, times
from ..graph import Graph
from .gth_plan import LOOP, Plan

_STATES_PER_SCALE = 12
"""The weights are rescaled to sum to 1 after this many states, so that those of a long chain do not
overflow. Neighbouring states may then differ by a factor of up to 1e25.
"""


def record_reduction(
    graph: Graph, plan: Plan, rates: Sequence[sp.Expr], recorder: Recorder
) -> list[sp.Expr]:
    """Record the reduction of an irreducible chain, and return its probabilities.

    `rates` has a symbol or a number for each transition.
    """
    slots = dict(enumerate(rates))
    for step in plan.steps:
        leaving = [slots[slot] for slot in step.outward.tolist()]
        exit_rate = recorder.sum(leaving)
        for inward, detours in zip(step.inward.tolist(), step.detours.tolist(), strict=True):
            # Back substitution needs the same quotient, so it takes the rate's place.
            share = slots[inward] = recorder.name(over(slots[inward], exit_rate))
            for slot, rate in zip(detours, leaving, strict=True):
                if slot != LOOP:
                    before = [slots[slot]] if slot in slots else []
                    slots[slot] = recorder.sum([*before, times(share, rate)])

    weights = {plan.last: (sp.S.One, 0)}  # each with the number of scales already applied to it
    scales: list[sp.Expr] = []

    def weight(state: int) -> sp.Expr:
        value, taken = weights[state]
        for scale in scales[taken:]:
            value = recorder.name(times(value, scale))
        weights[state] = value, len(scales)
        return value

    backward = plan.steps[::-1]
    for start in range(0, len(backward), _STATES_PER_SCALE):
        total = [sp.S.One]
        for step in backward[start : start + _STATES_PER_SCALE]:
            pairs = zip(step.predecessors.tolist(), step.inward.tolist(), strict=True)
            total.append(recorder.sum([times(weight(i), slots[slot]) for i, slot in pairs]))
            weights[step.state] = total[-1], len(scales)
        scales.append(recorder.name(over(sp.S.One, sp.Add._from_args(total, True))))  # noqa: SLF001
    for k in range(len(scales) - 2, -1, -1):  # each becomes the product of itself and the later
        scales[k] = recorder.name(times(scales[k], scales[k + 1]))
    final = (weights[state] for state in range(graph.size))
    return [times(value, scales[taken]) if scales else value for value, taken in final]


def compiled_reduction(graph: Graph, plan: Plan) -> Callable[[Array], Array]:
    """A function from a table of doubles to the stationary distribution.

    It raises FloatingPointError on underflow, overflow or division by zero.
    """
    rows, recorder = graph.used_rows.tolist(), Recorder({})
    symbols = {row: numbered_symbol("r", row) for row in rows}
    pi = record_reduction(graph, plan, [symbols[row] for row in graph.entries.tolist()], recorder)
    assignments = [(symbol, expression) for expression, symbol in recorder.names.items()]
    function = sp.lambdify(
        list(symbols.values()),
        pi,
        modules=[{}],
        printer=_printer(assignments, pi),
        cse=lambda results: (assignments, results),
        use_imps=False,
        docstring_limit=0,
    )

    def solve(table: Array) -> Array:
        with np.errstate(all="raise"):
            return np.array(function(*(table[row] for row in rows)))

    return solve


def _printer(
    assignments: list[tuple[sp.Symbol, sp.Expr]], results: list[sp.Expr]
) -> Callable[[sp.Expr], str]:
    """A printer of sums, products and quotients as Python code, ten times faster than sympy's.

    It reuses each variable whose value is no longer needed, which frees that array. The few arrays
    that are left then stay in the processor's cache.
    """
    assigned, names = {symbol for symbol, _ in assignments}, {sp.S.One: "1"}
    free: list[str] = []

    def code(part: sp.Expr) -> str:
        """The assignments are read backward, so a symbol is first met at its last use."""
        if part.is_Add:
            return f"({'+'.join(map(code, part.args))})"
        if part.is_Mul:
            a, b = part.args
            return f"{code(a)}/{code(b.base)}" if b.is_Pow else f"{code(a)}*{code(b)}"
        if part.is_Pow:
            return f"1/{code(part.base)}"
        if part not in names:
            names[part] = free.pop() if free and part in assigned else part.name
        return names[part]

    texts = {result: code(result) for result in results}
    for symbol, expression in reversed(assignments):
        free.append(code(symbol))
        texts[expression] = code(expression)
    return lambda part: texts.get(part) or code(part)
