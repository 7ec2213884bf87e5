"""Densities, distribution functions and quantiles of outputs."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from ..arithmetic.precise import Array
from ..core.errors import InputError, warn, whole_number
from ..core.names import Named
from ..laws import Law
from ..models.problem import Problem, bind, check_memory
from .expansion import Expansion
from .monotone import Branches, monotone_branches


class OutputDistribution(ABC):
    """The law of one output. Its methods broadcast over their argument."""

    method: str
    """"change of variables" with one input, and "quasi-Monte Carlo" with several."""

    def pdf(self, y: Any) -> Array:
        """The density, which is infinite where the output turns round."""
        return _shaped(self._pdf, y)

    def cdf(self, y: Any) -> Array:
        return _shaped(self._cdf, y)

    def quantile(self, probability: Any) -> Array:
        p = np.asarray(probability, dtype=float)
        if not ((p >= 0) & (p <= 1)).all():
            raise InputError("A quantile's probability must lie between 0 and 1.")
        return _shaped(self._quantile, p)

    @abstractmethod
    def _pdf(self, y: Array) -> Array: ...

    @abstractmethod
    def _cdf(self, y: Array) -> Array: ...

    @abstractmethod
    def _quantile(self, p: Array) -> Array: ...

    def __repr__(self) -> str:
        return f"<Distribution by {self.method}: median {float(self.quantile(0.5)):.6g}>"


def _shaped(function: Callable[[Array], Array], values: Any) -> Array:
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
            density = np.bincount(which, self._law.density(x) / np.abs(slope), len(y))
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
        levels = np.unique(self._branches.y)
        above = np.minimum(
            np.searchsorted(np.maximum.accumulate(self._cdf(levels)), p), len(levels) - 1
        )
        low, high = levels[np.maximum(above - 1, 0)], levels[above]
        for _ in range(54):
            middle = (low + high) / 2
            short = self._cdf(middle) < p
            low, high = np.where(short, middle, low), np.where(short, high, middle)
        return np.where(p == 1, levels[-1], high)


class _Sampled(OutputDistribution):
    """Empirical quantiles. The density is the mass of a window of ranks over its width, at any scale."""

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
    outputs: Any, inputs: Mapping[Any, Any] | None = None, *, samples: int = 65_536, rng: Any = None
) -> Mapping[str, OutputDistribution]:
    """The law of each output, by name.

    Give `outputs` and `inputs` as for `expand` to use the model, or an expansion alone to use its surrogate.

    >>> from symbolic_pc import Uniform
    >>> square = distributions("x^2", {"x": Uniform(-1, 1)})["y"]
    >>> square.cdf(0.25).round(12), square.pdf(0.25).round(9)
    (np.float64(0.5), np.float64(1.0))
    """
    samples = whole_number(samples, "samples", 16, 2**24)
    if isinstance(outputs, Expansion):
        expansion, inputs = outputs, dict(zip(outputs.inputs, outputs.laws, strict=True))

        def outputs(*columns: Array) -> dict[str, Array]:
            return dict(zip(expansion.outputs, expansion(*columns).astype(float).T, strict=True))

    elif inputs is None:
        raise InputError("distributions needs the inputs' laws, unless it is given an expansion.")
    model = bind(outputs, inputs, needs_variance=False)
    for message in model.domain.warnings:
        warn(message)
    return model_distributions(model, samples, rng)


def model_distributions(
    model: Problem, samples: int = 65_536, rng: Any = None
) -> Mapping[str, OutputDistribution]:
    found: list[OutputDistribution]
    if len(model.laws) == 1:
        (law,) = model.laws.values()
        found = [_Transformed(branches, law) for branches in monotone_branches(model)]
    else:
        check_memory(len(model.outputs.names), samples)
        values = model.at(model.quasi_random(samples, rng), None) if model.laws else model([])
        found = [_Sampled(row) for row in values]
    return Named(dict(zip(model.outputs.names, found, strict=True)))


def output_laws(expansion: Expansion) -> tuple[Mapping[str, OutputDistribution], str]:
    """The outputs' laws from the model if that is cheap, and otherwise from the surrogate."""
    model = expansion._model
    if model is not None and model.outputs.cost < (20_000 if len(model.laws) == 1 else 2_000):
        return model_distributions(model), "model"
    return distributions(
        expansion, samples=65_536 if len(expansion.outputs) < 200 else 2048
    ), "expansion"
