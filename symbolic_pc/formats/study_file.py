"""Reading a study file, which is TOML 1.0, into its sections.

Decimals are read exactly, the quotes and dashes of a word processor are accepted, and an error says
what to change.
"""

from __future__ import annotations

import re
import tomllib
import unicodedata
from collections.abc import Collection, Mapping
from fractions import Fraction

from ..core.errors import InputError, LimitError
from ..core.files import Json, plain_characters
from ..core.messages import brief, suggestion
from ..formulas.limits import decimal
from ..laws.registry import as_law, is_law

_SECTIONS = ("model", "parameters", "sets", "outputs", "expansion")
_SETTINGS = ("degree", "nodes", "tolerance", "method", "basis", "max_evaluations")
_LARGEST_FLOAT_SETTING = 1e300
"""A larger setting might overflow a double, so it stays a fraction, which `expand` refuses."""
_UNUSUAL_SPACE = re.compile(r"[^\S\n\t]")
_KEY_NEEDING_QUOTES = re.compile(r"(?m)^([ \t]*)(\w*[^\x00-\x7f]\w*|pi\[[^\]\n\"]*\])([ \t]*=)")
"""Matches a key such as λ or pi[0], which TOML allows only in quotes."""


def parse_toml(text: str) -> dict[str, Json]:
    """Parse a TOML document, with exact fractions in the place of its decimals."""
    text = unicodedata.normalize("NFC", text)
    try:
        try:
            return tomllib.loads(text, parse_float=_number)
        except tomllib.TOMLDecodeError:  # only now, since repairs would also alter valid strings
            return tomllib.loads(_repaired(text), parse_float=_number)
    except tomllib.TOMLDecodeError as error:
        raise InputError(_explanation(text, str(error))) from None
    except (RecursionError, ValueError):
        raise LimitError("a list is nested too deeply, or a number is too long.") from None


def _number(text: str) -> object:
    if text.lstrip("+-") in ("inf", "nan"):
        return float(text)
    return decimal(text.replace("_", ""))


def _repaired(text: str) -> str:
    """Replace typographic characters by plain ones, and put quotes around keys that need them."""
    text = _UNUSUAL_SPACE.sub(" ", plain_characters(text))
    return _KEY_NEEDING_QUOTES.sub(r'\1"\2"\3', text)


def _explanation(text: str, error: str) -> str:
    """Add to tomllib's error the line at fault and, for common mistakes, how to correct it."""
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


def read_sections(text: str, overrides: Mapping[str, object]) -> dict[str, dict[str, Json]]:
    """Read a study's five sections, with `overrides` in the place of the file's own values.

    A section that is absent is empty, except for [model], which is left out.
    """
    sections = parse_toml(text)
    check_keys(sections, "a study", _SECTIONS)
    for name, section in sections.items():
        if not isinstance(section, dict):
            raise InputError(f"'{name}' must be a section, headed [{name}].")
    sections = {name: {} for name in _SECTIONS if name != "model"} | sections
    _override(sections["parameters"], sections.get("model", {}), overrides)
    check_keys(sections["expansion"], "[expansion]", _SETTINGS)
    for key, value in sections["expansion"].items():
        if isinstance(value, Fraction) and abs(value) < _LARGEST_FLOAT_SETTING:
            sections["expansion"][key] = float(value)
    return sections


def _override(
    parameters: dict[str, Json], model: dict[str, Json], values: Mapping[str, object]
) -> None:
    """Set each name as a parameter, or else as a key of the model, or else as a PRISM constant."""
    keys = [key for key, value in model.items() if key != "kind" and not isinstance(value, list)]
    for name, value in values.items():
        if isinstance(value, str):
            value = {"true": True, "false": False}.get(value, value)
        elif is_law(value):
            value = as_law(value, name)
        if name not in parameters and name in keys:
            model[name] = value
        elif name in parameters or model.get("kind") == "prism":
            parameters[name] = value
        else:
            raise InputError(
                f"there is no parameter '{name}'.{suggestion(name, [*parameters, *keys])}"
            )
