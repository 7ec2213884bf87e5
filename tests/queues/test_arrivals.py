import mpmath
import numpy as np
import pytest
import sympy as sp
from oracles import approx, mg1, refused, solve_dense
from scipy import integrate, stats

import symbolic_pc as spc

k = sp.Symbol("k")
# Each law with its density, written independently.
LAWS = [
    (spc.Exponential(2), stats.expon(scale=0.5).pdf),
    (spc.Erlang(3, 2), stats.gamma(3, scale=0.5).pdf),
    (spc.Gamma(2.5, 2), stats.gamma(2.5, scale=0.5).pdf),
    (spc.Hypoexponential(4, 2), lambda x: 4 * (np.exp(-2 * x) - np.exp(-4 * x))),
    (spc.Hypoexponential(2, 2), stats.gamma(2, scale=0.5).pdf),
    (
        spc.Hyperexponential([0.3, 0.7], [1.5, 3]),
        lambda x: 0.45 * np.exp(-1.5 * x) + 2.1 * np.exp(-3 * x),
    ),
    (spc.PhaseType([0.5, 0.5], [[-3, 1], [1, -3]]), stats.expon(scale=0.5).pdf),
    (spc.Uniform(0.5, 2), stats.uniform(0.5, 1.5).pdf),
    (spc.LogNormal(-0.5, 0.6), stats.lognorm(0.6, scale=np.exp(-0.5)).pdf),
    (spc.Weibull(1.5, 2), stats.weibull_min(1.5, scale=2).pdf),
    (spc.Triangular(0, 0.5, 2), stats.triang(0.25, 0, 2).pdf),
    (spc.Density("t*(2 - t)", "t", 0, 2), stats.beta(2, 2, scale=2).pdf),
]


@pytest.mark.parametrize(("law", "density"), LAWS, ids=lambda value: type(value).__name__)
def test_a_k_is_the_papers_integral(law, density):
    def integral(n):
        served = integrate.quad(
            lambda x: stats.poisson.pmf(n, 1.5 * x) * density(x),
            0,
            60,
            points=[0.5, 2],
            epsabs=1e-13,
        )
        return 0.7 * served[0] + 0.3 * 0.4 / 1.9 * (1.5 / 1.9) ** n

    queue, (a0, a1, a2) = mg1(law, 3, lam=1.5), map(integral, range(3))
    general = queue.arrivals(k).subs(k, 2)
    assert float(general if general.has(sp.Integral) else general.doit()) == approx(a2, rel=1e-10)
    assert float(queue.arrivals(1)) == approx(a1, rel=1e-10)
    matrix = sp.Matrix([[a0, a1, 1 - a0 - a1], [a0, a1, 1 - a0 - a1], [0, a0, 1 - a0]])
    assert queue.stationary().lambdify()({}) == approx(solve_dense(matrix - sp.eye(3)), rel=1e-10)
    assert queue.stationary()[0].has(sp.Integral) == general.has(sp.Integral)


def test_symbols_without_signs_do_not_branch():
    lam, mu, d = sp.symbols("lambda mu D")
    assert mg1(spc.Exponential(mu), lam=lam, p=0).arrivals(2) == lam**2 * mu / (lam + mu) ** 3
    assert mg1(spc.Deterministic(d), lam=lam, p=0).arrivals(k) == sp.exp(
        -lam * d
    ) * lam**k * d**k / sp.factorial(k)


def test_hypoexponential_at_equal_rates_is_erlang():
    a, b = sp.symbols("a b")
    general, erlang = mg1(spc.Hypoexponential(a, b)), mg1(spc.Erlang(2, 3))
    equal = {a: 3, b: 3}
    assert (
        general.arrivals(2).subs(equal)
        == general.arrivals(k).subs(equal).subs(k, 2)
        == erlang.arrivals(2)
    )
    assert general.stationary()[0].subs(equal) == erlang.stationary()[0]
    assert general.stationary().lambdify()(equal)[0] == approx(
        float(erlang.stationary()[0]), rel=1e-14
    )


@pytest.mark.parametrize("fate", ["leaves", "waits"])
@pytest.mark.parametrize("lam", [1e-5, 30])
@pytest.mark.parametrize(
    "law",
    [spc.Deterministic(1), spc.Gamma(0.3, 2), spc.Hypoexponential(4, 2), spc.Uniform(1, 1.0001)],
    ids=str,
)
def test_light_and_heavy_traffic_keep_twelve_digits(law, lam, fate):
    queue = mg1(law, 7, lam, 50, 0.01, on_breakdown=fate)
    expected = solve_dense(queue.matrix - sp.eye(len(queue.states)), 250)
    assert queue.stationary().lambdify()({}) == approx(expected, rel=1e-12)


def test_a_quadrature_laws_parameters_can_be_uncertain():
    """With one place and no breakdowns the load is the mean service time, exp(σ²/2)."""
    queue = mg1(spc.LogNormal(0, "sigma"), 1, p=0)
    expansion = spc.expand(
        queue.outputs(["blocking"]), {"sigma": spc.Uniform(0.01, 1)}, tolerance=1e-9
    )
    true = mpmath.quad(lambda s: 1 / (1 + mpmath.exp(-s * s / 2)), [0.01, 1]) / 0.99
    assert expansion.mean[0] == approx(float(true), rel=1e-11)


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: mg1(spc.Normal(1, 0.1)), "Truncated"),
        (lambda: mg1(2), "must be a law"),
        (lambda: mg1(stats.pareto(0.8)), "moments"),
        (lambda: mg1(spc.Exponential(1), 0), "capacity"),
        (lambda: mg1(spc.Exponential(1), 10**6), "limit"),
        (lambda: mg1(spc.Exponential(1), p=1.2), "breakdown_probability"),
        (lambda: mg1(spc.Exponential(1), lam=-1), "arrival_rate"),
        (lambda: mg1(spc.Exponential(1), on_breakdown="wait"), "Did you mean 'waits'"),
        (lambda: mg1(spc.Exponential(1)).arrivals(-1), "whole number"),
        (lambda: mg1(spc.Exponential("mu"), 500).stationary()[0], "too large"),
    ],
)
def test_bad_queues_are_refused(make, cause):
    with refused(cause):
        make()
