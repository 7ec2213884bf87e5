"""The inputs' laws, as the reference knows them.

Each is integrated in a variable u that fills the real line: the logarithm of a positive input, or
the logit of a bounded one. The densities come from scipy.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy import special, stats

REACH = 70
"""How far u goes from its mode. An integrand that falls as exp(u/2) loses 6e-16 beyond it."""
WIDTHS = 45
"""The same in widths, on a side where the density falls as fast as a normal one."""


@dataclass(frozen=True)
class Law:
    """Gamma(shape, rate), LogNormal(log_mean, log_sd), Beta(a, b) or Uniform(low, high)."""

    family: str
    a: float
    b: float

    def __str__(self) -> str:
        return f"{self.family}({self.a!r}, {self.b!r})"

    @property
    def bounded(self) -> bool:
        return self.family in ("Beta", "Uniform")

    @property
    def order_at_zero(self) -> float:
        """E[x^-p] is finite exactly when p is less than this."""
        if self.family == "Uniform" and self.a == 0:
            return 1
        return self.a if self.family in ("Gamma", "Beta") else math.inf

    @property
    def mode_and_width(self) -> tuple[float, float]:
        """Of the density of u, the width being that of the normal law with the same curvature."""
        if self.family == "Gamma":
            return math.log(self.a / self.b), self.a**-0.5
        if self.family == "LogNormal":
            return self.a, self.b
        a, b = self._beta_shapes
        return math.log(a / b), math.sqrt(1 / a + 1 / b)

    @property
    def span(self) -> tuple[float, float]:
        mode, width = self.mode_and_width
        fast = min(REACH, WIDTHS * width)
        if self.family == "Gamma":
            return mode - REACH, mode + math.log1p(fast + fast**2 / 2)
        reach = REACH if self.bounded else fast
        return mode - reach, mode + reach

    @property
    def _beta_shapes(self) -> tuple[float, float]:
        return (self.a, self.b) if self.family == "Beta" else (1, 1)

    def value(self, u: np.ndarray) -> np.ndarray:
        if not self.bounded:
            return np.exp(u)
        share = np.minimum(special.expit(u), np.nextafter(1, 0))
        return share if self.family == "Beta" else self.a + (self.b - self.a) * share

    def log_density(self, u: np.ndarray) -> np.ndarray:
        """Of u."""
        if self.family == "Gamma":
            return stats.loggamma.logpdf(u + math.log(self.b), self.a)
        if self.family == "LogNormal":
            return stats.norm.logpdf(u, self.a, self.b)
        a, b = self._beta_shapes
        return a * special.log_expit(u) + b * special.log_expit(-u) - special.betaln(a, b)
