"""Formulas, rates and outputs whose terms cancel keep 12 digits."""

import math

import mpmath
import numpy as np
import pytest
import sympy as sp
from oracles import agrees, allow_warnings, approx, mg1, threshold_queue
from scipy import special, stats

import symbolic_pc as spc
from symbolic_pc.arithmetic.kinds import DOUBLE, MPFR
from symbolic_pc.arithmetic.precise import precision, real
from symbolic_pc.formulas.evaluation import Formulas
from symbolic_pc.formulas.points import Points
from symbolic_pc.formulas.rounding import Bounded, error_bounds
from symbolic_pc.models.outputs import PRECISE_SLOWDOWN

x = sp.Symbol("x")
POISSON_TAIL = 1 - sp.exp(-x) * sum(x**k / math.factorial(k) for k in range(20))


def values(formula, points):
    """Through a chain, since that is what has `lambdify`."""
    return spc.CTMC([[0]]).outputs({"y": formula}).lambdify()({"x": points})[..., 0]


@pytest.mark.parametrize(
    ("formula", "points", "true"),
    [
        ("1 - exp(-x)", [1e-200, 1e-20, 1e-9, 1, 30], lambda x: -np.expm1(-x)),
        ("log(1 + x)", [1e-30, 1e-9, 1], np.log1p),
        ("1 - exp(-x) + 1e-120", [1e-100, 1], lambda x: -np.expm1(-x)),
        ("x^2 + 2*x + 1", [-5, -1 + 2.0**-30, 0, 1, 5], lambda x: (x + 1) ** 2),
        ("(1 - cos(x))/x^2", [-3, 1e-9, 1, 2, 3], lambda x: 2 * (np.sin(x / 2) / x) ** 2),
        ("sqrt(x + 1) - sqrt(x)", [1, 1e30], lambda x: 1 / (np.sqrt(x + 1) + np.sqrt(x))),
        ("1 - erf(x)", [0.1, 5, 20], special.erfc),
        ("max(1 - exp(-x), x/2)", [1e-20], lambda x: x),
        ("exp(x)/(1 + exp(x))", [1, 800], special.expit),
        (sp.Piecewise((1 - sp.exp(-x), x > 0), (x, True)), [-1, 1e-20], lambda x: x),
        (POISSON_TAIL, [1e-3, 0.9, 1.1, 30], lambda x: stats.poisson(x).sf(19)),
    ],
)
def test_each_point_that_cancels_is_recomputed(formula, points, true):
    assert values(formula, points) == approx(true(np.array(points, dtype=float)), rel=1e-12)


def test_an_identity_gives_exactly_zero():
    assert values("sin(x)^2 + cos(x)^2 - 1", [0.3, 1.7]).tolist() == [0, 0]


@allow_warnings
def test_one_minus_a_sum_of_probabilities():
    moves = [(k, k + 1, (4 - k) * 2e-5) for k in range(4)] + [(k + 1, k, 1) for k in range(4)]
    outputs = spc.CTMC.from_transitions(moves).outputs(["1 - (pi[0] + pi[1] + pi[2] + pi[3])"])
    assert outputs.lambdify()({}) == approx([3.83969280614e-18], rel=1e-11)
    assert spc.expand(outputs, {}).mean == approx([3.83969280614e-18], rel=1e-11)


@pytest.mark.parametrize(
    ("formula", "true"),
    [
        ("1 - pi[up]", lambda a: a / (1 + a)),
        ("a - a*pi[up]", lambda a: a * a / (1 + a)),
        ("1/pi[up] - 1", lambda a: a),
        ("-log(pi[up])", np.log1p),
        ("1 - pi[up]^2", lambda a: a * (2 + a) / (1 + a) ** 2),
        ("pi[down] - a*pi[up]", lambda a: 0 * a),
    ],
)
def test_formulas_of_an_availability(formula, true):
    unit = spc.CTMC.from_transitions([("up", "down", "a"), ("down", "up", 1)])
    a = np.array([1e-40, 1e-17, 1e-8, 0.5])
    assert unit.outputs([formula]).lambdify()({"a": a})[:, 0] == approx(true(a), rel=1e-12)


