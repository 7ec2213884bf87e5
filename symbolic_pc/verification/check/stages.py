"""The checks of each stage that leads up to an expansion."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

import gmpy2
import numpy as np
import sympy as sp

from ...arithmetic.agreement import shared_digits
from ...arithmetic.precise import Array, Real, current_bits, full, precision, real, reals, sqrt
from ...core.errors import LimitError
from ...formulas.evaluation import Formulas
from ...formulas.points import Points
from ...formulas.symbols import substitute
from ...laws.base import Law
from ...laws.classical import Deterministic, Exponential
from ...laws.integration.tanh_sinh import Integrator, Level
from ...markov.chain import Chain
from ...markov.outputs import ChainOutputs
from ...markov.solvers.reference import solve_balance
from ...polynomials.axis import Axis, orthonormal
from ...queues.arrivals import has_closed_form
from ...queues.counts import Counts
from ...queues.mg1 import MG1Queue
from ...statistics.expansion import Expansion
from .polynomials import ReferenceAxis
from .true_values import TrueValues

DOUBLE_NEEDS = 11
"""The digits that a double-precision stage must have to pass."""
_MAX_ARRIVALS = 40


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

    def stage(
        self, name: str, correct: float, known: float, detail: str, slack: float = 0
    ) -> Stage:
        """`known` is how far the comparison itself goes: a stage cannot fail on digits beyond that."""
        needed = min(self.expansion.digits or DOUBLE_NEEDS - slack, known - 1)
        return Stage(
            name, max(0, int(min(correct, known, self.most))), bool(correct >= needed), detail
        )

    def all(self) -> Iterator[Stage]:
        outputs = self.truth.oracle.model.outputs
        chain = outputs._chain if isinstance(outputs, ChainOutputs) else None
        if isinstance(chain, MG1Queue):
            yield self._arrivals(chain)
        if self.expansion.inputs:
            yield from (self._recurrence(), self._orthonormality(), self._quadrature())
        if chain is not None:
            yield self._stationary(chain)

    def _counts(self) -> list[int]:
        return list(self.expansion.nodes or (self.expansion.multi_indices.max(axis=0) + 1).tolist())

    @property
    def _known(self) -> float:
        return min(axis.digits for axis in self.truth.oracle.axes)

    def _recurrence(self) -> Stage:
        correct = math.inf
        for fast, axis, n in zip(
            self.expansion._axes, self.truth.oracle.axes, self._counts(), strict=True
        ):
            a, b = axis.recurrence(max(n, 2))
            scale, (fast_a, fast_root_b) = gmpy2.sqrt(b[1]), fast.coefficients(max(n, 2))
            standard_a, root_b = (a - a[0]) / scale, sqrt(b[1:]) / scale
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
            self.expansion._axes, self.truth.oracle.axes, degrees, strict=True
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
        correct, rules, counts = math.inf, self.expansion._design.rules, self._counts()
        for i, (fast, axis) in enumerate(
            zip(self.expansion._axes, self.truth.oracle.axes, strict=True)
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
        for i, (axis, n) in enumerate(zip(self.expansion._axes, self._counts(), strict=True)):
            nodes = axis.rule(n).nodes.astype(float)
            columns.append(
                nodes[[n // 2, -(i % 2), i % 2 - 1, *([0, -1] if len(model.laws) > 1 else [])]]
            )
        points = model.points(columns)
        return points.take(np.flatnonzero(model.domain.admits(points)))

    def _stationary(self, chain: Chain) -> Stage:
        doubles, pi = self._probes(), chain.stationary()
        points = _precise(doubles)
        true = pi.solved_by(solve_balance).evaluate(points)
        fast = pi.evaluate(points if self.expansion.digits else doubles)
        correct = shared_digits(fast, true, true + (0 if self.expansion.digits else 1e-290))
        self.model_error = max(self.model_error, 10.0 ** -min(correct, 300))
        detail = f"every probability against a separate linear solve, at {points.size} points"
        exact = _closed_form_values(chain, points)
        if exact is not None:
            agreed = shared_digits(exact, true, true)
            correct, detail = (
                min(correct, agreed) if agreed >= self.digits else 0,
                f"{detail}; the closed form too",
            )
        return self.stage("stationary", correct, self.digits + 10, detail)

    def _arrivals(self, queue: MG1Queue) -> Stage:
        doubles, rates = self._probes().take(slice(3)), queue._rates
        points, top = _precise(doubles), min(rates.capacity, _MAX_ARRIVALS)
        fast, precise = rates.counts(doubles)[:2], rates.counts(points)[:2]
        goal = max(self.digits, self.most) + 1
        formulas = Formulas(
            queue.arrivals(k) for k in range(min(top, 12) + 1) if has_closed_form(rates.law)
        )(points)
        correct = backing = known = math.inf
        integrals: dict[tuple[Law, sp.Expr], tuple[Array, float]] = {}
        for j in range(points.size):
            at = {name: sp.Rational(float(x[j])) for name, x in doubles.values.items()}
            lam, repair, p = (substitute(value, at) for value in (rates.lam, rates.repair, rates.p))
            mixed = full(top + 1, 0, True)
            for part, weight, law in (
                (0, 1 - p, rates.law.substitute(at)),
                (1, p, Exponential(repair) if repair else None),
            ):
                if law is None or weight == 0:
                    continue
                if (law, lam) not in integrals:
                    integrals[law, lam] = _arrival_integrals(law, real(lam), top, goal)
                true, reached = integrals[law, lam]
                ours = [_integrated(counts[part], top)[:, j] for counts in (fast, precise)]
                correct = min(
                    correct,
                    shared_digits(ours[self.expansion.digits is not None], true, true + 1e-290),
                )
                backing, known = (
                    min(backing, shared_digits(ours[1], true, true)),
                    min(known, reached),
                )
                mixed += real(weight) * true[: top + 1]
            backing = min(
                backing,
                shared_digits(formulas[:, j], mixed[: len(formulas)], mixed[: len(formulas)]),
            )
        self.reference_digits = min(backing, known) - 1
        self.model_error = max(self.model_error, 10.0 ** -min(correct, 300))
        if backing < min(known, self.digits):
            correct = min(correct, backing)
        detail = (
            f"a_0 to a_{top} and their tail against the defining integrals, at {points.size} points"
        )
        return self.stage("arrivals", correct, known, detail)


def _inner_products(
    fast: Axis, axis: ReferenceAxis, left: Array, right: Array, level: Level
) -> Array:
    """Of the polynomials that the fast coefficients define, in the exactly standardised variable."""
    a, b = axis.recurrence(2)
    p = orthonormal(
        (level.nodes - a[0]) / gmpy2.sqrt(b[1]), *map(reals, fast.coefficients(right.max() + 1))
    )
    return reals([p[j] @ (p[k] * level.weights) for j, k in zip(left, right, strict=True)])


def _precise(points: Points) -> Points:
    return Points({name: reals(x) for name, x in points.values.items()}, points.size, True)


def _closed_form_values(chain: Chain, points: Points) -> Array | None:
    """A small chain's closed form at the points, with ample digits for its cancellation."""
    try:
        form = (
            chain._closed_form
            if len(chain.states) <= 16 and len(chain._arrows.table.symbols) <= 6
            else None
        )
    except LimitError:
        form = None
    if (
        form is None
        or len(form.denominator) > 5000
        or any(g.has(sp.Integral) for g in form.field.generators)
    ):
        return None
    with precision(4 * current_bits() + 2000):
        variables, zero = Formulas(form.field.generators)(points), full(points.size, 0, True)
        values = [
            sum(
                (
                    int(c) * math.prod(x ** int(k) for x, k in zip(variables, m, strict=False) if k)
                    for m, c in n.terms()
                ),
                zero,
            )
            for n in form.numerators
        ]
        return np.array(values) / sum(values)


