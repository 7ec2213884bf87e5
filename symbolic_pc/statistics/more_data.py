"""What more observations would buy.

An input's data are *doubled* by seeing as much again, just like what was seen; a prior stays as it
is. An output's *narrowing* is the share by which its standard deviation then falls. It is found by
expanding again with the doubled input's law. Where that is dear, it is estimated as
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
"""Observed inputs. Each costs one more expansion, and an expansion in many inputs is slow."""
_MAX_COST = 100_000
"""Operations in one evaluation. Above this, the default settings' few evaluations take seconds."""
_MAX_WORK = 500_000_000
"""Operations for all the expansions, if each is as large as the study's own: a few seconds."""
_ROUGH_ERROR = 0.02
"""A relative error in a variance, which is 1% of the standard deviation."""


@dataclass(frozen=True, eq=False)
class MoreData:
    """The effect of doubling each observed input's data. Arrays have shape (outputs, inputs)."""

    outputs: tuple[str, ...]
    inputs: tuple[str, ...]
    """Only the observed ones."""
    narrowing: Array
    """NaN if the output is constant, or a standard deviation does not exist or was not found."""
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
    """None if no input is observed. `is_default` says that the expansion was given no settings."""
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
    """NaN where it is too rough to be compared with another."""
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
