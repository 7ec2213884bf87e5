"""The checks of the stages that lead up to an expansion.

A *stage* is one step of the fast computation, compared with an independent route to its numbers.
The model names its own. Every expansion adds three: the recurrence coefficients of its
polynomials, their orthonormality, and its Gauss rules.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import partial

import gmpy2
import numpy as np

from ...arithmetic.agreement import shared_digits
from ...arithmetic.kinds import DOUBLE, MPFR
from ...arithmetic.precise import Array, reals
from ...formulas.evaluation import Formulas
from ...formulas.points import Points
from ...formulas.symbols import symbols_of
from ...laws.integration.tanh_sinh import Level
from ...models.outputs import Comparison, Declined, Outputs, Trial
from ...models.problem import Problem
from ...polynomials.axis import Axis, orthonormal
from ...statistics.expansion import Expansion
from ..statistics import DOUBLE_DIGITS, fast_digits
from .laws import compare_laws
from .polynomials import ReferenceAxis
from .reference import Reference

DOUBLE_NEEDS = 11
"""The digits that a double-precision stage must have to pass. Rounding may take the other five."""
_NEGLIGIBLE_WEIGHT = 1e-280
"""The error of a smaller Gauss weight is measured against this, as doubles underflow soon after."""
_NEIGHBOURS = 3
"""Each polynomial is tested against itself, the constant, and this many before it. Orthogonality
to the rest follows from the recurrence."""
_ON_A_KINK = 1e-14
"""A node is on a kink if it is within this relative distance of it, which is a few roundings."""


@dataclass(frozen=True)
class Stage:
    """One step of the fast computation, against an independent route to the same numbers.

    Attributes
    ----------
    name : str
        Such as "recurrence", "quadrature" or "moments".
    correct_digits : int
        Of the stage's least accurate fast result.
    passed : bool
        Whether the step computes what it should, as far as rounding allows. Its results may still
        have few correct digits, if the degree or the nodes are too few.
    detail : str
        What was compared with what.

    Examples
    --------
    >>> check = spc.verify(spc.expand("x^2", {"x": spc.Uniform(0, 1)}, degree=2), digits=10)
    >>> check.stages[0].name, check.stages[0].passed
    ('recurrence', True)
    """

    name: str
    correct_digits: int
    passed: bool
    detail: str


class _Unchecked(Stage):
    """A stage with no true value to compare. It is a subclass, as a field would show in the
    JSON.
    """


def unchecked_stage(name: str, passed: bool) -> Stage:
    """A stage that has no true value to compare with. It can still fail, on its rounding error."""
    return _Unchecked(name, 0, passed, "there is no true value to compare with")


def verdict_on(stage: Stage) -> str:
    """The word that a table shows for a stage's outcome."""
    if not stage.passed:
        return "DISAGREES"
    if isinstance(stage, _Unchecked):
        return "unchecked"
    return "agrees" if stage.correct_digits else "NO RIGHT DIGIT"


def disagreeing_steps(reference: Reference, digits: int) -> list[str]:
    """The names of the model's own stages that fail at the centre of the inputs. It serves the
    audit, which has no expansion whose nodes could be used.
    """
    problem = reference.problem
    steps = _model_steps(problem.outputs, Trial(problem.centre, DOUBLE, DOUBLE_DIGITS, digits))
    return [s.name for s in steps if s.correct < min(DOUBLE_NEEDS, s.known - 1, s.enough)]


def _model_steps(outputs: Outputs, trial: Trial) -> list[Comparison]:
    """The model's own comparisons. There are none if it declines, as `declined_checks` reports."""
    steps = outputs.comparisons(trial)
    return [] if isinstance(steps, Declined) else list(steps)


def declined_checks(problem: Problem) -> list[str]:
    """A note for each reason that the model gives for having no independent route."""
    outputs = problem.outputs
    answers = outputs.reference(), outputs.comparisons(Trial(problem.centre, DOUBLE, 1, 1))
    reasons = dict.fromkeys(answer.reason for answer in answers if isinstance(answer, Declined))
    return [f"The model's own values have no second check: {reason}." for reason in reasons]


