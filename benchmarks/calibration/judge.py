"""The rule: no statistic is wrong by over ten times its stated error, unless a warning says so."""

import math
from dataclasses import dataclass

from .answer import Answer
from .reference import MOMENTS, Statistics, column_names
from .studies import Study

FACTOR = 10
RESOLUTION = 3
"""A distance counts as measured when it is this many times the reference's own error."""


@dataclass(frozen=True)
class Comparison:
    output: str
    statistic: str
    value: float
    stated: float
    true: float
    uncertainty: float

    def __str__(self) -> str:
        return (
            f"{self.statistic} of {self.output} is {self.value:.15g} ± {self.stated:.1e}, "
            f"against {self.true:.15g} ± {self.uncertainty:.1e}"
        )

    @property
    def exists(self) -> bool:
        return not math.isnan(self.true)

    @property
    def distance(self) -> float:
        return abs(self.value - self.true)

    @property
    def wrong(self) -> bool:
        return self.distance > FACTOR * self.stated + self.uncertainty

    @property
    def resolved(self) -> bool:
        """Whether the reference is sharp enough to compare the distance with its estimate."""
        sharp = max(self.distance, self.stated) > RESOLUTION * self.uncertainty
        return sharp and math.isfinite(self.distance + self.stated)

    @property
    def ratio(self) -> float:
        return self.distance / self.stated if self.stated else math.inf

    @property
    def scale(self) -> float:
        """What digits are counted against. Skewness and the indices may well be zero."""
        relative = self.statistic in ("mean", "variance", "kurtosis")
        return abs(self.true) if relative else max(abs(self.true), 1)


@dataclass(frozen=True, eq=False)
class Trial:
    seed: int
    study: Study
    answer: Answer
    truth: Statistics

    @property
    def comparisons(self) -> list[Comparison]:
        """A single input's indices are 1 by definition, and are left out."""
        if self.answer.statistics is None:
            return []
        names = column_names(self.study) if len(self.study.laws) > 1 else MOMENTS
        tables = (*self.answer.statistics, *self.truth)
        return [
            Comparison(output, name, *(float(table[i, j]) for table in tables))
            for i, output in enumerate(self.study.outputs)
            for j, name in enumerate(names)
        ]

    @property
    def failures(self) -> list[str]:
        found = ((self._failure(c), c) for c in self.comparisons)
        faults = [] if self.is_rightly_refused else self.answer.faults
        return faults + [f"{kind}: {c}" for kind, c in found if kind]

    @property
    def is_rightly_refused(self) -> bool:
        """No polynomial of a given degree is close to an output that has no variance."""
        true_values, _ = self.truth
        has_none = any(math.isnan(row[MOMENTS.index("variance")]) for row in true_values)
        says_so = any("variance is infinite" in fault for fault in self.answer.faults)
        return has_none and says_so and "degree" in self.study.settings

    def _failure(self, c: Comparison) -> str | None:
        if not c.exists:
            # With a degree the value may be the polynomial's, if no distance is claimed for it.
            polynomial = "degree" in self.study.settings and not math.isfinite(c.stated)
            if not (math.isnan(c.value) or polynomial):
                return "a number for what does not exist"
            return None if self.answer.reports_missing_moment else "missing without a warning"
        if not math.isfinite(c.value):
            return "no number for what exists" if math.isfinite(c.uncertainty) else None
        if self.answer.doubts:
            return None
        if not math.isfinite(c.stated):
            return "neither an error nor a warning"
        return "wrong without a warning" if c.wrong else None
