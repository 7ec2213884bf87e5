"""Containers that look like a chain's states or counts, but are not quite."""

import numpy as np
import pandas as pd
import pytest
import sympy as sp
from oracles import refused, warned

import symbolic_pc as spc

COUNTS = [[18, 2, 20], [3, 7, 10], [21, 9, 30]]


@pytest.mark.parametrize("kind", [set, frozenset, lambda items: sp.FiniteSet(*items)])
@pytest.mark.parametrize(
    "use",
    [
        lambda items: spc.CTMC([[-1, 1], [9, -9]], states=items),
        lambda items: spc.CTMC(pd.DataFrame([[-1, 1], [9, -9]]), states=items),
        lambda items: spc.Discrete(items, [0.1, 0.9]),
        lambda items: spc.Hyperexponential([0.1, 0.9], items),
        lambda items: spc.level_queue(capacity=1, phases=items, rules=[{"step": 1, "rate": 1}]),
    ],
)
def test_a_set_is_refused_where_order_matters(kind, use):
    with refused("order matters"):
        use(kind([8, 3]))


def test_a_set_serves_where_states_go_by_name():
    moves = [("up", "down", 1), ("down", "up", 9)]
    chain = spc.CTMC.from_transitions(moves, {"up", "down"})
    assert (chain.states, chain.stationary()["up"]) == (("up", "down"), sp.Rational(9, 10))


def crosstab():
    pairs = [(0, 0)] * 18 + [(0, 1)] * 2 + [(1, 0)] * 3 + [(1, 1)] * 7
    return pd.crosstab(*np.transpose(pairs), margins=True)


@pytest.mark.parametrize(
    "build",
    [
        lambda: spc.DTMC(COUNTS, ["dry", "wet", "Total"], normalize=True),
        lambda: spc.DTMC(crosstab(), normalize=True),
        lambda: spc.DTMC.from_transitions(
            [(*k, n) for k, n in crosstab().stack().items()], normalize=True
        ),
        lambda: spc.DTMC([[0, 21, 9], [20, 18, 2], [10, 3, 7]], ["sum", "a", "b"], normalize=True),
    ],
)
def test_totals_are_no_state(build):
    with warned("totals of the others"):
        assert list(build().stationary().values()) == [sp.Rational(3, 4), sp.Rational(1, 4)]


def test_totals_need_both_their_label_and_their_sums():
    with warned("If they are totals"):
        assert len(spc.DTMC(COUNTS, normalize=True).states) == 3
    chain = spc.DTMC([[5, 2, 1], [3, 7, 2], [1, 1, 9]], ["none", "some", "all"], normalize=True)
    assert len(chain.states) == 3


@pytest.mark.parametrize("row", [np.array([[0.25, 0.75]]), np.array([[0.25], [0.75]])])
def test_a_row_of_a_matrix_is_a_list(row):
    assert spc.PhaseType(row, np.array([[-1, 0], [0, -3]])).mean == sp.S.Half


@pytest.mark.parametrize("capacity", [3, "inf", "N"])
def test_a_measure_that_a_level_queue_lacks_is_no_parameter(capacity):
    rules = [{"step": 1, "rate": 1}, {"step": -1, "rate": "throughput"}]
    queue = spc.level_queue(capacity=capacity, rules=rules)
    with refused("no measure 'downtime'"):
        queue.outputs({"W": "downtime"})
    assert "cost" in queue.outputs({"y": "cost*throughput"}).parameters
