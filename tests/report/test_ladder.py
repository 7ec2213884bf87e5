"""The ladder of a level queue: which levels it shows, its rates, and that nothing overlaps."""

from itertools import combinations

import numpy as np
import pytest
import sympy as sp
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.patches import Circle, FancyArrowPatch
from oracles import refused

import symbolic_pc as spc
from symbolic_pc.report.diagram import diagram_pictures
from symbolic_pc.report.ladder_levels import excerpt_of

ARRIVE, SERVE = {"step": 1, "rate": "a"}, {"step": -1, "rate": "mu"}
CLEAR = {"to_level": 0, "rate": "gamma"}
BATCHES = [{"step": k, "rate": f"g{k}"} for k in (1, 2, 3)]
SWITCH = [{"from": "on", "to": "off", "rate": "x"}, {"from": "off", "to": "on", "rate": "y"}]


def queue(capacity, *rules, phases=None):
    return spc.level_queue(capacity=capacity, rules=rules, phases=phases)


def servers(count):
    return {"step": -1, "rate": f"min(n, {count})*mu"}


def threshold(capacity, least):
    rates = {"arrival_rate": "a", "service_rate": "s", "breakdown_rate": "b", "repair_rate": "r"}
    return spc.threshold_recovery(capacity=capacity, threshold=least, **rates)


def mg1(law):
    return spc.unreliable_mg1(capacity="inf", arrival_rate="a", service_time=law)


def drawn(model):
    figure = Figure(figsize=(12, 6))
    FigureCanvasAgg(figure)
    ax = spc.plot_transitions(model, ax=figure.add_axes((0, 0, 1, 1)))
    figure.canvas.draw()
    return ax


def labels(model):
    return [text.get_text() for text in drawn(model).texts]


@pytest.mark.parametrize(
    ("make", "expected"),
    [
        (lambda: queue("inf", ARRIVE, SERVE), "0 1 2 3 …"),
        (lambda: queue("N", ARRIVE, SERVE), "0 1 2 … N-1 N"),
        (lambda: queue(8, ARRIVE, SERVE), "0 1 2 3 4 5 6 7 8"),
        (lambda: queue(200, ARRIVE, servers(20)), "0 1 2 … 19 20 21 … 199 200"),
        (lambda: queue("inf", ARRIVE, servers(20)), "0 1 2 … 19 20 21 …"),
        (lambda: queue("inf", ARRIVE, servers("c")), "0 1 2 … c-1 c c+1 …"),
        (lambda: queue("inf", ARRIVE, {"step": -1, "rate": "n"}), "0 1 2 3 … n-1 n n+1 …"),
        (lambda: queue("inf", {**ARRIVE, "when": "n < 2"}, SERVE), "0 1 2"),
        (lambda: queue(500, ARRIVE, SERVE, CLEAR), "0 1 2 3 4 … 499 500"),
        (lambda: queue(99, ARRIVE, {"step": -1, "rate": "ceil(n/3)"}), "0 1 2 3 4 5 … 97 98 99"),
        (lambda: threshold("N", "q"), "0 1 2 … q-1 q q+1 … N-1 N"),
        (lambda: threshold(20, "q"), "0 1 2 … q-1 q q+1 … 19 20"),
        (lambda: threshold(1000, 400), "0 1 2 … 399 400 … 999 1000"),
    ],
)
def test_dots_replace_the_levels_that_repeat(make, expected):
    columns = excerpt_of(make().ladder()).columns
    assert " ".join("…" if n is None else str(n).replace(" ", "") for n in columns) == expected


def test_the_target_of_a_jump_is_never_hidden():
    refill = {"from": "on", "to": "off", "to_level": 40, "rate": "r"}
    model = queue(90, ARRIVE, SERVE, refill, SWITCH[1], phases=["on", "off"])
    assert 40 in excerpt_of(model.ladder()).columns


