"""Plots of results. Each public one takes `ax=`, and returns the axes that it drew on."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np

from ..arithmetic.precise import Array
from ..core.errors import InputError
from ..core.labels import state_in
from ..core.messages import suggestion
from ..models.model import Model
from ..statistics.distributions.base import OutputDistribution
from ..statistics.distributions.choice import distributions
from ..statistics.expansion import Expansion
from ..verification.convergence import Convergence
from .densities import draw_densities
from .diagram import diagram_pictures
from .run import LawsOf
from .style import (
    BLUE,
    COLOURS,
    MAX_PANELS,
    SKY_BLUE,
    VERMILION,
    are_probabilities,
    axes_or_new,
    label,
    legend,
    literal,
    panels,
    pictures,
    spans_decades,
)

if TYPE_CHECKING:
    from matplotlib.artist import Artist
    from matplotlib.axes import Axes
    from matplotlib.container import BarContainer

_MAX_TICKS = 24
_MAX_LEVEL_TICK_TEXT = 60
"""If an axis's labels have more characters than this in all, they are slanted."""
_MAX_STACKED_INPUTS = len(COLOURS) - 2
"""The most inputs that get their own colours in a stacked bar. The palette's black and grey are not
used, since they would look like the parts for the other inputs and for interactions.
"""
_MAX_SEPARATE_BARS = 49
"""With more bars than this, there are no gaps between them."""
_MAX_SEPARATE_STATES = 40
"""With more states than this, their probabilities are drawn as a curve and not as points."""
# Beyond these sizes a plot is too crowded or too slow to be drawn unasked.
_MAX_SOBOL_OUTPUTS = 500
_MAX_STATIONARY_STATES = 20_000
_CONVERGING_STATISTICS = ("mean", "variance", "skewness", "kurtosis", "sobol")


def _chosen(names: Sequence[str], outputs: Iterable[str] | None) -> list[str]:
    if outputs is None:
        return list(names)
    chosen = [outputs] if isinstance(outputs, str) else list(outputs)
    known = set(names)
    for name in chosen:
        if name not in known:
            raise InputError(f"There is no output '{name}'.{suggestion(name, names)}")
    return chosen


def _set_categories(ax: Axes, labels: Sequence[str]) -> None:
    step = math.ceil(len(labels) / _MAX_TICKS)
    places, shown = range(0, len(labels), step), labels[::step]
    length = sum(4 if "$" in text else len(text) for text in shown)  # a symbol is about 4 wide
    if length > _MAX_LEVEL_TICK_TEXT:
        ax.set_xticks(places, shown, rotation=45, ha="right", rotation_mode="anchor")
    else:
        ax.set_xticks(places, shown)


# Densities


def plot_densities(
    result: Expansion | Mapping[str, OutputDistribution],
    outputs: Iterable[str] | None = None,
    *,
    ax: Axes | None = None,
) -> Axes:
    """Plot the probability densities of outputs. A constant output is a vertical line.

    Parameters
    ----------
    result : Expansion or mapping of str to OutputDistribution
        From `expand` or from `distributions`.
    outputs : str or iterable of str, optional
        Those to draw. The default is all.
    ax : matplotlib.axes.Axes, optional
        Where to draw. The default is a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes drawn on.

    Examples
    --------
    >>> expansion = spc.expand("x^2", {"x": spc.Uniform(1, 2)}, degree=2)
    >>> spc.plot_densities(expansion).get_ylabel()
    'density'
    """
    laws = distributions(result) if isinstance(result, Expansion) else result
    names = _chosen(list(laws), outputs)
    ax = axes_or_new(ax)
    draw_densities(ax, {name: laws[name] for name in names})
    return ax


def density_panels(
    name: str, laws: Mapping[str, OutputDistribution], outputs: Sequence[str]
) -> dict[str, bytes]:
    """Draw a panel for each output's density, since their scales differ, and return the files."""
    return panels(name, lambda ax, output: plot_densities(laws, output, ax=ax), outputs)


# Sobol' indices


