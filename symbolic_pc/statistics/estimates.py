"""A model's statistics as plain arrays, and an *estimate*: statistics with their errors.

A *group* is a set of inputs, and its *share* is the part of an output's variance that is due to
exactly those inputs acting together. Every Sobol' index is a sum of shares.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import TypeAlias

import numpy as np

from ..arithmetic.precise import Array

Selector: TypeAlias = Callable[[Array], Array]
"""A function that says which shares make up some Sobol' indices. It takes flags for the inputs in
each group, with shape (groups, inputs), and returns flags with shape (groups, indices).
"""

MOMENTS = ("mean", "variance", "skewness", "kurtosis")
OF_THE_POLYNOMIAL = "those of the polynomial"
MAX_CORRELATED = 200
"""The most outputs whose correlations are integrated. More would cost more than all the rest."""


@dataclass(frozen=True, eq=False)
class Statistics:
    """The moments, shares and correlations of some outputs.

    A statistic that does not exist, or is undefined because an output is constant, is NaN.
    """

    moments: Array
    """The mean, standard deviation, skewness and kurtosis, with shape (4, outputs)."""
    groups: Array
    """Whether each group has each input, with shape (groups, inputs)."""
    shares: Array
    """Each group's share of each output's variance, with shape (outputs, groups)."""
    correlation: Array | None = None

    def share(self, select: Selector) -> Array:
        """Sobol' indices, with shape (outputs, indices)."""
        return np.asarray(self.shares @ select(self.groups).astype(float))

    @property
    def scales(self) -> Array:
        """What the error in each moment is measured against.

        The mean's is sd/√kurtosis, a lower bound on the mean absolute deviation. Unlike the
        standard deviation, it is as small as the mean itself for the chance of a rare event.
        """
        mean, sd, skewness, kurtosis = self.moments
        least_kurtosis = np.fmax(kurtosis, 1 + np.nan_to_num(skewness) ** 2)
        deviation = np.where(np.isnan(sd), abs(mean), sd / np.sqrt(least_kurtosis))
        return np.array([deviation, sd, np.maximum(abs(skewness), 1), kurtosis])

    def restricted(self, exists: Array) -> Statistics:
        """A copy with NaN for the moments that do not exist, and for all that depends on them."""
        varies = np.where(exists[1], 1, np.nan)
        return replace(
            self,
            moments=np.where(exists, self.moments, np.nan),
            shares=self.shares * varies[:, None],
            correlation=None
            if self.correlation is None
            else self.correlation * np.outer(varies, varies),
        )


@dataclass(frozen=True, eq=False)
class Estimate:
    """A model's statistics, and how far each may be from the true value."""

    statistics: Statistics
    errors: Array
    """The moments' absolute errors, with shape (4, outputs). One that is not known is NaN."""
    share_errors: Array
    """The shares' absolute errors, with shape (outputs, groups)."""
    residual: Array
    """If the shares are a polynomial's, its L2 distance from each output over the sd; else 0."""
    exists: Array
    """Whether each moment exists, with shape (4, outputs)."""
    method: str
    """Completes the sentence "The statistics are …"."""
    evaluations: int = 0
    warnings: tuple[str, ...] = ()

    @property
    def is_from_model(self) -> bool:
        """Whether the model was evaluated for it, so that it says more than the polynomial does."""
        return self.evaluations > 0 or self.method != OF_THE_POLYNOMIAL

    def only(self, rows: list[int]) -> Estimate:
        """The estimate for some of the outputs."""
        own = self.statistics
        correlation = None if own.correlation is None else own.correlation[np.ix_(rows, rows)]
        return replace(
            self,
            statistics=Statistics(own.moments[:, rows], own.groups, own.shares[rows], correlation),
            errors=self.errors[:, rows],
            share_errors=self.share_errors[rows],
            residual=self.residual[rows],
            exists=self.exists[:, rows],
        )

    def with_rows(self, rows: list[int], other: Estimate) -> Estimate:
        """A copy in which some outputs take another estimate, which may have other groups."""
        old, new = self.statistics, other.statistics
        groups, places = np.unique(np.vstack([old.groups, new.groups]), axis=0, return_inverse=True)
        of_old, of_new = np.split(places.ravel(), [len(old.groups)])

        def by_output(own: Array, others: Array) -> Array:
            merged = own.copy()
            merged[..., rows] = others
            return merged

        def by_group(own: Array, others: Array) -> Array:
            merged = np.zeros((len(own), len(groups)))
            merged[:, of_old], merged[rows] = own, 0
            merged[np.array(rows)[:, None], of_new] = others
            return merged

        correlation = None if old.correlation is None else old.correlation.copy()
        if correlation is not None and new.correlation is not None:
            correlation[np.ix_(rows, rows)] = new.correlation
        moments, shares = by_output(old.moments, new.moments), by_group(old.shares, new.shares)
        return Estimate(
            Statistics(moments, groups, shares, correlation),
            by_output(self.errors, other.errors),
            by_group(self.share_errors, other.share_errors),
            by_output(self.residual, other.residual),
            by_output(self.exists, other.exists),
            self.method,
            self.evaluations + other.evaluations,
            tuple(dict.fromkeys([*self.warnings, *other.warnings])),
        )

    def share_error(self, select: Selector) -> Array:
        """The errors of Sobol' indices, with shape (outputs, indices).

        An index is cos² of the angle between the output and a subspace, and a residual turns the
        output by no more than its own relative size.
        """
        index, turn = self.statistics.share(select), self.residual[:, None]
        summed = self.share_errors @ select(self.statistics.groups).astype(float)
        turned = 2 * turn * np.sqrt(np.maximum(index * (1 - index), 0)) + turn**2
        return np.asarray(np.minimum(summed + turned, 1))
