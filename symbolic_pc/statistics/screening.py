"""Screening: fix the inputs that matter little at their means, and see what is lost."""

from __future__ import annotations

import warnings
from collections import defaultdict
from collections.abc import Iterable
from concurrent.futures import Executor
from dataclasses import dataclass, replace

import numpy as np
import sympy as sp

from ..arithmetic.kinds import read_only
from ..arithmetic.precise import Array
from ..chaos.fitting import CONVERGED, fit_surrogate
from ..chaos.settings import Settings
from ..core.arguments import whole_number
from ..core.errors import InputError, SymbolicPCWarning, warn
from ..core.messages import listing
from ..core.pickling import ReadOnlyArrays
from ..core.tables import Table, number
from ..formulas.symbols import Name
from ..models.binding import bind
from ..polynomials.recurrence import mean_of
from .expansion import Expansion
from .sobol import positions
from .tables import FORMATS, MOMENTS

IMPORTANT = 0.05
"""By default an input stays uncertain if its total index is at least this, as is customary."""


@dataclass(frozen=True, eq=False, repr=False)
class Screening(ReadOnlyArrays):
    """The result of `screen`: each output's moments with only some inputs uncertain.

    Attributes
    ----------
    full : Expansion
        The expansion in all the inputs.
    kept : tuple of tuple of str
        For each output, the inputs that stayed uncertain.
    mean, variance, skewness, kurtosis : numpy.ndarray
        With the other inputs fixed at their means. Each has shape (outputs,).
    variance_lost : numpy.ndarray
        One minus the screened variance over the full one.

    Examples
    --------
    >>> inputs = {"x": spc.Normal(0, 1), "y": spc.Normal(0, 1)}
    >>> spc.screen(spc.expand("3*x + y", inputs, degree=1), keep=["x"])
    <Screening of y: up to 10.0% of the variance lost>
    """

    full: Expansion
    kept: tuple[tuple[str, ...], ...]
    mean: Array
    variance: Array
    skewness: Array
    kurtosis: Array
    variance_lost: Array

    def __repr__(self) -> str:
        names, lost = listing(self.full.outputs, 3), np.nan_to_num(self.variance_lost).max()
        return f"<Screening of {names}: up to {lost:.1%} of the variance lost>"

    def _repr_html_(self) -> str:
        return screening_table(self).html()


def screening_table(result: Screening) -> Table:
    """Two rows for each output: with all inputs uncertain, and with those kept."""

    def moments(source: Expansion | Screening, i: int) -> list[str]:
        return [number(getattr(source, name)[i], FORMATS[name]) for name in MOMENTS]

    rows = []
    for i, name in enumerate(result.full.outputs):
        lost = number(result.variance_lost[i], ".4f")
        rows.append([name, "all", *moments(result.full, i), ""])
        rows.append(["", ", ".join(result.kept[i]), *moments(result, i), lost])
    title = "Screening: the moments with the other inputs fixed at their means"
    return Table(title, ["output", "uncertain", *MOMENTS, "variance lost"], rows, text_columns=2)


def screen(
    expansion: Expansion,
    keep: int | Name | Iterable[Name] | None = None,
    *,
    executor: Executor | None = None,
) -> Screening:
    """Expand each output again with its unimportant inputs fixed at their means.

    Parameters
    ----------
    expansion : Expansion
        In all the inputs. If it has no model, its polynomial is screened.
    keep : int, str or sequence of str, optional
        The inputs that stay uncertain, or how many of each output's most important do. By default
        those with a total index of 0.05 or more stay.
    executor : concurrent.futures.Executor, optional
        Shares out the model's evaluations.

    Returns
    -------
    Screening
        The moments that remain, and the share of the variance that is lost.

    References
    ----------
    .. [1] I. M. Sobol', S. Tarantola, D. Gatelli, S. S. Kucherenko and W. Mauntz, "Estimating the
       approximation error when fixing unessential factors in global sensitivity analysis",
       Reliability Engineering and System Safety 92, 2007.

    Examples
    --------
    >>> inputs = {"x": spc.Normal(0, 1), "y": spc.Normal(0, 1)}
    >>> screened = spc.screen(spc.expand("3*x + y", inputs, degree=1), keep=1)
    >>> screened.kept, screened.variance_lost.round(12)
    ((('x',),), array([0.1]))
    """
    if not expansion.inputs:
        raise InputError("Screening needs uncertain inputs, and there are none.")
    kept = [tuple(expansion.inputs[i] for i in chosen) for chosen in _chosen(expansion, keep)]
    rows_by_inputs = defaultdict(list)
    for row, names in enumerate(kept):
        rows_by_inputs[names].append(row)
    moments = np.empty((len(MOMENTS), len(kept)))
    for names, rows in rows_by_inputs.items():
        # Most of its warnings would be about other outputs.
        with warnings.catch_warnings(action="ignore", category=SymbolicPCWarning):
            reduced = _reduced(expansion, names, executor)
            moments[:, rows] = [getattr(reduced, moment)[rows] for moment in MOMENTS]
        poor = [expansion.outputs[row] for row in rows if reduced.error[row] > CONVERGED]
        if poor:
            warn(f"The screened expansion has not converged for {listing(poor)}. Raise the degree.")
    with np.errstate(invalid="ignore", divide="ignore"):
        lost = 1 - moments[1] / expansion.variance.astype(float)
    return Screening(expansion, tuple(kept), *map(read_only, (*moments, lost)))


def _reduced(expansion: Expansion, kept: tuple[str, ...], executor: Executor | None) -> Expansion:
    """An expansion with the same settings, in which only the `kept` inputs are uncertain."""
    laws = dict(zip(expansion.inputs, expansion.laws, strict=True))
    inputs = {name: law if name in kept else mean_of(law) for name, law in laws.items()}
    if expansion.tolerance is not None:
        settings = Settings(tolerance=expansion.tolerance)
    elif expansion.nodes is None:
        settings = Settings(expansion.degree)
    else:
        counts = [expansion.nodes[expansion.inputs.index(name)] for name in kept]
        settings = Settings(expansion.degree, counts, method="tensor")
    problem = expansion.surrogate.problem
    reduced = bind(expansion if problem is None else problem.outputs, inputs)
    return Expansion(fit_surrogate(reduced, replace(settings, basis=expansion.basis), executor))


def _chosen(expansion: Expansion, keep: int | Name | Iterable[Name] | None) -> list[list[int]]:
    """For each output, the positions of the inputs to keep."""
    total = np.nan_to_num(expansion.sobol.total.astype(float))
    if keep is None:
        return [np.flatnonzero(row >= min(IMPORTANT, row.max())).tolist() for row in total]
    if isinstance(keep, int | np.integer):
        count = whole_number(keep, "keep", 1)
        return [sorted(np.argsort(-row)[:count].tolist()) for row in total]
    names = [keep] if isinstance(keep, str | sp.Symbol) else keep
    return [positions(names, expansion.inputs)] * len(total)
