"""What every law provides."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Iterator, Mapping
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
import sympy as sp

from ..arithmetic.precise import Array, Real, real
from ..core.errors import InputError, listing
from ..core.pickling import DropsCache
from ..formulas.conditions import Condition
from ..formulas.evaluation import Formulas
from ..formulas.exact import exact
from ..formulas.symbols import fresh_symbol, substitute, symbols_of
from ..formulas.text import readable


class _Checked(type):
    """Turns a wrong number of arguments into an error that shows the law's signature."""

    def __call__(cls, *arguments: Any, **keywords: Any) -> Any:
        signature = inspect.signature(cls.__init__)  # type: ignore[misc]
        try:
            signature.bind(None, *arguments, **keywords)
        except TypeError as error:
            names = listing(list(signature.parameters)[1:])
            raise InputError(f"{cls.__name__} takes ({names}): {error}.") from None
        return super().__call__(*arguments, **keywords)


class Law(DropsCache, metaclass=_Checked):
    """An immutable probability law on the real line, whose arguments are exact and may be symbolic."""

    fields: ClassVar[tuple[str, ...]]
    max_digits: ClassVar[float] = np.inf
    """The digits to which the density can be evaluated."""

    def _store(self, *values: Any, infinite: bool = False) -> None:
        def convert(value: Any, what: str) -> Any:
            if isinstance(value, tuple):
                return tuple(convert(item, what) for item in value)
            return value if isinstance(value, Law) else exact(value, what, infinite=infinite)

        for field, value in zip(self.fields, values, strict=True):
            vars(self)[field] = convert(value, self._about(field))
        for condition in self.conditions():
            condition.check()

    def _about(self, field: str) -> str:
        return f"{type(self).__name__}'s {field}"

    def _positive(self, *fields: str) -> list[Condition]:
        return [Condition(getattr(self, field), self._about(field), "positive") for field in fields]

    def _ordered(self) -> list[Condition]:
        width = vars(self)["high"] - vars(self)["low"]
        return (
            []
            if width == sp.oo
            else [Condition(width, self._about("high minus its low"), "positive")]
        )

    def __setattr__(self, name: str, value: Any) -> None:
        raise AttributeError("A law is immutable. Make a new one.")

    if TYPE_CHECKING:  # the arguments are attributes, set by `_store`

        def __getattr__(self, name: str) -> Any: ...

    @property
    def arguments(self) -> tuple[Any, ...]:
        return tuple(vars(self)[field] for field in self.fields)

    def __eq__(self, other: object) -> bool:
        return (
            isinstance(other, Law)
            and type(other) is type(self)
            and other.arguments == self.arguments
        )

    def __hash__(self) -> int:
        return hash((type(self), self.arguments))

    def __repr__(self) -> str:
        def show(value: Any) -> str:
            if isinstance(value, tuple):
                return f"[{', '.join(map(show, value))}]"
            return readable(value) if isinstance(value, sp.Expr) else repr(value)

        return f"{type(self).__name__}({', '.join(map(show, self.arguments))})"

    @cached_property
    def symbols(self) -> dict[str, sp.Symbol]:
        """The law's free parameters, by name."""

        def leaves(value: Any) -> Iterator[sp.Expr]:
            if isinstance(value, tuple):
                for item in value:
                    yield from leaves(item)
            else:
                yield from value.symbols.values() if isinstance(value, Law) else [value]

        return symbols_of(leaves(self.arguments))

    def substitute(self, values: Mapping[str, sp.Expr]) -> Law:
        def replace(value: Any) -> Any:
            if isinstance(value, tuple):
                return tuple(map(replace, value))
            return value.substitute(values) if isinstance(value, Law) else substitute(value, values)

        return type(self)(*replace(self.arguments)) if self.symbols.keys() & values.keys() else self

    def conditions(self) -> list[Condition]:
        return []

    @property
    def support(self) -> tuple[sp.Expr, sp.Expr]:
        return sp.S.Zero, sp.oo

    @property
    def breakpoints(self) -> tuple[sp.Expr, ...]:
        """Points at which to split an integral: near the peaks, and at any kink."""
        return ()

    def kernel(self, x: sp.Symbol) -> sp.Expr:
        """The density on the support, up to a constant factor."""
        return self.pdf(x)

    def pdf(self, x: sp.Symbol) -> sp.Expr:
        """The density on the support."""
        return self.kernel(x) / sp.Integral(self.kernel(x), (x, *self.support))

    def moment(self, order: int) -> sp.Expr:
        """E(X^order), as an integral where there is no formula."""
        x = fresh_symbol("x", self.symbols, real=True)
        return sp.Integral(x**order * self.pdf(x), (x, *self.support))

    def density_function(self) -> Callable[[Real], Real]:
        """The kernel as a function of one precise number, good to the present working precision."""
        kernel = Formulas([self.kernel(sp.Symbol("x", real=True))])
        scalar = kernel.scalar
        return (lambda x: real(scalar(x)[0])) if kernel.names else (lambda x: real(scalar()[0]))

    @cached_property
    def _table(self) -> Any:
        from .integration.tabulated import Tabulated

        return Tabulated(self)

    def density(self, x: Array) -> Array:
        """The normalised density at points of the support."""
        return self._table.density(x)

    def cdf(self, x: Array) -> Array:
        return self._table.cdf(x)

    def sf(self, x: Array) -> Array:
        return self._table.sf(x)

    def quantile(self, probability: Array) -> Array:
        return self._table.quantile(probability)

    @cached_property
    def floats(self) -> tuple[float, ...]:
        return tuple(float(argument) for argument in self.arguments)

    @cached_property
    def bounds(self) -> tuple[float, float]:
        return float(self.support[0]), float(self.support[1])
