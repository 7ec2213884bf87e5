"""Verifying an expansion: the model's true statistics, and every stage against them.

The true statistics are proved where they can be (``proof/``), and checked elsewhere (``check/``).
"""

from __future__ import annotations

from concurrent.futures import Executor
from dataclasses import dataclass, field, replace

import numpy as np

from ..arithmetic.precise import checked_digits, precision
from ..core.arguments import whole_number
from ..core.errors import InputError, PrecisionError, warn
from ..core.frames import Layout, Tabular
from ..core.messages import brief, listing
from ..core.tables import Table
from ..models.binding import OutputsLike, bind
from ..models.outputs import Comparison
from ..models.problem import Problem
from ..statistics.expansion import Expansion
from ..statistics.frames import statistics_layout
from .check.error_budget import Accuracy, ErrorBudget
from .check.stages import Stage, StageChecker, verdict_on
from .presentation import ReferenceStatistics, as_intervals, as_numbers, as_strings
from .statistics import Request, pairs
from .true_values import TrueValues, find_true_values


@dataclass(frozen=True, eq=False, repr=False)
class Check(Tabular):
    """The result of `verify`. It tells how far the true values are known, and the fast ones right.

    Attributes
    ----------
    requested_digits : int
        The digits that were asked for.
    digits : int
        How many are established, of the moment or index that has the fewest among those that exist.
    proved : bool
        Whether they are proved. If not, they are only checked, by agreement between refinements.
    reason : str
        Why they are not proved, or blank.
    notes : tuple of str
        What qualifies them, such as where a law was cut.
    enclosures : ReferenceStatistics or None
        If they are proved, a pair of decimal strings for each statistic, between which it lies.
    stages : tuple of Stage
        Each step of the fast computation, in order.
    reference : ReferenceStatistics
        The model's true statistics, as mpmath numbers with two guard digits. One is NaN if it
        does not exist, or has no established digit.
    accuracy : tuple of Accuracy
        Each fast result's error, and its causes.
    warnings : tuple of str
        Why fewer digits were established than requested, if so.
    decimals : ReferenceStatistics
        The reference as strings that each stop at their last established digit, with None for NaN.
    passed : bool
        Whether every stage is sound and the digits were reached, by a proof if one was demanded.

    Examples
    --------
    >>> check = spc.verify(spc.expand("x^2", {"x": spc.Uniform(0, 1)}, degree=2), digits=10)
    >>> check.passed, check.digits, check.decimals.mean[0]
    (True, 10, '0.3333333333')
    >>> check.proved, check.enclosures.mean[0]
    (True, ('0.333333333333', '0.333333333334'))
    """

    requested_digits: int
    digits: int
    stages: tuple[Stage, ...]
    reference: ReferenceStatistics
    accuracy: tuple[Accuracy, ...]
    warnings: tuple[str, ...]
    decimals: ReferenceStatistics
    enclosures: ReferenceStatistics | None = None
    reason: str = ""
    notes: tuple[str, ...] = ()
    _needs_proof: bool = field(default=False, repr=False)

    @property
    def proved(self) -> bool:
        """Whether the true values have enclosures."""
        return self.enclosures is not None

    @property
    def passed(self) -> bool:
        """Whether every stage agrees and the digits were reached. Truncation error is no
        failure.
        """
        is_established = self.digits >= self.requested_digits and self.proved >= self._needs_proof
        return is_established and all(stage.passed for stage in self.stages)

    def __repr__(self) -> str:
        if failed := failed_stages(self):
            verdict = f"failed at {listing(failed)}"
        else:
            verdict = "passed" if self.passed else "fell short"
        doubt = "" if self.proved else ", not proved"
        return f"<Check {verdict}: {self.digits} of {self.requested_digits} digits{doubt}>"

    def _layout(self) -> Layout:
        """The true values as strings, since a frame would show more digits than are established."""
        true = self.decimals
        return statistics_layout(true, true.outputs, true.inputs, true.sobol)

    def _repr_html_(self) -> str:
        return stages_table(self).html()


def failed_stages(check: Check) -> list[str]:
    """The names of the stages that disagree."""
    return [stage.name for stage in check.stages if not stage.passed]


def stages_table(check: Check) -> Table:
    """A table with a row for each stage."""
    rows = [[s.name, verdict_on(s), s.detail, str(s.correct_digits)] for s in check.stages]
    how = "proved" if check.proved else "checked"
    title = (
        f"Stages, against true values {how} to {check.digits} of {check.requested_digits} digits"
    )
    return Table(title, ["stage", "verdict", "compared", "correct digits"], rows, text_columns=3)


