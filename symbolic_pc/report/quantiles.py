"""The quantiles that `run` reports on request."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, NamedTuple

from ..core.files import Json
from ..core.tables import Table, number

if TYPE_CHECKING:
    from ..statistics.distribution import OutputDistribution


class Quantiles(NamedTuple):
    """The probabilities whose quantiles are wanted, and the outputs' laws from `output_laws`."""

    probabilities: Sequence[float]
    laws: Mapping[str, OutputDistribution]
    source: str


def quantiles_report(quantiles: Quantiles) -> tuple[Table, dict[str, Mapping[str, Json]]]:
    """The table, and for each key that it adds to the JSON, its value for every output."""
    values = _quantile_values(quantiles)
    return _quantiles_table(quantiles, values), {"quantiles": values}


def _quantile_values(quantiles: Quantiles) -> dict[str, dict[str, float]]:
    keys = [str(probability) for probability in quantiles.probabilities]
    return {
        name: dict(zip(keys, law.quantile(quantiles.probabilities).tolist(), strict=True))
        for name, law in quantiles.laws.items()
    }


def _quantiles_table(quantiles: Quantiles, values: Mapping[str, Mapping[str, float]]) -> Table:
    method = next(iter(quantiles.laws.values())).method
    header = ["output", *map(str, quantiles.probabilities)]
    rows = [[name, *(number(y, "#.4g") for y in row.values())] for name, row in values.items()]
    return Table(f"Quantiles, by {method} on the {quantiles.source}", header, rows)
