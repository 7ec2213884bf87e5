"""Splitting the error of each fast result into rounding, quadrature and truncation.

Each statistic has four versions, and each kind of error is the distance between two neighbours::

    fast         as `expand` gave it
      | rounding
    refitted     the same fit in high precision
      | quadrature
    projected    the polynomial with the same terms and the true coefficients
      | truncation
    true         the model's own

Only rounding can fail a stage. The other two are the price of the degree and the nodes chosen.

With no degree, the statistics come from the model and not from the polynomial. They then have no
truncation error, and their stages fail if they are further off than their stated errors allow.

The *allowance* for rounding starts as an absolute error in each coefficient, and is carried through
to each statistic. It is generous, since it is meant to catch a faulty routine, not a sound one.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ...arithmetic.kinds import DOUBLE
from ...arithmetic.precise import Array, real, reals
from ...statistics.comparison import ErrorEstimates
from ...statistics.cubature.errors import ROUNDING
from ...statistics.estimates import MOMENTS
from ...statistics.expansion import Expansion
from ...statistics.shape import EXACT, tail_gain
from ..statistics import Established, Request, Statistics, fast_digits, is_undefined
from .reference import Reference
from .refitting import of_polynomial, refit
from .stages import DOUBLE_NEEDS, Stage, unchecked_stage

_ESTIMATE_SAFETY = 10
"""A result that cannot be repeated may be off by this many times its own estimate of its error."""

_SAFETY = 100
"""The factor between the rounding error expected of a coefficient in doubles and that allowed."""
_ROUNDINGS = 10
"""The roundings expected for each degree of a polynomial, besides those of standardising a node."""
_MAX_MODEL_ERROR = 10.0**-DOUBLE_NEEDS
"""A model that is less accurate than its stages must be gets no further allowance for it."""
_AXIS_MARGIN = 2
"""An expansion in high precision is not held to this many last digits of the reference polynomials.
"""
_RATIO_SAFETY = 10
"""The allowance is this much larger for a skewness, a kurtosis or an index, which are ratios."""
_SUBNORMAL = 1e-320
"""This much error is always allowed in a variance, since a double so small has hardly a digit."""


@dataclass(frozen=True)
class Accuracy:
    """One fast result against its true value.

    Errors are relative, except that an index or a skewness is measured against 1, and a
    coefficient against the standard deviation. An error that could not be found is NaN.

    Attributes
    ----------
    output : str
        The output's name.
    statistic : str
        A moment, an index such as "S[x]", "ST[x]" or "S[x,y]", or "coefficients" for their worst.
    correct_digits : int
        The digits of the fast result that are right, as far as the true value is established.
    error : float
        Its distance from the true value.
    rounding : float
        The part that higher precision would remove.
    quadrature : float
        The part that more nodes or points would remove.
    truncation : float
        The part that a higher degree would remove.

    Examples
    --------
    >>> check = spc.verify(spc.expand("exp(x)", {"x": spc.Uniform(0, 1)}, degree=4), digits=12)
    >>> variance = next(entry for entry in check.accuracy if entry.statistic == "variance")
    >>> variance.correct_digits, variance.truncation > variance.rounding
    (8, True)
    """

    output: str
    statistic: str
    correct_digits: int
    error: float
    rounding: float
    quadrature: float
    truncation: float


class _Errors(NamedTuple):
    """The errors in one kind of statistic, against its scale. Each has a row for each output."""

    total: Array
    rounding: Array
    quadrature: Array
    truncation: Array


class ErrorBudget:
    """An expansion's results against the true values. Use it at their precision.

    `model_error` is the relative error that was found in the model's own fast values. Unless
    `is_repeatable`, the fit is not repeated in high precision, and rounding is not told from the
    rest.
    """

    def __init__(
        self,
        expansion: Expansion,
        true: Established,
        reference: Reference,
        request: Request,
        model_error: float,
        is_repeatable: bool = True,
    ) -> None:
        self._expansion = expansion
        self._digits = true.digits.mapped(lambda d: np.floor(d).reshape(len(d), -1))
        self._true = true.values
        self._fast = _as_statistics(expansion, expansion.coefficients)
        self._stated = None
        if expansion.tolerance is not None and expansion.estimate is not None:
            self._stated = _as_statistics(expansion.errors, expansion.coefficients)

        # Only moments that are exactly those of the polynomial can be checked for rounding.
        has_kurtosis = not np.isnan(expansion.kurtosis.astype(float)).all()
        higher_moments = expansion.moment_method == EXACT and has_kurtosis
        fit = refit(expansion, reference, request) if is_repeatable else None
        self._projected = of_polynomial(reference, self._true.coefficients, request, higher_moments)
        self._refitted = None
        if fit is not None:
            self._refitted = of_polynomial(reference, fit.coefficients, request, higher_moments)

        nearest = self._refitted or self._true
        # A polynomial that misses all of the variance is still fitted to values that vary.
        is_wider = np.asarray(self._true.variance > nearest.variance, bool)
        widest = replace(
            nearest, variance=np.where(is_wider, self._true.variance, nearest.variance)
        )
        allowed = _coefficient_allowance(expansion, reference, widest, model_error)
        allowed = allowed * (1 if fit is None else fit.magnification)
        self._allowances = _allowances(expansion, allowed, nearest, higher_moments)

        self._statistics_by_stage = {"coefficients": ["coefficients"], "moments": list(MOMENTS)}
        if expansion.inputs:
            self._statistics_by_stage["indices"] = ["first", "total", "interactions"]
        self._errors = {
            name: self._split(name)
            for names in self._statistics_by_stage.values()
            for name in names
        }

    def stages(self) -> list[Stage]:
        """The last stages of the check: coefficients, moments and indices."""
        return [self._stage(stage, names) for stage, names in self._statistics_by_stage.items()]

    def accuracies(self) -> list[Accuracy]:
        """Every result that has a true value, output by output."""
        return [
            accuracy
            for row in range(len(self._expansion.outputs))
            for name in self._errors
            for accuracy in self._accuracies(row, name)
        ]

    def _is_from_model(self, name: str) -> bool:
        return self._stated is not None and name != "coefficients"

    def _split(self, name: str) -> _Errors:
        scale = self._true.scale(name)

        def distance(a: Statistics | None, b: Statistics | None) -> Array:
            if a is None or b is None:
                errors = np.full(scale.shape, np.nan)
            else:
                errors = (abs(getattr(a, name) - getattr(b, name)) / scale).astype(float)
            return errors.reshape(len(scale), -1)

        total = distance(self._fast, self._true)
        # A fast result that is NaN for want of precision has no right digit.
        is_lost = is_undefined(getattr(self._fast, name)) & ~is_undefined(getattr(self._true, name))
        total[is_lost.reshape(total.shape)] = 1
        total[getattr(self._digits, name) < 1] = np.nan
        if self._is_from_model(name):  # it cannot be repeated, so small errors count as rounding
            rounding = np.minimum(total, ROUNDING)
            return _Errors(total, rounding, quadrature=total - rounding, truncation=0 * total)
        return _Errors(
            total=total,
            rounding=distance(self._fast, self._refitted),
            quadrature=distance(self._refitted, self._projected),
            truncation=distance(self._projected, self._true),
        )

    def _is_sound(self, name: str) -> bool:
        """Whether every error in a statistic is within its allowance. An unknown error counts as
        so.
        """
        scale = self._true.scale(name)
        errors, doubt = self._errors[name], 10.0 ** -getattr(self._digits, name)
        if self._is_from_model(name):
            stated = (getattr(self._stated, name) / scale).astype(float).reshape(len(scale), -1)
            return not (errors.total > _ESTIMATE_SAFETY * (stated + doubt)).any()
        limit = (self._allowances[name][:, None] / scale.reshape(len(scale), -1)).astype(float)
        if self._refitted is None and name == "coefficients":
            estimate = self._expansion.error[:, None]
            limit = limit + _ESTIMATE_SAFETY * estimate + doubt
            return not (errors.total > limit).any()
        return not (errors.rounding > limit).any()

    def _stage(self, stage: str, names: list[str]) -> Stage:
        rows = range(len(self._expansion.outputs))
        found = [a.correct_digits for n in names for row in rows for a in self._accuracies(row, n)]
        passed = all(self._is_sound(name) for name in names)
        if not found:
            return unchecked_stage(stage, passed)
        if self._is_from_model(names[0]):
            remark = "judged by their stated errors"
        elif self._refitted is None:
            remark = "the fit cannot be repeated, so rounding is unchecked"
        else:
            rounding = max(np.nanmax(self._errors[name].rounding, initial=0) for name in names)
            digits = _digits_left(rounding, fast_digits(self._expansion))
            remark = f"rounding alone leaves {digits} digits"
        return Stage(stage, min(found), passed, f"against the model's true values; {remark}")

    def _accuracies(self, row: int, name: str) -> Iterator[Accuracy]:
        errors = np.array([part[row] for part in self._errors[name]])
        known = np.minimum(getattr(self._digits, name)[row], fast_digits(self._expansion))
        if name == "coefficients":
            errors, known = errors.max(axis=1, keepdims=True), known.min(keepdims=True)
        output = self._expansion.outputs[row]
        labels = _labels(self._expansion, name)
        for label, (total, *parts), most in zip(labels, errors.T.tolist(), known, strict=True):
            if not math.isnan(total):
                yield Accuracy(output, label, _digits_left(total, int(most)), total, *parts)


def _digits_left(error: float, most: int) -> int:
    return most if error == 0 else int(np.clip(-math.log10(error), 0, most))


def _as_statistics(source: Expansion | ErrorEstimates, coefficients: Array) -> Statistics:
    sobol = source.sobol
    by_pair = np.array(list(sobol.interactions.values()), dtype=object)
    interactions = by_pair.reshape(-1, len(coefficients)).T
    moments = [getattr(source, name) for name in MOMENTS]
    arrays = (*moments, sobol.first, sobol.total, interactions, coefficients)
    return Statistics(*map(reals, arrays))


def _labels(expansion: Expansion, name: str) -> list[str]:
    """What `Accuracy` calls each column of a statistic."""
    if name == "first":
        return [f"S[{x}]" for x in expansion.inputs]
    if name == "total":
        return [f"ST[{x}]" for x in expansion.inputs]
    if name == "interactions":
        return [f"S[{x},{y}]" for x, y in expansion.sobol.interactions]
    return [name]


def _coefficient_allowance(
    expansion: Expansion, reference: Reference, statistics: Statistics, model_error: float
) -> Array:
    """For each output, the absolute error allowed in a coefficient.

    `model_error` is the relative error that was found in the model's own fast values.
    """
    sd = statistics.sd
    known = min((axis.digits for axis in reference.axes), default=math.inf)
    if expansion.digits:
        digits = min(expansion.digits, known - _AXIS_MARGIN)
        scale = sd + abs(statistics.mean) * (sd == 0)
        return real(10) ** -digits * scale + reference.noise

    size = abs(statistics.mean.astype(float))
    # With the safety factor, the model's measured error is allowed ten times over.
    in_values = reference.problem.noise(size) + min(model_error, _MAX_MODEL_ERROR) * size / 10
    conditioning = max((axis.conditioning for axis in expansion.surrogate.axes), default=0)
    per_degree = DOUBLE.epsilon * (_ROUNDINGS + conditioning) + 10.0**-known
    in_polynomials = per_degree * (1 + expansion.degree) * sd
    return _SAFETY * (reals(in_values) + in_polynomials)


def _allowances(
    expansion: Expansion, coefficient: Array, statistics: Statistics, higher_moments: bool
) -> dict[str, Array]:
    """The absolute error allowed in each statistic, given that allowed in a coefficient."""
    terms, sd = expansion.multi_indices, statistics.sd
    sd_error = coefficient * math.sqrt(len(terms))  # the sd is the coefficients' norm
    of_ratio = _RATIO_SAFETY * sd_error / sd
    gain = tail_gain(expansion.surrogate.axes, terms) if higher_moments else 1.0
    return {
        **dict.fromkeys(("coefficients", "mean"), coefficient),
        "variance": sd_error * (2 * sd + sd_error) + _SUBNORMAL,
        **dict.fromkeys(("skewness", "kurtosis"), of_ratio * abs(statistics.kurtosis) * gain),
        **dict.fromkeys(("first", "total", "interactions"), of_ratio),
    }
