"""Setting a parameter from the command line, and sweeping it."""

import json

import pytest
from oracles import approx

import symbolic_pc as spc

STUDY = """
[model]
kind = "level_queue"
capacity = "N"
rules = [{ step = 1, rate = "a" }, { step = -1, rate = 2 }]
[parameters]
N = 1
a = 1
[outputs]
empty = "pi[0]"
cost = "mean_customers + 4*pi[0] + N/20"
"""


def means(printed):
    return {p["value"]: p["outputs"]["empty"]["mean"] for p in json.loads(printed)["points"]}


def test_a_list_and_a_range(cli, write):
    path = write(STUDY.replace(" + N/20", ""))
    printed = cli("sweep", path, "N=1,2,inf", "--format", "json")[1]
    assert means(printed) == approx({1: 2 / 3, 2: 4 / 7, "inf": 1 / 2}, 1e-12)
    printed = cli("sweep", path, "a=0.5:1.5:3", "--set", "N=inf", "--format", "json")[1]
    assert means(printed) == approx({0.5: 3 / 4, 1: 1 / 2, 1.5: 1 / 4}, 1e-12)


def test_the_least_mean_and_the_plot(cli, write, tmp_path):
    """The costs are 3.05, 2.96, 3.02 and 3.10."""
    status, printed, _ = cli("sweep", write(STUDY), "N=1:4:4", "--out", tmp_path / "out")
    assert status == 0 and (tmp_path / "out" / "sweep.png").exists()
    assert printed.split("Least")[1].split("cost")[1].split()[1:4:2] == ["2", "4"]


def test_laws_and_refused_values(cli, write):
    path = write(STUDY.replace(" + N/20", ""))
    values = "a=Uniform(0, 1),3"
    status, printed, errors = cli("sweep", path, values, "--set", "N=inf", "--format", "json")
    assert (status, means(printed)) == (0, approx({"Uniform(0, 1)": 3 / 4}, 1e-9))
    assert "a = 3 is left out" in errors and "unstable" in errors


@pytest.mark.parametrize(("flag", "message"), [("b=1", "no parameter 'b'"), ("a", "NAME=VALUE")])
def test_a_wrong_setting(flag, message, cli, write):
    status, _, errors = cli("run", write(STUDY), "--set", flag)
    assert status == 2 and message in errors


def test_in_python(write):
    frame = spc.load_study(write(STUDY)).sweep("a", [2, 6]).to_frame()
    assert frame[frame.output == "empty"]["mean"].tolist() == approx([1 / 2, 1 / 4], 1e-12)


@pytest.mark.parametrize("rate", ["1", "Uniform(0.5, 1)"])
def test_a_mean_that_is_exactly_zero(rate, cli, write):
    path = write(f'[parameters]\nN = 1\na = "{rate}"\n[outputs]\ny = "a*N"')
    assert cli("sweep", path, "N=0,1")[1].split("Means")[1].split()[4:6] == ["0", "0"]


def test_medians_stand_in_for_means_that_do_not_exist(cli, write):
    """For an exponential x, N/x has no mean, and its median is N/log 2."""
    path = write('[parameters]\nN = 1\nx = "Exponential(1)"\n[outputs]\ny = "N/x"')
    status, printed, _ = cli("sweep", path, "N=2")
    assert status == 0 and "Least" not in printed
    assert printed.split("lack a mean")[1].split()[4:6] == ["2", "2.885"]
