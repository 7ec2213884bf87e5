"""Laws written for scipy.stats or sympy.stats, translated into ours.

A family that we know becomes one of our laws, with exact arguments. Any other keeps its density:
as a formula if it comes from sympy, and as a function of doubles if it comes from scipy.
"""

from __future__ import annotations

from collections.abc import Callable
from itertools import pairwise
from typing import Any, TypeAlias

import numpy as np
import sympy as sp

from ..core.errors import InputError
from ..core.messages import brief
from ..formulas.exact import FormulaLike, exact
from ..formulas.symbols import fresh_symbol, symbols_of
from .base import Law
from .classical import Beta, Exponential, Gamma, LogNormal, Normal, Uniform
from .density import Density
from .discrete import Discrete, RoundedDiscrete
from .elementary import Triangular, Weibull
from .histogram import Histogram
from .integration.measure import total_mass
from .numerical import MASS_TOLERANCE, Interpolated, Scipy, wrong_mass
from .registry import TRANSLATORS
from .transformed import Shifted, Truncated

Chances: TypeAlias = Callable[[int], sp.Expr]
"""A function that gives the exact probability of a whole number, up to a constant factor."""

_z = sp.Symbol("x")
_MAX_ATOMS = 1000
"""A discrete law of scipy's must have fewer values than this, since each is made exact."""
_FAR = 100
"""A density whose loc is more than this many scales from 0 is built at 0 and then shifted.

The scan of its formula might miss a peak that is so far out.
"""

