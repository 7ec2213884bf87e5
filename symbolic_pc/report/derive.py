"""The report of `derive`: a model and its outputs in closed form.

The JSON and the sheet hold formulas that stand alone, for programs. The blocks hold shorter ones,
with abbreviations, for people. The report is made of *sections*, and each adds to all three.
"""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial

import numpy as np
import sympy as sp
from sympy.core.function import AppliedUndef

from ..arithmetic.constants import decimal_value
from ..core.errors import NoClosedFormError, warn
from ..core.files import Json
from ..core.labels import label_text
from ..core.messages import listing
from ..core.tables import Table, number
from ..exact.sensitivity import Sensitivity, central_point, sensitivity
from ..exact.statistics import ExactStatistics, exact_statistics
from ..formulas.arranging import Written, shortest
from ..formulas.general import written_out
from ..formulas.stable_forms import Places, lost_digits_warnings, stable_form, stable_lines
from ..formulas.symbols import fresh_symbol
from ..formulas.text import plain_text, readable
from ..laws import Discrete, Law
from ..models.atoms import in_words
from ..models.exceptional import cases_of, failing_outputs
from ..models.model import FormulaSequence, MatrixView
from ..models.outputs import Outputs, Remark
from ..statistics.estimates import MOMENTS
from ..study import Study
from .document import (
    Block,
    Equations,
    Matrix,
    Report,
    flattened,
    introduction,
    sheet_of,
    statistics_json,
)
from .unknowns import Unknowns

MAX_MATRIX_STATES = 40
"""The matrix of a chain with more states than this is left out."""
_MAX_SHOWN_LENGTH = 300
"""Statistics with this many characters, except the mean and variance, go only in JSON and CSV."""
_TYPICAL_VARIABLES = {"n": 2.0, "z": 0.5}
"""The values of a level n and of a generating function's z, when formulas are tested in doubles."""
_DECIMAL_DIGITS = 20


@dataclass(frozen=True)
class _Section:
    """One part of the report, such as the matrix or the outputs."""

    make_blocks: Callable[[], Sequence[Block]]
    """Makes the blocks. It is called only if they are wanted, because arranging a formula for
    reading can take longer than deriving it.
    """
    data: Mapping[str, Json] = field(default_factory=dict)
    rows: Sequence[tuple[str, str, str | None]] = ()
    """The rows for the sheet, each with a formula's kind, its name and its text."""
    formulas: Mapping[str, sp.Expr] = field(default_factory=dict)
    """The formulas to test for loss of digits in doubles, by the names to use in a warning."""


def derive_report(
    study: Study, with_statistics: bool, with_sensitivity: bool, with_blocks: bool
) -> Report:
    """Report a study's closed forms and, if they are wanted, its exact statistics and derivatives.

    Unless `with_blocks` is true, the report can be rendered only as JSON or CSV.
    """
    statistics = None
    if with_statistics:  # first, so that a refusal comes before any long derivation
        degree = study.settings.get("degree")
        statistics = exact_statistics(study.outputs, study.inputs, degree=degree)
    points = study.outputs.typical_points
    sections = [_Section(lambda: introduction(study), {"symbols": list(study.outputs.parameters)})]
    unknowns = Unknowns(study.outputs.parameters)
    try:
        sections += _formula_sections(study, points, unknowns)
    except NoClosedFormError as error:
        if statistics is None:
            raise
        warn(f"Only the statistics are given, from each of the inputs' values in turn. {error}")
        sections.append(_Section(list, {"outputs": {}}))
    if statistics is not None:
        sections.append(_statistics_section(statistics, unknowns))
    if with_sensitivity:
        sections.append(_sensitivity_section(study, unknowns))
    sections.append(_Section(unknowns.blocks, unknowns.data(), unknowns.rows()))
    shown = {name: formula for section in sections for name, formula in section.formulas.items()}
    size = max(map(len, points.values()), default=1)
    variables = {name: np.full(size, value) for name, value in _TYPICAL_VARIABLES.items()}
    for message in lost_digits_warnings(shown, variables | points):
        warn(message)
    blocks = [block for section in sections if with_blocks for block in section.make_blocks()]
    data = {key: value for section in sections for key, value in section.data.items()}
    rows = [
        {"kind": kind, "name": name, "formula": text}
        for section in sections
        for kind, name, text in section.rows
    ]
    return Report(blocks, data, sheet_of(rows, text_columns=2))


def _formula_sections(study: Study, points: Places, unknowns: Unknowns) -> list[_Section]:
    formulas = {name: stable_form(f, points) for name, f in study.outputs.closed_forms().items()}
    symbols, sections = study.outputs.parameters, []
    if study.model is not None:
        if (view := study.model.matrix_view()) is not None:
            sections.append(_matrix_section(view))
        sections += [_sequence_section(own, symbols) for own in study.model.ingredients(symbols)]
    remarks = [*study.outputs.remarks(), *(study.model.remarks() if study.model else ())]
    for message in _where_formulas_fail(study):
        warn(message)
    sections.append(_outputs_section(study.outputs, formulas, unknowns))
    return sections + [_remark_section(remark, study.outputs, unknowns) for remark in remarks]


