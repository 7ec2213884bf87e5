import io
from itertools import combinations

import numpy as np
import pytest
import sympy as sp
from matplotlib.figure import Figure
from oracles import (
    SUDRET,
    SUDRET_INPUTS,
    allow_warnings,
    approx,
    birth_death,
    refused,
    threshold_queue,
)

import symbolic_pc as spc
from symbolic_pc.report import plots


@pytest.fixture
def ax():
    ax = Figure().subplots()
    yield ax
    ax.figure.savefig(io.BytesIO(), dpi=30)  # text that matplotlib cannot set fails only here


def test_densities_enclose_unit_area(ax):
    assert (
        spc.plot_densities(
            spc.expand({"_a$": "x", "b": "x^3 + x"}, {"x": spc.Normal(0, 1)}, degree=3), ax=ax
        )
        is ax
    )
    assert [np.trapezoid(line.get_ydata(), line.get_xdata()) for line in ax.lines] == approx(
        [1, 1], abs=0.01
    )
    assert len(ax.get_legend().get_texts()) == 2


def test_sobol_bars_have_the_indices_heights(ax):
    spc.plot_sobol(spc.expand(SUDRET, SUDRET_INPUTS, degree=6), ax=ax)
    assert [91 * bar.get_height() for bar in ax.patches] == approx([25] * 3 + [36] * 3)


def test_the_stationary_band_holds_its_level(ax):
    expansion = spc.expand(
        spc.DTMC([["p", "1 - p"]] * 2).stationary(), {"p": spc.Uniform(0.2, 0.4)}
    )
    spc.plot_stationary(expansion, level=0.5, ax=ax)
    assert [(bar.get_y(), bar.get_height()) for bar in ax.patches] == [
        approx((0.25, 0.1)),
        approx((0.65, 0.1)),
    ]


def test_convergence_plots_error_against_evaluations(ax):
    result = spc.convergence(
        "exp(x)", {"x": spc.Uniform(0, 1)}, degrees=[1, 2], samples=[10, 100], rng=0
    )
    spc.plot_convergence(result, "mean", ax=ax)
    assert [list(line.get_xdata()) for line in ax.lines] == [[3, 4], [10, 100]]


def test_the_diagram_puts_rates_on_arrows(ax):
    spc.plot_transitions(threshold_queue(), ax=ax)
    labels = [text.get_text() for text in ax.texts]
    assert [labels.count(rf"$\{name}$") for name in ("lambda", "mu", "alpha", "beta")] == [
        9,
        5,
        5,
        3,
    ]
    with refused("limit is 30"):
        spc.plot_transitions(birth_death(99, 1, 1))


def test_out_writes_a_study_that_runs_and_a_failure_changes_nothing(cli, tmp_path, monkeypatch):
    def contents():
        return {path.name: path.read_bytes() for path in tmp_path.iterdir()}

    first = cli("run", "workshop", "--format", "csv", "--out", tmp_path)[1]
    before = contents()
    assert {
        "results.tex",
        "results.json",
        "sobol.pdf",
        "densities.png",
        "expansion.json",
    } <= before.keys()
    assert (
        before["results.csv"].decode()
        == first
        == cli("run", tmp_path / "study.toml", "--format", "csv")[1]
    )

    def fail(*_, **__):
        raise spc.SymbolicPCError("failed while drawing")

    monkeypatch.setattr(plots, "plot_sobol", fail)
    assert cli("run", "ishigami", "--out", tmp_path)[0] == 2
    assert contents() == before


def test_a_planar_chain_is_drawn_without_crossings():
    moves = [(0, 1), (0, 2), (1, 3), (2, 3), (3, 0), (4, 3), (3, 4)]
    chain = spc.CTMC.from_transitions([("abcde"[i], "abcde"[j], "2*c*kp1*mu_v") for i, j in moves])
    ax = spc.plot_transitions(chain)
    places = [sp.Point(*(round(x, 3) for x in text.get_position())) for text in ax.texts[:5]]
    for one, other in combinations(moves, 2):
        if not set(one) & set(other):
            ends = [sp.Segment(places[i], places[j]) for i, j in (one, other)]
            assert not ends[0].intersection(ends[1])
    assert ax.texts[5].get_text() == r"$2 \cdot c \cdot \mathit{kp1} \cdot \mu_{v}$"


def test_a_power_of_ten_goes_in_the_label():
    ax = spc.plot_densities(spc.expand("1 - x/1e6", {"x": spc.Uniform(2, 5)}, degree=1))
    ax.figure.canvas.draw()
    assert ax.get_xlabel() == r"1 − y ($\times 10^{-6}$)"
    assert ax.xaxis.get_offset_text().get_text() == ""


@allow_warnings
def test_sobol_bars_say_why_an_output_has_no_indices(ax):
    """Under Gamma(2, 1), 1/x has a mean but no variance."""
    expansion = spc.expand({"a": "1/x", "b": "x", "c": 1}, {"x": spc.Gamma(2, 1)})
    spc.plot_sobol(expansion, ax=ax)
    labels = {text.get_text() for text in ax.get_legend().get_texts()}
    assert {"undefined: no finite variance", "undefined: constant"} <= labels
    assert ax.get_xlim()[0] < -0.375 and ax.get_xlim()[1] > 2.375
    assert spc.plot_sobol(expansion, "a", ax=ax).texts[0].get_text().endswith("finite variance")


@allow_warnings
@pytest.mark.parametrize(
    ("outputs", "law", "scale", "peak"),
    [
        ("x", spc.LogNormal(0, 1.3), "log", np.log(10) / 1.3),
        ({"a": "x", "b": "x/1000"}, spc.LogNormal(0, 0.2), "log", np.log(10) / 0.2),
        ("x", spc.Normal(9, 0.5), "linear", 2),
        ("x + x^5", spc.Normal(0, 1), "linear", 1),
    ],
)
def test_a_density_gets_an_axis_that_shows_its_peak(ax, outputs, law, scale, peak):
    """The peak is given as a multiple of the standard normal law's."""
    spc.plot_densities(spc.expand(outputs, {"x": law}), ax=ax)
    drawn = max(line.get_ydata().max() for line in ax.lines)
    assert (ax.get_xscale(), drawn) == (scale, approx(peak / np.sqrt(2 * np.pi), 0.01))
    assert drawn < ax.get_ylim()[1]