def plot_sobol(
    expansion: Expansion, outputs: Iterable[str] | None = None, *, ax: Axes | None = None
) -> Axes:
    """Plot each output's variance, split among the inputs and their interactions.

    For a single output, plot each input's first-order index beside its total index.

    Parameters
    ----------
    expansion : Expansion
        With at least one uncertain input.
    outputs : str or iterable of str, optional
        Those to draw. The default is all.
    ax : matplotlib.axes.Axes, optional
        Where to draw. The default is a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes drawn on.

    Examples
    --------
    >>> inputs = {"a": spc.Uniform(0, 1), "b": spc.Uniform(0, 1)}
    >>> spc.plot_sobol(spc.expand("a*b", inputs, degree=2)).get_ylabel()
    "Sobol' index of y"
    """
    if not expansion.inputs:
        raise InputError("There are no Sobol' indices to plot, because no input is uncertain.")
    names = _chosen(expansion.outputs, outputs)
    ax = axes_or_new(ax)
    rows = [expansion.outputs.index(name) for name in names]
    first = expansion.sobol.first[rows].astype(float)
    inputs = [label(name) for name in expansion.inputs]
    is_finite = np.isfinite(expansion.sd[rows].astype(float))
    reasons = np.where(is_finite, "constant", "no finite variance")
    if len(names) == 1:
        total = expansion.sobol.total[rows].astype(float)
        _draw_paired_bars(ax, first[0], total[0])
        _set_categories(ax, inputs)
        ax.set(ylabel=f"Sobol' index of {label(names[0])}", ylim=(0, None))
        if np.isnan(first).all():
            ax.text(0.5, 0.5, f"undefined: {reasons[0]}", ha="center", transform=ax.transAxes)
            ax.set(xlim=(-0.5, len(inputs) - 0.5), ylim=(0, 1))
    else:
        _draw_stacked_bars(ax, first, inputs, reasons)
        _set_categories(ax, [label(name) for name in names])
        ax.set(ylabel="share of the variance", ylim=(0, 1))
    return ax


def _draw_paired_bars(ax: Axes, first: Array, total: Array) -> None:
    x = np.arange(len(first))
    left = ax.bar(x - 0.2, first, 0.38, color=BLUE)
    right = ax.bar(x + 0.2, total, 0.38, color=VERMILION)
    legend(ax, [left, right], ["first order", "total"])


def _draw_stacked_bars(ax: Axes, first: Array, inputs: Sequence[str], reasons: Array) -> None:
    """Draw a bar for each row of first-order indices, with colours for the leading inputs.

    A row that is undefined gets a hatched bar, and the legend gives its entry in `reasons`.
    """
    by_importance = np.argsort(-np.nan_to_num(first).max(axis=0))
    leading = sorted(by_importance[:_MAX_STACKED_INPUTS])
    layers = {inputs[j]: (first[:, j], COLOURS[place]) for place, j in enumerate(leading)}
    if len(leading) < len(inputs):
        layers["other inputs"] = first.sum(axis=1) - first[:, leading].sum(axis=1), "#555555"
    layers["interactions"] = 1 - first.sum(axis=1), "#BBBBBB"
    width = 0.75 if len(first) <= _MAX_SEPARATE_BARS else 1
    bottom = np.zeros(len(first))
    bars = []
    for heights, colour in layers.values():
        bars.append(ax.bar(range(len(first)), heights, width, bottom=bottom, color=colour))
        bottom = bottom + heights
    entries = dict(zip(list(layers)[::-1], bars[::-1], strict=True))  # from the top, as stacked
    undefined = np.isnan(first).all(axis=1)
    for reason, hatch in zip(np.unique(reasons[undefined]), ("//", ".."), strict=False):
        places = np.flatnonzero(undefined & (reasons == reason))
        entries[f"undefined: {reason}"] = ax.bar(
            places, 1, width, fill=False, hatch=hatch, edgecolor="#999999"
        )
    legend(ax, list(entries.values()), list(entries))


# The stationary distribution


def plot_stationary(expansion: Expansion, *, level: float = 0.9, ax: Axes | None = None) -> Axes:
    """Plot the mean of each state's probability, with a band for its uncertainty.

    Parameters
    ----------
    expansion : Expansion
        Of a chain's stationary distribution.
    level : float, default 0.9
        The chance that a probability lies in its band. The rest is split evenly above and below.
    ax : matplotlib.axes.Axes, optional
        Where to draw. The default is a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes drawn on.

    Examples
    --------
    >>> expansion = spc.load_study("mg1-erlang").expand()
    >>> spc.plot_stationary(expansion, level=0.5).get_xlabel()
    'state'
    """
    if not 0 < level < 1:
        raise InputError(f"level must lie between 0 and 1; got {level}.")
    return _draw_stationary(expansion, distributions(expansion), level, ax)


