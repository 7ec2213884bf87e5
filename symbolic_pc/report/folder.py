"""What `--out` writes: the report in every format, its plots, and a copy of the study.

Everything is made in memory first, so that a failure leaves earlier files whole.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from pathlib import Path, PurePosixPath

from ..core.errors import InputError
from ..core.files import read_text, write_files
from ..models.model import Model
from ..statistics.expansion import Expansion, expansion_json
from ..statistics.outputs.base import OutputDistribution
from ..statistics.sweep import Sweep
from ..study import STUDY_FILE, Study
from ..verification.convergence import Convergence
from .diagram import diagram_pictures
from .document import Report
from .plots import density_panels, draw_stationary, plot_convergence, plot_sobol
from .render import render
from .style import MAX_PANELS, are_probabilities, pictures
from .sweep import LawsOf, sweep_pictures

_SUFFIXES = {"table": "txt", "json": "json", "csv": "csv", "markdown": "md", "latex": "tex"}
_RESERVED = {f"results.{suffix}" for suffix in _SUFFIXES.values()}
# Beyond these sizes a plot is too crowded or too slow to be drawn unasked.
_MAX_SOBOL_OUTPUTS = 500
_MAX_STATIONARY_STATES = 20_000
_MAX_DIAGRAM_STATES = 14
_MAX_DIAGRAM_MOVES = 45


def write_folder(
    folder: Path, report: Report, warnings: Sequence[str], extras: Mapping[str, bytes]
) -> None:
    """Write a report in every format, with further files beside it."""
    files = {
        f"results.{suffix}": render(report, form, warnings).encode()
        for form, suffix in _SUFFIXES.items()
    }
    files.update(extras)
    write_files({folder / name: data for name, data in files.items()})


def run_files(
    study: Study,
    expansion: Expansion,
    get_laws: Callable[[], Mapping[str, OutputDistribution]],
    folder: Path,
) -> dict[str, bytes]:
    """The further files of `run`. `get_laws` gives the outputs' laws, if a plot needs them."""
    files = {"expansion.json": expansion_json(expansion).encode()}
    names = expansion.outputs
    if expansion.inputs:
        files |= density_panels("densities", get_laws(), _outputs_for_panels(expansion))
        if len(names) <= _MAX_SOBOL_OUTPUTS:
            files |= pictures("sobol", lambda ax: plot_sobol(expansion, ax=ax))
    if are_probabilities(names) and 1 < len(names) <= _MAX_STATIONARY_STATES:
        files |= pictures("stationary", lambda ax: draw_stationary(expansion, get_laws(), ax=ax))
    if study.model is not None and _has_clear_diagram(study.model):
        files |= diagram_pictures("transitions", study.model)
    return files | _study_files(study, folder)


def convergence_files(study: Study, result: Convergence, folder: Path) -> dict[str, bytes]:
    """The further files of `convergence`."""
    files = _study_files(study, folder)
    return files | pictures("convergence", lambda ax: plot_convergence(result, ax=ax))


def sweep_files(study: Study, sweep: Sweep, laws_of: LawsOf, folder: Path) -> dict[str, bytes]:
    """The further files of `sweep`."""
    return _study_files(study, folder) | sweep_pictures(sweep, laws_of)


def _outputs_for_panels(expansion: Expansion) -> Sequence[str]:
    """The likeliest states' probabilities, or else the first outputs."""
    names = expansion.outputs
    if not are_probabilities(names):
        return names[:MAX_PANELS]
    likeliest = (-expansion.mean).argsort()[:MAX_PANELS]
    return [names[i] for i in sorted(likeliest)]


def _has_clear_diagram(model: Model) -> bool:
    view = model.matrix_view()
    if view is None:
        return False
    return len(view.states) <= _MAX_DIAGRAM_STATES and view.move_count <= _MAX_DIAGRAM_MOVES


def _study_files(study: Study, folder: Path) -> dict[str, bytes]:
    """The study, with any model file beside it so that the copy runs where it lands."""
    model_files = dict(study.sources)
    study_text = model_files.pop(STUDY_FILE, "")
    texts: dict[str, str] = {}
    for name, text in model_files.items():
        path = PurePosixPath(name.replace("\\", "/"))
        leaves_folder = path.is_absolute() or ".." in path.parts or ":" in name
        if leaves_folder:
            path = PurePosixPath(path.name)
            while str(path) in {*texts, *model_files, *_RESERVED}:
                path = PurePosixPath(f"_{path}")
            escaped = name.replace("\\", "\\\\")  # as TOML has it between double quotes
            study_text = study_text.replace(escaped, path.name).replace(name, path.name)
        elif str(path).casefold() in _RESERVED:
            raise InputError(f"The study reads {name}, which --out would overwrite. Rename it.")
        texts[str(path)] = text
    texts[STUDY_FILE] = study_text
    if study.overrides or (folder / "overrides.txt").exists():  # an earlier run's would mislead
        texts["overrides.txt"] = "".join(f"{k}={v}\n" for k, v in study.overrides.items())
    # Writing into the study's own folder must not touch its files.
    return {name: text.encode() for name, text in texts.items() if not _holds(folder / name, text)}


def _holds(path: Path, text: str) -> bool:
    return path.is_file() and read_text(path, meaning=len) == text
