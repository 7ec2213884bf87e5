"""Choosing a few columns of a matrix to fit a vector, by least angle regression.

Least angle regression only puts the columns in order. Each prefix of that order is then fitted by
ordinary least squares, and the one with the least *corrected* leave-one-out error is chosen. The
correction raises that error as the columns come to be many, or nearly dependent.

References
----------
B. Efron, T. Hastie, I. Johnstone and R. Tibshirani, "Least angle regression", Annals of Statistics
32, 2004. G. Blatman and B. Sudret, "Adaptive sparse polynomial chaos expansion based on least angle
regression", Journal of Computational Physics 230, 2011.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..arithmetic.precise import Array

CLEARLY = 1.5
"""A further search must cut the error by this factor, since some of any gain is luck."""
_MAX_CHOSEN = 300
_DEPENDENT = 1e-7
"""A column that is this near the span of those before it is passed over."""
_EXACT = 1e-14
"""A relative correlation or error below this is only rounding."""


class Choice(NamedTuple):
    """Some columns, of which the first is the constant one, and their error."""

    columns: Array
    error: float


def choose(matrix: Array, y: Array, priority: Array) -> Choice:
    """Choose columns of a matrix with shape (points, columns) to fit y.

    A column with a higher `priority` enters sooner.
    """
    first = _best_prefix(matrix, y, _least_angle_order(matrix, y, priority))
    # A column that came in early may have been made needless by later ones.
    second = _best_prefix(matrix, y, _by_importance(matrix, y, first.columns))
    return second if CLEARLY * second.error < first.error else first


def _least_angle_order(matrix: Array, y: Array, priority: Array) -> Array:
    """The order in which columns enter. Column 0 is first, and is projected out of the rest."""
    size, count = matrix.shape
    most = min(count - 1, size - 3, int(0.8 * size), _MAX_CHOSEN)
    constant = matrix[:, 0] / np.linalg.norm(matrix[:, 0])
    x = matrix - np.outer(constant, constant @ matrix)
    norms = np.linalg.norm(x, axis=0)
    is_free = norms > _DEPENDENT * np.linalg.norm(matrix, axis=0)
    x *= np.divide(priority, norms, out=np.zeros(count), where=is_free)
    correlations = y @ x
    least = _EXACT * abs(correlations).max()
    order, basis, along = [0], np.zeros((max(most, 0), size)), np.zeros(max(most, 0))
    entering = int(abs(correlations).argmax())
    level = abs(correlations[entering])
    slopes = np.zeros(count)
    while len(order) <= most and level > least and is_free[entering]:
        k, column = len(order) - 1, x[:, entering]
        is_free[entering] = False
        overlap = basis[:k] @ column
        rest = column - overlap @ basis[:k]
        rest -= (basis[:k] @ rest) @ basis[:k]
        length = np.linalg.norm(rest)
        if length > _DEPENDENT * priority[entering]:
            # The direction in which every chosen column's correlation falls at the rate 1.
            basis[k] = rest / length
            along[k] = (np.sign(correlations[entering]) - overlap @ along[:k]) / length
            slopes += along[k] * (basis[k] @ x)
            order.append(entering)
        with np.errstate(divide="ignore", invalid="ignore"):
            steps = np.array([(level - s * correlations) / (1 - s * slopes) for s in (1, -1)])
        ahead = np.where(is_free & (steps > -_DEPENDENT * level), steps, np.inf).min(axis=0)
        entering = int(ahead.argmin())
        step = min(max(ahead[entering], 0), level)
        correlations, level = correlations - step * slopes, level - step
    return np.array(order)


def _best_prefix(matrix: Array, y: Array, order: Array) -> Choice:
    """The shortest prefix of an order that has the least corrected error."""
    errors = corrected_errors(matrix[:, order], y)
    enough = errors.min() + _EXACT * abs(y).max()
    count = int((errors <= enough).argmax()) + 1
    return Choice(order[:count], float(errors[count - 1]))


def corrected_errors(matrix: Array, y: Array) -> Array:
    """The corrected leave-one-out error of a fit to the first column, the first two, and so on."""
    size, count = matrix.shape
    q, r = np.linalg.qr(matrix)
    residuals = y[:, None] - np.cumsum(q * (y @ q), axis=1)
    left_out = residuals / np.maximum(1 - np.cumsum(q * q, axis=1), 1e-15)
    trace = np.cumsum((np.linalg.inv(r) ** 2).sum(axis=0))
    correction = size / (size - np.arange(1, count + 1)) * (1 + trace)
    return np.asarray(np.sqrt((left_out**2).mean(axis=0) * correction))


def _by_importance(matrix: Array, y: Array, columns: Array) -> Array:
    """The columns from most to least important, by always dropping the one least missed."""
    q, r = np.linalg.qr(matrix[:, columns])
    root = np.linalg.inv(r)
    coefficients, covariance = root @ (y @ q), root @ root.T
    left, gone = list(range(1, len(columns))), []
    while left:
        losses = coefficients[left] ** 2 / abs(covariance[left, left])
        k = left.pop(int(losses.argmin()))
        share = covariance[:, k] / covariance[k, k]
        coefficients = coefficients - share * coefficients[k]
        covariance = covariance - np.outer(share, covariance[k])
        gone.append(k)
    return columns[[0, *reversed(gone)]]
