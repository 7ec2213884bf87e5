from decimal import Decimal

import pytest
from oracles import refused

from symbolic_pc.formats.delimited import decimal_mark, find_table, is_blank, read_number
from symbolic_pc.formats.printed_numbers import read_printed_numbers


def hours(text):
    table = find_table(text, lambda texts: 0 if "hours" in texts else None)
    column = table.header.texts.index("hours")
    cells = [row.cell(column) for row in table.rows if not is_blank(row.cell(column).text)]
    mark = decimal_mark(cells, table.delimiter)
    return [read_number(cell, mark) for cell in cells]


@pytest.mark.parametrize(
    "text",
    [
        "hours\n2.50\n\n1200",
        "Repairs, by day\nday;hours\n1;2,50\n2\n3;1.200,0",
        "day\thours\n1\t“2.50”\n2\tn/a\n3\t1.2×10³",
        'day,hours\n1,="2.50"\n2,\'1200',
    ],
)
def test_a_column_reads_the_same_however_it_is_saved(text):
    assert hours(text) == [Decimal("2.5"), 1200]


def test_a_table_without_the_header_is_not_found():
    assert find_table("1,2\n3,4", lambda texts: None) is None


def test_a_bad_number_is_refused_with_its_line():
    with refused("line 4: 'soon' is not a number"):
        hours("Repairs\nhours\n1\nsoon")


@pytest.mark.parametrize("name", ["Little’s", "in–out", "“net” cost", 'pipe 5"'])
def test_a_claim_finds_an_output_whose_name_has_typographic_characters(name):
    (claim,), _ = read_printed_numbers(f"output\tmean\n{name}\t−1", [name, "other"], [])
    assert (claim.output, claim.value) == (name, -1)