def test_a_symbolic_ladder_has_the_moves_of_a_long_chain():
    def make(capacity, count):
        on = {**servers(count), "from": "on"}
        return queue(capacity, *BATCHES, on, CLEAR, *SWITCH, phases=["on", "off"])

    def plain(formula):
        return formula.subs(
            {x: {"N": 60, "c": 30}.get(x.name, sp.Symbol(x.name)) for x in formula.free_symbols}
        )

    excerpt, chain = excerpt_of(make("N", "c").ladder()), make(60, 30)
    states = {(i, j): (plain(excerpt.columns[i]), excerpt.rows[j]) for i, j in excerpt.states}
    index = {cell: chain.states.index(state) for cell, state in states.items()}
    for cell, i in index.items():
        leaving = [arrow for arrow in excerpt.arrows if arrow.source == cell]
        assert plain(sum(arrow.rate for arrow in leaving) + chain.matrix[i, i]).expand() == 0
        for arrow in (arrow for arrow in leaving if arrow.target in index):
            assert plain(arrow.rate - chain.matrix[i, index[arrow.target]]).expand() == 0


def test_levels_are_columns_and_phases_are_rows():
    ax = drawn(threshold(1, 1))
    assert {text.get_text(): text.get_position() for text in ax.texts[:3]} == {
        "0,0": (0, 0),
        "0,1": (1, 0),
        "1,1": (1, -1),
    }
    found = labels(spc.load_study("vacations").model)
    assert found[-4:] == [r"$\cdots$", r"$\cdots$", "away", "busy"]
    assert (found.count("0"), found.count("1")) == (1, 2)  # an empty queue is never busy


def test_the_number_of_servers_comes_first_in_a_rate():
    found = set(labels(queue("inf", ARRIVE, servers("c"))))
    assert {"$c{-}1$", "$c$", "$c{+}1$", r"$\left(c - 1\right) \mu$", r"$c \mu$"} <= found


@pytest.mark.parametrize(
    "make",
    [
        lambda: spc.load_study("breakdowns").model,
        lambda: spc.load_study("retrial").model,
        lambda: queue("inf", *BATCHES, SERVE),
        lambda: queue("N", ARRIVE, SERVE, CLEAR),
        lambda: queue("N", ARRIVE, {"step": -2, "rate": "b"}, *SWITCH, phases=["on", "off"]),
        lambda: queue(
            "inf", ARRIVE, SERVE, {**CLEAR, "to": "off"}, SWITCH[1], phases=["on", "off"]
        ),
    ],
)
def test_no_arrow_runs_through_a_state_or_another_label(make):
    ax = drawn(make())
    arrows = [patch for patch in ax.patches if isinstance(patch, FancyArrowPatch)]
    curves = [arrow._path_original.vertices for arrow in arrows]  # noqa: SLF001
    for circle in (p for p in ax.patches if isinstance(p, Circle)):
        assert np.hypot(*(np.concatenate(curves) - circle.center).T).min() >= circle.radius
    boxes = [text.get_window_extent() for text in ax.texts]
    assert not any(one.overlaps(other) for one, other in combinations(boxes, 2))
    rates = [text.get_window_extent() for text in ax.texts if text.get_bbox_patch()]
    for k, box in enumerate(rates):
        others = ax.transData.transform(np.concatenate(curves[:k] + curves[k + 1 :]))
        assert box.count_contains(others) == 0


def test_an_mg1_queue_is_drawn_by_its_phases_or_refused():
    assert labels(mg1(spc.Erlang(2, "mu")))[-3:] == ["idle", "stage 1", "stage 2"]
    with refused("only if it has a service time of up to 8"):
        drawn(mg1(spc.Uniform(0, 1)))
    assert diagram_pictures("transitions", mg1(spc.Uniform(0, 1))) == {}


def test_a_ladder_that_is_not_determined_or_too_tall_is_refused():
    with refused("which is the larger"):
        drawn(queue("inf", {**ARRIVE, "when": "n < k"}, servers("c")))
    with refused("depends on where q lies"):
        drawn(threshold(3, "q"))
    cycle = [{"from": j, "to": (j + 1) % 50, "rate": 1} for j in range(50)]
    with refused("limit is 120"):
        drawn(queue(5, ARRIVE, SERVE, *cycle, phases=range(50)))


def test_out_writes_the_ladder(cli, tmp_path):
    assert cli("run", "retrial", "--out", tmp_path)[0] == 0
    assert {"transitions.png", "transitions.pdf"} <= {path.name for path in tmp_path.iterdir()}
