"""Laws written for scipy.stats or sympy.stats, translated into ours.

A family that we know becomes one of our laws, with exact arguments. Any other keeps its density:
as a formula if it comes from sympy, and as a function of doubles if it comes from scipy.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
import sympy as sp

from ..arithmetic.precise import Real, real
from ..core.errors import InputError
from ..formulas.exact import FormulaLike, exact
from ..formulas.symbols import fresh_symbol, symbols_of
from .base import Law
from .classical import Beta, Exponential, Gamma, LogNormal, Normal, Uniform
from .density import Density
from .elementary import Triangular, Weibull
from .in_scipy import KnownToScipy
from .registry import TRANSLATORS
from .transformed import Shifted, Truncated

_z = sp.Symbol("x")

# Each entry takes scipy's loc (where it can) and scale, and then its shapes.
_SCIPY_ANYWHERE: dict[str, Callable[..., Law]] = {
    "norm": lambda loc, scale: Normal(loc, scale),
    "uniform": lambda loc, scale: Uniform(loc, loc + scale),
    "beta": lambda loc, scale, a, b: Beta(a, b, loc, loc + scale),
    "arcsine": lambda loc, scale: Beta(sp.S.Half, sp.S.Half, loc, loc + scale),
    "triang": lambda loc, scale, c: Triangular(loc, loc + c * scale, loc + scale),
    "truncnorm": lambda loc, scale, a, b: Truncated(
        Normal(loc, scale), loc + a * scale, loc + b * scale
    ),
    "halfnorm": lambda loc, scale: Truncated(Normal(loc, scale), loc, sp.oo),
}
_SCIPY_FROM_ZERO: dict[str, Callable[..., Law]] = {
    "expon": lambda scale: Exponential(1 / scale),
    "gamma": lambda scale, a: Gamma(a, 1 / scale),
    "erlang": lambda scale, a: Gamma(a, 1 / scale),
    "chi2": lambda scale, df: Gamma(df / 2, 1 / (2 * scale)),
    "lognorm": lambda scale, s: LogNormal(sp.log(scale), s),
    "weibull_min": lambda scale, c: Weibull(c, scale),
    "rayleigh": lambda scale: Weibull(2, sp.sqrt(2) * scale),
    "truncexpon": lambda scale, b: Truncated(Exponential(1 / scale), 0, b * scale),
}
# The kernel in the standard variable, and its support.
_SCIPY_KERNELS: dict[str, Callable[..., tuple[sp.Expr, FormulaLike, FormulaLike]]] = {
    "t": lambda df: ((1 + _z**2 / df) ** (-(df + 1) / 2), -sp.oo, sp.oo),
    "cauchy": lambda: (1 / (1 + _z**2), -sp.oo, sp.oo),
    "logistic": lambda: (sp.cosh(_z / 2) ** -2, -sp.oo, sp.oo),
    "laplace": lambda: (sp.exp(-sp.Abs(_z)), -sp.oo, sp.oo),
    "gumbel_r": lambda: (sp.exp(-_z - sp.exp(-_z)), -sp.oo, sp.oo),
    "pareto": lambda b: (_z ** (-b - 1), 1, sp.oo),
    "lomax": lambda c: ((1 + _z) ** (-c - 1), 0, sp.oo),
    "invgamma": lambda a: (_z ** (-a - 1) * sp.exp(-1 / _z), 0, sp.oo),
    "loguniform": lambda a, b: (1 / _z, a, b),
}
_SYMPY: dict[str, Callable[..., Law]] = {
    "NormalDistribution": Normal,
    "UniformDistribution": Uniform,
    "ExponentialDistribution": Exponential,
    "GammaDistribution": lambda shape, scale: Gamma(shape, 1 / scale),
    "BetaDistribution": Beta,
    "LogNormalDistribution": LogNormal,
    "WeibullDistribution": lambda scale, shape: Weibull(shape, scale),
    "TriangularDistribution": lambda low, high, mode: Triangular(low, mode, high),
}


class Scipy(KnownToScipy):
    """Any other continuous law of scipy.stats. Its density is known only in double precision."""

    fields = ("name", "values")
    name: str
    values: tuple[sp.Expr, ...]
    """The shapes, loc and scale."""

    def __init__(self, name: str, values: tuple[FormulaLike, ...]) -> None:
        from scipy import stats

        if not isinstance(getattr(stats, name, None), stats.rv_continuous):
            raise InputError(
                f"scipy.stats has no continuous law '{name}'. Give its formula to Density."
            )
        numbers = tuple(exact(value, self._about("arguments"), infinite=True) for value in values)
        vars(self).update(name=name, values=numbers)

    def _in_scipy(self) -> tuple[str, tuple[float, ...]]:
        return self.name, tuple(map(float, self.values))

    @property
    def max_digits(self) -> float:
        return 13

    @property
    def has_plain_kernel(self) -> bool:
        return False

    @cached_property
    def support(self) -> tuple[sp.Expr, sp.Expr]:
        low, high = self._quantile(np.array([0.0, 1.0]))
        return exact(low, "The support", infinite=True), exact(high, "The support", infinite=True)

    @property
    def breakpoints(self) -> tuple[sp.Expr, ...]:
        """The median, and loc, where many of scipy's densities have a kink."""
        return exact(self.quantile(0.5), "The median"), self.values[-2]

    def kernel(self, x: sp.Symbol) -> sp.Expr:
        raise InputError(f"scipy's {self.name} has no formula here. Give its formula to Density.")

    def density_function(self) -> Callable[[Real], Real]:
        def density(x: Real) -> Real:
            with np.errstate(all="ignore"):
                value = float(self._pdf(np.array(float(x))))
            return real(value if math.isfinite(value) else 0)

        return density


