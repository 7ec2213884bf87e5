"""The textbook laws."""

from __future__ import annotations

import math
from typing import Any, ClassVar

import numpy as np
import sympy as sp

from ..arithmetic.precise import Array
from ..core.errors import whole_number
from ..formulas.conditions import Condition
from .base import Law

_erfc = np.frompyfunc(math.erfc, 1, 1)  # checking a rate's sign should not import scipy


class _InScipy(Law):
    """A law whose distribution function scipy knows."""

    def _frozen(self, stats: Any) -> Any:
        raise NotImplementedError

    def _call(self, method: str, values: Array) -> Array:
        from scipy import stats

        return np.asarray(getattr(self._frozen(stats), method)(values))

    def cdf(self, x: Array) -> Array:
        return self._call("cdf", x)

    def sf(self, x: Array) -> Array:
        return self._call("sf", x)

    def quantile(self, probability: Array) -> Array:
        return self._call("ppf", probability)


class Normal(Law):
    """The normal law.

    >>> Normal(2, 0.04)
    Normal(2, 0.04)
    """

    fields = ("mean", "sd")

    def __init__(self, mean: Any, sd: Any) -> None:
        self._store(mean, sd)

    def conditions(self) -> list[Condition]:
        return self._positive("sd")

    @property
    def support(self) -> tuple[sp.Expr, sp.Expr]:
        return -sp.oo, sp.oo

    @property
    def breakpoints(self) -> tuple[sp.Expr, ...]:
        return (self.mean,)

    def pdf(self, x: sp.Symbol) -> sp.Expr:
        return sp.exp(-((x - self.mean) ** 2) / (2 * self.sd**2)) / (self.sd * sp.sqrt(2 * sp.pi))

    def moment(self, order: int) -> sp.Expr:
        return sum(
            sp.binomial(order, j) * sp.factorial2(j - 1) * self.sd**j * self.mean ** (order - j)
            for j in range(0, order + 1, 2)
        )

    def cdf(self, x: Array) -> Array:
        mean, sd = self.floats
        return np.asarray(_erfc((mean - x) / (sd * math.sqrt(2))), dtype=float) / 2

    def sf(self, x: Array) -> Array:
        return self.cdf(2 * float(self.mean) - x)

    def quantile(self, probability: Array) -> Array:
        from scipy.special import ndtri

        mean, sd = self.floats
        return mean + sd * ndtri(probability)


class Uniform(Law):
    """The uniform law on (low, high)."""

    fields = ("low", "high")

    def __init__(self, low: Any, high: Any) -> None:
        self._store(low, high)

    def conditions(self) -> list[Condition]:
        return self._ordered()

    @property
    def support(self) -> tuple[sp.Expr, sp.Expr]:
        return self.low, self.high

    def kernel(self, x: sp.Symbol) -> sp.Expr:
        return sp.S.One

    def pdf(self, x: sp.Symbol) -> sp.Expr:
        return 1 / (self.high - self.low)

    def moment(self, order: int) -> sp.Expr:
        return sum(self.low**j * self.high ** (order - j) for j in range(order + 1)) / sp.Integer(
            order + 1
        )

    def cdf(self, x: Array) -> Array:
        return np.clip((x - float(self.low)) / float(self.high - self.low), 0, 1)

    def sf(self, x: Array) -> Array:
        return np.clip((float(self.high) - x) / float(self.high - self.low), 0, 1)

    def quantile(self, probability: Array) -> Array:
        return float(self.low) + float(self.high - self.low) * probability


class Gamma(_InScipy):
    """The gamma law, with mean shape/rate."""

    fields: ClassVar[tuple[str, ...]] = ("shape", "rate")

    def __init__(self, shape: Any, rate: Any) -> None:
        self._store(shape, rate)

    def conditions(self) -> list[Condition]:
        return self._positive(*self.fields)

    @property
    def breakpoints(self) -> tuple[sp.Expr, ...]:
        return (self.shape / self.rate,)

    def kernel(self, x: sp.Symbol) -> sp.Expr:
        # Scaled to 1 at the mean, so that a large shape does not overflow.
        ratio = sp.Mul(self.rate / self.shape, x)
        return sp.exp(
            (self.shape - 1) * sp.log(ratio, evaluate=False) + self.shape - self.rate * x,
            evaluate=False,
        )

    def pdf(self, x: sp.Symbol) -> sp.Expr:
        return (
            self.rate**self.shape
            * x ** (self.shape - 1)
            * sp.exp(-self.rate * x)
            / sp.gamma(self.shape)
        )

    def moment(self, order: int) -> sp.Expr:
        return sp.rf(self.shape, order) / self.rate**order

    def _frozen(self, stats: Any) -> Any:
        return stats.gamma(float(self.shape), scale=1 / float(self.rate))


class Exponential(Gamma):
    """The exponential law, with mean 1/rate."""

    fields = ("rate",)
    shape = sp.S.One

    def __init__(self, rate: Any) -> None:
        self._store(rate)


class Erlang(Gamma):
    """The sum of `stages` exponential times, each with the given rate."""

    fields = ("stages", "rate")

    def __init__(self, stages: Any, rate: Any) -> None:
        self._store(stages, rate)
        if self.stages.is_number:
            whole_number(
                self.stages if self.stages.is_Integer else float(self.stages),
                self._about("stages"),
                1,
            )

    @property
    def shape(self) -> sp.Expr:
        return self.stages


