"""Screening: fix the inputs that matter little at their means, and see what is lost."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, replace

import numpy as np
import sympy as sp

from ..arithmetic.kinds import read_only
from ..arithmetic.precise import Array
from ..chaos.methods import CONVERGED
from ..chaos.settings import Settings
from ..core.arguments import whole_number
from ..core.digits import supported
from ..core.errors import InputError, quietly, warn
from ..core.frames import Layout, Tabular
from ..core.messages import listing
from ..core.pickling import ReadOnlyArrays
from ..core.tables import Table
from ..formulas.symbols import Name
from ..formulas.text import readable
from ..models.binding import bind
from ..polynomials.recurrence import central_value, mean_of
from .estimates import MOMENTS
from .expand import make_expansion
from .expansion import Expansion, without_new_calls
from .sobol import positions
from .tables import moment_cells

IMPORTANT = 0.05
"""By default an input stays uncertain if its total index is at least this, as is customary."""


@dataclass(frozen=True, eq=False, repr=False)
class Screening(ReadOnlyArrays, Tabular):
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
    reduced
        Each output's expansion in the inputs that it kept. It serves the package, and may change.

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
    reduced: tuple[Expansion, ...]

    def __repr__(self) -> str:
        names, lost = listing(self.full.outputs, 3), np.nan_to_num(self.variance_lost).max()
        return f"<Screening of {names}: up to {lost:.1%} of the variance lost>"

    def _layout(self) -> Layout:
        columns = {name: getattr(self, name) for name in ("kept", *MOMENTS, "variance_lost")}
        return Layout(columns, {"output": self.full.outputs})

    def _repr_html_(self) -> str:
        quiet = replace(
            self,
            full=without_new_calls(self.full),
            reduced=tuple(map(without_new_calls, self.reduced)),
        )
        return screening_table(quiet).html()


def screening_table(result: Screening) -> Table:
    """Two rows for each output: with all inputs uncertain, and with those kept."""
    rows = []
    for i, name in enumerate(result.full.outputs):
        full, reduced = result.full.comparison, result.reduced[i].comparison
        error = (1 - result.variance_lost[i]) * (full.relative[1, i] + reduced.relative[1, i])
        lost = supported(result.variance_lost[i], error, ".4f")
        rows.append([name, "all", *moment_cells(full, i), ""])
        rows.append(["", ", ".join(result.kept[i]), *moment_cells(reduced, i), lost])
    title = "Screening: the moments with the other inputs fixed at their means"
    moved = _not_at_their_means(result.full, result.kept)
    title += "".join(f", but {name} = {readable(value)}" for name, value in moved.items())
    return Table(title, ["output", "uncertain", *MOMENTS, "variance lost"], rows, text_columns=2)


def _not_at_their_means(
    expansion: Expansion, kept: Sequence[tuple[str, ...]]
) -> dict[str, sp.Expr]:
    """The values at which discrete inputs are fixed, where those are not their means."""
    laws = zip(expansion.inputs, expansion.laws, strict=True)
    fixed = {name: law for name, law in laws if law.atoms and any(name not in own for own in kept)}
    return {
        name: central_value(law)
        for name, law in fixed.items()
        if central_value(law) != mean_of(law)
    }


def screen(
    expansion: Expansion,
    keep: int | Name | Iterable[Name] | None = None,
    *,
    executor: Executor | None = None,
) -> Screening:
    """Expand each output again with its unimportant inputs fixed at their means.

    A `Discrete` input is put at the nearest of its values, with a warning if that is not its mean.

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
    for name, value in _not_at_their_means(expansion, kept).items():
        warn(
            f"{name} never equals its mean, so screening fixes it at its nearest value, "
            f"{readable(value)}."
        )
    rows_by_inputs = defaultdict(list)
    for row, names in enumerate(kept):
        rows_by_inputs[names].append(row)
    moments, by_inputs = np.empty((len(MOMENTS), len(kept))), {}
    for names, rows in rows_by_inputs.items():
        # Most of its warnings would be about other outputs.
        with quietly():
            reduced = by_inputs[names] = _reduced(expansion, names, executor)
            moments[:, rows] = [getattr(reduced, moment)[rows] for moment in MOMENTS]
        errors, cure = reduced.error, "Raise the degree."
        if reduced.estimate is not None:
            errors, cure = reduced.comparison.relative.max(axis=0), "Keep fewer inputs."
        if poor := [expansion.outputs[row] for row in rows if errors[row] > CONVERGED]:
            warn(f"The screened expansion has not converged for {listing(poor)}. {cure}")
    with np.errstate(invalid="ignore", divide="ignore"):
        lost = 1 - moments[1] / expansion.variance.astype(float)
    mean, variance, skewness, kurtosis, lost = map(read_only, (*moments, lost))
    expansions = tuple(by_inputs[names] for names in kept)
    return Screening(expansion, tuple(kept), mean, variance, skewness, kurtosis, lost, expansions)


def _reduced(expansion: Expansion, kept: tuple[str, ...], executor: Executor | None) -> Expansion:
    """An expansion with the same settings, in which only the `kept` inputs are uncertain."""
    laws = dict(zip(expansion.inputs, expansion.laws, strict=True))
    inputs = {name: law if name in kept else central_value(law) for name, law in laws.items()}
    if expansion.tolerance is not None:
        settings = Settings(tolerance=expansion.tolerance)
    elif expansion.nodes is None:
        settings = Settings(expansion.degree)
    else:
        counts = [expansion.nodes[expansion.inputs.index(name)] for name in kept]
        settings = Settings(expansion.degree, counts, method="tensor")
    problem = expansion.surrogate.problem
    outputs = expansion if problem is None else problem.outputs
    reduced = bind(outputs, inputs, needs_variance=settings.degree is not None)
    return make_expansion(reduced, replace(settings, basis=expansion.basis), executor)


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
