"""Durations from a file, however it was saved; and the test of whether they are exponential."""

import json
import warnings

import numpy as np
import pytest
from oracles import approx, refused, warned

import symbolic_pc as spc
from symbolic_pc.statistics.exponentiality import is_clearly_not_exponential

LAW = spc.ObservedRate(3, "7.3")  # in doubles, 0.1 + 2.2 + 5 is 7.300000000000001


@pytest.fixture
def load(write):
    def rate(text, column="hours", encoding="utf-8"):
        write(text, "log.csv", encoding)
        key = f', column = "{column}"' if column else ""
        study = write(f'[parameters]\nmu = {{ durations = "log.csv"{key} }}\n[outputs]\ny = "mu"')
        return spc.load_study(study).inputs["mu"]

    return rate


SINGLE_COLUMNS = [
    "hours\n0.1\n2.2\n5",
    "hours\r\n0,1\r\n2,2\r\n5\r\n",
    'Hours\n"0,1"\n"2,2"\n"5"',
    "Repairs, 2024\n\nhours\n0.1\n\n2.2\n5\n\n",
    "Repairs, hours\nhours\n0,1\n2,2\n5",
    "hours,,\n0.1,,\n2.2,,\n5,,\n,,",
    "hours\n0.1,\n2.2,\n5,",
    ";hours;\n;0,1;\n;2,2;\n;5;",
    "# March\nhours\n0.1\n# April\nhours\n2.2\n0.5e1",
]


@pytest.mark.parametrize("column", ["hours", None])
@pytest.mark.parametrize("text", SINGLE_COLUMNS)
def test_a_single_column(load, text, column):
    assert load(text, column) == LAW


@pytest.mark.parametrize("text", ["0.1\n2.2\n5", "0,1\n2,2\n5", "Log, May\n\n0.1\n2.2\n5\n"])
def test_a_column_with_no_header(load, text):
    assert load(text, None) == LAW


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize(
    "text",
    [
        'day,durée,note\n1,0.1,"geölt, ok"\n2,2.2,\n3,5\n4,,still open',
        "sep=;\nPumpe\nday;Durée;cost\n1;0,1;1.5\n2;2,2;3\n\n3;5;2\n;;",
        "#\tdurée\n#1\t0.1\n#2\t2.2\n#3\t5",
    ],
)
def test_a_column_among_others(load, text, encoding):
    assert load(text, "durée", encoding) == LAW


@pytest.mark.parametrize(
    ("text", "column", "message"),
    [
        ("hours\n1\n\n-2", "hours", "log.csv, line 4: the duration -2 is negative"),
        ("hours\n1\n2h", None, "line 3: '2h' is not a number"),
        ("1.5h\n2\n3", None, "line 1: '1.5h' is not a number"),
        ("hours\nunknown\n2", None, "line 2: 'unknown' is not a number"),
        ("x\nNaN\n2", None, "line 2: 'NaN' is not a number"),
        ("about 1.5\n2", None, "line 1: 'about 1.5' is not a number"),
        ("hours\n1\n#DIV/0!", None, "line 3: '#DIV/0!' is not a number"),
        ("hours\n1:30", "hours", "line 2: '1:30' is not a number"),
        ("hours\n3\n1 2.5", None, "line 3: '1 2.5' is not a number"),
        ("hours\n5%", None, "line 2: '5%' is not a number"),
        ("hours\n1e999999", None, "line 2: .* out of range"),
        ("hours\n1,234\n5", None, "line 2: '1,234' is ambiguous"),
        ("hours\n1,5\n2.5", "hours", "line 2 implies a decimal comma"),
        ("day,hours\n1,2,5", "hours", "line 2: the row has more cells than the header"),
        ("day,hours\n1,2\n2,3\nTotal,5", "hours", "line 4: 'Total' marks a summary"),
        ("day,hours\n1,2\n2,3", None, "several columns: 'day', 'hours'"),
        ("day,hours\n1,2\n2,3\n4", None, "several columns"),
        ("day;hours\n1;2,5\n;3", None, "several columns"),
        ("day,hours\nMon,2.5", "hour", "no column 'hour'. Did you mean 'hours'"),
        ("hours,hours\n1,2", "hours", "more than one column"),
        ("hours\n", "hours", "there are no durations"),
        ("", None, "there are no durations"),
        ("0\n0.0", None, "all zero"),
    ],
)
def test_what_would_be_miscounted_is_refused(load, text, column, message):
    with refused(message):
        load(text, column)


def test_gaps_and_unmarked_totals_are_pointed_out(load):
    with warned("no duration on line 3, 6"):
        assert load("day,hours\n1,0.1\n2,\n3,2.2\n4,5\n5,n/a") == LAW
    with warned("no duration on line 2"):
        assert load("x\nn/a\n0.1\n2.2\n5", None) == LAW
    with warned("line 6 is the sum of the rest"):
        load("1\n2\n0.5\n7\n3\n13.5", None)


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ('{ duration = "log.csv" }', "no key 'duration'. Did you mean 'durations'"),
        ("{ durations = [1, 2] }", "must be a path in quotes"),
        ('{ durations = "log.csv", column = 2 }', "must be a heading in quotes"),
        ('{ durations = "absent.csv" }', "Cannot read .*absent.csv"),
    ],
)
def test_a_wrong_table_is_refused(write, table, message):
    with refused(message):
        spc.load_study(write(f'[parameters]\nmu = {table}\n[outputs]\ny = "mu"'))


