"""Tables of printed statistics, as people and spreadsheets save them."""

from __future__ import annotations

import csv
import io
import re
import unicodedata
from collections.abc import Iterator, Sequence
from decimal import Decimal
from itertools import accumulate

from ..core.errors import InputError
from ..core.messages import brief, listing, suggestion
from ..formulas.size import MAX_NUMERAL_DIGITS
from ..verification.audit import Claim

_MOMENTS = ("mean", "variance", "sd", "skewness", "kurtosis")
_IGNORED = ("error", "meaning", "note", "notes", "comment", "comments")
_BLANK = ("", "-", "--", "—", "n/a", "na", "#n/a")
_UNDEFINED = ("nan", "undefined", "null")
_TYPOGRAPHY = str.maketrans(
    {"−": "-", "–": "-", "‐": "-", "\u200b": "", "\ufeff": "", "“": "", "”": ""}
)
_NUMBER = re.compile(
    r"([-+]?)([0-9.,]*[0-9][0-9.,]*)(?:(?:[eEdD]|[×x*·]10\^?)[({]?([-+]?[0-9]{1,6})[)}]?)?(%?)"
)
_GROUPED = re.compile(r"[1-9][0-9]{0,2}([.,])[0-9]{3}(\1[0-9]{3})*")

Row = tuple[int, list[str]]


def read_claims(text: str, outputs: Sequence[str], inputs: Sequence[str]) -> list[Claim]:
    delimiter, (top, header), rows = _find_header(text)
    key = [cell.casefold() for cell in header].index("output")

    def is_remarks(i: int) -> bool:
        numbers = (i < len(row) and _parts(row[i]) for _, row in rows)
        return header[i].casefold() in _IGNORED or (
            header[i].casefold() not in _MOMENTS and "[" not in header[i] and not any(numbers)
        )

    columns = {
        i: _heading(cell, inputs, top)
        for i, cell in enumerate(header)
        if i != key and cell and not is_remarks(i)
    }
    cells = []
    for line, row in rows:
        filled = {
            i: cell for i, cell in enumerate(row) if i != key and cell.casefold() not in _BLANK
        }
        lone = row[key] if not filled and key < len(row) else ""
        if lone not in outputs and any(
            lone.startswith(name) and re.search(r"[\s;,|][-+]?[.,]?\d", lone[len(name) :])
            for name in outputs
        ):
            raise InputError(
                f"line {line}: '{brief(lone)}' is one cell. Separate its cells as the header's are."
            )
        if not filled or row == header or (row[0].startswith("#") and row[0] not in outputs):
            continue
        for i in filled.keys() - {i for i, cell in enumerate(header) if cell}:
            advice = (
                " If the numbers have decimal commas, separate the cells with semicolons."
                if delimiter == ","
                else ""
            )
            raise InputError(
                f"line {line}: the cell '{brief(filled[i])}' has no column heading.{advice}"
            )
        output = _match(
            row[key] if key < len(row) else "", outputs, f"line {line}: the study has no output"
        )
        cells += [(line, output, columns[i], cell) for i, cell in filled.items() if i in columns]
    if not cells:
        raise InputError("the table has no numbers to judge.")
    mark = _decimal_mark([(line, cell) for line, _, _, cell in cells], delimiter)
    return [
        Claim(output, *column, cell, _value(cell, mark, line))
        for line, output, column, cell in cells
    ]


def _rows(text: str, delimiter: str) -> Iterator[Row]:
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    try:
        for raw in reader:
            yield reader.line_num, [_clean(cell) for cell in _rejoined(raw)]
    except csv.Error as error:
        raise InputError(f"line {reader.line_num}: {error}.") from None


def _rejoined(cells: list[str]) -> Iterator[str]:
    """Put pi[0,1] together again where it was left unquoted. A bracket that never closes joins nothing."""
    start = 0
    while start < len(cells):
        depths = accumulate(
            cell.count("[") - cell.count("]") for cell in cells[start : start + 100]
        )
        length = next((n for n, depth in enumerate(depths, 1) if depth <= 0), 1)
        yield ",".join(cells[start : start + length])
        start += length


def _clean(cell: str) -> str:
    """Without the spaces around it, or the marks that make a spreadsheet keep a cell as text."""
    cell = cell.translate(_TYPOGRAPHY).strip()
    return re.sub(
        r"""^="(.*)"$|^'(.*?)'?$""", lambda match: match[1] or match[2] or "", cell
    ).strip()