def _integrated(counts: Counts, top: int) -> Array:
    """The rows of the counts that `_arrival_integrals` computes."""
    return np.vstack(
        [counts.exactly[: top + 1], counts.at_least[top], counts.overflow[top], counts.overflow[0]]
    )


def _arrival_integrals(law: Law, lam: Real, top: int, digits: int) -> tuple[Array, float]:
    """a_0 … a_top, P(A ≥ top), E(max(A − top, 0)) and E(A), straight from their integrands."""

    def integrand(x: Real) -> list[Real]:
        mean = lam * x
        terms = [gmpy2.exp(-mean)]
        while len(terms) <= top + 1 or (
            mean < top + 1 and terms[-1] > terms[top + 1] * gmpy2.exp2(-current_bits())
        ):
            terms.append(terms[-1] * mean / len(terms))
        if mean < top + 1:
            tail, overflow = sum(terms[top:]), sum(k * term for k, term in enumerate(terms[top:]))
        else:
            tail, overflow = (
                1 - sum(terms[:top]),
                mean - top + sum((top - k) * terms[k] for k in range(top)),
            )
        return [*terms[: top + 1], tail, overflow, mean, real(1)]

    if isinstance(law, Deterministic):
        return reals(integrand(real(law.value))[:-1]), math.inf
    total, reached = Integrator(law).quad(
        lambda level: (
            level.weights
            @ np.array([integrand(x) for x in level.nodes], dtype=object).reshape(-1, top + 5)
        ),
        lambda new, old: shared_digits(new, old, new),
        digits,
    )
    return total[:-1] / total[-1], reached
