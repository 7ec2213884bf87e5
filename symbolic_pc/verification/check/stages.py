"""The checks of each stage that leads up to an expansion."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

import gmpy2
import numpy as np

from ...arithmetic.agreement import shared_digits
from ...arithmetic.kinds import MPFR
from ...arithmetic.precise import Array, reals
from ...formulas.points import Points
from ...laws.integration.tanh_sinh import Level
from ...models.outputs import Trial
from ...polynomials.axis import Axis, orthonormal
from ...statistics.expansion import Expansion
from .polynomials import ReferenceAxis
from .true_values import TrueValues

DOUBLE_NEEDS = 11
"""The digits that a double-precision stage must have to pass."""


@dataclass(frozen=True)
class Stage:
    name: str
    correct_digits: int
    """Of the stage's least accurate fast result."""
    passed: bool
    detail: str


class Checker:
    """Runs at the truth's precision. `reference_digits` falls if the reference's own a_k prove weaker."""

    def __init__(self, expansion: Expansion, truth: TrueValues, digits: int) -> None:
        self.expansion, self.truth, self.digits = expansion, truth, digits
        self.most = expansion.digits or 16
        self.reference_digits, self.model_error = math.inf, 0.0
        self.shortfall = ""

    def stage(
        self, name: str, correct: float, known: float, detail: str, slack: float = 0
    ) -> Stage:
        """`known` is how far the comparison itself goes: a stage cannot fail on digits beyond that."""
        needed = min(self.expansion.digits or DOUBLE_NEEDS - slack, known - 1)
        return Stage(
            name, max(0, int(min(correct, known, self.most))), bool(correct >= needed), detail
        )

    def all(self) -> Iterator[Stage]:
        trial = Trial(self._probes(), self.expansion.surrogate.arithmetic, self.most, self.digits)
        comparisons = list(self.truth.oracle.model.outputs.comparisons(trial))
        for comparison in comparisons:
            self.model_error = max(self.model_error, comparison.fast_error)
            if comparison.supports < self.reference_digits:
                self.reference_digits, self.shortfall = comparison.supports, comparison.shortfall
        stages = {c: self.stage(c.name, c.correct, c.known, c.detail) for c in comparisons}
        yield from (stage for c, stage in stages.items() if c.before_solving)
        if self.expansion.inputs:
            yield from (self._recurrence(), self._orthonormality(), self._quadrature())
        yield from (stage for c, stage in stages.items() if not c.before_solving)

    def _counts(self) -> list[int]:
        return list(self.expansion.nodes or (self.expansion.multi_indices.max(axis=0) + 1).tolist())

    @property
    def _known(self) -> float:
        return min(axis.digits for axis in self.truth.oracle.axes)

    def _recurrence(self) -> Stage:
        correct = math.inf
        for fast, axis, n in zip(
            self.expansion.surrogate.axes, self.truth.oracle.axes, self._counts(), strict=True
        ):
            a, b = axis.recurrence(max(n, 2))
            scale, (fast_a, fast_root_b) = gmpy2.sqrt(b[1]), fast.coefficients(max(n, 2))
            standard_a, root_b = (a - a[0]) / scale, MPFR.sqrt(b[1:]) / scale
            correct = min(
                correct,
                shared_digits([fast.centre, fast.scale], [a[0], scale], [abs(a[0]) + scale, scale]),
                shared_digits(fast_a, standard_a, abs(standard_a) + 1),
                shared_digits(fast_root_b[1:], root_b, root_b),
            )
        return self.stage(
            "recurrence", correct, self._known, "a_k and b_k against their inner products"
        )

    def _orthonormality(self) -> Stage:
        correct, known = math.inf, self._known
        degrees = self.expansion.multi_indices.max(axis=0).tolist()
        for fast, axis, degree in zip(
            self.expansion.surrogate.axes, self.truth.oracle.axes, degrees, strict=True
        ):
            # Each polynomial against itself, its neighbours and the constant: the rest follow by recurrence.
            left, right = np.array(
                [(j, k) for k in range(degree + 1) for j in {0, *range(max(0, k - 3), k + 1)}]
            ).T
            gram = partial(_inner_products, fast, axis, left, right)
            products, reached = axis.integrator.quad(
                gram, lambda new, old: shared_digits(new, old, new[0]), self.most + 1
            )
            correct = min(
                correct, shared_digits(products / products[0], (left == right).astype(int), 1)
            )
            known = min(known, reached)
        return self.stage(
            "orthonormality", correct, known, "inner products of the polynomials against 0 and 1"
        )

    def _quadrature(self) -> Stage:
        correct, rules, counts = math.inf, self.expansion.surrogate.design.rules, self._counts()
        for i, (fast, axis) in enumerate(
            zip(self.expansion.surrogate.axes, self.truth.oracle.axes, strict=True)
        ):
            for rule in [rules[i]] if rules else [fast.rule(n) for n in range(1, counts[i] + 1)]:
                z, weights = axis.rule(len(rule.nodes))
                x = axis.to_input(z)
                nodes = shared_digits(rule.nodes, x, abs(x) + (x.max() - x.min() or 1))
                correct = min(
                    correct, nodes, shared_digits(rule.weights, weights, weights + 1e-280)
                )
        slack = max(0.0, 2 * math.log10(max(counts)) - 2)  # weights lose about n² roundings
        return self.stage(
            "quadrature",
            correct,
            self._known,
            "nodes and weights against mpmath's Gauss rules",
            slack,
        )

    def _probes(self) -> Points:
        """The centre, and the outermost nodes of the fit in a few combinations."""
        model, columns = self.truth.oracle.model, []
        for i, (axis, n) in enumerate(
            zip(self.expansion.surrogate.axes, self._counts(), strict=True)
        ):
            nodes = axis.rule(n).nodes.astype(float)
            columns.append(
                nodes[[n // 2, -(i % 2), i % 2 - 1, *([0, -1] if len(model.laws) > 1 else [])]]
            )
        points = model.points(columns)
        return points.take(np.flatnonzero(model.domain.admits(points)))


def _inner_products(
    fast: Axis, axis: ReferenceAxis, left: Array, right: Array, level: Level
) -> Array:
    """Of the polynomials that the fast coefficients define, in the exactly standardised variable."""
    a, b = axis.recurrence(2)
    p = orthonormal(
        (level.nodes - a[0]) / gmpy2.sqrt(b[1]), *map(reals, fast.coefficients(right.max() + 1))
    )
    return reals([p[j] @ (p[k] * level.weights) for j, k in zip(left, right, strict=True)])
