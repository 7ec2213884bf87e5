"""Models in the PRISM language: ``ctmc`` and ``dtmc`` files, with the semantics of PRISM's manual."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from ...core.errors import LimitError, SymbolicPCError
from ...core.files import PathLike, read_text
from ...core.messages import in_file
from ...formulas.symbols import by_name
from ...markov.chain import Chain
from .explore import build_chain
from .program import Program
from .syntax import parse


def read_prism(
    text: str, name: str, constants: Mapping[str, Any], *, strict: bool
) -> tuple[Chain, Program]:
    """With `strict`, every given constant must be one of the model's."""
    try:
        program = Program(parse(text), constants, strict)
        return build_chain(program, name), program
    except RecursionError:
        raise LimitError(f"{name}: an expression is nested too deeply.") from None
    except SymbolicPCError as error:
        raise type(error)(in_file(name, error)) from None


def load_prism(path: PathLike, constants: Mapping[Any, Any] | None = None) -> Chain:
    """The chain of a PRISM file. Its labels and reward structures are its `measures`.

    `constants` sets or overrides constants with numbers, symbols or formulas. A ``double`` constant that
    has no value stays a symbol.
    """
    return read_prism(
        read_text(path), Path(path).name, by_name(constants or {}, "constants"), strict=True
    )[0]
