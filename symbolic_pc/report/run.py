"""The report of `run`: an expansion's moments and Sobol' indices.

Quantiles, a screening and Monte Carlo estimates are added on request. Each adds blocks to read, and
keys to every output's *entry* in the JSON. If some inputs come from observations, the report ends
by saying how much more data on each would narrow the outputs.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from typing import TypeAlias

import numpy as np

from ..core.digits import UNKNOWN, supported
from ..core.files import Json
from ..core.messages import listing
from ..core.tables import Table
from ..statistics.distributions.base import OutputDistribution
from ..statistics.estimates import MOMENTS
from ..statistics.expansion import Expansion
from ..statistics.more_data import MoreData
from ..statistics.sampling.monte_carlo import MonteCarlo, index_with_error, with_error
from ..statistics.screening import Screening, screening_table
from ..statistics.sobol import index_cells
from ..statistics.tables import leaders, moment_cells, statistics_tables
from ..study import Study
from .document import Block, Report, introduction, json_number, outputs_sheet, statistics_json

LawsOf: TypeAlias = Callable[[Expansion], Mapping[str, OutputDistribution]]
"""A function that finds the laws of an expansion's outputs. That is slow, so it keeps them."""

_MINOR_SHARE = 0.05
"""An input is called minor if its total index is below this for every output."""

_NOTICEABLE = 0.005
"""The least relative narrowing of an sd that counts, since less is printed as 0%. Inputs whose
merits differ by less are tied.
"""
_METHODS = {
    "recomputed": "Each figure is recomputed with that input's data doubled, at the same estimate.",
    "indices": "Each figure is estimated from the total Sobol' index.",
}


def run_report(
    study: Study,
    expansion: Expansion,
    sampled: MonteCarlo | None,
    screening: Screening | None,
    quantiles: tuple[Sequence[float], Mapping[str, OutputDistribution]] | None,
    more_data: MoreData | None,
) -> Report:
    """Report a study's expansion, and each further result that is not None.

    `quantiles` has the probabilities that were asked for, and the outputs' laws.
    """
    entries = _expansion_entries(expansion)
    data = {
        "inputs": list(expansion.inputs),
        "evaluations": expansion.evaluations,
        "method": expansion.method,
        "degree": expansion.degree,
        "moment_method": expansion.moment_method,
        "outputs": entries,
    }
    blocks = [
        *introduction(study),
        *_method(expansion),
        *statistics_tables(expansion, study.outputs.meanings),
        *_conclusion(expansion),
    ]
    if quantiles is not None:
        table, values, quantile_errors = _quantiles_report(*quantiles)
        blocks.append(table)
        _add_key(entries, "quantiles", values)
    if screening is not None:
        _add_key(entries, "screening", _screening_entries(expansion, screening))
        blocks.append(screening_table(screening))
    if sampled is not None:
        data["monte_carlo_samples"] = sampled.samples
        _add_key(entries, "monte_carlo", _monte_carlo_entries(expansion, sampled))
        blocks.append(_moments_comparison(expansion, sampled))
        if len(expansion.inputs) > 1:
            blocks.append(_indices_comparison(expansion, sampled))
    # These come last, so that the columns of a sheet keep their places.
    _add_key(entries, "errors", _json(expansion.errors, expansion))
    if quantiles is not None:
        _add_key(entries, "quantile_errors", quantile_errors)
    if more_data is not None:
        table, data["more_data"] = more_data_report(more_data)
        blocks.append(table)
    return Report(blocks, data, outputs_sheet(entries))


def _add_key(entries: dict[str, Json], key: str, by_output: Mapping[str, Json]) -> None:
    for name, entry in entries.items():
        entry[key] = by_output[name]


# The expansion


def entries_with_errors(expansion: Expansion) -> dict[str, Json]:
    """Each output's entry in the JSON, as `run` gives it when no options are set."""
    entries = _expansion_entries(expansion)
    _add_key(entries, "errors", _json(expansion.errors, expansion))
    return entries


def _expansion_entries(expansion: Expansion) -> dict[str, Json]:
    entries = _json(expansion, expansion)
    for entry, sd, error in zip(entries.values(), expansion.sd, expansion.error, strict=True):
        entry |= {"sd": json_number(sd), "error": float(error)}
    return entries


def _json(result: object, expansion: Expansion, with_indices: bool = True) -> dict[str, Json]:
    """The JSON of any result that has statistics for the same outputs as the expansion."""
    return statistics_json(result, expansion.outputs, expansion.inputs, json_number, with_indices)


