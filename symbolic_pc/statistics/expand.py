"""The two ways to an `Expansion`: fitting one, and loading one."""

from __future__ import annotations

import sys
from concurrent.futures import Executor
from dataclasses import replace
from itertools import compress

import numpy as np
from numpy.typing import ArrayLike

from ..arithmetic.kinds import read_only
from ..arithmetic.precise import Array
from ..chaos.data import Data, read_data
from ..chaos.methods import fit_surrogate
from ..chaos.settings import Method, Nodes, Settings
from ..chaos.surrogate import Surrogate
from ..core.arguments import Seed
from ..core.errors import warn
from ..core.files import PathLike
from ..core.messages import listing
from ..formulas.symbols import ByName
from ..laws.logarithm import Basis
from ..models.binding import Inputs, OutputsLike, bind
from ..models.problem import Problem
from .comparison import UNSETTLED, constancy, subject
from .cubature.planning import fit_and_estimate
from .estimates import Estimate
from .expansion import Expansion
from .polynomial import Polynomial
from .storage import load_parts


def expand(
    outputs: OutputsLike | ArrayLike | ByName[ArrayLike],
    inputs: Inputs,
    *,
    degree: int | None = None,
    nodes: Nodes | None = None,
    tolerance: float | None = None,
    method: Method | None = None,
    basis: Basis = "standard",
    digits: int | None = None,
    max_evaluations: int | None = None,
    points: ArrayLike | ByName[ArrayLike] | None = None,
    rng: Seed = None,
    executor: Executor | None = None,
) -> Expansion:
    """Expand outputs in the polynomials that are orthonormal under independent inputs.

    Give a `degree`, a `tolerance`, or neither. With a degree, the statistics are the polynomial's.
    Without one they are the model's own, refined until each has settled.

    Parameters
    ----------
    outputs : Outputs, formula, mapping, sequence or callable
        A chain's `stationary`, `measures` or `outputs`; a formula; several formulas, by name or in
        a list; or a function. A function gets the inputs by name if its arguments have their
        names, and otherwise in order. It may be written for arrays of points or for one point. It
        returns an array with the points first, or a mapping or a data frame of such arrays. With
        `points`, it is the values there, in one of those forms.
    inputs : mapping of str or sympy.Symbol to Law, number or formula
        A law makes a parameter uncertain.
    degree : int, optional
        The total degree of the basis.
    nodes : int, sequence of int or mapping, optional
        Gauss nodes along each input, more than `degree`. The default is ``degree + 3``.
    tolerance : float, optional
        In place of both: the L2 error to reach for every output, relative to its standard
        deviation. With no degree either, the aim is 1e-6 for up to four inputs and 1e-3 for more.
    method : {"tensor", "sparse", "regression", "lars"}, optional
        By default the cheaper of the first two. "lars" is a regression that picks its own terms, up
        to the `degree` if there is one. With `points` and no degree, the default is whichever
        regression has the smaller error.
    basis : {"standard", "log"}, default "standard"
        "log" expands every positive input in its logarithm, which suits wide laws far better.
    digits : int, optional
        Gives mpmath numbers. With a degree alone, nodes are added until the coefficients are the
        exact projection's to that many digits. Otherwise it is the same rule without rounding.
    max_evaluations : int, optional
        Where refinement gives up, if there is no degree. It covers the polynomial and the
        statistics, which usually share their points if there are up to four inputs. The default
        follows from the model's cost. A first fit and its check are always made, with a warning if
        they take more.
    points : array_like, mapping or data frame, optional
        For a regression on your own data: shape (points, inputs), or a column for each input.
    rng : int or numpy.random.Generator, optional
        Seeds a regression's design. By default the design is fixed.
    executor : concurrent.futures.Executor, optional
        Shares out the model's evaluations. The result does not depend on it.

    Returns
    -------
    Expansion
        The polynomial, with its moments, Sobol' indices and estimated error.

    Raises
    ------
    DomainError
        If the laws reach values at which the model is not defined.

    Warns
    -----
    SymbolicPCWarning
        If a moment does not exist, a result has not converged, or an output is constant.

    See Also
    --------
    verify : Checks an expansion in high precision.
    monte_carlo : Estimates the same statistics by sampling.

    References
    ----------
    .. [1] D. Xiu and G. E. Karniadakis, "The Wiener–Askey polynomial chaos for stochastic
       differential equations", SIAM Journal on Scientific Computing 24, 2002.

    Examples
    --------
    >>> inputs = {"x": spc.Uniform(0, 1), "y": spc.Uniform(0, 1)}
    >>> expansion = spc.expand("x + 2*y", inputs, degree=1)
    >>> expansion.mean.round(12), expansion.sobol.first.round(12)
    (array([1.5]), array([[0.2, 0.8]]))
    """
    settings = Settings(degree, nodes, tolerance, method, digits, max_evaluations, rng, basis)
    settings = settings.checked(has_data=points is not None)
    if points is None:
        problem, data = bind(outputs, inputs, needs_variance=degree is not None), None
    else:
        problem, data = read_data(outputs, inputs, points)
    expansion = make_expansion(problem, settings, executor, data)
    for message in expansion.warnings:
        warn(message)
    return expansion


