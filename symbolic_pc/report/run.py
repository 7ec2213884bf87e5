"""The report of `run`."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping, Sequence

import numpy as np

from ..core.messages import listing
from ..core.tables import Table, number
from ..formulas.text import readable
from ..statistics.expansion import Expansion
from ..statistics.monte_carlo import MonteCarlo, with_error
from ..statistics.screening import Screening, screening_table
from ..statistics.tables import FORMATS, MOMENTS, moments_table, sobol_tables
from ..study import Study
from .document import Block, Report, json_number, outputs_sheet, statistics_json


def introduction(study: Study) -> list[Block]:
    """What the model is, and what is uncertain in it."""
    chain = study.model
    blocks: list[Block] = []
    if chain is None:
        blocks.append(f"{study.name}: formulas of the parameters.")
    else:
        blocks.append(f"{study.name}: {chain.description}")
    roles = chain.parameter_roles() if chain else {}
    shown = {name: f"~ {law}" for name, law in study.inputs.items()}
    shown |= {
        name: f"= {str(v).lower() if isinstance(v, bool) else readable(v)}"
        for name, v in study.values.items()
    }
    rows = [[name, text, ", ".join(roles.get(name, []))] for name, text in shown.items()]
    if rows:
        columns = 3 if any(row[2] for row in rows) else 2
        title = (
            "Parameters (~ marks an uncertain one and its law)" if study.inputs else "Parameters"
        )
        blocks.append(
            Table(
                title,
                ["name", "value", "used in"][:columns],
                [row[:columns] for row in rows],
                "",
                columns,
            )
        )
    return blocks


def run_report(
    study: Study,
    expansion: Expansion,
    sampled: MonteCarlo | None = None,
    screening: Screening | None = None,
    quantiles: Sequence[float] = (),
) -> Report:
    names, inputs, sobol = expansion.outputs, expansion.inputs, expansion.sobol
    outputs = statistics_json(
        expansion, names, inputs, json_number, (sobol.first, sobol.total, sobol.interactions)
    )
    for entry, sd, error in zip(outputs.values(), expansion.sd, expansion.error, strict=True):
        entry |= {"sd": float(sd), "error": float(error)}
    data = {
        "inputs": list(inputs),
        **{
            key: getattr(expansion, key)
            for key in ("evaluations", "method", "degree", "moment_method")
        },
        "outputs": outputs,
    }
    blocks = [
        *introduction(study),
        *_method(expansion),
        moments_table(expansion, study.outputs.meanings),
    ]
    blocks += [*sobol_tables(expansion), *_conclusion(expansion)]
    if quantiles:
        from ..statistics.distribution import output_laws

        laws, source = output_laws(expansion)
        for name, entry in outputs.items():
            entry["quantiles"] = dict(
                zip(map(str, quantiles), laws[name].quantile(quantiles).tolist(), strict=True)
            )
        rows = [
            [name, *(number(v, "#.4g") for v in entry["quantiles"].values())]
            for name, entry in outputs.items()
        ]
        blocks.append(
            Table(
                f"Quantiles, by {laws[names[0]].method} on the {source}",
                ["output", *map(str, quantiles)],
                rows,
            )
        )
    if screening is not None:
        for i, entry in enumerate(
            statistics_json(screening, names, inputs, json_number, None).values()
        ):
            lost = json_number(screening.variance_lost[i])
            outputs[names[i]]["screening"] = {
                "kept": list(screening.kept[i]),
                **entry,
                "variance_lost": lost,
            }
        blocks.append(screening_table(screening))
    if sampled is not None:
        data["monte_carlo_samples"] = sampled.samples
        values, errors = (
            statistics_json(
                part,
                names,
                inputs,
                json_number,
                (part.sobol.first, part.sobol.total, None) if len(inputs) > 1 else None,
            )
            for part in (sampled, sampled.standard_error)
        )
        for name in names:
            outputs[name]["monte_carlo"] = {**values[name], "standard_error": errors[name]}
        blocks += _monte_carlo_tables(expansion, sampled)
    return Report(blocks, data, outputs_sheet(outputs))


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
        f"Polynomial chaos of degree {expansion.degree} ({len(expansion.multi_indices):,} terms), fitted "
        f"{how[expansion.method]}; {expansion.evaluations:,} evaluations of the model."
    ]


def _conclusion(expansion: Expansion) -> list[Block]:
    total = expansion.sobol.total[~np.isnan(expansion.sobol.total).any(axis=1)]
    if len(expansion.inputs) < 2 or not len(total):
        return (
            [f"All of the variance comes from {expansion.inputs[0]}, the only uncertain input."]
            if len(total) and expansion.inputs
            else []
        )
    leaders = Counter(expansion.inputs[i] for i in total.argmax(axis=1))
    counts = "; ".join(
        f"{name}, for {count} of {len(total)} outputs" for name, count in leaders.most_common()
    )
    minor = [
        name for name, column in zip(expansion.inputs, total.T, strict=True) if column.max() < 0.05
    ]
    joint = np.nanmax(1 - expansion.sobol.first.sum(axis=1))
    return [
        f"What matters most: {counts if len(total) > 1 else next(iter(leaders))}. "
        + (
            f"Under 5% of any output's variance involves {listing(minor).replace(', ', ' or ')}. "
            if minor
            else ""
        )
        + f"Interactions make up {'at most ' * (len(total) > 1)}{max(joint, 0):.2%} of the variance."
    ]


def _monte_carlo_tables(expansion: Expansion, sampled: MonteCarlo) -> list[Block]:
    def table(
        title: str, header: Sequence[str], pairs: Mapping[str, tuple[list[str], list[str]]]
    ) -> Table:
        rows = [
            row
            for name, (a, b) in pairs.items()
            for row in ([name, "expansion", *a], ["", "Monte Carlo", *b])
        ]
        return Table(
            f"{title} beside {sampled.samples:,} Monte Carlo samples (± one standard error)",
            ["output", "method", *header],
            rows,
            "",
            2,
        )

    def index(i: int, j: int) -> str:
        value, error = sampled.sobol.total[i, j], sampled.standard_error.sobol.total[i, j]
        return number(value, ".4f") + ("" if np.isnan(value) else f" ± {number(error, '.4f')}")

    names, places = list(enumerate(expansion.outputs)), range(len(expansion.inputs))
    moments = {
        n: (
            [number(getattr(expansion, m)[i], FORMATS[m]) for m in MOMENTS],
            [with_error(sampled, m, i) for m in MOMENTS],
        )
        for i, n in names
    }
    if len(places) < 2:
        return [table("Moments", MOMENTS, moments)]
    totals = {
        n: ([number(v, ".4f") for v in expansion.sobol.total[i]], [index(i, j) for j in places])
        for i, n in names
    }
    return [table("Moments", MOMENTS, moments), table("Total indices", expansion.inputs, totals)]