def _draw_stationary(
    expansion: Expansion,
    laws: Mapping[str, OutputDistribution],
    level: float = 0.9,
    ax: Axes | None = None,
) -> Axes:
    """Do the work of `plot_stationary`, given the outputs' laws."""
    ax = axes_or_new(ax)
    x = np.arange(len(expansion.outputs))
    mean = expansion.mean.astype(float)
    ends = [(1 - level) / 2, (1 + level) / 2]
    low, high = np.array([law.quantile(ends) for law in laws.values()]).T
    band: Artist | BarContainer
    if len(x) <= _MAX_SEPARATE_STATES:
        band = ax.bar(x, high - low, 0.55, bottom=low, color=SKY_BLUE, alpha=0.7)
        (line,) = ax.plot(x, mean, "o", color=BLUE, markersize=3.5)
    else:
        band = ax.fill_between(x, low, high, color=SKY_BLUE, alpha=0.7, linewidth=0)
        (line,) = ax.plot(x, mean, color=BLUE, linewidth=1.2)
    legend(ax, [line, band], ["mean", f"{100 * level:g}% band"])
    _set_categories(ax, [_state_label(name) for name in expansion.outputs])
    ax.use_sticky_edges = False
    ax.set(xlabel="state", ylabel="stationary probability")
    if spans_decades(low.min(), high.max()):
        ax.set_yscale("log")
    else:
        ax.set_ylim(0, None)
    return ax


def _state_label(output: str) -> str:
    state = state_in(output)
    return label(output) if state is None else literal(state)


# Convergence


def plot_convergence(
    result: Convergence, statistic: str = "variance", *, ax: Axes | None = None
) -> Axes:
    """Plot a statistic's error against the evaluations made, for expansions and for Monte Carlo.

    Parameters
    ----------
    result : Convergence
        From `convergence`.
    statistic : {"variance", "mean", "skewness", "kurtosis", "sobol"}, optional
        Whose error to draw.
    ax : matplotlib.axes.Axes, optional
        Where to draw. The default is a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes drawn on.

    Examples
    --------
    >>> result = spc.convergence("exp(x)", {"x": spc.Uniform(0, 1)}, degrees=[1, 2], samples=[10])
    >>> spc.plot_convergence(result, "mean").get_ylabel()
    'relative error of the mean'
    """
    if statistic not in _CONVERGING_STATISTICS:
        raise InputError(
            f"There is no statistic '{statistic}'.{suggestion(statistic, _CONVERGING_STATISTICS)}"
        )
    ax = axes_or_new(ax)
    lines = {}
    for name, rows, style, colour in (
        ("polynomial chaos", result.expansions, "o-", BLUE),
        ("Monte Carlo", result.monte_carlo, "s--", VERMILION),
    ):
        evaluations = [row.evaluations for row in rows]
        errors = [getattr(row, statistic) for row in rows]
        if np.isfinite(errors).any():
            (line,) = ax.loglog(evaluations, errors, style, color=colour, markersize=4, lw=1.2)
            lines[name] = line
    ax.legend(lines.values(), lines, frameon=False, loc="best")
    measure = "error" if statistic in ("sobol", "skewness") else "relative error"
    subject = "Sobol' indices" if statistic == "sobol" else statistic
    ax.set(xlabel="evaluations of the model", ylabel=f"{measure} of the {subject}")
    ax.grid(True, which="major", color="#E5E5E5", linewidth=0.6)
    return ax


# The files that --out writes


def run_pictures(expansion: Expansion, laws_of: LawsOf, model: Model | None) -> dict[str, bytes]:
    """Draw every plot that suits the results of `run`, and return the files by name."""
    files: dict[str, bytes] = {}
    names = expansion.outputs
    of_states = are_probabilities(names)
    if expansion.inputs:
        # Of many states' probabilities, the likeliest get the panels.
        order = (-expansion.mean).argsort() if of_states else range(len(names))
        shown = [names[i] for i in sorted(order[:MAX_PANELS])]
        files |= density_panels("densities", laws_of(expansion), shown)
        if len(names) <= _MAX_SOBOL_OUTPUTS:
            files |= pictures("sobol", lambda ax: plot_sobol(expansion, ax=ax))
    if of_states and 1 < len(names) <= _MAX_STATIONARY_STATES:
        laws = laws_of(expansion)
        files |= pictures("stationary", lambda ax: _draw_stationary(expansion, laws, ax=ax))
    return files | diagram_pictures("transitions", model)


def convergence_pictures(result: Convergence) -> dict[str, bytes]:
    """Draw the plot of `convergence`, and return the files by name."""
    return pictures("convergence", lambda ax: plot_convergence(result, ax=ax))
