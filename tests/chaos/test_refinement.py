"""The rule that chooses the next grid, on errors that are made up."""

import math

import numpy as np
import pytest
from oracles import approx

from symbolic_pc.chaos.refinement import finer_counts, first_count


def refine(rates, room, most=None, enough=1e-15):
    """The grids for inputs whose errors are exp(−rate·nodes), until there is no room."""
    grids = [[first_count(len(rates), room)] * len(rates)]
    while True:
        room -= math.prod(grids[-1])
        errors = np.exp(-np.multiply(rates, grids[-1]))
        counts = finer_counts(grids[-1], errors, most or [10**6] * len(rates), room, enough)
        if counts is None:
            return grids
        grids.append(counts)


@pytest.mark.parametrize("room", [300, 1296, 10_000, 65_536, 1_000_000])
@pytest.mark.parametrize("inputs", [1, 2, 3, 4])
def test_the_last_grids_use_up_the_room_and_never_more(inputs, room):
    sizes = [math.prod(counts) for counts in refine([1e-6] * inputs, room)]
    assert 0.75 * room < sum(sizes) <= room
    assert sizes == sorted(set(sizes))


def test_nodes_go_where_the_error_falls_slowly():
    """The errors are equal when the nodes are in inverse proportion to the rates."""
    slow, fast = refine([0.2, 0.6], 5000)[-1]
    assert slow / fast == approx(3, rel=0.15)


def test_an_input_that_has_settled_keeps_its_nodes():
    assert {counts[1] for counts in refine([0.1, 20], 5000)} == {5}


def test_too_few_nodes_are_not_taken_at_their_word():
    assert finer_counts([4, 4], np.array([1e-2, 0]), [99, 99], 1000, 1e-12)[1] == 5


def test_it_stops_when_the_worst_input_can_have_no_more():
    assert refine([0.01, 1], 10**6, most=[12, 1000])[-1][0] == 12
    assert finer_counts([12, 6], np.array([1e-2, 1e-3]), [12, 99], 10**6, 1e-12) is None


def test_every_input_grows_if_none_shows_an_error():
    assert min(finer_counts([5, 5], np.zeros(2), [99, 99], 1000, 1e-12)) > 5


def test_the_last_room_goes_to_the_worst_input():
    assert finer_counts([9, 9], np.array([1e-3, 1e-2]), [99, 99], 95, 1e-12) == [9, 10]
