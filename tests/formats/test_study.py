import json

import pytest
import sympy as sp
from oracles import ROOT, approx, read_formula

import symbolic_pc as spc

STUDY = """
[model]
kind = "ctmc"
transitions = [["up", "down", "lambda"], ["down", "up", "mu"]]

[parameters]
lambda = "Uniform(1, 3)"
mu = "2*half"
half = 0.5
shift = -1

[outputs]
odds = "pi[down] / pi[up] - shift"
"""


def means(cli, path):
    status, out, error = cli("run", path, "--format", "json")
    assert status == 0, error
    return {name: entry["mean"] for name, entry in json.loads(out)["outputs"].items()}


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        (STUDY, "utf-8"),
        (STUDY, "utf-8-sig"),
        (STUDY.replace("\n", "\r\n"), "utf-16"),
        (STUDY.replace("-", "−"), "utf-8"),
        (STUDY.replace(" ", "\u00a0"), "utf-8"),
        *(
            (STUDY.replace("lambda", name), "utf-8")
            for name in ("λ", "E", "I", "N", "S", "gamma", "inf", "exp")
        ),
        (STUDY.replace("half", "pi"), "utf-8"),
        (STUDY.replace("Uniform(1, 3)", "Uniform(high=3*mu, low=1)"), "utf-8"),
        (STUDY.replace("Uniform(1, 3)", "Density((mu - 1)*(3 - mu), mu, 1, 3)"), "utf-8"),
    ],
    ids=range(16),
)
def test_a_study_reads_the_same_however_it_is_written(cli, write, text, encoding):
    assert means(cli, write(text, encoding=encoding)) == {"odds": approx(3)}


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ('"lambda"]', '"lamda"]', "Did you mean 'lambda'"),
        ("transitions", "transitons", "Did you mean 'transitions'"),
        ("[parameters]", "[paramters]", "Did you mean 'parameters'"),
        ('"ctmc"', '"cmtc"', "Did you mean 'ctmc'"),
        ("kind", "knid", "needs the key 'kind'"),
        ("Uniform(1, 3)", "Unifrom(1, 3)", "Did you mean 'Uniform'"),
        ("Uniform(1, 3)", "Uniform(3, 1)", "parameters.lambda: Uniform"),
        ("Uniform(1, 3)", "Uniform(1)", "takes (low, high)"),
        ("Uniform(1, 3)", "2*Uniform(1, 3)", "name of its own"),
        ('"Uniform(1, 3)"', "Uniform(1, 3)", "needs quotes"),
        ("half = 0.5", "half = 0,5", "decimals with a point"),
        ("half = 0.5", 'half = "mu"', "in terms of itself"),
        ("half = 0.5", "half = true", "true or false"),
        ("half = 0.5", "half = 1e99999", "digits"),
        ("half = 0.5", "half = nan", "finite"),
        ("half = 0.5", "half = -0.5", "negative"),
        ("half = 0.5", "half = 0.5\nhalf = 1", "twice"),
        ("half = 0.5", 'half = "Normal(lambda, 1)"', "independent"),
        ("pi[up]", "pi[upp]", "Did you mean 'up'"),
        ("pi[up]", "print(1)", "outputs.odds"),
        ("[outputs]", "[expansion]\ndegre = 2\n[outputs]", "Did you mean 'degree'"),
        ("[outputs]", '[expansion]\ndegree = "two"\n[outputs]', "whole number"),
        ("[outputs]", "[expansion]\ndegree = 6\nnodes = 3\n[outputs]", "at least 7 nodes"),
    ],
)
def test_a_mistake_gets_one_message_and_status_2(cli, write, old, new, cause):
    status, out, error = cli("run", write(STUDY.replace(old, new)))
    assert (status, out, error.count("\n")) == (2, "", 1)
    assert cause in error


def test_a_misspelt_queue_key(cli, write):
    text = cli("examples", "threshold")[1].replace("capacity", "capasity")
    assert "Did you mean 'capacity'" in cli("run", write(text))[2]


def test_parameters_cannot_double_without_end(cli, write):
    lines = "\n".join(f'p{i + 1} = "p{i} + sin(p{i})"' for i in range(60))
    assert (
        "parts"
        in cli("run", write(f'[parameters]\np0 = "Uniform(0, 1)"\n{lines}\n[outputs]\ny = "p60"'))[
            2
        ]
    )


def test_a_long_decimal_is_kept_whole(write):
    study = spc.load_study(write('[parameters]\na = 0.12345678901234567890123\n[outputs]\ny = "a"'))
    assert study.values["a"] == sp.Rational(12345678901234567890123, 10**23)


def test_a_declared_name_wins_over_a_measure(cli, write):
    text = cli("examples", "threshold")[1].replace("[parameters]", "[parameters]\nblocking = 7")
    assert means(cli, write(text + '[outputs]\ny = "blocking"'))["y"] == 7


def test_derive_keeps_chosen_parameters_symbolic(cli, write):
    result = json.loads(cli("derive", write(STUDY), "--symbolic", "half", "--format", "json")[1])
    lam, half = sp.symbols("lam half")
    assert sp.cancel(read_formula(result["outputs"]["odds"]) - lam / (2 * half) - 1) == 0
    assert "Did you mean 'half'" in cli("derive", write(STUDY), "--symbolic", "hlaf")[2]


def test_format_1_studies_open(cli):
    """These files must never be edited to suit a later release."""
    folder = ROOT / "tests" / "release_1" / "studies"
    assert means(cli, folder / "study-format-1-dtmc.toml") == approx(
        {"pi[a]": 13 / 30, "pi[b]": 11 / 30, "pi[c]": 0.2}
    )
    assert means(cli, folder / "study-format-1-queue.toml") == approx(
        {"empty": 4 / 7, "cost": 5 * 11 / 15 + 100 / 15 + 2}
    )


def test_likely_slips_get_a_warning(cli, write):
    assert (
        "'Down' is never entered"
        in cli("run", write(STUDY.replace('["down", "up"', '["Down", "up"').split("[outputs]")[0]))[
            2
        ]
    )
    text = cli("examples", "threshold")[1].replace("[parameters]", "[parameters]\ncapacity = 9")
    assert "parameters.capacity has no effect" in cli("run", write(text))[2]
