"""The opening of a report: what the model is, and what is uncertain in it."""

from __future__ import annotations

from ..core.tables import Table
from ..formulas.text import readable
from ..study import Study
from .document import Block


def introduction(study: Study) -> list[Block]:
    """A sentence about the model, and a table of any parameters."""
    description = "formulas of the parameters." if study.model is None else study.model.description
    blocks: list[Block] = [f"{study.name}: {description}"]
    if study.inputs or study.values:
        blocks.append(_parameters_table(study))
    return blocks


def _parameters_table(study: Study) -> Table:
    rows = [[name, f"~ {law}"] for name, law in study.inputs.items()]
    for name, value in study.values.items():
        text = str(value).lower() if isinstance(value, bool) else readable(value)
        rows.append([name, f"= {text}"])
    header = ["name", "value"]
    roles = {} if study.model is None else study.model.parameter_roles()
    if any(roles.get(name) for name, _ in rows):
        header.append("used in")
        rows = [[name, text, ", ".join(roles.get(name, ()))] for name, text in rows]
    title = "Parameters (~ marks an uncertain one and its law)" if study.inputs else "Parameters"
    return Table(title, header, rows, text_columns=len(header))
