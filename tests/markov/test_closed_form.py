import numpy as np
import pytest
import sympy as sp
from hypothesis import given
from hypothesis import strategies as st
from oracles import (
    ALPHA,
    BETA,
    LAM,
    MU,
    allow_underflow,
    approx,
    birth_death,
    mg1,
    refused,
    threshold_queue,
)

import symbolic_pc as spc

RATES = [
    1,
    2,
    sp.Rational(1, 3),
    LAM,
    MU,
    LAM + MU,
    LAM / (1 + MU),
    sp.sqrt(LAM),
    sp.exp(-MU),
    sp.exp(-2 * MU),
]


@st.composite
def irreducible_chains(draw):
    size, rate = draw(st.integers(2, 5)), st.sampled_from(RATES)
    state = st.integers(0, size - 1)
    cycle = [(i, (i + 1) % size, draw(rate)) for i in range(size)]
    return spc.CTMC.from_transitions(
        cycle + draw(st.lists(st.tuples(state, state, rate), max_size=6))
    )


@given(irreducible_chains())
def test_random_chains_balance(chain):
    point = {LAM: sp.Rational(7, 5), MU: sp.Rational(3, 11)}
    pi = sp.Matrix([list(chain.stationary().values())]).subs(point).evalf(50)
    assert max(abs(pi * chain.matrix.subs(point).evalf(50))) < 1e-40
    assert abs(sum(pi) - 1) < 1e-40
    assert chain.stationary().lambdify()(point) == approx(np.array(pi, dtype=float)[0], rel=1e-13)


@pytest.mark.parametrize(("capacity", "threshold"), [(1, 1), (5, 3), (6, 6), (10, 3)])
def test_the_threshold_queue_balances_identically(capacity, threshold):
    queue = threshold_queue(capacity, threshold)
    numerators, denominator = queue.stationary().polynomials()
    ring = denominator.ring
    assert sum(numerators) == denominator != 0
    for column in queue.matrix.T.tolist():
        assert sum(n * ring(rate) for n, rate in zip(numerators, column, strict=True)) == 0


@pytest.mark.parametrize("fate", ["leaves", "waits"])
@pytest.mark.parametrize(
    "law", [spc.Exponential(MU), spc.Deterministic(MU), spc.Uniform(1, 2)], ids=str
)
def test_the_mg1_queue_balances_identically(law, fate):
    queue = mg1(law, 2, LAM, 1, ALPHA, on_breakdown=fate)
    pi = sp.Matrix([list(queue.stationary().values())])
    assert all(sp.expand(sp.numer(sp.together(entry))) == 0 for entry in pi * queue.matrix - pi)


def test_each_state_is_in_lowest_terms():
    for formula in threshold_queue(3, 2).stationary().values():
        assert sp.gcd(*sp.fraction(formula)) == 1
    assert birth_death(3, LAM, LAM).stationary()[1] == sp.Rational(1, 3)


def test_lambdify_is_the_same_function_as_the_closed_form():
    pi, rng = threshold_queue().stationary(), np.random.default_rng(0)
    for values in 10.0 ** rng.integers(-6, 7, (10, 4)):
        point = dict(zip((LAM, MU, ALPHA, BETA), map(sp.Rational, values), strict=True))
        assert pi.lambdify()(point) == approx(
            [float(f.xreplace(point)) for f in pi.values()], rel=1e-13
        )


@allow_underflow
def test_a_closed_form_too_large_is_refused_but_numbers_still_work():
    pi = birth_death(3000, LAM, 1).stationary()
    with refused("3,000 states.*lambdify"):
        pi[0]
    assert pi.lambdify()({LAM: 0.5})[:2] == approx([0.5, 0.25])
    dense = spc.CTMC.from_transitions(
        [(i, j, f"q{i}_{j}") for i in range(9) for j in range(9) if i != j]
    )
    with refused("72 symbols"):
        dense.stationary()[0]
