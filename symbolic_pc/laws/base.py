"""The base class of all probability laws.

A law's *arguments* are exact, and may be symbolic. Its *kernel* is its density up to a constant
factor, and its *breakpoints* are the peaks and kinks at which an integral must be split. From those
alone this class works out everything else, by quadrature. A subclass overrides whatever it has a
formula for. Other code asks for a law's class only to use a closed form of that family.
"""

from __future__ import annotations

import functools
import inspect
import math
from collections.abc import Callable, Iterator, Mapping
from functools import cached_property
from typing import Any, ClassVar, NamedTuple, TypeAlias, cast, overload

import numpy as np
import sympy as sp
from numpy.typing import ArrayLike

from ..arithmetic.kinds import DOUBLE
from ..arithmetic.precise import Array, Real, real
from ..core.arguments import whole_number
from ..core.errors import InputError
from ..core.messages import listing
from ..formulas.conditions import Condition
from ..formulas.evaluation import Formulas
from ..formulas.exact import exact
from ..formulas.points import doubles
from ..formulas.symbols import fresh_symbol, substitute, symbols_of
from ..formulas.text import readable
from .integration.measure import moment_about
from .integration.subintervals import require_moments
from .integration.tabulated import Tabulated

Argument: TypeAlias = Any
"""An argument of a law: an expression, a law, a string, or a tuple of them to any depth."""
Convert: TypeAlias = Callable[[sp.Expr], Real]
"""A function that converts an exact number to the kind of number in which to compute."""
Recurrence: TypeAlias = tuple[list[Real], list[Real]]
"""The coefficients a_k and b_k of the monic orthogonal polynomials, with b_0 = 1."""


class StandardForm(NamedTuple):
    """A law as a shift and a stretch of one that has mean 0 and variance 1."""

    centre: float
    scale: float
    recurrence: Callable[[int], Recurrence]
    """A function that gives the first n coefficients of the standard law."""


class Germ(NamedTuple):
    """The variable in which an input is expanded: the input x itself, or log(x − origin)."""

    law: Law
    """The law of that variable."""
    origin: sp.Expr | None = None
    """The point from which the logarithm is taken, or None if the variable is x itself."""


