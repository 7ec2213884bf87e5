"""What each release offered, in a form that can be stored and compared.

The folder of a release holds files that were written by that release, or copied from it. Never edit
or regenerate them: a later release may add to the interface, but must go on satisfying these. Its
`interface.py` makes one of each kind of result, and has the small files that its commands read.
"""

import inspect
import json
from importlib import import_module
from pathlib import Path

RELEASES = {"release_1": "c92aa8e", "release_2": "a5a1774"}
"""The folder and the commit of each."""


def folder_of(release):
    return Path(__file__).parent / release


def recorded(release, name):
    return json.loads((folder_of(release) / f"{name}.json").read_text(encoding="utf-8"))


def interface_of(release):
    """It first writes the release's small files in the current folder."""
    interface = import_module(f"{release}.interface")
    for name, text in interface.FILES.items():
        Path(name).write_text(text, encoding="utf-8")
    return interface


def parameters(function):
    """Each parameter's name, kind and default. A class is described by its constructor."""
    signature = inspect.signature(function.__init__ if inspect.isclass(function) else function)
    return [
        [p.name, p.kind.name, None if p.default is p.empty else repr(p.default)]
        for p in signature.parameters.values()
        if p.name != "self"
    ]


def key_paths(value, path=""):
    """Every path to a value in a JSON document, with the value's type. Lists share one path."""
    if isinstance(value, dict):
        return {found for key in value for found in key_paths(value[key], f"{path}/{key}")}
    if isinstance(value, list):
        return {found for item in value for found in key_paths(item, f"{path}/*")} | {
            f"{path}: list"
        }
    if value is None:
        return set()
    kind = "number" if type(value) in (int, float) else type(value).__name__
    return {f"{path}: {kind}"}
