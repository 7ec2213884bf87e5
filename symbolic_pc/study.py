"""A study: a model, its parameters, the outputs wanted, and the settings of the expansion."""

from __future__ import annotations

import os
from collections.abc import Iterable, Mapping
from concurrent.futures import Executor
from dataclasses import dataclass, field, replace
from fractions import Fraction
from pathlib import Path
from typing import TYPE_CHECKING, Any

import sympy as sp

from .core.errors import InputError, SymbolicPCError, warn
from .core.files import PathLike, read_text
from .core.messages import brief, in_file, listing, suggestion
from .core.names import Named
from .formats.model_table import Built, build_model
from .formats.parameters import Parameters
from .formats.toml import check_keys, parse_toml
from .formulas.exact import exact
from .formulas.grammar import Scope, parse_expression
from .laws import Law
from .markov.chain import Chain
from .models.binding import bind
from .models.formula_outputs import FormulaOutputs
from .models.outputs import Outputs
from .statistics.expand import expand
from .statistics.expansion import Expansion

if TYPE_CHECKING:
    from .verification.audit import Audit

EXAMPLES = Path(__file__).parent / "examples"
_SECTIONS = ("model", "parameters", "outputs", "expansion")
_SETTINGS = ("degree", "nodes", "tolerance", "method", "max_evaluations")


@dataclass(frozen=True, eq=False, repr=False)
class Study:
    """`outputs` and `inputs` are ready for `expand`, `monte_carlo` and the rest."""

    name: str
    model: Chain | None
    outputs: Outputs
    inputs: Mapping[str, Law]
    """The uncertain parameters, in the order written."""
    values: Mapping[str, sp.Expr]
    """The other parameters, which are already substituted in the model."""
    settings: Mapping[str, Any]
    _text: str = ""
    _files: Mapping[str, str] = field(default_factory=dict)

    def expand(self, **settings: Any) -> Expansion:
        """`expand` with the study's settings, or with these in their place."""
        dropped = set() if settings.get("method", "tensor") == "tensor" else {"nodes"}
        if settings.keys() & {"degree", "tolerance"}:
            dropped = {"degree", "nodes", "tolerance"}
        own = {key: value for key, value in self.settings.items() if key not in dropped}
        return expand(self.outputs, self.inputs, **{**own, **settings})

    def audit(self, table: PathLike, *, executor: Executor | None = None) -> Audit:
        """Judge the numbers in a CSV or TSV file against the study's true values."""
        from .formats.claims import read_claims
        from .verification.audit import judge

        text = read_text(table)
        try:
            claims = read_claims(text, self.outputs.names, list(self.inputs))
        except InputError as error:
            raise InputError(in_file(table, error)) from None
        return judge(bind(self.outputs, self.inputs), claims, executor)

    def __repr__(self) -> str:
        return f"<Study {self.name}: {listing(self.outputs.names, 3)}; uncertain {listing(self.inputs) or 'nothing'}>"


def examples() -> dict[str, Path]:
    return {path.stem: path for path in sorted(EXAMPLES.glob("*.toml"))}


def load_study(source: PathLike, *, symbolic: Iterable[str] = ()) -> Study:
    """Read a study file, or a bundled example by name. Parameters in `symbolic` are kept as symbols.

    >>> load_study("mg1-erlang").expand().mean[0].round(6)
    np.float64(0.04412)
    """
    if not isinstance(source, str | os.PathLike):
        raise InputError(
            f"A study is given by a path or an example's name; got {brief(repr(source))}."
        )
    path = Path(source) if os.path.isfile(source) else examples().get(str(source), Path(source))
    if not os.path.exists(path):
        nearby = (
            [str(other) for other in path.parent.glob("*.toml")]
            if os.path.isdir(path.parent)
            else []
        )
        raise InputError(
            f"There is no study file or example '{brief(source)}'.{suggestion(source, [*examples(), *nearby])}"
        )
    if path.suffix in (".sm", ".pm", ".nm", ".prism"):
        raise InputError(
            f'{source} is a PRISM model. Name it in a study: [model] with kind = "prism" and file = "{path.name}".'
        )
    text = read_text(path)
    try:
        return _build(path, text, [symbolic] if isinstance(symbolic, str) else list(symbolic))
    except RecursionError:
        raise InputError(f"{source}: the formulas are nested too deeply.") from None
    except SymbolicPCError as error:
        raise type(error)(f"{source}: {error}") from None