def _method(expansion: Expansion) -> list[Block]:
    """A paragraph that says how the statistics were computed, and at what cost."""
    if not expansion.inputs:
        return []
    grid = " x ".join(map(str, expansion.nodes or ()))
    how = {
        "tensor": f"on {grid} Gauss nodes",
        "sparse": "on a sparse grid",
        "regression": "by least squares",
        "lars": "by least angle regression",
    }
    polynomial = (
        f"Polynomial chaos of degree {expansion.degree} ({len(expansion.multi_indices):,} terms"
        f"{', in logarithms' if expansion.basis == 'log' else ''}), fitted {how[expansion.method]}"
    )
    cost = f"{expansion.evaluations:,} evaluations of the model"
    if not expansion.comparison.is_model:
        return [
            f"{polynomial}; {cost}, and {expansion.comparison.model.evaluations:,} to check it."
        ]
    return [
        f"The statistics are {expansion.moment_method}. {polynomial}{_distance(expansion)}. "
        f"In all, {cost}."
    ]


def _distance(expansion: Expansion) -> str:
    """The end of the sentence about the polynomial: its error, as a share of the outputs' sds."""
    sd = expansion.comparison.moments[1]
    varies = expansion.comparison.model.exists[1] & np.isfinite(sd) & (sd > 0)
    if not varies.any():
        return ", is kept as a surrogate"
    which = "" if varies.all() else " for the outputs that have one"
    return (
        f", is kept as a surrogate. Its error, which is not that of the statistics, is about "
        f"{expansion.error[varies].max():.0e} of a standard deviation{which}"
    )


def _conclusion(expansion: Expansion) -> list[Block]:
    """A paragraph that puts the Sobol' indices in words, as far as their errors allow."""
    inputs, sobol, errors = expansion.inputs, expansion.sobol, expansion.errors.sobol
    known = ~np.isnan(errors.total).any(axis=1)  # a constant output has no indices
    if not inputs or not known.any():
        return []
    if len(inputs) == 1:
        return [f"All of the variance comes from {inputs[0]}, the only uncertain input."]
    total, total_errors = sobol.total[known].astype(float), errors.total[known]
    named = (" or ".join(inputs[j] for j in row) for row in map(leaders, total, total_errors))
    counts = Counter(filter(None, named)).most_common()
    most = [
        f"{name}, for {count} of {len(total)} outputs" if len(total) > 1 else name
        for name, count in counts
    ]
    sentences = [f"What matters most: {'; '.join(most)}."] if most else []
    largest = (total + total_errors).max(axis=0)
    if minor := [name for name, index in zip(inputs, largest, strict=True) if index < _MINOR_SHARE]:
        either = listing(minor).replace(", ", " or ")
        sentences.append(f"Under {_MINOR_SHARE:.0%} of any output's variance involves {either}.")
    joint = np.maximum(1 - sobol.first[known].astype(float).sum(axis=1), 0)
    joint_error = errors.first[known].sum(axis=1)
    percent = supported(100 * joint.max(), 100 * ((joint + joint_error).max() - joint.max()), ".2f")
    if percent != UNKNOWN and "e" not in percent:
        bound = "at most " if len(total) > 1 else ""
        sentences.append(f"Interactions make up {bound}{percent}% of the variance.")
    return [" ".join(sentences)] if sentences else []


# Screening


def _screening_entries(expansion: Expansion, screening: Screening) -> dict[str, Json]:
    moments = _json(screening, expansion, with_indices=False)
    return {
        name: {
            "kept": list(screening.kept[i]),
            **moments[name],
            "variance_lost": json_number(screening.variance_lost[i]),
        }
        for i, name in enumerate(expansion.outputs)
    }


# Monte Carlo


def _monte_carlo_entries(expansion: Expansion, sampled: MonteCarlo) -> dict[str, Json]:
    with_indices = len(expansion.inputs) > 1
    entries = _json(sampled, expansion, with_indices)
    _add_key(entries, "standard_error", _json(sampled.standard_error, expansion, with_indices))
    return entries


def _moments_comparison(expansion: Expansion, sampled: MonteCarlo) -> Table:
    rows = []
    for i, name in enumerate(expansion.outputs):
        fitted = moment_cells(expansion.comparison, i)
        estimated = [with_error(sampled, moment, i) for moment in MOMENTS]
        rows += [[name, "expansion", *fitted], ["", "Monte Carlo", *estimated]]
    return _comparison("Moments", MOMENTS, rows, sampled.samples)


