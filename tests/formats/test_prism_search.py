"""The search guesses at states and works in arrays. Neither may show in the chain."""

from contextlib import nullcontext

import pytest
import sympy as sp
from oracles import refused, warned

import symbolic_pc as spc

MU = sp.Symbol("mu")


def load(tmp_path, text):
    (tmp_path / "model.sm").write_text(text)
    return spc.load_prism(tmp_path / "model.sm")


def rates(chain):
    cells = chain.matrix.todok().items()
    return {(chain.states[i], chain.states[j]): rate for (i, j), rate in cells if i != j}


@pytest.mark.filterwarnings("ignore:.*rates are all 0")
def test_synchronised_queues_against_a_rule(tmp_path):
    chain = load(
        tmp_path,
        """ctmc const double mu;
        module a x : [-3..20] init 0; on : bool;
            [] x < 20 -> max(0, 17 - x)/3 : (x'=x+1) + 1 : (on'=!on);
            [pass] x > -2 & on -> mu : (x'=x-1) + 2 : (x'=x-1);
        endmodule
        module b y : [0..30];
            [pass] y <= 24.5 -> 1 + mod(y, 3) : (y'=y+2);
            [] true -> y*mu : (y'=y-1);
        endmodule""",
    )

    def rule(state):
        x, on, y = state
        yield (x + 1, on, y), sp.Rational(17 - x, 3)
        yield (x, not on, y), 1
        yield (x - 1, on, y + 2), (MU + 2) * (1 + y % 3) if x > -2 and on and y < 25 else 0
        yield (x, on, y - 1), y * MU

    expected = spc.CTMC.explore((0, False, 0), rule)
    assert chain.states == tuple(sorted(expected.states))
    assert {pair: sp.expand(rate) for pair, rate in rates(chain).items()} == rates(expected)


@pytest.mark.parametrize(
    "beyond",
    [
        "[] x > 5 -> -1 : (x'=0);",
        "[] x > 5 -> 1 : (x'=x+1000);",
        "[] x > 5 & mod(1, 7 - x) = 0 -> 1 : (x'=0);",
        "[] true -> pow(2, 5 - x) : true;",
        "[] x > 5 -> 1 : (x'=floor(1/(x - 9)));",
    ],
)
def test_what_is_wrong_only_beyond_the_reachable_states_goes_unreported(tmp_path, beyond):
    text = "ctmc module m x : [0..99]; [] x < 99 & x != {} -> 1 : (x'=x+1); {} endmodule"
    assert load(tmp_path, text.format(5, beyond)).states == tuple(range(6))
    with (warned if "pow" in beyond else refused)("line 1"):
        load(tmp_path, text.format(50, beyond))


@pytest.mark.parametrize(
    ("rate", "last"),
    [
        ("(3 - x)*mu", 3),
        ("x < 4 ? mu : 0", 4),
        ("x*mu - 5*mu = 0 ? 0 : 1", None),
        ("mu - mu*x/6", 6),
        ("max(0, 1 - mu) + x*0", 40),
        ("1/(x = 7 ? 1/0 : 1)", 7),
        ("min(x, mu/x)", 0),
        ("min(5, 1/(1 - mu))", 40),
        ("max(1, log(mu - 2, 2))", 40),
    ],
)
def test_a_rate_of_zero_ends_the_search(tmp_path, rate, last):
    text = (
        f"ctmc const double mu; module m x : [0..40]; [] x < 40 -> ({rate}) : (x'=x+1); endmodule"
    )
    if last is None:
        with refused("would change the states"):
            load(tmp_path, text)
    else:
        with warned("rates are all 0") if last < 40 else nullcontext():
            assert load(tmp_path, text).states == tuple(range(last + 1))


def test_a_negative_rate_is_named_before_the_limit_on_size_is_met(tmp_path):
    with refused("the rate is -1/21 in the state"):
        load(
            tmp_path, "ctmc module m x : [0..9999999]; [] true -> 1 - x/10.5 : (x'=x+1); endmodule"
        )


@pytest.mark.parametrize("top", [10**11, 10**18, 10**40])
def test_integers_of_any_size(tmp_path, top):
    chain = load(
        tmp_path,
        f"""dtmc module m x : [1..{top}]; y : [-{top}..0] init 0;
            [] x*x*x < {top}*{top}*{top} -> (x'=10*x) & (y'=-x);
        endmodule rewards "r" true : x*x + y; endrewards""",
    )
    powers = [10**k for k in range(len(str(top)))]
    assert chain.states == tuple((x, -(x // 10)) for x in powers)
    assert chain.measures["r"] == top**2 - top // 10


def test_a_long_clock_whose_directions_show_only_once_a_cycle(tmp_path):
    chain = load(
        tmp_path,
        """dtmc module m tick : [0..4]; n : [0..9999];
            [] tick < 4 -> (tick'=tick+1);
            [] tick = 4 -> (tick'=0) & (n'=mod(n + 3, 9999));
        endmodule""",
    )
    assert chain.states == tuple((tick, n) for tick in range(5) for n in range(0, 9999, 3))
