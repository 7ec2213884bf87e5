"""Reading a study's TOML: exact decimals, forgiving typography, and errors that say what to change."""

from __future__ import annotations

import re
import tomllib
import unicodedata
from collections.abc import Collection, Mapping
from typing import Any

from ..core.errors import InputError, LimitError
from ..core.messages import brief, suggestion
from ..formulas.size import decimal

_TYPOGRAPHY = str.maketrans(
    {"−": "-", "–": "-", "“": '"', "”": '"', "„": '"', "‘": "'", "’": "'", "\u200b": ""}
)


def _number(text: str) -> Any:
    return float(text) if text.lstrip("+-") in ("inf", "nan") else decimal(text.replace("_", ""))


def _mended(text: str) -> str:
    """Undo what word processors do, and quote keys such as λ, which TOML does not allow bare."""
    text = re.sub(r"[^\S\n\t]", " ", text.translate(_TYPOGRAPHY))
    return re.sub(r"(?m)^([ \t]*)(\w*[^\x00-\x7f]\w*|pi\[[^\]\n\"]*\])([ \t]*=)", r'\1"\2"\3', text)


def parse_toml(text: str) -> dict[str, Any]:
    text = unicodedata.normalize("NFC", text)
    try:
        try:
            return tomllib.loads(text, parse_float=_number)
        except tomllib.TOMLDecodeError:
            return tomllib.loads(_mended(text), parse_float=_number)
    except tomllib.TOMLDecodeError as error:
        place = re.search(r"line (\d+)", str(error))
        line = text.split("\n")[int(place[1]) - 1] if place else text.rstrip().rpartition("\n")[2]
        advice = ""
        if re.search(r"=\s*[-+]?\d+,\d", line):
            advice = " Write decimals with a point."
        elif "overwrite" in str(error) or "twice" in str(error):
            advice = " It is given twice."
        elif re.search(r"=\s*[^\s\"'\[{]", line):
            advice = " A formula, a law or a word needs quotes around it, and a number a digit before its point."
        raise InputError(
            f"not valid TOML: {error}. The line is: {brief(line.strip())}{'.' * bool(advice)}{advice}"
        ) from None
    except (RecursionError, ValueError):
        raise LimitError("a list is nested too deeply, or a number is too long.") from None


def check_keys(
    table: Mapping[str, Any], where: str, allowed: Collection[str], required: Collection[str] = ()
) -> None:
    for key in table:
        if key not in allowed:
            raise InputError(f"{where} has no key '{key}'.{suggestion(key, allowed)}")
    for key in required:
        if key not in table:
            raise InputError(f"{where} needs the key '{key}'.")
