"""A study: a model, its parameters, the outputs wanted, and the settings of the expansion.

A study file is TOML, with a section for each of the four, and one for sets of states. The modules
of `formats` read the sections, and this module puts them together.
"""

from __future__ import annotations

import os
from collections.abc import Iterable, Mapping
from concurrent.futures import Executor
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

import sympy as sp

from .core.errors import InputError, SymbolicPCError
from .core.files import Json, PathLike, read_text
from .core.mappings import Named
from .core.messages import brief, errors_in, listing, suggestion
from .formats.model_sections import StudyModel, build_model, build_outputs
from .formats.parameters import Parameters, warn_of_inverted_rates
from .formats.study_file import parse_toml, read_sections
from .formulas.symbols import ByName, by_name, name_of
from .laws import Law
from .models.binding import bind
from .models.outputs import Outputs
from .statistics.expand import expand
from .statistics.expansion import Expansion
from .statistics.sweep import Sweep, sweep

if TYPE_CHECKING:
    from .verification.audit import Audit, Claim

EXAMPLES = Path(__file__).parent / "examples"
STUDY_FILE = "study.toml"
"""The key of a study's own text among its `sources`."""
_PRISM_SUFFIXES = (".sm", ".pm", ".nm", ".prism")


@dataclass(frozen=True, eq=False, repr=False)
class Study:
    """What `load_study` reads: outputs and inputs ready for `expand`, `monte_carlo` and the rest.

    Attributes
    ----------
    name : str
        The file's name, without its suffix.
    model : Chain or None
        None if the outputs are formulas of the parameters alone.
    outputs : Outputs
        Those under [outputs], or else the model's own.
    inputs : mapping of str to Law
        The uncertain parameters, in the order written.
    values : mapping of str to sympy.Expr
        The fixed parameters, which are already substituted in the model.
    settings : mapping
        The keys under [expansion].
    sources : mapping of str to str
        The texts that were read: the study's under "study.toml", and any file of a model or of
        durations under the name that the study gives it.
    overrides : mapping
        The values that were given to `load_study` in the place of the file's.

    Examples
    --------
    >>> study = spc.load_study("ishigami")
    >>> list(study.inputs)
    ['x1', 'x2', 'x3']
    """

    name: str
    model: StudyModel | None
    outputs: Outputs
    inputs: Mapping[str, Law]
    values: Mapping[str, sp.Expr]
    settings: Mapping[str, Json]
    sources: Mapping[str, str] = field(default_factory=dict)
    overrides: Mapping[str, object] = field(default_factory=dict)
    _path: Path = Path(STUDY_FILE)
    _symbolic: tuple[str, ...] = ()

    @property
    def symbolic(self) -> tuple[str, ...]:
        """The parameters that are symbols in the outputs, in the order written.

        This attribute serves the package itself, and may change.
        """
        return self._symbolic

    def expand(self, **settings: Any) -> Expansion:
        """Expand the study's outputs in its inputs.

        Parameters
        ----------
        **settings
            Keywords of `expand`, in place of the study's own. A `degree` or a `tolerance` sets
            aside the study's degree, nodes and tolerance. A `method` other than "tensor" sets
            aside its nodes.

        Returns
        -------
        Expansion
            The polynomial, with its moments and Sobol' indices.

        Examples
        --------
        >>> spc.load_study("mg1-erlang").expand(degree=6).mean[0].round(5)
        np.float64(0.04412)
        """
        set_aside: set[str] = set()
        if "degree" in settings or "tolerance" in settings:
            set_aside = {"degree", "nodes", "tolerance"}
        elif settings.get("method", "tensor") != "tensor":
            set_aside = {"nodes"}
        own = {key: value for key, value in self.settings.items() if key not in set_aside}
        return expand(self.outputs, self.inputs, **(own | settings))

    def sweep(self, name: str, values: Iterable[object], **settings: Any) -> Sweep:
        """Expand the study at each of several values of one parameter.

        Parameters
        ----------
        name : str
            A parameter, a PRISM constant, or a key of the model such as "capacity".
        values : iterable
            Numbers, formulas or laws. One that is refused is left out, with a warning.
        **settings
            As for `expand`.

        Returns
        -------
        Sweep
            An expansion for each value.

        Examples
        --------
        >>> spc.load_study("threshold").sweep("capacity", [3, 4])
        <Sweep of capacity over 3, 4>
        """
        name = name_of(name)

        def expand_at(value: object) -> Expansion:
            overrides = {**self.overrides, name: value}
            return _build(self._path, self.sources[STUDY_FILE], [], overrides).expand(**settings)

        return sweep(name, values, expand_at)

    def audit(
        self, table: PathLike, *, prove: bool = False, executor: Executor | None = None
    ) -> Audit:
        r"""Judge printed numbers against the study's true values.

        Parameters
        ----------
        table : str or os.PathLike
            A CSV or TSV file with a column "output", and any of mean, variance, sd, skewness,
            kurtosis, ``S[input]``, ``ST[input]`` and ``S[input,input]``.
        prove : bool, default False
            Do not pass unless the true values are proved. They are proved anyway where they can be.
        executor : concurrent.futures.Executor, optional
            Shares out the model's evaluations.

        Returns
        -------
        Audit
            A verdict on each number, at the precision with which it is printed.

        Examples
        --------
        >>> from pathlib import Path
        >>> _ = Path("printed.csv").write_text("output,mean\npi[0],0.0441")
        >>> spc.load_study("mg1-erlang").audit("printed.csv").passed
        True
        """
        from .formats.printed_numbers import read_printed_numbers
        from .verification.audit import judge

        def numbers_in(text: str) -> tuple[list[Claim], list[str]]:
            return read_printed_numbers(text, self.outputs.names, list(self.inputs))

        # NaN equals nothing, so the printed are compared as text.
        text = read_text(table, meaning=lambda text: repr(numbers_in(text)[0]))
        with errors_in(table):
            printed, ignored = numbers_in(text)
        problem = bind(self.outputs, self.inputs, needs_variance=False)
        return judge(problem, printed, ignored, executor, prove)

    def __repr__(self) -> str:
        uncertain = listing(self.inputs) or "nothing"
        return f"<Study {self.name}: {listing(self.outputs.names, 3)}; uncertain {uncertain}>"


