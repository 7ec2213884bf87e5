"""The report of `derive`: formulas that stand alone for programs, and shorter ones for reading."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import sympy as sp

from ..core.labels import label_text
from ..core.tables import Table, number
from ..exact.arranging import for_reading, shortest
from ..exact.sensitivity import sensitivity
from ..exact.statistics import ExactStatistics, exact_statistics
from ..formulas.symbols import fresh_symbol
from ..formulas.text import plain_text
from ..polynomials.recurrence import mean_of
from ..study import Study
from .document import Block, Equations, Matrix, Report, flattened, sheet_of, statistics_json
from .run import introduction

MAX_MATRIX_STATES = 40


def formula_text(expression: sp.Expr) -> str | None:
    return None if expression is sp.nan else plain_text(expression)


def derive_report(study: Study, with_statistics: bool, with_sensitivity: bool) -> Report:
    degree = study.settings.get("degree")
    statistics = (
        exact_statistics(study.outputs, study.inputs, degree=degree) if with_statistics else None
    )
    chain, formulas = study.model and study.model.matrix_view(), study.outputs.closed_forms()
    blocks = introduction(study)
    data: dict[str, Any] = {"symbols": list(study.outputs.parameters)}
    rows: list[dict[str, Any]] = []
    if chain is not None and len(chain.states) <= MAX_MATRIX_STATES:
        labels = [label_text(state, True) for state in chain.states]
        data |= {
            "states": [label_text(s) for s in chain.states],
            "matrix": [list(map(formula_text, row)) for row in chain.matrix.tolist()],
        }
        entries, legend = chain.abbreviated()
        legend = legend and f"; {legend}"
        blocks.append(
            Matrix(
                f"{'Generator' if chain.continuous else 'Transition matrix'}, by rows{legend}",
                labels,
                entries,
            )
        )
        rows += [
            {
                "kind": "matrix",
                "name": f"{labels[i]} to {labels[j]}",
                "formula": data["matrix"][i][j],
            }
            for i, j in sorted(chain.matrix.todok())
        ]
    elif chain is not None:
        blocks.append(f"The matrix of {len(chain.states):,} states is too large to show.")
    taken = study.outputs.parameters
    for sequence in study.model.ingredients(taken) if study.model else ():
        arrivals = list(map(shortest, sequence.terms))
        data |= {"arrivals": list(map(formula_text, arrivals))}
        lines = [(fresh_symbol(f"a_{i}", taken), value) for i, value in enumerate(arrivals)]
        any_k = (
            []
            if sequence.general is None
            else [(sp.Indexed("a", sequence.index), sequence.general)]
        )
        blocks.append(
            Equations("The chance of k arrivals in one service or repair", [*any_k, *lines])
        )
        rows += [
            {"kind": "arrivals", "name": f"a_{i}", "formula": text}
            for i, text in enumerate(data["arrivals"])
        ]
    data["outputs"] = {name: formula_text(formula) for name, formula in formulas.items()}
    rows += [
        {"kind": "output", "name": name, "formula": text} for name, text in data["outputs"].items()
    ]
    blocks += [
        Equations("Outputs", for_reading(formulas)),
        *_decimals({name: [f] for name, f in formulas.items()}, ["value"]),
    ]
    if statistics is not None:
        blocks += _statistics(statistics, data)
        rows += [
            {"kind": key, "name": name, "formula": text}
            for name, entry in data["statistics"].items()
            for key, text in flattened(entry).items()
        ]
    if with_sensitivity:
        blocks += _sensitivities(study, data)
        rows += [
            {"kind": key, "name": name, "formula": text}
            for name, entry in data["sensitivity"].items()
            for key, text in flattened(entry).items()
        ]
    return Report(blocks, data, sheet_of(rows, 2))


def _decimals(values: Mapping[str, list[sp.Expr]], header: list[str]) -> list[Block]:
    """Decimal values, if the formulas have no symbols and sympy can evaluate them reliably."""
    if any(v.free_symbols or v.has(sp.Integral) for row in values.values() for v in row):
        return []
    rows = [
        [name, *("undefined" if v is sp.nan else str(v.evalf(20, maxn=2000)) for v in row)]
        for name, row in values.items()
    ]
    return [Table("As decimals", ["output", *header], rows)]


def _statistics(statistics: ExactStatistics, data: dict[str, Any]) -> list[Block]:
    names, sobol = statistics.outputs, statistics.sobol
    indices = (sobol.first, sobol.total, sobol.interactions)
    data["statistics"] = statistics_json(
        statistics, names, statistics.inputs, formula_text, indices
    )
    data["multi_indices"] = statistics.multi_indices.tolist()
    data["coefficients"] = {
        name: list(map(formula_text, row))
        for name, row in zip(names, statistics.coefficients, strict=True)
    }
    exact = statistics_json(
        statistics,
        names,
        statistics.inputs,
        lambda value: value,
        indices if len(statistics.inputs) > 1 else None,
    )
    blocks: list[Block] = []
    for name, row in zip(names, statistics.coefficients, strict=True):
        lines = flattened(exact[name]) | {
            f"coefficient {label_text(tuple(index), True)}": value
            for index, value in zip(data["multi_indices"], row, strict=True)
            if value != 0
        }
        brief = [
            (key, value)
            for key, value in lines.items()
            if key in ("mean", "variance") or len(str(value)) < 300
        ]
        blocks.append(Equations(f"Exact statistics of {name}", brief))
    if any(value.has(sp.RootSum) for value in statistics.mean):
        blocks.append(
            "RootSum(p, f) is the sum of f over the roots of p. Long formulas for the higher moments "
            "and the coefficients are in the JSON and CSV output only."
        )
    return blocks + _decimals(
        {name: [statistics.mean[i], statistics.variance[i]] for i, name in enumerate(names)},
        ["mean", "variance"],
    )


def _sensitivities(study: Study, data: dict[str, Any]) -> list[Block]:
    means = {
        name: mean_of(law) for name, law in study.inputs.items() if name in study.outputs.parameters
    }
    found = sensitivity(study.outputs, means)
    blocks: list[Block] = []
    kinds = {"derivatives": found.derivatives, "elasticities": found.elasticities}
    data["sensitivity"] = {
        name: {
            kind: dict(zip(found.parameters, map(formula_text, matrix.row(i)), strict=True))
            for kind, matrix in kinds.items()
        }
        for i, name in enumerate(found.outputs)
    }
    for kind, matrix in kinds.items():
        title = f"{kind.capitalize()} at the means of the uncertain inputs"
        if matrix.free_symbols or matrix.has(sp.Integral):
            cells = np.ndindex(matrix.shape)
            blocks.append(
                Equations(
                    title,
                    [
                        (f"{found.outputs[i]} by {found.parameters[j]}", matrix[i, j])
                        for i, j in cells
                    ],
                )
            )
        else:
            rows = [
                [name, *(number(v.evalf(20, maxn=2000)) for v in matrix.row(i))]
                for i, name in enumerate(found.outputs)
            ]
            blocks.append(Table(title, ["output", *found.parameters], rows))
    return blocks
