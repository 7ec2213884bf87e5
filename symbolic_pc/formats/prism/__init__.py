"""Models in the PRISM language: ``ctmc`` and ``dtmc`` files, with the semantics of PRISM's manual.

A file becomes a chain in four steps:

1. `syntax` parses the text.
2. `declarations` checks the result. It looks up names with `names`, and compiles expressions with
   `terms`, whose exact arithmetic is in `values`.
3. `search` finds the reachable states. It holds many at once in arrays (see `batches`), and gets
   the transitions out of them from `moves`.
4. `chain` builds the chain, with its labels and rewards.

`properties` then turns PRISM's queries, such as ``P=? [F done]``, into outputs of that chain.

References
----------
.. [1] M. Kwiatkowska, G. Norman and D. Parker, "PRISM 4.0: verification of probabilistic real-time
   systems", Computer Aided Verification, 2011.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import NamedTuple

import sympy as sp

from ...core.errors import InputError, LimitError
from ...core.files import PathLike, read_text
from ...core.messages import errors_in, suggestion
from ...formulas.exact import FormulaLike
from ...formulas.symbols import ByName, by_name
from ...markov.chain import CTMC, DTMC, Chain
from ...markov.definition import Initial
from .chain import build_chain
from .declarations import read_program
from .properties import Properties, with_properties
from .syntax import parse, without_comments


class Source(NamedTuple):
    """The text of a file, with the name by which error messages call it."""

    name: str
    text: str


def read_source(path: PathLike) -> Source:
    """Read a model's file, or a file of properties."""
    return Source(Path(path).name, read_text(path, meaning=without_comments))


def read_prism(
    model: Source,
    properties: Source | None = None,
    *,
    given: Mapping[str, object],
    initial: Initial = None,
    parameter: Callable[[str], sp.Expr | None] | None = None,
) -> tuple[Chain, dict[str, Callable[[], object]]]:
    """Build the chain, and return it with a function for the value of each constant.

    The constants are those of both files. Their values are found on request, because a constant
    that nothing uses need not have one. `given` overrides constants. `parameter` looks up any other
    name that a property uses; without it, every name in `given` must be a constant.
    """
    dialect = Properties(model.text, given, properties.text if properties else "")
    with _errors_in_source(model):
        program = read_program(parse(model.text), given)
    names = program.names
    with _errors_in_source(properties or model):
        names.declare(dialect.declarations)
    with _errors_in_source(model):
        unknown = [name for name in given if name not in names.constants]
        if unknown and parameter is None:
            raise InputError(
                "the model has no constant "
                f"'{unknown[0]}'.{suggestion(unknown[0], names.constants)}"
            )
        definition = replace(build_chain(program, model.name), dialect=dialect).starting(initial)
    if properties is not None:
        definition = with_properties(definition, dialect, properties.name, parameter)
    chain = (CTMC if definition.continuous else DTMC).from_definition(definition)
    return chain, {key: partial(names.constant_value, key) for key in names.constants}


@contextmanager
def _errors_in_source(source: Source) -> Iterator[None]:
    try:
        with errors_in(source.name):
            yield
    except RecursionError:
        raise LimitError(f"{source.name}: an expression is nested too deeply.") from None


def load_prism(
    path: PathLike,
    constants: ByName[FormulaLike] | None = None,
    *,
    properties: PathLike | None = None,
) -> Chain:
    """Read a ``ctmc`` or ``dtmc`` model in the PRISM language.

    Parameters
    ----------
    path : str or os.PathLike
        The file.
    constants : mapping of str or sympy.Symbol to number, bool or formula, optional
        Sets or overrides the model's constants. A ``double`` that has no value stays a symbol.
    properties : str or os.PathLike, optional
        A file of properties, which are added to the `measures` under their names.

    Returns
    -------
    Chain
        The reachable states, each labelled by the values of the variables. The file's labels and
        reward structures are the chain's `measures`.

    Examples
    --------
    >>> from pathlib import Path
    >>> _ = Path("machine.sm").write_text('''
    ...     ctmc
    ...     const double repair;
    ...     module machine
    ...         up : bool init true;
    ...         [] up -> 1 : (up' = false);
    ...         [] !up -> repair : (up' = true);
    ...     endmodule
    ...     label "working" = up;
    ... ''')
    >>> spc.load_prism("machine.sm", {"repair": 9}).measures["working"]
    9/10
    """
    sources = [read_source(file) for file in (path, properties) if file is not None]
    given = by_name(constants or {}, "constants")
    chain, _ = read_prism(*sources, given=given)
    return chain
