"""The high-precision check of an expansion, and of every stage behind it.

The *reference* is the model's true statistics. The method and its terms are in ``check/``.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from concurrent.futures import Executor
from dataclasses import dataclass, replace

import gmpy2

from ..arithmetic.kinds import MPFR, read_only
from ..arithmetic.precise import (
    DOUBLE_BITS,
    Array,
    bits_for,
    checked_digits,
    elementwise,
    precision,
)
from ..core.arguments import whole_number
from ..core.errors import InputError, warn
from ..core.messages import brief, listing
from ..core.names import Named
from ..core.pickling import ReadOnlyArrays
from ..core.tables import Table
from ..models.binding import OutputsLike, bind
from ..models.outputs import Comparison
from ..models.problem import Problem
from ..statistics.expansion import Expansion
from .check.error_budget import Accuracy, ErrorBudget
from .check.stages import Stage, StageChecker, fast_digits
from .statistics import NAMES, Request, Statistics, pairs
from .check.true_values import TrueValues, find_true_values
from .decimals import decimal_texts

_GUARD_DIGITS = 2
"""The reference's numbers keep this many beyond those established, so that they round rightly."""
_CONVERSION_DIGITS = 200
"""Extra precision while they are rounded in decimal, so that binary rounding does not show."""


@dataclass(frozen=True)
class ReferenceIndices(ReadOnlyArrays):
    """A model's true Sobol' indices. They are NaN for a constant output.

    Attributes
    ----------
    first, total : numpy.ndarray
        The first-order and total indices, with shape (outputs, inputs).
    interactions : mapping
        For each pair of inputs, its second-order index, with shape (outputs,).

    Examples
    --------
    >>> inputs = {"x": spc.Uniform(0, 1), "y": spc.Uniform(0, 1)}
    >>> sobol = spc.verify(spc.expand("x*y", inputs, degree=2), digits=6).reference.sobol
    >>> float(sobol.first[0, 0]), float(sobol.interactions["x", "y"][0])
    (0.42857143, 0.14285714)
    """

    first: Array
    total: Array
    interactions: Mapping[tuple[str, str], Array]


@dataclass(frozen=True, eq=False, repr=False)
class ReferenceStatistics(ReadOnlyArrays):
    """A model's true statistics, under the names and in the shapes of an expansion's.

    In a check's `reference` they are mpmath numbers, and in its `decimals` they are strings.

    Attributes
    ----------
    outputs, inputs : tuple of str
        Their names, in order.
    mean, variance, sd, skewness, kurtosis : numpy.ndarray
        Each has shape (outputs,). The kurtosis of a normal law is 3.
    sobol : ReferenceIndices
        The Sobol' indices.
    coefficients : numpy.ndarray
        The model's projection on each term of the expansion, with shape (outputs, terms).
    multi_indices : numpy.ndarray
        Each term's degree in each input, with shape (terms, inputs).

    Examples
    --------
    >>> check = spc.verify(spc.expand("x^2", {"x": spc.Uniform(0, 1)}, degree=2), digits=6)
    >>> float(check.reference.mean[0])
    0.33333333
    """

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
    """The result of `verify`. Its digits are checked by agreement between refinements, not proved.

    Attributes
    ----------
    requested_digits : int
        The digits that were asked for.
    digits : int
        How many digits of the reference are established.
    stages : tuple of Stage
        Each step of the fast computation, in order.
    reference : ReferenceStatistics
        The model's true statistics, as mpmath numbers with two guard digits. They are NaN if no
        digit is established.
    accuracy : tuple of Accuracy
        Each fast result's error, and its causes.
    warnings : tuple of str
        Why fewer digits were established than requested, if so.
    decimals : ReferenceStatistics
        The reference as strings that stop at the last established digit, with None for NaN.
    passed : bool
        Whether every stage agrees and the requested digits were reached.

    Examples
    --------
    >>> check = spc.verify(spc.expand("x^2", {"x": spc.Uniform(0, 1)}, degree=2), digits=10)
    >>> check.passed, check.digits, check.decimals.mean[0]
    (True, 10, '0.3333333333')
    """

    requested_digits: int
    digits: int
    stages: tuple[Stage, ...]
    reference: ReferenceStatistics
    accuracy: tuple[Accuracy, ...]
    warnings: tuple[str, ...]
    decimals: ReferenceStatistics

    @property
    def passed(self) -> bool:
        """Every stage agrees, and the digits were reached. Truncation error is no failure."""
        return self.digits >= self.requested_digits and all(stage.passed for stage in self.stages)

    def __repr__(self) -> str:
        if failed := failed_stages(self):
            verdict = f"failed at {listing(failed)}"
        else:
            verdict = "passed" if self.passed else "fell short"
        return f"<Check {verdict}: {self.digits} of {self.requested_digits} digits>"

    def _repr_html_(self) -> str:
        return stages_table(self).html()


