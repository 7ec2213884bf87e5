import math

import mpmath
import numpy as np
import pytest
import sympy.stats
from oracles import approx, refused
from scipy import stats

import symbolic_pc as spc
from symbolic_pc.arithmetic.precise import real

INF = math.inf


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: spc.Normal(0, -1), "sd must be positive"),
        (lambda: spc.Normal(0), r"takes \(mean, sd\)"),
        (lambda: spc.Uniform(2, 1), "high minus its low"),
        (lambda: spc.Uniform(0, INF), "finite"),
        (lambda: spc.Gamma(0, 1), "shape"),
        (lambda: spc.Erlang(2.5, 1), "whole number"),
        (lambda: spc.Triangular(0, 2, 1), "mode"),
        (lambda: spc.Hypoexponential(), "empty"),
        (lambda: spc.Hyperexponential([0.5, 0.6], [1, 2]), "sum to 1"),
        (lambda: spc.Hyperexponential([1], [1, 2]), "1 probabilities but 2 rates"),
        (lambda: spc.PhaseType([1, 0], [[-1, 1], [1, -1]]), "never absorbed"),
        (lambda: spc.PhaseType([1, 0], [[-1, 2], [0, -1]]), "exit rate"),
        (lambda: spc.Truncated(spc.Uniform(0, 1), 2, 3), "no mass"),
        (lambda: spc.Density("x", "x", -1, 2), "negative"),
        (lambda: spc.Density("1/x", "x", 0, 1), "infinite mass"),
        (lambda: spc.Density("1/x", "x", 1, INF), "infinite mass"),
        (lambda: spc.gauss_rule(stats.poisson(2), 3), "discrete"),
        (lambda: spc.gauss_rule(stats.norm(0, -1), 3), "not defined"),
    ],
)
def test_senseless_laws_are_refused(make, cause):
    with refused(cause):
        make()


def test_laws_are_immutable_values():
    law = spc.Normal(mean=2, sd=0.04)
    assert {law, spc.Normal(2, "1/25")} == {law}
    with pytest.raises(AttributeError):
        law.sd = 1


@pytest.mark.parametrize(
    "frozen",
    [
        stats.norm(3, 2),
        stats.uniform(1, 4),
        stats.expon(loc=1, scale=2),
        stats.gamma(2.5, scale=3),
        stats.beta(2, 3, loc=-1, scale=2),
        stats.lognorm(0.4, scale=2),
        stats.weibull_min(1.5, scale=2),
        stats.triang(0.25, 1, 4),
        stats.truncnorm(-1, 2, loc=1, scale=0.5),
        stats.t(9, 1, 2),
        stats.pareto(7),
        stats.laplace(1, 2),
        stats.rayleigh(scale=2),
        stats.gompertz(1.5),
    ],
    ids=lambda frozen: frozen.dist.name,
)
def test_scipy_laws_keep_their_moments(frozen):
    nodes, weights = spc.gauss_rule(frozen, 2)
    assert [weights @ nodes**k for k in (1, 2, 3)] == approx(
        [frozen.moment(k) for k in (1, 2, 3)], rel=1e-8
    )


@pytest.mark.parametrize(
    ("variable", "mean"),
    [
        (sympy.stats.Normal("X", 2, 3), 2),
        (sympy.stats.Gamma("X", 3, 2), 6),
        (sympy.stats.Weibull("X", 2, 3), 2 * math.gamma(4 / 3)),
        (sympy.stats.Triangular("X", 0, 4, 1), 5 / 3),
        (sympy.stats.Rayleigh("X", 2), 2 * math.sqrt(math.pi / 2)),
    ],
)
def test_sympy_variables_are_inputs(variable, mean):
    assert spc.expand("x", {"x": variable}, degree=1).mean[0] == approx(mean, rel=1e-13)


@pytest.mark.parametrize(
    ("law", "frozen"),
    [
        (spc.Truncated(spc.Normal(1, 0.5), 0, INF), stats.truncnorm(-2, INF, 1, 0.5)),
        (spc.Density("x^(-1/2)", "x", 0, 1), stats.beta(0.5, 1)),
        (spc.Hypoexponential(2, 2, 2), stats.gamma(3, scale=0.5)),
    ],
    ids=lambda value: type(value).__name__,
)
def test_a_law_known_by_its_density_has_the_right_quantiles(law, frozen):
    p = np.array([1e-6, 0.01, 0.5, 0.9, 1 - 1e-6])
    x = frozen.ppf(p)
    assert law.quantile(p) == approx(x, rel=1e-8)
    assert law.cdf(x) == approx(p, rel=1e-8)
    assert law.pdf(x) == approx(frozen.pdf(x), rel=1e-12)


