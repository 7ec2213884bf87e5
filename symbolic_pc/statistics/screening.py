"""Screening: fix the inputs that matter little at their means, and see what is lost."""

from __future__ import annotations

import warnings
from collections import defaultdict
from collections.abc import Iterable
from concurrent.futures import Executor
from dataclasses import dataclass
from typing import Any

import numpy as np
import sympy as sp

from ..arithmetic.precise import Array, export
from ..core.errors import InputError, SymbolicPCWarning, listing, warn, whole_number
from ..core.tables import Table, number
from ..polynomials.gauss import mean_of
from .expand import CONVERGED, expand
from .expansion import Expansion
from .sobol import positions
from .tables import FORMATS, MOMENTS

IMPORTANT = 0.05
"""By default an input stays uncertain if its total index is at least this."""


@dataclass(frozen=True, eq=False, repr=False)
class Screening:
    """The moments of each output with only its `kept` inputs uncertain, beside the `full` expansion."""

    full: Expansion
    kept: tuple[tuple[str, ...], ...]
    mean: Array
    variance: Array
    skewness: Array
    kurtosis: Array
    variance_lost: Array
    """One minus the screened variance over the full one."""

    def __repr__(self) -> str:
        lost = np.nan_to_num(self.variance_lost).max()
        return (
            f"<Screening of {listing(self.full.outputs, 3)}: up to {lost:.1%} of the variance lost>"
        )

    def _repr_html_(self) -> str:
        return screening_table(self).html()


def screening_table(result: Screening) -> Table:
    rows = []
    for i, name in enumerate(result.full.outputs):
        full, screened = (
            [number(getattr(s, m)[i], FORMATS[m]) for m in MOMENTS] for s in (result.full, result)
        )
        rows += [
            [name, "all", *full, ""],
            ["", ", ".join(result.kept[i]), *screened, number(result.variance_lost[i], ".4f")],
        ]
    title = "Screening: the moments with the other inputs fixed at their means"
    return Table(title, ["output", "uncertain", *MOMENTS, "variance lost"], rows, text_columns=2)


def screen(
    expansion: Expansion,
    keep: int | Iterable[Any] | None = None,
    *,
    executor: Executor | None = None,
) -> Screening:
    """Expand each output again with its unimportant inputs fixed at their means.

    `keep` names the inputs that stay uncertain, or says how many of each output's most important do. By
    default those with a total index of 0.05 or more stay.

    >>> from symbolic_pc import Normal
    >>> full = expand("3*x + y", {"x": Normal(0, 1), "y": Normal(0, 1)}, degree=1)
    >>> screened = screen(full, keep=1)
    >>> screened.kept, screened.variance_lost.round(12)
    ((('x',),), array([0.1]))
    """
    if not expansion.inputs:
        raise InputError("Screening needs uncertain inputs, and there are none.")
    groups = defaultdict(list)
    kept = [tuple(expansion.inputs[i] for i in chosen) for chosen in _chosen(expansion, keep)]
    for row, names in enumerate(kept):
        groups[names].append(row)
    outputs = expansion if expansion._model is None else expansion._model.outputs
    values = np.empty((len(MOMENTS), len(kept)))
    for names, rows in groups.items():
        inputs = {
            n: law if n in names else mean_of(law)
            for n, law in zip(expansion.inputs, expansion.laws, strict=True)
        }
        settings: dict[str, Any] = {"tolerance": expansion.tolerance}
        if expansion.tolerance is None:
            counts = expansion.nodes and [
                expansion.nodes[expansion.inputs.index(name)] for name in names
            ]
            settings = {"degree": expansion.degree, "nodes": counts}
        with warnings.catch_warnings(
            action="ignore", category=SymbolicPCWarning
        ):  # most concern other outputs
            reduced = expand(outputs, inputs, executor=executor, **settings)
            values[:, rows] = [getattr(reduced, moment)[rows] for moment in MOMENTS]
        poor = [expansion.outputs[row] for row in rows if reduced.error[row] > CONVERGED]
        if poor:
            warn(f"The screened expansion has not converged for {listing(poor)}. Raise the degree.")
    with np.errstate(invalid="ignore", divide="ignore"):
        lost = 1 - values[1] / expansion.variance.astype(float)
    return Screening(expansion, tuple(kept), *map(export, (*values, lost)))


def _chosen(expansion: Expansion, keep: Any) -> list[list[int]]:
    total = np.nan_to_num(expansion.sobol.total.astype(float))
    if keep is None:
        return [np.flatnonzero(row >= min(IMPORTANT, row.max())).tolist() for row in total]
    if isinstance(keep, int | np.integer):
        return [sorted(np.argsort(-row)[: whole_number(keep, "keep", 1)].tolist()) for row in total]
    return [
        positions([keep] if isinstance(keep, str | sp.Symbol) else keep, expansion.inputs)
    ] * len(total)
