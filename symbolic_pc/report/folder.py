"""What `--out` writes. Everything is made in memory first, so a failure leaves earlier files whole."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from pathlib import Path, PurePosixPath

from ..core.files import read_text, write_files
from ..statistics.distribution import output_laws
from ..statistics.expansion import Expansion, expansion_json
from ..study import Study
from ..verification.convergence import Convergence
from .diagram import diagram_size, plot_transitions
from .document import Report
from .plots import density_panels, plot_convergence, plot_sobol, plot_stationary
from .render import render
from .style import pictures

_SUFFIXES = {"table": "txt", "json": "json", "csv": "csv", "markdown": "md", "latex": "tex"}
_MAX_PANELS = 16


def write_folder(
    folder: Path, report: Report, warnings: Sequence[str], extras: Mapping[str, bytes]
) -> None:
    files = {
        f"results.{suffix}": render(report, form, warnings).encode()
        for form, suffix in _SUFFIXES.items()
    }
    write_files({folder / name: data for name, data in {**files, **extras}.items()})


def _study_files(study: Study, folder: Path) -> dict[str, bytes]:
    """The study, with any model file beside it so that the copy runs where it lands."""
    text, files = study.sources["study.toml"], {}
    for name, content in study.sources.items():
        path = PurePosixPath(name.replace("\\", "/"))
        if path.is_absolute() or ".." in path.parts or ":" in name:
            for written in (name.replace("\\", "\\\\"), name):
                text = text.replace(written, path.name)
            path = PurePosixPath(path.name)
        files[str(path)] = content
    files["study.toml"] = text
    # Writing into the study's own folder must not touch its files.
    return {
        name: c.encode()
        for name, c in files.items()
        if not (folder / name).is_file() or read_text(folder / name) != c
    }


def convergence_files(study: Study, result: Convergence, folder: Path) -> dict[str, bytes]:
    return _study_files(study, folder) | pictures(
        "convergence", lambda ax: plot_convergence(result, ax=ax)
    )


def run_files(study: Study, expansion: Expansion, folder: Path) -> dict[str, bytes]:
    files, names, chain = (
        {"expansion.json": expansion_json(expansion).encode()},
        expansion.outputs,
        study.model,
    )
    probabilities = all(name.startswith("pi[") for name in names)
    if expansion.inputs:
        shown = (
            sorted((-expansion.mean).argsort()[:_MAX_PANELS])
            if probabilities
            else range(len(names))
        )
        files |= density_panels(
            "densities", output_laws(expansion)[0], [names[i] for i in shown][:_MAX_PANELS]
        )
        if len(names) <= 500:
            files |= pictures("sobol", lambda ax: plot_sobol(expansion, ax=ax))
    if probabilities and 1 < len(names) <= 20_000:
        files |= pictures("stationary", lambda ax: plot_stationary(expansion, ax=ax))
    if chain is not None and len(chain.states) <= 14 and chain.matrix_view().move_count <= 45:
        files |= pictures(
            "transitions", lambda ax: plot_transitions(chain, ax=ax), diagram_size(chain)
        )
    return files | _study_files(study, folder)
