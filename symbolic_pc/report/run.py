"""The report of `run`: an expansion's moments and Sobol' indices.

Quantiles, a screening and Monte Carlo estimates are added on request. Each adds blocks to read, and
keys to every output's *entry* in the JSON.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping, Sequence

import numpy as np

from ..core.files import Json
from ..core.messages import listing
from ..core.tables import Table, number
from ..statistics.expansion import Expansion
from ..statistics.monte_carlo import MonteCarlo, MonteCarloEstimates, with_error
from ..statistics.screening import Screening, screening_table
from ..statistics.tables import FORMATS, MOMENTS, moments_table, sobol_tables
from ..study import Study
from .document import Block, Report, json_number, outputs_sheet, statistics_json
from .introduction import introduction
from .quantiles import Quantiles, quantiles_report

_MINOR_SHARE = 0.05
"""An input is called minor if its total index is below this for every output."""


def run_report(
    study: Study,
    expansion: Expansion,
    sampled: MonteCarlo | None = None,
    screening: Screening | None = None,
    quantiles: Quantiles | None = None,
) -> Report:
    """The report on a study's expansion, and on whatever else was computed."""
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
        moments_table(expansion, study.outputs.meanings),
        *sobol_tables(expansion),
        *_conclusion(expansion),
    ]
    if quantiles is not None:
        table, by_key = quantiles_report(quantiles)
        blocks.append(table)
        for key, by_output in by_key.items():
            _add_key(entries, key, by_output)
    if screening is not None:
        _add_key(entries, "screening", _screening_entries(expansion, screening))
        blocks.append(screening_table(screening))
    if sampled is not None:
        data["monte_carlo_samples"] = sampled.samples
        _add_key(entries, "monte_carlo", _monte_carlo_entries(expansion, sampled))
        blocks.append(_moments_comparison(expansion, sampled))
        if len(expansion.inputs) > 1:
            blocks.append(_indices_comparison(expansion, sampled))
    return Report(blocks, data, outputs_sheet(entries))


def _add_key(entries: dict[str, Json], key: str, by_output: Mapping[str, Json]) -> None:
    for name, entry in entries.items():
        entry[key] = by_output[name]


# The expansion


def _expansion_entries(expansion: Expansion) -> dict[str, Json]:
    sobol = expansion.sobol
    indices = (sobol.first, sobol.total, sobol.interactions)
    entries = statistics_json(expansion, expansion.outputs, expansion.inputs, json_number, indices)
    for entry, sd, error in zip(entries.values(), expansion.sd, expansion.error, strict=True):
        entry |= {"sd": float(sd), "error": float(error)}
    return entries


def _method(expansion: Expansion) -> list[Block]:
    if not expansion.inputs:
        return []
    grid = " x ".join(map(str, expansion.nodes or ()))
    how = {
        "tensor": f"on {grid} Gauss nodes",
        "sparse": "on a sparse grid",
        "regression": "by least squares",
    }
    return [
        f"Polynomial chaos of degree {expansion.degree} ({len(expansion.multi_indices):,} terms), "
        f"fitted {how[expansion.method]}; {expansion.evaluations:,} evaluations of the model."
    ]


def _conclusion(expansion: Expansion) -> list[Block]:
    """The Sobol' indices in words."""
    inputs, sobol = expansion.inputs, expansion.sobol
    total = sobol.total[~np.isnan(sobol.total).any(axis=1)]  # a constant output has no indices
    if not inputs or not len(total):
        return []
    if len(inputs) == 1:
        return [f"All of the variance comes from {inputs[0]}, the only uncertain input."]
    leaders = Counter(inputs[i] for i in total.argmax(axis=1)).most_common()
    interactions = f"{max(np.nanmax(1 - sobol.first.sum(axis=1)), 0):.2%}"
    if len(total) == 1:
        most = leaders[0][0]
    else:
        most = "; ".join(f"{name}, for {count} of {len(total)} outputs" for name, count in leaders)
        interactions = f"at most {interactions}"
    sentences = [f"What matters most: {most}."]
    minor = [name for j, name in enumerate(inputs) if total[:, j].max() < _MINOR_SHARE]
    if minor:
        either = listing(minor).replace(", ", " or ")
        sentences.append(f"Under {_MINOR_SHARE:.0%} of any output's variance involves {either}.")
    sentences.append(f"Interactions make up {interactions} of the variance.")
    return [" ".join(sentences)]


# Screening


def _screening_entries(expansion: Expansion, screening: Screening) -> dict[str, Json]:
    moments = statistics_json(screening, expansion.outputs, expansion.inputs, json_number, None)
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
    outputs, inputs = expansion.outputs, expansion.inputs

    def as_json(part: MonteCarloEstimates) -> dict[str, Json]:
        indices = (part.sobol.first, part.sobol.total, None) if len(inputs) > 1 else None
        return statistics_json(part, outputs, inputs, json_number, indices)

    entries = as_json(sampled)
    _add_key(entries, "standard_error", as_json(sampled.standard_error))
    return entries


def _moments_comparison(expansion: Expansion, sampled: MonteCarlo) -> Table:
    rows = []
    for i, name in enumerate(expansion.outputs):
        fitted = [number(getattr(expansion, moment)[i], FORMATS[moment]) for moment in MOMENTS]
        estimated = [with_error(sampled, moment, i) for moment in MOMENTS]
        rows += [[name, "expansion", *fitted], ["", "Monte Carlo", *estimated]]
    return _comparison("Moments", MOMENTS, rows, sampled.samples)


def _indices_comparison(expansion: Expansion, sampled: MonteCarlo) -> Table:
    values, errors = sampled.sobol.total, sampled.standard_error.sobol.total
    rows = []
    for i, name in enumerate(expansion.outputs):
        fitted = [number(index, ".4f") for index in expansion.sobol.total[i]]
        estimated = map(_index_with_error, values[i], errors[i])
        rows += [[name, "expansion", *fitted], ["", "Monte Carlo", *estimated]]
    return _comparison("Total indices", expansion.inputs, rows, sampled.samples)


def _index_with_error(value: float, error: float) -> str:
    text = number(value, ".4f")
    return text if np.isnan(value) else f"{text} ± {number(error, '.4f')}"


def _comparison(subject: str, columns: Sequence[str], rows: list[list[str]], samples: int) -> Table:
    title = f"{subject} beside {samples:,} Monte Carlo samples (± one standard error)"
    return Table(title, ["output", "method", *columns], rows, text_columns=2)