def make_expansion(
    problem: Problem, settings: Settings, executor: Executor | None, data: Data | None = None
) -> Expansion:
    """The work of `expand`, for checked settings. The warnings are recorded but not issued."""
    if settings.degree is not None or data is not None or not problem.laws:
        surrogate = fit_surrogate(problem, settings, executor, data)
        constant = ~surrogate.coefficients[:, 1:].any(axis=1).astype(bool)
        return Expansion(_with_warnings(surrogate, _about_values(surrogate, constant)))
    budget = settings.max_evaluations
    surrogate, model = fit_and_estimate(problem, settings, executor)
    surrogate = _with_known_error(surrogate, model, settings.tolerance)
    messages = [*model.warnings, *_about_values(surrogate, model.statistics.moments[1] == 0)]
    if budget is not None and surrogate.evaluations > budget:
        messages.append(
            f'max_evaluations is {budget:,}, but method = "{surrogate.method}" could not stop '
            f"before {surrogate.evaluations:,}, since it needs a whole fit and a check of it."
        )
    unsettled = Expansion(surrogate, model).comparison.relative > UNSETTLED
    if unsettled.any():
        messages.append(
            f"The estimates have not converged: the {subject(unsettled, surrogate.outputs)} may be "
            f"over {UNSETTLED:.0%} off, after {surrogate.evaluations + model.evaluations:,} "
            "evaluations. Raise max_evaluations, or fix the inputs that matter least."
        )
    return Expansion(_with_warnings(surrogate, messages), model)


def _with_known_error(surrogate: Surrogate, model: Estimate, tolerance: float | None) -> Surrogate:
    """Raise the polynomial's error to the least that the model's statistics prove.

    Its L2 distance from the model is at least the distance between their means and sds. That
    reveals what the fit's points missed, such as a kink near the end of a law.
    """
    fitted = [Polynomial(surrogate).moment(row).astype(float) for row in (0, 1)]
    true = model.statistics.moments[:2]
    with np.errstate(all="ignore"):
        gaps = np.maximum(np.abs(fitted - true) - model.errors[:2], 0)
        least = np.nan_to_num(np.hypot(*gaps) / true[1], posinf=0).clip(0, 1).round(12)
    messages = []
    if tolerance is not None and surrogate.error.max() <= tolerance < least.max():
        names = listing(compress(surrogate.outputs, least > tolerance))
        messages.append(
            f"The expansion has not converged to the tolerance {tolerance:g} for {names} (relative "
            f"error at least {least.max():.2g}): the model has a feature between its points."
        )
    error = read_only(np.maximum(surrogate.error, least))
    return _with_warnings(replace(surrogate, error=error), messages)


def _with_warnings(surrogate: Surrogate, messages: list[str]) -> Surrogate:
    return replace(surrogate, warnings=(*surrogate.warnings, *messages)) if messages else surrogate


def _about_values(surrogate: Surrogate, constant: Array) -> list[str]:
    """Warnings of outputs that are too small for doubles, and of those flagged as constant."""
    messages = []
    in_doubles = surrogate.problem if surrogate.digits is None else None
    if in_doubles and (abs(surrogate.coefficients[:, 0]) < sys.float_info.min).any():
        messages += in_doubles.underflow_warnings()
    if surrogate.inputs and constant.any():
        noun = "expansion" if constant.sum() == 1 else "expansions"
        messages.append(f"The {noun} of {constancy(surrogate.outputs, constant)}")
    return messages


def load_expansion(path: PathLike) -> Expansion:
    """Read an expansion that `Expansion.save` wrote, in this release or an earlier one.

    Parameters
    ----------
    path : str or os.PathLike
        The file. Nothing in it is run as code.

    Returns
    -------
    Expansion
        As it was saved, but without its model.

    Examples
    --------
    >>> spc.expand("x^2", {"x": spc.Normal(0, 1)}, degree=2).save("square.json")
    >>> spc.load_expansion("square.json").variance.round(12)
    array([2.])
    """
    return Expansion(*load_parts(path))
