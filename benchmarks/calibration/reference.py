"""A study's true statistics by tensor quadrature, with errors, and none of the package's code.

An error is the sum of three parts: the change from the grid that is one step coarser in every
input, the finest rules' errors on sections of the model, and a bound on rounding.
"""

import functools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .design import ORDERS, WORK, importance_sample, ladders
from .rules import Rule
from .studies import Study

MOMENTS = ("mean", "variance", "skewness", "kurtosis")
CHUNK = 30_000
EPSILON = np.finfo(float).eps


class Statistics(NamedTuple):
    """A row for each output: the four moments, then the first-order and the total indices.

    In a reference, a value is NaN where it does not exist, and an error is infinite where nothing
    is known of the value.
    """

    values: np.ndarray
    errors: np.ndarray


def column_names(study: Study) -> list[str]:
    return [*MOMENTS, *(f"{kind}[{name}]" for kind in ("first", "total") for name in study.laws)]


def _fill(study: Study, nodes: list[np.ndarray], values: np.ndarray) -> None:
    """The outputs on a tensor grid, in pieces that fit the processor's cache."""
    if values[0].size <= CHUNK:
        values[...] = study.evaluate(np.ix_(*nodes))
        return
    axis = next(i for i, x in enumerate(nodes) if len(x) > 1)
    middle = len(nodes[axis]) // 2
    for half in (slice(middle), slice(middle, None)):
        part = [x[half] if i == axis else x for i, x in enumerate(nodes)]
        _fill(study, part, values[(slice(None),) * (axis + 1) + (half,)])


def _expectation(y: np.ndarray, weights: Sequence[np.ndarray]) -> np.ndarray:
    """Over the last axes."""
    for w in reversed(weights):
        y = (y.reshape(-1, len(w)) @ w).reshape(y.shape[:-1])
    return y


def _sobol(z: np.ndarray, weights: list[np.ndarray]) -> list[float]:
    """For values with mean 0 and variance 1."""
    first, total = [], []
    for i, w in enumerate(weights):
        before, after = (
            functools.reduce(np.multiply.outer, part, np.ones(1)).ravel()
            for part in (weights[:i], weights[i + 1 :])
        )
        block = z.reshape(len(before), len(w), len(after))
        first.append(w @ (np.tensordot(before, block, 1) @ after) ** 2)
        residual = block - np.einsum("anb,n->ab", block, w)[:, None]
        total.append(_expectation(np.square(residual, out=residual), [before, w, after]))
    return first + total


def _row(y: np.ndarray, grid: Sequence[Rule], moments: int, centre: float) -> np.ndarray:
    row = np.full(4 + 2 * len(grid), np.nan)
    if moments == 0:
        return row
    weights = [np.exp(rule.log_weights) for rule in grid]
    y -= centre
    shift = _expectation(y, weights)
    y -= shift
    row[0] = centre + shift
    scale = _expectation(np.abs(y), weights) or 1
    y /= scale
    for k in range(2, moments + 1):
        roots = [np.exp(rule.log_weights / k) for rule in grid]
        weighted = functools.reduce(np.multiply.outer, roots) * y  # whose power cannot overflow
        row[k - 1] = functools.reduce(np.multiply, [weighted] * k).sum()
        if k == 2:
            if row[1] == 0:  # constant in doubles
                row[2:moments] = row[4:] = 0
                break
            y /= np.sqrt(row[1])
            row[1] *= scale**2
            row[4:] = _sobol(y, weights)
    return row


def tensor_statistics(study: Study, grid: Sequence[Rule], centre: np.ndarray) -> np.ndarray:
    values = np.empty((len(study.outputs), *(len(rule.nodes) for rule in grid)))
    _fill(study, [rule.nodes for rule in grid], values)
    if not np.isfinite(values).all():
        raise FloatingPointError("The reference's model overflowed.")
    rows = zip(values, study.outputs, centre, strict=True)
    return np.array([_row(y, grid, study.moments(name), c) for y, name, c in rows])


def _propagated(row: np.ndarray, relative: np.ndarray, noise: float) -> np.ndarray:
    """The statistics' errors, from relative errors in the central moments and in the model."""
    mean, variance, skewness, kurtosis = np.abs(row[:4])
    errors = np.full(len(row), np.inf)
    spread = np.sqrt(variance) if variance >= 0 else 2 * mean
    errors[0] = relative[0] * spread + noise * (mean + spread)
    if variance > max((10 * noise * mean) ** 2, 1e-300):
        first, second, third, fourth = relative + ORDERS * noise * (1 + mean / spread)
        errors[1] = variance * second
        errors[2] = (2 + skewness) * (third + 1.5 * second) + 3 * first
        errors[3] = kurtosis * (fourth + 2 * second) + 4 * skewness * first
        errors[4:] = 2 * (first + second)
    return errors


def reference(study: Study, work: float = WORK) -> Statistics:
    sample = importance_sample(study)
    axes = ladders(study, sample, work)
    fine, coarse = (
        tensor_statistics(study, [axis.choices[step].rule for axis in axes], sample.centre)
        for step in (-1, -2)
    )
    on_sections = sum(axis.choices[-1].error for axis in axes)
    noise = EPSILON * (8 + study.chain.states / 2)
    errors = np.abs(fine - coarse) + [
        _propagated(row, relative, noise) for row, relative in zip(fine, on_sections, strict=True)
    ]
    fine[:, 0] += [study.chain.outputs[name].offset for name in study.outputs]
    errors[:, 0] += EPSILON * np.abs(fine[:, 0])
    return Statistics(fine, errors)