class StageChecker:
    """Compares an expansion's stages with the reference. Use it at the true values' precision."""

    def __init__(self, expansion: Expansion, reference: Reference) -> None:
        self._expansion = expansion
        self._problem = reference.problem
        self._axes = list(zip(expansion.surrogate.axes, reference.axes, strict=True))
        """Each input's fast axis, with its reference."""
        self._degrees = expansion.multi_indices.max(axis=0).tolist()
        self._counts = list(expansion.nodes or [degree + 1 for degree in self._degrees])

    def compare_model(self, digits: int) -> list[Comparison]:
        """The model's own steps against their independent routes, when `digits` are requested."""
        arithmetic = self._expansion.surrogate.arithmetic
        trial = Trial(self._trial_points(), arithmetic, fast_digits(self._expansion), digits)
        laws = [compare_laws(self._problem.laws.values())] if self._problem.laws else []
        return [*_model_steps(self._problem.outputs, trial), *laws]

    def stages(self, comparisons: list[Comparison]) -> list[Stage]:
        """The model's stages and the polynomials', in the order of the computation."""
        before: list[Stage] = []
        after: list[Stage] = []
        for step in comparisons:
            stage = self._stage(step.name, step.correct, step.known, step.detail, step.enough)
            (before if step.before_solving else after).append(stage)
        if not self._expansion.inputs:
            return [*before, *after]
        return [*before, self._recurrence(), self._orthonormality(), self._quadrature(), *after]

    def _stage(
        self,
        name: str,
        correct: float,
        known: float,
        detail: str,
        enough: float = math.inf,
        slack: float = 0,
    ) -> Stage:
        """Judge a stage by its `correct` digits. It cannot fail on digits beyond those `known` of
        the reference, or those that are `enough`. In doubles it may lose `slack` more than usual.
        """
        needed = min(self._expansion.digits or (DOUBLE_NEEDS - slack), known - 1, enough)
        shown = max(0, int(min(correct, known, fast_digits(self._expansion))))
        return Stage(name, shown, bool(correct >= needed), detail)

    def _reference_digits(self) -> float:
        """The digits of the reference polynomials. They may fall as more are computed."""
        return min(axis.digits for _, axis in self._axes)

    def _recurrence(self) -> Stage:
        correct = min(
            # A rule of atoms does not come from the recurrence, so only the basis needs it.
            _recurrence_digits(fast, axis, max(degree + 1 if fast.atoms else n, 2))
            for (fast, axis), n, degree in zip(self._axes, self._counts, self._degrees, strict=True)
        )
        detail = "a_k and b_k against their inner products"
        return self._stage("recurrence", correct, self._reference_digits(), detail)

    def _orthonormality(self) -> Stage:
        correct = math.inf
        known = self._reference_digits()
        wanted = fast_digits(self._expansion) + 1
        for (fast, axis), degree in zip(self._axes, self._degrees, strict=True):
            left, right = _tested_pairs(degree)
            sums = partial(_inner_products, fast, axis, left, right)
            products, reached = axis.quad(sums, _agreement_of_products, wanted, far=True)
            identity = (left == right).astype(int)
            correct = min(correct, shared_digits(products / products[0], identity, 1))
            known = min(known, reached)
        detail = "inner products of the polynomials against 0 and 1"
        return self._stage("orthonormality", correct, known, detail)

    def _quadrature(self) -> Stage:
        correct = math.inf
        tensor_rules = self._expansion.surrogate.design.rules
        for i, (fast, axis) in enumerate(self._axes):
            if tensor_rules:
                rules = [tensor_rules[i]]
            elif self._expansion.nodes:
                rules = [fast.rule(self._counts[i])]
            else:  # a sparse grid uses the rules of every size
                rules = [fast.rule(n) for n in range(1, self._counts[i] + 1)]
            for rule in rules:
                correct = min(correct, _rule_digits(rule.nodes, rule.weights, axis))
        slack = max(0.0, 2 * math.log10(max(self._counts)) - 2)  # weights lose about n² roundings
        detail = "nodes and weights against mpmath's Gauss rules"
        return self._stage("quadrature", correct, self._reference_digits(), detail, slack=slack)

    def has_node_on_a_kink(self) -> bool:
        """Whether a node of the fit lies on a kink. If the model jumps there, the last bit of that
        node decides which value the fit gets, so the fit cannot be repeated in another precision.
        """
        rules = zip(self._problem.laws, self._axes, self._counts, strict=True)
        nodes = {name: fast.rule(n).nodes.astype(float) for name, (fast, _), n in rules}
        for kink in self._problem.outputs.kinks():
            names = list(symbols_of([kink]))
            if set(names) <= nodes.keys() and len(names) <= 2:
                columns = [x.ravel() for x in np.meshgrid(*(nodes[name] for name in names))]
                points = Points(dict(zip(names, columns, strict=True)), len(columns[0]))
                sizes = abs(Formulas([kink])(points))
                if (sizes <= _ON_A_KINK * max(sizes.max(), 1)).any():
                    return True
        return False

    def _trial_points(self) -> Points:
        """The centre, and the outermost nodes of the fit in a few combinations."""
        columns = []
        for i, ((fast, _), n) in enumerate(zip(self._axes, self._counts, strict=True)):
            alternating_ends = [-1, 0] if i % 2 else [0, -1]
            same_ends = [0, -1] if len(self._axes) > 1 else []
            nodes = fast.rule(n).nodes.astype(float)
            columns.append(nodes[[n // 2, *alternating_ends, *same_ends]])
        points = self._problem.points(columns)
        return points.take(np.flatnonzero(self._problem.domain.admits(points)))


def _recurrence_digits(fast: Axis, axis: ReferenceAxis, n: int) -> float:
    """The correct digits of the mean, the sd and the standardised variable's recurrence."""
    a, b = axis.recurrence(n)
    mean, sd = a[0], gmpy2.sqrt(b[1])
    true_a = (a - mean) / sd
    true_root_b = MPFR.sqrt(b[1:]) / sd
    fast_a, fast_root_b = fast.coefficients(n)
    return min(
        shared_digits([fast.centre, fast.scale], [mean, sd], [abs(mean) + sd, sd]),
        shared_digits(fast_a, true_a, abs(true_a) + 1),
        shared_digits(fast_root_b[1:], true_root_b, true_root_b),
    )


def _rule_digits(nodes: Array, weights: Array, axis: ReferenceAxis) -> float:
    """The correct digits of a fast Gauss rule."""
    z, true_weights = axis.rule(len(nodes))
    true_nodes = axis.to_input(z)
    width = true_nodes.max() - true_nodes.min() or 1
    return min(
        shared_digits(nodes, true_nodes, abs(true_nodes) + width),
        shared_digits(weights, true_weights, true_weights + _NEGLIGIBLE_WEIGHT),
    )


def _tested_pairs(degree: int) -> Array:
    """Two rows of degrees whose polynomials are multiplied. The first pair is (0, 0)."""
    pairs = [(j, k) for k in range(degree + 1) for j in {0, *range(max(0, k - _NEIGHBOURS), k + 1)}]
    return np.array(pairs).T


def _inner_products(
    fast: Axis, axis: ReferenceAxis, left: Array, right: Array, level: Level
) -> Array:
    """One level's sums for the inner products of the polynomials that the fast recurrence defines.
    The variable is standardised exactly, so that only the recurrence is tested.
    """
    if fast.atoms is None:
        a, b = axis.recurrence(2)
        standardised = (level.nodes - a[0]) / gmpy2.sqrt(b[1])
        fast_a, fast_root_b = fast.coefficients(right.max() + 1)
        p = orthonormal(standardised, reals(fast_a), reals(fast_root_b))
    else:  # the fit uses a table of them
        p = reals(fast.rule(fast.atoms).polynomials[: right.max() + 1])
    return reals([p[j] @ (p[k] * level.weights) for j, k in zip(left, right, strict=True)])


def _agreement_of_products(new: Array, old: Array) -> float:
    """The digits that two sets of inner products share. Most are zero, so all are measured against
    the first, which is the mass.
    """
    return shared_digits(new, old, new[0])
