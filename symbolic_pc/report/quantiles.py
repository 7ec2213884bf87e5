"""The quantiles that `run` reports on request."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, NamedTuple

from ..core.digits import UNKNOWN, supported
from ..core.files import Json
from ..core.tables import Table
from .document import json_number

if TYPE_CHECKING:
    from ..statistics.distributions.base import OutputDistribution


class Quantiles(NamedTuple):
    """The probabilities whose quantiles are wanted, and the outputs' laws."""

    probabilities: Sequence[float]
    laws: Mapping[str, OutputDistribution]


def quantiles_report(quantiles: Quantiles) -> tuple[Table, dict[str, Json], dict[str, Json]]:
    """The table, and for JSON each output's quantiles and their errors."""
    keys = [str(probability) for probability in quantiles.probabilities]
    rows, values, errors = [], {}, {}
    for name, law in quantiles.laws.items():
        found = law.quantile(quantiles.probabilities).tolist()
        doubts = law.quantile_error(quantiles.probabilities).tolist()
        values[name] = dict(zip(keys, found, strict=True))
        errors[name] = dict(zip(keys, map(json_number, doubts), strict=True))
        rows.append([name, *quantile_cells(law, found, doubts)])
    note = "Only digits that the method supports are shown."
    if any(UNKNOWN in row[1:] for row in rows):
        note += f" {UNKNOWN} means that none is sure."
    title = f"Quantiles, by {law.method} on the {law.source}"
    return Table(title, ["output", *keys], rows, note), values, errors


def quantile_cells(
    law: OutputDistribution, quantiles: Sequence[float], errors: Sequence[float]
) -> list[str]:
    """Some quantiles of a law, each to the digits that its error supports."""
    _, low, high, _ = law.bulk(0.16)
    return [
        supported(y, error, "#.4g", apart_from=[1, *quantiles], scale=1e4 * (high - low))
        for y, error in zip(quantiles, errors, strict=True)
    ]
