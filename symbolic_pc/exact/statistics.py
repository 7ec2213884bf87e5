"""Moments, Sobol' indices and chaos coefficients as formulas, for the outputs that allow it.

Two kinds of output do: a polynomial in the inputs (``polynomial.py``), and a rational function of
one uniform input (``rational.py``). Any function of a discrete input is first rewritten as a
polynomial in it (``discrete.py``). Each statistic is derived when it is first asked for.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import combinations

import numpy as np
import sympy as sp

from ..arithmetic.kinds import read_only
from ..arithmetic.precise import Array
from ..core.arguments import whole_number
from ..core.errors import DomainError, NoClosedFormError, warn
from ..core.frames import Layout, Tabular
from ..core.messages import FOR_NUMBERS, listing
from ..core.pickling import ReadOnlyArrays
from ..formulas import latex
from ..formulas.conditions import degree_bound
from ..formulas.symbols import symbols_of
from ..laws import Law, Uniform
from ..models.binding import Inputs, OutputsLike, as_outputs, bind, check_signs, split_inputs
from ..polynomials.basis import MAX_SYMBOLIC_DEGREE, MAX_SYMBOLIC_TERMS, basis_indices
from ..statistics.frames import Axes, IndexTable, statistics_layout
from ..statistics.sobol import Names, positions
from .discrete import through_atoms
from .polynomial import PolynomialOutput
from .rational import RationalOutput

ExactOutput = PolynomialOutput | RationalOutput

_RATIONAL_DEGREE = 4
"""The default degree up to which a rational output's coefficients are given. Unlike a polynomial,
it has infinitely many.
"""


def _formulas(values: Sequence[object]) -> Array:
    return read_only(np.array(values, dtype=object))


@dataclass(frozen=True, eq=False)
class ExactIndices(ReadOnlyArrays, IndexTable):
    """Sobol' indices as sympy expressions, derived when first asked for.

    Attributes
    ----------
    inputs : tuple of str
        The uncertain inputs, in order.
    first, total : numpy.ndarray
        The first-order and total indices, with shape (outputs, inputs).
    interactions : dict
        For each pair of inputs, its second-order index, with shape (outputs,).

    Examples
    --------
    >>> sobol = spc.exact_statistics("x*y", {"x": spc.Uniform(0, 1), "y": spc.Uniform(0, 1)}).sobol
    >>> sobol.first[0, 0], sobol.total[0, 0], sobol.interactions["x", "y"][0]
    (3/7, 4/7, 1/7)
    """

    inputs: tuple[str, ...]
    _outputs: tuple[ExactOutput, ...] = field(repr=False)
    _names: Axes = field(repr=False)

    @cached_property
    def first(self) -> Array:
        """The share of each output's variance that each input explains alone."""
        inputs = range(len(self.inputs))
        return _formulas([[output.index((i,)) for i in inputs] for output in self._outputs])

    @cached_property
    def total(self) -> Array:
        """The share of each output's variance in which each input has any part."""
        inputs = range(len(self.inputs))
        return _formulas([[output.total_index(i) for i in inputs] for output in self._outputs])

    @cached_property
    def interactions(self) -> dict[tuple[str, str], Array]:
        """The `interaction` of each pair of inputs."""
        return {pair: self.interaction(*pair) for pair in combinations(self.inputs, 2)}

    def interaction(self, *inputs: Names) -> Array:
        """The share of the variance that some inputs explain together, and no fewer of them do.

        Parameters
        ----------
        *inputs : str or sympy.Symbol
            The inputs, one by one or as one collection.

        Returns
        -------
        numpy.ndarray
            A sympy expression for each output.

        Examples
        --------
        >>> inputs = dict.fromkeys("xyz", spc.Uniform(0, 1))
        >>> spc.exact_statistics("x*y*z", inputs).sobol.interaction("x", "y", "z")[0]
        1/37
        """
        subset = tuple(positions(inputs, self.inputs))
        return _formulas([output.index(subset) for output in self._outputs])


@dataclass(frozen=True, eq=False, repr=False)
class ExactStatistics(ReadOnlyArrays, Tabular):
    """A model's statistics as sympy expressions, in arrays shaped like an expansion's.

    Each is derived when it is first asked for, which may raise `LimitError` or `NoClosedFormError`.

    Attributes
    ----------
    outputs, inputs : tuple of str
        Their names, in order.
    mean, variance, skewness, kurtosis : numpy.ndarray
        Each has shape (outputs,).
    sobol : ExactIndices
        The Sobol' indices.
    coefficients : numpy.ndarray
        In the orthonormal basis, with shape (outputs, terms).
    multi_indices : numpy.ndarray
        Each term's degree in each input, with shape (terms, inputs).

    Examples
    --------
    >>> statistics = spc.exact_statistics("x^2", {"x": spc.Normal(0, 1)})
    >>> statistics.kurtosis[0], statistics.coefficients[0].tolist()
    (15, [1, 0, sqrt(2)])
    """

    outputs: tuple[str, ...]
    inputs: tuple[str, ...]
    _laws: tuple[Law, ...]
    _degree: int
    _outputs: tuple[ExactOutput, ...]

    @cached_property
    def mean(self) -> Array:
        """Each output's mean."""
        return _formulas([output.mean() for output in self._outputs])

    @cached_property
    def variance(self) -> Array:
        """Each output's variance."""
        return _formulas([output.central_moment(2) for output in self._outputs])

    @cached_property
    def skewness(self) -> Array:
        """Each output's third standardised moment. It is NaN for a constant."""
        return self._standardised_moment(3)

    @cached_property
    def kurtosis(self) -> Array:
        """Each output's fourth standardised moment, which is 3 for a normal law."""
        return self._standardised_moment(4)

    def _standardised_moment(self, order: int) -> Array:
        moments = []
        for output, variance in zip(self._outputs, self.variance, strict=True):
            if variance == 0:
                moments.append(sp.nan)
            else:
                moments.append(output.central_moment(order) / variance ** sp.Rational(order, 2))
        return _formulas(moments)

    @cached_property
    def sobol(self) -> ExactIndices:
        """The Sobol' indices."""
        return ExactIndices(self.inputs, self._outputs, Axes(self.outputs, self.inputs))

    def _layout(self) -> Layout:
        return statistics_layout(self, self.outputs, self.inputs, self.sobol)

    @cached_property
    def multi_indices(self) -> Array:
        """Each term's degree in each input."""
        return read_only(basis_indices(self._laws, self._degree, MAX_SYMBOLIC_TERMS))

    @cached_property
    def coefficients(self) -> Array:
        """Each output's projection on each term of the orthonormal basis."""
        return _formulas([output.coefficients(self.multi_indices) for output in self._outputs])

    def __repr__(self) -> str:
        return f"<exact statistics of {listing(self.outputs, 3)}>"

    def _repr_latex_(self) -> str:
        lines = [
            (f"\\operatorname{{{operator}}}(\\text{{{latex.escape(name)}}})", value)
            for operator, values in (("E", self.mean), ("V", self.variance))
            for name, value in zip(self.outputs, values, strict=True)
        ]
        return latex.aligned(lines)


