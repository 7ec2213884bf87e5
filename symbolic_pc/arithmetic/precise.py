"""Numbers beyond double precision, conversions to and from them, and control of the precision.

A *precise number* is a ``gmpy2.mpfr`` inside the package, and an mpmath number when a user receives
it. An ``mpfr`` is several times faster, and its *working precision* belongs to the thread, so the
user's ``mpmath.mp`` is never touched. Arrays of them have numpy's object type. FLINT and mpmath
keep one precision for the whole process, which `SharedPrecision` manages.
"""

from __future__ import annotations

import math
import numbers
import threading
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from decimal import Decimal
from typing import Any, Protocol, TypeAlias

import gmpy2
import mpmath
import numpy as np
import sympy as sp
from mpmath.ctx_mp_python import mpnumeric
from numpy.typing import NDArray

from ..core.arguments import whole_number
from .constants import decimal_value

Array: TypeAlias = NDArray[Any]
Real: TypeAlias = gmpy2.mpfr
"""A precise number, or a float where the code serves both."""

MAX_DIGITS = 2_000
"""The most digits that a user may ask for."""
DOUBLE_BITS = 53
_MAX_EXPONENT = 2**29
"""An mpmath number with a binary exponent beyond this becomes zero or infinite, since MPFR's
exponents end at 2³⁰.
"""

_local = threading.local()


def checked_digits(digits: object) -> int:
    """Check that the `digits` given by a user is a whole number within the limits."""
    return whole_number(digits, "digits", 1, MAX_DIGITS)


def bits_for(digits: float) -> int:
    """The number of bits that holds this many decimal digits, and one more."""
    return math.ceil(digits * math.log2(10)) + 4


def precision(bits: int) -> AbstractContextManager[object]:
    """Set this thread's working precision, for the length of a ``with`` block."""
    manager: AbstractContextManager[object] = gmpy2.context(precision=bits)
    return manager


def current_bits() -> int:
    """This thread's working precision, in bits."""
    return int(gmpy2.get_context().precision)


def context() -> mpmath.MPContext:
    """This thread's private mpmath context, at the working precision."""
    if not hasattr(_local, "context"):
        _local.context = mpmath.MPContext()
    _local.context.prec = current_bits()
    return _local.context


def is_mpmath_real(value: object) -> bool:
    """Whether this is a real number of some mpmath context.

    Asking for the attribute alone would not do: an Arb ball has it too, for its midpoint.
    """
    return isinstance(value, mpnumeric) and hasattr(value, "_mpf_")


def real(value: object) -> Real:
    """Convert a real number, exact or not, to an ``mpfr`` at the working precision.

    Raises TypeError for any other kind of value, such as a ball, which would lose its radius.
    """
    if type(value) in (float, int, gmpy2.mpfr):
        return gmpy2.mpfr(value)
    if isinstance(value, sp.Expr):
        return _from_sympy(value)
    if is_mpmath_real(value):
        return _from_mpmath(value)
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, numbers.Real | Decimal):
        return gmpy2.mpfr(value)
    raise TypeError(f"a value of type {type(value).__name__} is not a real number")


def _from_sympy(value: sp.Expr) -> Real:
    if value.is_Rational:
        return gmpy2.mpfr(gmpy2.mpq(value.p, value.q))
    if value.is_infinite:
        return gmpy2.mpfr(float(value))
    rounded = decimal_value(value, mpmath.libmp.prec_to_dps(current_bits()) + 3)
    return _from_mpmath(rounded) if hasattr(rounded, "_mpf_") else gmpy2.mpfr(rounded)


def _from_mpmath(value: mpmath.mpf) -> Real:
    sign, mantissa, exponent, _ = value._mpf_
    if not mantissa:  # zero, infinite or NaN
        return gmpy2.mpfr(float(value))
    if exponent < -_MAX_EXPONENT:
        return gmpy2.mpfr(0)
    if exponent > _MAX_EXPONENT:
        return gmpy2.mpfr(-math.inf if sign else math.inf)
    whole = gmpy2.mpfr(-int(mantissa) if sign else int(mantissa))
    if exponent >= 0:
        return gmpy2.mul_2exp(whole, int(exponent))
    return gmpy2.div_2exp(whole, -int(exponent))


def to_mpmath(value: object, ctx: mpmath.MPContext = mpmath.mp) -> mpmath.mpf:
    """An mpmath number with every bit of the value, whatever mpmath's precision is."""
    number = value if isinstance(value, gmpy2.mpfr) else real(value)
    if not gmpy2.is_finite(number) or not number:
        return ctx.mpf(float(number))
    mantissa, exponent = number.as_mantissa_exp()
    return ctx.make_mpf(mpmath.libmp.from_man_exp(int(mantissa), int(exponent)))


def elementwise(function: Callable[..., object], values: object) -> Array:
    """An object array of a function's value at each of the values."""
    array = np.asarray(values, dtype=object)
    result = np.empty(array.size, dtype=object)
    result[:] = [function(value) for value in array.flat]
    return result.reshape(array.shape)


def reals(values: object) -> Array:
    """An array of precise numbers at the working precision."""
    return elementwise(real, values)


def log10(value: object) -> float:
    """The decimal logarithm of a magnitude that may lie outside the range of doubles."""
    return float(gmpy2.log10(abs(real(value))))


class _Context(Protocol):
    prec: int


class SharedPrecision:
    """Lets several threads use a precision that a library keeps for the whole process.

    The precision is raised to the most that any thread needs, so no thread has to wait. When the
    last thread is done, the precision is again the one that the user had.
    """

    def __init__(self, context: _Context) -> None:
        self._context, self._lock = context, threading.Lock()
        self._requests: dict[int, list[int]] = {}
        """For each thread, the precisions of the blocks that it is in."""
        self._users_bits = 0

    @contextmanager
    def at_least(self, bits: int) -> Iterator[None]:
        """Keep the precision at `bits` or more, for the length of a ``with`` block."""
        thread = threading.get_ident()
        with self._lock:
            if not self._requests:
                self._users_bits = self._context.prec
            self._requests.setdefault(thread, []).append(bits)
            self._apply()
        try:
            yield
        finally:
            with self._lock:
                self._requests[thread].pop()
                if not self._requests[thread]:
                    del self._requests[thread]
                self._apply()

    def _apply(self) -> None:
        wanted = (stack[-1] for stack in self._requests.values())
        self._context.prec = max(wanted, default=self._users_bits)