class Beta(_InScipy):
    """The beta law with shapes a and b, stretched to (low, high)."""

    fields = ("a", "b", "low", "high")

    def __init__(self, a: Any, b: Any, low: Any = 0, high: Any = 1) -> None:
        self._store(a, b, low, high)

    def conditions(self) -> list[Condition]:
        return self._positive("a", "b") + self._ordered()

    @property
    def support(self) -> tuple[sp.Expr, sp.Expr]:
        return self.low, self.high

    @property
    def breakpoints(self) -> tuple[sp.Expr, ...]:
        return (self.moment(1),)

    def kernel(self, x: sp.Symbol) -> sp.Expr:
        return (x - self.low) ** (self.a - 1) * (self.high - x) ** (self.b - 1)

    def pdf(self, x: sp.Symbol) -> sp.Expr:
        constant = sp.gamma(self.a + self.b) / (sp.gamma(self.a) * sp.gamma(self.b))
        return constant * self.kernel(x) / (self.high - self.low) ** (self.a + self.b - 1)

    def moment(self, order: int) -> sp.Expr:
        width, shapes = self.high - self.low, self.a + self.b
        return sum(
            sp.binomial(order, j)
            * self.low ** (order - j)
            * width**j
            * sp.rf(self.a, j)
            / sp.rf(shapes, j)
            for j in range(order + 1)
        )

    def _frozen(self, stats: Any) -> Any:
        a, b, low, high = self.floats
        return stats.beta(a, b, low, high - low)


class LogNormal(_InScipy):
    """The law whose logarithm is Normal(log_mean, log_sd)."""

    fields = ("log_mean", "log_sd")

    def __init__(self, log_mean: Any, log_sd: Any) -> None:
        self._store(log_mean, log_sd)

    def conditions(self) -> list[Condition]:
        return self._positive("log_sd")

    @property
    def breakpoints(self) -> tuple[sp.Expr, ...]:
        return (sp.exp(self.log_mean),)

    def pdf(self, x: sp.Symbol) -> sp.Expr:
        return Normal(*self.arguments).pdf(sp.log(x)) / x

    def moment(self, order: int) -> sp.Expr:
        return sp.exp(order * self.log_mean + (order * self.log_sd) ** 2 / 2)

    def _frozen(self, stats: Any) -> Any:
        return stats.lognorm(float(self.log_sd), scale=math.exp(self.log_mean))


class Weibull(_InScipy):
    """The Weibull law, with survival function exp(−(x/scale)^shape)."""

    fields = ("shape", "scale")

    def __init__(self, shape: Any, scale: Any) -> None:
        self._store(shape, scale)

    def conditions(self) -> list[Condition]:
        return self._positive("shape", "scale")

    @property
    def breakpoints(self) -> tuple[sp.Expr, ...]:
        return (self.scale,)

    def pdf(self, x: sp.Symbol) -> sp.Expr:
        ratio = x / self.scale
        return self.shape / self.scale * ratio ** (self.shape - 1) * sp.exp(-(ratio**self.shape))

    def moment(self, order: int) -> sp.Expr:
        return self.scale**order * sp.gamma(1 + order / self.shape)

    def _frozen(self, stats: Any) -> Any:
        return stats.weibull_min(float(self.shape), scale=float(self.scale))


class Triangular(_InScipy):
    """The triangular law on (low, high), with its peak at `mode`."""

    fields = ("low", "mode", "high")

    def __init__(self, low: Any, mode: Any, high: Any) -> None:
        self._store(low, mode, high)

    def conditions(self) -> list[Condition]:
        return [
            *self._ordered(),
            Condition(self.mode - self.low, self._about("mode minus its low")),
            Condition(self.high - self.mode, self._about("high minus its mode")),
        ]

    @property
    def support(self) -> tuple[sp.Expr, sp.Expr]:
        return self.low, self.high

    @property
    def breakpoints(self) -> tuple[sp.Expr, ...]:
        return (self.mode,)

    def sides(self, x: sp.Symbol) -> list[tuple[sp.Expr, sp.Expr, sp.Expr]]:
        """The density and the two ends of each side that has a width."""
        height = 2 / (self.high - self.low)
        spans = [(self.low, self.low, self.mode), (self.high, self.mode, self.high)]
        return [(height * (x - foot) / (self.mode - foot), a, b) for foot, a, b in spans if a != b]

    def pdf(self, x: sp.Symbol) -> sp.Expr:
        sides = [side[0] for side in self.sides(x)]
        return sp.Piecewise((sides[0], x < self.mode), (sides[-1], True))

    def moment(self, order: int) -> sp.Expr:
        x = sp.Dummy("x")
        return sp.cancel(
            sum(sp.integrate(sp.expand(x**order * f), (x, a, b)) for f, a, b in self.sides(x))
        )

    def _frozen(self, stats: Any) -> Any:
        low, mode, high = self.floats
        return stats.triang((mode - low) / (high - low), low, high - low)


class Deterministic(Law):
    """A constant. As an input it is a fixed parameter."""

    fields = ("value",)

    def __init__(self, value: Any) -> None:
        self._store(value)

    @property
    def support(self) -> tuple[sp.Expr, sp.Expr]:
        return self.value, self.value

    def pdf(self, x: sp.Symbol) -> sp.Expr:
        return sp.DiracDelta(x - self.value)

    def moment(self, order: int) -> sp.Expr:
        return self.value**order
