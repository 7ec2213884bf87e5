"""Every sector must hold the values at points that are drawn from its operands."""

import operator
import pickle
import threading

import flint
import numpy as np
import pytest
from flint import arb

from symbolic_pc.arithmetic.balls import Packed, ball_precision, balls
from symbolic_pc.arithmetic.sectors import Rectangle, Sector

SIZE = 20_000


def drawn(rng):
    """Sectors from narrow to wide, and a point of each, which is often on an edge."""
    low, start = rng.normal(0, 1.5, SIZE), rng.uniform(-4, 4, SIZE) * rng.integers(0, 2, SIZE)
    high, stop = (x + 10 ** rng.uniform(-4, 0.7, SIZE) for x in (low, start))
    radial, angular = rng.uniform(-0.5, 1.5, (2, SIZE)).clip(0, 1)
    point = np.exp(low + radial * (high - low) + 1j * (start + angular * (stop - start)))
    return Sector.holding(low, high, start, stop), point


def holds(sector, z):
    turns = np.ceil((sector.start - 1e-9 - np.angle(z)) / (2 * np.pi))
    size = np.log(np.abs(z))
    inside = (sector.low - 1e-9 <= size) & (size <= sector.high + 1e-9)
    return inside & (np.angle(z) + 2 * np.pi * turns <= sector.stop + 1e-9)


@pytest.mark.parametrize(
    ("of_sectors", "of_numbers"),
    [
        (operator.add, operator.add),
        (operator.mul, operator.mul),
        (operator.truediv, operator.truediv),
        (lambda a, b: a + -b, operator.sub),
        (lambda a, b: (a + b) / (a * b + -a), lambda a, b: (a + b) / (a * b - a)),
        (lambda a, b: a.power(-3), lambda a, b: a**-3),
        (lambda a, b: a.power(0.3).only(a.is_off_the_cut), lambda a, b: a**0.3),
        (lambda a, b: (a / (a + b)).exp(), lambda a, b: np.exp(a / (a + b))),
        (lambda a, b: (a + b).log(), lambda a, b: np.log(a + b)),
        (lambda a, b: Sector.around(a.rectangle()), lambda a, b: a),
    ],
)
def test_an_operation_holds_its_values_and_is_often_tight(of_sectors, of_numbers):
    rng = np.random.default_rng(0)
    (a, x), (b, y) = drawn(rng), drawn(rng)
    with np.errstate(all="ignore"):
        found, true = of_sectors(a, b), of_numbers(x, y)
        assert holds(found, true)[np.isfinite(true) & (np.abs(true) > 1e-300)].all()
        assert (found.high - found.low < 0.1).mean() > 0.1


def test_what_is_not_analytic_is_unknown_and_stays_so():
    with np.errstate(all="ignore"):
        across_zero = Sector.around(Rectangle(*np.array([[-1.0], [1], [-1], [1]])))
        across_the_cut = Sector.around(Rectangle(*np.array([[-3.0], [-2], [-1], [1]])))
        unknown = across_the_cut / across_zero
        found = [across_the_cut.log(), unknown, across_zero / unknown, unknown.power(-1)]
        found += [(-unknown).exp(), unknown * across_zero, across_the_cut + unknown]
    assert not any(sector.is_known.any() for sector in found)


def test_a_ball_survives_pickling_at_any_precision():
    with ball_precision(300):
        root = arb(2).sqrt()
    copy, nothing = pickle.loads(pickle.dumps(Packed(balls([root, arb.nan()])))).values
    assert copy.contains(root) and copy.rel_accuracy_bits() > 290 and not nothing.is_finite()


def test_threads_leave_flints_precision_as_it_was():
    before, inside, leave = flint.ctx.prec, threading.Event(), threading.Event()

    def other():
        with ball_precision(500):
            inside.set()
            leave.wait()

    thread = threading.Thread(target=other)
    with ball_precision(100):
        thread.start()
        inside.wait()
    assert flint.ctx.prec == 500
    leave.set()
    thread.join()
    assert flint.ctx.prec == before
