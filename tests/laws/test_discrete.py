"""A law with a few values: its own methods, its polynomials, and its use as a service time."""

import math
import pickle

import numpy as np
import pytest
import sympy as sp
from oracles import approx, mg1, refused
from scipy import stats

import symbolic_pc as spc
from symbolic_pc.laws.transformed import Shifted

R = sp.Rational
LAW = spc.Discrete([3, 0.5, 7, 3, 1], [0.25, 0.1, 0, 0.25, 0.4])


def test_atoms_are_sorted_merged_and_possible():
    assert LAW.atoms == ((R(1, 2), 1, 3), (R(1, 10), R(2, 5), R(1, 2)))
    assert (LAW.support, LAW.mean, LAW.moment(2)) == ((R(1, 2), 3), R(39, 20), R(197, 40))
    assert pickle.loads(pickle.dumps(LAW)) == LAW
    assert spc.Discrete(["a", "b"]).variance.equals(sp.sympify("(a - b)**2/4"))


def test_distribution_functions_step_at_the_atoms():
    assert LAW.cdf([0, 0.5, 2, 3]).tolist() == [0, 0.1, 0.5, 1]
    assert LAW.quantile([0, 0.1, 0.11, 0.5, 0.51, 1]).tolist() == [0.5, 0.5, 1, 1, 3, 3]
    assert LAW.pdf([1, 2]).tolist() == [np.inf, 0]
    assert spc.Discrete([0, 1], ["1 - 1e-30", "1e-30"]).sf(0) == approx(1e-30, 1e-15)


def test_the_binomial_law_has_krawtchouks_recurrence():
    n, p, k = 60, R(1, 5), np.arange(61)
    chances = [math.comb(n, j) * p**j * (1 - p) ** (n - j) for j in range(n + 1)]
    law = spc.Discrete(range(n + 1), chances)
    a, b = spc.recurrence(law, n + 1)
    assert a == approx(0.2 * (n - k) + 0.8 * k, 1e-14)
    assert b[1:] == approx((0.16 * k * (n + 1 - k))[1:], 1e-14)
    nodes, weights = spc.gauss_rule(law, 2)
    assert weights @ nodes**3 == approx(stats.binom(n, 0.2).moment(3), 1e-13)
    assert spc.gauss_rule(LAW, 3)[0].tolist() == [0.5, 1, 3]
    assert spc.basis({"x": spc.Discrete([-1, 1])}, 5) == {(0,): 1, (1,): sp.Symbol("x")}


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: spc.Discrete([]), "must not be empty"),
        (lambda: spc.Discrete(3), "must be a list"),
        (lambda: spc.Discrete({1: 0.2, 2: 0.8}), "must be a list"),
        (lambda: spc.Discrete([1, 2], [1]), "2 values but 1 probabilities"),
        (lambda: spc.Discrete([1, 2], [0.5, 0.6]), "must sum to 1; the sum is 1.1"),
        (lambda: spc.Discrete([1, 2], [1.5, -0.5]), "probability must not be negative"),
        (lambda: spc.Truncated(LAW, 0, 2), "Discrete law cannot be truncated"),
        (lambda: Shifted(LAW, 1), "Discrete law cannot be shifted"),
        (lambda: spc.gauss_rule(LAW, 4), "only 3 values"),
        (lambda: mg1(spc.Discrete([-1, 2])), "can be negative"),
        (lambda: spc.expand("x", {"x": spc.Discrete(range(301))}), "limit for an input is 300"),
    ],
)
def test_refusals(make, message):
    with refused(message):
        make()


def test_arrivals_in_a_service_are_a_mixture_of_poisson_counts():
    queue = mg1(spc.Discrete([0, 0.5, 3], [0.1, 0.6, 0.3]), lam=2, p=0)
    k = sp.Symbol("k", integer=True, nonnegative=True)
    for n in range(3):
        expected = stats.poisson([0, 1, 6]).pmf(n) @ [0.1, 0.6, 0.3]
        assert float(queue.arrivals(n)) == approx(expected, 1e-14)
        assert float(queue.arrivals(k).subs(k, n)) == approx(expected, 1e-14)


def test_a_long_queue_follows_pollaczek_and_khinchine():
    queue = mg1(spc.Discrete([0, "s", 2], ["q", 0.5, "0.5 - q"]), capacity=120, lam=0.5, p=0)
    s, q = np.array([0.3, 2, 1]), np.array([0.1, 0.25, 0.5])
    load, second = 0.5 * (0.5 * s + 1 - 2 * q), 0.5 * s**2 + 2 - 4 * q
    found = queue.outputs(["mean_customers"]).lambdify()({"s": s, "q": q})[:, 0]
    assert found == approx(load + 0.25 * second / (2 * (1 - load)), 1e-12)


def test_uncertain_service_times_are_checked_to_every_digit():
    """With room for one, the busy share is ρ/(1 + ρ), whose mean here is 1 − ln 1.5."""
    outputs = mg1(spc.Discrete(["2*s", 2]), capacity=1, p=0).outputs(["utilization"])
    check = spc.verify(spc.expand(outputs, {"s": spc.Uniform(0, 1)}, degree=3), digits=12)
    assert check.passed and float(check.reference.mean[0]) == approx(1 - math.log(1.5), 1e-12)
    with refused("service_time 2.s is negative"):
        spc.expand(outputs, {"s": spc.Uniform(-1, 3)})
