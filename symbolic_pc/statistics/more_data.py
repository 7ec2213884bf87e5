"""What more observations would buy.

An input's data are *doubled* by seeing as much again, just like what was seen; a prior stays as it
is. An output's *narrowing* is the share by which its standard deviation then falls. It is found by
expanding again with the doubled input's law. Where that is expensive, it is estimated as
1 − √(1 − r·S_T), from the input's total Sobol' index S_T and the share r of the input's own
variance that goes, which without a prior is about ½. That is exact for an output that is linear in
each input.
"""

from __future__ import annotations

from collections.abc import Mapping
from concurrent.futures import Executor
from dataclasses import dataclass
from typing import Literal

import numpy as np

from ..arithmetic.precise import Array
from ..core.errors import SymbolicPCError, quietly
from ..core.parallel import WorkersLostError
from ..laws import Law
from ..models.outputs import Outputs
from .expand import expand
from .expansion import Expansion

_MAX_RECOMPUTED = 6
"""The most observed inputs for which the narrowing is recomputed. Each takes one more expansion."""
_MAX_COST = 100_000
"""The narrowing is only estimated if one evaluation takes more operations than this, since even the
fewest evaluations of a default expansion would then take seconds.
"""
_MAX_WORK = 500_000_000
"""The limit on operations for all the further expansions, which is a few seconds' worth."""
_ROUGH_ERROR = 0.02
"""A variance with a larger relative error is too rough to compare. It is 1% of the sd."""


@dataclass(frozen=True, eq=False)
class MoreData:
    """The effect of doubling each observed input's data. Arrays have shape (outputs, inputs)."""

    outputs: tuple[str, ...]
    inputs: tuple[str, ...]
    """The names of the inputs that were observed."""
    narrowing: Array
    """The share by which each sd falls. NaN if an output is constant, or an sd is not known."""
    gains_variance: Array
    """Whether an output that has no finite variance would then have one."""
    method: Literal["recomputed", "indices"]

    @property
    def merits(self) -> Array:
        """Each input's mean narrowing, over the outputs that have one for every input.

        A standard deviation that becomes finite has narrowed by all of itself.
        """
        infinite = self.gains_variance.any(axis=1, keepdims=True)
        shares = np.where(infinite, self.gains_variance, self.narrowing)
        known = shares[~np.isnan(shares).any(axis=1)]
        return known.mean(axis=0) if len(known) else np.full(len(self.inputs), np.nan)


def value_of_more_data(
    outputs: Outputs, expansion: Expansion, is_default: bool, executor: Executor | None = None
) -> MoreData | None:
    """The effect of doubling each input's data, or None if no input is observed.

    `is_default` says that the expansion was made with no settings.
    """
    laws = dict(zip(expansion.inputs, expansion.laws, strict=True))
    doubled = {name: more for name, law in laws.items() if (more := law.with_data_doubled())}
    if not doubled:
        return None
    work = len(doubled) * expansion.evaluations * outputs.cost()
    if len(doubled) <= _MAX_RECOMPUTED and outputs.cost() <= _MAX_COST and work <= _MAX_WORK:
        try:
            # These would be about expansions that the user never sees.
            with quietly():
                # Like is compared with like: a given degree's variance is not the model's.
                present = expansion if is_default else expand(outputs, laws, executor=executor)
                return _recomputed(outputs, present, doubled, executor)
        except WorkersLostError:
            raise
        except SymbolicPCError:
            pass  # default settings may pass a limit, or leave the domain, where the study's do not
    return _from_indices(expansion, doubled)


def _recomputed(
    outputs: Outputs, present: Expansion, doubled: Mapping[str, Law], executor: Executor | None
) -> MoreData:
    laws = dict(zip(present.inputs, present.laws, strict=True))
    later = [expand(outputs, laws | {name: doubled[name]}, executor=executor) for name in doubled]
    before, after = _known_sd(present)[:, None], np.transpose([_known_sd(e) for e in later])
    with np.errstate(invalid="ignore", divide="ignore"):
        narrowing = np.where(before > 0, 1 - after / before, np.nan)
    gains_variance = np.isnan(present.sd.astype(float))[:, None] & np.isfinite(after)
    return MoreData(present.outputs, tuple(doubled), narrowing, gains_variance, "recomputed")


def _known_sd(expansion: Expansion) -> Array:
    """Each output's sd, or NaN where it is too rough to be compared with another."""
    is_known = expansion.comparison.relative[1] <= _ROUGH_ERROR
    return np.where(is_known, expansion.sd.astype(float), np.nan)


def _from_indices(expansion: Expansion, doubled: Mapping[str, Law]) -> MoreData:
    places = [expansion.inputs.index(name) for name in doubled]
    removed = [
        1 - float(more.variance / expansion.laws[i].variance)
        for i, more in zip(places, doubled.values(), strict=True)
    ]
    total = np.clip(expansion.sobol.total.astype(float)[:, places], 0, 1)
    narrowing = 1 - np.sqrt(1 - total * removed)
    narrowing[np.isnan(_known_sd(expansion))] = np.nan
    never = np.zeros(narrowing.shape, dtype=bool)
    return MoreData(expansion.outputs, tuple(doubled), narrowing, never, "indices")
