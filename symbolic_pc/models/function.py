"""A user's Python function as a model."""

from __future__ import annotations

import copy
import inspect
import re
import threading
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import mpmath
import numpy as np
import sympy as sp

from ..arithmetic.precise import Array, current_bits, elementwise, reals, to_mpmath
from ..core.errors import InputError, NoClosedFormError, PrecisionError, listing
from ..formulas.evaluation import Formulas
from ..formulas.points import Points
from ..formulas.symbols import substitute
from .outputs import Outputs

_UFUNCS = {
    name: name for name in "exp expm1 log log1p log10 sqrt cbrt sin cos tan sinh cosh tanh".split()
} | {f"arc{name}": f"a{name}" for name in "sin cos tan sinh cosh tanh tan2".split()}
_OPERATORS = "add sub mul truediv pow".split()
# A function may call mpmath itself, whose precision is shared by all threads.
_mpmath_lock = threading.RLock()


class FunctionOutputs(Outputs):
    """The names of the outputs are known only once the function has been called."""

    rounds_to_doubles = False

    def __init__(self, function: Callable[..., Any], arguments: Sequence[sp.Expr]) -> None:
        self._function, self._arguments = function, Formulas(arguments)
        self.parameters, self.names = self._arguments.names, ()
        try:
            inspect.signature(function).bind(*arguments)
        except ValueError:
            pass  # a compiled function need not tell its signature
        except TypeError as error:
            raise InputError(
                f"The function must take one array for each input ({listing(arguments)}): {error}."
            ) from None

    def evaluate(self, points: Points) -> Array:
        if points.precise and self.rounds_to_doubles:
            return reals(
                self.evaluate(
                    Points({n: x.astype(float) for n, x in points.values.items()}, points.size)
                )
            )
        columns = self._arguments(points)
        if not points.precise:
            try:
                values = self._rows(self._function(*columns), points.size)
            except (TypeError, ValueError) as error:
                if not re.search("to Python scalars|truth value of an array", str(error)):
                    raise
                raise InputError(
                    "The function is given arrays, not single numbers. Use numpy in it, or np.vectorize."
                ) from error
            if np.iscomplexobj(values) or values.dtype.kind in "SU":
                raise InputError(
                    f"The function must return real numbers; it returned {values.dtype}."
                )
            return values.astype(float)
        ctx = _numpy_friendly_context()
        try:
            with _mpmath_lock, mpmath.workprec(ctx.prec):
                result = self._function(
                    *(elementwise(lambda x: to_mpmath(x, ctx), c) for c in columns)
                )
            values = self._rows(result, points.size)
            if not any(
                isinstance(value, float) and not value.is_integer() for value in values.flat
            ):
                return reals(values)
            reason = "it returns doubles"
        except (TypeError, AttributeError) as error:
            reason = str(error).rstrip(".")
        raise PrecisionError(
            f"The function does not compute with arrays of mpmath numbers ({reason}). "
            "Write the model in sympy to go beyond double precision."
        )

    def in_doubles(self) -> FunctionOutputs:
        """The same function, given doubles even when precise numbers are asked for."""
        other = copy.copy(self)
        other.rounds_to_doubles = True
        return other

    def _rows(self, result: Any, size: int) -> Array:
        names, rows = output_rows(result, size, "The function's result")
        if self.names not in ((), names):
            raise InputError("The function must return the same outputs at every call.")
        self.names = names
        return rows

    def substitute(self, values: Mapping[str, sp.Expr]) -> Outputs:
        return FunctionOutputs(
            self._function, [substitute(a, values) for a in self._arguments.expressions]
        )

    def closed_forms(self) -> dict[str, sp.Expr]:
        raise NoClosedFormError(
            "A Python function has no closed form. Write it in sympy, or use verify."
        )

    @property
    def cost(self) -> int:
        return 200 * max(1, len(self.names))


def output_rows(result: Any, size: int, what: str) -> tuple[tuple[str, ...], Array]:
    """Names and values (outputs, points), from an array with the points first or a mapping of arrays."""
    rule = f"{what} must be an array with the {size} points first, or a mapping of names to such arrays"
    if isinstance(result, Mapping):
        names, columns = tuple(map(str, result)), [np.asarray(value) for value in result.values()]
    else:
        array = np.asarray(result)
        if array.ndim > 2 or result is None or array.shape[:1] not in ((), (size,)):
            raise InputError(f"{rule}; got {'None' if result is None else f'shape {array.shape}'}.")
        if isinstance(result, list | tuple) and array.shape == (size, size) and size > 1:
            raise InputError(
                f"{rule}; a list of {size} arrays of {size} could be either way round. Use a mapping."
            )
        columns = list(array.T) if array.ndim == 2 else [array]
        names = tuple(f"y[{i}]" for i in range(len(columns))) if array.ndim == 2 else ("y",)
    if not names:
        raise InputError(f"{rule}; got no outputs.")
    for name, column in zip(names, columns, strict=True):
        if column.shape not in ((), (size,)):
            raise InputError(f"{rule}; '{name}' has shape {column.shape}.")
    return names, np.array([np.broadcast_to(column, size) for column in columns])


def _numpy_friendly_context() -> Any:
    """An mpmath context whose numbers work with np.sin and the like, and read 0.1 as 1/10."""
    ctx = mpmath.MPContext()
    ctx.prec = current_bits()

    def method(function: Callable[..., Any]) -> Callable[..., Any]:
        def call(self: Any, *others: Any) -> Any:
            if others and isinstance(others[0], np.ndarray):
                return NotImplemented
            return function(
                self, *(ctx.mpf(repr(float(x))) if isinstance(x, float) else x for x in others)
            )

        return call

    for ufunc, name in _UFUNCS.items():
        setattr(ctx.mpf, ufunc, method(getattr(ctx, name)))
    for name in [f"__{side}{operator}__" for operator in _OPERATORS for side in ("", "r")]:
        setattr(ctx.mpf, name, method(getattr(ctx.mpf, name)))
    return ctx
