"""Poisson counts in a random time, and embedded chains made from them."""

import mpmath
import numpy as np
import pytest
import sympy as sp
from oracles import approx, refused

import symbolic_pc as spc


@pytest.mark.parametrize(("k", "rate"), [(3, 2), (30, 0.01), (90, 0.5)])
def test_a_small_tail_keeps_its_digits(k, rate):
    true = float(mpmath.gammainc(k, 0, rate, regularized=True))
    for text in (
        f"poisson_tail({k}, a, Deterministic(1))",
        spc.poisson_tail(k, rate, "Deterministic(1)"),
    ):
        chain = spc.CTMC.from_transitions([(0, 1, text), (1, 0, 1)])
        found = chain.outputs(["pi[1]/pi[0]"]).lambdify()(a=rate)
        assert found[0] == approx(true, 1e-12)


def test_gi_m_1_with_poisson_arrivals_is_mm1():
    """Arrivals then see the time averages."""
    law, size = spc.Exponential(2), 4
    moves = []
    for n in range(size + 1):
        present = min(n + 1, size)
        moves += [(n, present - k, spc.poisson_count(k, 3, law)) for k in range(present)]
        moves.append((n, 0, spc.poisson_tail(present, 3, law)))
    weights = np.array([sp.Rational(2, 3) ** n for n in range(size + 1)])
    assert list(spc.DTMC.from_transitions(moves).stationary().values()) == list(
        weights / sum(weights)
    )


@pytest.mark.slow
def test_a_law_without_a_closed_form():
    with refused("no closed form under Weibull"):
        spc.poisson_count(1, 1, spc.Weibull(2, 1))
