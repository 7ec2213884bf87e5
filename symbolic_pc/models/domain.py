"""Describing a problem's *domain*: the values of the inputs at which its outputs are defined.

A bounded law must lie entirely inside the domain. An unbounded one is judged by its *mass* outside,
which is the probability that it falls there. ``domain_search.py`` finds the domain.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np
import sympy as sp

from ..arithmetic.kinds import DOUBLE
from ..arithmetic.precise import Array
from ..core.errors import DomainError
from ..formulas.conditions import Condition
from ..formulas.evaluation import Formulas
from ..formulas.points import Points
from ..formulas.text import readable

QUIET_MASS = 1e-15
"""Less mass than this outside the domain changes no digit of a double, and so gets no warning."""
TOLERATED_MASS = 1e-6
"""More mass than this outside the domain is refused. Up to this, it changes no more than the last
digit of a table, and gets a warning.
"""

BELOW, ABOVE = -1, 1


@dataclass(frozen=True)
class Limit:
    """A value that one input must not cross, and the condition that would fail if it did."""

    name: str
    value: sp.Expr
    side: int
    """The side that is excluded: `BELOW` or `ABOVE` the value."""
    condition: Condition
    position: float
    """The value as a double."""

    def excludes(self, x: Array) -> Array:
        return x < self.position if self.side == BELOW else x > self.position

    @property
    def place(self) -> str:
        """A sentence, without its full stop, that says what fails where."""
        is_short = self.value.is_Rational and self.value.q < 10**6
        value = readable(self.value) if is_short else f"{self.position:.6g}"
        relation = {BELOW: "<", ABOVE: ">"}[self.side] if self.condition.is_sign else "="
        fault = f"{self.condition.what} is {self.condition.fault}"
        return f"{fault} when {self.name} {relation} {value}"


@dataclass
class Domain:
    """Limits on single inputs, and conditions on several together."""

    limits: dict[tuple[str, int], Limit] = field(default_factory=dict)
    """The limits on single inputs, keyed by the input's name and the excluded side."""
    joint: list[Condition] = field(default_factory=list)
    """Conditions on several inputs, each signed so that it holds where it is not negative."""
    formulas: Formulas | None = None
    """The joint conditions, compiled."""
    mass: float = 0.0
    """The probability that the inputs fall outside."""
    warnings: list[str] = field(default_factory=list)

    @property
    def edges(self) -> frozenset[object]:
        """The boundaries of the domain. Two domains are the same if these are equal."""
        limits = ((name, side, limit.value) for (name, side), limit in self.limits.items())
        return frozenset([*limits, *(condition.expression for condition in self.joint)])

    def _violations(self, points: Points) -> Iterator[tuple[Array, Condition]]:
        for limit in self.limits.values():
            yield limit.excludes(points.values[limit.name]), limit.condition
        if self.formulas is not None:
            negative = self.formulas(points.to(DOUBLE)) < 0
            yield from zip(negative, self.joint, strict=True)

    def obstacle(self, name: str, nodes: Array) -> str:
        """The reason why an input cannot take these quadrature nodes, or blank if it can."""
        for limit in self.limits.values():
            if limit.name == name and limit.excludes(nodes).any():
                return f"more nodes would leave the model's domain. {limit.place}"
        return ""

    def admits(self, points: Points) -> Array:
        """Flag the points that are inside the domain."""
        inside = np.ones(points.size, dtype=bool)
        for outside, _ in self._violations(points):
            inside &= ~outside
        return inside

    def require(self, points: Points) -> None:
        """Raise DomainError if any of the points is outside the domain."""
        for outside, condition in self._violations(points):
            if outside.any():
                fault = "negative" if condition.is_sign else "past its zero"
                raise DomainError(
                    f"{condition.what} is {fault} at a node{points.where(int(outside.argmax()))}. "
                    "Use fewer nodes, or bound the law with Truncated."
                )

    def judge(self, mass: float, bounded: bool, finding: str) -> None:
        """Refuse, warn of, or quietly record some mass of the inputs' laws outside the domain.

        `finding` is the sentence that says where it is. If the laws are `bounded`, it is always
        refused.
        """
        if bounded:
            raise DomainError(f"{finding}. Narrow the law.")
        finding = f"{finding}, with probability {mass:.2g}."
        if mass > TOLERATED_MASS:
            raise DomainError(f"{finding} Bound the law with Truncated, or use another.")
        self.mass += mass
        if mass >= QUIET_MASS:
            self.warnings.append(f"{finding} That tail is ignored; Truncated would remove it.")
