"""Turning what a user writes into exact sympy values.

A decimal means what it says: 0.1 is 1/10, not the double that is nearest to it.
"""

from __future__ import annotations

import math
import numbers
from datetime import timedelta
from decimal import Decimal
from fractions import Fraction
from typing import SupportsFloat, TypeAlias

import mpmath
import numpy as np
import sympy as sp

from ..arithmetic.precise import DOUBLE_BITS, is_mpmath_real
from ..core.errors import InputError
from ..core.messages import brief
from .grammar import parse_expression

FormulaLike: TypeAlias = sp.Expr | str | SupportsFloat
"""A number, a sympy expression, or the text of a formula."""


def exact(value: object, what: str, *, infinite: bool = False) -> sp.Expr:
    """A number, symbol or formula as an exact expression. `what` names it in messages.

    >>> exact(0.1, "rate"), exact("1 - theta", "probability")
    (1/10, 1 - theta)
    """
    result = _convert(value, what)
    if result.is_Rational or result.is_Symbol or (infinite and result in (sp.oo, -sp.oo)):
        return result
    # Infinity is harmless as the limit of an integral or a sum, or in a condition.
    unbounded = result.has(sp.oo, -sp.oo) and not result.has(sp.Integral, sp.Piecewise, sp.Sum)
    not_real = result.is_number and result.is_extended_real is False
    if unbounded or not_real or result.has(sp.nan, sp.zoo):
        raise InputError(f"{what} must be a finite real number; got {brief(result)}.")
    return result


def _convert(value: object, what: str) -> sp.Expr:
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value[()]
    if isinstance(value, np.timedelta64 | timedelta):  # numpy's passes for an integer
        raise InputError(
            f"{what} is a span of time, and needs a number in the model's unit. Divide it by that "
            "unit, as in span / numpy.timedelta64(1, 'h')."
        )
    if isinstance(value, sp.Expr) and not value.is_Matrix:
        if value.is_Rational or value.is_Symbol:
            return value
        return value.xreplace({number: _from_float(number) for number in value.atoms(sp.Float)})
    if isinstance(value, str):
        return parse_expression(value, what)
    if isinstance(value, numbers.Real | Decimal) and not isinstance(value, bool):
        return _from_number(value)
    if is_mpmath_real(value):  # a constant, such as mpmath.pi
        return _from_mpmath(value)
    raise InputError(f"{what} must be a number, a symbol or a formula; got {brief(repr(value))}.")


def _from_number(value: numbers.Real | Decimal) -> sp.Expr:
    if isinstance(value, numbers.Rational):
        return sp.Rational(int(value.numerator), int(value.denominator))
    if math.isnan(value):
        return sp.nan
    if math.isinf(value):
        return sp.oo if float(value) > 0 else -sp.oo
    if hasattr(value, "_mpf_"):
        return _from_mpmath(value)
    return _from_decimal(str(value))


def _from_mpmath(value: mpmath.mpf) -> sp.Rational:
    bits = value._mpf_[3]
    return _from_float(sp.Float(value, precision=max(DOUBLE_BITS, bits)))


def _from_float(number: sp.Float) -> sp.Rational:
    """The fraction that a float's decimal digits denote, at the float's own precision."""
    bits = number._prec  # noqa: SLF001 (sympy offers no other way to it)
    if bits <= DOUBLE_BITS and 1e-300 < abs(float(number)) < 1e300:
        return _from_decimal(repr(float(number)))
    return _from_decimal(mpmath.libmp.to_str(number._mpf_, mpmath.libmp.prec_to_dps(bits)))


def _from_decimal(text: str) -> sp.Rational:
    return sp.Rational(*Fraction(text).as_integer_ratio())
