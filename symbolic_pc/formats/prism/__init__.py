"""Models in the PRISM language: ``ctmc`` and ``dtmc`` files, with the semantics of PRISM's manual.

`syntax` parses a file. `program` checks its declarations, with the help of `modules`, `names` and
`terms`. `search` finds the reachable states from the `moves` out of arrays of them, and `explore`
makes the chain. `properties` reads what is asked of it.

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
    """A file."""

    name: str
    text: str


def read_source(path: PathLike) -> Source:
    """A model, or a file of properties."""
    return Source(Path(path).name, read_text(path, meaning=without_comments))


def read_prism(
    model: Source,
    properties: Source | None = None,
    *,
    given: Mapping[str, object],
    initial: Initial = None,
    parameter: Callable[[str], sp.Expr | None] | None = None,
) -> tuple[Chain, dict[str, Callable[[], object]]]:
    """The chain, and a function for the value of each constant of either file.

    A constant that nothing uses need have no value. `parameter` gives the other names that a
    property may use. Without it, every `given` value must be for a constant.
    """
    dialect = Properties(model.text, given, properties.text if properties else "")
    with _blaming(model):
        program = read_program(parse(model.text), given)
    names = program.names
    with _blaming(properties or model):
        names.declare(dialect.declarations)
    with _blaming(model):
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
def _blaming(source: Source) -> Iterator[None]:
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