class Law:
    """An immutable probability law on the real line.

    Every law has the methods and attributes below, and keeps its arguments as attributes too.
    Exact results are sympy expressions, so the arguments may be symbolic. Numerical methods
    broadcast over arrays, and need numbers for arguments.

    Attributes
    ----------
    mean, variance, sd : sympy.Expr
        Exact where there is a formula, as for `moment`.
    support : tuple of sympy.Expr
        The least and the greatest value, which may be infinite.

    Notes
    -----
    Any other attribute serves the package itself and the authors of new laws, and may change.

    Examples
    --------
    >>> law = spc.Gamma(2, 4)
    >>> law.mean, law.variance, law.support
    (1/2, 1/8, (0, oo))
    >>> law.cdf([0.5, 1]).round(4)
    array([0.594 , 0.9084])
    """

    fields: ClassVar[tuple[str, ...]]
    """The names of the arguments, in order."""

    def __init_subclass__(cls) -> None:
        if "__init__" in vars(cls):
            _check_calls(cls)

    # For users

    @overload
    def pdf(self, x: float) -> float: ...
    @overload
    def pdf(self, x: ArrayLike) -> Array: ...
    @overload
    def pdf(self, x: sp.Expr) -> sp.Expr: ...
    def pdf(self, x: ArrayLike | sp.Expr) -> Array | float | sp.Expr:
        """The probability density.

        Parameters
        ----------
        x : array_like or sympy.Symbol
            Where to evaluate it.

        Returns
        -------
        numpy.ndarray or sympy.Expr
            The density, which is 0 outside the support. For a symbol, its formula on the support.

        Examples
        --------
        >>> spc.Uniform(0, 4).pdf([1, 5])
        array([0.25, 0.  ])
        >>> spc.Exponential("mu").pdf(sp.Symbol("x"))
        mu*exp(-mu*x)
        """
        if isinstance(x, sp.Expr) and x.free_symbols:
            return self.density_formula(x)
        points = self._numbers(x, "x")
        low, high = self.bounds
        inside = (low <= points) & (points <= high) & np.isfinite(points)
        density = np.where(np.isnan(points), np.nan, 0.0)
        density[inside] = self._pdf(points[inside])
        return density[()]

    @overload
    def cdf(self, x: float) -> float: ...
    @overload
    def cdf(self, x: ArrayLike) -> Array: ...
    def cdf(self, x: ArrayLike) -> Array | float:
        """The distribution function, P(X ≤ x).

        Parameters
        ----------
        x : array_like
            Where to evaluate it.

        Returns
        -------
        numpy.ndarray
            Probabilities, with the shape of `x`.

        Examples
        --------
        >>> spc.Uniform(0, 4).cdf([1, 5])
        array([0.25, 1.  ])
        """
        return self._cdf(self._numbers(x, "x"))[()]

    @overload
    def sf(self, x: float) -> float: ...
    @overload
    def sf(self, x: ArrayLike) -> Array: ...
    def sf(self, x: ArrayLike) -> Array | float:
        """The survival function, P(X > x). Far in the tail it keeps digits that 1 − cdf loses.

        Parameters
        ----------
        x : array_like
            Where to evaluate it.

        Returns
        -------
        numpy.ndarray
            Probabilities, with the shape of `x`.

        Examples
        --------
        >>> spc.Normal(0, 1).sf([10])
        array([7.61985302e-24])
        """
        return self._sf(self._numbers(x, "x"))[()]

    @overload
    def quantile(self, probability: float) -> float: ...
    @overload
    def quantile(self, probability: ArrayLike) -> Array: ...
    def quantile(self, probability: ArrayLike) -> Array | float:
        """The least x at which the distribution function reaches a probability.

        Parameters
        ----------
        probability : array_like
            From 0 to 1. Those two give the ends of the support.

        Returns
        -------
        numpy.ndarray
            Values of the variable, with the shape of `probability`.

        Examples
        --------
        >>> spc.Uniform(0, 4).quantile([0.25, 1])
        array([1., 4.])
        """
        p = checked_probabilities(self._numbers(probability, "probability"))
        low, high = self.bounds
        return np.where(p == 0, low, np.where(p == 1, high, self._quantile(p)))[()]

    def moment(self, order: int) -> sp.Expr:
        """The raw moment E(X^order).

        Parameters
        ----------
        order : int
            Not negative.

        Returns
        -------
        sympy.Expr
            Exact where there is a formula. Otherwise a float, or an integral if the law is
            symbolic.

        Raises
        ------
        MomentError
            If the moment does not exist.

        Examples
        --------
        >>> spc.Exponential("mu").moment(3)
        6/mu**3
        """
        order = whole_number(order, "order")
        if math.isinf(self.max_digits):
            formula = self.moment_formula(order)
            if self.symbols or not formula.has(sp.Integral):
                return formula
        if self.atoms is not None:
            return sp.Float(float(self.moment_formula(order)))
        # sympy's own quadrature would step over a narrow peak.
        require_moments(self, order, "this")
        return sp.Float(moment_about(self, 0, order))

    @cached_property
    def mean(self) -> sp.Expr:
        """The mean."""
        return self.moment(1)

    @cached_property
    def variance(self) -> sp.Expr:
        """The variance."""
        variance = self.moment(2) - self.mean**2
        if variance.is_Float and self.atoms is not None:
            return sp.Float(float(self.moment_formula(2) - self.moment_formula(1) ** 2))
        if variance.is_Float:  # the difference may have cancelled
            return sp.Float(moment_about(self, float(self.mean), 2))
        return variance if variance.has(sp.Integral) else sp.factor(variance)

    @cached_property
    def sd(self) -> sp.Expr:
        """The standard deviation."""
        return sp.sqrt(self.variance)

    @property
    def support(self) -> tuple[sp.Expr, sp.Expr]:
        """The least and the greatest value."""
        return sp.S.Zero, sp.oo

    # What a subclass gives: `kernel` or `density_formula`, and whatever else differs.

    def conditions(self) -> list[Condition]:
        """Return the conditions that the arguments must satisfy."""
        return []

    @property
    def breakpoints(self) -> tuple[sp.Expr, ...]:
        """Points at which to split an integral: near the peaks, and at any kink."""
        return ()

    def kernel(self, x: sp.Symbol) -> sp.Expr:
        """The density on the support, up to a constant factor."""
        return self.density_formula(x)

    def density_formula(self, x: sp.Symbol) -> sp.Expr:
        """The density on the support."""
        t = x if x.is_Symbol else fresh_symbol("t", symbols_of([x]), real=True)  # x may be shifted
        return self.kernel(x) / sp.Integral(self.kernel(t), (t, *self.support))

    def density_function(self) -> Callable[[Real], Real]:
        """Return the kernel as a function of one precise number, at the working precision."""
        kernel = Formulas([self.kernel(sp.Symbol("x", real=True))])
        scalar = kernel.scalar
        return (lambda x: real(scalar(x)[0])) if kernel.names else (lambda x: real(scalar()[0]))

    @property
    def max_digits(self) -> float:
        """The number of digits to which the density can be evaluated."""
        return math.inf

    @property
    def known_order(self) -> float:
        """Moments below this order can be computed. Higher ones depend on an unknown tail."""
        return math.inf

    @property
    def is_piecewise_polynomial(self) -> bool:
        """Whether the density is a polynomial between its breakpoints."""
        return False

    def exact_measure(self, degree: int) -> tuple[Array, Array] | None:
        """Return precise nodes and weights that are exact up to a degree, if a few are known."""
        return None

    @property
    def has_plain_kernel(self) -> bool:
        """Whether evaluating the formula `kernel` is as fast and safe as `density_function`."""
        return True

    @property
    def constant(self) -> sp.Expr | None:
        """The law's only value if it has just one, and otherwise None."""
        return None

    @property
    def atoms(self) -> tuple[tuple[sp.Expr, ...], tuple[sp.Expr, ...]] | None:
        """The values and probabilities of a law with finitely many values, and otherwise None.

        The values are distinct, and none has probability 0. Numbers come first, in ascending order,
        and any formulas follow.
        """
        return None

    def with_data_doubled(self) -> Law | None:
        """Return the law after twice as many like observations, or None if it is not from data."""
        return None

    @property
    def germ(self) -> Germ:
        """The variable in whose polynomials a function of this input is expanded."""
        return Germ(self)

    @property
    def is_classical(self) -> bool:
        """Whether the law has a `classical_recurrence`."""
        return False

    def classical_recurrence(self, n: int, number: Convert) -> Recurrence:
        """Return the first n recurrence coefficients by formula, in any kind of number."""
        raise NotImplementedError

    @property
    def standard_form(self) -> StandardForm | None:
        """The recurrence by a formula that is safe in doubles, or None if there is none."""
        return None

    @property
    def typical(self) -> float:
        """A value in the middle of the law, found cheaply."""
        low, high = self.bounds
        return (low + high) / 2 if math.isfinite(high - low) else float(self.quantile(0.5))

    def effective_support(self, digits: int) -> tuple[sp.Expr, sp.Expr]:
        """Return an interval outside which the mass cannot affect that many digits of a result."""
        return self.support

    def moment_formula(self, order: int) -> sp.Expr:
        """Return E(X^order) exactly. It is an unevaluated integral if no formula is known."""
        x = fresh_symbol("x", self.symbols, real=True)
        return sp.Integral(x**order * self.density_formula(x), (x, *self.support))

    @cached_property
    def _table(self) -> Tabulated:
        return Tabulated(self)

    def _pdf(self, x: Array) -> Array:
        return self._table.pdf(x)

    def _cdf(self, x: Array) -> Array:
        return np.where(x >= self.bounds[1], 1, self._table.cdf(x)) * (x > self.bounds[0])

    def _sf(self, x: Array) -> Array:
        return np.where(x <= self.bounds[0], 1, self._table.sf(x)) * (x < self.bounds[1])

    def _quantile(self, p: Array) -> Array:
        return self._table.quantile(p)

    # Arguments

    def _store(self, *values: Argument, infinite: bool = False) -> None:
        """Make the arguments exact, keep them under their `fields`, and check them."""

        def convert(value: Argument, what: str) -> Argument:
            if isinstance(value, tuple):
                return tuple(convert(item, what) for item in value)
            return value if isinstance(value, Law) else exact(value, what, infinite=infinite)

        for field, value in zip(self.fields, values, strict=True):
            vars(self)[field] = convert(value, self._about(field))
        for condition in self.conditions():
            condition.check()

    def _about(self, field: str) -> str:
        """Return the words that name an argument in a message."""
        return f"{type(self).__name__}'s {field}"

    def _positive(self, *fields: str) -> list[Condition]:
        return [Condition(getattr(self, field), self._about(field), "positive") for field in fields]

    def _ordered(self, low: sp.Expr, high: sp.Expr) -> list[Condition]:
        if high - low == sp.oo:
            return []
        return [Condition(high - low, self._about("high minus its low"), "positive")]

    def require_numbers(self) -> None:
        """Refuse a law whose arguments are symbolic."""
        if self.symbols:
            raise InputError(
                f"{self} has no value for {listing(self.symbols)}. An input's law needs numbers."
            )

    def _numbers(self, values: ArrayLike, what: str) -> Array:
        self.require_numbers()
        return doubles(values, what)

    @property
    def arguments(self) -> tuple[Argument, ...]:
        """The arguments, in the order of `fields`."""
        return tuple(vars(self)[field] for field in self.fields)

    @cached_property
    def floats(self) -> tuple[float, ...]:
        """The arguments as doubles, if each is a number."""
        return tuple(map(DOUBLE.number, self.arguments))

    @cached_property
    def bounds(self) -> tuple[float, float]:
        """The support as doubles."""
        return DOUBLE.number(self.support[0]), DOUBLE.number(self.support[1])

    @cached_property
    def symbols(self) -> dict[str, sp.Symbol]:
        """The law's free parameters, by name."""
        return symbols_of(_expressions_in(self.arguments))

    def substitute(self, values: Mapping[str, sp.Expr]) -> Law:
        """The law with some parameters replaced."""
        if not self.symbols.keys() & values.keys():
            return self
        return type(self)(*_substituted(self.arguments, values))

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError("A law is immutable. Make a new one.")

    def __getstate__(self) -> dict[str, Argument]:
        return dict(zip(self.fields, self.arguments, strict=True))

    def __eq__(self, other: object) -> bool:
        same_kind = isinstance(other, Law) and type(other) is type(self)
        return same_kind and cast(Law, other).arguments == self.arguments

    def __hash__(self) -> int:
        return hash((type(self), self.arguments))

    def __repr__(self) -> str:
        return f"{type(self).__name__}({', '.join(map(_text, self.arguments))})"