def examples() -> dict[str, Path]:
    """The paths of the bundled studies, by name."""
    return {path.stem: path for path in sorted(EXAMPLES.glob("*.toml"))}


def load_study(
    source: PathLike, *, symbolic: Iterable[str] = (), overrides: ByName[object] | None = None
) -> Study:
    """Read a study file, or a bundled example.

    Parameters
    ----------
    source : str or os.PathLike
        A TOML file, or a name that ``symbolic-pc examples`` lists. Nothing in it is run as code.
    symbolic : iterable of str, optional
        Fixed parameters to keep as symbols, for a closed form.
    overrides : mapping, optional
        Numbers, formulas or laws, for parameters, PRISM constants or keys of the model.

    Returns
    -------
    Study
        The model, the outputs, the inputs' laws and the settings.

    Examples
    --------
    >>> spc.load_study("mg1-erlang").expand().mean[0].round(6)
    np.float64(0.04412)
    """
    path = _study_path(source)
    text = read_text(path, meaning=lambda text: repr(parse_toml(text)))
    try:
        names = [symbolic] if isinstance(symbolic, str) else list(symbolic)
        return _build(path, text, names, by_name(overrides or {}, "overrides"))
    except RecursionError:
        raise InputError(f"{source}: the formulas are nested too deeply.") from None
    except SymbolicPCError as error:
        raise type(error)(f"{source}: {error}") from None


def _study_path(source: PathLike) -> Path:
    if not isinstance(source, str | os.PathLike):
        raise InputError(
            f"A study is given by a path or an example's name; got {brief(repr(source))}."
        )
    # Unlike Path's methods, os.path's do not raise for a name that no file could have.
    path = Path(source)
    if not os.path.isfile(source):
        path = examples().get(str(source), path)
    if not os.path.exists(path):
        choices = list(examples())
        if os.path.isdir(path.parent):
            choices += map(str, path.parent.glob("*.toml"))
        raise InputError(
            f"There is no study file or example '{brief(source)}'.{suggestion(source, choices)}"
        )
    if path.suffix in _PRISM_SUFFIXES:
        raise InputError(
            f"{source} is a PRISM model. Name it in a study: "
            f'[model] with kind = "prism" and file = "{path.name}".'
        )
    return path


def _build(path: Path, text: str, symbolic: list[str], overrides: Mapping[str, object]) -> Study:
    sections = read_sections(text, overrides)
    capacity = str(sections.get("model", {}).get("capacity"))
    parameters = Parameters(
        sections["parameters"], symbolic, path.parent, may_be_infinite=[capacity]
    )
    built = build_model(sections["model"], parameters, path.parent) if "model" in sections else None
    in_model = set(parameters.used)  # a symbol such as a capacity N needs no value
    outputs = build_outputs(sections["outputs"], sections["sets"], parameters, built)

    constants = built.constants if built else None
    parameters.check_symbolic(in_model.union(constants or ()))
    if constants is None:
        parameters.check_without_constants(sections.get("model", {}))
    else:
        parameters.check_against_constants(constants)
    parameters.check_outputs(outputs.parameters)
    if built and parameters.from_durations:
        warn_of_inverted_rates(built.rates(), built.times, parameters)

    numeric = {name: law for name, law in parameters.laws.items() if not law.symbols}
    outputs.setting = numeric | parameters.symbolic_values()
    outputs.derived = {name: x for name, x in parameters.fixed.items() if name in parameters.used}
    outputs.general_laws = tuple(law.name for law in parameters.general_laws)
    model_files = built.files if built else {}
    return Study(
        name=path.stem,
        model=built.model if built else None,
        outputs=outputs,
        inputs=Named(parameters.laws),
        values=Named(parameters.fixed),
        settings=Named(sections["expansion"]),
        sources=Named({**model_files, **parameters.files, STUDY_FILE: text}),
        overrides=Named(overrides),
        _path=path.absolute(),
        _symbolic=tuple(name for name in parameters.scope.known if name not in parameters.fixed),
    )
