"""Plots of results. Each takes `ax=` and returns the axes that it drew on."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from ..core.errors import InputError
from ..core.messages import suggestion
from ..statistics.distribution import OutputDistribution, output_laws
from ..statistics.expansion import Expansion
from ..verification.convergence import Convergence, ConvergenceRow
from .style import COLOURS, Axes, axes_or_new, label, legend, panels


def _chosen(names: Sequence[str], outputs: Iterable[str] | None) -> list[str]:
    chosen = list(names if outputs is None else [outputs] if isinstance(outputs, str) else outputs)
    for name in set(chosen) - set(names):
        raise InputError(f"There is no output '{name}'.{suggestion(name, names)}")
    return chosen


def plot_densities(
    result: Expansion | Mapping[str, OutputDistribution],
    outputs: Iterable[str] | None = None,
    *,
    ax: Axes = None,
) -> Axes:
    """The densities of outputs, from an expansion or from the result of `distributions`."""
    laws = output_laws(result)[0] if isinstance(result, Expansion) else result
    names, ax = _chosen(list(laws), outputs), axes_or_new(ax)
    lines, heights = [], []
    for i, name in enumerate(names):
        low, start, stop, high = laws[name].quantile([0, 2e-4, 1 - 2e-4, 1])
        style = {
            "color": COLOURS[i % len(COLOURS)],
            "linestyle": ("-", "--", ":")[i // len(COLOURS) % 3],
            "linewidth": 1.4,
        }
        if stop - start <= 1e-14 * abs(stop):
            lines.append(ax.axvline(start, **style))
            continue
        # A support that ends close by is drawn to its end, where the density may jump or be infinite.
        closed = [
            bool(abs(end - inner) < 0.03 * (stop - start))
            for end, inner in ((low, start), (high, stop))
        ]
        start, stop = low if closed[0] else start, high if closed[1] else stop
        y = start + (stop - start) * (1 - np.cos(np.linspace(0, np.pi, 402)[1:-1])) / 2
        density = laws[name].pdf(y)
        heights.append(
            min(
                density.max(),
                1.5 * np.quantile(laws[name].pdf(np.linspace(start, stop, 101)[1:-1]), 0.98),
            )
        )
        x = np.concatenate([[start] * closed[0], y, [stop] * closed[1]])
        lines += ax.plot(
            x,
            np.concatenate([[0] * closed[0], np.minimum(density, 1e300), [0] * closed[1]]),
            **style,
        )
    ax.set_ylim(0, 1.08 * max((h for h in heights if 0 < h < np.inf), default=1))
    probabilities = all(name.startswith("pi[") for name in names)
    ax.set(
        xlabel=label(names[0]) if len(names) == 1 else "probability" if probabilities else "value",
        ylabel="density",
    )
    if len(names) > 1:
        legend(ax, lines, [label(name) for name in names])
    return ax


def density_panels(
    name: str, laws: Mapping[str, OutputDistribution], outputs: Sequence[str]
) -> dict[str, bytes]:
    """Picture files with a panel for each output, since their scales can differ widely."""
    return panels(name, lambda ax, output: plot_densities(laws, output, ax=ax), outputs)


def _categories(ax: Axes, labels: Sequence[str]) -> None:
    step = 1 + (len(labels) - 1) // 24
    crowded = sum(len(text) if "$" not in text else 4 for text in labels[::step]) > 60
    ax.set_xticks(
        range(0, len(labels), step),
        labels[::step],
        **({"rotation": 45, "ha": "right", "rotation_mode": "anchor"} if crowded else {}),
    )


def plot_sobol(
    expansion: Expansion, outputs: Iterable[str] | None = None, *, ax: Axes = None
) -> Axes:
    """Each output's variance split among the inputs; for one output, first-order beside total indices."""
    if not expansion.inputs:
        raise InputError("There are no Sobol' indices to plot, because no input is uncertain.")
    names, ax = _chosen(expansion.outputs, outputs), axes_or_new(ax)
    rows = [expansion.outputs.index(name) for name in names]
    first, total = (
        part[rows].astype(float) for part in (expansion.sobol.first, expansion.sobol.total)
    )
    inputs = [label(name) for name in expansion.inputs]
    if len(names) == 1:
        x = np.arange(len(inputs))
        bars = [
            ax.bar(x + shift, values[0], 0.38, color=c)
            for shift, values, c in zip((-0.2, 0.2), (first, total), COLOURS, strict=False)
        ]
        legend(ax, bars, ["first order", "total"])
        _categories(ax, inputs)
        ax.set(ylabel=f"Sobol' index of {label(names[0])}", ylim=(0, None))
        return ax
    leading = sorted(np.argsort(-np.nan_to_num(first).max(axis=0))[: len(COLOURS) - 2])
    parts = {inputs[j]: (first[:, j], colour) for j, colour in zip(leading, COLOURS, strict=False)}
    if len(leading) < len(inputs):
        parts["other inputs"] = first.sum(axis=1) - first[:, leading].sum(axis=1), "#555555"
    parts["interactions"] = 1 - first.sum(axis=1), "#BBBBBB"
    bottom, bars = np.zeros(len(names)), []
    for heights, colour in parts.values():
        bars.append(
            ax.bar(
                range(len(names)),
                heights,
                0.75 if len(names) < 50 else 1,
                bottom=bottom,
                color=colour,
            )
        )
        bottom = bottom + heights
    legend(ax, bars[::-1], list(parts)[::-1])
    _categories(ax, [label(name) for name in names])
    ax.set(ylabel="share of the variance", ylim=(0, 1))
    return ax


