"""Arithmetics: the kinds of number in which one algorithm can run.

numpy's operators work on arrays of any kind of number. What they cannot do, such as making an
array or taking a logarithm, is asked of an `Arithmetic`. It is passed down beside the arrays, and
never guessed from them: an object array does not say what it holds.

Code that is special to one arithmetic names it, as in ``arithmetic is DOUBLE``, or calls
`Arithmetic.require`. So a new arithmetic either works or raises, and is never taken for another.
"""

from __future__ import annotations

import numbers
from abc import ABC, abstractmethod
from decimal import Decimal

import gmpy2
import numpy as np
import sympy as sp

from .constants import decimal_value
from .precise import (
    DOUBLE_BITS,
    Array,
    Real,
    current_bits,
    elementwise,
    is_mpmath_real,
    real,
    to_mpmath,
)

Shape = int | tuple[int, ...]


class Arithmetic(ABC):
    """One kind of number. The elementary functions take and return arrays."""

    name: str
    dtype: type
    underflow: float
    """Magnitudes below this may have lost digits. It is 0 if exponents are unlimited."""

    @property
    @abstractmethod
    def bits(self) -> int:
        """The precision in bits. For ``mpfr`` numbers it is the thread's working precision."""

    @property
    @abstractmethod
    def epsilon(self) -> Real:
        """The distance from 1 to the next number."""

    @abstractmethod
    def number(self, value: object) -> Real:
        """Convert a real number to this arithmetic. Raises TypeError for any other value."""

    @abstractmethod
    def exp(self, values: Array) -> Array: ...

    @abstractmethod
    def log(self, values: Array) -> Array: ...

    @abstractmethod
    def log1p(self, values: Array) -> Array: ...

    @abstractmethod
    def sqrt(self, values: Array) -> Array: ...

    @abstractmethod
    def is_finite(self, values: Array) -> Array: ...

    def array(self, values: object) -> Array:
        """Convert real numbers, nested to any depth, to an array in this arithmetic."""
        return elementwise(self.number, values).astype(self.dtype, copy=False)

    def full(self, shape: Shape, value: float) -> Array:
        """An array filled with one value."""
        return np.full(shape, self.number(value), dtype=self.dtype)

    def export(self, values: Array) -> Array:
        """A read-only copy of an array, in the type of number that users receive."""
        return read_only(values)

    def require(self, *supported: Arithmetic) -> None:
        """Refuse to go on in an arithmetic for which the caller was not written."""
        if self not in supported:
            raise TypeError(f"This computation does not support {self.name} numbers.")

    def __repr__(self) -> str:
        return self.name


class _Double(Arithmetic):
    name = "DOUBLE"
    dtype = float
    underflow = 1e-305  # subnormals start at 2e-308; the rest is room for a few operations
    bits = DOUBLE_BITS
    epsilon = 2.0**-52

    def number(self, value: object) -> float:
        if isinstance(value, sp.Expr) and value.args:
            return float(decimal_value(value, 17))
        if isinstance(value, (float, int, sp.Expr, numbers.Real, Decimal, np.bool_)):
            return float(value)
        if is_mpmath_real(value):
            return float(real(value))
        raise TypeError(f"a value of type {type(value).__name__} is not a real number")

    def array(self, values: object) -> Array:
        if isinstance(values, np.ndarray) and values.dtype.kind in "biuf":
            return values.astype(float)
        return super().array(values)

    def exp(self, values: Array) -> Array:
        return np.exp(values)

    def log(self, values: Array) -> Array:
        return np.log(values)

    def log1p(self, values: Array) -> Array:
        return np.log1p(values)

    def sqrt(self, values: Array) -> Array:
        return np.sqrt(values)

    def is_finite(self, values: Array) -> Array:
        return np.isfinite(values)

    def __reduce__(self) -> str:
        return self.name  # a worker then gets its own module's instance


class _Mpfr(Arithmetic):
    name = "MPFR"
    dtype = object
    underflow = 0

    @property
    def bits(self) -> int:
        return current_bits()

    @property
    def epsilon(self) -> Real:
        return gmpy2.exp2(1 - current_bits())

    def number(self, value: object) -> Real:
        return real(value)

    def exp(self, values: Array) -> Array:
        return elementwise(gmpy2.exp, values)

    def log(self, values: Array) -> Array:
        return elementwise(gmpy2.log, values)

    def log1p(self, values: Array) -> Array:
        return elementwise(gmpy2.log1p, values)

    def sqrt(self, values: Array) -> Array:
        return elementwise(gmpy2.sqrt, values)

    def is_finite(self, values: Array) -> Array:
        return elementwise(gmpy2.is_finite, values).astype(bool)

    def export(self, values: Array) -> Array:
        return read_only(elementwise(to_mpmath, values))

    def __reduce__(self) -> str:
        return self.name


DOUBLE: Arithmetic = _Double()
MPFR: Arithmetic = _Mpfr()
"""The arithmetic of ``gmpy2.mpfr`` numbers, at the thread's working precision."""


def arithmetic_for(digits: int | None) -> Arithmetic:
    """The arithmetic that a user's `digits` argument asks for."""
    return DOUBLE if digits is None else MPFR


def read_only(values: object) -> Array:
    """A copy that cannot be changed, as every array in a result is."""
    result = np.array(values)
    result.flags.writeable = False
    return result