# The families that have a counterpart here. Those in the first table take scipy's loc, its scale
# and its shapes. Those in the second take no loc, and are shifted afterwards.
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
# The families that become a Density: the kernel for loc 0 and scale 1, and its support.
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
    # scipy repeats this density along the whole line.
    "vonmises": lambda kappa: (sp.exp(kappa * sp.cos(_z)), -sp.pi, sp.pi),
}
# The probability of k, up to a constant factor, from scipy's shapes.
_SCIPY_CHANCES: dict[str, Callable[..., sp.Expr]] = {
    "bernoulli": lambda k, p: p if k else 1 - p,
    "binom": lambda k, n, p: sp.binomial(n, k) * p**k * (1 - p) ** (n - k),
    "randint": lambda k, low, high: sp.S.One,
    "hypergeom": lambda k, size, good, drawn: (
        sp.binomial(good, k) * sp.binomial(size - good, drawn - k)
    ),
    "nhypergeom": lambda k, size, good, r: (
        sp.binomial(k + r - 1, k) * sp.binomial(size - r - k, good - k)
    ),
    "betabinom": lambda k, n, a, b: sp.binomial(n, k) * sp.rf(a, k) * sp.rf(b, n - k),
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


# sympy declares both of these to run from 0 to infinity.
_SYMPY_SUPPORTS: dict[str, Callable[..., tuple[FormulaLike, FormulaLike]]] = {
    "FrechetDistribution": lambda shape, scale, low: (low, sp.oo),
    "KumaraswamyDistribution": lambda a, b: (0, 1),
}


def _from_scipy(given: Any, what: str) -> Law | None:
    """Translate a law of scipy.stats, or return None if the value is not one."""
    if not hasattr(given, "ppf") and not hasattr(given, "icdf"):
        return None
    from scipy import stats

    if hasattr(given, "icdf"):
        return _from_variable(given, what)
    if isinstance(given, stats.rv_continuous | stats.rv_discrete):
        if given.numargs:
            raise InputError(f"{what}: scipy's {given.name} needs its arguments ({given.shapes}).")
        given = given()
    if not hasattr(given, "kwds"):
        return None
    family, name = given.dist, given.dist.name
    keys = [*(family.shapes or "").replace(",", " ").split(), "loc", "scale"]
    values = {"loc": 0, "scale": 1, **dict(zip(keys, given.args, strict=False)), **given.kwds}
    _check_defined(given, f"scipy's {name} with the arguments {values}", what)
    if not isinstance(family, stats.rv_continuous):
        # scipy finds no mass at a value that a fractional loc has rounded.
        arguments = [values[key] for key in keys[:-2]]
        is_standard = type(family) is type(getattr(stats, name, None))
        chance = _exact_chances(name, arguments, what) if is_standard else None
        shift = exact(values["loc"], f"{what}'s loc")
        return _from_atoms(family(*arguments), f"scipy's {name}", what, chance, shift)
    *shapes, loc, scale = (exact(values[key], f"{what}'s {key}", infinite=True) for key in keys)
    if isinstance(family, stats.rv_histogram):
        edges, masses = _bins(family, what)
        return Histogram(tuple(loc + scale * x for x in edges), masses)
    if type(family) is not type(getattr(stats, name, None)):
        return Interpolated.of(
            type(family).__name__, given.logpdf, given.support(), [given.median()]
        )
    return _scipy_family(name, shapes, loc, scale)


def _bins(histogram: Any, what: str) -> tuple[list[sp.Expr], tuple[sp.Expr, ...]]:
    """Return a histogram's edges and masses, from the user's own numbers and not scipy's."""
    # scipy offers no other way to those, and does not record whether they are counts or heights.
    heights, edges = (
        [exact(x, what) for x in np.asarray(part).tolist()]
        for part in histogram._histogram  # noqa: SLF001
    )
    areas = [h * (right - left) for h, (left, right) in zip(heights, pairwise(edges), strict=True)]
    ends = np.array(edges, dtype=float)
    seen = np.diff(ends) * histogram.pdf((ends[1:] + ends[:-1]) / 2)

    def distance(masses: list[sp.Expr]) -> float:
        shares = np.array(masses, dtype=float)
        return float(np.abs(shares / shares.sum() - seen / seen.sum()).max())

    return edges, tuple(min(heights, areas, key=distance))


def _check_defined(law: Any, name: str, what: str) -> None:
    if np.ndim(law.support()[0]):
        raise InputError(f"{what} must be one law; {brief(name)} is an array of them.")
    if np.isnan(law.support()).any():
        raise InputError(f"{what}: {name} is not defined.")


def _exact_chances(name: str, arguments: list[object], what: str) -> Chances | None:
    if name not in _SCIPY_CHANCES:
        return None
    shapes = [exact(argument, what) for argument in arguments]
    return lambda k: _SCIPY_CHANCES[name](k, *shapes)


def _from_atoms(
    law: Any, name: str, what: str, chance: Chances | None, shift: sp.Expr = sp.S.Zero
) -> Law:
    """Translate a discrete law. `chance` gives its exact probabilities, if they are known."""
    low, high = law.support()
    listed = getattr(getattr(law, "dist", None), "xk", None)
    if not (high - low if listed is None else len(listed)) < _MAX_ATOMS:
        raise InputError(
            f"{what} must be a continuous law, or have few values; {name} is discrete. "
            "Give the values that matter, and their probabilities, to Discrete."
        )
    values = np.arange(low, high + 1) if listed is None else listed
    points = [shift + exact(x, what) for x in values.tolist()]
    if listed is not None:  # the user's own probabilities
        return Discrete(points, law.dist.pk.tolist())
    if chance is None:
        return RoundedDiscrete(points, law.pmf(values).tolist())
    weights = [chance(int(k)) for k in values]
    total = sp.Add(*weights)
    return Discrete(points, [weight / total for weight in weights])


def _from_variable(variable: Any, what: str) -> Law:
    """Translate one of the random variables that scipy has had since version 1.15."""
    _check_defined(variable, str(variable), what)
    if any(kind.__name__ == "DiscreteDistribution" for kind in type(variable).__mro__):
        is_binomial = type(variable).__name__ == "Binomial"
        chance = _exact_chances("binom", [variable.n, variable.p], what) if is_binomial else None
        return _from_atoms(variable, str(variable), what, chance)
    return _translated(variable) or Interpolated.of(
        str(variable), variable.logpdf, variable.support(), _seeds(variable)
    )


def _translated(variable: Any) -> Law | None:
    """Return the exact law of one of the commonest random variables, or None for any other.

    This reads a private attribute, as scipy has no public way to show what a variable is made from.
    """
    kind, inner = type(variable).__name__, getattr(variable, "_dist", None)
    # Its own methods round, so the arguments are taken as they were given.
    if kind in ("Normal", "StandardNormal"):
        return Normal(variable.mu, variable.sigma)
    if kind == "Uniform":
        return Uniform(*variable.support())
    law = None if inner is None else _translated(inner)
    if law is not None and kind == "TruncatedDistribution":
        return Truncated(law, variable.lb, variable.ub)
    if isinstance(law, Normal) and kind == "ShiftedScaledDistribution":
        loc, scale = exact(variable.loc, "A shift"), exact(variable.scale, "A scale")
        return Normal(loc + scale * law.mean, abs(scale) * law.sd)
    if isinstance(law, Normal) and str(variable) == f"exp({inner})":
        return LogNormal(law.mean, law.sd)
    return None


def _seeds(variable: Any) -> list[float]:
    """Return points from which to start interpolating a variable's density.

    A mixture needs several for each component, which may be narrow, far away, or end abruptly.
    """
    if not hasattr(variable, "components"):
        return [float(variable.median())]
    levels = np.array([0, 1e-9, 0.01, 0.5, 0.99, 1 - 1e-9, 1])
    return [float(x) for part in variable.components for x in part.icdf(levels)]


def _scipy_family(name: str, shapes: list[sp.Expr], loc: sp.Expr, scale: sp.Expr) -> Law:
    """Return our law for a continuous family of scipy.stats, given its exact arguments."""
    if name in _SCIPY_ANYWHERE:
        return _SCIPY_ANYWHERE[name](loc, scale, *shapes)
    if name in _SCIPY_FROM_ZERO:
        unmoved = _SCIPY_FROM_ZERO[name](scale, *shapes)
        return unmoved if loc == 0 else Shifted(unmoved, loc)
    if name in _SCIPY_KERNELS and abs(loc) > _FAR * scale:
        return Shifted(_scipy_family(name, shapes, sp.S.Zero, scale), loc)
    if name in _SCIPY_KERNELS:
        kernel, low, high = _SCIPY_KERNELS[name](*shapes)
        stretched = kernel.xreplace({_z: (_z - loc) / scale})
        return Density(stretched, _z, loc + scale * low, loc + scale * high)
    law = Scipy(name, (*shapes, loc, scale))
    law.check_mass()
    return law


def _from_sympy(variable: Any, what: str) -> Law | None:
    """Translate a variable of sympy.stats, or return None if the value is not one."""
    if not (type(variable).__module__.startswith("sympy.stats") and hasattr(variable, "pspace")):
        return None
    distribution = getattr(variable.pspace, "distribution", None)
    if not getattr(variable.pspace, "is_Continuous", False) or distribution is None:
        raise InputError(f"{what} must be a continuous random variable; {variable} is not.")
    # sympy would round what it computes from a float.
    distribution = distribution.xreplace({x: exact(x, what) for x in distribution.atoms(sp.Float)})
    if type(distribution).__name__ in _SYMPY:
        return _SYMPY[type(distribution).__name__](*distribution.args)
    x = fresh_symbol("x", symbols_of([distribution.pdf(sp.S.One)]), real=True)
    density, low, high = distribution.pdf(x), distribution.set.inf, distribution.set.sup
    if density.has(sp.Sum):
        raise InputError(
            f"{what}: the density of sympy's {distribution} is an infinite sum. Use scipy's law."
        )
    if type(distribution).__name__ in _SYMPY_SUPPORTS:
        low, high = _SYMPY_SUPPORTS[type(distribution).__name__](*distribution.args)
    law = Density(density, x, low, high)
    if not law.symbols and not abs((mass := total_mass(law)) - 1) < MASS_TOLERANCE:
        raise wrong_mass(f"sympy's {distribution}", mass, law.bounds)
    return law


TRANSLATORS.extend([_from_scipy, _from_sympy])