def exact_statistics(
    outputs: OutputsLike, inputs: Inputs, *, degree: int | None = None
) -> ExactStatistics:
    """Moments, Sobol' indices and coefficients as formulas.

    Each output must be a polynomial in the inputs, or a rational function of one uniform input.
    The second kind is integrated by Hermite reduction [1]_, and may give a sympy ``RootSum``.
    In a `Discrete` input, an output may be any function.

    Parameters
    ----------
    outputs : Outputs, formula, mapping or sequence
        As for `expand`. They must have closed forms.
    inputs : mapping
        A law or a value for each parameter. A law's arguments may be symbolic, and a parameter that
        is left out stays a symbol.
    degree : int, optional
        The total degree up to which coefficients are given. It affects no other statistic. By
        default it is a polynomial's own degree, and 4 for a rational function.

    Returns
    -------
    ExactStatistics
        The statistics, each derived when it is first asked for.

    Raises
    ------
    NoClosedFormError
        If an output is of neither kind.

    References
    ----------
    .. [1] M. Bronstein, "Symbolic Integration I: Transcendental Functions", second edition,
       Springer, 2005, chapter 2.

    Examples
    --------
    >>> inputs = {"x": spc.Uniform(0, 1), "y": spc.Uniform(0, "b")}
    >>> statistics = spc.exact_statistics("x*y", inputs)
    >>> statistics.variance[0], statistics.sobol.first[0, 0]
    (7*b**2/144, 3/7)
    >>> spc.exact_statistics("1/(1 + x)", {"x": spc.Uniform(0, 1)}).mean[0]
    log(2)
    """
    laws, fixed = split_inputs(inputs)
    model = as_outputs(outputs, inputs).substitute(fixed)
    has_symbolic_law = any(law.symbols for law in laws.values())
    if set(model.parameters) <= laws.keys() and not has_symbolic_law:
        bind(model, laws)  # refuses a pole or a negative rate within the support
    else:
        known = {name: law for name, law in laws.items() if not law.symbols}
        check_signs(model.conditions(), known)
    formulas = through_atoms(model, laws)
    if undefined := [name for name, f in formulas.items() if _is_infinite_or_undefined(f)]:
        raise DomainError(
            f"{listing(undefined)} is infinite or undefined, so it has no statistics."
        )
    exact_outputs = tuple(_exact_output(name, formula, laws) for name, formula in formulas.items())
    if degree is None:
        degree = _default_degree(formulas.values(), laws)
    constant = [name for name, formula in formulas.items() if not _inputs_in(formula, laws)]
    if constant and laws:
        warn(
            f"{listing(constant)} is constant, "
            "so its skewness, kurtosis and Sobol' indices are undefined."
        )
    degree = whole_number(degree, "degree", 0, MAX_SYMBOLIC_DEGREE)
    return ExactStatistics(
        tuple(formulas), tuple(laws), tuple(laws.values()), degree, exact_outputs
    )


def _is_infinite_or_undefined(formula: sp.Expr) -> bool:
    """Whether a formula has no finite value. An infinite limit of an integral does not count."""
    factors = (factor for term in sp.Add.make_args(formula) for factor in sp.Mul.make_args(term))
    return formula.has(sp.nan, sp.zoo) or any(factor.is_infinite for factor in factors)


def _inputs_in(formula: sp.Expr, laws: dict[str, Law]) -> list[sp.Symbol]:
    return [symbol for name, symbol in symbols_of([formula]).items() if name in laws]


def _default_degree(formulas: Iterable[sp.Expr], laws: dict[str, Law]) -> int:
    bounds = [degree_bound(formula, set(laws)) for formula in formulas]
    return max(int(bound) if np.isfinite(bound) else _RATIONAL_DEGREE for bound in bounds)


def _exact_output(name: str, formula: sp.Expr, laws: dict[str, Law]) -> ExactOutput:
    if np.isfinite(degree_bound(formula, set(laws))):
        return PolynomialOutput(formula, laws)
    used = _inputs_in(formula, laws)
    if len(used) == 1:
        (x,) = used
        if isinstance(laws[x.name], Uniform) and formula.is_rational_function(x):
            return RationalOutput(formula, x, laws)
    raise NoClosedFormError(
        f"The statistics of {name} have no closed form: it is neither polynomial in "
        f"{listing(used)} nor rational in a single uniform input. "
        f"{FOR_NUMBERS}"
    )
