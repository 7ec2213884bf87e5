"""Proving that a statement's equations describe the model almost everywhere under its laws.

The domain rules only sample most conditions. Here each is proved over the whole box of the inputs,
once the laws have their cuts: no rate is negative, no formula leaves the real numbers, and no rate
that the equations rely on is zero with positive probability. A condition on a chain's averages is
left to `envelopes` and `in_sectors`, which can bound those.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence, Set
from functools import cache

import sympy as sp

from ...core.messages import brief
from ...formulas.conditions import Condition, own_requirements
from ...formulas.symbols import symbols_of
from ...formulas.text import readable
from ...models.choices import Choice, with_choices
from ...models.equations import Equations, Mean, Unprovable
from ...models.exceptional import is_almost_never_zero
from ...models.signs import is_nonnegative, is_nonzero
from .axes import Axis
from .statement import Statement


def require_defined(statement: Statement, axes: Sequence[Axis]) -> None:
    """Prove every condition, or raise Unprovable with the first that could not be proved."""
    ranges = {axis.name: (axis.density.low, axis.density.high) for axis in axes}

    @cache
    def fault(formula: sp.Expr, kind: str) -> str:
        if kind != "nonzero" and not is_nonnegative(formula, ranges):
            return "negative"
        return "zero" if kind != "nonnegative" and not is_nonzero(formula, ranges) else ""

    for model, equations in zip(statement.models, statement.cases, strict=True):
        stated = [c for c in model.conditions() if c.kind != "whole"]
        for condition in (*stated, *_implied(equations, stated)):
            formula = with_choices(condition.expression)
            if symbols_of([formula]).keys() <= ranges.keys() and (
                found := fault(formula, condition.kind)
            ):
                subject = "the queue's margin of stability" if condition.remedy else condition.what
                raise Unprovable(
                    f"the model could not be shown to be defined wherever the laws reach: "
                    f"{_within_a_sentence(subject)} may be {found}"
                )
        for unmet in model.assumptions(cache(lambda f: not is_almost_never_zero(f, ranges))):
            raise Unprovable(
                f"{_within_a_sentence(unmet.what)} may be zero over a range of the inputs, which "
                "would change where the chain can go"
            )


def _within_a_sentence(subject: str) -> str:
    return subject[0].lower() + subject[1:]


def _implied(equations: Equations, stated: Sequence[Condition]) -> Iterator[Condition]:
    """The conditions that the model does not state: those of its outputs as the equations write
    them, and those inside the branches of any Piecewise.
    """
    formulas = {*equations.formulas(), *(with_choices(c.expression) for c in stated)}
    branching = sorted((f for f in formulas if f.has(Choice)), key=sp.default_sort_key)
    for formula in (*equations.outputs, *branching):
        yield from _needs(formula, equations.averages.keys())


def _needs(formula: sp.Expr, averages: Set[str]) -> Iterator[Condition]:
    """The conditions under which a formula is defined. One that arises inside a branch is rewritten
    to hold trivially wherever the other branch is taken.
    """
    if isinstance(formula, Choice) and averages.isdisjoint(symbols_of([formula.args[0]])):
        switch, first, second = formula.args
        yield from _needs(switch, averages)
        for side, branch in ((1, first), (-1, second)):
            for need in _needs(branch, averages):
                yield Condition(Choice(side * switch, need.expression, 1), need.what, need.kind)
    elif formula.free_symbols and formula.args and not isinstance(formula, Mean):
        for part in formula.args:
            yield from _needs(part, averages)
        for part, role, kind in own_requirements(formula):
            shown = "" if part.has(Choice) else f" {brief(readable(part))}"
            yield Condition(part, f"The {role}{shown}", kind)
