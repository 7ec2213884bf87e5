import numpy as np
import pytest
import scipy.sparse
import sympy as sp
from oracles import ALPHA, BETA, LAM, MU, approx, refused, threshold_queue

import symbolic_pc as spc

R = sp.Rational
p = sp.Symbol("p")
ROWS = [[0.7, 0.2, 0.1], [0.3, 0.6, 0.1], [0.1, 0.3, 0.6]]


@pytest.mark.parametrize("convert", [list, np.array, sp.Matrix, scipy.sparse.csr_array])
def test_decimals_enter_exactly(convert):
    assert list(spc.DTMC(convert(ROWS)).stationary().values()) == [R(13, 30), R(11, 30), R(1, 5)]


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: spc.DTMC(np.array(ROWS).T), "Row 0.*columns sum to 1"),
        (lambda: spc.CTMC([[-1, 2], [1, -2]]), "columns sum to 0"),
        (lambda: spc.DTMC([[1, 0, 0], [p / 2, p, p / 2], [1, 0, 0]]), r"Row 1 .* sums to 2\*p"),
        (lambda: spc.DTMC([[1.5, -0.5], [1, 0]]), "row 0.*negative"),
        (lambda: spc.DTMC([[-0.5, 1.5], [1, 0]]), "row 0.*negative"),
        (lambda: spc.CTMC([[MU, -MU], [1, -1]]), "negative"),
        (lambda: spc.DTMC([[0.5, 0.5 + 1e-9], [1, 0]]), "Row 0"),
        (lambda: spc.DTMC([[1, 0], [1]]), "square"),
        (lambda: spc.DTMC([]), "at least one state"),
        (lambda: spc.DTMC([[float("nan"), 1], [1, 0]]), "finite"),
        (lambda: spc.DTMC(ROWS, states=["a", "b"]), "2 labels"),
        (lambda: spc.DTMC(ROWS, states=[1, "1", 2]), "both written"),
        (lambda: spc.DTMC(ROWS, initial=7), "no state 7"),
        (
            lambda: spc.DTMC(np.kron(np.eye(2), [[0, 1], [1, 0]])).stationary(),
            r"\{0, 1\}, \{2, 3\}",
        ),
        (lambda: spc.DTMC.from_transitions([("a", "b", 0.5), ("b", "a", 1)]), "state a"),
        (lambda: spc.CTMC.from_transitions([("a", "b")]), "Transition 1"),
        (
            lambda: spc.expand(
                spc.DTMC([[1 - p, p], [1, 0]]).stationary(), {p: spc.Uniform(0.5, 1.2)}
            ),
            "row 0",
        ),
    ],
)
def test_bad_chains_are_refused(make, cause):
    with refused(cause):
        make()


def test_the_diagonal_takes_up_a_rounding_miss():
    chain = spc.DTMC([[0.1 + 0.2, 0.7 + 1e-14], [1 / 3, 2 / 3]])
    assert chain.matrix * sp.ones(2, 1) == sp.ones(2, 1)


def test_periodic_and_transient_states():
    assert list(spc.DTMC([[0, 1], [1, 0]]).stationary().values()) == [R(1, 2)] * 2
    assert list(spc.DTMC([[1 - p, p], [0, 1]]).stationary().values()) == [0, 1]
    assert spc.DTMC([[1]]).stationary().lambdify()({}).tolist() == [1]


def test_an_initial_state_weights_the_closed_classes():
    moves = [("start", "wait", 1), ("wait", "start", 5), ("wait", "a", LAM), ("wait", "b", MU)]
    moves += [("b", "c", 1), ("c", "b", 3), ("unreached", "unreached", 1)]
    pi = spc.CTMC.from_transitions(moves, initial="start").stationary()
    expected = [0, 0, LAM / (LAM + MU), R(3, 4) * MU / (LAM + MU), R(1, 4) * MU / (LAM + MU), 0]
    assert [sp.cancel(a - b) for a, b in zip(pi.values(), expected, strict=True)] == [0] * 6
    values = pi.lambdify()({LAM: [1, 0], MU: 3})
    assert values == approx(np.array([[0, 0, 4, 9, 3, 0], [0, 0, 0, 12, 4, 0]]) / 16)


def test_one_name_is_one_symbol():
    chain = spc.CTMC([[-MU, sp.Symbol("mu")], [2 * MU, -2 * MU]])
    assert chain.stationary()[0] == R(2, 3)
    for key in (MU, sp.Symbol("mu"), "mu"):
        assert chain.stationary().lambdify()({key: 3})[0] == approx(2 / 3)


def test_uniformisation_keeps_the_distribution():
    queue = threshold_queue(3, 2)
    sampled = queue.uniformized()
    assert sp.simplify(
        sampled.matrix - sp.eye(7) - queue.matrix / (LAM + MU + ALPHA + BETA)
    ).is_zero_matrix
    assert dict(sampled.stationary()) == dict(queue.stationary())
    with refused("at least every exit rate"):
        spc.CTMC([[-2, 2], [1, -1]]).uniformized(1)


def test_a_chain_from_a_rule_and_the_expectation_of_a_function():
    def moves(n):
        if n < 3:
            yield n + 1, LAM
        if n:
            yield n - 1, n

    chain, weights = spc.CTMC.explore(0, moves), [LAM**n / sp.factorial(n) for n in range(4)]
    mean_square = sum(n**2 * w for n, w in enumerate(weights)) / sum(weights)
    assert sp.cancel(chain.stationary().expectation(lambda n: n**2) - mean_square) == 0
    outputs = chain.outputs(
        {"square": lambda n: n**2, "odds": "pi[1]/pi[0]", "log": "log(odds) + c"}
    )
    assert outputs.lambdify()({LAM: 2, "c": 1}) == approx(
        [float(mean_square.subs(LAM, 2)), 2, np.log(2) + 1]
    )
    assert outputs["log"] == sp.log(LAM) + sp.Symbol("c")


def test_an_endless_state_space_is_refused():
    with refused("500,000 states"):
        spc.CTMC.explore(0, lambda n: [(n + 1, 1)])


def test_an_unknown_state_is_named():
    pi = spc.CTMC.from_transitions([("up", "down", 1), ("down", "up", 1)]).stationary()
    assert "sideways" not in pi
    with refused("Did you mean 'down'"):
        pi["dwn"]


def test_several_closed_classes_are_refused_only_for_the_long_run():
    chain = spc.CTMC.from_transitions([("start", "won", "a"), ("start", "lost", "b")])
    assert chain.matrix[0, 0] == -sum(sp.symbols("a b"))
    assert chain.uniformized().states == ("start", "won", "lost")
    for ask in (chain.stationary, lambda: chain.outputs(["pi[won]"])):
        with refused("2 closed classes.*give an initial state"):
            ask()


@pytest.mark.parametrize("state", ["it’s", "dogs’", "a–b"])
def test_a_formula_can_name_a_state_with_typographic_characters(state):
    chain = spc.CTMC.from_transitions([(state, "c", 1), ("c", state, 2)])
    assert chain.outputs({"y": f"pi[{state}]"})["y"] == sp.Rational(2, 3)
