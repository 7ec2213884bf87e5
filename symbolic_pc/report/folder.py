"""The folder that `--out` writes: the report in every format, its plots, and a copy of the study.

The folder may hold the user's own files too. A *manifest* in it lists the files that were written
there, each with a hash of its contents. A file is *ours* only if it still matches, and only then is
it replaced or, if the new results lack it, removed. Everything is made in memory first, so that a
failure leaves the earlier files whole.
"""

from __future__ import annotations

import hashlib
import json
import os
import re
import unicodedata
from collections.abc import Collection, Mapping, Sequence
from contextlib import suppress
from pathlib import Path, PurePosixPath

from ..core.errors import InputError, SymbolicPCError, warn
from ..core.files import read_text, write_files
from ..study import STUDY_FILE, Study
from .document import Report
from .render import render

_MANIFEST = ".symbolic-pc.json"
_SUFFIXES = {"table": "txt", "json": "json", "csv": "csv", "markdown": "md", "latex": "tex"}
_RESULTS = {form: f"results.{suffix}" for form, suffix in _SUFFIXES.items()}
_PLOTS = (
    *("densities", "sobol", "stationary", "transitions", "convergence", "sweep"),
    *("figure-1-mg1-erlang", "figure-2-mg1-hyperexponential", "figure-3-threshold"),
)
"""The names of the plots that earlier releases, which wrote no manifest, could draw."""
_SECONDS_OF_WRITING = 2
"""How far apart the times of such a release's files may be. It wrote them all at once, but some
file systems round a time to two seconds.
"""


