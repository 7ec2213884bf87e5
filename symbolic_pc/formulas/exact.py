"""Turning what a user writes into exact sympy values, and treating symbols by name."""

from __future__ import annotations

import math
import numbers
from decimal import Decimal
from fractions import Fraction
from typing import Any

import mpmath
import numpy as np
import sympy as sp

from ..core.errors import InputError, brief


def exact(value: Any, what: str, *, infinite: bool = False) -> sp.Expr:
    """A number, symbol or formula as an exact expression: 0.1 becomes 1/10.

    >>> exact(0.1, "rate"), exact("1 - theta", "probability")
    (1/10, 1 - theta)
    """
    result = _convert(value, what)
    if result.is_Rational or result.is_Symbol or (infinite and result in (sp.oo, -sp.oo)):
        return result
    unbounded = result.has(sp.oo, -sp.oo) and not result.has(sp.Integral, sp.Piecewise, sp.Sum)
    if (
        unbounded
        or result.has(sp.nan, sp.zoo)
        or (result.is_number and result.is_extended_real is False)
    ):
        raise InputError(f"{what} must be a finite real number; got {brief(result)}.")
    return result


def _convert(value: Any, what: str) -> sp.Expr:
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value[()]
    if isinstance(value, sp.Expr) and not value.is_Matrix:
        if value.is_Rational or value.is_Symbol:
            return value
        return value.xreplace({number: _from_float(number) for number in value.atoms(sp.Float)})
    if isinstance(value, str):
        from .grammar import parse_expression

        return parse_expression(value, what)
    if not isinstance(value, bool | np.bool_):
        if isinstance(value, numbers.Rational):
            return sp.Rational(int(value.numerator), int(value.denominator))
        if hasattr(value, "_mpf_") and math.isfinite(value):
            bits = value._mpf_[3]
            return _from_float(sp.Float(value, precision=max(53, bits)))
        if isinstance(value, numbers.Real | Decimal):
            if not math.isfinite(value):
                return sp.nan if math.isnan(value) else sp.oo * int(math.copysign(1, value))
            return sp.Rational(*Fraction(str(value)).as_integer_ratio())
    raise InputError(f"{what} must be a number, a symbol or a formula; got {brief(repr(value))}.")


def _from_float(number: sp.Float) -> sp.Rational:
    if number._prec <= 53 and 1e-300 < abs(float(number)) < 1e300:
        text = repr(float(number))
    else:
        text = mpmath.libmp.to_str(number._mpf_, mpmath.libmp.prec_to_dps(number._prec))
    return sp.Rational(*Fraction(text).as_integer_ratio())