def failed_stages(check: Check) -> list[str]:
    """The names of the stages that disagree."""
    return [stage.name for stage in check.stages if not stage.passed]


def stages_table(check: Check) -> Table:
    """A row for each stage."""
    rows = []
    for stage in check.stages:
        verdict = "agrees" if stage.passed else "DISAGREES"
        rows.append([stage.name, verdict, stage.detail, str(stage.correct_digits)])
    title = f"Stages, checked to {check.digits} of {check.requested_digits} digits"
    return Table(title, ["stage", "verdict", "compared", "correct digits"], rows, text_columns=3)


def verify(
    expansion: Expansion,
    digits: int = 30,
    *,
    outputs: OutputsLike | None = None,
    max_evaluations: int | None = None,
    executor: Executor | None = None,
) -> Check:
    """Check an expansion stage by stage, and find the model's true statistics.

    The model is integrated in high precision, on finer and finer rules until they agree: tanh–sinh
    rules [1]_ for one input, and grids of Gauss rules [2]_ for several. If they do not agree to
    all the digits, a warning says why.

    Parameters
    ----------
    expansion : Expansion
        The result of `expand`.
    digits : int, default 30
        The digits wanted of the true statistics.
    outputs : Outputs, formula, mapping, sequence or callable, optional
        The model, as for `expand`. It is needed only for an expansion that was loaded from a file
        or fitted to data.
    max_evaluations : int, optional
        Roughly the most points on the grids. By default it follows from the model's cost.
    executor : concurrent.futures.Executor, optional
        Shares out the model's evaluations.

    Returns
    -------
    Check
        The true statistics, a verdict on each stage, and the error of each fast result.

    References
    ----------
    .. [1] H. Takahasi and M. Mori, "Double exponential formulas for numerical integration",
       Publications of the Research Institute for Mathematical Sciences 9, 1974.
    .. [2] W. Gautschi, "Orthogonal Polynomials: Computation and Approximation", Oxford University
       Press, 2004.

    Examples
    --------
    >>> check = spc.verify(spc.expand("exp(x)", {"x": spc.Uniform(0, 1)}, degree=4), digits=20)
    >>> check
    <Check passed: 20 of 20 digits>
    >>> check.decimals.mean[0]
    '1.7182818284590452354'
    """
    if not isinstance(expansion, Expansion):
        raise InputError(
            f"verify takes an expansion, the result of expand; got {brief(repr(expansion))}."
        )
    digits = checked_digits(digits)
    if max_evaluations is not None:
        max_evaluations = whole_number(max_evaluations, "max_evaluations", 1)
    problem = _problem_of(expansion, outputs)
    request = Request(expansion.multi_indices, pairs(len(expansion.inputs)), digits)
    true_values = find_true_values(
        problem, request, executor, max_evaluations, least_digits=fast_digits(expansion)
    )
    # A function's outputs have no names until it has been called.
    if true_values.evaluator.problem.outputs.names != expansion.outputs:
        raise InputError(
            f"The expansion is of {listing(expansion.outputs)}, "
            f"not of {listing(problem.outputs.names)}."
        )
    with precision(true_values.bits):
        check = _compare(expansion, true_values, request)
    for message in check.warnings:
        warn(message)
    return check


