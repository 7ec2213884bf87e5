"""The high-precision check of an expansion and of every stage behind it."""

from __future__ import annotations

import math
from collections.abc import Mapping
from concurrent.futures import Executor
from dataclasses import dataclass, fields
from decimal import Context, Decimal
from typing import Any

import gmpy2
import numpy as np

from ..arithmetic.kinds import MPFR
from ..arithmetic.precise import Array, bits_for, checked_digits, elementwise, log10, precision
from ..core.arguments import whole_number
from ..core.errors import InputError, warn
from ..core.messages import brief, listing
from ..core.names import Named
from ..core.tables import Table
from ..models.binding import bind
from ..statistics.expansion import Expansion
from .check.error_budget import Accuracy, error_budget
from .check.stages import Checker, Stage
from .check.statistics import Request, Statistics, pairs
from .check.true_values import find_true_values


@dataclass(frozen=True)
class ReferenceIndices:
    first: Array
    total: Array
    interactions: Mapping[tuple[str, str], Array]


@dataclass(frozen=True, eq=False, repr=False)
class ReferenceStatistics:
    """The model's true statistics as mpmath numbers, under the names and shapes of an expansion's."""

    outputs: tuple[str, ...]
    inputs: tuple[str, ...]
    mean: Array
    variance: Array
    sd: Array
    skewness: Array
    kurtosis: Array
    sobol: ReferenceIndices
    coefficients: Array
    multi_indices: Array

    def __repr__(self) -> str:
        return f"<true statistics of {listing(self.outputs, 3)}>"


@dataclass(frozen=True, eq=False, repr=False)
class Check:
    """The result of `verify`. The digits are checked by agreement between refinements, not proved."""

    requested_digits: int
    digits: int
    """How many digits of the reference are established."""
    stages: tuple[Stage, ...]
    reference: ReferenceStatistics
    accuracy: tuple[Accuracy, ...]
    warnings: tuple[str, ...]
    _text: Statistics
    """The reference as decimal strings that stop at the last established digit."""

    @property
    def passed(self) -> bool:
        """Every stage agrees, and the digits asked for were reached. Truncation error is no failure."""
        return self.digits >= self.requested_digits and all(stage.passed for stage in self.stages)

    def __repr__(self) -> str:
        failed = [stage.name for stage in self.stages if not stage.passed]
        verdict = (
            "passed" if self.passed else f"failed at {listing(failed)}" if failed else "fell short"
        )
        return f"<Check {verdict}: {self.digits} of {self.requested_digits} digits>"

    def _repr_html_(self) -> str:
        return stages_table(self).html()


def stages_table(check: Check) -> Table:
    rows = [
        [s.name, "agrees" if s.passed else "DISAGREES", s.detail, str(s.correct_digits)]
        for s in check.stages
    ]
    title = f"Stages, checked to {check.digits} of {check.requested_digits} digits"
    return Table(title, ["stage", "verdict", "compared", "correct digits"], rows, text_columns=3)


