"""The reports of `verify`, `audit` and `convergence`.

The *fast* results are those of `run`, in doubles. The *true* values are those that `verify` proves
or checks in high precision.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import asdict

from ..core.files import Json
from ..core.messages import counted
from ..core.tables import Table, number
from ..statistics.estimates import MOMENTS
from ..study import Study
from ..verification.audit import Audit, audit_table
from ..verification.check.error_budget import Accuracy
from ..verification.convergence import Convergence, ConvergenceRow, convergence_table
from ..verification.presentation import ReferenceStatistics
from ..verification.verify import Check, failed_stages, stages_table
from .document import (
    Block,
    Report,
    flattened,
    json_number,
    outputs_sheet,
    sheet_of,
    statistics_json,
)

_REMEDIES = {
    "rounding": "Its largest error is rounding; only higher precision would lower it.",
    "quadrature": "Its largest error is quadrature: add nodes.",
    "truncation": "Its largest error is truncation: raise the degree.",
}
_CAUSES = tuple(_REMEDIES)
_VALUES_NOTE = (
    "digits is how many digits of the fast result are right, and the last three columns split its "
    "error. Errors are relative, except that an index or a skewness is measured against 1 and the "
    "worst coefficient against the standard deviation."
)


def verify_report(study: Study, check: Check) -> Report:
    """Report the true values, the fast results' errors, the stages of the check, and a verdict."""
    true = check.decimals
    outputs = _true_values_json(true)
    data = {
        "requested_digits": check.requested_digits,
        "digits": check.digits,
        "passed": check.passed,
        "proved": check.proved,
        "reason": check.reason or None,
        "notes": list(check.notes),
        "stages": [asdict(stage) for stage in check.stages],
        "inputs": list(true.inputs),
        "outputs": outputs,
        "multi_indices": true.multi_indices.tolist(),
        "coefficients": dict(zip(true.outputs, true.coefficients.tolist(), strict=True)),
        "accuracy": _accuracy_json(check),
    }
    if check.enclosures is not None:
        data["enclosures"] = _true_values_json(check.enclosures)
        by_output = zip(true.outputs, check.enclosures.coefficients.tolist(), strict=True)
        data["coefficient_enclosures"] = dict(by_output)
    blocks: list[Block] = [stages_table(check), *_verdicts(check)]
    if any(true.mean):
        blocks.insert(0, _values_table(study, check, outputs))
    return Report(blocks, data, outputs_sheet(outputs), check.passed)


def _true_values_json(true: ReferenceStatistics) -> Json:
    return statistics_json(true, true.outputs, true.inputs, lambda text: text)


def _accuracy_json(check: Check) -> Json:
    by_output: dict[str, Json] = defaultdict(dict)
    for entry in check.accuracy:
        errors = {key: json_number(getattr(entry, key)) for key in ("error", *_CAUSES)}
        by_output[entry.output][entry.statistic] = {
            "correct_digits": entry.correct_digits,
            **errors,
        }
    return dict(by_output)


def _values_table(study: Study, check: Check, outputs: Mapping[str, Json]) -> Table:
    accuracy = {(entry.output, entry.statistic): entry for entry in check.accuracy}
    rows, absent = [], "undefined" if check.digits else "unknown"
    for output, statistics in outputs.items():
        values = {**flattened(statistics), "coefficients": "(see --format json)"}
        for name in _worth_showing(list(values), len(check.reference.inputs)):
            label = output if name == "mean" else ""
            cells = _accuracy_cells(accuracy.get((output, name)), check.digits)
            rows.append([label, name, values[name] or absent, *cells])
    title = f"{study.name}: the model's true values, and the fast results against them"
    header = ["output", "statistic", "true value", "digits", *_CAUSES]
    return Table(title, header, rows, _VALUES_NOTE, text_columns=3)


def _worth_showing(statistics: list[str], inputs: int) -> list[str]:
    """Choose what to show. A constant has only a mean, and a lone input's indices are 1."""
    if inputs == 0:
        return ["mean"]
    return [*MOMENTS, "coefficients"] if inputs == 1 else statistics


def _accuracy_cells(accuracy: Accuracy | None, digits: int) -> list[str]:
    """The cells of one row: the number of correct digits, and the error from each cause."""
    if accuracy is None:
        return [""] * (1 + len(_CAUSES))
    known = max(digits, accuracy.correct_digits)
    errors = [_error_text(getattr(accuracy, cause), known) for cause in _CAUSES]
    return [str(accuracy.correct_digits), *errors]


def _error_text(error: float, digits: int) -> str:
    if math.isnan(error):
        return ""
    return f"<1e-{digits}" if error < 10.0**-digits else number(error, ".0e")


def _verdicts(check: Check) -> list[str]:
    """Give separate verdicts on the true values and the fast results, and then the overall one."""
    how = "proved" if check.proved else "checked"
    true = f"The true values are {how} to {counted(check.digits, 'digit')}"
    if check.digits < check.requested_digits:
        true += f", of the {check.requested_digits} asked for"
    true += "." if check.proved else f". They are not proved: {check.reason}."
    if failed := failed_stages(check):
        outcome = f"FAILED: the fast results disagree with the check at: {', '.join(failed)}."
    else:
        outcome = "Passed: no stage is at fault." if check.passed else "FELL SHORT."
    return [" ".join([true, *check.notes]), *_verdict_on_fast_results(check), outcome]


def _verdict_on_fast_results(check: Check) -> list[str]:
    statistics = [entry for entry in check.accuracy if entry.statistic != "coefficients"]
    if not statistics:
        return []
    worst = min(statistics, key=lambda entry: (entry.correct_digits, -entry.error))
    subject = f"the {worst.statistic} of {worst.output}"
    if worst.correct_digits:
        which = "statistics" if check.digits else "statistics that have a true value"
        least = counted(worst.correct_digits, "digit")
        text = f"The fast {which} are right to at least {least}; the worst is {subject}."
    else:
        count = sum(not entry.correct_digits for entry in statistics)
        text = f"NO RIGHT DIGIT in {count} of the fast statistics; the worst is {subject}."
    errors = {cause: getattr(worst, cause) for cause in _CAUSES}
    known = {cause: error for cause, error in errors.items() if error >= 10.0**-check.digits}
    has_remedy = known and check.reference.inputs
    return [f"{text} {_REMEDIES[max(known, key=known.__getitem__)]}" if has_remedy else text]


def audit_report(audit: Audit) -> Report:
    """Report a verdict on each printed number."""
    cells = [asdict(cell) for cell in audit.cells]
    order = ("output", "statistic", "verdict", "cause", "printed", "true")
    sheet = sheet_of([{key: cell[key] for key in order} for cell in cells], text_columns=4)
    data = {
        "passed": audit.passed,
        "proved": audit.proved,
        "reason": audit.reason or None,
        "notes": list(audit.notes),
        "cells": cells,
        "ignored": list(audit.ignored),
    }
    return Report([audit_table(audit)], data, sheet, audit.passed)


def convergence_report(result: Convergence) -> Report:
    """Report the errors of each expansion, and of Monte Carlo at each sample size."""
    by_method = {
        "expansions": [_row_json(row) for row in result.expansions],
        "monte_carlo": [_row_json(row) for row in result.monte_carlo],
    }
    lines = [{"method": method, **row} for method, rows in by_method.items() for row in rows]
    data = {"digits": result.digits, **by_method}
    return Report([convergence_table(result)], data, sheet_of(lines))


def _row_json(row: ConvergenceRow) -> Json:
    return {
        key: json_number(value) if isinstance(value, float) else value
        for key, value in row._asdict().items()
    }
