"""Limits on the size of a formula, checked before sympy sets out to compute something enormous."""

from __future__ import annotations

from collections.abc import Mapping
from fractions import Fraction

import sympy as sp

from ..core.errors import LimitError
from ..core.messages import brief

MAX_LENGTH = 100_000
"""The most characters in a formula's text, and the most parts in its expression."""
MAX_DEPTH = 100
"""The deepest nesting in a formula. It keeps recursion well within Python's stack."""
MAX_EXPONENT = 10_000
"""The largest numerical exponent, and the largest argument of a fast-growing function."""
MAX_NUMERAL_DIGITS = 4_000
"""The most digits in a number. It is just under the length that Python refuses to print."""
MAX_STATE_DIGITS = 30_000
"""The most digits in the exact value of a rate or a reward in one state. 0.99^n gets there at n =
16,000, after about 15 seconds.
"""


def decimal(text: str) -> Fraction:
    """The exact value of a decimal numeral. Raises LimitError if it has too many digits."""
    mantissa, _, exponent = text.lower().partition("e")
    too_long = len(mantissa) > MAX_NUMERAL_DIGITS or len(exponent) > 8
    if too_long or abs(int(exponent or 0)) > MAX_NUMERAL_DIGITS:
        raise LimitError(
            f"the number {brief(text, 30)} has more than {MAX_NUMERAL_DIGITS:,} digits."
        )
    return Fraction(text)


def power(base: sp.Expr, exponent: sp.Expr) -> sp.Expr:
    """Compute base ** exponent, or refuse it beforehand if it would be enormous."""
    constant = constant_size(exponent)
    if constant.is_finite:
        inner = base.as_base_exp()[1]
        if constant * (abs(inner) if inner.is_Rational else 1) > MAX_EXPONENT:
            raise LimitError(f"an exponent is above the limit of {MAX_EXPONENT:,}.")
        check_digits(digits_in(base) * float(constant))
    return base**exponent


def constant_size(value: sp.Expr) -> sp.Expr:
    """The magnitude of a number, or of a formula's constant term."""
    return abs(value if value.is_number else value.as_coeff_Add()[0])


def digits_in(value: sp.Expr) -> float:
    """Roughly the number of digits in the longest numerator or denominator of a formula."""
    bits = (max(abs(number.p), number.q).bit_length() - 1 for number in value.atoms(sp.Rational))
    return float(0.30103 * max(bits, default=0))


def _digits_at(formula: sp.Expr, values: Mapping[sp.Symbol, sp.Expr]) -> float:
    """Roughly the digits of the longest number that substituting these whole numbers would make."""
    found = 0.0
    for part in formula.atoms(sp.Pow, sp.factorial, sp.gamma):
        count = part.args[-1]
        if (
            count.has(*values)
            and not count.has(sp.Pow)
            and (size := count.xreplace(values)).is_number
        ):
            base = part.base.xreplace(values) if part.is_Pow else size
            found = max(found, digits_in(base) * abs(float(size)))
    return found


def check_state_digits(formula: sp.Expr, values: Mapping[sp.Symbol, sp.Expr], what: str) -> None:
    """Refuse a formula of the state, such as 0.99^n, whose exact values would be far too long."""
    if (digits := _digits_at(formula, values)) > MAX_STATE_DIGITS:
        raise LimitError(
            f"{what} is kept as an exact fraction in every state, and would pass {digits:,.0f} "
            f"digits. The limit is {MAX_STATE_DIGITS:,}. Lower the capacity, or let it level off, "
            "as 0.99^min(n, 5000) does."
        )


def check_digits(digits: float) -> None:
    """Refuse a number of this length if it is too long."""
    if digits > MAX_NUMERAL_DIGITS:
        raise LimitError(f"a number in it has more than {MAX_NUMERAL_DIGITS:,} digits.")


def check_depth(depth: int) -> None:
    """Refuse nesting that would exhaust Python's stack."""
    if depth > MAX_DEPTH:
        raise LimitError(f"the formula is nested more than {MAX_DEPTH} deep.")


def check_parts(value: sp.Expr) -> None:
    """Refuse an expression with too many parts, or with a number that is too long.

    Short text is no guarantee: parameters defined through one another can double it at each step.
    """
    stack, count = [value], 0
    while stack:
        node = stack.pop()
        count += 1
        if count > MAX_LENGTH:
            raise LimitError(f"written out in full, it has more than {MAX_LENGTH:,} parts.")
        if node.is_Rational:
            check_digits(digits_in(node))
        stack.extend(node.args)
