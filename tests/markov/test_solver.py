import itertools

import numpy as np
import pytest
import sympy as sp
from oracles import (
    ALPHA,
    BETA,
    LAM,
    MU,
    allow_underflow,
    approx,
    birth_death,
    refused,
    solve_dense,
    threshold_queue,
    warned,
)

import symbolic_pc as spc
from benchmarks.models import threshold_by_cuts


def mm1(capacity):
    return threshold_queue(capacity, 1, (LAM, MU, 0, 1))


def test_tiny_probabilities_keep_their_digits():
    assert mm1(20).stationary().lambdify()({LAM: 0.01, MU: 1})[-2] == approx(9.9e-41, rel=1e-13)


def test_no_overflow_even_from_integer_arrays():
    values = mm1(200).stationary().lambdify()({LAM: np.array([90]), MU: np.array([100])})
    assert values[0, -2] == approx(7.055079113135005e-11, rel=1e-12)


def test_an_overflowing_closed_form_is_still_evaluated():
    formula = birth_death(201, LAM, MU).stationary()[200]
    expansion = spc.expand(formula, {LAM: spc.Uniform(90 - 1e-7, 90 + 1e-7), MU: 100}, degree=1)
    assert expansion.mean[0] == approx(7.055079113135005e-11, rel=1e-12)


@pytest.mark.parametrize("size", [6, 3000])
@pytest.mark.parametrize("ratio", [1e-100, 0.5, 1, 2, 1e100])
@allow_underflow
def test_weights_beyond_the_range_of_doubles(size, ratio):
    values = birth_death(size, LAM, 1).stationary().lambdify()({LAM: ratio})
    with np.errstate(under="ignore"):
        weights = min(ratio, 1 / ratio) ** np.arange(size)
    expected = (weights / weights.sum())[:: 1 if ratio <= 1 else -1]
    assert values == approx(expected, rel=1e-12, abs=1e-300)


