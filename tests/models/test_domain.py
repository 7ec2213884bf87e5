import math

import numpy as np
import pytest
from oracles import LAM, allow_warnings, approx, birth_death, refused, warned

import symbolic_pc as spc

UNIT = spc.Uniform(0, 1)


@pytest.mark.parametrize(
    ("formula", "inputs", "cause"),
    [
        ("x/(1 - x)", {"x": spc.Uniform(0.5, 1.02)}, "x = 1"),
        ("1/(x^2 - 2*x + 1)", {"x": spc.Uniform(0.5, 1.02)}, "x = 1"),
        ("1/(x^2 - 2)", {"x": spc.Uniform(0, 1.4143)}, "1.41421"),
        ("1/x", {"x": UNIT}, "variance is infinite"),
        ("1/x", {"x": spc.Gamma(2, 1)}, "variance is infinite"),
        ("log(x)", {"x": spc.Uniform(-1e-9, 1)}, "negative"),
        ("tan(x)", {"x": spc.Uniform(0, 1.58)}, "1.5708"),
        ("x/(y - x)", {"x": UNIT, "y": spc.Uniform(0.99, 2)}, "passes through zero"),
        ("sqrt(y - x)", {"x": spc.Normal(0, 1), "y": spc.Normal(5, 1)}, "Truncated"),
    ],
)
def test_a_support_that_leaves_the_domain_is_refused(formula, inputs, cause):
    with refused(cause):
        spc.expand(formula, inputs, degree=2)


@allow_warnings
@pytest.mark.parametrize(
    ("formula", "law", "mean"),
    [
        ("1/(x^2 - 2)", spc.Uniform(0, 1.4), -math.atanh(1.4 / 2**0.5) / 2**0.5 / 1.4),
        ("(1 - x^3)/(1 - x)", spc.Uniform(0.5, 1.5), 2 + 13 / 12),
        ("log(x)", UNIT, -1),
        ("1/x", spc.Gamma(9, 1), 1 / 8),
        ("sin(x)/x", UNIT, 0.946083070367183),
    ],
)
def test_a_harmless_singularity_is_accepted(formula, law, mean):
    assert spc.expand(formula, {"x": law}).mean[0] == approx(mean, rel=1e-4)


def test_a_pole_in_a_formula_of_probabilities_is_refused():
    outputs = birth_death(2, LAM, 1).outputs({"y": "1/(pi[0] - 0.5)"})
    with refused("passes through zero"):
        spc.expand(outputs, {LAM: spc.Uniform(0.2, 1.001)}, degree=2)


def test_an_unbounded_law_on_a_rate_is_judged_by_its_mass_below_zero():
    pi = birth_death(2, LAM, 1).stationary()
    assert not spc.expand(pi, {LAM: spc.Normal(2, 0.04)}).warnings
    with warned("1.3e-11"):
        spc.expand(pi, {LAM: spc.Normal(2, 0.3)}, degree=4)
    with refused("Truncated"):
        spc.expand(pi, {LAM: spc.Normal(1, 0.25)})
    assert not spc.expand(
        pi, {LAM: spc.Truncated(spc.Normal(1, 0.25), 0, math.inf)}, degree=4
    ).warnings


@allow_warnings
def test_a_chain_is_never_solved_at_a_negative_rate(monkeypatch):
    pi, inputs = birth_death(2, LAM, 1).stationary(), {LAM: spc.Normal(2, 0.3)}
    with refused("negative at a node"):
        spc.expand(pi, inputs, degree=4, nodes=30)
    assert "leave the model's domain" in spc.expand(pi, inputs, tolerance=1e-12).warnings[-1]
    check = spc.verify(spc.expand(pi, inputs, degree=4), 30)
    assert 3 < check.digits < 11
    assert "domain" in check.warnings[0]

    # A negative draw is too rare to wait for, so the first one is made negative.
    quantile, calls = spc.Normal.quantile, []

    def unlucky(law, u):
        calls.append(len(u))
        return np.where((np.arange(len(u)) == 0) & (len(calls) == 1), -1, quantile(law, u))

    monkeypatch.setattr(spc.Normal, "quantile", unlucky)
    assert spc.monte_carlo(pi, inputs, samples=100, rng=0).mean[0] == approx(1 / 3, abs=0.02)
    assert calls[:2] == [100, 1]


@pytest.mark.parametrize(
    "law",
    [spc.Normal(1, 0.01), spc.Gamma(10000, 10000), spc.LogNormal(0, 0.01), spc.Weibull(100, 1)],
)
def test_a_pole_with_no_mass_near_it_is_accepted_under_any_unbounded_law(law):
    mean, variance = float(law.mean), float(law.variance)
    second_order = 0.5 / (mean - 0.5) * (1 + variance / (mean - 0.5) ** 2)
    assert spc.expand("0.5/(mu - 0.5)", {"mu": law}, degree=4).mean == approx([second_order], 1e-4)
    joint = spc.expand("1/(mu - lam)", {"mu": law, "lam": spc.Uniform(0.1, 0.3)}, degree=4)
    assert joint.mean == approx([5 * math.log((mean - 0.1) / (mean - 0.3))], rel=1e-3)


def test_a_gamma_law_is_judged_by_its_mass_outside():
    with warned(r"with probability 6.6e-08"):  # P(Poisson(25) ≥ 56)
        spc.expand("sqrt(x - 25)", {"x": spc.Gamma(56, 1)}, degree=2)
    with refused("with probability 0.39"):  # 1 − exp(−1/2)
        spc.expand("sqrt(x - 0.5)", {"x": spc.Exponential(1)}, degree=2)


def test_a_refusal_names_a_place_at_which_the_formula_is_really_negative():
    with refused(r"negative at a = 0\.9, b = 0\.9"):
        spc.expand("sqrt(1 - a - b)", dict.fromkeys("ab", spc.Uniform(0.1, 0.9)))
