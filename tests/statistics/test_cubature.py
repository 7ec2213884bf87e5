"""The refinement loop and its parts, each on a model whose integrals are known."""

import math

import numpy as np
import pytest
from oracles import approx, warned
from scipy import special, stats

import symbolic_pc as spc
from symbolic_pc.models.binding import bind
from symbolic_pc.polynomials.axis import Axis
from symbolic_pc.statistics.cubature.errors import extrapolated
from symbolic_pc.statistics.cubature.grids import Grids, Plan
from symbolic_pc.statistics.cubature.integrand import Integrand
from symbolic_pc.statistics.cubature.rules import EvenRules, GaussRules, PanelRules
from symbolic_pc.statistics.cubature.survey import Survey

UNIT, NORMAL = spc.Uniform(0, 1), spc.Normal(0, 1)


def survey(output, inputs, budget=100_000):
    integrand = Integrand(bind(output, inputs), None, budget)
    integrand.problem([np.array([law.typical]) for law in inputs.values()])
    return Survey(integrand, np.ones((4, 1), bool), budget)


def refined(output, inputs, budget=100_000, goal=1e-9):
    axes = [Axis(law) for law in inputs.values()]
    grids = Grids(survey(output, inputs, budget), axes, Plan(goal, free=0, least=0))
    return grids, grids.refined()


def test_a_smooth_model_stays_with_gauss_rules_and_stops_at_its_goal():
    grids, estimate = refined("exp(3*x + y/10)", {"x": UNIT, "y": UNIT})
    assert all(isinstance(rules, GaussRules) for rules in grids.rules)
    assert grids.counts[0] > grids.counts[1]
    true = math.expm1(3) / 3 * math.expm1(0.1) * 10
    assert abs(estimate.statistics.moments[0, 0] - true) < estimate.errors[0, 0] < 1e-8
    assert grids.integrand.evaluations < 2000


@pytest.mark.parametrize("budget", [200, 700, 3000])
def test_the_budget_is_kept_and_the_error_owns_up(budget):
    grids, estimate = refined("x/(x + y)", dict.fromkeys("xy", spc.Gamma(0.5, 1)), budget)
    assert grids.integrand.evaluations <= budget
    assert abs(estimate.statistics.moments[1, 0] - 8**-0.5) < estimate.errors[1, 0]


@pytest.mark.parametrize(
    ("output", "inputs", "is_logarithmic"),
    [
        ("1/x", {"x": spc.Gamma(10, 1)}, True),
        ("x^3", {"x": spc.Gamma(10, 1)}, False),
        ("x^3*y", {"x": spc.Gamma(1, 1), "y": UNIT}, False),
        ("exp(x)", {"x": UNIT}, False),
        ("log(x)", {"x": UNIT}, True),
        # On a line through the middle this is all but linear in x.
        ("x/(x + 1000*y)", dict.fromkeys("xy", spc.Gamma(1, 1)), True),
    ],
)
def test_the_variable_of_the_gauss_rules(output, inputs, is_logarithmic):
    rules = GaussRules(survey(output, inputs), 0, Axis(inputs["x"]))
    assert rules.axis.is_logarithmic == is_logarithmic


@pytest.mark.parametrize("output", ["abs(x - 0.3) + y", lambda x, y: abs(x - 0.3) + y])
def test_a_kink_at_a_fixed_place_gets_panels(output):
    grids, estimate = refined(output, {"x": NORMAL, "y": UNIT}, goal=1e-8)
    assert [type(rules) for rules in grids.rules] == [PanelRules, GaussRules]
    true = 0.5 + stats.foldnorm(0.3).mean()
    assert abs(estimate.statistics.moments[0, 0] - true) < estimate.errors[0, 0] < 1e-7


def test_a_turn_that_moves_gets_even_steps_of_unlike_sizes():
    """The logarithm of x/y is symmetric about 0, so the mean is a half."""
    inputs = dict.fromkeys("xy", spc.Gamma(3, 1))
    grids, estimate = refined("(x/y)^40/(1 + (x/y)^40)", inputs, 10**6, goal=1e-6)
    assert all(isinstance(rules, EvenRules) for rules in grids.rules)
    steps = sorted(rules.step(n) for rules, n in zip(grids.rules, grids.counts, strict=True))
    assert steps[1] > 1.25 * steps[0]
    assert abs(estimate.statistics.moments[0, 0] - 0.5) < estimate.errors[0, 0] < 1e-6


def test_the_survey_finds_a_bump_that_a_small_rule_misses():
    """Beyond six standard deviations the output jumps, and that carries its kurtosis."""
    found = survey("x + 1e4/(1 + exp(20*(6 - x)))", {"x": NORMAL})
    assert found.missed(0, spc.gauss_rule(NORMAL, 8)[0])[3, 0] > 0.1
    assert found.missed(0, spc.gauss_rule(NORMAL, 30)[0])[3, 0] == 0
    low, high = found.reach(0, 1e-6)
    assert high > 6.5 > -low


def test_the_survey_knows_what_lies_beyond_its_rays():
    """A function is not called below 1e-6 of its median, and 1/x has some of its mean there."""
    law = spc.Gamma(1.5, 1)
    lost = special.gammainc(0.5, law.typical * math.exp(-14))
    assert lost / 3 < survey(lambda x: 1 / x, {"x": law}).remainder[0, 0] < 100 * lost


