"""From outputs and inputs to an expansion: checking the settings and choosing the method."""

from __future__ import annotations

import math
import numbers
from collections.abc import Mapping, Sequence
from concurrent.futures import Executor
from typing import Any, Literal

import numpy as np

from ..arithmetic.precise import bits_for, checked_digits, export, log10, precision, reals
from ..chaos import regression, sparse, tensor
from ..chaos.data import read_data
from ..chaos.fit import Fit, Task
from ..core.errors import InputError, brief, listing, suggestion, warn, whole_number
from ..formulas.symbols import by_name
from ..models.problem import bind
from ..polynomials.axis import MAX_NODES
from ..polynomials.basis import count_terms
from ..polynomials.gauss import check_reach
from .expansion import GUARD_DIGITS, Expansion

METHODS = ("tensor", "sparse", "regression")
CONVERGED = 0.05
"""The relative L2 error above which an expansion warns: it then misses over 0.25% of the variance."""
DEFAULT_BUDGET = 1_000_000
AUTOMATIC_WORK = 40_000_000
"""Evaluations times the cost of each, when neither degree nor tolerance says how much the user will wait for."""


def expand(
    outputs: Any,
    inputs: Mapping[Any, Any],
    *,
    degree: int | None = None,
    nodes: int | Sequence[int] | Mapping[Any, int] | None = None,
    tolerance: float | None = None,
    method: Literal["tensor", "sparse", "regression"] | None = None,
    digits: int | None = None,
    max_evaluations: int | None = None,
    points: Any = None,
    rng: Any = None,
    executor: Executor | None = None,
) -> Expansion:
    """Expand outputs in polynomials orthonormal under the laws of independent inputs.

    `outputs` is a stationary distribution, measures, a formula, a mapping of names to formulas, or a
    function of one array for each input. With `points`, it is the values at those points. `inputs` maps
    each parameter to a law, a number or a formula. Give a `degree`, a `tolerance`, or neither.

    >>> from symbolic_pc import Uniform
    >>> expansion = expand("x + 2*y", {"x": Uniform(0, 1), "y": Uniform(0, 1)}, degree=1)
    >>> expansion.mean.round(12), expansion.sobol.first.round(12)
    (array([1.5]), array([[0.2, 0.8]]))
    """
    degree = None if degree is None else whole_number(degree, "degree", 0, MAX_NODES - 1)
    digits = None if digits is None else checked_digits(digits)
    method = _checked_method(method, degree, nodes, tolerance, digits, points)
    data = None
    if points is None:
        model = bind(outputs, inputs)
    else:
        model, columns, values = read_data(outputs, inputs, points)
        data = columns, values
    count = len(model.laws)
    automatic = degree is None and tolerance is None
    budget = (
        min(max(AUTOMATIC_WORK // model.outputs.cost, 300), 50_000) if automatic else DEFAULT_BUDGET
    )
    if max_evaluations is not None:
        budget = whole_number(max_evaluations, "max_evaluations", 1)
    if automatic:
        tolerance = 1e-6 if count <= 4 else 1e-3
    if count == 0:
        method, degree, nodes, tolerance = "tensor", 0, None, None
    method = method or _cheapest(count, degree)
    for law in model.laws.values() if digits else ():
        check_reach(law, digits or 0)

    def attempt(working: int | None) -> tuple[Task, Fit]:
        with precision(bits_for(working or 16)):
            task = Task(
                model, executor, digits is not None, budget, 0 if data is None else data[1].shape[1]
            )
            return task, _fit(task, str(method), degree, nodes, tolerance or 0.0, digits, rng, data)

    task, fit = attempt(digits and digits + GUARD_DIGITS)
    if digits is not None:
        # Variation that is tiny beside the mean, or beside a node's position, eats into the guard digits.
        spread = abs(fit.coefficients[:, 1:]).max(axis=1, initial=0)
        lost = [
            log10(mean / size)
            for mean, size in zip(fit.coefficients[:, 0], spread, strict=True)
            if size
        ]
        worst = max([0, *lost, math.log10(1 + task.conditioning)])
        if worst > GUARD_DIGITS - 5:
            task, fit = attempt(digits + GUARD_DIGITS + int(worst))
    messages = [
        *model.domain.warnings,
        *_doubts(model.outputs.names, fit, None if automatic else tolerance, count),
    ]
    for message in messages:
        warn(message)
    with precision(bits_for((digits or 0) + GUARD_DIGITS)):
        coefficients = export(fit.coefficients if digits is None else reals(fit.coefficients))
    return Expansion(
        outputs=model.outputs.names,
        inputs=tuple(model.laws),
        laws=tuple(model.laws.values()),
        coefficients=coefficients,
        multi_indices=export(fit.indices),
        error=export(fit.error),
        method=str(method),
        evaluations=task.evaluations,
        warnings=tuple(messages),
        digits=digits,
        nodes=tuple(len(rule.nodes) for rule in fit.design.rules) or None,
        tolerance=None if tolerance is None else float(tolerance),
        _model=model if data is None else None,
        _design=fit.design,
        _fixed={name: float(value) for name, value in model.fixed.items() if value.is_number},
        _model_shape=fit.model_shape,
    )


def _checked_method(
    method: Any, degree: Any, nodes: Any, tolerance: Any, digits: Any, points: Any
) -> Any:
    """The method that the other settings imply, or None if cost should decide."""
    if method is not None and method not in METHODS:
        raise InputError(f"method is {brief(repr(method))}.{suggestion(method, METHODS)}")
    if tolerance is not None:
        if (
            isinstance(tolerance, bool)
            or not isinstance(tolerance, numbers.Real)
            or not 1e-100 <= float(tolerance) < 1
        ):
            raise InputError(
                f"tolerance must be a number from 1e-100 to below 1; got {brief(repr(tolerance))}."
            )
        if degree is not None or nodes is not None:
            raise InputError(
                "tolerance takes the place of degree and nodes. Give it, or them, but not both."
            )
    if nodes is not None and degree is None:
        raise InputError("nodes needs a degree. Give both, or a tolerance in place of both.")
    if points is not None:
        if method not in (None, "regression"):
            raise InputError(f'points needs method = "regression", not "{method}".')
        method = "regression"
    if nodes is not None and method not in (None, "tensor"):
        raise InputError(f'nodes belongs to method = "tensor"; "{method}" chooses its own points.')
    if digits is not None and method == "regression":
        raise InputError(
            'digits needs method = "tensor" or "sparse"; regression works in double precision.'
        )
    return method or (
        "tensor" if nodes is not None or (digits is not None and degree is not None) else None
    )


def _cheapest(inputs: int, degree: int | None) -> Any:
    """A tensor grid has less aliasing and shows its own error, so it is kept until it costs much more."""
    if degree is None:
        return "tensor" if inputs <= 4 else "sparse"
    count_terms(inputs, degree)
    points = sparse.count_points(inputs, degree)
    return "tensor" if (degree + 3) ** inputs <= max(3000, 2 * points) else "sparse"


def _fit(
    task: Task,
    method: str,
    degree: int | None,
    nodes: Any,
    tolerance: float,
    digits: int | None,
    rng: Any,
    data: Any,
) -> Fit:
    if method == "regression":
        if degree is None:
            return regression.fit_adaptive(task, tolerance, rng, data)
        return (
            regression.fit_fixed(task, degree, rng)
            if data is None
            else regression.fit_data(task, degree, *data)
        )
    if degree is None:
        return (tensor if method == "tensor" else sparse).fit_adaptive(task, tolerance)
    if method == "sparse":
        return sparse.fit_fixed(task, degree)
    if nodes is not None:
        # The user has set the cost. Only a known kink is worth more points.
        return tensor.fit_fixed(
            task,
            degree,
            _node_counts(nodes, list(task.model.laws), degree),
            bool(task.model.kinks()),
        )
    # Two degrees beyond the basis, one even and one odd, show how much the basis leaves out.
    counts = [task.most_nodes(i, degree + 3, degree + 1) for i in range(len(task.axes))]
    return (
        tensor.fit_fixed(task, degree, counts, True)
        if digits is None
        else tensor.fit_settled(task, degree, counts, digits)
    )


def _node_counts(nodes: Any, names: list[str], degree: int) -> list[int]:
    if isinstance(nodes, Mapping):
        given = by_name(nodes, "nodes")
        for name in given.keys() - set(names):
            raise InputError(
                f"nodes names '{name}', which is not an uncertain input.{suggestion(name, names)}"
            )
        nodes = [given[name] for name in names if name in given]
    counts = list(nodes) if isinstance(nodes, list | tuple | np.ndarray) else [nodes] * len(names)
    if len(counts) != len(names):
        raise InputError(
            f"nodes has {len(counts)} counts, but needs one for each uncertain input: {listing(names)}."
        )
    counts = [whole_number(count, "nodes", 1, MAX_NODES) for count in counts]
    for name, count in zip(names, counts, strict=True):
        if count <= degree:
            raise InputError(
                f"Degree {degree} needs at least {degree + 1} nodes for each input, but '{name}' has {count}. "
                "Add nodes or lower the degree."
            )
    return counts


def _doubts(names: Sequence[str], fit: Fit, tolerance: float | None, inputs: int) -> list[str]:
    messages = []
    poor = (fit.error > (CONVERGED if tolerance is None else tolerance)).nonzero()[0]
    if poor.size:
        worst = f"{listing(names[i] for i in poor.tolist())} (estimated relative error up to {fit.error.max():.2g})"
        goal = (
            "has not converged"
            if tolerance is None
            else f"has not converged to the tolerance {float(tolerance):g}"
        )
        cure = (
            f": {fit.shortfall}."
            if fit.shortfall
            else ". Raise the degree and the nodes, or give a tolerance."
        )
        messages.append(f"The expansion {goal} for {worst}{cure}")
    constant = (fit.coefficients[:, 1:] == 0).all(axis=1).nonzero()[0]
    if constant.size:
        subject = f"The expansion of {listing(names[i] for i in constant.tolist())} is constant to within rounding"
        messages.append(
            f"{subject}, so its skewness, kurtosis and Sobol' indices are undefined."
            if inputs
            else "No input is uncertain, so each mean is the output's value, and skewness and kurtosis are undefined."
        )
    return messages
