"""The manual as a site: ``sphinx-build -W docs docs/_build``."""

import inspect
from collections.abc import Iterator
from functools import cached_property

from docutils import nodes
from sphinx.application import Sphinx
from sphinx.util import logging
from sphinx.util.docutils import SphinxDirective

import symbolic_pc as spc

project = html_title = "symbolic_pc"
release = spc.__version__
extensions = ["myst_parser", "numpydoc", "sphinx.ext.autodoc"]
exclude_patterns = ["_build"]
html_theme = "furo"
html_static_path, html_css_files = ["_static"], ["wide.css"]
html_show_copyright = False

myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
suppress_warnings = ["misc.highlighting_failure"]
default_role = "py:obj"
autodoc_typehints = "none"  # the docstrings give the types in words
autodoc_preserve_defaults = True
numpydoc_show_class_members = False
numpydoc_attributes_as_param_list = True
toc_object_entries_show_parents = "hide"

PUBLIC = {name: getattr(spc, name) for name in spc.__all__}


def public_methods(cls: type) -> list[str]:
    """Those with an example in their docstring, unless a public base class shows them."""
    bases = [base for base in cls.__mro__[1:] if base in PUBLIC.values()]
    return [
        name
        for name, member in inspect.getmembers(cls, inspect.isroutine)
        if not isinstance(member, cached_property)
        and ">>> " in (inspect.getdoc(member) or "")
        and not any(hasattr(base, name) and name in public_methods(base) for base in bases)
    ]


class PublicNames(SphinxDirective):
    """Documents every public name that some parts of the package define, functions first."""

    required_arguments, final_argument_whitespace = 1, True

    def run(self) -> list[nodes.Node]:
        parts = self.arguments[0].split()
        names = [name for name, x in PUBLIC.items() if x.__module__.split(".")[1] in parts]
        names.sort(key=lambda name: (inspect.isclass(PUBLIC[name]), name))
        lines = [".. currentmodule:: symbolic_pc", ""]
        lines += [line for name in names for line in _entry(name)]
        return self.parse_text_to_nodes("\n".join(lines))


def _entry(name: str) -> Iterator[str]:
    thing = PUBLIC[name]
    if not inspect.isclass(thing):
        yield from (f".. autofunction:: {name}", "")
        return
    # The constructor of a result is no part of the interface, so its signature is not shown.
    is_constructed = "Parameters\n---" in (thing.__doc__ or "").replace("    ", "")
    yield from (f".. autoclass:: {name}{'' if is_constructed else '()'}", "")
    for method in public_methods(thing):
        if method == "to_frame":  # it has the same text in every class
            yield from ("   .. method:: to_frame()", "", "      As a pandas frame.", "")
        else:
            yield from (f"   .. automethod:: {method}", "")


def _check_complete(app: Sphinx, error: Exception | None) -> None:
    documented = {name.removeprefix("symbolic_pc.") for name in app.env.domains["py"].objects}
    for name in PUBLIC.keys() - documented:
        logging.getLogger(__name__).warning(f"{name} is on no page of the reference")


def setup(app: Sphinx) -> None:
    app.add_directive("public-names", PublicNames)
    app.connect("build-finished", _check_complete)