def checked_probabilities(p: Array) -> Array:
    """Return the argument of a quantile function, after checking that it lies from 0 to 1."""
    if not ((p >= 0) & (p <= 1)).all():
        raise InputError("A quantile's probability must lie between 0 and 1.")
    return p


def _check_calls(law: type[Law]) -> None:
    """Make a law's constructor name its arguments when it is called wrongly.

    It also gets a signature without type annotations, for `help` to show.
    """
    initialise = vars(law)["__init__"]
    _, *parameters = inspect.signature(initialise).parameters.values()
    signature = inspect.Signature([p.replace(annotation=p.empty) for p in parameters])

    @functools.wraps(initialise)
    def checked(self: Law, *arguments: object, **keywords: object) -> None:
        try:
            signature.bind(*arguments, **keywords)
        except TypeError as error:
            names = listing(signature.parameters)
            raise InputError(f"{law.__name__} takes ({names}): {error}.") from None
        initialise(self, *arguments, **keywords)

    for name, value in (("__init__", checked), ("__signature__", signature)):
        setattr(law, name, value)


def _expressions_in(value: Argument) -> Iterator[sp.Expr]:
    if isinstance(value, tuple):
        for item in value:
            yield from _expressions_in(item)
    elif isinstance(value, Law):
        yield from value.symbols.values()
    elif isinstance(value, sp.Basic):
        yield value


def _substituted(value: Argument, values: Mapping[str, sp.Expr]) -> Argument:
    if isinstance(value, tuple):
        return tuple(_substituted(item, values) for item in value)
    return value.substitute(values) if isinstance(value, Law) else substitute(value, values)


def _text(value: Argument) -> str:
    if isinstance(value, tuple):
        return f"[{', '.join(map(_text, value))}]"
    return readable(value) if isinstance(value, sp.Expr) else repr(value)
