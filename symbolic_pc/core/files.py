"""Reading text in the forms in which people save it, and writing files whole or not at all."""

from __future__ import annotations

import codecs
import os
import re
import unicodedata
import uuid
from bisect import bisect_left
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, TypeAlias

from .errors import InputError, LimitError, SymbolicPCError

PathLike = str | os.PathLike[str]
Json: TypeAlias = Any
"""Data that `json` or `tomllib` reads or writes. Only the code that uses it knows its shape."""

_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]
_ESCAPED = 0xDC00
"""Python's "surrogateescape" keeps a byte that is not UTF-8 as the character this much higher."""
_WESTERN, _CYRILLIC = (
    {_ESCAPED + byte: bytes([byte]).decode(page, "replace") for byte in range(128, 256)}
    for page in ("cp1252", "cp1251")
)
"""Tables that decode those escaped bytes in two of Windows' code pages."""

_KEYBOARD_CHARACTERS = str.maketrans(
    {
        **dict.fromkeys("−–‐‑", "-"),  # minus sign, en dash, hyphen, non-breaking hyphen
        **dict.fromkeys("“”„", '"'),
        **dict.fromkeys("‘’", "'"),
        **dict.fromkeys("\u200b\ufeff", ""),  # spaces of zero width
    }
)


def file_in(folder: Path, name: str) -> Path:
    """The path of a file that a study names, whatever system wrote its separators and accents."""
    name = name.replace("\\", "/")
    spellings = (folder / unicodedata.normalize(form, name) for form in ("NFC", "NFD"))
    return next(filter(os.path.exists, spellings), folder / name)


def read_text(
    path: PathLike, most: int = 50_000_000, *, meaning: Callable[[str], object] | None = None
) -> str:
    """Read a file of at most `most` bytes in UTF-8, UTF-16 or UTF-32, with plain line ends.

    Any other file does not say which code page it uses. It is read in Windows' Western one, but
    only if the choice does not matter, as when all the accents are in comments. To decide that, the
    function `meaning` is applied to the text in two code pages, and the results are compared.
    """
    if not isinstance(path, str | os.PathLike):
        raise InputError(
            f"A file is given by its path; got a {type(path).__name__}. Save it first, as a data "
            "frame's to_csv does."
        )
    try:
        with open(path, "rb") as file:
            data = file.read(most + 1)
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from None
    if len(data) > most:
        raise LimitError(f"{path} is larger than the limit of {most:,} bytes.")
    encoding = _encoding_of(data)
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError as error:
        line = data[: error.start].count(b"\n") + 1
        byte = data[error.start]
        if meaning is not None and encoding == "utf-8":
            text = _with_plain_line_ends(data.decode(encoding, "surrogateescape"))
            found = _first_that_matters(text, meaning)
            if found is None:
                return text.translate(_WESTERN)
            line, byte = text[: found.start()].count("\n") + 1, ord(found[0][0]) - _ESCAPED
        raise InputError(
            f"{path}, line {line}: the byte {byte:#04x} is not {encoding.upper()} text, and the "
            "file does not say which code page it uses. Save it as UTF-8."
        ) from None
    return _with_plain_line_ends(text)


def _with_plain_line_ends(text: str) -> str:
    text = text.lstrip("\ufeff").removesuffix("\x1a")  # a byte-order mark, and DOS's end of file
    return text.replace("\r\n", "\n").replace("\r", "\n")


def _first_that_matters(text: str, meaning: Callable[[str], object]) -> re.Match[str] | None:
    """Find the first escaped byte whose code page changes the text's meaning, if there is one."""

    def outcome(end: int) -> object:
        try:
            return meaning(text[:end].translate(_CYRILLIC) + text[end:].translate(_WESTERN))
        except SymbolicPCError as error:
            return str(error)

    western = outcome(0)
    if outcome(len(text)) == western:
        return None
    escaped = list(re.finditer("[\udc80-\udcff]", text))
    return escaped[bisect_left(escaped, True, key=lambda byte: outcome(byte.end()) != western)]


def _encoding_of(data: bytes) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows by the zero byte in each ASCII character.
    start = data[:200]
    if start.count(0) <= len(start) // 4:
        return "utf-8"
    return "utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"


def write_files(contents: Mapping[Path, bytes]) -> None:
    """Write temporary files first, and rename them to their paths only when all are complete."""
    drafts: dict[Path, Path] = {}
    try:
        for path, data in contents.items():
            if path.is_dir():
                raise InputError(f"Cannot write {path}: it is a directory.")
            path.parent.mkdir(parents=True, exist_ok=True)
            drafts[path] = path.with_name(f".{uuid.uuid4().hex}.tmp")
            with open(drafts[path], "xb") as file:
                file.write(data)
                file.flush()
                os.fsync(file.fileno())
        for path, draft in drafts.items():
            os.replace(draft, path)
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror}.") from None
    finally:
        for draft in drafts.values():
            draft.unlink(missing_ok=True)


def plain_characters(text: str) -> str:
    """Replace a word processor's dashes and quotes by plain ones, and drop invisible marks.

    >>> plain_characters("“−1”")
    '"-1"'
    """
    return text.translate(_KEYBOARD_CHARACTERS)
