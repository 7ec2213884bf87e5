"""Densities, distribution functions and quantiles of outputs."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping

import numpy as np
from numpy.typing import ArrayLike

from ..arithmetic.precise import Array
from ..core.arguments import Seed, whole_number
from ..core.errors import InputError, warn
from ..core.names import Named
from ..laws import Law
from ..laws.base import checked_probabilities
from ..models.binding import Inputs, OutputsLike, bind
from ..models.problem import Problem, check_memory
from .expansion import Expansion
from .monotone import Branches, monotone_branches


class OutputDistribution(ABC):
    """The law of one output. Its methods mean what a `Law`'s do, and broadcast.

    Attributes
    ----------
    method : str
        "change of variables" with one input, and "quasi-Monte Carlo" with several.

    Examples
    --------
    >>> spc.distributions("x^2", {"x": spc.Uniform(0, 1)})["y"]
    <Distribution by change of variables: median 0.25>
    """

    method: str

    def pdf(self, y: ArrayLike) -> Array:
        """The density, which is infinite where the output turns round.

        Parameters
        ----------
        y : array_like
            Values of the output.

        Returns
        -------
        numpy.ndarray
            With the shape of `y`.

        Examples
        --------
        >>> spc.distributions("x^2", {"x": spc.Uniform(0, 1)})["y"].pdf([0.25]).round(9)
        array([1.])
        """
        return _shaped(self._pdf, y)

    def cdf(self, y: ArrayLike) -> Array:
        """The chance that the output is at most `y`.

        Parameters
        ----------
        y : array_like
            Values of the output.

        Returns
        -------
        numpy.ndarray
            With the shape of `y`.

        Examples
        --------
        >>> spc.distributions("x^2", {"x": spc.Uniform(0, 1)})["y"].cdf([0.25]).round(9)
        array([0.5])
        """
        return _shaped(self._cdf, y)

    def quantile(self, probability: ArrayLike) -> Array:
        """The least value at which the distribution function reaches a probability.

        Parameters
        ----------
        probability : array_like
            From 0 to 1.

        Returns
        -------
        numpy.ndarray
            With the shape of `probability`.

        Examples
        --------
        >>> spc.distributions("x^2", {"x": spc.Uniform(0, 1)})["y"].quantile([0.5]).round(9)
        array([0.25])
        """
        return _shaped(self._quantile, checked_probabilities(np.asarray(probability, dtype=float)))

    @abstractmethod
    def _pdf(self, y: Array) -> Array: ...

    @abstractmethod
    def _cdf(self, y: Array) -> Array: ...

    @abstractmethod
    def _quantile(self, p: Array) -> Array: ...

    def __repr__(self) -> str:
        return f"<Distribution by {self.method}: median {float(self.quantile(0.5)):.6g}>"


def _shaped(function: Callable[[Array], Array], values: ArrayLike) -> Array:
    array = np.asarray(values, dtype=float)
    return np.where(
        np.isnan(array), np.nan, function(np.nan_to_num(array.ravel())).reshape(array.shape)
    )[()]


class _Transformed(OutputDistribution):
    """Sums over the branches on which the output is monotone in the input."""

    method = "change of variables"

    def __init__(self, branches: Branches, law: Law) -> None:
        self._branches, self._law = branches, law
        self._edges = law.cdf(branches.x)

    def _pdf(self, y: Array) -> Array:
        which, _, x, slope = self._branches.crossings(y)
        with np.errstate(divide="ignore"):
            density = np.bincount(which, self._law.pdf(x) / np.abs(slope), len(y))
        return np.where(np.isin(y, self._branches.turning_values), np.inf, density)

    def _cdf(self, y: Array) -> Array:
        ends, mass = self._branches.y, np.diff(self._edges)
        tops = np.maximum(ends[:-1], ends[1:])
        order = np.argsort(tops)
        whole = np.append(0, np.cumsum(mass[order]))[np.searchsorted(tops[order], y, side="right")]
        which, branch, x, _ = self._branches.crossings(y)
        rising, inside = ends[branch + 1] > ends[branch], y[which] < tops[branch]
        part = np.where(
            rising,
            self._law.cdf(x) - self._edges[branch],
            self._edges[branch + 1] - self._law.cdf(x),
        )
        return np.clip((whole + np.bincount(which, part * inside, len(y))) / mass.sum(), 0, 1)

    def _quantile(self, p: Array) -> Array:
        from scipy.optimize.elementwise import find_root

        levels = np.unique(self._branches.y)
        reached = np.maximum.accumulate(self._cdf(levels))
        above = np.minimum(np.searchsorted(reached, p), len(levels) - 1)
        low, high = levels[np.maximum(above - 1, 0)], levels[above]
        root = find_root(lambda y, p: self._cdf(y) - p, (low, high), args=(p,))
        return np.where(p == 1, levels[-1], np.where(root.success, root.x, high))


class _Sampled(OutputDistribution):
    """Empirical quantiles. The density is the mass of a window of ranks over its width."""

    method = "quasi-Monte Carlo"

    def __init__(self, values: Array) -> None:
        self._sorted = np.sort(values)

    def _pdf(self, y: Array) -> Array:
        size = len(self._sorted)
        p = np.clip(
            np.interp(y, self._sorted, (np.arange(size) + 0.5) / size), 1 / size, 1 - 1 / size
        )
        # Windows are even in log-odds, and widen in the tails, where points are few.
        reach = (
            0.2
            * (65_536 / size) ** 0.2
            / (4 * p * (1 - p)) ** 0.3
            * np.linspace(0.1, 1, 10)[:, None]
        )
        below, above = (
            np.clip(1 / (1 + (1 / p - 1) * np.exp(-sign * reach)), 0.5 / size, 1 - 0.5 / size)
            for sign in (-1, 1)
        )
        with np.errstate(divide="ignore", invalid="ignore"):
            density = (above - below).sum(axis=0) / (
                self._quantile(above) - self._quantile(below)
            ).sum(axis=0)
        return np.where(
            (self._sorted[0] <= y) & (y <= self._sorted[-1]),
            np.nan_to_num(density, nan=np.inf, posinf=np.inf),
            0,
        )

    def _cdf(self, y: Array) -> Array:
        return np.searchsorted(self._sorted, y, side="right") / len(self._sorted)

    def _quantile(self, p: Array) -> Array:
        return np.interp(p * len(self._sorted) - 0.5, np.arange(len(self._sorted)), self._sorted)


def distributions(
    outputs: OutputsLike | Expansion,
    inputs: Inputs | None = None,
    *,
    samples: int = 65_536,
    rng: Seed = None,
) -> Mapping[str, OutputDistribution]:
    """The law of each output: its density, distribution function and quantiles.

    Parameters
    ----------
    outputs, inputs
        As for `expand`, to use the model. An expansion alone stands for its polynomial.
    samples : int, default 65,536
        The number of quasi-random points, when there are several inputs.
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
        problem = _polynomial_problem(outputs)
    elif inputs is None:
        raise InputError("distributions needs the inputs' laws, unless it is given an expansion.")
    else:
        problem = bind(outputs, inputs, needs_variance=False)
    for message in problem.domain.warnings:
        warn(message)
    return _distributions(problem, samples, rng)


