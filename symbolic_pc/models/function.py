"""A user's Python function as a model."""

from __future__ import annotations

import inspect
import re
import threading
from collections.abc import Callable, Mapping, Sequence

import mpmath
import numpy as np
import sympy as sp

from ..arithmetic.kinds import DOUBLE, MPFR
from ..arithmetic.precise import Array, current_bits, elementwise, reals, to_mpmath
from ..core.errors import InputError, NoClosedFormError, PrecisionError
from ..core.messages import listing
from ..formulas.evaluation import Formulas
from ..formulas.points import Points
from ..formulas.symbols import substitute
from .outputs import Outputs

_NAMED_ALIKE = "exp expm1 log log1p log10 sqrt cbrt sin cos tan sinh cosh tanh".split()
_INVERSES = "sin cos tan sinh cosh tanh tan2".split()
_UFUNCS = {name: name for name in _NAMED_ALIKE} | {f"arc{name}": f"a{name}" for name in _INVERSES}
"""numpy's names for mpmath's functions."""
_OPERATORS = [
    f"__{side}{name}__" for name in "add sub mul truediv pow".split() for side in ("", "r")
]
_COST_PER_OUTPUT = 200
"""A guess, since a function's cost is unknown."""

# A function may call mpmath itself, whose precision is shared by all threads.
_mpmath_lock = threading.RLock()


class FunctionOutputs(Outputs):
    """The names of the outputs are known only once the function has been called."""

    is_opaque = True

    def __init__(self, function: Callable[..., object], arguments: Sequence[sp.Expr]) -> None:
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
        points.arithmetic.require(DOUBLE, MPFR)
        call = self._call_with_doubles if points.arithmetic is DOUBLE else self._call_with_mpmath
        return call(self._arguments(points), points.size)

    def _call_with_doubles(self, columns: Array, size: int) -> Array:
        try:
            values = self._rows(self._function(*columns), size)
        except (TypeError, ValueError) as error:
            if not re.search("to Python scalars|truth value of an array", str(error)):
                raise
            raise InputError(
                "The function is given arrays, not single numbers. Use numpy in it, or "
                "np.vectorize."
            ) from error
        if np.iscomplexobj(values) or values.dtype.kind in "SU":
            raise InputError(f"The function must return real numbers; it returned {values.dtype}.")
        return values.astype(float)

    def _call_with_mpmath(self, columns: Array, size: int) -> Array:
        ctx = _numpy_friendly_context()
        try:
            with _mpmath_lock, mpmath.workprec(ctx.prec):
                result = self._function(*elementwise(lambda x: to_mpmath(x, ctx), columns))
            values = self._rows(result, size)
            if not any(isinstance(y, float) and not y.is_integer() for y in values.flat):
                return reals(values)
            reason = "it returns doubles"
        except (TypeError, AttributeError) as error:
            reason = str(error).rstrip(".")
        raise PrecisionError(
            f"The function does not compute with arrays of mpmath numbers ({reason}). "
            "Write the model in sympy to go beyond double precision."
        )

    def _rows(self, result: object, size: int) -> Array:
        names, rows = output_rows(result, size, "The function's result")
        if self.names not in ((), names):
            raise InputError("The function must return the same outputs at every call.")
        self.names = names
        return rows

    def in_doubles(self) -> Outputs:
        rounded = _RoundedFunctionOutputs(self._function, self._arguments.expressions)
        rounded.names = self.names
        return rounded

    def substitute(self, values: Mapping[str, sp.Expr]) -> Outputs:
        arguments = [substitute(argument, values) for argument in self._arguments.expressions]
        return type(self)(self._function, arguments)

    def closed_forms(self) -> dict[str, sp.Expr]:
        raise NoClosedFormError(
            "A Python function has no closed form. Write it in sympy, or use verify."
        )

    @property
    def cost(self) -> int:
        return _COST_PER_OUTPUT * max(1, len(self.names))

    def __getstate__(self) -> dict[str, object]:
        """Plain pickle cannot take a lambda, or a function defined inside another."""
        import cloudpickle

        return super().__getstate__() | {"_function": cloudpickle.dumps(self._function)}

    def __setstate__(self, state: dict[str, bytes]) -> None:
        import cloudpickle

        vars(self).update(state, _function=cloudpickle.loads(state["_function"]))


class _RoundedFunctionOutputs(FunctionOutputs):
    """A function that is given doubles, even when precise numbers are asked for."""

    def evaluate(self, points: Points) -> Array:
        return points.arithmetic.array(super().evaluate(points.to(DOUBLE)))


def output_rows(result: object, size: int, what: str) -> tuple[tuple[str, ...], Array]:
    """Names and values (outputs, points), from an array with the points first or a mapping."""
    rule = (
        f"{what} must be an array with the {size} points first, or a mapping of names to such "
        "arrays"
    )
    if isinstance(result, Mapping):
        names, columns = tuple(map(str, result)), [np.asarray(value) for value in result.values()]
    else:
        names, columns = _unnamed_columns(result, size, rule)
    if not names:
        raise InputError(f"{rule}; got no outputs.")
    for name, column in zip(names, columns, strict=True):
        if column.shape not in ((), (size,)):
            raise InputError(f"{rule}; '{name}' has shape {column.shape}.")
    return names, np.array([np.broadcast_to(column, size) for column in columns])


def _unnamed_columns(result: object, size: int, rule: str) -> tuple[tuple[str, ...], list[Array]]:
    if result is None:
        raise InputError(f"{rule}; got None.")
    array = np.asarray(result)
    if array.ndim > 2 or array.shape[:1] not in ((), (size,)):
        raise InputError(f"{rule}; got shape {array.shape}.")
    if isinstance(result, list | tuple) and array.shape == (size, size) and size > 1:
        raise InputError(
            f"{rule}; a list of {size} arrays of {size} could be either way round. Use a mapping."
        )
    if array.ndim < 2:
        return ("y",), [array]
    return tuple(f"y[{i}]" for i in range(array.shape[1])), list(array.T)


def _numpy_friendly_context() -> mpmath.MPContext:
    """An mpmath context whose numbers work with np.sin and the like, and read 0.1 as 1/10."""
    ctx = mpmath.MPContext()
    ctx.prec = current_bits()

    def method(function: Callable[..., object]) -> Callable[..., object]:
        def call(self: object, *others: object) -> object:
            if others and isinstance(others[0], np.ndarray):
                return NotImplemented
            exactly = (ctx.mpf(repr(float(x))) if isinstance(x, float) else x for x in others)
            return function(self, *exactly)

        return call

    for ufunc, name in _UFUNCS.items():
        setattr(ctx.mpf, ufunc, method(getattr(ctx, name)))
    for name in _OPERATORS:
        setattr(ctx.mpf, name, method(getattr(ctx.mpf, name)))
    return ctx