def plot_stationary(expansion: Expansion, *, level: float = 0.9, ax: Axes = None) -> Axes:
    """The mean of each probability, with the central band that holds `level` of its uncertainty."""
    if not 0 < level < 1:
        raise InputError(f"level must lie between 0 and 1; got {level}.")
    mean, x, ax = expansion.mean.astype(float), np.arange(len(expansion.outputs)), axes_or_new(ax)
    low, high = np.array(
        [
            law.quantile([(1 - level) / 2, (1 + level) / 2])
            for law in output_laws(expansion)[0].values()
        ]
    ).T
    if len(x) <= 40:
        band = ax.bar(x, high - low, 0.55, bottom=low, color=COLOURS[5], alpha=0.7)
        (line,) = ax.plot(x, mean, "o", color=COLOURS[0], markersize=3.5)
    else:
        band = ax.fill_between(x, low, high, color=COLOURS[5], alpha=0.7, linewidth=0)
        (line,) = ax.plot(x, mean, color=COLOURS[0], linewidth=1.2)
    legend(ax, [line, band], ["mean", f"{100 * level:g}% band"])
    _categories(
        ax,
        [
            name[3:-1].replace("$", r"\$") if name.startswith("pi[") else label(name)
            for name in expansion.outputs
        ],
    )
    ax.use_sticky_edges = False
    ax.set(xlabel="state", ylabel="stationary probability", ylim=(0, None))
    return ax


def plot_convergence(result: Convergence, statistic: str = "variance", *, ax: Axes = None) -> Axes:
    """The error of one statistic against the number of evaluations, for expansions and for Monte Carlo."""
    if statistic not in ConvergenceRow._fields[2:]:
        raise InputError(
            f"There is no statistic '{statistic}'.{suggestion(statistic, ConvergenceRow._fields[2:])}"
        )
    ax, lines = axes_or_new(ax), {}
    for name, rows, style, colour in (
        ("polynomial chaos", result.expansions, "o-", COLOURS[0]),
        ("Monte Carlo", result.monte_carlo, "s--", COLOURS[1]),
    ):
        errors = [getattr(row, statistic) for row in rows]
        if np.isfinite(errors).any():
            (lines[name],) = ax.loglog(
                [row.evaluations for row in rows],
                errors,
                style,
                color=colour,
                markersize=4,
                linewidth=1.2,
            )
    ax.legend(lines.values(), lines, frameon=False, loc="best")
    what = "Sobol' indices" if statistic == "sobol" else statistic
    ax.set(
        xlabel="evaluations of the model",
        ylabel=f"{'error' if statistic in ('sobol', 'skewness') else 'relative error'} of the {what}",
    )
    ax.grid(True, which="major", color="#E5E5E5", linewidth=0.6)
    return ax