def _polynomial_problem(expansion: Expansion) -> Problem:
    def polynomial(*columns: Array) -> dict[str, Array]:
        return dict(zip(expansion.outputs, expansion(*columns).astype(float).T, strict=True))

    laws = dict(zip(expansion.inputs, expansion.laws, strict=True))
    return bind(polynomial, laws, needs_variance=False)


def _distributions(problem: Problem, samples: int, rng: Seed) -> Mapping[str, OutputDistribution]:
    found: list[OutputDistribution]
    if len(problem.laws) == 1:
        (law,) = problem.laws.values()
        found = [_Transformed(branches, law) for branches in monotone_branches(problem)]
    else:
        check_memory(len(problem.outputs.names), samples)
        values = (
            problem.at(problem.quasi_random(samples, rng), None) if problem.laws else problem([])
        )
        found = [_Sampled(row) for row in values]
    return Named(dict(zip(problem.outputs.names, found, strict=True)))


def output_laws(expansion: Expansion) -> tuple[Mapping[str, OutputDistribution], str]:
    """The outputs' laws from the model if that is cheap, else from the polynomial; and which."""
    problem = expansion.surrogate.problem
    if problem is not None and problem.outputs.cost < (20_000 if len(problem.laws) == 1 else 2_000):
        return _distributions(problem, 65_536, None), "model"
    samples = 65_536 if len(expansion.outputs) < 200 else 2048
    return distributions(expansion, samples=samples), "expansion"