class OutputFolder:
    """The files to write in a folder. Their names are relative to it, with forward slashes."""

    def __init__(self, path: Path, extras: Mapping[str, bytes], study: Study | None) -> None:
        """Choose a name for every file now, so that any warnings can go into the results."""
        self._path = path
        self._ours = self._listed() if os.path.lexists(path / _MANIFEST) else self._unlisted()
        self._ours -= self._read_by_users_studies()
        self._results = {form: self._place_for(name) for form, name in _RESULTS.items()}
        self._files = {self._place_for(name): data for name, data in extras.items()}
        if study is not None:
            self._add_study(study)

    def _add_study(self, study: Study) -> None:
        """Add a copy of the study and of the files that it reads, so that the copy runs there."""
        data_files = dict(study.sources)
        study_text = data_files.pop(STUDY_FILE, "")
        for name, text in data_files.items():
            path = PurePosixPath(name.replace("\\", "/"))
            if str(path).casefold() in _RESULTS.values():
                raise InputError(f"The study reads {name}, which --out would overwrite. Rename it.")
            reserved = {STUDY_FILE, *(data_files.keys() - {name})}
            place = self._add_text(str(path) if _is_local(name) else path.name, text, reserved)
            if place != str(path):
                study_text = _with_path(study_text, name, place)
        self._add_text(STUDY_FILE, study_text)
        if study.overrides:
            lines = (f"{name}={value}\n" for name, value in study.overrides.items())
            self._add_text("overrides.txt", "".join(lines))

    def _add_text(self, name: str, text: str, reserved: Collection[str] = ()) -> str:
        """Add a text file under a free name, and return that name."""
        taken = {*self._files, *self._results.values(), _MANIFEST, *reserved}
        place = self._place_for(name, text, taken)
        self._files[place] = text.encode()
        return place

    def _listed(self) -> set[str]:
        """The files in the manifest that have not been changed since they were written."""
        try:
            listed = dict(json.loads(read_text(self._path / _MANIFEST))["sha256"])
        except (ValueError, TypeError, KeyError, RecursionError):
            raise InputError(
                f"{self._path / _MANIFEST} should list the files that --out wrote there, but is "
                "damaged. Remove it, or choose another folder."
            ) from None
        inside = (name for name in listed if _is_local(name))
        return {name for name in inside if self._hash_of(name) == listed[name]}

    def _unlisted(self) -> set[str]:
        """The files of an earlier release, which wrote no manifest. Its results identify it."""
        if all((self._path / name).is_file() for name in _RESULTS.values()):
            with suppress(SymbolicPCError, ValueError, TypeError, RecursionError):
                if {"format", "warnings"} <= set(
                    json.loads(read_text(self._path / _RESULTS["json"]))
                ):
                    plots = (f"{plot}.{kind}" for plot in _PLOTS for kind in ("png", "pdf"))
                    names = {*_RESULTS.values(), *plots, "expansion.json", "overrides.txt"}
                    return {name for name in names if self._is_as_old_as_the_results(name)}
        return set()

    def _is_as_old_as_the_results(self, name: str) -> bool:
        """Whether a file was written with the results. One added or edited later is the user's."""
        with suppress(OSError):
            written = min((self._path / own).stat().st_mtime for own in _RESULTS.values())
            return abs((self._path / name).lstat().st_mtime - written) <= _SECONDS_OF_WRITING
        return False

    def _read_by_users_studies(self) -> set[str]:
        """Our copies of data files that a study of the user's now names, and which must be kept."""
        texts = []
        for path in self._path.glob("*.toml") if os.path.isdir(self._path) else ():
            if path.name not in self._ours and path.is_file():
                with suppress(SymbolicPCError):
                    texts.append(read_text(path, meaning=len))
        copies = self._ours - {*_RESULTS.values()}
        return {n for n in copies if any(re.search(rf"{re.escape(n)}[\"'”’]", t) for t in texts)}

    def _hash_of(self, name: str) -> str | None:
        path = self._path / name
        if path.is_symlink() or not path.is_file():
            return None
        with suppress(OSError), open(path, "rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()
        return None

    def _holds(self, name: str, text: str) -> bool:
        """Whether a file of the user's has this text already, in whatever encoding."""
        if name not in self._ours and (self._path / name).is_file():
            with suppress(SymbolicPCError):
                return read_text(self._path / name, meaning=len) == text
        return False

    def _place_for(self, name: str, text: str | None = None, taken: Collection[str] = ()) -> str:
        """Choose a file's name. Add a number if it is taken, or the user has another file there."""
        path, place, number = PurePosixPath(name), name, 0
        while place in taken or (self._is_users(place) and not (text and self._holds(place, text))):
            number += 1
            place = str(path.with_stem(f"{path.stem}-{number}"))
        if self._is_users(name) and place != name:
            warn(f"{self._path / name} was not written by --out, so it is kept. Ours is {place}.")
        return place

    def _is_users(self, name: str) -> bool:
        return name not in self._ours and os.path.lexists(self._path / name)

    def write(self, report: Report, warnings: Sequence[str]) -> None:
        """Write the report and the other files, and remove the rest of our older files."""
        rendered = {name: render(report, form, warnings) for form, name in self._results.items()}
        files = self._files | {name: text.encode() for name, text in rendered.items()}
        new = {name: data for name, data in files.items() if not self._is_users(name)}
        hashes = {name: hashlib.sha256(data).hexdigest() for name, data in new.items()}
        new[_MANIFEST] = json.dumps({"sha256": hashes}, indent=1).encode() + b"\n"
        write_files({self._path / name: data for name, data in new.items()})
        # On some systems a name in another letter case is the same file.
        written = {name.casefold() for name in new}
        for name in self._ours:
            if name.casefold() not in written:
                with suppress(OSError):
                    (self._path / name).unlink()


def _is_local(name: str) -> bool:
    """Whether a path stays within the folder that it is relative to."""
    path = PurePosixPath(name.replace("\\", "/"))
    return not (path.is_absolute() or ".." in path.parts or ":" in name)


def _with_path(study_text: str, old: str, new: str) -> str:
    """Replace a path in a study's text, wherever it stands between quotes."""
    escaped = old.replace("\\", "\\\\")  # as TOML has it between double quotes
    pattern = rf"(?<=[\"'“‘])({re.escape(escaped)}|{re.escape(old)})(?=[\"'”’])"
    return re.sub(pattern, lambda _: new, unicodedata.normalize("NFC", study_text))