def _where_formulas_fail(study: Study) -> Iterator[str]:
    """Yield a warning for each of the study's own values at which a closed form does not hold."""
    laws = {
        name: given if isinstance(given, Law) else Discrete([given])
        for name, given in study.outputs.setting.items()
    }
    for case in cases_of(study.outputs, laws):
        if case.values and (failing := failing_outputs(study.outputs, case.values)):
            options = " ".join(f"--set {n}={readable(x)}" for n, x in case.values.items())
            yield (
                f"The formula for {listing(failing)} does not hold at {in_words(case.values)}, "
                f"where the chain is a different one. For that case, derive again with {options}."
            )
        for unmet in case.unmet:
            yield f"{unmet.what} may be zero over a whole range, where the formulas may fail."


def _text(expression: sp.Expr, unknowns: Unknowns | None = None) -> str | None:
    if expression is sp.nan:
        return None
    expression = written_out(expression)
    return plain_text(unknowns.for_programs(expression) if unknowns else expression)


def _rows_of(entries: Mapping[str, Json]) -> list[tuple[str, str, str | None]]:
    return [
        (kind, name, text)
        for name, entry in entries.items()
        for kind, text in flattened(entry).items()
    ]


# The model and its outputs


def _matrix_section(view: MatrixView) -> _Section:
    if len(view.states) > MAX_MATRIX_STATES:
        return _Section(
            lambda: [f"The matrix of {len(view.states):,} states is too large to show."]
        )
    texts = [list(map(_text, row)) for row in view.matrix.tolist()]
    data = {"states": [label_text(state) for state in view.states], "matrix": texts}
    labels = [label_text(state, bracketed=True) for state in view.states]
    rows = [
        ("matrix", f"{labels[i]} to {labels[j]}", texts[i][j])
        for i, j in sorted(view.matrix.todok())
    ]
    return _Section(lambda: [_matrix_block(view, labels)], data, rows)


def _matrix_block(view: MatrixView, labels: Sequence[str]) -> Matrix:
    entries, legend = view.abbreviated()
    title = "Generator, by rows" if view.continuous else "Transition matrix, by rows"
    if legend:
        title += f"; {legend}"
    return Matrix(title, labels, written_out(entries))


def _sequence_section(sequence: FormulaSequence, taken: Collection[str]) -> _Section:
    terms = {f"{sequence.letter}_{i}": shortest(term) for i, term in enumerate(sequence.terms)}
    lines = [(fresh_symbol(name, taken), term) for name, term in terms.items()]
    if sequence.general is not None:
        lines.insert(0, (sp.Indexed(sequence.letter, sequence.index), sequence.general))
    texts = {name: _text(term) for name, term in terms.items()}
    rows = [(sequence.key, name, text) for name, text in texts.items()]
    data = {sequence.key: list(texts.values())}
    return _Section(lambda: [Equations(sequence.title, lines)], data, rows, terms)


def _arranged(
    lines: Mapping[str, Written], outputs: Outputs, unknowns: Unknowns
) -> list[tuple[str | sp.Expr, sp.Expr]]:
    """Arrange formulas for reading, with names for their roots and boundary probabilities."""
    named = {
        name: Written(
            unknowns.for_people(formula), {x: unknowns.for_people(y) for x, y in parts.items()}
        )
        for name, (formula, parts) in lines.items()
    }
    return stable_lines(named, outputs.groups(), outputs.typical_points)


def _outputs_section(
    outputs: Outputs, formulas: dict[str, sp.Expr], unknowns: Unknowns
) -> _Section:
    def make_blocks() -> list[Block]:
        return [
            Equations("Outputs", _arranged(outputs.abbreviated(), outputs, unknowns)),
            *_decimals({name: [formula] for name, formula in formulas.items()}, ["value"]),
        ]

    texts = {name: _text(formula, unknowns) for name, formula in formulas.items()}
    rows = [("output", name, text) for name, text in texts.items()]
    return _Section(make_blocks, {"outputs": texts}, rows, formulas)


def _remark_section(remark: Remark, outputs: Outputs, unknowns: Unknowns) -> _Section:
    def as_json(value: object) -> Json:
        if isinstance(value, Mapping):
            return {key: as_json(part) for key, part in value.items()}
        if isinstance(value, list):
            return list(map(as_json, value))
        return _text(value, unknowns) if isinstance(value, sp.Expr) else value

    def make_blocks() -> list[Block]:
        blocks: list[Block] = [remark.note] if remark.note else []
        if remark.lines:
            blocks.append(Equations(remark.title, _arranged(remark.lines, outputs, unknowns)))
        return blocks

    data = as_json(remark.data)
    formulas = {name: w.formula for name, w in remark.lines.items() if name not in outputs.names}
    rows = [(key, "", str(text)) for key, text in flattened(data).items()]
    return _Section(make_blocks, data, rows, formulas)


