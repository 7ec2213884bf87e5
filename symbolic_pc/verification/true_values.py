"""A model's true statistics: proved where that can be done, and checked elsewhere."""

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
from .check.reference import Reference, reference_for
from .check.stages import declined_checks
from .check.vetoes import Witness
from .proof.cuts import cuts_in_words
from .proof.plan import TooExpensive
from .proof.prove import Proof, prove
from .statistics import Established, Request, Statistics, is_undefined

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

    def despite(self, disagreeing: Sequence[str]) -> TrueValues:
        """With no claim to a proof, if some stages disagree. The fault may be in a shared part."""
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
    """To as many of the digits as `budget` evaluations can establish.

    If a proof of them all is too dear, one of fewer digits is taken only if it beats the check, or
    if the caller `insist`s on a proof. After a `failure` in high precision, doubles are used.
    """
    reference = reference_for(problem, request, executor, budget, expansion, failure)
    problem.outputs.names = reference.evaluator.problem.outputs.names
    parts, found = parts_of(problem), []
    for rows, own in parts:
        if len(parts) == 1:
            search = _Search(reference, request, budget, "The values")
        else:
            subject = f"The values of {listing(own.outputs.names)}"
            its_reference = reference_for(own, request, executor, budget, expansion, failure)
            search = _Search(its_reference, request, budget, subject)
        witness = None if expansion is None else Witness(expansion, rows)
        found.append(search.best(witness, proving, insist))
    return found[0] if len(parts) == 1 else _joined(found, parts, reference)


def _joined(found: list[TrueValues], parts: list[Part], reference: Reference) -> TrueValues:
    """Those of all the outputs, in order. They are proved only if those of every part are."""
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
    """For outputs that share one domain. `subject` names their values at the start of a note."""

    def __init__(
        self, reference: Reference, request: Request, budget: int | None, subject: str
    ) -> None:
        self._reference, self._request, self._budget = reference, request, budget
        self._subject = subject
        self._problem, self._executor = reference.problem, reference.evaluator.executor
        self._unproved = ""
        self._affordable = 0
        """The digits that a proof might have, after one was too dear."""

    @cached_property
    def _existence(self) -> Existence:
        if not self._problem.laws:
            return Existence(np.ones((4, len(self._problem.outputs.names)), bool), ())
        return find_existence(Integrand(self._problem, self._executor, _PROBES))

    def best(self, witness: Witness | None, proving: bool, insist: bool) -> TrueValues:
        partial = self.proved(self._request.digits) if proving else None
        if (
            partial is not None
            and partial.proof is not None
            and (insist or partial.proof.is_complete)
        ):
            return partial
        if insist and (partial := self.retreat(1)) is not None:
            return partial
        checked = self.checked(witness)
        partial = partial or self.retreat(checked.digits + 1)
        return (
            partial if partial is not None and partial.digits >= max(checked.digits, 1) else checked
        )

    def proved(self, digits: int) -> TrueValues | None:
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

    def retreat(self, least: int) -> TrueValues | None:
        """A proof of fewer digits than were asked for, but of at least so many."""
        for _ in range(_RETREATS):
            if self._affordable >= least and (found := self.proved(self._affordable)) is not None:
                return found
        return None

    def checked(self, witness: Witness | None) -> TrueValues:
        with precision(self._reference.bits):
            found, caveats = check(self._reference, self._request, self._existence.exists, witness)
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
