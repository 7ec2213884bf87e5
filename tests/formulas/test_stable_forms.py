"""Printed formulas, evaluated as their readers will: by sympy.lambdify, in plain doubles."""

import json
from fractions import Fraction

import pytest
import sympy as sp
from oracles import approx, warned

import symbolic_pc as spc


def retransmission(write):
    """The bounded retransmission protocol, with 16 chunks and three tries at each."""
    moves = [["ok", "ok", 1], ["bad", "bad", 1]]
    for chunk, attempt in ((c, a) for c in range(16) for a in range(3)):
        state, following = f"c{chunk}a{attempt}", f"c{chunk + 1}a0" if chunk < 15 else "ok"
        again = f"c{chunk}a{attempt + 1}" if attempt < 2 else "bad"
        moves += [[state, following, "pK*pL"], [state, again, "1 - pK*pL"]]
    model = f'[model]\nkind = "dtmc"\ninitial = "c0a0"\ntransitions = {json.dumps(moves)}\n'
    return write(model + '[parameters]\npK = 0.98\npL = 0.99\n[outputs]\nfail = "pi[bad]"')


def in_doubles(formula, **values):
    formula = sp.parse_expr(formula) if isinstance(formula, str) else formula
    return sp.lambdify(sp.symbols(list(values)), formula)(*values.values())


def shown(printed, name):
    return next(x for x in printed.splitlines() if x.startswith(f"  {name} = ")).partition("=")[2]


@pytest.mark.parametrize("pK", ["0.98", "0.999999"])
def test_the_retransmission_protocol_keeps_its_digits_in_every_form(cli, write, pK):
    path, pL = retransmission(write), "0.99" if pK == "0.98" else "0.9999"
    true = float(1 - (1 - (1 - Fraction(pK) * Fraction(pL)) ** 3) ** 16)
    assert pK != "0.98" or true == approx(4.2333344377341790e-4, rel=1e-15)
    options = path, "--symbolic", "pK,pL", "--set", f"pK={pK}", "--set", f"pL={pL}"
    result = json.loads(cli("derive", *options, "--format", "json")[1])
    study = spc.load_study(path, symbolic=["pK", "pL"], overrides={"pK": pK, "pL": pL})
    forms = (
        result["outputs"]["fail"],
        shown(cli("derive", *options)[1], "fail"),
        study.outputs["fail"],
    )
    assert [in_doubles(f, pK=float(pK), pL=float(pL)) for f in forms] == approx(
        [true] * 3, rel=1e-10
    )
    x, y = sp.symbols("pK pL")
    assert sp.expand(forms[2] - 1 + (1 - (1 - x * y) ** 3) ** 16) == 0 and not result["warnings"]


STAGES = """
[model]
kind = "ctmc"
transitions = [[0, 1, "a"], [1, 2, "b"]]
initial = 0
[parameters]
a = 1e-9
b = 2e-9
[outputs]
y = "probability_by(n >= %d, 1)"
"""


def test_a_small_chance_of_failure_by_a_time(cli, write):
    result = json.loads(cli("derive", write(STAGES % 1), "--symbolic", "a", "--format", "json")[1])
    assert in_doubles(result["outputs"]["y"], a=1e-9) == approx(1e-9 - 0.5e-18, rel=1e-14)
    assert not result["warnings"]


def test_a_formula_with_no_stable_form_says_so(cli, write):
    path = write(STAGES % 2)
    status, _, errors = cli("derive", path, "--symbolic", "a,b")
    assert status == 0 and "the formula for y may keep no digit at a = 1e-09, b = 2e-09" in errors
    of_constants = json.loads(cli("derive", path, "--format", "json")[1])["outputs"]["y"]
    assert sp.lambdify([], sp.parse_expr(of_constants))() == approx(1e-18 - 1e-27, rel=1e-14)
    with warned("In double precision"):
        spc.load_study(path, symbolic=["a"]).outputs["y"]
    assert cli("derive", path, "--symbolic", "a,b", "--set", "a=1", "--set", "b=2")[2] == ""


def test_a_formula_that_overflows_says_so(cli, write):
    study = """
        [model]
        kind = "level_queue"
        capacity = 120
        rules = [{ step = 1, rate = "a" }, { step = -1, rate = "b" }]
        [parameters]
        a = 900
        b = 1000
        [outputs]
        y = "pi[0]"
    """
    assert "may keep no digit" in cli("derive", write(study), "--symbolic", "a,b")[2]


@pytest.mark.parametrize("law", ["Uniform(0, 1)", "Discrete([0.1, 0.99])"])
def test_a_formula_keeps_its_digits_at_the_ends_of_wide_laws(cli, write, law):
    options = "--set", f"pK={law}", "--set", f"pL={law}", "--format", "json"
    result = json.loads(cli("derive", retransmission(write), *options)[1])
    found = in_doubles(result["outputs"]["fail"], pK=0.98, pL=0.99)
    assert (found, result["warnings"]) == (approx(4.2333344377341790e-4, rel=1e-10), [])


def test_a_formula_that_is_zero_over_zero_says_that(cli, write):
    study = """
        [model]
        kind = "level_queue"
        capacity = "N"
        rules = [{ step = 1, rate = "a" }, { step = -1, rate = 2 }]
        [parameters]
        N = 3
        a = 2
    """
    assert "is 0/0 at N = 3, a = 2" in cli("derive", write(study), "--symbolic", "N,a")[2]
    assert not cli("derive", write(study), "--symbolic", "N", "--set", "a=Uniform(1, 3)")[2]


def test_a_capacity_with_no_value_breaks_no_assumption(cli):
    assert cli("derive", "mg1-erlang", "--set", "capacity=N", "--symbolic", "N")[::2] == (0, "")


def test_a_rewritten_formula_still_serves_far_from_the_studys_values(cli, write):
    study = write((STAGES % 1).replace(", 1)", ", t)").replace("b = 2e-9", "b = 1\nt = 1"))
    formula = json.loads(cli("derive", study, "--symbolic", "t", "--format", "json")[1])["outputs"]
    assert [in_doubles(formula["y"], t=t) for t in (1.0, 1e14)] == approx([1e-9 - 5e-19, 1], 1e-14)
