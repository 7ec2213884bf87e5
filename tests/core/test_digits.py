"""Cells that show only the digits their errors support."""

from decimal import Decimal
from math import inf, nan

import pytest
from hypothesis import given
from hypothesis import strategies as st

from symbolic_pc.core.digits import supported


@pytest.mark.parametrize(
    ("arguments", "text"),
    [
        ((1.23456789, 0), "1.23457"),
        ((1.23456789, 4e-3), "1.23"),
        ((1.23456789, 6e-3), "1.2"),
        ((830.829, 20, ".4f"), "8e+02"),
        ((830.829, 0.3, ".4f"), "831"),
        ((830.829, 90, ".4f"), "?"),
        ((0.00002, 1e-3, ".4f"), "0.00"),
        ((0.3, 0.2, ".4f"), "?"),
        ((9.5502e-4, 3e-7, ".4e"), "9.55e-04"),
        ((0.9996, 4e-4), "1.000"),
        ((0.99997229, 1e-12, "#.4g", [1]), "0.999972"),
        ((0.99999646, 1e-12, "#.4g", [1]), "0.9999965"),
        ((0.99999645, 4e-7, "#.4g", [1]), "0.999996"),
        ((1, 0, "#.4g", [1]), "1.000"),
        ((3e-17, 1e-15, "#.6g", [], 1), "0"),
        ((3e-17, 1e-15, "#.6g", [], 1e-14), "?"),
        ((0, 0), "0"),
        ((nan, nan), "undefined"),
        ((1, nan), "?"),
        ((1, inf), "?"),
    ],
)
def test_cells(arguments, text):
    assert supported(*arguments) == text


@given(st.floats(-1e9, 1e9), st.floats(1e-9, 1e3), st.floats(-1, 1), st.sampled_from("gef"))
def test_the_truth_is_within_a_unit_of_the_last_place(value, error, off, style):
    text = supported(value, error, f".5{style}")
    if text != "?":
        unit = 10.0 ** Decimal(text).as_tuple().exponent
        assert abs(float(text) - (value + off * error)) <= unit * (1 + 1e-6)