@pytest.mark.parametrize(
    ("law", "peer"),
    [
        (spc.Normal(1, 2), stats.norm(1, 2)),
        (spc.Uniform(1, 3), stats.uniform(1, 2)),
        (spc.Exponential(2), stats.expon(0, 0.5)),
        (spc.Gamma(2.5, 2), stats.gamma(2.5, 0, 0.5)),
        (spc.Erlang(3, 2), stats.gamma(3, 0, 0.5)),
        (spc.Beta(2, 3, 1, 3), stats.beta(2, 3, 1, 2)),
        (spc.LogNormal(0, 0.5), stats.lognorm(0.5)),
        (spc.Weibull(2, 3), stats.weibull_min(2, 0, 3)),
        (spc.Triangular(0, 1, 4), stats.triang(0.25, 0, 4)),
        (spc.Hypoexponential(2, 2), stats.gamma(2, 0, 0.5)),
        (spc.Hyperexponential([0.5, 0.5], [2, 2]), stats.expon(0, 0.5)),
        (spc.PhaseType([1, 0], [[-2, 2], [0, -2]]), stats.gamma(2, 0, 0.5)),
        (spc.Truncated(spc.Normal(0, 1), 0, 2), stats.truncnorm(0, 2)),
        (spc.Truncated(stats.gamma(2, 1), 0, np.inf), stats.gamma(2, 1)),
        (spc.Truncated(stats.powerlaw(3), 0, 1), stats.powerlaw(3)),
        (spc.Density("x^2", "x", 0, 1), stats.powerlaw(3)),
    ],
    ids=lambda value: type(value).__name__,
)
def test_every_law_has_the_same_methods_with_scipys_meanings(law, peer):
    x, p = [-1, 0.3, 0.9, 1.5, 5], [0, 0.01, 0.5, 0.99, 1]
    assert law.pdf(x) == approx(peer.pdf(x), rel=1e-11)
    assert law.cdf(x) == approx(peer.cdf(x), rel=1e-11)
    assert law.sf(x) == approx(peer.sf(x), rel=1e-11)
    assert law.quantile(p) == approx(peer.ppf(p), rel=1e-11)
    assert np.shape(law.cdf(0.5)) == np.shape(law.pdf(0.5)) == np.shape(law.quantile(0.5)) == ()
    assert tuple(map(float, law.support)) == peer.support()
    found = [float(value) for value in (law.mean, law.variance, law.sd, law.moment(3))]
    assert found == approx([peer.mean(), peer.var(), peer.std(), peer.moment(3)], rel=1e-9)


def test_a_narrow_law_without_formulas_keeps_its_variance():
    law = spc.Truncated(spc.Normal(1000, 1e-5), 0, np.inf)
    assert [float(law.mean), float(law.variance)] == approx([1000, 1e-10], rel=1e-13)


def test_a_constant_has_those_methods_too():
    law = spc.Deterministic(2)
    assert (law.mean, law.variance, law.quantile(0.3)) == (2, 0, 2)
    assert (law.cdf([1, 2]).tolist(), law.sf([1, 2]).tolist()) == ([0, 1], [1, 0])
    assert law.pdf([1, 2]).tolist() == [0, np.inf]


def test_a_method_says_why_it_has_no_answer():
    with refused("has no value for mu"):
        spc.Exponential("mu").cdf(1)
    with refused("between 0 and 1"):
        spc.Normal(0, 1).quantile(2)
    with refused("moments only below order 2"):
        spc.Density("x^-3", "x", 1, "inf").moment(2)


@pytest.mark.parametrize("fast", [10**12, 10**30])
def test_a_fast_phase_does_not_cut_off_a_slow_one(fast):
    density = spc.Hypoexponential(fast, 1).density_function()
    assert float(density(real(20))) == approx(math.exp(-20) * fast / (fast - 1), 1e-14)


@pytest.mark.parametrize(
    ("formula", "density"),
    [
        ("exp(x)/(exp(x) + 1)^2", lambda x: mpmath.exp(x) / (mpmath.exp(x) + 1) ** 2),
        ("1/(exp(x) + 1)^3", lambda x: 1 / (mpmath.exp(x) + 1) ** 3),
        ("x/(exp(x) - 1)", lambda x: x / mpmath.expm1(x)),
        ("exp(-x)*(1 + abs(x - 1e7))", lambda x: mpmath.exp(-x) * (1 + abs(x - 1e7))),
    ],
)
def test_what_happens_far_out_in_a_tail_does_not_move_a_density(formula, density):
    moments = [mpmath.quad(lambda x, k=k: x**k * density(x), [0, 1, 10, 99]) for k in range(3)]
    mean, square = (float(moment / moments[0]) for moment in moments[1:])
    result = spc.expand("x", {"x": spc.Density(formula, "x", 0, INF)})
    assert [result.mean[0], result.variance[0]] == approx([mean, square - mean**2], 1e-12)
