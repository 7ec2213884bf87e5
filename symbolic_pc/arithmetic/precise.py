"""Arbitrary precision inside the package.

Inner loops use numpy object arrays of ``gmpy2.mpfr``, which are several times faster than mpmath's
numbers and whose precision belongs to the thread. Users see only mpmath numbers. The array functions
here accept doubles too, so that one algorithm serves both.
"""

from __future__ import annotations

import math
import threading
from collections.abc import Callable
from typing import Any

import gmpy2
import mpmath
import numpy as np
import sympy as sp
from numpy.typing import NDArray

from ..core.errors import whole_number

Array = NDArray[Any]
Real = Any  # a gmpy2.mpfr, or a float where the code serves both

MAX_DIGITS = 2_000
_local = threading.local()


def checked_digits(digits: object) -> int:
    return whole_number(digits, "digits", 1, MAX_DIGITS)


def bits_for(digits: float) -> int:
    return math.ceil(digits * math.log2(10)) + 4


def precision(bits: int) -> Any:
    """A context manager that sets this thread's working precision."""
    return gmpy2.context(precision=bits)


def current_bits() -> int:
    return int(gmpy2.get_context().precision)


def context() -> Any:
    """A private mpmath context at the working precision, so that the user's ``mp`` is left alone."""
    if not hasattr(_local, "context"):
        _local.context = mpmath.MPContext()
    _local.context.prec = current_bits()
    return _local.context


def real(value: Any) -> Real:
    """Any real number, exact or not, at the working precision."""
    if type(value) in (float, int, gmpy2.mpfr):
        return gmpy2.mpfr(value)
    if isinstance(value, sp.Expr):
        if value.is_Rational:
            return gmpy2.mpfr(gmpy2.mpq(value.p, value.q))
        if value.is_infinite:
            return gmpy2.mpfr(float(value))
        value = value.evalf(mpmath.libmp.prec_to_dps(current_bits()) + 3)
    if hasattr(value, "_mpf_"):
        sign, mantissa, exponent, _ = value._mpf_
        if not mantissa:
            return gmpy2.mpfr(float(value))
        if abs(exponent) > 2**29:
            return gmpy2.mpfr(0 if exponent < 0 else -math.inf if sign else math.inf)
        number = gmpy2.mpfr(-int(mantissa) if sign else int(mantissa))
        return (
            gmpy2.mul_2exp(number, int(exponent))
            if exponent >= 0
            else gmpy2.div_2exp(number, -int(exponent))
        )
    return gmpy2.mpfr(value.item() if isinstance(value, np.generic) else value)


def to_mpmath(value: Any, ctx: Any = mpmath.mp) -> Any:
    """An mpmath number with every bit of the value, whatever mpmath's precision is."""
    value = value if isinstance(value, gmpy2.mpfr) else real(value)
    if not gmpy2.is_finite(value) or not value:
        return ctx.mpf(float(value))
    mantissa, exponent = value.as_mantissa_exp()
    return ctx.make_mpf(mpmath.libmp.from_man_exp(int(mantissa), int(exponent)))


def elementwise(function: Callable[[Any], Any], values: Any) -> Array:
    array = np.asarray(values, dtype=object)
    result = np.empty(array.size, dtype=object)
    result[:] = [function(value) for value in array.flat]
    return result.reshape(array.shape)


def reals(values: Any) -> Array:
    """An object array at the working precision."""
    return elementwise(real, values)


def is_precise(values: Array) -> bool:
    return bool(values.dtype == object)


def export(values: Array) -> Array:
    """A read-only array for the user: doubles as they are, precise numbers as mpmath's."""
    result = elementwise(to_mpmath, values) if is_precise(values) else np.array(values)
    result.flags.writeable = False
    return result


def full(shape: int | tuple[int, ...], value: Any, precise: bool) -> Array:
    return np.full(shape, real(value), dtype=object) if precise else np.full(shape, float(value))


def epsilon(precise: bool) -> Real:
    return gmpy2.exp2(1 - current_bits()) if precise else 2.0**-52


def log10(value: Any) -> float:
    """The decimal logarithm of a magnitude that may lie outside the range of doubles."""
    return float(gmpy2.log10(abs(real(value))))


def _both(
    double: Callable[[Array], Array], scalar: Callable[[Any], Any]
) -> Callable[[Array], Array]:
    return lambda values: elementwise(scalar, values) if is_precise(values) else double(values)


exp = _both(np.exp, gmpy2.exp)
log = _both(np.log, gmpy2.log)
log1p = _both(np.log1p, gmpy2.log1p)
sqrt = _both(np.sqrt, gmpy2.sqrt)


def finite(values: Array) -> Array:
    return (
        elementwise(gmpy2.is_finite, values).astype(bool)
        if is_precise(values)
        else np.isfinite(values)
    )
