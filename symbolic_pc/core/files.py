"""Reading text as people save it, and writing files whole or not at all."""

from __future__ import annotations

import codecs
import os
import uuid
from collections.abc import Mapping
from pathlib import Path
from typing import Any, TypeAlias

from .errors import InputError, LimitError

PathLike = str | os.PathLike[str]
Json: TypeAlias = Any
"""What `json` or `tomllib` reads or writes: its shape is known only to the code that uses it."""

_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]


def read_text(path: PathLike, most: int = 50_000_000, *, any_code_page: bool = False) -> str:
    """A file's text, from UTF-8, UTF-16 or UTF-32, with plain line ends.

    `any_code_page` is for a caller that wants only numbers, which are the same in all of them.
    Other text is then read as Windows' Western page, which may garble its accents.
    """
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
        if not (any_code_page and encoding == "utf-8"):
            line = data[: error.start].count(b"\n") + 1
            raise InputError(
                f"{path}, line {line}: the byte {data[error.start]:#04x} is not {encoding.upper()} "
                "text, and the file does not say which code page it uses. Save it as UTF-8."
            ) from None
        text = data.removeprefix(codecs.BOM_UTF8).decode("cp1252", errors="replace")
    text = text.lstrip("\ufeff").removesuffix("\x1a")  # a byte-order mark, and DOS's end of file
    return text.replace("\r\n", "\n").replace("\r", "\n")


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
    """Write drafts beside the files, and move them into place only when all are complete."""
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