def _indices_comparison(expansion: Expansion, sampled: MonteCarlo) -> Table:
    values, errors = sampled.sobol.total, sampled.standard_error.sobol.total
    rows = []
    for i, name in enumerate(expansion.outputs):
        fitted = index_cells(expansion.sobol.total[i], expansion.errors.sobol.total[i])
        estimated = map(index_with_error, values[i], errors[i])
        rows += [[name, "expansion", *fitted], ["", "Monte Carlo", *estimated]]
    return _comparison("Total indices", expansion.inputs, rows, sampled.samples)


def _comparison(subject: str, columns: Sequence[str], rows: list[list[str]], samples: int) -> Table:
    title = f"{subject} beside {samples:,} Monte Carlo samples (± one standard error)"
    return Table(title, ["output", "method", *columns], rows, text_columns=2)


# Quantiles


def _quantiles_report(
    probabilities: Sequence[float], laws: Mapping[str, OutputDistribution]
) -> tuple[Table, dict[str, Json], dict[str, Json]]:
    """Return the table of quantiles and, for JSON, each output's quantiles and their errors."""
    keys = [str(probability) for probability in probabilities]
    rows, values, errors = [], {}, {}
    for name, law in laws.items():
        found = law.quantile(probabilities).tolist()
        uncertainties = law.quantile_error(probabilities).tolist()
        values[name] = dict(zip(keys, found, strict=True))
        errors[name] = dict(zip(keys, map(json_number, uncertainties), strict=True))
        rows.append([name, *quantile_cells(law, found, uncertainties)])
    note = "Only digits that the method supports are shown."
    if any(UNKNOWN in row[1:] for row in rows):
        note += f" {UNKNOWN} means that none is sure."
    title = f"Quantiles, by {law.method} on the {law.source}"
    return Table(title, ["output", *keys], rows, note), values, errors


def quantile_cells(
    law: OutputDistribution, quantiles: Sequence[float], errors: Sequence[float]
) -> list[str]:
    """Format some quantiles of a law, each to the digits that its error supports."""
    _, low, high, _ = law.bulk(0.16)
    return [
        supported(y, error, "#.4g", apart_from=[1, *quantiles], scale=1e4 * (high - low))
        for y, error in zip(quantiles, errors, strict=True)
    ]


# Which input to observe further


def more_data_report(more: MoreData) -> tuple[Table, dict[str, Json]]:
    """Return a table of what more data would gain, with advice below, and the same for JSON."""
    best = _best_to_observe(more)
    rows = [
        [name, *map(_narrowing_cell, more.narrowing[i], more.gains_variance[i])]
        for i, name in enumerate(more.outputs)
    ]
    title = "More data: roughly how much doubling an input's data would narrow each output's sd"
    notes = [_METHODS[more.method]]
    if any("-" in row[1:] for row in rows):
        notes.append("A dash marks an sd that is zero, infinite, or too uncertain to compare.")
    table = Table(title, ["output", *more.inputs], rows, " ".join([*notes, _advice(more, best)]))
    narrowing = {
        name: dict(zip(more.inputs, map(json_number, row), strict=True))
        for name, row in zip(more.outputs, more.narrowing, strict=True)
    }
    return table, {"best": best[0] if best else None, "method": more.method, "narrowing": narrowing}


def _narrowing_cell(narrowing: float, gains_variance: bool) -> str:
    if gains_variance:
        return "becomes finite"
    return "-" if np.isnan(narrowing) else f"{round(100 * narrowing)}%"


def _best_to_observe(more: MoreData) -> list[str]:
    """The input with the greatest merit, then any that tie with it. Empty if no data would help."""
    merits = more.merits
    is_worthwhile = (more.narrowing >= _NOTICEABLE).any() or more.gains_variance.any()
    if not is_worthwhile or np.isnan(merits).any():
        return []
    ranked = np.argsort(-merits, kind="stable")
    lead = min(_NOTICEABLE, abs(merits.max()) / 2)  # many unaffected outputs make every merit small
    return [more.inputs[i] for i in ranked if merits[i] >= merits.max() - lead]


def _advice(more: MoreData, best: list[str]) -> str:
    if np.isnan(more.merits).any():
        return "So no input can be recommended for further observation."
    if not best:
        return "More data on these inputs would hardly narrow any output."
    opening = "On average over the outputs, it" if len(more.outputs) > 1 else "It"
    tie = "; they are about equal" if len(best) > 1 else ""
    return f"{opening} would pay most to observe {' or '.join(best)} further{tie}."