def _build(path: Path, text: str, symbolic: list[str]) -> Study:
    document = parse_toml(text)
    check_keys(document, "a study", _SECTIONS)
    for name, section in document.items():
        if not isinstance(section, dict):
            raise InputError(f"'{name}' must be a section, headed [{name}].")
    settings = {key: _setting(value) for key, value in document.get("expansion", {}).items()}
    check_keys(settings, "[expansion]", _SETTINGS)
    parameters = Parameters(document.get("parameters", {}), symbolic)
    built = build_model(document["model"], parameters, path.parent) if "model" in document else None
    outputs = _outputs(document.get("outputs", {}), parameters, built)
    constants = built.program.constants if built and built.program else None
    parameters.check_symbolic(constants or ())
    for name in document.get("parameters", {}):
        if constants is not None and name not in constants and name not in parameters.used:
            raise InputError(
                f"parameters.{name} is not a constant of the model, and no formula uses it."
                f"{suggestion(name, constants)}"
            )
        if constants is None and isinstance(parameters.meaning(name), bool):
            raise InputError(f"parameters.{name} must be a number, a formula or a law.")
    for name in set(outputs.parameters) - set(parameters.scope.known):
        raise InputError(
            f"the constant '{name}' has no value. Give it a number or a law under [parameters]."
        )
    for name in sorted(
        parameters.fixed.keys() & document.get("model", {}).keys() - parameters.used
    ):
        if constants is None:
            warn(
                f'parameters.{name} has no effect. To use it, write {name} = "{name}" under [model].'
            )
    unused = [name for name in parameters.laws if name not in outputs.parameters]
    if unused:
        warn(f"No output depends on the uncertain parameter {listing(unused)}.")
    return Study(
        name=path.stem,
        model=built.chain if built else None,
        outputs=outputs,
        inputs=Named(parameters.laws),
        values=Named(parameters.fixed),
        settings=Named(settings),
        _text=text,
        _files=built.files if built else {},
    )


def _setting(value: Any) -> Any:
    return float(value) if isinstance(value, Fraction) and abs(value) < 1e300 else value


def _outputs(table: Mapping[str, Any], parameters: Parameters, built: Built | None) -> Outputs:
    scope, program = parameters.scope, built and built.program
    for name, value in table.items():
        if not name.strip() or isinstance(value, dict | list):
            raise InputError(
                f"outputs.{name} must have a name and be a formula. A name with a dot or a space needs quotes."
            )
    if built is not None and not table:
        return built.chain.default_outputs()
    if built is not None:

        def with_constants(name: str) -> Any:
            found = parameters.scope.lookup(name)  # type: ignore[misc]
            if found is None and program and name in program.constants:
                return exact(program.constant(name), f"The constant '{name}'")
            return found

        return built.chain.read_outputs(table, replace(scope, lookup=with_constants), "outputs.")
    if not table:
        raise InputError(
            "a study needs a [model], or [outputs] that are formulas of its parameters."
        )
    formulas: dict[str, sp.Expr] = {}

    def with_outputs(name: str) -> Any:
        return scope.lookup(name) if name in scope.known else formulas.get(name)  # type: ignore[misc]

    for name, value in table.items():
        inner = Scope(with_outputs, (*scope.known, *formulas), hint=scope.hint)
        formulas[name] = (
            parse_expression(value, f"outputs.{name}", inner)
            if isinstance(value, str)
            else exact(value, f"outputs.{name}")
        )
    return FormulaOutputs(formulas)
