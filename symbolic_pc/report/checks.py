"""The reports of `verify`, `audit` and `convergence`."""

from __future__ import annotations

import math
from collections import defaultdict
from dataclasses import asdict
from itertools import combinations

from ..core.tables import Table, number
from ..statistics.tables import MOMENTS
from ..study import Study
from ..verification.audit import Audit, audit_table
from ..verification.check.error_budget import Accuracy
from ..verification.convergence import Convergence, convergence_table
from ..verification.verify import Check, stages_table
from .document import (
    Block,
    Report,
    flattened,
    json_number,
    outputs_sheet,
    sheet_of,
    statistics_json,
)

_ERRORS = ("rounding", "quadrature", "truncation")
_CURES = {
    "rounding": "The largest error is rounding; only higher precision would lower it.",
    "quadrature": "The largest error is quadrature: add nodes.",
    "truncation": "The largest error is truncation: raise the degree.",
}


def verify_report(study: Study, check: Check) -> Report:
    text, names, inputs = check._text, check.reference.outputs, check.reference.inputs
    pairs = dict(zip(combinations(inputs, 2), text.interactions.T, strict=True))
    outputs = statistics_json(
        text, names, inputs, lambda value: value, (text.first, text.total, pairs)
    )
    accuracy: dict[str, dict[str, Accuracy]] = defaultdict(dict)
    for entry in check.accuracy:
        accuracy[entry.output][entry.statistic] = entry
    data = {
        "requested_digits": check.requested_digits,
        "digits": check.digits,
        "passed": check.passed,
        "stages": [asdict(stage) for stage in check.stages],
        "inputs": list(inputs),
        "outputs": outputs,
        "multi_indices": check.reference.multi_indices.tolist(),
        "coefficients": dict(zip(names, text.coefficients.tolist(), strict=True)),
        "accuracy": {
            output: {
                name: {
                    "correct_digits": a.correct_digits,
                    **{key: json_number(getattr(a, key)) for key in ("error", *_ERRORS)},
                }
                for name, a in entries.items()
            }
            for output, entries in accuracy.items()
        },
    }
    rows = []
    for output, entry in outputs.items():
        values = {**flattened(entry), "coefficients": "(see --format json)"}
        shown = (
            MOMENTS[:1]
            if not inputs
            else (*MOMENTS, "coefficients")
            if len(inputs) == 1
            else values
        )
        for name in shown if check.digits else ():
            found = accuracy[output].get(name)
            errors = [getattr(found, key, math.nan) for key in _ERRORS]
            cells = [
                ""
                if math.isnan(e)
                else f"<1e-{check.digits}"
                if e < 10.0**-check.digits
                else number(e, ".0e")
                for e in errors
            ]
            rows.append(
                [
                    output if name == "mean" else "",
                    name,
                    values[name] or "undefined",
                    str(found.correct_digits) if found else "",
                    *cells,
                ]
            )
    note = (
        "digits is how many digits of the fast result are right, and the last three columns split its error. "
        "Errors are relative, except that an index or a skewness is measured against 1 and the worst "
        "coefficient against the standard deviation."
    )
    header = ["output", "statistic", "true value", "digits", *_ERRORS]
    blocks: list[Block] = (
        [
            Table(
                f"{study.name}: the model's true values, and the fast results against them",
                header,
                rows,
                note,
                3,
            )
        ]
        if rows
        else []
    )
    return Report(
        [*blocks, stages_table(check), _verdict(check)], data, outputs_sheet(outputs), check.passed
    )


def _verdict(check: Check) -> str:
    failed = [stage.name for stage in check.stages if not stage.passed]
    if failed:
        return f"FAILED: the fast results disagree with the check at: {', '.join(failed)}."
    if not check.passed:
        return f"FELL SHORT: {check.digits} of the {check.requested_digits} digits asked for were established."
    worst = {
        key: max(
            (getattr(a, key) for a in check.accuracy if not math.isnan(getattr(a, key))), default=0
        )
        for key in _ERRORS
    }
    cure = (
        _CURES[max(worst, key=lambda key: worst[key])]
        if check.reference.inputs and max(worst.values()) >= 10.0**-check.digits
        else ""
    )
    return f"Passed: checked to {check.digits} digits. {cure}".strip()


def audit_report(audit: Audit) -> Report:
    cells = [asdict(cell) for cell in audit.cells]
    order = ("output", "statistic", "verdict", "cause", "printed", "true")
    sheet = sheet_of([{key: cell[key] for key in order} for cell in cells], 4)
    return Report(
        [audit_table(audit)], {"passed": audit.passed, "cells": cells}, sheet, audit.passed
    )


def convergence_report(result: Convergence) -> Report:
    rows = {
        method: [
            {k: json_number(v) if isinstance(v, float) else v for k, v in row._asdict().items()}
            for row in getattr(result, method)
        ]
        for method in ("expansions", "monte_carlo")
    }
    sheet = sheet_of([{"method": method, **row} for method, found in rows.items() for row in found])
    return Report([convergence_table(result)], {"digits": result.digits, **rows}, sheet)
