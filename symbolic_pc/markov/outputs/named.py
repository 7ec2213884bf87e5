"""Outputs that are also a mapping from their names to closed forms."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Callable, Hashable, Iterator, Mapping
from functools import cached_property

import numpy as np
import sympy as sp
from numpy.typing import ArrayLike, DTypeLike

from ...arithmetic.precise import Array
from ...core.errors import InputError, LimitError, NoClosedFormError, UnknownNameError, warn
from ...core.frames import Layout, Tabular
from ...core.messages import listing, suggestion
from ...core.names import Named
from ...formulas import latex
from ...formulas.points import broadcast, by_label, with_keywords
from ...formulas.stable_forms import lost_digits_warnings, stable_form, stable_lines
from ...models.double_range import overflow_in_words, underflow_warnings
from ...models.outputs import Outputs


class NamedOutputs(Outputs, Tabular, Mapping[Hashable, sp.Expr]):
    """What the outputs of finite chains and of queues of any length share."""

    is_solved = True
    _headings = "output", "value"
    _symbols: Mapping[str, sp.Symbol]
    _may_be_infinite = False
    """Whether an infinity can be an answer, and not a division by zero."""

    @abstractmethod
    def _derive(self, name: str) -> sp.Expr:
        """One closed form."""

    @cached_property
    def _expressions(self) -> dict[str, sp.Expr]:
        return {}

    def _expression(self, name: str) -> sp.Expr:
        if name not in self._expressions:
            self._expressions[name] = self._derive(name)
        return self._expressions[name]

    @property
    def symbols(self) -> Mapping[str, sp.Symbol]:
        """The symbol of each parameter, to differentiate or substitute with."""
        return Named({name: self._symbols[name] for name in self.parameters})

    def __iter__(self) -> Iterator[Hashable]:
        return iter(self.names)

    def __len__(self) -> int:
        return len(self.names)

    def __contains__(self, name: object) -> bool:
        return name in self.names

    def __getitem__(self, name: object) -> sp.Expr:
        if name not in self:
            raise UnknownNameError(f"There is no output '{name}'.{suggestion(name, self.names)}")
        return self._for_user(str(name))

    def _for_user(self, name: str) -> sp.Expr:
        """A study's closed form keeps its digits in doubles, or comes with a warning."""
        if not self.setting:
            return self._expression(name)
        formula = stable_form(self._expression(name), self.typical_points)
        for message in lost_digits_warnings({name: formula}, self.typical_points):
            warn(message)
        return formula

    def _repr_latex_(self) -> str | None:
        try:
            written = self.abbreviated()
        except (LimitError, NoClosedFormError):
            return None
        return latex.aligned(
            [
                (latex.left_side(x), y)
                for x, y in stable_lines(written, self.groups(), self.typical_points)
            ]
        )

    def closed_forms(self) -> dict[str, sp.Expr]:
        return {name: self._expression(name) for name in self.names}

    def lambdify(self) -> Callable[..., Array]:
        """The outputs as a fast numpy function, which needs no closed form.

        Returns
        -------
        callable
            Takes the parameters' values, which broadcast, in a mapping or a data frame or as
            keywords. Its result has one more axis, the last, which runs over the outputs.

        Examples
        --------
        >>> pi = spc.CTMC([["-a", "a"], ["b", "-b"]]).stationary().lambdify()
        >>> pi({"a": [1, 3], "b": 1})
        array([[0.5 , 0.5 ],
               [0.25, 0.75]])
        """
        return self._at

    def _at(self, /, *arguments: object, **keywords: ArrayLike) -> Array:
        if isinstance(keywords.get("values"), Mapping):
            arguments = (keywords.pop("values"), *arguments)
        values, *more = with_keywords(arguments, keywords) or [None]
        labelled = by_label({} if values is None else values, self.parameters)
        if more or labelled is None:
            raise InputError(
                f"Give one mapping from names to values, or keywords, for "
                f"{listing(self.parameters)}."
            )
        points, shape = broadcast(labelled, self.parameters)
        result = self.evaluate(points)
        if not np.isfinite(result).all():
            row, point = np.argwhere(~np.isfinite(result))[0]
            there = points.take(np.array([point]))
            reason, is_infinite = self.why_infinite(row, there), np.isinf(result[row, point])
            what = "infinite" if is_infinite and self._may_be_infinite else "undefined"
            size = overflow_in_words(self, there, row) if is_infinite and not reason else ""
            why = reason and f", because {reason}"
            warn(f"{self.names[row]} is {size or what + points.where(point)}{why}.")
        for message in underflow_warnings(self, points, result):
            warn(message)
        return result.T.reshape(*shape, len(result))

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> Array:
        """The values in order. Left to itself, numpy would take the keys."""
        if dtype == np.dtype(object):
            return np.array(list(self.closed_forms().values()), dtype=object)
        if self.parameters:
            raise InputError(
                f"These depend on {listing(self.parameters)}, so they are not an array of numbers. "
                "Give those values to lambdify(), or take the formulas from values()."
            )
        return np.asarray(self._at(), dtype=dtype)

    def _layout(self) -> Layout:
        values = np.asarray(self, dtype=object if self.parameters else float)
        return Layout({self._headings[1]: values}, {self._headings[0]: list(self)})
