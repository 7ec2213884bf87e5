"""Densities and quantiles of outputs, from the model wherever it can be afforded.

A polynomial that is close to a probability in L2 may still be negative where that is tiny, so it
stands in only when it must. It is then cut off at the output's range, and its error is counted.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from contextlib import suppress
from functools import reduce

import numpy as np

from ...arithmetic.precise import Array
from ...core.arguments import Seed, whole_number
from ...core.errors import InputError, warn
from ...core.mappings import Named
from ...models.binding import Inputs, OutputsLike, bind, split_inputs
from ...models.choices import with_choices
from ...models.equations import Unprovable
from ...models.formula_outputs import FormulaOutputs
from ...models.problem import Problem, check_memory
from ...models.signs import interval_over
from ...polynomials.tensor_grid import grid_columns
from ..expansion import Expansion
from ..polynomial import Polynomial
from .base import Origin, OutputDistribution
from .exact import Enumerated, Transformed
from .monotone import monotone_branches
from .sampled import Sampled

_SAMPLES = 65_536
_WORK = 1_500_000_000
"""The limit on operations for sampling an expansion's model, which is a few seconds' worth."""
_MAX_KEPT_VALUES = 2**24
_AMPLE, _LEAST = 8192, 256
"""The model is sampled if it affords the first number of points. If the polynomial is not close,
the second number will do. Otherwise the polynomial stands in for it.
"""
_CLOSE = 1e-3
"""A polynomial within this relative L2 error moves a quantile less than a small sample would,
unless the output is a tiny probability.
"""


def distributions(
    outputs: OutputsLike | Expansion,
    inputs: Inputs | None = None,
    *,
    samples: int = _SAMPLES,
    rng: Seed = None,
) -> Mapping[str, OutputDistribution]:
    """The law of each output: its density, distribution function and quantiles, with their errors.

    Parameters
    ----------
    outputs, inputs
        As for `expand`. An expansion alone stands for its model, or for its polynomial if the model
        is missing or too slow.
    samples : int, default 65,536
        The number of quasi-random points, when there are several inputs. For an expansion of a slow
        model, the default is lowered.
    rng : int or numpy.random.Generator, optional
        Scrambles those points. By default they are fixed.

    Returns
    -------
    mapping of str to OutputDistribution
        By the outputs' names.

    Examples
    --------
    >>> square = spc.distributions("x^2", {"x": spc.Uniform(-1, 1)})["y"]
    >>> square.cdf(0.25).round(12), square.pdf(0.25).round(9)
    (np.float64(0.5), np.float64(1.0))
    """
    samples = whole_number(samples, "samples", 16, 2**24)
    if isinstance(outputs, Expansion):
        if inputs is not None:
            _require_own_inputs(outputs, inputs)
        return _of_expansion(outputs, None if samples == _SAMPLES else samples, rng)
    if inputs is None:
        raise InputError("distributions needs the inputs' laws, unless it is given an expansion.")
    problem = bind(outputs, inputs, needs_variance=False)
    for message in problem.domain.warnings:
        warn(message)
    return _laws(problem, samples, rng)


def _require_own_inputs(expansion: Expansion, inputs: Inputs) -> None:
    """Refuse other inputs than the expansion's own, since its errors hold only under those."""
    laws, fixed = split_inputs(inputs)
    numbers = {name: float(value) for name, value in fixed.items() if value.is_number}
    own_laws = dict(zip(expansion.inputs, expansion.laws, strict=True))
    if laws != own_laws or not numbers.items() <= expansion.surrogate.fixed.items():
        raise InputError(
            "These inputs are not those that the expansion was made with. Leave them out, or give "
            "distributions the model's outputs in place of the expansion."
        )


def _of_expansion(
    expansion: Expansion, samples: int | None, rng: Seed
) -> Mapping[str, OutputDistribution]:
    problem, sd = expansion.surrogate.problem, expansion.sd.astype(float)
    most = samples or _power_of_two(min(_SAMPLES, _MAX_KEPT_VALUES // len(sd)))
    if problem is not None:
        is_close = (
            expansion.error.max() < _CLOSE and (sd <= abs(expansion.mean.astype(float))).all()
        )
        if problem.outputs.is_opaque:  # the user has waited for so many calls once
            affordable = 0 if is_close else expansion.evaluations
        else:
            affordable = _WORK // (2 * problem.cost)
        if affordable >= (_AMPLE if is_close else _LEAST):
            return _laws(problem, samples or min(most, _power_of_two(affordable)), rng)
    surrogate, ranges = expansion.surrogate, expansion.surrogate.ranges()

    def polynomial(*columns: Array) -> dict[str, Array]:
        values = np.clip(surrogate.evaluate(columns).astype(float), *ranges)
        return dict(zip(surrogate.outputs, values.T, strict=True))

    laws = dict(zip(expansion.inputs, expansion.laws, strict=True))
    distances = np.nan_to_num(Polynomial(surrogate).as_estimate().errors[0], nan=np.inf)
    return _laws(bind(polynomial, laws, needs_variance=False), most, rng, (ranges, distances))


def _power_of_two(most: int) -> int:
    return 1 << max(most.bit_length() - 1, 4)


def _laws(
    problem: Problem, samples: int, rng: Seed, of_polynomial: tuple[Array, Array] | None = None
) -> Mapping[str, OutputDistribution]:
    """The law of each output, by the best method that its inputs allow.

    If a polynomial stands in, `of_polynomial` has the model's ranges and its L2 distances.
    """

    def origins() -> list[Origin]:
        """A function's outputs have no names until it has been called."""
        names = problem.outputs.names
        ranges, distances = of_polynomial or (_ranges(problem), [None] * len(names))
        rows = zip(names, ranges[0], ranges[1], distances, strict=True)
        return [Origin(*row, left_out=problem.domain.mass) for row in rows]

    laws = list(problem.laws.values())
    atoms = [np.array(law.atoms, dtype=float) for law in laws if law.atoms is not None]
    cases = math.prod(len(values) for values, _ in atoms)
    found: list[OutputDistribution]
    if len(atoms) == len(laws) and cases <= samples:
        nodes = [values for values, _ in atoms]
        rows = problem.evaluate(lambda start, stop: grid_columns(nodes, start, stop), cases, None)
        chances = reduce(np.multiply.outer, (p for _, p in atoms), np.ones(1)).ravel()
        found = [Enumerated(o, row, chances) for o, row in zip(origins(), rows, strict=True)]
    elif len(laws) == 1 and not atoms:
        branches = monotone_branches(problem)
        found = [Transformed(o, b, laws[0]) for o, b in zip(origins(), branches, strict=True)]
    else:
        check_memory(len(problem.outputs.names), samples)
        rows = problem.at(problem.quasi_random(samples, rng), None)
        found = [Sampled(origin, row) for origin, row in zip(origins(), rows, strict=True)]
    return Named(dict(zip(problem.outputs.names, found, strict=True)))


def _ranges(problem: Problem) -> Array:
    """Bounds on the outputs, beyond which a chance is known to be 0 and is not just too small."""
    ranges = np.array(problem.outputs.ranges())
    if isinstance(problem.outputs, FormulaOutputs):
        supports = {name: law.support for name, law in problem.laws.items()}
        for row, formula in enumerate(problem.outputs.closed_forms().values()):
            with suppress(Unprovable):  # a function that the intervals do not know
                ranges[:, row] = list(map(float, interval_over(with_choices(formula), supports)))
    return ranges