def _find_header(text: str) -> tuple[str, Row, list[Row]]:
    found = []
    for delimiter in "\t;,|":
        rows = list(_rows(text, delimiter))
        for place, (_, cells) in enumerate(rows):
            folded = [cell.casefold() for cell in cells if cell]
            if "output" in folded and len(folded) > 1:
                known = any(cell in _MOMENTS or "[" in cell for cell in folded)
                found.append((not known, place, delimiter, rows))
    if not found:
        raise InputError(
            "no header row was found. It needs a column 'output', then any of mean, variance, sd, skewness, "
            "kurtosis, S[input], ST[input] and S[input,input], separated by commas, semicolons or tabs."
        )
    _, place, delimiter, rows = min(found, key=lambda item: item[:2])
    return delimiter, rows[place], rows[place + 1 :]


def _match(text: str, names: Sequence[str], problem: str) -> str:
    """The name meant: as written if there is one, and otherwise whatever the letter case and spaces."""

    def fold(name: str) -> str:
        return "".join(unicodedata.normalize("NFKC", name).casefold().split())

    near = [text] if text in names else [name for name in names if fold(name) == fold(text)]
    if len(near) > 1:
        raise InputError(f"{problem} '{text}' exactly, and it could mean any of {listing(near)}.")
    if not near:
        raise InputError(f"{problem} '{brief(text)}'.{suggestion(text, names)}")
    return near[0]


def _heading(cell: str, inputs: Sequence[str], line: int) -> tuple[str, tuple[str, ...]]:
    if cell.casefold() in _MOMENTS:
        return cell.casefold(), ()
    index = re.fullmatch(r"(st?)\s*\[(.*)\]", cell, re.IGNORECASE)
    if index is None:
        choices = [*_MOMENTS, *(f"{kind}[{name}]" for kind in ("S", "ST") for name in inputs)]
        raise InputError(
            f"line {line}: the column '{brief(cell)}' is not a statistic.{suggestion(cell, choices)}"
        )
    names = tuple(
        _match(n.strip(), inputs, f"line {line}: the study has no uncertain input")
        for n in re.split("[,;]", index[2])
    )
    if len(set(names)) < len(names) or (len(index[1]) == 2 and len(names) > 1):
        raise InputError(f"line {line}: in '{cell}', S takes different inputs and ST takes one.")
    return index[1].upper(), names


def _parts(cell: str) -> re.Match[str] | None:
    return _NUMBER.fullmatch("".join(unicodedata.normalize("NFKC", cell).replace("−", "-").split()))


def _decimal_mark(cells: Sequence[tuple[int, str]], delimiter: str) -> str:
    """The table's decimal mark. A number such as 1,234 does not show it, but its neighbours may."""
    sure: dict[str, tuple[int, str]] = {}
    doubtful: dict[str, tuple[int, str]] = {}
    for line, cell in cells:
        digits = parts[2] if (parts := _parts(cell)) else ""
        marks = re.findall("[.,]", digits)
        if len(marks) > 1 and _GROUPED.fullmatch(digits):
            sure.setdefault(
                "," if marks[0] == "." else ".", (line, cell)
            )  # a repeated mark groups thousands
        elif marks:
            (doubtful if _GROUPED.fullmatch(digits) else sure).setdefault(marks[-1], (line, cell))
    if len(sure) == 2:
        (line, comma), (other, point) = sure[","], sure["."]
        raise InputError(
            f"line {line} implies a decimal comma ({comma}), but line {other} a point ({point}). Use one."
        )
    mark = next(iter(sure), "," if delimiter == ";" and "." not in doubtful else ".")
    for other_mark in doubtful.keys() - {mark}:
        line, cell = doubtful[other_mark]
        raise InputError(
            f"line {line}: '{cell}' is ambiguous, as '{other_mark}' may mark decimals or thousands. "
            "Write it without a thousands separator, and with a decimal point."
        )
    return mark


def _value(cell: str, mark: str, line: int) -> Decimal:
    if cell.casefold() in _UNDEFINED:
        return Decimal("NaN")
    parts = _parts(cell)
    whole, _, fraction = parts[2].partition(mark) if parts else ("", "", "")
    if _GROUPED.fullmatch(whole):
        whole = re.sub("[.,]", "", whole)
    if parts is None or not (whole + fraction).isdigit() or len(cell) > MAX_NUMERAL_DIGITS:
        raise InputError(f"line {line}: '{brief(cell)}' is not a number.")
    return Decimal(f"{parts[1]}{whole or 0}.{fraction}e{int(parts[3] or 0) - 2 * len(parts[4])}")
