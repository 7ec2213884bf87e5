"""A model's true statistics: proved where that can be done, and checked elsewhere."""

from __future__ import annotations

from concurrent.futures import Executor
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..arithmetic.precise import precision
from ..core.errors import PrecisionError
from ..core.messages import listing
from ..models.problem import Problem
from ..statistics.expansion import Expansion
from ..statistics.quadrature.existence import Existence, find_existence
from ..statistics.quadrature.integrand import Integrand
from .check.checking import check
from .check.reference import Reference, reference_for
from .proof.cuts import cuts_in_words
from .proof.errors import TooDear, Unprovable
from .proof.prove import Proof, prove
from .statistics import Established, Request, is_undefined

_PROBES = 20_000
"""Evaluations, of which a tenth may go on finding the moments that exist."""
_RETREATS = 6
"""The most times that a proof which is too dear is tried again with fewer digits."""


@dataclass(frozen=True, eq=False)
class TrueValues:
    """Use them at the precision of their `reference`, which the stages of a check need too."""

    established: Established
    reference: Reference
    proof: Proof | None
    unproved: str
    """Why there is no proof, if there is none."""
    notes: tuple[str, ...]
    """What qualifies the result."""

    @property
    def digits(self) -> int:
        """The fewest among the moments and indices that exist."""
        return int(self.established.least) if np.isfinite(self.established.least) else 0


def find_true_values(
    problem: Problem,
    request: Request,
    executor: Executor | None,
    *,
    budget: int | None = None,
    expansion: Expansion | None = None,
    proving: bool = True,
    insist: bool = False,
    failure: PrecisionError | None = None,
) -> TrueValues:
    """To as many of the digits as `budget` evaluations can establish.

    If a proof of them all is too dear, one of fewer digits is taken only if it beats the check, or
    if the caller `insist`s on a proof. After a `failure` in high precision, doubles are used.
    """
    reference = reference_for(problem, request, executor, budget, expansion, failure)
    problem.outputs.names = reference.evaluator.problem.outputs.names
    search = _Search(reference, request, budget)
    partial = search.proved(request.digits) if proving else None
    if partial is not None and partial.proof is not None and (insist or partial.proof.is_complete):
        return partial
    if insist and (partial := search.retreat(1)) is not None:
        return partial
    checked = search.checked(expansion)
    partial = partial or search.retreat(checked.digits + 1)
    return partial if partial is not None and partial.digits >= max(checked.digits, 1) else checked


class _Search:
    def __init__(self, reference: Reference, request: Request, budget: int | None) -> None:
        self._reference, self._request, self._budget = reference, request, budget
        self._problem, self._executor = reference.problem, reference.evaluator.executor
        self._unproved = ""
        self._affordable = 0
        """The digits that a proof might have, after one was too dear."""

    @cached_property
    def _existence(self) -> Existence:
        if not self._problem.laws:
            return Existence(np.ones((4, len(self._problem.outputs.names)), bool), ())
        return find_existence(Integrand(self._problem, self._executor, _PROBES))

    def proved(self, digits: int) -> TrueValues | None:
        request, self._affordable = replace(self._request, digits=digits), 0
        try:
            proof = prove(
                self._problem, request, lambda: self._existence.exists, self._executor, self._budget
            )
        except Unprovable as error:
            self._unproved = self._unproved or str(error)
            self._affordable = error.digits if isinstance(error, TooDear) else 0
            return None
        notes = [*cuts_in_words(proof.cuts), *_about_constants(self._problem, proof.established)]
        if proof.lacks_moments:
            notes += _about_missing(self._existence)
        self._unproved = self._unproved or proof.established.reason
        established = replace(proof.established, reason=self._unproved)
        return TrueValues(established, self._reference, proof, "", tuple(notes))

    def retreat(self, least: int) -> TrueValues | None:
        """A proof of fewer digits than were asked for, but of at least so many."""
        for _ in range(_RETREATS):
            if self._affordable >= least and (found := self.proved(self._affordable)) is not None:
                return found
        return None

    def checked(self, expansion: Expansion | None) -> TrueValues:
        with precision(self._reference.bits):
            found, caveats = check(
                self._reference, self._request, self._existence.exists, expansion
            )
        notes = (*caveats, *_about_missing(self._existence))
        return TrueValues(found, self._reference, None, self._unproved, notes)


def _about_missing(existence: Existence) -> list[str]:
    return [f"{message} That is measured, not proved." for message in existence.warnings]


def _about_constants(problem: Problem, established: Established) -> list[str]:
    values = established.values
    constant = np.asarray(values.variance == 0, bool) & is_undefined(values.skewness)
    if not problem.laws or not constant.any():
        return []
    names = listing(np.array(problem.outputs.names)[constant])
    return [
        f"The variance of {names} is zero as far as it is shown, so nothing is said of its ratios."
    ]
