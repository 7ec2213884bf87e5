"""Finding the levels at which a formula or a condition of the level n changes its form.

Those are its *cuts*. Each lies a fixed number of levels from an *origin*, which is either the level
0 or a *count*: a parameter such as the capacity N, or the number of servers in min(n, c). Between
the cuts, a condition keeps its answer and a formula has no kink.
"""

from __future__ import annotations

from bisect import bisect_left
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from functools import lru_cache
from typing import TypeAlias

import sympy as sp

from ...arithmetic.rational import Field, irreducible_factors
from ...core.errors import InputError, LimitError
from ...core.messages import brief
from ...formulas.conditions import domain_of, kinks_of
from ...formulas.zeros import is_rational_polynomial, real_roots
from ...models.choices import with_choices
from ...models.equations import Unprovable
from ...models.signs import interval_over

LEVEL = sp.Symbol("n")
"""The symbol of the level in rates and conditions."""
BOTTOM = sp.S.Zero
"""The origin from which fixed levels are counted."""
MAX_SETTLING = 10_000
"""The furthest that a cut may lie from its origin. Each nearer level is treated separately."""
_KINKED = sp.Min, sp.Max, sp.Abs, sp.sign, sp.Heaviside

Cuts: TypeAlias = Mapping[sp.Expr, range]
"""For each origin, the offsets from it that belong neither to the levels below nor to those above.
The range is empty if the form changes between two levels. For `BOTTOM` it starts at 0.
"""


def holds_at(condition: sp.Basic, level: int) -> bool:
    """Whether a condition is true at a level. A part may be undefined if the rest decides it."""
    truth = truth_at(condition, level)
    if truth is None:
        raise InputError(
            f"The condition {brief(condition)} has no value at n = {level}. Decide that level "
            f'first, as in "n > {level} and ...".'
        )
    return truth


def truth_at(condition: sp.Basic, level: int) -> bool | None:
    """Whether a condition is true at a level, or None if it has no value, as 1/n > 1 at n = 0."""
    if isinstance(condition, sp.Rel):
        difference = (condition.lhs - condition.rhs).xreplace({LEVEL: sp.Integer(level)})
        return bool(condition.func(difference, 0)) if difference.is_real else None
    parts = [truth_at(part, level) for part in condition.args]
    if isinstance(condition, sp.And | sp.Or):
        decisive = isinstance(condition, sp.Or)
        return decisive if decisive in parts else None if None in parts else not decisive
    return None if None in parts else bool(condition.func(*parts) if parts else condition)


def joined(parts: Iterable[Cuts]) -> dict[sp.Expr, range]:
    """Cuts that cover all of these, and that always include `BOTTOM`."""
    found = {BOTTOM: range(0)}
    for origin, offsets in (item for cuts in parts for item in cuts.items()):
        known = found.get(origin, offsets)
        found[origin] = range(min(known.start, offsets.start), max(known.stop, offsets.stop))
    return found


def below(level: int) -> Cuts:
    """The cuts that set apart all the levels below this one."""
    return {BOTTOM: range(level)}


def counts_in(cuts: Cuts) -> set[sp.Symbol]:
    return {origin for origin in cuts if origin != BOTTOM}


def position_of(level: sp.Expr) -> tuple[sp.Expr, sp.Expr] | None:
    """Split a level such as c − 1 into its origin and its offset, if it has that form."""
    offset, origin = (level, BOTTOM) if level.is_number else sp.expand(level).as_coeff_Add()
    return (origin, offset) if origin == BOTTOM or (origin.is_Symbol and origin != LEVEL) else None


@lru_cache(maxsize=1024)
def cuts_of(formula: sp.Basic) -> Cuts | None:
    """The cuts of a formula or a condition, or None if it cannot be seen to have only a few.

    A condition's cuts are where a comparison in it changes its answer, or ceases to have one.
    """
    if isinstance(formula, sp.Expr):
        return _zeros_of(kinks_of(formula)) or _by_trial(formula)
    edges = {part.lhs - part.rhs for part in formula.atoms(sp.Rel)}
    if not all(edge.has(LEVEL) for edge in edges):
        return None
    return _zeros_of(edges | {c.expression for edge in edges for c in domain_of(edge, "")})


def fixed_zeros(formula: sp.Expr) -> Cuts:
    """Cuts beyond which no factor of a formula that has only n in it can be zero or infinite."""
    own = (factor for factor in _factors(formula) if factor.free_symbols == {LEVEL})
    return joined(below(_beyond_zeros(factor) or 0) for factor in own)


def _zeros_of(edges: Iterable[sp.Expr]) -> Cuts | None:
    found = []
    for factor in (factor for edge in edges for factor in _factors(edge) if factor.has(LEVEL)):
        if factor.free_symbols == {LEVEL}:
            if (level := _beyond_zeros(factor)) is None:
                return None
            found.append(below(level))
            continue
        line = factor.as_poly(LEVEL)
        is_line = line is not None and line.degree() == 1
        if not is_line or (position := position_of(-line.nth(0) / line.nth(1))) is None:
            return None
        origin, offset = position
        found.append({origin: range(int(sp.ceiling(offset)), int(sp.floor(offset)) + 1)})
    return joined(found)


