"""The laws whose orthogonal polynomials are classical, so that their recurrences are formulas.

References
----------
W. Gautschi, *Orthogonal Polynomials: Computation and Approximation*, Oxford, 2004, Section 1.5.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import partial
from typing import ClassVar

import gmpy2
import numpy as np
import sympy as sp

from ..arithmetic.precise import Array, Real, real
from ..core.arguments import whole_number
from ..core.errors import InputError, warn
from ..formulas.conditions import Condition
from ..formulas.exact import FormulaLike
from .base import Convert, Germ, Law, Recurrence, StandardForm
from .in_scipy import KnownToScipy
from .registry import register

_erfc = np.frompyfunc(math.erfc, 1, 1)  # checking a rate's sign should not import scipy
_SPARE_DIGITS = 20
"""A tail is cut only where its mass is this many digits smaller than the accuracy wanted.

That allows for an output that is far larger in the tail than in the middle.
"""


class _Classical(Law):
    @property
    def is_classical(self) -> bool:
        return True


def hermite(mean: Real, variance: Real, n: int) -> Recurrence:
    """Return the first n recurrence coefficients of a normal law."""
    return [mean] * n, [variance**0, *(k * variance for k in range(1, n))]


def legendre(centre: Real, squared_width: Real, n: int) -> Recurrence:
    """Return the first n recurrence coefficients of a uniform law."""
    b = (squared_width * k**2 / (16 * k**2 - 4) for k in range(1, n))
    return [centre] * n, [squared_width**0, *b]


@register
class Normal(_Classical):
    """The normal law.

    Parameters
    ----------
    mean : number, sympy.Expr or str
        The mean.
    sd : number, sympy.Expr or str
        The standard deviation, which is positive.

    Examples
    --------
    >>> spc.Normal(2, 0.04).variance
    1/625
    """

    fields = ("mean", "sd")

    def __init__(self, mean: FormulaLike, sd: FormulaLike) -> None:
        self._store(mean, sd)

    def conditions(self) -> list[Condition]:
        return self._positive("sd")

    @property
    def support(self) -> tuple[sp.Expr, sp.Expr]:
        return -sp.oo, sp.oo

    @property
    def breakpoints(self) -> tuple[sp.Expr, ...]:
        return (self.mean,)

    @property
    def typical(self) -> float:
        return self.floats[0]

    def effective_support(self, digits: int) -> tuple[sp.Expr, sp.Expr]:
        reach = math.ceil(math.sqrt(2 * math.log(10) * (digits + _SPARE_DIGITS)))
        return self.mean - reach * self.sd, self.mean + reach * self.sd

    def density_formula(self, x: sp.Symbol) -> sp.Expr:
        return sp.exp(-((x - self.mean) ** 2) / (2 * self.sd**2)) / (self.sd * sp.sqrt(2 * sp.pi))

    def density_function(self) -> Callable[[Real], Real]:
        """Return the kernel, written out because compiling it would take a tenth of a short run."""
        mean, sd = real(self.mean), real(self.sd)
        return lambda x: gmpy2.exp(-(((x - mean) / sd) ** 2) / 2)

    def classical_recurrence(self, n: int, number: Convert) -> Recurrence:
        return hermite(number(self.mean), number(self.sd) ** 2, n)

    @property
    def standard_form(self) -> StandardForm:
        mean, sd = self.floats
        return StandardForm(mean, sd, partial(hermite, 0.0, 1.0))

    def moment_formula(self, order: int) -> sp.Expr:
        return sum(
            sp.binomial(order, j) * sp.factorial2(j - 1) * self.sd**j * self.mean ** (order - j)
            for j in range(0, order + 1, 2)
        )

    def _pdf(self, x: Array) -> Array:
        mean, sd = self.floats
        return np.exp(-(((x - mean) / sd) ** 2) / 2) / (sd * math.sqrt(2 * math.pi))

    def _cdf(self, x: Array) -> Array:
        mean, sd = self.floats
        return np.asarray(_erfc((mean - x) / (sd * math.sqrt(2))), dtype=float) / 2

    def _sf(self, x: Array) -> Array:
        return self._cdf(2 * self.floats[0] - x)

    def _quantile(self, p: Array) -> Array:
        from scipy.special import ndtri

        mean, sd = self.floats
        return mean + sd * ndtri(p)


@register
class Uniform(_Classical):
    """The uniform law on an interval.

    Parameters
    ----------
    low, high : number, sympy.Expr or str
        The ends, in order.

    Examples
    --------
    >>> spc.Uniform(0, "b").variance
    b**2/12
    """

    fields = ("low", "high")
    low: sp.Expr
    high: sp.Expr

    def __init__(self, low: FormulaLike, high: FormulaLike) -> None:
        self._store(low, high)

    def conditions(self) -> list[Condition]:
        return self._ordered(self.low, self.high)

    @property
    def support(self) -> tuple[sp.Expr, sp.Expr]:
        return self.low, self.high

    @property
    def is_piecewise_polynomial(self) -> bool:
        return True

    @property
    def _width(self) -> float:
        return float(self.high - self.low)

    def kernel(self, x: sp.Symbol) -> sp.Expr:
        return sp.S.One

    def density_formula(self, x: sp.Symbol) -> sp.Expr:
        return 1 / (self.high - self.low)

    def classical_recurrence(self, n: int, number: Convert) -> Recurrence:
        low, high = number(self.low), number(self.high)
        return legendre((low + high) / 2, (high - low) ** 2, n)

    @property
    def standard_form(self) -> StandardForm:
        return StandardForm(self.typical, self._width / 12**0.5, partial(legendre, 0.0, 12.0))

    def moment_formula(self, order: int) -> sp.Expr:
        total = sum(self.low**j * self.high ** (order - j) for j in range(order + 1))
        return total / sp.Integer(order + 1)

    def _pdf(self, x: Array) -> Array:
        return np.full(x.shape, 1 / self._width)

    def _cdf(self, x: Array) -> Array:
        return np.clip((x - self.bounds[0]) / self._width, 0, 1)

    def _sf(self, x: Array) -> Array:
        return np.clip((self.bounds[1] - x) / self._width, 0, 1)

    def _quantile(self, p: Array) -> Array:
        return self.bounds[0] + self._width * p


@register
class Gamma(KnownToScipy, _Classical):
    """The gamma law, with mean shape/rate.

    Parameters
    ----------
    shape : number, sympy.Expr or str
        Positive. For a rate that was estimated from k events, it is about k.
    rate : number, sympy.Expr or str
        Positive. It is the reciprocal of scipy's `scale`.

    Examples
    --------
    >>> spc.Gamma(20, 200).mean
    1/10
    """

    fields: ClassVar[tuple[str, ...]] = ("shape", "rate")
    shape: sp.Expr
    rate: sp.Expr

    def __init__(self, shape: FormulaLike, rate: FormulaLike) -> None:
        self._store(shape, rate)

    def conditions(self) -> list[Condition]:
        return self._positive(*self.fields)

    @property
    def breakpoints(self) -> tuple[sp.Expr, ...]:
        return (self.shape / self.rate,)

    @property
    def typical(self) -> float:
        return float(self.shape / self.rate)

    def kernel(self, x: sp.Symbol) -> sp.Expr:
        # Scaled to 1 at the mean, so that a large shape does not overflow.
        log_ratio = sp.log(sp.Mul(self.rate / self.shape, x), evaluate=False)
        return sp.exp((self.shape - 1) * log_ratio + self.shape - self.rate * x, evaluate=False)

    def density_function(self) -> Callable[[Real], Real]:
        """Return the kernel, written out because sympy would raise a rational to a huge power."""
        shape, rate = real(self.shape), real(self.rate)
        power, inverse_mean = shape - 1, rate / shape

        def density(x: Real) -> Real:
            # One exponential, since for a large shape the power alone would overflow.
            return gmpy2.exp((power and power * gmpy2.log(inverse_mean * x)) + shape - rate * x)

        return density

    def density_formula(self, x: sp.Symbol) -> sp.Expr:
        shape, rate = self.shape, self.rate
        return rate**shape * x ** (shape - 1) * sp.exp(-rate * x) / sp.gamma(shape)

    def classical_recurrence(self, n: int, number: Convert) -> Recurrence:
        """Return the recurrence of the Laguerre polynomials."""
        shape, rate = number(self.shape), number(self.rate)
        a = [(2 * k + shape) / rate for k in range(n)]
        b = [k * (k - 1 + shape) / rate**2 for k in range(1, n)]
        return a, [number(sp.S.One), *b]

    def moment_formula(self, order: int) -> sp.Expr:
        return sp.rf(self.shape, order) / self.rate**order

    def _in_scipy(self) -> tuple[str, tuple[float, ...]]:
        return "gamma", (float(self.shape), 0, 1 / float(self.rate))


@register
class Exponential(Gamma):
    """The exponential law, with mean 1/rate.

    Parameters
    ----------
    rate : number, sympy.Expr or str
        Positive.

    Examples
    --------
    >>> spc.Exponential("mu").mean
    1/mu
    """

    fields = ("rate",)
    shape = sp.S.One

    def __init__(self, rate: FormulaLike) -> None:
        self._store(rate)


@register
class Erlang(Gamma):
    """The sum of exponential times that all have one rate.

    Parameters
    ----------
    stages : int or sympy.Expr
        How many times are added.
    rate : number, sympy.Expr or str
        The rate of each, which is positive.

    Examples
    --------
    >>> spc.Erlang(2, 4).mean
    1/2
    """

    fields = ("stages", "rate")
    stages: sp.Expr

    def __init__(self, stages: FormulaLike, rate: FormulaLike) -> None:
        self._store(stages, rate)
        if self.stages.is_number:
            count = self.stages if self.stages.is_Integer else float(self.stages)
            whole_number(count, self._about("stages"), 1)

    @property
    def shape(self) -> sp.Expr:
        """The number of stages, as the shape of a gamma law."""
        return self.stages


@register
class Beta(KnownToScipy, _Classical):
    """The beta law, stretched to an interval.

    Parameters
    ----------
    a, b : number, sympy.Expr or str
        The shapes, which are positive. The density goes as (x − low)^(a − 1)·(high − x)^(b − 1).
    low, high : number, sympy.Expr or str, default 0 and 1
        The ends, in order.

    Examples
    --------
    >>> spc.Beta(2, 3).mean
    2/5
    """

    fields: ClassVar[tuple[str, ...]] = ("a", "b", "low", "high")
    a: sp.Expr
    b: sp.Expr
    low: sp.Expr
    high: sp.Expr

    def __init__(
        self, a: FormulaLike, b: FormulaLike, low: FormulaLike = 0, high: FormulaLike = 1
    ) -> None:
        self._store(a, b, low, high)

    def conditions(self) -> list[Condition]:
        return self._positive("a", "b") + self._ordered(self.low, self.high)

    @property
    def support(self) -> tuple[sp.Expr, sp.Expr]:
        return self.low, self.high

    @property
    def breakpoints(self) -> tuple[sp.Expr, ...]:
        return (self.mean,)

    def kernel(self, x: sp.Symbol) -> sp.Expr:
        return (x - self.low) ** (self.a - 1) * (self.high - x) ** (self.b - 1)

    def density_formula(self, x: sp.Symbol) -> sp.Expr:
        constant = sp.gamma(self.a + self.b) / (sp.gamma(self.a) * sp.gamma(self.b))
        return constant * self.kernel(x) / (self.high - self.low) ** (self.a + self.b - 1)

    def classical_recurrence(self, n: int, number: Convert) -> Recurrence:
        """Return the recurrence of the Jacobi polynomials."""
        p, q, low, high = map(number, (self.a, self.b, self.low, self.high))
        s, width = p + q, high - low
        tilts, b = [(p - q) / s], [number(sp.S.One)]
        for k in range(1, n):
            m = 2 * k + s
            tilts.append((p - q) * (s - 2) / ((m - 2) * m))
            last_factor = (k + s - 2) / (m - 3) if k > 1 else 1  # 0/0 at k = 1 when p + q = 1
            rest = width**2 * k * (k + p - 1) * (k + q - 1) / ((m - 2) ** 2 * (m - 1))
            b.append(rest * last_factor)
        return [(low + high) / 2 + width * tilt / 2 for tilt in tilts], b

    def moment_formula(self, order: int) -> sp.Expr:
        width, total = self.high - self.low, sp.S.Zero
        for j in range(order + 1):
            weight = sp.binomial(order, j) * self.low ** (order - j) * width**j
            total += weight * sp.rf(self.a, j) / sp.rf(self.a + self.b, j)
        return total

    def _in_scipy(self) -> tuple[str, tuple[float, ...]]:
        low, high = self.bounds
        return "beta", (float(self.a), float(self.b), low, high - low)


_ODD_LOG_MEAN, _ODD_LOG_SD, _LARGEST_LOG = 50, 15, 709
"""A log mean or a log sd above the first two gets a warning, since it was more likely meant for the
variable itself. The third is the logarithm of the largest double.
"""


@register
class LogNormal(KnownToScipy, _Classical):
    """The law whose logarithm is normal.

    An input with this law is expanded in its logarithm. Polynomials in the variable itself are
    incomplete, so an expansion in them would converge to the wrong function [1]_.

    Parameters
    ----------
    log_mean : number, sympy.Expr or str
        The mean of the natural logarithm.
    log_sd : number, sympy.Expr or str
        The standard deviation of the natural logarithm, which is positive.

    References
    ----------
    .. [1] O. G. Ernst, A. Mugler, H.-J. Starkloff and E. Ullmann, "On the convergence of
       generalized polynomial chaos expansions", ESAIM: M2AN 46, 2012.

    Examples
    --------
    >>> spc.LogNormal(0, 1).mean
    exp(1/2)
    """

    fields = ("log_mean", "log_sd")
    log_mean: sp.Expr
    log_sd: sp.Expr

    def __init__(self, log_mean: FormulaLike, log_sd: FormulaLike) -> None:
        self._store(log_mean, log_sd)
        if not self.symbols and (self.log_mean > _ODD_LOG_MEAN or self.log_sd > _ODD_LOG_SD):
            warn(f"{self} reaches {self._reach}. {self._advice}")

    @property
    def _reach(self) -> str:
        return f"1e{float((self.log_mean + 3 * self.log_sd) / math.log(10)):.0f}"

    @property
    def _advice(self) -> str:
        advice = "Its arguments are the mean and the sd of the natural logarithm."
        mean, sd = self.floats
        if mean > 0:
            variance = math.log1p((sd / mean) ** 2)
            meant = f"LogNormal({math.log(mean) - variance / 2:.6g}, {math.sqrt(variance):.6g})"
            advice += f" For a variable with mean {mean:g} and sd {sd:g}, write {meant}."
        return advice

    def require_numbers(self) -> None:
        super().require_numbers()
        if self.floats[0] + 3 * self.floats[1] > _LARGEST_LOG:
            raise InputError(f"{self} reaches {self._reach}, which no double holds. {self._advice}")

    def conditions(self) -> list[Condition]:
        return self._positive("log_sd")

    @property
    def breakpoints(self) -> tuple[sp.Expr, ...]:
        return (sp.exp(self.log_mean),)

    @property
    def typical(self) -> float:
        return float(sp.exp(self.log_mean))

    @property
    def germ(self) -> Germ:
        return Germ(Normal(self.log_mean, self.log_sd), sp.S.Zero)

    def density_formula(self, x: sp.Symbol) -> sp.Expr:
        return self.germ.law.density_formula(sp.log(x)) / x

    def classical_recurrence(self, n: int, number: Convert) -> Recurrence:
        """Return the recurrence of the Stieltjes–Wigert polynomials."""
        median, q = number(sp.exp(self.log_mean)), number(sp.exp(self.log_sd**2 / 2))
        a = [median * q ** (2 * k - 1) * (q ** (2 * k) * (q**2 + 1) - 1) for k in range(n)]
        b = [median**2 * q ** (6 * k - 4) * (q ** (2 * k) - 1) for k in range(1, n)]
        return a, [number(sp.S.One), *b]

    def moment_formula(self, order: int) -> sp.Expr:
        return sp.exp(order * self.log_mean + (order * self.log_sd) ** 2 / 2)

    def _in_scipy(self) -> tuple[str, tuple[float, ...]]:
        return "lognorm", (float(self.log_sd), 0, math.exp(self.log_mean))
