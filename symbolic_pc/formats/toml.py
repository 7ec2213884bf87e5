"""Reading a study's TOML (version 1.0).

Decimals are read exactly, a word processor's typography is forgiven, and an error says what to
change.
"""

from __future__ import annotations

import re
import tomllib
import unicodedata
from collections.abc import Collection, Mapping

from ..core.errors import InputError, LimitError
from ..core.files import Json
from ..core.messages import brief, suggestion
from ..core.typography import plain_characters
from ..formulas.size import decimal

_UNUSUAL_SPACE = re.compile(r"[^\S\n\t]")
_KEY_NEEDING_QUOTES = re.compile(r"(?m)^([ \t]*)(\w*[^\x00-\x7f]\w*|pi\[[^\]\n\"]*\])([ \t]*=)")
"""A key such as λ or pi[0], which TOML does not allow bare."""


def parse_toml(text: str) -> dict[str, Json]:
    """The tables of a document, with fractions for its decimals."""
    text = unicodedata.normalize("NFC", text)
    try:
        try:
            return tomllib.loads(text, parse_float=_number)
        except tomllib.TOMLDecodeError:  # only now, since mending would also alter valid strings
            return tomllib.loads(_mended(text), parse_float=_number)
    except tomllib.TOMLDecodeError as error:
        raise InputError(_explanation(text, str(error))) from None
    except (RecursionError, ValueError):
        raise LimitError("a list is nested too deeply, or a number is too long.") from None


def _number(text: str) -> object:
    if text.lstrip("+-") in ("inf", "nan"):
        return float(text)
    return decimal(text.replace("_", ""))


def _mended(text: str) -> str:
    text = _UNUSUAL_SPACE.sub(" ", plain_characters(text))
    return _KEY_NEEDING_QUOTES.sub(r'\1"\2"\3', text)


def _explanation(text: str, error: str) -> str:
    place = re.search(r"line (\d+)", error)
    lines = text.split("\n")
    line = lines[int(place[1]) - 1] if place else text.rstrip().rpartition("\n")[2]
    message = f"not valid TOML: {error}. The line is: {brief(line.strip())}"
    if re.search(r"=\s*[-+]?\d+,\d", line):
        return f"{message}. Write decimals with a point."
    if "overwrite" in error or "twice" in error:
        return f"{message}. It is given twice."
    if re.search(r"=\s*[^\s\"'\[{]", line):
        return (
            f"{message}. A formula, a law or a word needs quotes around it, "
            "and a number a digit before its point."
        )
    return message


def check_keys(
    table: Mapping[str, Json], where: str, allowed: Collection[str], required: Collection[str] = ()
) -> None:
    """Refuse a table with an unknown key, or without a required one. `where` names the table."""
    for key in table:
        if key not in allowed:
            raise InputError(f"{where} has no key '{key}'.{suggestion(key, allowed)}")
    for key in required:
        if key not in table:
            raise InputError(f"{where} needs the key '{key}'.")
