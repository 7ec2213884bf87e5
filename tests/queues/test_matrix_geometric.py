"""The numbers of infinite queues with many phases, or at heavy loads."""

from fractions import Fraction

import numpy as np
import pytest
import sympy as sp
from oracles import approx

import symbolic_pc as spc
from symbolic_pc.markov.solvers.gth import solve_dense
from symbolic_pc.queues.levels import geometric_sums

LOADS = np.array([1e-6, 0.5, 0.9999, 1 - 1e-9, 1 - 1e-13])


def evaluated(rules, size, outputs, loads):
    queue = spc.level_queue(capacity="inf", phases=range(size), rules=rules)
    return queue.outputs(outputs).lambdify()({"a": loads})


def modulated(size, switch=1):
    """The phase scales both rates, so the level is that of M/M/1 and independent of the phase.

    Phase i is left at a rate in proportion to i + 1, so its probability is as 1/(i + 1).
    """
    return [
        rule
        for i in range(size)
        for rule in (
            {"from": i, "step": 1, "rate": f"{i % 7 + 1}*a/3"},
            {"from": i, "step": -1, "rate": f"{i % 7 + 1}/3"},
            {"from": i, "to": (i + 1) % size, "rate": (i + 1) * switch},
        )
    ]


@pytest.fixture
def only_doubles(monkeypatch):
    monkeypatch.setattr(geometric_sums, "_MAX_EXTENDED_SLOTS", 0)


@pytest.mark.parametrize("size", [1, 16, 17, 70])
def test_dense_systems_keep_their_smallest_entries(size):
    """On a path that is left at each state, state j is reached from i with chance 1000^(i − j)."""
    within, exits = np.eye(size, k=1)[None], np.full((1, size), 999.0)
    exits[0, -1] = 1000
    i, j = np.indices((size, size))
    expected, order = np.triu(1000.0 ** (i - j - 1)), np.random.default_rng(0).permutation(size)
    found = solve_dense(within[:, order][:, :, order], exits[:, order], np.eye(size)[None])
    np.testing.assert_allclose(found[0], expected[order][:, order], rtol=1e-13)


@pytest.mark.parametrize("size", [1, 3, 40])
def test_erlang_service_needs_only_doubles_at_any_load(size, only_doubles):
    rules = [{"step": 1, "rate": "a"}, {"from": size - 1, "to": 0, "step": -1, "rate": size}]
    rules += [{"from": i, "to": i + 1, "rate": size, "when": "n > 0"} for i in range(size - 1)]
    expected = LOADS + LOADS**2 * (1 + 1 / size) / (2 * (1 - LOADS))
    assert evaluated(rules, size, ["mean_customers"], LOADS)[:, 0] == approx(expected, rel=1e-13)


def modulated_error(size, switch, loads):
    outputs = {"mean": "mean_customers", "square": "mean_of(n^2)", "rare": "pi[20,1]"}
    share = 0.5 / sum(1 / (i + 1) for i in range(size))
    expected = [loads / (1 - loads), loads * (1 + loads) / (1 - loads) ** 2]
    expected.append(share * (1 - loads) * loads**20)
    return abs(evaluated(modulated(size, switch), size, outputs, loads).T / expected - 1).max()


@pytest.mark.parametrize("size", [2, 37])
def test_rates_that_round_in_doubles_cost_no_digits(size, only_doubles):
    assert modulated_error(size, 1, LOADS) < 1e-12


@pytest.mark.parametrize("switch", [Fraction(1, 10**k) for k in (4, 8, 14, 24)])
def test_a_long_memory_of_the_phase_costs_no_digits(switch):
    assert modulated_error(3, switch, LOADS) < 1e-12


def test_a_far_level_at_a_heavy_load():
    rules, load = modulated(2), sp.Rational(0.9999)
    found = evaluated(rules, 2, {"far": "pi[9000,0]"}, np.array([0.9999]))
    assert found.item() == approx(float(2 * (1 - load) * load.n(40) ** 9000 / 3), rel=1e-13)


@pytest.mark.parametrize("load", [1, 1 + 2e-16, 1.0001])
def test_a_critical_load_is_refused(load):
    with pytest.raises(spc.DomainError, match="unstable"):
        evaluated(modulated(5), 5, ["mean_customers"], np.array([0.5, load]))


def test_a_rare_long_tail_keeps_its_digits():
    """A rare vacation starts in the empty queue. In it, π falls by a/(a + 1e-9) at each level."""
    rules = [
        {"step": 1, "rate": "a"},
        {"from": 0, "step": -1, "rate": 1},
        {"from": 0, "to": 1, "rate": Fraction(1, 10**30), "when": "n == 0"},
        {"from": 1, "to": 0, "rate": Fraction(1, 10**9)},
    ]
    queue = spc.level_queue(capacity="inf", phases=range(2), rules=rules)
    outputs = queue.outputs({"ratio": "away/pi[0,1]"}, {"away": "phase == 1"})
    assert outputs.lambdify()({"a": 0.3}).item() == approx(1 + 0.3e9, rel=1e-12)