def verify(
    expansion: Expansion,
    digits: int = 30,
    *,
    outputs: Any = None,
    max_evaluations: int | None = None,
    executor: Executor | None = None,
) -> Check:
    """Check an expansion stage by stage, and find the model's true statistics to `digits` digits.

    An expansion that was loaded from a file has no model, so pass its `outputs` again.

    >>> import mpmath
    >>> from symbolic_pc import Uniform, expand
    >>> check = verify(expand("exp(x)", {"x": Uniform(0, 1)}, degree=4), digits=20)
    >>> check, mpmath.nstr(check.reference.mean[0], 20)
    (<Check passed: 20 of 20 digits>, '1.7182818284590452354')
    """
    if not isinstance(expansion, Expansion):
        raise InputError(
            f"verify takes an expansion, the result of expand; got {brief(repr(expansion))}."
        )
    digits = checked_digits(digits)
    budget = (
        None if max_evaluations is None else whole_number(max_evaluations, "max_evaluations", 1)
    )
    model = (
        expansion.surrogate.problem
        if outputs is None
        else bind(outputs, dict(zip(expansion.inputs, expansion.laws, strict=True)))
    )
    if model is None:
        raise InputError(
            "This expansion was loaded or fitted to data, so it has no model. Pass outputs= too."
        )
    request = Request(expansion.multi_indices, pairs(len(expansion.inputs)), digits)
    # The stages are compared at the fast results' own precision, even if fewer digits are asked of the truth.
    truth = find_true_values(model, request, executor, budget, least_digits=expansion.digits or 16)
    if truth.oracle.model.outputs.names != expansion.outputs:
        raise InputError(
            f"The expansion is of {listing(expansion.outputs)}, not of {listing(model.outputs.names)}."
        )
    with precision(truth.bits):
        checker = Checker(expansion, truth, digits)
        stages = list(checker.all())
        reached = max(0, int(min(truth.digits, checker.reference_digits)))
        results, accuracy = error_budget(checker, request, reached)
        reason = truth.reason if reached == truth.digits else checker.shortfall
        text = Statistics(
            *(_decimals(truth.statistics, field.name, reached) for field in fields(Statistics))
        )
    messages = (
        [f"Only {reached} of the {digits} digits could be established: {reason}."]
        if reached < digits
        else []
    )
    for message in messages:
        warn(message)
    reference = _reference(expansion, truth.statistics, reached)
    return Check(
        digits, reached, (*stages, *results), reference, tuple(accuracy), tuple(messages), text
    )


def decimal_text(value: Any, scale: Any, digits: int) -> str | None:
    """A value down to the last of `digits` digits of `scale`; None if it is undefined or has no digit.

    A zero is written like 0e-30, because it too is known only that far.
    """
    if digits < 1 or not gmpy2.is_finite(value):
        return None
    # Against 1, "digits" are decimals. A scale that is a power of ten but for rounding counts as one.
    against_one = scale == 1 and abs(value) != 1
    last = -digits if against_one else math.floor(log10(scale) + 1e-12) + 1 - digits
    rounded = Decimal(int(gmpy2.rint(value / gmpy2.exp10(last)))).scaleb(last, Context(prec=10**6))
    return (
        f"0e{last}"
        if rounded == 0
        else format(rounded, "f" if rounded.adjusted() > -5 and last <= 0 else "e")
    )


def _decimals(statistics: Statistics, name: str, digits: int) -> Array:
    values = getattr(statistics, name)
    texts = [
        decimal_text(v, s, digits)
        for v, s in zip(values.flat, statistics.scale(name).flat, strict=True)
    ]
    return np.array(texts, dtype=object).reshape(values.shape)


def _reference(expansion: Expansion, statistics: Statistics, digits: int) -> ReferenceStatistics:
    """Numbers keep two guard digits beyond those established, and are NaN if none is."""

    def rounded(name: str) -> Array:
        values, scales = getattr(statistics, name), statistics.scale(name)
        with precision(bits_for(digits + 200)):
            texts = [
                decimal_text(v, s, digits and digits + 2)
                for v, s in zip(values.flat, scales.flat, strict=True)
            ]
            return elementwise(lambda t: gmpy2.mpfr(t or "nan"), texts).reshape(values.shape)

    s = Statistics(*(rounded(field.name) for field in fields(Statistics)))
    with precision(bits_for(digits + 2)):
        sd = MPFR.export(MPFR.sqrt(s.variance))
    joint = dict(zip(expansion.sobol.interactions, MPFR.export(s.interactions.T), strict=True))
    return ReferenceStatistics(
        expansion.outputs,
        expansion.inputs,
        MPFR.export(s.mean),
        MPFR.export(s.variance),
        sd,
        MPFR.export(s.skewness),
        MPFR.export(s.kurtosis),
        ReferenceIndices(MPFR.export(s.first), MPFR.export(s.total), Named(joint)),
        MPFR.export(s.coefficients),
        expansion.multi_indices,
    )