def test_complements_of_measures():
    idle = threshold_queue(40, 3, (1000, 1, 1, 1)).outputs(
        ["1 - utilization - downtime", "pi[0,0]"]
    )
    complement, probability = idle.lambdify()({})
    assert complement == approx(probability, rel=1e-12)
    assert probability < 1e-100
    # In M/M/1/N the server is idle with probability (1 − ρ)/(1 − ρ^(N + 1)).
    queue = mg1(spc.Exponential(1), capacity=10, lam=100, p=0)
    assert queue.outputs(["1 - utilization"]).lambdify()({}) == approx([99 / (100**11 - 1)], 1e-12)


def test_the_statistics_of_an_unavailability():
    unit = spc.CTMC.from_transitions([("up", "down", "a"), ("down", "up", 1)])
    outputs = unit.outputs(["1 - pi[up]", "1/pi[up] - 1"])
    expansion = spc.expand(outputs, {"a": spc.Uniform(1e-20, 2e-20)}, degree=2)
    assert expansion.mean == approx([1.5e-20] * 2, rel=1e-12)
    assert expansion.variance == approx([1e-40 / 12] * 2, rel=1e-12)


@allow_warnings
@pytest.mark.parametrize("law", [spc.Uniform(0.9, 1.1), spc.Uniform(0, 2)])
def test_a_probability_that_cancels_is_not_negative(law):
    pi = spc.DTMC([[1 - POISSON_TAIL, POISSON_TAIL], [1, 0]]).stationary()
    assert pi.lambdify()({"x": 1})[1] == approx(stats.poisson(1).sf(19), rel=1e-12)
    low, high = law.bounds
    with mpmath.workdps(30):
        true = mpmath.quad(lambda x: mpmath.gammainc(20, 0, x, regularized=True), [low, high])
    expansion = spc.expand(pi, {"x": law}, degree=20)
    assert expansion.mean[1] == approx(float(true) / (high - low), rel=1e-12)


@pytest.mark.parametrize(
    ("formula", "true"),
    [
        (1 - sp.exp(-x), lambda x: 1 - mpmath.exp(-x)),
        (3 * sp.exp(x) / x - 3 / x + x, lambda x: 3 * (mpmath.exp(x) - 1) / x + x),
        (sp.log(1 + x + x**2), lambda x: mpmath.log(1 + x + x**2)),
    ],
)
def test_values_near_one_need_no_high_precision(formula, true):
    formulas, points = Formulas([formula]), Points({"x": np.array([1e-30, 1e-9, 2])}, 3)
    assert formulas.cancelling(points) == 0
    with mpmath.workdps(60):
        expected = [float(true(mpmath.mpf(value))) for value in points.values["x"]]
    assert formulas(points)[0] == approx(expected, rel=1e-14)


def test_only_what_cancels_is_solved_again_and_charged_for():
    chain = spc.CTMC([["-x", "x"], [0, 0]], initial=0)
    by, mean = "probability_by(n == 1, 1000000)", "mean_time_to(n == 1)"
    points = Points({"x": np.array([1e-16])}, 1)
    apart = chain.outputs({"p": by, "y": f"sqrt({mean} + 1) - sqrt({mean})"})
    assert apart.evaluate(points)[:, 0] == approx([-math.expm1(-1e-10), 5e-9], rel=1e-12)
    joined = chain.outputs({"y": f"1000000/{mean} - {by}"})
    assert joined.evaluate(points)[0] == approx([1e-20 / 2 - 1e-30 / 6], rel=1e-12)
    # Only the second has to find the state at a time again, which is most of the precise work.
    extra = [(own.cost(DOUBLE, points) - own.cost()) / PRECISE_SLOWDOWN for own in (apart, joined)]
    assert 0 < extra[0] < apart.cost(MPFR) / 2
    assert extra[1] > joined.cost(MPFR) / 2