def _has_decimal_value(formula: sp.Basic) -> bool:
    """Whether a formula has no symbol, general law or integral, which sympy may get wrong."""
    return not formula.free_symbols and not formula.has(sp.Integral, AppliedUndef)


def _decimals(formulas: Mapping[str, list[sp.Expr]], header: list[str]) -> list[Block]:
    """A table of the formulas' decimal values, or no table unless every formula has one."""
    if not all(_has_decimal_value(formula) for row in formulas.values() for formula in row):
        return []

    def cell(formula: sp.Expr) -> str:
        return "undefined" if formula is sp.nan else str(decimal_value(formula, _DECIMAL_DIGITS))

    rows = [[name, *map(cell, row)] for name, row in formulas.items()]
    return [Table("As decimals", ["output", *header], rows)]


# Exact statistics


def _statistics_section(statistics: ExactStatistics, unknowns: Unknowns) -> _Section:
    names, text = statistics.outputs, partial(_text, unknowns=unknowns)
    entries = statistics_json(statistics, names, statistics.inputs, text)
    coefficients = zip(names, statistics.coefficients, strict=True)
    data = {
        "statistics": entries,
        "multi_indices": statistics.multi_indices.tolist(),
        "coefficients": {name: list(map(text, row)) for name, row in coefficients},
    }
    moments = {
        f"the {moment} of {name}": formula
        for moment in MOMENTS
        for name, formula in zip(names, getattr(statistics, moment), strict=True)
    }
    return _Section(
        lambda: _statistics_blocks(statistics, unknowns), data, _rows_of(entries), moments
    )


def _statistics_blocks(statistics: ExactStatistics, unknowns: Unknowns) -> list[Block]:
    names, multi_indices = statistics.outputs, statistics.multi_indices.tolist()
    inputs = statistics.inputs
    formulas = statistics_json(statistics, names, inputs, lambda value: value, len(inputs) > 1)
    blocks: list[Block] = []
    for name, coefficients in zip(names, statistics.coefficients, strict=True):
        lines = flattened(formulas[name])
        for index, value in zip(multi_indices, coefficients, strict=True):
            if value != 0:
                lines[f"coefficient {label_text(tuple(index), bracketed=True)}"] = value
        shown = [
            (key, unknowns.for_people(formula))
            for key, formula in lines.items()
            if key in ("mean", "variance") or len(str(formula)) < _MAX_SHOWN_LENGTH
        ]
        blocks.append(Equations(f"Exact statistics of {name}", shown))
    if any(mean.has(sp.RootSum) for mean in statistics.mean):
        blocks.append(
            "RootSum(p, f) is the sum of f over the roots of p. Long formulas for the higher "
            "moments and the coefficients are in the JSON and CSV output only."
        )
    moments = {name: [statistics.mean[i], statistics.variance[i]] for i, name in enumerate(names)}
    return blocks + _decimals(moments, ["mean", "variance"])


# Derivatives


def _sensitivity_section(study: Study, unknowns: Unknowns) -> _Section:
    means, moved = central_point(study.outputs, study.inputs)
    found = sensitivity(study.outputs, means)
    matrices = {"derivatives": found.derivatives, "elasticities": found.elasticities}
    entries = {
        name: {
            kind: {x: _text(matrix[i, j], unknowns) for j, x in enumerate(found.parameters)}
            for kind, matrix in matrices.items()
        }
        for i, name in enumerate(found.outputs)
    }

    def make_blocks() -> list[Block]:
        if not found.parameters:
            return [
                "Every parameter is fixed, so there is nothing to differentiate by. Name the ones "
                "that you want with --symbolic, or give them laws."
            ]
        where = " at the means of the uncertain inputs" if means else ""
        where += "".join(f", but {name} = {means[name]}" for name in moved)
        return [
            _sensitivity_block(kind.capitalize() + where, found, matrix, study.outputs, unknowns)
            for kind, matrix in matrices.items()
        ]

    return _Section(make_blocks, {"sensitivity": entries}, _rows_of(entries))


def _sensitivity_block(
    title: str, found: Sensitivity, matrix: sp.MatrixBase, outputs: Outputs, unknowns: Unknowns
) -> Block:
    if _has_decimal_value(matrix):
        rows = [
            [name, *(number(decimal_value(entry, _DECIMAL_DIGITS)) for entry in matrix.row(i))]
            for i, name in enumerate(found.outputs)
        ]
        return Table(title, ["output", *found.parameters], rows)
    lines = {
        f"{found.outputs[i]} by {found.parameters[j]}": Written(matrix[i, j])
        for i, j in np.ndindex(matrix.shape)
    }
    return Equations(title, _arranged(lines, outputs, unknowns))
