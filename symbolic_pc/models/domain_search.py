"""Finding a problem's domain, and whether the inputs' laws keep inside it.

Each of the outputs' conditions is split into factors. A factor in one input is decided from its
roots, exactly if it is rational. A *joint* factor, in several inputs, is tried at the corners of
the support and at points within it (the *probes*), is searched between those by bisection, and is
checked again at every point where the model is evaluated. A discrete input is judged only at its
own values. The *centre* is the point at which every input has its typical value.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from statistics import NormalDist
from typing import NamedTuple

import numpy as np
import sympy as sp

from ..arithmetic.precise import Array, precision
from ..arithmetic.rational import Field
from ..core.errors import DomainError
from ..core.messages import listing
from ..formulas.conditions import Condition, subtraction_free
from ..formulas.evaluation import Formulas
from ..formulas.points import Points
from ..formulas.symbols import symbols_of
from ..formulas.zeros import find_zeros, real_roots
from ..laws import Law
from ..laws.integration.subintervals import SURVEY_BITS, subintervals
from .atoms import cases, in_words
from .chance import refuse_any_chance
from .choices import with_choices
from .domain import ABOVE, BELOW, QUIET_MASS, Domain, Limit
from .equations import Unprovable
from .exceptional import Case, cases_by_count, cases_of
from .outputs import Outputs
from .probes import Probes, probe_points, ranges_within
from .signs import negative_point

_JOINT_PROBES = 200
"""The number of interior probes for a condition on several inputs."""
_INNER_PROBES = 32
"""The number of interior probes for a condition on values that the model computes. They are fewer,
because each takes a solution of the model.
"""
_SEARCHED_BOXES = 150
"""The most boxes in the search for a failure between the probes. They find a region a thousandth as
wide as two inputs' ranges, and take a few tenths of a second if the condition can be neither broken
nor proved.
"""
_ORDER_SLACK = 0.02
"""The order of a pole is only estimated, so one that is within this of making the variance infinite
is taken to do so.
"""


class _Factor(NamedTuple):
    """A part of a condition that must keep its sign, or stay away from zero."""

    names: tuple[str, ...]
    expression: sp.Expr
    condition: Condition
    atoms: Mapping[str, float]
    """The values that inputs with atoms were given in the condition."""


def find_domain(outputs: Outputs, laws: Mapping[str, Law], needs_variance: bool) -> Domain:
    """The domain, with any warnings. Raises DomainError if the laws reach too far outside it."""
    domain = Domain()
    _search_cases(Case({}, outputs, dict(laws), []), needs_variance, domain)
    return domain


def _search_cases(case: Case, needs_variance: bool, domain: Domain) -> None:
    """Search a model, and each model that it becomes at the values of a count or a zero rate."""
    if any(condition.remedy for condition in case.outputs.conditions()):
        # Unlike the other conditions, a queue's stability is derived for generic transitions.
        for own in cases_of(case.outputs, case.laws):
            with _errors_at(own):
                _DomainSearch(own.outputs, own.laws, needs_variance, domain).run()
        return
    _DomainSearch(case.outputs, case.laws, needs_variance, domain).run()
    for own in cases_by_count(case.outputs, case.laws):
        with _errors_at(own):
            _search_cases(own, needs_variance, domain)


@contextmanager
def _errors_at(case: Case) -> Iterator[None]:
    try:
        yield
    except DomainError as error:
        where = f"At {in_words(case.values)}: " if case.values else ""
        raise DomainError(f"{where}{error}") from None


class _DomainSearch:
    """Examines the conditions of some outputs, and adds what it finds to a domain."""

    def __init__(
        self, outputs: Outputs, laws: Mapping[str, Law], needs_variance: bool, domain: Domain
    ) -> None:
        self.outputs, self.laws, self.needs_variance = outputs, laws, needs_variance
        self.centre = {name: law.typical for name, law in laws.items()}
        self.domain = domain

    def run(self) -> None:
        joint, judged = [], list(self.domain.limits.values())
        for factor in self._factors():
            if len(factor.names) == 1:
                self._add_limits(factor)
            else:
                joint.append(factor)
        for limit in self.domain.limits.values():
            if limit not in judged:
                self._judge_limit(limit)
        self._probe_joint([factor for factor in joint if not self._cannot_be_negative(factor)])
        self._probe_inner()

    def _factors(self) -> Iterator[_Factor]:
        seen, has_atoms = set(), any(law.atoms is not None for law in self.laws.values())
        for condition in self.outputs.conditions():
            expression = condition.expression
            if not expression.free_symbols:
                condition.check()
                continue
            if condition.remedy:
                self.domain.warnings += refuse_any_chance(condition, self.laws)
                condition = replace(condition, what=f"{condition.what}: its margin", remedy="")
            coefficient, rest = expression.as_coeff_Mul()
            sign = coefficient if condition.kind == "whole" else coefficient.is_positive
            key = rest, sign, condition.kind
            if key not in seen:
                seen.add(key)
                for case, atoms in cases(condition, self.laws) if has_atoms else [(condition, {})]:
                    yield from self._factors_of(case, atoms)

    def _factors_of(self, condition: Condition, atoms: Mapping[str, float]) -> Iterator[_Factor]:
        expression = condition.expression
        if condition.kind == "whole":
            raise DomainError(
                f"{condition.what} must be a whole number, so {expression} cannot be uncertain, "
                "unless its law is Discrete."
            )
        if expression.is_Symbol and self.centre[expression.name] > 0:  # usually, a plain rate
            yield _Factor((expression.name,), expression, condition, atoms)
        else:
            self._check_at_centre(condition)
            yield from _grouped_by_inputs(expression.as_coeff_Mul()[1], condition, atoms)

    def _check_at_centre(self, condition: Condition) -> None:
        if condition.is_sign and _is_negative(condition.expression, self.centre):
            names = symbols_of([condition.expression])
            where = listing(f"{name} = {self.centre[name]:.6g}" for name in names)
            raise DomainError(
                f"{condition.what} is negative at {where}, in the middle of the inputs' laws."
            )

    # Conditions on one input

    def _add_limits(self, factor: _Factor) -> None:
        (name,), condition = factor.names, factor.condition
        law = self.laws[name]
        for root in _roots(factor.expression, law, condition.is_sign):
            position = float(root)
            side = self._excluded_side(name, position, condition)
            known = self.domain.limits.get((name, side))
            if known is not None and side * (root - known.value) >= 0:
                continue
            limit = Limit(name, root, side, condition, position)
            at_end = position in law.bounds and root in law.support
            if self._matters(limit, at_end, factor.atoms) and not at_end:
                self.domain.limits[name, side] = limit

    def _excluded_side(self, name: str, position: float, condition: Condition) -> int:
        middle = self.centre[name]
        if position != middle:
            return BELOW if position < middle else ABOVE
        just_above = {**self.centre, name: _nudged(middle)}
        return ABOVE if _is_negative(condition.expression, just_above) else BELOW

    def _matters(self, limit: Limit, at_end: bool, atoms: Mapping[str, float]) -> bool:
        """Whether a limit restricts the input.

        A change of sign always does. A zero of a denominator does not, if the outputs' variances
        stay finite across it.
        """
        if limit.condition.is_sign:
            return True
        if not at_end and (tail := self._tail(limit)) < QUIET_MASS:
            # Any growth may spoil a higher moment. But a 0/0 is no reason to leave a tail out.
            return tail == 0 or not self._pole_order(limit, atoms) < _ORDER_SLACK
        diverges = self._diverges(limit, atoms)
        if diverges and at_end and self.needs_variance:
            raise DomainError(
                f"{limit.place}, at the end of {self.laws[limit.name]}, so the variance is "
                "infinite. Narrow the law, or give no degree to get the moments that do exist."
            )
        return diverges

    def _tail(self, limit: Limit) -> float:
        law = self.laws[limit.name]
        return float(law.cdf(limit.position) if limit.side == BELOW else law.sf(limit.position))

    def _diverges(self, limit: Limit, atoms: Mapping[str, float]) -> bool:
        """Whether the square of some output grows too fast toward a limit to be integrated."""
        law, density_order = self.laws[limit.name], 0.0
        if limit.value in law.support:
            with precision(SURVEY_BITS):
                end = subintervals(law)[0 if limit.side == BELOW else -1]
                density_order = end.exponent(law.density_function(), far=False)
        return not 2 * self._pole_order(limit, atoms) < 1 - _ORDER_SLACK + density_order

    def _pole_order(self, limit: Limit, atoms: Mapping[str, float]) -> float:
        """The greatest p for which some output grows as 1/distance^p toward a limit."""
        law = self.laws[limit.name]
        low, high = law.bounds
        reach = min(abs(self.centre[limit.name] - limit.position) or 1.0, high - low)
        # Other inputs sit a little off centre, where a coefficient is unlikely to vanish.
        values = {name: np.full(3, _nudged(value)) for name, value in self.centre.items()}
        for name, other in self.laws.items():
            if other.atoms is not None:  # the largest in size, since 0 may cancel the pole
                values[name][:] = atoms.get(name, max(other.bounds, key=abs))
        values[limit.name] = limit.position - limit.side * reach * np.array([1e-3, 1e-6, 1e-9])
        try:
            y = self.outputs.evaluate(Points(values, 3))
        except DomainError:
            return math.inf
        with np.errstate(all="ignore"):
            near, far = np.abs(y[:, 2] - y[:, 1]), np.abs(y[:, 1] - y[:, 0])
            orders = np.where(near <= 1e-9 * np.abs(y[:, 0]), 0, np.log10(near / far) / 3)
        return float(orders.max())

    def _judge_limit(self, limit: Limit) -> None:
        law, mass = self.laws[limit.name], self._tail(limit)
        bounded = math.isfinite(law.bounds[1] - law.bounds[0])
        if bounded or mass >= QUIET_MASS:
            self.domain.judge(mass, bounded, f"{limit.place}, which {limit.name} ~ {law} reaches")
        else:  # the usual case, in which wording a message would be most of the cost
            self.domain.mass += mass

    # Conditions on several inputs

    def _cannot_be_negative(self, factor: _Factor) -> bool:
        def least(name: str) -> sp.Expr:
            limit = self.domain.limits.get((name, BELOW))
            return self.laws[name].support[0] if limit is None else limit.value

        return subtraction_free(factor.expression) and all(least(n) >= 0 for n in factor.names)

    def _probe_joint(self, factors: Sequence[_Factor]) -> None:
        groups = defaultdict(list)
        for factor in factors:
            groups[factor.names].append(factor)
        for names, own in groups.items():
            probes = probe_points({name: self.laws[name] for name in names}, _JOINT_PROBES)
            values = Formulas(factor.expression for factor in own)(probes.points)
            for limit in self.domain.limits.values():
                if limit.name in names:
                    values[:, limit.excludes(probes.points.values[limit.name])] = np.nan
            for factor, row in zip(own, values, strict=True):
                sign = self._sign_to_keep(factor, row)
                signed = replace(factor.condition, expression=sign * factor.expression)
                self._judge_probes(
                    signed, *self._with_point_between_probes(signed, sign * row, probes)
                )
                self.domain.joint.append(signed)
        if groups:
            self.domain.formulas = Formulas(c.expression for c in self.domain.joint)

    def _sign_to_keep(self, factor: _Factor, values: Array) -> int:
        """The sign that a factor must have for its condition to hold.

        For a sign condition it is that of the other factors at the centre. A denominator must keep
        the sign that it has itself.
        """
        if not factor.condition.is_sign:
            return _usual_sign(values)
        rest = factor.condition.expression / factor.expression
        return -1 if _is_negative(rest, {n: _nudged(x) for n, x in self.centre.items()}) else 1

    def _with_point_between_probes(
        self, condition: Condition, values: Array, probes: Probes
    ) -> tuple[Array, Probes]:
        """Search for a failure nearer the centre than any failing probe, and add it as one."""
        failing = probes.radii[values < 0]
        if (failing == 0).any():
            return values, probes
        laws = {name: self.laws[name] for name in probes.points.values}
        radius = probes.radii[probes.radii < failing.min(initial=np.inf)].max()
        ranges = ranges_within(laws, radius)
        for (name, side), limit in self.domain.limits.items():
            if name in ranges:
                low, high = ranges[name]
                ranges[name] = (
                    (max(low, limit.value), high)
                    if side == BELOW
                    else (low, min(high, limit.value))
                )
        try:
            point = negative_point(with_choices(condition.expression), ranges, _SEARCHED_BOXES)
        except Unprovable:  # a function that the search does not know
            point = None
        if point is None:
            return values, probes
        return np.append(values, -1), probes.with_point(laws, point)

    def _probe_inner(self) -> None:
        """Try the conditions on values that the model itself computes, such as a probability."""
        inner = self.outputs.inner_conditions() if self.laws else None
        if inner is None:
            return
        conditions, evaluator = inner
        probes = probe_points(self.laws, _INNER_PROBES)
        probes = probes.take(np.flatnonzero(self.domain.admits(probes.points)))
        values = evaluator.evaluate(probes.points)
        if any(law.atoms is not None for law in self.laws.values()):
            # From atom to atom a denominator may change its sign without passing through zero.
            may_jump = [not condition.is_sign for condition in conditions]
            values[may_jump] *= np.sign(evaluator.evaluate(self._centred(probes.points)))[may_jump]
        for condition, row in zip(conditions, values, strict=True):
            self._judge_probes(condition, row * (condition.is_sign or _usual_sign(row)), probes)

    def _centred(self, points: Points) -> Points:
        """The same points, with every continuous input moved to its centre."""
        columns = {
            name: x if self.laws[name].atoms else np.full(points.size, self.centre[name])
            for name, x in points.values.items()
        }
        return Points(columns, points.size)

    def _judge_probes(self, condition: Condition, values: Array, probes: Probes) -> None:
        """Refuse or warn where a value is negative, or for a denominator, is not positive."""
        wrong = np.flatnonzero(values < 0 if condition.is_sign else values <= 0)
        if wrong.size:
            # Of the nearest, the one that fails most, since one on the edge may fail by rounding.
            nearest = int(wrong[np.lexsort([values[wrong], probes.radii[wrong]])[0]])
            radius, where = probes.radii[nearest], probes.points.where(nearest)
            crossing = "passes through zero on the way to the point"
            finding = (
                f"{condition.what} {'is negative' if condition.is_sign else crossing}{where}, "
                f"which the laws of {listing(probes.points.values)} reach"
            )
            self.domain.judge(NormalDist().cdf(-radius), radius == 0, finding)


def _usual_sign(values: Array) -> int:
    """The sign at the centre, which is the first probe, or else at most of them."""
    sign = np.sign(values[0] if values[0] != 0 else np.nansum(np.sign(values)) + 0.5)
    return int(np.nan_to_num(sign))


def _nudged(value: float) -> float:
    """A value slightly above this one, at which a formula is unlikely to be zero by accident."""
    return value + 1e-9 * (abs(value) or 1)


def _is_negative(expression: sp.Expr, at: Mapping[str, float]) -> bool:
    point = Points({name: np.array([value]) for name, value in at.items()}, 1)
    return bool(Formulas([expression])(point)[0, 0] < 0)


def _grouped_by_inputs(
    product: sp.Expr, condition: Condition, atoms: Mapping[str, float]
) -> Iterator[_Factor]:
    groups = defaultdict(list)
    for factor in sp.Mul.make_args(product):
        if factor.free_symbols:
            groups[tuple(symbols_of([factor]))].append(factor)
    for names, factors in groups.items():
        yield _Factor(names, sp.Mul(*factors), condition, atoms)


def _roots(expression: sp.Expr, law: Law, crossing: bool) -> list[sp.Expr]:
    """The zeros of a formula in a law's closed support.

    With `crossing`, they are only the places where the sign changes, poles included.
    """
    if expression.is_Symbol:
        return [sp.S.Zero] if law.bounds[0] <= 0 <= law.bounds[1] else []
    (x,), (low, high) = expression.free_symbols, law.support
    field = Field([expression])
    if field.generators == (x,):
        ratio = field.ratio(expression)
        polynomial = ratio.numerator * ratio.denominator if crossing else ratio.numerator
        return [root for root in real_roots(polynomial, crossing) if low <= root <= high]
    ends = [end for end in (low, high) if end.is_finite and expression.xreplace({x: end}) == 0]
    inside = find_zeros([expression], low, high)
    return ends + [root for root in inside if all(abs(root - end) > 1e-30 for end in ends)]