@pytest.mark.parametrize(
    ("formula", "high", "mean"),
    [
        pytest.param(
            x / (sp.exp(x) - 1), sp.oo, 2 * sp.zeta(3) / sp.zeta(2), marks=pytest.mark.slow
        ),
        (x**3 / (sp.exp(x) - 1), sp.oo, 4 * sp.zeta(5) / sp.zeta(4)),
        ((1 - sp.cos(x)) / x**2, 1, (sp.EulerGamma - sp.Ci(1)) / (sp.Si(1) + sp.cos(1) - 1)),
        (sp.log(1 + x) / x, 1, (2 * sp.log(2) - 1) / (sp.pi**2 / 12)),
    ],
)
def test_a_density_may_be_zero_over_zero_at_a_point(formula, high, mean):
    expansion = spc.expand("x", {"x": spc.Density(formula, x, 0, high)}, degree=1)
    assert expansion.mean[0] == approx(float(mean), 1e-13)
    assert agrees(spc.verify(expansion, 20).reference.mean[0], mean, 20)


@pytest.mark.parametrize(
    ("formula", "expected"),
    [
        (1 + sp.sign(x - 2), [0, 2]),
        (sp.Abs(x - 2) + x - 2, [0, 2]),
        (sp.Max(x, 2) - 2, [0, 1]),
        (sp.floor(x / 2 + sp.Rational(1, 3)), [0, 1]),
    ],
)
def test_a_zero_on_one_branch_is_not_recomputed(formula, expected):
    given = {"x": Bounded(np.array([1.0, 3.0]), np.full(2, 1e-16))}
    assert error_bounds([formula], given, 2)[0, 0] == 0
    assert list(values(formula, [1.0, 3.0])) == expected


def test_a_branch_in_doubt_is_still_recomputed():
    given = {"x": Bounded(np.array([2 - 4e-16]), np.array([1e-15]))}
    assert error_bounds([1 + sp.sign(x - 2)], given, 1)[0, 0] > 0


@allow_warnings
@pytest.mark.slow
def test_a_jump_in_a_chains_output():
    pump = spc.CTMC.from_transitions([("up", "down", "f"), ("down", "up", "m")])
    rates = {"f": spc.Gamma(6, 100), "m": spc.Gamma(6, 3)}
    result = spc.expand(pump.outputs({"y": "(1 + sign(pi[down] - 0.04))/2"}), rates)
    true = stats.f(12, 12).sf(float(rates["m"].mean / rates["f"].mean) / 24)
    assert abs(result.mean[0] - true) <= result.errors.mean[0] < 0.05


def test_an_underflow_that_a_later_factor_undoes():
    formula = sp.exp(-800 * x) * sp.Integer(10) ** 300
    assert values(formula, [1.0]) == approx([float(formula.subs(x, 1))], 1e-13)


@pytest.mark.parametrize(
    ("formula", "expected"),
    [
        (sp.Min(1, 1 / sp.Max(x, 0)), 1),
        (sp.atan(1 / sp.floor(x + 1)), math.pi / 2),
        (sp.floor(sp.sqrt(x)), math.nan),
        (sp.Piecewise((x, x > 0)), math.nan),
        (sp.Piecewise((sp.sqrt(-2), x < 0), (x, True)), math.nan),
        (x * (sp.Integer(10) ** 5000 + 1) / sp.Integer(10) ** 5000, -0.5),
    ],
)
def test_precise_evaluation_raises_no_error_of_pythons_own(formula, expected):
    with precision(100):
        (found,) = Formulas([formula]).scalar(real(-0.5))
    np.testing.assert_allclose(float(found), expected)
