"""Whether the inputs' laws keep a model where it is defined.

A bounded law must stay inside entirely. An unbounded law is judged by the mass that it puts outside.
A condition on one input is decided from its roots, exactly if it is rational. A condition on several is
probed at the corners of the support and at points within it, and checked again at every node.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from statistics import NormalDist

import flint
import numpy as np
import sympy as sp

from ..arithmetic.precise import Array, precision
from ..core.errors import DomainError, listing
from ..formulas.conditions import Condition, subtraction_free
from ..formulas.evaluation import Formulas
from ..formulas.points import Points
from ..formulas.symbols import substitute, symbols_of
from ..formulas.text import readable
from ..formulas.zeros import find_zeros
from ..laws import Law
from ..laws.integration.subintervals import subintervals
from .outputs import Outputs
from .probes import probe_points, typical

QUIET_MASS = 1e-15
TOLERATED_MASS = 1e-6


@dataclass(frozen=True)
class Limit:
    """An input must stay on one side of a value."""

    name: str
    value: sp.Expr
    side: int
    """−1 if the input may not fall below the value, and 1 if it may not rise above it."""
    condition: Condition
    position: float
    """The value as a double."""

    def excludes(self, x: Array) -> Array:
        return x < self.position if self.side < 0 else x > self.position

    @property
    def place(self) -> str:
        value = (
            readable(self.value)
            if self.value.is_Rational and self.value.q < 10**6
            else f"{float(self.value):.6g}"
        )
        relation = "=" if not self.condition.is_sign else "<" if self.side < 0 else ">"
        return (
            f"{self.condition.what} is {self.condition.fault} when {self.name} {relation} {value}"
        )


@dataclass
class Domain:
    limits: dict[tuple[str, int], Limit] = field(default_factory=dict)
    joint: list[Condition] = field(default_factory=list)
    """Conditions on several inputs, each signed so that it holds where it is not negative."""
    mass: float = 0.0
    """The probability that the inputs fall outside."""
    warnings: list[str] = field(default_factory=list)
    formulas: Formulas | None = None

    def violations(self, points: Points) -> Iterator[tuple[Array, Condition]]:
        for limit in self.limits.values():
            yield limit.excludes(points.values[limit.name]), limit.condition
        if self.formulas is not None:
            doubles = Points(
                {name: x.astype(float) for name, x in points.values.items()}, points.size
            )
            with np.errstate(all="ignore"):
                yield from zip(self.formulas.unchecked(doubles) < 0, self.joint, strict=True)

    def obstacle(self, name: str, nodes: Array) -> str:
        """Why an input cannot have a rule with these nodes, if it cannot."""
        for limit in self.limits.values():
            if limit.name == name and limit.excludes(nodes).any():
                return f"more nodes would leave the model's domain. {limit.place}"
        return ""

    def admits(self, points: Points) -> Array:
        inside = np.ones(points.size, dtype=bool)
        for outside, _ in self.violations(points):
            inside &= ~outside
        return inside

    def require(self, points: Points) -> None:
        for outside, condition in self.violations(points):
            if outside.any():
                raise DomainError(
                    f"{condition.what} is {'negative' if condition.is_sign else 'past its zero'} at a node"
                    f"{points.where(int(outside.argmax()))}. Use fewer nodes, or bound the law with Truncated."
                )

    def judge(self, mass: float, bounded: bool, finding: str) -> None:
        if bounded:
            raise DomainError(f"{finding}. Narrow the law.")
        if mass > TOLERATED_MASS:
            raise DomainError(
                f"{finding}, with probability {mass:.2g}. Bound the law with Truncated, or use another."
            )
        self.mass += mass
        if mass >= QUIET_MASS:
            self.warnings.append(
                f"{finding}, with probability {mass:.2g}. That tail is ignored; Truncated would remove it."
            )


def find_domain(outputs: Outputs, laws: Mapping[str, Law], needs_variance: bool) -> Domain:
    domain, centre = Domain(), {name: typical(law) for name, law in laws.items()}
    several = []
    for names, expression, condition in _factors(outputs, centre):
        if len(names) > 1:
            several.append((names, expression, condition))
            continue
        law, (name,) = laws[names[0]], names
        for root in _roots(expression, law, condition.is_sign):
            position = float(root)
            side = -1 if position <= centre[name] else 1
            if position == centre[name]:  # the wrong side is the one where the condition fails
                above = {**centre, name: centre[name] + 1e-9 * (abs(centre[name]) or 1)}
                side = (
                    1
                    if substitute(
                        condition.expression, {n: sp.Float(x) for n, x in above.items()}
                    ).is_negative
                    else -1
                )
            limit, known = (
                Limit(name, root, side, condition, position),
                domain.limits.get((name, side)),
            )
            at_end = position in law.bounds and root in law.support
            if known is not None and side * (root - known.value) >= 0:
                continue
            if not condition.is_sign and _tail(law, limit) + at_end >= QUIET_MASS:
                if not _diverges(outputs, law, limit, centre):
                    continue
                if at_end and needs_variance:
                    raise DomainError(
                        f"{limit.place}, at the end of {law}, so the variance is infinite. Narrow the law."
                    )
            if not at_end:
                domain.limits[name, side] = limit
    for limit in domain.limits.values():
        law = laws[limit.name]
        bounded = math.isfinite(law.bounds[limit.side > 0])
        mass = _tail(law, limit)
        if bounded or mass >= QUIET_MASS:
            domain.judge(mass, bounded, f"{limit.place}, which {limit.name} ~ {law} reaches")
        else:
            domain.mass += mass

    def nonnegative(name: str) -> bool:
        return bool(
            (
                domain.limits[name, -1].value
                if (name, -1) in domain.limits
                else laws[name].support[0]
            )
            >= 0
        )

    several = [s for s in several if not (subtraction_free(s[1]) and all(map(nonnegative, s[0])))]
    if several:
        _probe_joint(domain, laws, [Condition(e, c.what, c.kind) for _, e, c in several])
    inner = outputs.inner_conditions() if laws else None
    if inner is not None:
        points, radii = probe_points(laws, 32)
        inside = np.flatnonzero(domain.admits(points))
        _judge_probes(
            domain,
            laws,
            inner[0],
            inner[1].evaluate(points.take(inside)),
            points.take(inside),
            radii[inside],
        )
    return domain


def _factors(
    outputs: Outputs, centre: Mapping[str, float]
) -> Iterator[tuple[tuple[str, ...], sp.Expr, Condition]]:
    """Each distinct factor that must keep its sign, or stay away from zero, with the inputs in it."""
    seen = set()
    for condition in outputs.conditions():
        expression = condition.expression
        if condition.kind == "whole":
            raise DomainError(
                f"{condition.what} must be a whole number, so {expression} cannot be uncertain."
            )
        if (
            expression.is_Symbol and centre[expression.name] > 0
        ):  # the usual case: a rate that is an input
            yield (expression.name,), expression, condition
            continue
        if not expression.free_symbols:
            condition.check()
            continue
        coefficient, expression = expression.as_coeff_Mul()
        if (expression, coefficient > 0, condition.is_sign) in seen:
            continue
        seen.add((expression, coefficient > 0, condition.is_sign))
        if condition.is_sign:
            at = {s: sp.Float(centre[s.name]) for s in expression.free_symbols}
            if (coefficient * expression.xreplace(at)).is_negative:
                where = listing(f"{s.name} = {centre[s.name]:.6g}" for s in at)
                raise DomainError(
                    f"{condition.what} is negative at {where}, in the middle of the inputs' laws."
                )
        groups = defaultdict(list)
        for factor in sp.Mul.make_args(expression):
            if factor.free_symbols:
                groups[tuple(symbols_of([factor]))].append(factor)
        yield from ((names, sp.Mul(*factors), condition) for names, factors in groups.items())


def _roots(expression: sp.Expr, law: Law, crossing: bool) -> list[sp.Expr]:
    """The zeros in the closed support; with `crossing`, only the places where the sign changes."""
    low, high = law.support
    if expression.is_Symbol:
        return [sp.S.Zero] if law.bounds[0] <= 0 <= law.bounds[1] else []
    (x,) = expression.free_symbols
    parts = [part.as_poly(x) for part in sp.together(expression).as_numer_denom()]
    if any(part is None or not (part.domain.is_ZZ or part.domain.is_QQ) for part in parts):
        ends = [end for end in (low, high) if end.is_finite and expression.xreplace({x: end}) == 0]
        inside = find_zeros([expression], low, high)
        return ends + [root for root in inside if all(abs(root - end) > 1e-30 for end in ends)]
    polynomial = (parts[0] * parts[1] if crossing else parts[0]).clear_denoms()[1]
    roots = []
    for factor, power in flint.fmpz_poly([int(c) for c in polynomial.all_coeffs()[::-1]]).factor()[
        1
    ]:
        if power % 2 or not crossing:
            if factor.degree() == 1:
                roots.append(sp.Rational(-int(factor[0]), int(factor[1])))
            else:  # irrational, and FLINT certifies which roots are real
                roots += [
                    sp.Rational(float(z.real))
                    for z, _ in factor.complex_roots()
                    if z.imag.is_zero()
                ]
    return [root for root in roots if low <= root <= high]


def _tail(law: Law, limit: Limit) -> float:
    return float((law.cdf if limit.side < 0 else law.sf)(np.array(limit.position)))


def _diverges(outputs: Outputs, law: Law, limit: Limit, centre: Mapping[str, float]) -> bool:
    """Whether a zero of a denominator is a pole that the variance cannot survive."""
    root, (low, high) = float(limit.value), law.bounds
    reach = min(abs(centre[limit.name] - root) or 1.0, high - low)
    # Other inputs sit a little off centre, where a coefficient is unlikely to vanish by symmetry.
    values = {name: np.full(3, value + 1e-9 * (abs(value) or 1)) for name, value in centre.items()}
    values[limit.name] = root - limit.side * reach * np.array([1e-3, 1e-6, 1e-9])
    try:
        y = outputs.evaluate(Points(values, 3))
    except DomainError:
        return True
    with np.errstate(all="ignore"):
        near, far = np.abs(y[:, 2] - y[:, 1]), np.abs(y[:, 1] - y[:, 0])
        order = np.where(near <= 1e-9 * np.abs(y[:, 0]), 0, np.log10(near / far) / 3).max()
    vanishing = 0.0
    if limit.value in law.support:
        with precision(100):
            vanishing = subintervals(law)[-(limit.side > 0)].exponent(
                law.density_function(), far=False
            )
    return not 2 * order < 0.98 + vanishing


def _probe_joint(domain: Domain, laws: Mapping[str, Law], conditions: list[Condition]) -> None:
    groups = defaultdict(list)
    for condition in conditions:
        groups[tuple(symbols_of([condition.expression]))].append(condition)
    for names, group in groups.items():
        involved = {name: laws[name] for name in names}
        points, radii = probe_points(involved, 200)
        with np.errstate(all="ignore"):
            values = Formulas(c.expression for c in group).unchecked(points)
        for limit in domain.limits.values():
            if limit.name in names:
                values[:, limit.excludes(points.values[limit.name])] = np.nan
        signs = _judge_probes(domain, involved, group, values, points, radii)
        domain.joint += [
            Condition(int(s) * c.expression, c.what, c.kind)
            for s, c in zip(signs, group, strict=True)
        ]
    domain.formulas = Formulas(condition.expression for condition in domain.joint)


def _judge_probes(
    domain: Domain,
    laws: Mapping[str, Law],
    conditions: Sequence[Condition],
    values: Array,
    points: Points,
    radii: Array,
) -> Array:
    """Refuse or warn where a value leaves the sign that it has at the centre, and return those signs."""
    signs = np.where(
        values[:, 0] == 0, np.sign(np.nansum(np.sign(values), axis=1) + 0.5), np.sign(values[:, 0])
    )
    for condition, row, sign in zip(conditions, values, signs, strict=True):
        wrong = np.flatnonzero(row * sign < 0 if condition.is_sign else row * sign <= 0)
        if wrong.size:
            first = int(wrong[radii[wrong].argmin()])
            verb = (
                "is negative"
                if condition.is_sign
                else "passes through zero on the way to the point"
            )
            finding = f"{condition.what} {verb}{points.where(first)}, which the laws of {listing(laws)} reach"
            domain.judge(NormalDist().cdf(-radii[first]), radii[first] == 0, finding)
    return np.nan_to_num(signs)
