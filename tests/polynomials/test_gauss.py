import math

import mpmath
import numpy as np
import pytest
import sympy as sp
from hypothesis import given
from hypothesis import strategies as st
from oracles import agrees, approx, refused
from scipy import integrate, special, stats

import symbolic_pc as spc
from symbolic_pc.arithmetic.agreement import shared_digits
from symbolic_pc.arithmetic.precise import precision, reals
from symbolic_pc.laws.integration.tanh_sinh import Integrator
from symbolic_pc.laws.logarithm import Logarithm
from symbolic_pc.polynomials.axis import Axis
from symbolic_pc.polynomials.stieltjes import change_of_basis

INF, R = math.inf, sp.Rational
x = sp.Symbol("x")


def test_classical_recurrences():
    n = np.arange(6)
    assert spc.recurrence(spc.Uniform(-1, 1), 6)[1][1:] == approx(n[1:] ** 2 / (4 * n[1:] ** 2 - 1))
    a, b = spc.recurrence(spc.Exponential(1), 6)
    assert (a.tolist(), b.tolist()) == ((2 * n + 1).tolist(), [1, *n[1:] ** 2])
    assert spc.recurrence(spc.Beta(0.5, 0.5, -1, 1), 4)[1].tolist() == [1, 0.5, 0.25, 0.25]
    s = sp.Symbol("s", positive=True)
    assert spc.recurrence(spc.Normal(0, s), 3)[1].tolist() == [1, s**2, 2 * s**2]


def test_published_recurrence_of_the_half_range_hermite_weight():
    a, b = spc.recurrence(spc.Density(sp.exp(-(x**2)), x, 0, sp.oo), 10, digits=33)
    assert agrees(a[0], "0.56418958354775628694807945156077", 32)
    assert agrees(a[9], "2.5160256434438664097634179698490", 32)
    assert agrees(b[9], "1.5015525993447618438952914329038", 32)


def test_published_recurrence_of_the_logarithmic_weight():
    a, b = spc.recurrence(spc.Density(sp.log(1 / x), x, 0, 1), 13)
    assert (a[12], b[12]) == approx((0.4992831802157361, 0.06238356835953569), abs=1e-13)


def test_thirty_ill_conditioned_coefficients():
    a, b = spc.recurrence(spc.Density("exp(-x)", "x", 0, INF), 30, digits=30)
    assert all(agrees(a[k], 2 * k + 1, 31) and agrees(b[k], k**2, 31) for k in range(1, 30))


@pytest.mark.parametrize(
    ("law", "moment"),
    [
        (spc.LogNormal(0, 1), lambda k: sp.exp(R(k**2, 2))),
        (spc.Weibull(0.5, 2), lambda k: 2**k * sp.factorial(2 * k)),
        (spc.Triangular(0, 1, 1), lambda k: R(2, k + 2)),
        (spc.Beta(0.1, 1), lambda k: R(1, 10 * k + 1)),
        (spc.Gamma(400, 400), lambda k: sp.rf(400, k) / 400**k),
        (
            spc.Hyperexponential([0.5, 0.5], [1, 100]),
            lambda k: sp.factorial(k) * (1 + R(1, 100**k)) / 2,
        ),
        (spc.Truncated(spc.Beta(1, 0.1), 0, 1), lambda k: sp.factorial(k) / sp.rf(R(11, 10), k)),
        (
            spc.Density("abs(x)", "x", -1, 2),
            lambda k: R(2 * (2 ** (k + 2) + (-1) ** k), 5 * (k + 2)),
        ),
        (
            spc.Density("1e-80*exp(-(x - 1000)^2/2)", "x", -INF, INF),
            lambda k: abs(sp.hermite_prob(k, 1000 * sp.I)),
        ),
    ],
    ids=lambda value: type(value).__name__,
)
def test_a_precise_rule_integrates_moments_to_all_its_digits(law, moment):
    nodes, weights = spc.gauss_rule(law, 5, digits=25)
    with mpmath.workdps(50):
        assert all(agrees(sum(weights * nodes**k), moment(k), 25) for k in range(10))


def test_a_peak_beyond_a_deep_valley_is_counted():
    law = spc.Density("exp(-x^2/2) + exp(-50*(x - 37)^2)", "x", -INF, INF)
    assert agrees(spc.gauss_rule(law, 1, digits=20)[0][0], R(37, 11), 20)


def test_a_hundred_nodes_to_a_hundred_digits():
    nodes, weights = spc.gauss_rule(spc.Uniform(-1, 1), 100, digits=100)
    with mpmath.workdps(130):
        assert abs(mpmath.legendre(100, nodes[3])) < 1e-97
        assert agrees(sum(weights * nodes**198), R(1, 199), 99)
    assert mpmath.mp.dps == 15


def test_double_rules_keep_their_smallest_weights():
    nodes, weights = special.roots_hermitenorm(60)
    ours = spc.gauss_rule(spc.Normal(0, 1), 60)
    assert ours[0] == approx(nodes, rel=1e-13)
    assert ours[1] == approx(weights / weights.sum(), rel=1e-11)


