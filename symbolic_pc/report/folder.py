"""What `--out` writes: the report in every format, its plots, and a copy of the study.

Everything is made in memory first, so that a failure leaves earlier files whole.
"""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Callable, Mapping, Sequence
from pathlib import PurePosixPath
from typing import TypeAlias

from ..core.errors import InputError
from ..models.model import Model
from ..statistics.distributions.base import OutputDistribution
from ..statistics.expansion import Expansion, expansion_json
from ..study import STUDY_FILE, Study
from ..verification.convergence import Convergence
from .diagram import diagram_pictures
from .document import Report
from .output_folder import MANIFEST, RESULTS, OutputFolder, is_local
from .plots import density_panels, draw_stationary, plot_convergence, plot_sobol
from .render import render
from .style import MAX_PANELS, are_probabilities, pictures

# Beyond these sizes a plot is too crowded or too slow to be drawn unasked.
_MAX_SOBOL_OUTPUTS = 500
_MAX_STATIONARY_STATES = 20_000
_MAX_DIAGRAM_STATES = 14
_MAX_DIAGRAM_MOVES = 45


Files: TypeAlias = dict[str, bytes]


def place_files(
    folder: OutputFolder, extras: Files, study: Study | None
) -> Callable[[Report, Sequence[str]], None]:
    """Find every file a place, with any warnings. The result writes them, with a report's."""
    results = {form: folder.place_for(name) for form, name in RESULTS.items()}
    files = {folder.place_for(name): data for name, data in extras.items()}
    if study is not None:
        files |= _study_files(study, folder, {*files, *results.values(), MANIFEST})

    def write(report: Report, warnings: Sequence[str]) -> None:
        rendered = {name: render(report, form, warnings).encode() for form, name in results.items()}
        folder.write(files | rendered)

    return write


def run_files(
    study: Study,
    expansion: Expansion,
    get_laws: Callable[[], Mapping[str, OutputDistribution]],
) -> Files:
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
    return files


def convergence_files(result: Convergence) -> Files:
    """The further files of `convergence`."""
    return pictures("convergence", lambda ax: plot_convergence(result, ax=ax))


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


def _study_files(study: Study, folder: OutputFolder, taken: set[str]) -> Files:
    """The study, with any model file beside it so that the copy runs where it lands."""
    model_files = dict(study.sources)
    study_text = model_files.pop(STUDY_FILE, "")
    texts: dict[str, str] = {}
    for name, text in model_files.items():
        path = PurePosixPath(name.replace("\\", "/"))
        if str(path).casefold() in RESULTS.values():
            raise InputError(f"The study reads {name}, which --out would overwrite. Rename it.")
        others = {*taken, *texts, STUDY_FILE, *(model_files.keys() - {name})}
        place = folder.place_for(str(path) if is_local(name) else path.name, text, others)
        if place != str(path):
            study_text = _with_path(study_text, name, place)
        texts[place] = text
    texts[folder.place_for(STUDY_FILE, study_text, {*taken, *texts})] = study_text
    if study.overrides:
        settings = "".join(f"{name}={value}\n" for name, value in study.overrides.items())
        texts[folder.place_for("overrides.txt", settings, {*taken, *texts})] = settings
    return {name: text.encode() for name, text in texts.items()}


def _with_path(study_text: str, old: str, new: str) -> str:
    """With another path wherever one stands between quotes."""
    escaped = old.replace("\\", "\\\\")  # as TOML has it between double quotes
    pattern = rf"(?<=[\"'“‘])({re.escape(escaped)}|{re.escape(old)})(?=[\"'”’])"
    return re.sub(pattern, lambda _: new, unicodedata.normalize("NFC", study_text))
