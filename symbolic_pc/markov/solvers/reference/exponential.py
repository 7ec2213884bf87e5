"""The state at a time, by routes that share nothing with uniformisation.

A small chain's matrix exponential or power is taken by Arb, whose radii show when the precision is
enough. A larger CTMC sums the Taylor series of the exponential itself, with enough guard bits for
all that its terms can cancel.
"""

from __future__ import annotations

import math
from itertools import count

import gmpy2
import numpy as np
from flint import arb, arb_mat

from ....arithmetic.balls import ball_precision, midpoint
from ....arithmetic.kinds import MPFR
from ....arithmetic.precise import Array, Real, current_bits, precision, reals
from ....core.errors import LimitError, PrecisionError
from ...graph import Graph

_GUARD_BITS = (64, 400, 2400, 20_000)
"""The extra bits that Arb is given, tried in turn until its radii are small enough."""
_NEGLIGIBLE_BITS = 2000
"""An entry this many bits smaller than the total needs no digits, only a bound on its size."""
_MAX_OPERATIONS = 3e8
"""The most operations in high precision that one point may take."""
_ARB_SPEEDUP = 3
"""How many times cheaper an operation in Arb's matrix product is than one in the series."""


def evolved(graph: Graph, rates: Array, start: Array, time: Real, continuous: bool) -> Array:
    """The distribution at a time followed by its integral up to then, at one point.

    `rates` has the rate of each transition. The *ticks* are the time multiplied by the largest exit
    rate, or a DTMC's steps.
    """
    exits = MPFR.full(graph.size, 0)
    np.add.at(exits, graph.sources, rates)
    ticks = float(time * exits.max()) if continuous else float(time)
    steps = 6 * ticks + 100 if continuous else ticks
    by_series = steps * (len(rates) + 2 * graph.size) * (1 + ticks / 300 * continuous)
    by_matrix = graph.size**3 * (math.log2(min(ticks, 1e300) + 2) + 15) / _ARB_SPEEDUP
    if min(by_series, by_matrix) > _MAX_OPERATIONS:
        raise LimitError(
            f"This chain of {graph.size:,} states is too large to check in high precision over so "
            "long a time."
        )
    if by_matrix < by_series:
        return _by_arb(graph, rates, start, time, continuous)
    if continuous:
        return _by_taylor(graph, rates, start, time, ticks)
    return _by_steps(graph, rates, start, int(time))


def _ball(value: Real) -> arb:
    return arb(tuple(map(int, gmpy2.mpfr(value).as_mantissa_exp())))


def _by_arb(graph: Graph, rates: Array, start: Array, time: Real, continuous: bool) -> Array:
    """Use Arb's matrix exponential or power.

    An extra state feeds the start, to give the integral.
    """
    size, bits = graph.size, current_bits()
    for guard in _GUARD_BITS:
        with ball_precision(bits + guard + 2 * max(0, gmpy2.get_exp(time * (sum(rates) + 1)))):
            generator = arb_mat(size + 1, size + 1)
            for (i, j, _), rate in zip(graph.rows(), map(_ball, rates), strict=True):
                generator[i, j] += rate
                generator[i, i] -= rate
            first = list(map(_ball, start))
            for j, chance in enumerate(first):
                generator[size, j] = chance
            power = (generator * _ball(time)).exp() if continuous else _power(generator, int(time))
            rows = arb_mat([[*first, 0], [*[0] * size, 1]]) * power
            found = [rows[row, j] for row in (0, 1) for j in range(size)]
            floor = _ball(start.sum()) * arb(2) ** -_NEGLIGIBLE_BITS
            if all(ball.rel_accuracy_bits() >= bits or abs(ball) <= floor for ball in found):
                return reals([midpoint(x) if x.rel_accuracy_bits() >= bits else 0 for x in found])
    raise PrecisionError("The matrix exponential could not be established.")


def _power(generator: arb_mat, exponent: int) -> arb_mat:
    """The identity plus the generator, raised to a power by repeated squaring."""
    size = generator.nrows()
    result = arb_mat(size, size, 1)
    square = result + generator
    while exponent:
        exponent, is_odd = divmod(exponent, 2)
        result, square = result * square if is_odd else result, square * square
    return result


def _change(graph: Graph, rates: Array, vector: Array) -> Array:
    """The vector times the generator."""
    flows, change = vector[graph.sources] * rates, vector * 0
    np.add.at(change, graph.targets, flows)
    np.subtract.at(change, graph.sources, flows)
    return change


def _by_taylor(graph: Graph, rates: Array, start: Array, time: Real, ticks: float) -> Array:
    """Sum the Taylor series of the exponential.

    The magnitudes of an entry's terms sum to at most e^(2·ticks) times the entry, which sets the
    number of guard bits.
    """
    bits = current_bits()
    with precision(bits + math.ceil(3 * ticks) + _GUARD_BITS[0]):
        term, at, integral, reached = start, start, start * time, 0
        for k in count(1):
            term = _change(graph, rates, term) * time / k
            at, integral = at + term, integral + term * time / (k + 1)
            sizes = abs(at[at != 0])
            has_spread, reached = len(sizes) > reached, len(sizes)
            least = max(sizes.min(initial=1), gmpy2.exp2(-_NEGLIGIBLE_BITS))
            is_negligible = abs(term).sum() * k <= least * gmpy2.exp2(-bits - 8)
            if k > 4 * ticks and not has_spread and is_negligible:
                break
    return reals([*at, *integral])


def _by_steps(graph: Graph, rates: Array, start: Array, steps: int) -> Array:
    """Run a DTMC one step at a time."""
    with precision(2 * current_bits() + _GUARD_BITS[0]):
        at, total = start, start * 0
        for _ in range(steps):
            at, total = at + _change(graph, rates, at), total + at
    return reals([*at, *total])
