"""Censored and counted durations, and columns that are not durations at all."""

import unicodedata
from datetime import timedelta

import numpy as np
import pandas as pd
import pytest
from oracles import refused, warned

import symbolic_pc as spc

CENSORED = "hours,{}\n120,{a}\n340,{a}\n75,{a}\n900,{b}\n610,{b}\n1500,{b}\n"
COUNTED = "hours,quantity\n1,12\n2,7\n4,4\n8,2\n"


@pytest.fixture
def law(write):
    def read(text, keys='column = "hours"', name="log.csv"):
        write(text, name)
        table = ", ".join(filter(None, [f'durations = "{name}"', keys]))
        return spc.load_study(write(f'parameters.x = {{ {table} }}\noutputs.y = "x"')).inputs["x"]

    return read


@pytest.mark.parametrize(
    ("key", "heading", "a", "b"),
    [
        ("censored", "censored", 0, 1),
        ("event", "failed", 1, 0),
        ("event", "Broke", "TRUE", "False"),
        ("censored", "flag", "no", "Yes"),
        ("event", "delta", "1.0", "0.0"),
    ],
)
def test_a_censored_duration_adds_time_but_no_event(law, key, heading, a, b):
    text = CENSORED.format(heading, a=a, b=b)
    assert law(text, f'column = "hours", {key} = "{heading}"') == spc.ObservedRate(3, 3545)
    with warned(f"'{heading}' looks like a flag"):
        assert law(text) == spc.ObservedRate(6, 3545)
    assert law(text, 'column = "hours", censored = false') == spc.ObservedRate(6, 3545)


@pytest.mark.parametrize(
    ("heading", "a", "b"), [("status", "failed", "running"), ("censored", "", "x"), ("cens", 1, 1)]
)
def test_other_flags_are_noticed(law, heading, a, b):
    with warned("looks like a flag"):
        law(CENSORED.format(heading, a=a, b=b))


@pytest.mark.parametrize(("heading", "a", "b"), [("crew", "A", "B"), ("failed", 1, 1), ("n", 1, 1)])
def test_a_column_that_would_change_nothing_is_left_alone(law, heading, a, b):
    assert law(CENSORED.format(heading, a=a, b=b)) == spc.ObservedRate(6, 3545)


def test_counted_durations(law):
    assert law(COUNTED, 'column = "hours", count = "Quantity"') == spc.ObservedRate(25, 58)
    with warned("'quantity' looks like a count"):
        assert law(COUNTED) == spc.ObservedRate(4, 15)
    assert law("number,hours\n1,3\n2,1\n3,2") == spc.ObservedRate(3, 6)


def test_counts_and_events_together(law):
    text = "hours;n;failed\n1,5;2;yes\n;;\n10;97;no\n4;0;yes\n"
    assert law(text, 'column = "hours", count = "n", event = "failed"') == spc.ObservedRate(2, 973)


def test_counted_durations_are_tested_for_their_law(law):
    with warned("the 3,000,000 durations are clearly not exponential"):
        law("hours,n\n10,1000000\n11,2000000", 'column = "hours", count = "n"')


@pytest.mark.parametrize(
    ("text", "keys", "message"),
    [
        ("hours,e\n1,1\n2,maybe", 'event = "e"', "line 3: the event column has 'maybe'"),
        ("hours,e\n1,1\n2,", 'censored = "e"', "line 3: the censored column has ''"),
        ("hours,e\n1,0\n2.5,0", 'event = "e"', r"ObservedRate\(0, 3.5, prior_events=0.5\)"),
        ("hours,n\n1,2.5", 'count = "n"', "line 2: the count '2.5' is not a whole number"),
        ("hours,n\n1,-2", 'count = "n"', "not a whole number"),
        ("hours,failed\n1,1", 'event = "faild"', "Did you mean 'failed'"),
        ("hours,e\n1,1", 'event = "hours"', "no other column 'hours'"),
        ("hours,e\n1,1", 'event = "e", censored = "e"', "Keep one"),
        ("hours,e\n1,1", "event = true", "must be a heading"),
    ],
)
def test_refusals(law, text, keys, message):
    with refused(message):
        law(text, f'column = "hours", {keys}')


@pytest.mark.parametrize("index", [False, True])
def test_the_heading_that_pandas_writes(law, index):
    text = pd.Series([2.5, 0.5, 4.0]).to_csv(index=index)
    assert law(text, 'column = "0"') == spc.ObservedRate(3, 7)
    if not index:
        with warned("the heading that pandas writes"):
            law(text, "")


def test_readings_of_a_clock(law):
    with warned("only ever rise"):
        law("hours\n3\n20\n22\n57\n110\n260")


@pytest.mark.parametrize(
    "span", [np.timedelta64(5, "h"), np.timedelta64(5, "ns"), timedelta(hours=5)]
)
@pytest.mark.parametrize(
    "use",
    [
        lambda span: spc.ObservedRate(3, span),
        lambda span: spc.Discrete(np.array([span, 2 * span])),
        lambda span: spc.CTMC.from_transitions([(0, 1, span), (1, 0, 1)]),
    ],
)
def test_a_span_of_time_has_no_unit_of_ours(span, use):
    with refused("span of time"):
        use(span)


def test_a_path_with_a_decomposed_accent(law):
    name = unicodedata.normalize("NFD", "réparations.csv")
    assert law("hours\n2\n1", name=name) == spc.ObservedRate(2, 3)


@pytest.mark.parametrize(
    ("heading", "a", "b"),
    [("type", "failure", "censored"), ("state", "F", "S"), ("x", "T", "F"), ("n_failed", 1, 0)],
)
def test_a_flag_is_known_by_its_values_too(law, heading, a, b):
    with warned("looks like a flag"):
        law(CENSORED.format(heading, a=a, b=b))


@pytest.mark.parametrize(
    ("heading", "a", "b"),
    [("country", 44, 33), ("weight_kg", 7, 9), ("failure_mode", "seal", "pin")],
)
def test_a_column_that_describes_its_rows_is_left_alone(law, heading, a, b):
    assert law(CENSORED.format(heading, a=a, b=b)) == spc.ObservedRate(6, 3545)


def test_counts_that_could_be_misread(law):
    keys = 'column = "hours", count = "quantity"'
    with warned("looks like a count"):
        law("hours,quantity\n1,1\n2,2\n4,3")
    with refused("the count '1.000' is ambiguous"):
        law("hours;quantity\n1,5;1.000\n2,5;700", keys)
    with warned("line 8 is the sum of the rest|not exponential") as caught:
        law(COUNTED + "3,1\n5,1\n23,27", keys)
    assert "sum of the rest" in str(caught[0].message)
