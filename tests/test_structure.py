"""What a newcomer relies on: no circles of imports, and a docstring for everything public."""

import dataclasses
import inspect
import pydoc
import re
from functools import cached_property
from graphlib import TopologicalSorter

import grimp
import pytest
from oracles import ROOT

import symbolic_pc as spc

PUBLIC = {name: getattr(spc, name) for name in spc.__all__}


def test_no_files_import_each_other_in_a_circle():
    """Imports inside functions and for type checking count too."""
    graph = grimp.build_graph("symbolic_pc", cache_dir=None)
    imports = {module: graph.find_modules_directly_imported_by(module) for module in graph.modules}
    order = list(TopologicalSorter(imports).static_order())
    assert order.index("symbolic_pc.core.errors") < order.index("symbolic_pc.cli")


def test_any_is_rare():
    sources = (path.read_text(encoding="utf-8") for path in (ROOT / "symbolic_pc").rglob("*.py"))
    assert sum(len(re.findall(r"\bAny\b", text)) for text in sources) < 100


def has_section(text, title):
    return f"{title}\n{'-' * len(title)}\n" in text


def section(text, title):
    return re.split(r"\n[\w ]+\n-{3,}\n", text.partition(f"{title}\n{'-' * len(title)}\n")[2])[0]


def check_parameters(function, text):
    names = [name for name in inspect.signature(function).parameters if name != "self"]
    headings = re.findall(r"(?m)^(\S[^:\n]*)", section(text, "Parameters"))
    assert re.findall(r"\w+", " ".join(headings)) == names


def check_function(function):
    text = inspect.getdoc(function)
    check_parameters(function, text)
    assert ">>> " in section(text, "Examples")
    if inspect.signature(function).return_annotation != "None":
        assert has_section(text, "Returns") or has_section(text, "Yields")


@pytest.mark.parametrize("name", [name for name in PUBLIC if not inspect.isclass(PUBLIC[name])])
def test_functions_have_numpydoc_docstrings(name):
    check_function(PUBLIC[name])


@pytest.mark.parametrize("name", [name for name in PUBLIC if inspect.isclass(PUBLIC[name])])
def test_classes_have_numpydoc_docstrings(name):
    cls, text = PUBLIC[name], inspect.getdoc(PUBLIC[name])
    assert ">>> " in section(cls.__doc__ and text, "Examples")
    if issubclass(cls, spc.Law | spc.Chain) and cls not in (spc.Law, spc.MG1Queue):
        check_parameters(cls, text)
    described = " ".join(section(inspect.getdoc(base) or "", "Attributes") for base in cls.__mro__)
    fields = dataclasses.fields(cls) if dataclasses.is_dataclass(cls) else ()
    for field in [field.name for field in fields] or getattr(cls, "_fields", ()):
        assert field.startswith("_") or re.search(rf"\b{field}\b", described), field
    for key, member in vars(cls).items():
        is_code = inspect.isfunction(member) or isinstance(member, property | cached_property)
        if is_code and not key.startswith("_"):
            assert any(getattr(vars(base).get(key), "__doc__", 0) for base in cls.__mro__), key
        if inspect.isfunction(member) and ">>> " in (member.__doc__ or ""):  # so it is public
            check_function(getattr(cls, key))


def test_help_shows_a_laws_arguments():
    assert "Normal(mean, sd)" in pydoc.render_doc(spc.Normal, renderer=pydoc.plaintext)
    assert str(inspect.signature(spc.Beta)) == "(a, b, low=0, high=1)"