def _problem_of(expansion: Expansion, outputs: OutputsLike | None) -> Problem:
    if outputs is not None:
        problem = bind(outputs, dict(zip(expansion.inputs, expansion.laws, strict=True)))
        return replace(problem, basis=expansion.basis)
    if expansion.surrogate.problem is None:
        raise InputError(
            "This expansion was loaded or fitted to data, so it has no model. Pass outputs= too."
        )
    return expansion.surrogate.problem


def _compare(expansion: Expansion, true_values: TrueValues, request: Request) -> Check:
    """Every stage and result against the reference, at the true values' precision."""
    checker = StageChecker(expansion, true_values)
    comparisons = checker.compare_model(request.digits)
    early_stages = checker.stages(comparisons)
    digits, reason = _established_digits(true_values, comparisons)
    model_error = max([0.0, *(step.fast_error for step in comparisons)])
    budget = ErrorBudget(expansion, true_values, request, digits, model_error)
    shortfall = f"Only {digits} of the {request.digits} digits could be established: {reason}."
    return Check(
        requested_digits=request.digits,
        digits=digits,
        stages=(*early_stages, *budget.stages()),
        reference=_as_numbers(expansion, true_values.statistics, digits),
        accuracy=tuple(budget.accuracies()),
        warnings=(shortfall,) if digits < request.digits else (),
        decimals=_as_strings(expansion, true_values.statistics, digits),
    )


def _established_digits(true_values: TrueValues, comparisons: list[Comparison]) -> tuple[int, str]:
    """The digits, and why there are no more. The true values may rely on a step that is weaker."""
    weaker = [step for step in comparisons if step.supports < true_values.digits]
    if not weaker:
        return true_values.digits, true_values.reason
    weakest = min(weaker, key=lambda step: step.supports)
    digits = max(0, int(weakest.supports))
    return digits, true_values.reason if digits == true_values.digits else weakest.shortfall


def _as_strings(expansion: Expansion, true: Statistics, digits: int) -> ReferenceStatistics:
    texts = [decimal_texts(getattr(true, name), true.scale(name), digits) for name in NAMES]
    sd = decimal_texts(MPFR.sqrt(true.variance), MPFR.sqrt(true.scale("variance")), digits)
    return _for_the_user(expansion, Statistics(*texts), sd, read_only)


def _as_numbers(expansion: Expansion, true: Statistics, digits: int) -> ReferenceStatistics:
    kept = digits + _GUARD_DIGITS if digits else 0

    def rounded(name: str) -> Array:
        with precision(DOUBLE_BITS):  # a scale only places the last digit
            scales = true.scale(name)
        with precision(bits_for(digits + _CONVERSION_DIGITS)):
            texts = decimal_texts(getattr(true, name), scales, kept)
            return elementwise(lambda text: gmpy2.mpfr(text or "nan"), texts)

    statistics = Statistics(*map(rounded, NAMES))
    with precision(bits_for(digits + _GUARD_DIGITS)):
        sd = MPFR.sqrt(statistics.variance)
    return _for_the_user(expansion, statistics, sd, MPFR.export)


def _for_the_user(
    expansion: Expansion, statistics: Statistics, sd: Array, export: Callable[[Array], Array]
) -> ReferenceStatistics:
    by_pair = zip(expansion.sobol.interactions, export(statistics.interactions.T), strict=True)
    return ReferenceStatistics(
        outputs=expansion.outputs,
        inputs=expansion.inputs,
        mean=export(statistics.mean),
        variance=export(statistics.variance),
        sd=export(sd),
        skewness=export(statistics.skewness),
        kurtosis=export(statistics.kurtosis),
        sobol=ReferenceIndices(
            export(statistics.first), export(statistics.total), Named(dict(by_pair))
        ),
        coefficients=export(statistics.coefficients),
        multi_indices=expansion.multi_indices,
    )