def test_what_cannot_be_had_is_refused():
    with refused("only below order 5"):
        spc.gauss_rule(stats.t(5), 3)
    with refused("only in double precision"):
        spc.recurrence(stats.gompertz(1), 3, digits=30)
    with refused("constant"):
        spc.recurrence(spc.Deterministic(1), 2)
    with refused("limit"):
        spc.gauss_rule(spc.Normal(0, 1), 10**6)


shapes = st.integers(2, 12).map(lambda n: n / 2)


@given(
    st.one_of(
        st.builds(stats.beta, shapes, shapes),
        st.builds(stats.gamma, shapes),
        st.builds(stats.norm, shapes),
    )
)
def test_polynomials_are_orthonormal(frozen):
    polynomials = list(spc.basis({x: frozen}, 3).values())
    values = sp.lambdify(x, polynomials)
    gram = integrate.quad_vec(
        lambda t: np.outer(values(t), values(t)) * frozen.pdf(t),
        *frozen.interval(1 - 1e-16),
        epsabs=1e-7,
        epsrel=1e-7,
    )[0]
    assert gram == approx(np.eye(4), abs=1e-6)
    assert all(sp.Poly(p, x).LC() > 0 for p in polynomials)


def test_a_basis_for_a_law_without_a_formula():
    assert spc.basis({x: spc.Triangular(-1, 0, 1)}, 2, monic=True)[2,] == x**2 - R(1, 6)


def test_the_checks_integrals_reach_as_far_as_a_polynomial_of_high_degree():
    """The square of Laguerre's polynomial of degree 300 grows as x⁶⁰⁰, and E(X⁶⁰⁰) = 600!."""

    def sums(level):
        return reals([level.weights.sum(), level.weights @ level.nodes**600])

    with precision(100):
        integrator = Integrator(spc.Exponential(1))
        (mass, moment), _ = integrator.quad(sums, lambda x, y: shared_digits(x, y, x), 12, far=True)
        assert float(moment / mass / math.factorial(600)) == approx(1, rel=1e-12)


def test_doubles_give_a_long_recurrence_of_a_narrow_law():
    k = np.arange(1, 64)
    a, root_b = Axis(spc.Density("1", "x", 10**6, 10**6 + 2)).coefficients(64)
    assert not a.any()
    assert abs(root_b[1:] - k * np.sqrt(3 / (4 * k**2 - 1))).max() < 1e-14


@pytest.mark.parametrize("n", [64, 280])
def test_a_long_recurrence_reaches_as_far_as_its_polynomials(n):
    """Laguerre's polynomial of degree 280 lives out to where doubles lose the density's root."""
    a, root_b = Axis(spc.Density("exp(-x)", "x", 0, INF)).coefficients(n)
    assert a[1:] == approx(2 * np.arange(1, n), rel=1e-14)
    assert root_b[1:] == approx(np.arange(1, n), rel=1e-14)


def test_a_moment_that_barely_exists_is_not_cut_short_by_underflow():
    """The third moment of this Pareto law comes from beyond 1e300 in part."""
    law = spc.Density("x^-4.01", "x", 1, INF)
    rule = Axis(law).rule(2)
    assert rule.weights @ rule.nodes**3 == approx(301, rel=1e-13)


def test_the_rule_in_the_logarithm_sees_a_singularity_inside_the_support():
    rule = Axis(spc.Density("abs(x - 1)^(-1/2)", "x", 0, 2), basis="log").rule(5)
    with mpmath.workdps(30):  # x = 1 ± u² takes the singularity away
        moment = mpmath.quad(lambda u: mpmath.log(1 + u * abs(u)) ** 8, [-1, 0, 1]) / 2
    assert rule.weights @ np.log(rule.nodes) ** 8 == approx(float(moment), rel=1e-13)


def test_a_change_of_basis_keeps_a_function():
    """Under the uniform law on (0, 1), −log x − 1 has the coefficients ±√(2k + 1)/(k·(k + 1))."""
    law, k = spc.Uniform(0, 1), np.arange(1, 100)
    column = change_of_basis(Logarithm(law), 2, law, 100)[1:, 1]
    assert column == approx((-1) ** (k + 1) * np.sqrt(2 * k + 1) / (k * (k + 1)), abs=1e-14)


def test_a_coefficient_near_zero_has_all_its_digits():
    law = spc.Density("exp(-(x - 1e-15)^2/2)*(1 + abs(x - 1e-15))", "x", -INF, INF)
    assert all(agrees(a, R(1, 10**15), 20) for a in spc.recurrence(law, 3, digits=20)[0])


def test_a_rule_does_not_depend_on_what_was_computed_before():
    law, twin = (spc.Density(f"{name}*exp(-{name}^3)", name, 0, INF) for name in "uv")
    Axis(law).rule(60)
    assert (Axis(law).rule(5).nodes == Axis(twin).rule(5).nodes).all()


@pytest.mark.parametrize("scale", [1e-200, 1e200])
def test_a_law_of_an_extreme_scale_has_all_its_mass(scale):
    law = spc.Truncated(spc.Exponential(1 / scale), 0, 1 if scale < 1 else INF)
    assert law.quantile(0.9) == approx(scale * math.log(10), rel=1e-12)
    rule = Axis(law, basis="log").rule(3)
    assert rule.weights @ np.log(rule.nodes / scale) == approx(-np.euler_gamma, rel=1e-12)