@allow_underflow
def test_two_wells_behind_a_barrier_that_underflows():
    size = 801
    pull = [(i, i + 1, 1 if i < size // 2 else 10) for i in range(size - 1)]
    pull += [(i + 1, i, 10 if i < size // 2 else 1) for i in range(size - 1)]
    scrambled = np.random.default_rng(0).permutation(size).tolist()
    chain = spc.CTMC.from_transitions([*pull, (0, size - 1, 0)], states=scrambled)
    values = dict(zip(scrambled, chain.stationary().lambdify()({}), strict=True))
    assert [values[0], values[size - 1]] == approx([0.45, 0.45], rel=1e-12)


def test_a_removable_singularity():
    assert mm1(5).measures.lambdify()({LAM: 3, MU: 3})[0] == approx(2.5, rel=1e-14)


def test_constant_entries_broadcast():
    pi = spc.CTMC([[-1, 1, 0], [0, -LAM, LAM], [0, MU, -MU]]).stationary()
    values = pi.lambdify()({LAM: [[1], [3]], MU: [1, 1, 1]})
    assert values.shape == (2, 3, 3)
    assert values[1, 2] == approx([0, 0.25, 0.75])


@pytest.mark.parametrize(
    "zeros", [c for n in (1, 2) for c in itertools.combinations((LAM, MU, ALPHA, BETA), n)], ids=str
)
def test_a_zero_rate_gives_the_chain_that_remains(zeros):
    queue = threshold_queue(3, 2)
    point = {LAM: 2, MU: 7, ALPHA: 3, BETA: 4} | dict.fromkeys(zeros, 0)
    null = queue.matrix.subs(point).T.nullspace()
    if len(null) > 1:  # with no arrivals it stays empty; with no way back it fills and breaks
        end = (0, 0) if LAM in zeros else (1, 3)
        expected = [float(state == end) for state in queue.states]
        if zeros == (ALPHA, BETA):  # M/M/1/3
            expected = [(1 - m) * (2 / 7) ** n * 343 / 477 for m, n in queue.states]
        assert queue.stationary().lambdify()(point) == approx(expected)
        with refused("closed classes"):
            spc.CTMC(queue.matrix).stationary().lambdify()(point)
    else:
        assert queue.stationary().lambdify()(point) == approx(
            [float(x / sum(null[0])) for x in null[0]]
        )


@pytest.mark.parametrize(
    ("value", "cause"), [(-1, "arrival_rate is -1"), (np.nan, "nan"), ("two", "real numbers")]
)
def test_a_bad_value_is_refused(value, cause):
    with refused(cause):
        mm1(2).stationary().lambdify()({LAM: value, MU: 1})


def independent_queues(count, places, ratio):
    """Its distribution is a product of truncated geometric laws."""

    def moves(state):
        for i, n in enumerate(state):
            for step, rate in ((1, ratio * (i + 1)), (-1, i + 1)):
                if 0 <= n + step < places:
                    yield (*state[:i], n + step, *state[i + 1 :]), rate

    chain = spc.CTMC.explore((0,) * count, moves)
    weights = np.array([float(sp.Rational(ratio) ** sum(state)) for state in chain.states])
    return chain, weights / weights.sum()


@pytest.mark.parametrize(
    ("count", "places", "ratio"),
    [(2, 45, 0.125), (2, 45, 8), (2, 60, 1), (12, 2, 2.0**-20), (7, 3, 4)],
)
def test_large_chains_keep_the_digits_of_every_probability(count, places, ratio):
    chain, expected = independent_queues(count, places, ratio)
    assert chain.stationary().lambdify()({}) == approx(expected, rel=1e-12)


@pytest.mark.parametrize("link", [1e-8, 1e-30])
def test_a_large_nearly_decomposable_chain(link):
    def moves(state):
        side, x, y = state
        yield from (
            ((side, a, b), 1)
            for a, b in ((x + 1, y), (x - 1, y), (x, y + 1), (x, y - 1))
            if 0 <= a < 25 > b >= 0
        )
        if x == y == 0:
            yield (1 - side, 0, 0), link * (3 if side else 1)

    chain = spc.CTMC.explore((0, 0, 0), moves)
    expected = [(0.25 if side else 0.75) / 625 for side, _, _ in chain.states]
    assert chain.stationary().lambdify()({}) == approx(expected, rel=1e-11)


def test_a_dense_stiff_chain_against_mpmath():
    rates = 10.0 ** np.random.default_rng(1).integers(-12, 12, (12, 12))
    chain = spc.CTMC.from_transitions(
        [(i, j, rates[i, j]) for i, j in np.ndindex(12, 12) if i != j]
    )
    assert chain.stationary().lambdify()({}) == approx(solve_dense(chain.matrix), rel=1e-13)


@pytest.mark.parametrize("digits", [None, 20])
def test_a_zero_rate_out_of_a_transient_state(digits):
    moves = [(0, 1, "max(0, a)")]
    pi = spc.CTMC.from_transitions(moves, initial=0).stationary()
    assert pi.lambdify()({"a": [0, 1]}).tolist() == [[1, 0], [0, 1]]
    with warned("not converged"):
        assert spc.expand(
            pi, {"a": spc.Uniform(-1, 1)}, degree=1, nodes=2, digits=digits
        ).mean.astype(float) == approx([0.5, 0.5])
    with refused("closed classes"):
        spc.CTMC.from_transitions(moves).stationary().lambdify()({"a": 0})


@pytest.mark.parametrize("arrival", [2.0**-40, 1, 4.09375, 4.125, 4.1875, 2.0**400])
@allow_underflow
def test_a_long_queue_keeps_twelve_digits_to_its_far_end(arrival):
    """Along 50,000 equal levels, equal rounding errors would add up and cost the twelfth."""
    queue = threshold_queue(50_000, 3, (LAM, 7.25, 3, 4))
    found = queue.stationary().lambdify()({LAM: arrival})
    true = threshold_by_cuts(50_000, arrival, 7.25, 3, 4)
    assert np.abs(found[true > 1e-300] / true[true > 1e-300] - 1).max() < 1e-12
    assert found[true <= 1e-300].max(initial=0) < 2e-300


@allow_underflow
def test_a_long_chain_with_a_hub_and_a_rate_that_may_be_zero():
    size, clearing = 3000, np.array([0, 1e-3, 1e308])
    moves = [(n, n + 1, 1) for n in range(size - 1)] + [(n, 0, MU) for n in range(1, size)]
    found = spc.CTMC.from_transitions(moves).stationary().lambdify()({MU: clearing})
    expected = (1 + clearing[:, None]) ** -np.arange(size)  # of reaching each state
    expected[:, :-1] *= (clearing / (1 + clearing))[:, None]
    assert found == approx(expected, rel=1e-12, abs=1e-300)


@pytest.mark.parametrize("width", [2, 4])
def test_a_long_band_with_scrambled_states(width):
    """Rates that satisfy detailed balance for chosen weights."""
    rng, size = np.random.default_rng(width), 2600
    weights = 2.0 ** np.cumsum(rng.integers(-3, 4, size))
    moves = []
    for i, j in ((i, i + k) for k in range(1, width + 1) for i in range(size - k)):
        flow = 2.0 ** rng.integers(-9, 9)
        moves += [(i, j, flow * weights[j] / weights[i]), (j, i, flow)]
    order = rng.permutation(size)
    found = np.asarray(spc.CTMC.from_transitions(moves, states=order.tolist()).stationary())
    assert found == approx(weights[order] / weights.sum(), rel=1e-12)


def test_absorption_from_a_long_well_whose_exits_are_subnormal():
    """The two sides are alike but for the first step, so that decides the odds."""
    depth, moves = 1322, [(0, 1, 1), (0, -1, 3)]
    for side, n in itertools.product((1, -1), range(1, depth)):
        moves += [(side * n, side * (n + 1), 1), (side * n, side * (n - 1), 1.75)]
    pi = np.asarray(spc.CTMC.from_transitions(moves, initial=0).stationary())
    assert pi[[0, -1]] == approx([3 / 4, 1 / 4], rel=1e-12)


def test_the_stated_error_allows_for_a_rounded_rate_to_a_high_power():
    ratio, size = sp.Rational(7, 10), 900
    expansion = spc.expand(birth_death(size, ratio, 1).outputs([f"pi[{size - 1}]"]), {})
    error = abs(expansion.mean[0] - ratio ** (size - 1) * (1 - ratio) / (1 - ratio**size))
    assert error < expansion.errors.mean[0] < 1e-12 * expansion.mean[0]
