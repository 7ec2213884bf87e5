"""Three networks from the literature, written as rules, against their published long-run values.

The rates are those of the PRISM Benchmark Suite (Kwiatkowska, Norman and Parker, 2012), and the
values come from the Quantitative Verification Benchmark Set and from PRISM's tests.
"""

import pytest
import sympy as sp
from oracles import allow_warnings, approx

import symbolic_pc as spc

R = sp.Rational


def polling(stations, gamma=200):
    """Ibe and Trivedi's cyclic server. The output is the chance that station 1 is waiting."""

    def moves(state):
        at, serving, *full = state
        following = (at + 1) % stations
        for i in range(stations):
            if not full[i]:
                yield (at, serving, *full[:i], 1, *full[i + 1 :]), R(1, stations)
        if serving:
            yield (following, 0, *full[:at], 0, *full[at + 1 :]), 1
        else:
            yield ((at, 1, *full) if full[at] else (following, 0, *full)), gamma

    chain = spc.CTMC.explore((0,) * (2 + stations), moves)
    return chain, chain.outputs({"y": lambda s: s[2] == 1 and s[:2] != (0, 1)})


def tandem(places):
    """The network of Hermanns, Meyer-Kayser and Siegle. The output is the number of customers."""

    def moves(state):
        first, slow, second = state
        if first < places:
            yield (first + 1, slow, second), 4 * places
        if first and not slow:
            yield (first, 1, second), 0.2
        if first and second < places:
            yield (first - 1, 0, second + 1), 2 if slow else 1.8
        if second:
            yield (first, slow, second - 1), 4

    chain = spc.CTMC.explore((0, 0, 0), moves)
    return chain, chain.outputs({"y": lambda s: s[0] + s[2]})


def kanban():
    """Ciardo and Tilgner's four cells, with one card each. The output is the throughput."""
    rework, finish = (0.36, 0.42, 0.39, 0.33), (0.84, 0.98, 0.91, 0.77)
    handovers = [([], [0], 1), ([0], [1, 2], 0.4), ([1, 2], [3], 0.5), ([3], [], 0.9)]

    def moves(cells):
        def changed(changes):
            return tuple(changes.get(i, cell) for i, cell in enumerate(cells))

        for i, cell in enumerate(cells):
            if cell == "busy":
                yield changed({i: "faulty"}), rework[i]
                yield changed({i: "done"}), finish[i]
            if cell == "faulty":
                yield changed({i: "busy"}), 0.3
        for givers, takers, rate in handovers:
            if all(cells[i] == "done" for i in givers) and all(cells[i] == "free" for i in takers):
                yield changed(dict.fromkeys(givers, "free") | dict.fromkeys(takers, "busy")), rate

    chain = spc.CTMC.explore(("free",) * 4, moves)
    return chain, chain.outputs({"y": lambda cells: cells[0] == "free"})


def test_exact_values():
    g = sp.Symbol("gamma")
    assert sp.cancel(polling(2, g)[1]["y"]) == (4 * g**3 + 26 * g**2 + 25 * g + 6) / (
        40 * g**3 + 68 * g**2 + 34 * g + 6
    )
    assert polling(3)[1]["y"] == R(607039434066937513, 4640902006747394313)
    customers = tandem(15)[1]["y"]
    assert (float(customers), len(str(customers.q))) == (approx(15.798592927169762, rel=1e-15), 668)


@pytest.mark.parametrize(
    ("build", "states", "value"),
    [
        (lambda: polling(5), 240, 0.14492709367584383),
        (lambda: tandem(5), 66, 5.679249959967679),
        (lambda: tandem(31), 2016, 31.81500388515128),
        (kanban, 160, 0.0925846346333826),
    ],
)
@allow_warnings
def test_numerical_values(build, states, value):
    chain, outputs = build()
    expansion = spc.expand(outputs, {})
    assert (len(chain.states), expansion.mean[0]) == (states, approx(value, rel=1e-13))
    assert spc.verify(expansion, 25).passed