def test_the_copy_of_a_study_runs_without_the_original_file(cli, write, tmp_path):
    log = write("hours\n0,1\n2,2\n5", "log.csv", "utf-16")
    study = write(
        '[parameters]\nmu = { durations = "../log.csv" }\n[outputs]\ny = "mu"', "a/s.toml"
    )
    assert cli("run", study, "--out", tmp_path / "copy")[0] == 0
    log.unlink()
    result = json.loads(cli("run", tmp_path / "copy" / "study.toml", "--format", "json")[1])
    assert abs(result["outputs"]["y"]["mean"] - 3 / 7.3) < 1e-12


def test_logs_overwrite_neither_each_other_nor_the_results(cli, write, tmp_path):
    write("1\n2\n3", "x/log.csv"), write("1\n9\n30", "y/log.csv"), write("1\n5", "a/results.csv")
    text = '[parameters]\nm = { durations = "../x/log.csv" }\nn = { durations = "%s" }\n'
    text += '[outputs]\ny = "m + n"'
    assert cli("run", write(text % "../y/log.csv", "a/s.toml"), "--out", tmp_path / "copy")[0] == 0
    assert spc.load_study(tmp_path / "copy" / "study.toml").inputs["m"].typical == approx(0.5)
    status, _, message = cli(
        "run", write(text % "results.csv", "a/s.toml"), "--out", tmp_path / "a"
    )
    assert (status, "Rename it" in message) == (2, True)
    assert (tmp_path / "a" / "results.csv").read_text() == "1\n5"


@pytest.mark.parametrize("rounding", [np.floor, np.round, np.ceil])
@pytest.mark.parametrize(("size", "step"), [(10, 1e-6), (200, 1e-6), (40, 0.25), (1000, 1)])
def test_false_alarms_are_as_rare_as_stated(rounding, size, step):
    samples = step * rounding(np.random.default_rng(size).exponential(1, (400, size)) / step)
    # At the stated 1%, more than 10 of 400 has a chance of 0.003.
    assert sum(is_clearly_not_exponential(sample, step) for sample in samples) <= 10


def test_other_laws_are_noticed(load):
    rng = np.random.default_rng(0)
    # The last has the Gini index of an exponential law, ½, and so needs the other test.
    for sample in ([4] * 8, rng.gamma(4, 2, 60).round(), rng.lognormal(0, 0.954, 2000).round(3)):
        with warned("durations are clearly not exponential"):
            load("\n".join(map(str, sample)), None)
    with warnings.catch_warnings(action="error"):
        load("\n".join(map(str, 15 * np.ceil(rng.exponential(2, 2000)))), None)


CHAIN = 'kind = "ctmc"\ntransitions = [[0, 1, "c*lam"], [1, 0, "%s"]]'
RULES = """kind = "level_queue"
capacity = "inf"
rules = [{ step = 1, rate = "c*lam" }, { step = -1, rate = "%s" }]"""
QUEUE = 'kind = "unreliable_mg1"\ncapacity = 2\narrival_rate = "c*lam"\nservice_time = "%s"'
ARRIVALS = QUEUE.replace("c*lam", "%%s") % "Exponential(c*lam)"
PRISM = 'kind = "prism"\nfile = "model.sm" # %s'
MODULE = """ctmc const double c; const double lam; const double m;
module a x : [0..1]; [] x=0 -> c*lam : (x'=1); [] x=1 -> %s : (x'=0); endmodule"""


@pytest.fixture
def load_model(write):
    def study(model, formula):
        write("hours\n1\n4\n7", "log.csv")
        write(MODULE % formula, "model.sm")
        text = f"""
            [model]
            {model % formula}
            [parameters]
            m = {{ durations = "log.csv" }}
            lam = "ObservedRate(3, 100)"
            c = "Uniform(0.5, 1)"
            [outputs]
            y = "pi[0] + 1/m"
        """
        return spc.load_study(write(text))

    return study


@pytest.mark.parametrize(
    ("model", "formula"),
    [
        (CHAIN, "1/m"),
        (CHAIN, "2*(1 - c)/m"),
        (CHAIN, "c*(lam + 1/m)"),
        (PRISM, "1/m"),
        (RULES, "min(n, 2)/m"),
        (ARRIVALS, "1/m"),
        (QUEUE, "Erlang(2, 2/m)"),
        (QUEUE, "Deterministic(m)"),
        (QUEUE, "Uniform(m/2, 3*m/2)"),
    ],
    ids=lambda text: text[:20],
)
def test_a_rate_that_is_taken_for_a_mean_time(model, formula, load_model):
    """Three durations make 12 hours."""
    with warned(r"parameters.m is already a rate.* mean is 0.25, .* mean duration 4\."):
        load_model(model, formula)


@pytest.mark.parametrize(
    ("model", "formula"),
    [
        (CHAIN, "m"),
        (CHAIN, "lam/m"),
        (CHAIN, "lam^2/m"),
        (CHAIN, "1/(1/m + 2)"),
        (CHAIN, "2*lam/(lam + m)"),
        (QUEUE, "Exponential(m)"),
        (QUEUE, "Deterministic(1/m)"),
    ],
    ids=lambda text: text[:20],
)
def test_a_rate_that_is_used_as_one(model, formula, load_model):
    with warnings.catch_warnings(action="error"):
        load_model(model, formula)
