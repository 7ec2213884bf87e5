"""Derivatives without a closed form, and Taylor polynomials."""

import math

import pytest
import sympy as sp
from oracles import approx, threshold_queue, warned

import symbolic_pc as spc

X = sp.Symbol("x")


def derivatives(polynomial, point, order):
    return [float(polynomial.diff(X, k).subs(X, point)) for k in range(order + 1)]


def test_blocking_in_md1():
    queue = spc.unreliable_mg1(capacity=10, arrival_rate=X, service_time=spc.Deterministic(1))
    found = spc.sensitivity(queue.outputs(["blocking"]), {X: 1}, order=3).taylor["blocking"]
    published = [0.0508474576307, 0.466532605537, 2.3335225771, -10.3460498775]
    assert derivatives(found, 1, 3) == approx(published, 1e-10)


def test_a_formula_has_an_exact_polynomial():
    found = spc.sensitivity("exp(x)/y", {"x": 0, "y": 1}, order=2).taylor["y"]
    y = sp.Symbol("y") - 1
    assert sp.expand(found - (1 + X - y + X**2 / 2 - X * y + y**2)) == 0


def test_a_large_chain():
    """So long a queue is the infinite one, whose first probability is linear in the load."""
    outputs = threshold_queue(1500, 3, (X, 7, 3, 4)).outputs(["pi[0,0]"])
    true = 7 * (28 - 7 * X) / (4 * (100 + 3 * X))
    found = spc.sensitivity(outputs, {X: 2}, order=4).taylor["pi[0,0]"]
    assert derivatives(found, 2, 4) == approx(derivatives(true, 2, 4), 1e-13)
    assert float(spc.sensitivity(outputs, {X: 2}).derivatives[0]) == approx(
        derivatives(true, 2, 1)[1], 1e-13
    )


@pytest.mark.parametrize("point", [0, 1])
def test_at_the_edge_of_the_domain(point):
    moves = [(n, n + 1, X) for n in range(60)] + [(n, n, 1 - X) for n in range(60)] + [(60, 60, 1)]
    chain = spc.DTMC.from_transitions(moves, initial=0)
    found = spc.sensitivity(
        chain.outputs({"p": "1 + probability_at(n == 2, 3)"}), {X: point}, order=4
    )
    assert derivatives(found.taylor["p"], 0, 4) == approx([1, 0, 6, -18, 0], abs=1e-12)


def test_a_kink_has_no_derivative():
    outputs = threshold_queue(100, 3, ("1 + abs(x)", 7, 3, 4)).outputs(["pi[0,0]"])
    with warned("undefined"):
        assert math.isnan(spc.sensitivity(outputs, {X: 0}, order=2).derivatives[0])


def test_a_grid_of_states_needs_no_closed_form():
    """Two queues that do not interact, so the first is M/M/1/11."""
    steps = [(1, 0, X), (-1, 0, 3), (0, 1, 1), (0, -1, 2)]
    moves = [
        ((i, j), (i + di, j + dj), rate)
        for i in range(12)
        for j in range(14)
        for di, dj, rate in steps
        if 0 <= i + di < 12 and 0 <= j + dj < 14
    ]
    outputs = spc.CTMC.from_transitions(moves).outputs({"idle": lambda state: int(state[0] == 0)})
    with spc.work_limit(1e6):
        found = spc.sensitivity(outputs, {X: 2}).derivatives[0]
    assert found.is_Float
    assert float(found) == approx(derivatives((1 - X / 3) / (1 - (X / 3) ** 12), 2, 1)[1], 1e-13)


@pytest.mark.parametrize("point", [{"t": 3, X: 0.25}, {"t": 3}], ids=["and a rate", "alone"])
def test_differences_leave_a_number_of_steps_alone(point):
    p = X if X in point else sp.Rational(1, 4)
    moves = [(n, n + 1, p) for n in range(60)] + [(n, n, 1 - p) for n in range(60)] + [(60, 60, 1)]
    outputs = spc.DTMC.from_transitions(moves, initial=0).outputs(["probability_at(n == 2, t)"])
    with warned("undefined"):
        by_steps, *by_rate = spc.sensitivity(outputs, point, order=2).derivatives
    assert by_steps is sp.nan
    assert list(map(float, by_rate)) == approx([15 / 16] * len(by_rate))  # of 3x²(1 − x)


def test_a_chain_that_alternates_has_no_derivative_by_its_steps():
    chain = spc.DTMC([[0.25, 0.75], [0.75, 0.25]], initial=0)
    with warned("undefined"):
        found = spc.sensitivity(chain.outputs(["probability_at(n == 0, t)"]), {"t": 3})
    assert found.derivatives[0] is sp.nan


def test_derive_puts_an_uncertain_number_of_steps_at_one_of_its_values(cli, write):
    study = """
        [model]
        kind = "dtmc"
        matrix = [["1 - p", "p"], [0, 1]]
        initial = 0
        [parameters]
        p = "Uniform(0, 1)"
        t = "Discrete([2, 5], [0.75, 0.25])"
        [outputs]
        alive = "probability_at(n == 0, t)"
    """
    text = cli("derive", write(study), "--sensitivity")[1]
    assert "but t = 2" in " ".join(text.split())
    assert "-1.00000" in text  # the slope of (1 − p)² at ½


def test_a_derivative_whose_closed_form_is_zero_over_zero():
    """At c = 0 the system outlasts a time v from state 2 with the chance (1 + v)·e^(−3v).

    So dR/dc is the integral of 3e^(−3u)·(2 − u)·e^(−3(1 − u)) over the time u of the first fault.
    """
    moves = [(3, 2, "3*c"), (3, "F", "3*(1 - c)"), (2, 3, "mu"), (2, "F", 2)]
    outputs = spc.CTMC.from_transitions(moves, initial=3).outputs({"R": "1 - probability_by(F, 1)"})
    found = spc.sensitivity(outputs, {"c": 0, "mu": 1})
    assert float(found.derivatives[0]) == approx(4.5 * math.exp(-3), 1e-13)
    assert found.elasticities[0] == 0


@pytest.mark.parametrize("formula", ["sqrt(x)", "sqrt(x^2)", "1 + abs(x)/10^30", "floor(x)"])
def test_differences_find_no_derivative_where_there_is_none(formula):
    with warned("undefined"):
        assert spc.sensitivity(formula, {X: 0}).derivatives[0] is sp.nan


def test_a_sum_over_roots_that_move():
    """Over the roots of p, the sum of log(s + 5) is log(−p(−5)), which is log(124 + 5x)."""
    s = sp.Symbol("s")
    total = sp.RootSum(sp.Poly(s**3 + X * s + 1, s), sp.Lambda(s, sp.log(s + 5)))
    assert float(spc.sensitivity(total, {X: 2}).derivatives[0]) == approx(5 / 134, 1e-13)


@pytest.mark.filterwarnings("ignore::symbolic_pc.SymbolicPCWarning")
def test_a_chain_that_forgets_its_start_in_one_step():
    """After two steps, the chance of d is p(1 − p) + p/2."""
    chain = spc.DTMC([["1 - p", "p"], [0.5, 0.5]], states=["u", "d"], initial="u")
    found = spc.sensitivity(chain.outputs({"A": "probability_at(d, k)"}), {"p": 0.5, "k": 2})
    assert found.derivatives[0, found.parameters.index("p")] == sp.Rational(1, 2)
