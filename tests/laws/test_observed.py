"""Laws from counts are the gamma and beta laws that they stand for."""

import pickle

import pytest
import sympy as sp
from oracles import agrees, approx, mg1, refused
from scipy import stats

import symbolic_pc as spc

RATE = spc.ObservedRate(4, 9.5, prior_events=1.5, prior_time=0.5)
CHANCE = spc.ObservedProbability(3, 20)


@pytest.mark.parametrize(
    ("law", "same"), [(RATE, stats.gamma(5.5, scale=0.1)), (CHANCE, stats.beta(3.5, 17.5))]
)
def test_the_law_is_the_posterior(law, same):
    assert law.cdf([0.1, 0.4]) == approx(same.cdf([0.1, 0.4]), 1e-13)
    assert law.quantile(0.9) == approx(same.ppf(0.9), 1e-13)
    nodes, weights = spc.gauss_rule(law, 3)
    assert weights @ nodes**4 == approx(same.moment(4), 1e-12)
    below = spc.Truncated(law, 0, 0.3)
    assert below.cdf(0.2) == approx(same.cdf(0.2) / same.cdf(0.3), 1e-10)


def test_exact_and_checked_statistics(tmp_path):
    inputs, mean = {"r": RATE, "p": CHANCE}, sp.Rational(11, 20) / 6
    assert spc.exact_statistics("r*p", inputs).mean[0] == mean
    expansion = spc.expand("r*p", inputs, degree=2)
    check = spc.verify(expansion, digits=12)
    assert check.passed and agrees(check.reference.mean[0], mean, 12)
    expansion.save(tmp_path / "saved.json")
    assert spc.load_expansion(tmp_path / "saved.json").laws == (RATE, CHANCE)
    assert pickle.loads(pickle.dumps((RATE, CHANCE))) == (RATE, CHANCE)


def test_a_service_time_has_the_gamma_closed_form():
    assert mg1(spc.ObservedRate(2, 3), p=0).arrivals(0) == sp.Rational(9, 16)


@pytest.mark.parametrize(
    "text",
    [
        "ObservedRate(12, 4800)",
        "ObservedRate(0, 7.5, prior_events=0.5)",
        "ObservedRate(0, 0, prior_events=2, prior_time=10)",
        "ObservedProbability(0, 20)",
        "Discrete([3, 1, 2.5])",
        "Discrete([2, 1], [0.25, 0.75])",
    ],
)
def test_a_report_shows_the_law_as_written(text, cli, write):
    study = write(f'[parameters]\nx = "{text}"\n[outputs]\ny = "x"')
    assert f"~ {text}\n" in cli("run", study)[1]


@pytest.mark.parametrize(
    ("law", "arguments", "message"),
    [
        (spc.ObservedRate, (0, 10), "no events.*prior_events"),
        (spc.ObservedRate, (0, 10, 0, 5), "no events.*prior_events"),
        (spc.ObservedRate, (2.5, 10), "events must be a whole number; got 2.5"),
        (spc.ObservedRate, (-1, 10, 3), "events must not be negative"),
        (spc.ObservedRate, (1, 0), "time must be positive"),
        (spc.ObservedRate, (1, 0, 1, 1), "time must be positive"),
        (spc.ObservedRate, (3, 1, -1), "prior_events must not be negative"),
        (spc.ObservedRate, (3, 5, 1, -1), "prior_time must not be negative"),
        (spc.ObservedProbability, (20, 3), "more successes than trials"),
        (spc.ObservedProbability, (0.3, 3), "successes must be a whole number"),
        (spc.ObservedProbability, (1, 3.5), "trials must be a whole number"),
        (spc.ObservedProbability, (-1, 3), "successes must not be negative"),
    ],
)
def test_impossible_counts_are_refused(law, arguments, message):
    with refused(message):
        law(*arguments)