@pytest.mark.parametrize(
    ("changes", "is_slow", "error"),
    [
        ([1e-3], False, 3e-3),  # nothing shows a decay yet
        ([1e-2, 1e-4, 1e-7], False, 0.25e-7),
        ([1e-2, 1e-4, 1e-7], True, 3e-4),
        ([1e-3, 1e-3, 1e-3], False, 3e-3),
        ([2e-3, 1e-3, 1e-9], False, 2.5 * 0.25e-3),  # too sudden to be believed
    ],
)
def test_the_error_follows_from_the_changes(changes, is_slow, error):
    assert extrapolated(np.reshape(changes, (-1, 1, 1)), is_slow).item() == approx(error)


def test_the_polynomial_comes_from_the_grids_of_the_statistics():
    """Those are in log x. Under Gamma(k, 1), 1/x has the Laguerre coefficients below."""
    k, inputs = 30, {"x": spc.Gamma(30, 1), "y": spc.Uniform(1, 2)}
    expansion = spc.expand("y/x", inputs)
    assert not expansion.surrogate.design.rules
    in_x = expansion.coefficients[0, expansion.multi_indices[:, 1] == 0][:5]
    true = [1.5 * (-1) ** n / (k - 1) / special.binom(n + k - 1, n) ** 0.5 for n in range(5)]
    assert in_x == approx(true, rel=1e-5)
    assert expansion([25, 33], 1.2)[:, 0] == approx([1.2 / 25, 1.2 / 33], rel=1e-6)
    assert spc.verify(expansion, 12).passed


def test_refinement_stops_when_only_rounding_is_left():
    """An index that is exactly zero changes by rounding alone, and no grid would cure that."""
    chain = spc.CTMC.from_transitions([(0, 1, "a"), (1, 0, "b")])
    outputs = chain.outputs({"sum": "a + b*(pi[0] + pi[1])", "up": "pi[0]"})
    expansion = spc.expand(outputs, {"a": spc.Uniform(1, 2), "b": spc.Uniform(3, 4)})
    assert expansion.variance[0] == approx(1 / 6, rel=1e-13)
    assert expansion.evaluations < 10_000


@pytest.mark.parametrize("place, others", [(0.99, "yzw"), (0.9995, "y")])
def test_a_known_kink_beyond_the_first_grids_is_cut(place, others):
    inputs = {"x": spc.Uniform(0, 1)} | dict.fromkeys(others, spc.Gamma(2, 1))
    expansion = spc.expand(f"Min(x, {place}) + {'+'.join(others)}", inputs)
    assert expansion.mean == approx([2 * len(others) + place - place**2 / 2], rel=1e-12)


def test_a_jump_that_the_budget_cannot_cut_gets_an_honest_error():
    inputs = {"x": spc.Uniform(0.1234, 1), "y": spc.Normal(2, 0.2)}
    with warned("not converged"):
        expansion = spc.expand("y*sign(x - 0.5628)", inputs, tolerance=0.01, max_evaluations=1500)
    true = 2 * (1.1234 - 2 * 0.5628) / 0.8766
    assert abs(expansion.mean[0] - true) < expansion.errors.mean[0]


def test_a_weak_input_that_converges_slowly_counts_in_the_error():
    """E x/(c + x) for x uniform is 1 − c·log(1 + 1/c)."""
    inputs = dict.fromkeys("xyz", spc.Uniform(0, 1))
    expansion = spc.expand("1e-4*x/(1e-3 + x) + Min(y, 0.5) + z", inputs)
    true = 1e-4 * (1 - 1e-3 * math.log(1001)) + 0.875
    assert abs(expansion.mean[0] - true) < 10 * expansion.errors.mean[0] < 1e-7


def test_the_statistics_reveal_what_the_polynomial_missed():
    """The jump lies beyond every node in the logarithm, and moves the mean by 0.02."""
    with warned("not converged to the tolerance"):
        expansion = spc.expand(
            "x + sign(x - 0.99)", {"x": spc.Uniform(0, 1)}, basis="log", tolerance=1e-4
        )
    assert expansion.error[0] > 0.02 / expansion.sd[0]


def test_statistics_that_took_no_evaluations_of_their_own_are_saved(tmp_path):
    rules = [{"step": 1, "rate": "a"}, {"step": -1, "rate": "b"}]
    outputs = spc.level_queue(capacity=5, rules=rules).outputs(["mean_customers"])
    made = spc.expand(outputs, {"a": spc.Gamma(3, 9), "b": spc.Gamma(4, 4)}, max_evaluations=5000)
    made.save(tmp_path / "saved.json")
    loaded = spc.load_expansion(tmp_path / "saved.json")
    assert (loaded.kurtosis, loaded.errors.kurtosis) == (made.kurtosis, made.errors.kurtosis)


def test_an_output_with_no_variance_does_not_keep_the_grids_from_settling():
    with warned("do not exist"):
        expansion = spc.expand("y/x", {"x": spc.Gamma(1.5, 1), "y": spc.Uniform(0, 1)})
    assert expansion.mean == approx([1], rel=1e-10) and expansion.evaluations < 100_000
