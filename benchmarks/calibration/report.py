"""The calibration's tables."""

from collections.abc import Callable, Sequence

import numpy as np

from ..harness import row, table, verdict
from .judge import FACTOR, Comparison, Trial

MOST_WARNED = 0.1
DIGITS = 7
FEW_INPUTS = 4
SETTINGS = ("default", "degree", "tolerance")


def setting(trial: Trial) -> str:
    return next((name for name in SETTINGS if name in trial.study.settings), "default")


def headline(trial: Trial) -> str:
    study, answer = trial.study, trial.answer
    return (
        f"Seed {trial.seed}: {study.chain.title}; {len(study.laws)} inputs; "
        f"{study.settings or 'default'}; {answer.evaluations:,} evaluations; {answer.seconds:.1f} s"
    )


def in_full(trial: Trial) -> None:
    print(f"\n{headline(trial)}\n\n```toml\n{trial.study.text()}```\n")
    for line in trial.answer.warnings:
        print(f"- Warning: {line}")
    for c in trial.comparisons:
        print(f"- {c}" + f"; true/stated error {c.ratio:.2g}" * c.resolved)
    for line in trial.failures:
        print(f"- FAILED, {line}")


def _share(chosen: Sequence[Trial], among: Sequence[Trial]) -> str:
    return f"{len(chosen)} of {len(among)} ({len(chosen) / max(len(among), 1):.0%})"


def _seeds(trials: Sequence[Trial]) -> str:
    return " ".join(str(trial.seed) for trial in trials) or "none"


def _reaches_digits(trial: Trial, error: Callable[[Comparison], float]) -> bool:
    comparisons = trial.comparisons
    return bool(comparisons) and all(
        error(c) <= 10.0**-DIGITS * c.scale for c in comparisons if c.exists
    )


def _targets(trials: Sequence[Trial]) -> None:
    everything = [c for trial in trials for c in trial.comparisons]
    failed = [trial for trial in trials if trial.failures]
    excused = [t for t in trials if t.answer.doubts and any(c.wrong for c in t.comparisons)]
    default = [trial for trial in trials if setting(trial) == "default"]
    warned = [trial for trial in default if trial.answer.doubts]
    few = [trial for trial in default if len(trial.study.laws) <= FEW_INPUTS]
    right = [t for t in few if _reaches_digits(t, lambda c: c.distance + c.uncertainty)]
    claimed = [t for t in few if _reaches_digits(t, lambda c: c.stated)]
    blunt = [t for t in few if t.comparisons and not _reaches_digits(t, lambda c: c.uncertainty)]
    unstated = sum(c.exists and not np.isfinite(c.stated) for c in everything)

    table("Calibration", "Count", "Measured", "Target", "")
    row("Studies", len(trials), "", "")
    row("Statistics", f"{len(everything):,}", "", "")
    row("Those that do not exist", sum(not c.exists for c in everything), "", "")
    row("Those that exist, with no stated error", unstated, "", "")
    refused = sum(trial.is_rightly_refused for trial in trials)
    row("Studies refused, since they give a degree and have no variance", refused, "", "")
    row("Studies that fail", len(failed), "none", verdict("calibration", not failed))
    row(
        f"Statistics off by over {FACTOR} times their error, in studies that warned",
        f"{sum(c.wrong for t in excused for c in t.comparisons)}, in {len(excused)} studies",
        "",
        "",
    )
    row(
        "Default studies that warn of anything but a missing moment",
        _share(warned, default),
        f"at most {MOST_WARNED:.0%}",
        verdict("warnings", len(warned) <= MOST_WARNED * len(default)),
    )
    reach = f"Default studies of up to {FEW_INPUTS} inputs with {DIGITS} digits in every statistic"
    row(f"{reach}, by the reference", _share(right, few), "", "")
    row("The same, by their stated errors", _share(claimed, few), "", "")
    row(f"Those whose reference has under {DIGITS} digits", len(blunt), "", "")
    print(f"\n- Seeds that fail: {_seeds(failed)}")
    print(f"- Seeds that are off, with a warning: {_seeds(excused)}")
    print(f"- Default seeds that warn: {_seeds(warned)}")
    print(f"- Seeds short of {DIGITS} digits: {_seeds([t for t in few if t not in right])}")


def _ratios(groups: dict[str, list[Trial]]) -> None:
    header = ("Resolved", "Not resolved", "10%", "Median", "90%", "99%", "Largest", "Over 1")
    table("True error over stated error", "Settings", *header)
    for name, trials in groups.items():
        existing = [c for trial in trials for c in trial.comparisons if c.exists]
        if ratios := [c.ratio for c in existing if c.resolved]:
            quantiles = np.quantile(ratios, [0.1, 0.5, 0.9, 0.99, 1], method="higher")
            row(
                name,
                f"{len(ratios):,}",
                f"{len(existing) - len(ratios):,}",
                *(f"{q:.2g}" for q in quantiles),
                f"{np.mean(np.greater(ratios, 1)):.1%}",
            )


def _costs(groups: dict[str, list[Trial]]) -> None:
    table("Cost", "Settings", "Studies", "Median evaluations", "Largest", "Median time", "Longest")
    for name, trials in groups.items():
        if answers := [t.answer for t in trials if t.answer.statistics is not None]:
            counts, times = [a.evaluations for a in answers], [a.seconds for a in answers]
            row(
                name,
                len(answers),
                *(f"{n:,.0f}" for n in (np.median(counts), max(counts))),
                *(f"{t:.2g} s" for t in (np.median(times), max(times))),
            )


def summary(trials: list[Trial]) -> None:
    groups = {name: [t for t in trials if setting(t) == name] for name in SETTINGS}
    _targets(trials)
    _ratios(groups | {"all": trials})
    _costs(groups | {"all": trials})