def _by_trial(formula: sp.Expr) -> Cuts | None:
    """The cuts of a formula whose outer kinks hide its inner ones, as in min(ceil(n/5), 3)."""

    def is_smooth(level: int) -> bool:
        far = _without_kinks(formula, {LEVEL: level}, {})
        return not any(kink.has(LEVEL) for kink in kinks_of(far))

    if not is_smooth(MAX_SETTLING):
        return None
    return below(bisect_left(range(MAX_SETTLING), True, key=is_smooth))


def resolved(formula: sp.Expr, numbers: Mapping[sp.Symbol, int], is_rate: bool = False) -> sp.Expr:
    """A formula with each min, max and comparison replaced by the branch that applies.

    `numbers` gives typical values of the level and the counts, away from the formula's cuts. The
    result holds wherever each of them, and the gap between any two, is at least as large. The other
    symbols in a rate's kinks are taken to be positive, as μ is in min(nμ, 3μ).
    """
    exact = {symbol: sp.Integer(number) for symbol, number in numbers.items()}
    tests = (test for test in formula.atoms(sp.Rel) if test.has(*numbers))
    formula = formula.xreplace({test: sp.S(holds_for(test, exact)) for test in tests})
    others = formula.free_symbols - numbers.keys() if is_rate else ()
    return _without_kinks(formula, numbers, {x: sp.Dummy(positive=True) for x in others})


def holds_for(condition: sp.Basic, numbers: Mapping[sp.Symbol, sp.Expr | int]) -> bool:
    """Whether a condition is true at these values of the level and the counts."""
    counts = {symbol: sp.S(number) for symbol, number in numbers.items() if symbol != LEVEL}
    return holds_at(condition.xreplace(counts), int(numbers.get(LEVEL, 0)))


def _without_kinks(
    formula: sp.Expr, numbers: Mapping[sp.Symbol, int], stand_ins: Mapping[sp.Symbol, sp.Symbol]
) -> sp.Expr:
    """Write each variable as its number plus some gaps, whose signs let sympy choose a branch."""
    # sympy knows the sign of ceil(x) only for a positive x, hence the second attempt.
    for slack, sign in ((0, "nonnegative"), (sp.S.Half, "positive")):
        if not (kinked := [part for part in formula.atoms(*_KINKED) if part.has(*numbers)]):
            break
        forward: dict[sp.Expr, sp.Expr] = dict(stand_ins)
        back: dict[sp.Expr, sp.Expr] = {dummy: symbol for symbol, dummy in stand_ins.items()}
        gaps: dict[sp.Symbol, sp.Symbol] = {}
        for x in sorted(numbers, key=numbers.__getitem__):
            lower = sp.Add(*(gap for y, gap in gaps.items() if numbers[y] < numbers[x]))
            gaps[x] = gap = sp.Dummy(**{sign: True})
            least = numbers[x] - slack * (1 + len(lower.free_symbols))
            forward[x], back[gap] = least + lower + gap, x - least - lower.xreplace(back)
        formula = formula.xreplace({part: part.xreplace(forward).xreplace(back) for part in kinked})
    return formula


def _factors(formula: sp.Expr) -> Iterator[sp.Expr]:
    """The irreducible factors of a formula's numerator and of its denominator."""
    field = Field([formula])
    ratio = field.ratio(formula)
    for polynomial in (ratio.numerator, ratio.denominator):
        yield from (field.expression(f) for f, _ in irreducible_factors(polynomial).factors)


def _beyond_zeros(formula: sp.Expr) -> int | None:
    """A level from which a formula of the level alone keeps one sign, if that can be shown."""
    if is_rational_polynomial(formula.as_poly(LEVEL)):
        roots = real_roots(Field([formula]).ratio(formula).numerator)
        return max([0, *(int(sp.floor(root)) + 1 for root in roots)])
    beyond = sp.Symbol("beyond", positive=True)

    def keeps_its_sign(level: int) -> bool:
        far = with_choices(formula.xreplace({LEVEL: level - 1 + beyond}))
        low, high = interval_over(far, {beyond.name: (sp.S.One, sp.oo)})
        return bool(low > 0 or high < 0 or low == high)

    with suppress(Unprovable):
        if keeps_its_sign(MAX_SETTLING):
            return bisect_left(range(MAX_SETTLING), True, key=keeps_its_sign)
    return None


def check_depth(level: int) -> None:
    """Refuse a level that is too high for all those below it to be treated one by one."""
    if level > MAX_SETTLING:
        raise LimitError(
            f"A queue of any length tells apart only the levels up to {MAX_SETTLING:,}; this "
            f"needs {level:,}."
        )
