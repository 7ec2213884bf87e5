"""How far an expansion's statistics are from the model's, and what to say when that is far."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import compress
from typing import NamedTuple

import numpy as np

from ..arithmetic.kinds import read_only
from ..arithmetic.precise import Array
from ..core.frames import Layout, Tabular
from ..core.messages import in_prose, listing
from ..core.pickling import ReadOnlyArrays
from .estimates import MOMENTS, Estimate, Selector
from .frames import Axes, statistics_layout
from .sobol import SobolIndices, total_groups

UNSETTLED = 0.05
"""A relative error above this leaves at most one digit, and so gets a warning."""
ROW_NAMES = (*MOMENTS, "Sobol' indices")


@dataclass(frozen=True, eq=False, repr=False)
class ErrorEstimates(ReadOnlyArrays, Tabular):
    """An estimate of each statistic's absolute distance from the model's true value.

    It is NaN where none can be given, as for a moment that does not exist. These are not bounds:
    `verify` checks them.

    Attributes
    ----------
    mean, variance, sd, skewness, kurtosis : numpy.ndarray
        Each has shape (outputs,).
    sobol : SobolIndices
        Its attributes and methods give the errors of the indices that they name.

    Examples
    --------
    >>> expansion = spc.expand("x^2", {"x": spc.Uniform(9, 10)}, degree=1)
    >>> expansion.errors.variance.round(6)  # the quadratic term's 1/180 is left out
    array([0.005556])
    """

    mean: Array
    variance: Array
    sd: Array
    skewness: Array
    kurtosis: Array
    sobol: SobolIndices
    _names: Axes

    def _layout(self) -> Layout:
        return statistics_layout(self, *self._names, self.sobol)

    def __repr__(self) -> str:
        return "<Estimated errors of the mean, variance, sd, skewness, kurtosis and Sobol' indices>"


class Comparison(NamedTuple):
    """An expansion's statistics beside the best estimate of the model's."""

    moments: Array
    """The mean, sd, skewness and kurtosis that the expansion reports, with shape (4, outputs)."""
    model: Estimate
    is_model: bool
    """Whether the statistics reported are that estimate's."""
    errors: ErrorEstimates
    relative: Array
    """The errors divided by `Statistics.scales`, with a row for each of `ROW_NAMES`."""

    def warnings(self, outputs: Sequence[str]) -> list[str]:
        """The warnings to issue when the reported statistics are a polynomial's."""
        far = (self.relative > UNSETTLED) & self.model.is_from_model
        if not far.any():
            return list(self.model.warnings)
        message = (
            f"The polynomial may be over {UNSETTLED:.0%} from the model in the "
            f"{subject(far, outputs)}. Leave out the degree to get the model's own statistics."
        )
        return [*self.model.warnings, message]


def compare(
    moments: Array,
    share: Callable[[Selector], Array],
    names: Axes,
    model: Estimate,
    is_model: bool,
) -> Comparison:
    """Compare reported statistics with an estimate of the model's.

    Each error is the distance from the estimate, plus the estimate's own error.
    """
    with np.errstate(over="ignore", invalid="ignore"):
        mean, sd, skewness, kurtosis = abs(moments - model.statistics.moments) + model.errors
        variance = sd * (moments[1] + model.statistics.moments[1] + model.errors[1])
        variance += np.spacing(moments[1] ** 2) * (moments[1] > 0)
    mean, variance, sd, skewness, kurtosis = map(_known, (mean, variance, sd, skewness, kurtosis))
    sobol = SobolIndices(names, partial(_index_errors, share, model))
    errors = ErrorEstimates(mean, variance, sd, skewness, kurtosis, sobol, names)
    return Comparison(moments, model, is_model, errors, _relative_errors(moments, errors, model))


def _index_errors(share: Callable[[Selector], Array], model: Estimate, select: Selector) -> Array:
    distance = abs(share(select).astype(float) - model.statistics.share(select))
    return _known(distance + model.share_error(select) + 4 * np.finfo(float).eps)


def _known(errors: Array) -> Array:
    return read_only(np.where(np.isfinite(errors), errors, np.nan))


def _relative_errors(moments: Array, errors: ErrorEstimates, model: Estimate) -> Array:
    """The table `Comparison.relative`.

    It is infinite where no error is known, and 0 where there is no statistic to be wrong.
    """
    true = model.statistics
    scales = np.vstack([true.scales, np.ones(len(errors.mean))])
    scales[0] = np.fmax(scales[0], abs(true.moments[0]))
    scales[1] /= 2  # a variance is twice as far off as its root
    indices = np.hstack([errors.sobol.first, errors.sobol.total]).max(axis=1, initial=0)
    with np.errstate(invalid="ignore", divide="ignore"):
        relative = np.array([errors.mean, errors.sd, errors.skewness, errors.kurtosis, indices])
        relative = np.nan_to_num(relative / scales, nan=np.inf, posinf=np.inf)
    judged = model.exists & ~np.isnan(moments) & (true.moments[1] != 0)
    has_indices = ~np.isnan(true.share(total_groups)).any(axis=1) & judged[1]
    return np.where(np.vstack([judged, has_indices & (true.groups.shape[1] > 1)]), relative, 0)


def constancy(outputs: Sequence[str], flags: Array, where: str = "") -> str:
    """A sentence that says the flagged outputs are constant. `where` qualifies that."""
    names = list(compress(outputs, flags))
    verb, whose = ("is", "its") if len(names) == 1 else ("are", "their")
    return (
        f"{listing(names)} {verb} constant to within rounding{where}, so {whose} skewness, "
        "kurtosis and Sobol' indices are undefined."
    )


def subject(flags: Array, outputs: Sequence[str]) -> str:
    """A phrase that names some statistics, from flags with a row for each of `ROW_NAMES`."""
    statistics = in_prose(compress(ROW_NAMES, flags.max(axis=1)))
    return f"{statistics} of {listing(compress(outputs, flags.max(axis=0)))}"
