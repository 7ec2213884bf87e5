"""The advice on which input to observe further, against the moments of gamma and beta laws."""

import json
import math

import numpy as np
import pytest
from oracles import approx

import symbolic_pc as spc
from symbolic_pc.report.run import more_data_report
from symbolic_pc.statistics.more_data import MoreData

STUDY = """
[parameters]
a = "ObservedRate(4, 2)"
u = "Uniform(0, 1)"
b = "ObservedRate(6, 1, prior_events=2, prior_time=1)"
[outputs]
sum = "a + b + u"
"""


@pytest.fixture
def advice(cli, write):
    return lambda text: json.loads(cli("run", write(text), "--format", "json")[1]).get("more_data")


def test_the_prior_is_not_doubled_and_a_constant_has_no_figure(advice):
    found = advice(STUDY + 'constant = "2"')
    variance = 1 + 2 + 1 / 12
    left = {"a": variance - 1 / 2, "b": variance - 2 + 14 / 9}
    expected = {name: 1 - math.sqrt(v / variance) for name, v in left.items()}
    assert found["narrowing"]["sum"] == approx(expected, 1e-6)
    assert found["narrowing"]["constant"] == {"a": None, "b": None}
    assert (found["best"], found["method"]) == ("a", "recomputed")


def test_a_low_degree_does_not_enter_the_comparison(advice):
    """The reciprocal of a Gamma(n, n) rate has the sd n/((n − 1)·√(n − 2))."""
    study = (
        '[parameters]\nr = "ObservedRate(30, 30)"\n[outputs]\ny = "1/r"\n[expansion]\ndegree = 1'
    )
    before, after = (n / (n - 1) / math.sqrt(n - 2) for n in (30, 60))
    assert advice(study)["narrowing"]["y"]["r"] == approx(1 - after / before, 1e-4)


def test_many_inputs_are_judged_by_their_indices(advice):
    rates = "".join(f'r{i} = "ObservedRate({i}, 1)"\n' for i in range(1, 8))
    found = advice(f'[parameters]\n{rates}[outputs]\ny = "r1 + r2 + r3 + r4 + r5 + r6 + r7"')
    assert (found["best"], found["method"]) == ("r7", "indices")
    assert found["narrowing"]["y"]["r7"] == approx(1 - math.sqrt(1 - 3.5 / 28), 1e-9)


def test_a_probability_and_a_truncated_rate_are_observed_too(advice):
    laws = 'p = "ObservedProbability(1, 4)"\nr = "Truncated(ObservedRate(9, 9), 0, 20)"'
    found = advice(f'[parameters]\n{laws}\n[outputs]\nx = "p"\ny = "r"')["narrowing"]
    ratio = (2.5 * 6.5 / (81 * 10)) / (1.5 * 3.5 / (25 * 6))
    assert found["x"]["p"] == approx(1 - math.sqrt(ratio), 1e-6)
    assert found["y"]["r"] == approx(1 - math.sqrt(0.5), 1e-6)
    assert advice('[parameters]\nr = "Gamma(9, 9)"\n[outputs]\ny = "r"') is None


@pytest.mark.parametrize("form", ["table", "markdown", "latex"])
def test_the_report_ends_with_the_verdict(cli, write, form):
    text = " ".join(cli("run", write(STUDY), "--format", form, "--monte-carlo", 100)[1].split())
    assert "pay most to observe a further." in text[-100:]


@pytest.mark.parametrize(
    ("narrowing", "gains", "best", "verdict"),
    [
        ([np.nan, np.nan], [False, False], None, "no input can be recommended"),
        ([np.nan, np.nan], [False, True], "b", "observe b further"),
        ([0.0, 1e-9], [False, False], None, "hardly narrow"),
        ([0.13, 0.131], [False, False], "b", "b or a further; they are about equal"),
    ],
)
def test_verdicts(narrowing, gains, best, verdict):
    more = MoreData(("y",), ("a", "b"), np.array([narrowing]), np.array([gains]), "recomputed")
    table, data = more_data_report(more)
    assert data["best"] == best and verdict in table.note


def test_the_repair_log_gives_the_interval_of_a_plain_simulation(cli):
    assert spc.load_study("repair-log").inputs["repair"] == spc.ObservedRate(14, 140.6)
    rng, size = np.random.default_rng(0), 400_000
    load = rng.gamma(14, 1 / 5616, size) / rng.gamma(14, 1 / 140.6, size)
    stopped = load * (load + rng.beta(2.5, 38.5, size))  # by the cuts of the chain's diagram
    expected = np.quantile(8760 * stopped / (1 + load + stopped), [0.05, 0.95])
    text = cli("run", "repair-log", "--quantiles", "0.05,0.95", "--format", "json")[1]
    found = json.loads(text)["outputs"]["hours_lost"]["quantiles"]
    assert list(found.values()) == approx(expected, 0.01)
