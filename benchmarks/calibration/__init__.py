"""Stated errors against true ones, on seeded random studies with an independent reference."""

from collections.abc import Iterable
from pathlib import Path

from . import report
from .answer import ask
from .cache import cached_reference
from .judge import Trial
from .studies import draw

SEEDS = range(600, 900)
"""No threshold may be tuned on these, so that they stay a fair trial. Tune on any others."""


def trial(seed: int, cache: Path | None = None) -> Trial:
    study = draw(seed)
    return Trial(seed, study, ask(study), cached_reference(study, cache))


def run(seeds: Iterable[int] = SEEDS, cache: Path | None = None, verbose: bool = False) -> None:
    trials = []
    for seed in seeds:
        trials.append(latest := trial(seed, cache))
        if verbose:
            report.in_full(latest)
        elif latest.failures:
            print(f"\n{report.headline(latest)}", *latest.failures, sep="\n- FAILED, ", flush=True)
    report.summary(trials)
