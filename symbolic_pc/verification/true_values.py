"""A model's true statistics: proved where that can be done, and checked elsewhere.

Outputs that have different domains are treated separately, so that none is conditioned on what only
another needs.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..arithmetic.precise import precision
from ..core.errors import PrecisionError
from ..core.messages import listing
from ..models.equations import Unprovable
from ..models.parts import Part, parts_of
from ..models.problem import Problem
from ..statistics.cubature.existence import Existence, find_existence
from ..statistics.cubature.integrand import Integrand
from ..statistics.expansion import Expansion
from .check.checking import check
from .check.cross_checks import ExpansionPart
from .check.reference import Reference, reference_for
from .check.stages import declined_checks
from .proof.cuts import cuts_in_words
from .proof.plan import TooExpensive
from .proof.prove import Proof, prove
from .statistics import Established, Request, Statistics, is_undefined

_EXISTENCE_BUDGET = 20_000
"""The budget of evaluations given to the search for moments that exist, which may use a tenth."""
_MAX_RETRIES = 6
"""The most times that a proof which is too expensive is tried again with fewer digits."""


@dataclass(frozen=True, eq=False)
class TrueValues:
    """The true statistics, and how they were found. Use them at the precision of their
    `reference`.
    """

    established: Established
    reference: Reference
    proof: Proof | None
    unproved: str
    """Why there is no proof, if there is none."""
    notes: tuple[str, ...]
    """Sentences that qualify the result, such as where a law was cut."""

    @property
    def digits(self) -> int:
        """The fewest established digits among the moments and indices that exist."""
        return int(self.established.least) if np.isfinite(self.established.least) else 0

    def despite(self, disagreeing: Sequence[str]) -> TrueValues:
        """Withdraw the proof if any stages disagree, since the fault may be in a part that it
        shares.
        """
        if self.proof is None or not disagreeing:
            return self
        reason = f"the two routes disagree at {listing(disagreeing)}, and either may be at fault"
        return replace(self, proof=None, unproved=reason)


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
    """Find the true statistics, to as many of the requested digits as `budget` evaluations allow.

    If a proof of all the digits is too expensive, one of fewer is taken only if it beats the check,
    or if the caller `insist`s on a proof. Without `proving`, none is tried. `failure` is an error
    that the model raised in high precision, after which doubles are used.
    """
    reference = reference_for(problem, request, executor, budget, expansion, failure)
    problem.outputs.names = reference.problem.outputs.names
    parts, found = parts_of(problem), []
    for rows, own in parts:
        if len(parts) == 1:
            search = _Search(reference, request, budget, "The values")
        else:
            subject = f"The values of {listing(own.outputs.names)}"
            its_reference = reference_for(own, request, executor, budget, expansion, failure)
            search = _Search(its_reference, request, budget, subject)
        expanded = None if expansion is None else ExpansionPart(expansion, rows)
        found.append(search.best(expanded, proving, insist))
    return found[0] if len(parts) == 1 else _joined(found, parts, reference)


def _joined(found: list[TrueValues], parts: list[Part], reference: Reference) -> TrueValues:
    """Join the true values of the parts, in the order of the outputs. The whole is proved only if
    every part is.
    """
    order = np.argsort([row for part in parts for row in part.rows])

    def stacked(each: Iterable[Statistics]) -> Statistics:
        return Statistics.stack(list(each)).mapped(lambda array: array[order])

    established = Established(
        stacked(own.established.values for own in found),
        stacked(own.established.digits for own in found),
        min(found, key=lambda own: own.established.least).established.reason,
    )
    notes = tuple(dict.fromkeys(note for own in found for note in own.notes))
    proofs = [own.proof for own in found if own.proof is not None]
    if len(proofs) < len(found):
        unproved = next(own.unproved for own in found if own.proof is None)
        return TrueValues(established, reference, None, unproved, notes)
    enclosures = stacked(proof.enclosures for proof in proofs)
    cuts = tuple(cut for proof in proofs for cut in proof.cuts)
    whole = Proof(established, enclosures, cuts, all(proof.is_complete for proof in proofs))
    return TrueValues(established, reference, whole, "", notes)


class _Search:
    """Chooses between a proof and a check, for outputs that share one domain. `subject` names their
    values at the start of a note.
    """

    def __init__(
        self, reference: Reference, request: Request, budget: int | None, subject: str
    ) -> None:
        self._reference, self._request, self._budget = reference, request, budget
        self._subject = subject
        self._problem, self._executor = reference.fast_problem, reference.executor
        self._unproved = ""
        self._affordable = 0
        """If the last proof was too expensive, the digits that might be affordable, and else 0."""

    @cached_property
    def _existence(self) -> Existence:
        if not self._problem.laws:
            return Existence(np.ones((4, len(self._problem.outputs.names)), bool), ())
        return find_existence(Integrand(self._problem, self._executor, _EXISTENCE_BUDGET))

    def best(self, expanded: ExpansionPart | None, proving: bool, insist: bool) -> TrueValues:
        """A complete proof if there is one, and otherwise the better of a partial one and a
        check.
        """
        partial = self.proved(self._request.digits) if proving else None
        if (
            partial is not None
            and partial.proof is not None
            and (insist or partial.proof.is_complete)
        ):
            return partial
        if insist and (partial := self.partly_proved(1)) is not None:
            return partial
        checked = self.checked(expanded)
        partial = partial or self.partly_proved(checked.digits + 1)
        return (
            partial if partial is not None and partial.digits >= max(checked.digits, 1) else checked
        )

    def proved(self, digits: int) -> TrueValues | None:
        """A proof that aims at these digits, or None after noting why there is none."""
        request, self._affordable = replace(self._request, digits=digits), 0
        try:
            proof = prove(
                self._problem, request, lambda: self._existence.exists, self._executor, self._budget
            )
        except Unprovable as error:
            self._unproved = self._unproved or str(error)
            self._affordable = error.digits if isinstance(error, TooExpensive) else 0
            return None
        notes = [
            *cuts_in_words(proof.cuts, self._subject),
            *declined_checks(self._problem),
            *_about_constants(self._problem, proof.established),
        ]
        if proof.lacks_moments:
            notes += _about_missing(self._existence)
        self._unproved = self._unproved or proof.established.reason
        established = replace(proof.established, reason=self._unproved)
        return TrueValues(established, self._reference, proof, "", tuple(notes))

    def partly_proved(self, least: int) -> TrueValues | None:
        """A proof of fewer digits than were requested but at least `least`, or None."""
        for _ in range(_MAX_RETRIES):
            if self._affordable >= least and (found := self.proved(self._affordable)) is not None:
                return found
        return None

    def checked(self, expanded: ExpansionPart | None) -> TrueValues:
        with precision(self._reference.bits):
            found, caveats = check(self._reference, self._request, self._existence.exists, expanded)
        caveats = [*caveats, *declined_checks(self._problem)]
        notes = (*self._about_domain(), *caveats, *_about_missing(self._existence))
        return TrueValues(found, self._reference, None, self._unproved, notes)

    def _about_domain(self) -> list[str]:
        domain = self._problem.domain
        if not (domain.limits or domain.mass):
            return []
        places = "; ".join(limit.place for limit in domain.limits.values())
        chance = f"about {domain.mass:.0e}" if domain.mass else "under 1e-300"
        return [
            f"{self._subject} are conditional on the inputs lying in the model's domain, which "
            f"they leave with a probability of {chance}." + f" {places}." * bool(places)
        ]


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