def _from_scipy(frozen: Any, what: str) -> Law | None:
    if type(frozen).__module__ == "scipy.stats._new_distributions":
        raise InputError(
            f"{what}: give scipy's laws in their frozen form, such as scipy.stats.norm(2, 0.04)."
        )
    if not (hasattr(frozen, "dist") and hasattr(frozen, "kwds")):
        return None
    from scipy import stats

    family, name = frozen.dist, frozen.dist.name
    if not isinstance(family, stats.rv_continuous):
        raise InputError(
            f"{what} must be a continuous law; scipy's {name} is discrete. "
            "Give its values and their probabilities to Discrete."
        )
    if type(family) is not type(getattr(stats, name, None)):
        raise InputError(f"{what} is not one of scipy's own laws. Give its formula to Density.")
    keys = [*(frozen.dist.shapes or "").replace(",", " ").split(), "loc", "scale"]
    given = {"loc": 0, "scale": 1, **dict(zip(keys, frozen.args, strict=False)), **frozen.kwds}
    *shapes, loc, scale = (exact(given[key], f"{what}'s {key}", infinite=True) for key in keys)
    if np.isnan(frozen.support()).any():
        raise InputError(f"{what}: scipy's {name} is not defined for the arguments {given}.")
    return _scipy_family(name, shapes, loc, scale)


def _scipy_family(name: str, shapes: list[sp.Expr], loc: sp.Expr, scale: sp.Expr) -> Law:
    if name in _SCIPY_ANYWHERE:
        return _SCIPY_ANYWHERE[name](loc, scale, *shapes)
    if name in _SCIPY_FROM_ZERO:
        law = _SCIPY_FROM_ZERO[name](scale, *shapes)
        return law if loc == 0 else Shifted(law, loc)
    if name in _SCIPY_KERNELS:
        kernel, low, high = _SCIPY_KERNELS[name](*shapes)
        stretched = kernel.xreplace({_z: (_z - loc) / scale})
        return Density(stretched, _z, loc + scale * low, loc + scale * high)
    return Scipy(name, (*shapes, loc, scale))


def _from_sympy(variable: Any, what: str) -> Law | None:
    if not (type(variable).__module__.startswith("sympy.stats") and hasattr(variable, "pspace")):
        return None
    distribution = getattr(variable.pspace, "distribution", None)
    if not getattr(variable.pspace, "is_Continuous", False) or distribution is None:
        raise InputError(f"{what} must be a continuous random variable; {variable} is not.")
    if type(distribution).__name__ in _SYMPY:
        return _SYMPY[type(distribution).__name__](*distribution.args)
    x = fresh_symbol("x", symbols_of([distribution.pdf(sp.S.One)]), real=True)
    return Density(distribution.pdf(x), x, distribution.set.inf, distribution.set.sup)


TRANSLATORS.extend([_from_scipy, _from_sympy])