def verify(
    expansion: Expansion,
    digits: int = 30,
    *,
    prove: bool = False,
    outputs: OutputsLike | None = None,
    max_evaluations: int | None = None,
    executor: Executor | None = None,
) -> Check:
    """Check an expansion stage by stage, and find the model's true statistics.

    Where it can, it proves them: the model is integrated in ball arithmetic, with bounds on every
    remainder. Elsewhere it checks them, on finer and finer rules until those agree: tanh–sinh rules
    [1]_ for one input, and grids of Gauss rules [2]_ for several. If the digits are not reached, a
    warning says why.

    Parameters
    ----------
    expansion : Expansion
        The result of `expand`.
    digits : int, default 30
        The digits wanted of the true statistics.
    prove : bool, default False
        Do not pass without a proof, and prefer a proof of fewer digits to a check.
    outputs : Outputs, formula, mapping, sequence or callable, optional
        The model, as for `expand`. It is needed only for an expansion that was loaded from a file
        or fitted to data.
    max_evaluations : int, optional
        The most points on the grids. By default it follows from the model's cost.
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
    if not problem.outputs.names:  # a function's outputs have none until it has been called
        problem([np.array([law.typical]) for law in problem.laws.values()])
    if problem.outputs.names != expansion.outputs:
        raise InputError(
            f"The expansion is of {listing(expansion.outputs)}, "
            f"not of {listing(problem.outputs.names)}."
        )

    def attempt(failure: PrecisionError | None) -> Check:
        true = find_true_values(
            problem,
            request,
            executor,
            budget=max_evaluations,
            expansion=expansion,
            insist=prove,
            failure=failure,
        )
        with precision(true.reference.bits):
            return _compare(expansion, true, request, prove)

    try:
        check = attempt(None)
    except PrecisionError as error:  # a function may fall back on doubles at only some points
        check = attempt(error)
    for message in check.warnings:
        warn(message)
    return check


def _problem_of(expansion: Expansion, outputs: OutputsLike | None) -> Problem:
    if outputs is not None:
        laws = dict(zip(expansion.inputs, expansion.laws, strict=True))
        problem = bind(outputs, laws, needs_variance=False)
        return replace(problem, basis=expansion.basis)
    if expansion.surrogate.problem is None:
        raise InputError(
            "This expansion was loaded or fitted to data, so it has no model. Pass outputs= too."
        )
    return expansion.surrogate.problem


def _compare(expansion: Expansion, true: TrueValues, request: Request, insist: bool) -> Check:
    """Compare every stage and result with the true values. Call it at their reference's
    precision.
    """
    checker = StageChecker(expansion, true.reference)
    comparisons = checker.compare_model(request.digits)
    early_stages = checker.stages(comparisons)
    failed = {stage.name for stage in early_stages if not stage.passed}
    true = _relying_on(true, [c for c in comparisons if true.proof is None or c.name in failed])
    model_error = max([0.0, *(step.fast_error for step in comparisons)])
    given = expansion, true.established, true.reference, request, model_error
    budget = ErrorBudget(*given)
    late_stages = budget.stages()
    if not all(stage.passed for stage in late_stages) and checker.has_node_on_a_kink():
        budget = ErrorBudget(*given, is_repeatable=False)
        late_stages = budget.stages()
    stages = (*early_stages, *late_stages)
    true = true.despite([stage.name for stage in stages if not stage.passed])
    warnings = []
    if true.digits < request.digits:
        warnings.append(
            f"Only {true.digits} of the {request.digits} digits could be established: "
            f"{true.established.reason}."
        )
    if insist and true.proof is None:
        warnings.append(f"The true values could not be proved: {true.unproved}.")
    return Check(
        requested_digits=request.digits,
        digits=true.digits,
        stages=stages,
        reference=as_numbers(expansion, true.established),
        accuracy=tuple(budget.accuracies()),
        warnings=tuple(warnings),
        decimals=as_strings(expansion, true.established),
        enclosures=as_intervals(expansion, true.established, true.proof.enclosures)
        if true.proof
        else None,
        reason=true.unproved,
        notes=true.notes,
        _needs_proof=insist,
    )


def _relying_on(true: TrueValues, comparisons: list[Comparison]) -> TrueValues:
    """Limit the true values to the digits of the weakest step that they share with the fast
    results.
    """
    weakest = min(comparisons, key=lambda step: step.supports, default=None)
    if weakest is None or weakest.supports >= true.established.most:
        return true
    established = true.established.limited(weakest.supports, weakest.shortfall)
    if weakest.supports >= true.digits:
        established = replace(established, reason=true.established.reason)
    return replace(
        true, established=established, proof=None, unproved=true.unproved or weakest.shortfall
    )
