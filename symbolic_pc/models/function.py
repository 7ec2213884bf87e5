"""Using a user's Python function as a model, in doubles or in mpmath numbers."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import replace

import mpmath
import numpy as np
import sympy as sp

from ..arithmetic.kinds import DOUBLE, MPFR, Arithmetic
from ..arithmetic.precise import Array, SharedPrecision, current_bits, elementwise, reals, to_mpmath
from ..core.errors import InputError, NoClosedFormError, PrecisionError
from ..core.messages import FOR_NUMBERS
from ..core.parallel import SharedObject, run_blocks
from ..formulas.conditions import Condition
from ..formulas.evaluation import Formulas
from ..formulas.points import Points
from ..formulas.symbols import substitute
from ..laws import Law
from .calling import Call, Style
from .outputs import Declined, Outputs, Trial

_NAMED_ALIKE = "exp expm1 log log1p log10 sqrt cbrt sin cos tan sinh cosh tanh".split()
_INVERSES = "sin cos tan sinh cosh tanh tan2".split()
_UFUNCS = {name: name for name in _NAMED_ALIKE} | {f"arc{name}": f"a{name}" for name in _INVERSES}
"""For each numpy function that is made to work on mpmath numbers, mpmath's name for it."""
_OPERATORS = [
    f"__{side}{name}__" for name in "add sub mul truediv pow".split() for side in ("", "r")
]
_MPMATH = SharedPrecision(mpmath.mp)
_COST_PER_OUTPUT = 200
"""The operations assumed for each output. It is a guess, as a function's cost is unknown."""

_TRIAL_LEVELS = (0.43, 0.91, 0.12, 0.67, 0.28)
"""The quantiles at which a function is tried. Each input has them in another order."""


class OpaqueOutputs(Outputs):
    """Outputs of which nothing is known but their values, so that they decline every check."""

    _what: str
    """The phrase for these outputs in a message, such as "a Python function"."""

    def conditions(self) -> Iterable[Condition]:
        return ()

    def kinks(self) -> set[sp.Expr]:
        return set()

    def cost(self, arithmetic: Arithmetic = DOUBLE, at: Points | None = None) -> int:
        return _COST_PER_OUTPUT * max(1, len(self.names))

    def reference(self) -> Declined:
        return Declined(f"nothing is known of {self._what} but its values")

    def equations(self) -> Declined:
        return self.reference()

    def comparisons(self, trial: Trial) -> Declined:
        return self.reference()


class FunctionOutputs(OpaqueOutputs):
    """The outputs of a Python function. Their names are known only once it has been called."""

    is_opaque, _what = True, "a Python function"

    def __init__(
        self, call: Call, arguments: Sequence[sp.Expr], trial: Array | None = None
    ) -> None:
        self._call, self._arguments = call, Formulas(arguments)
        self._trial = trial
        """The points at which to find out how to call the function, or None once that is known."""
        self.parameters, self.names = self._arguments.names, ()

    def for_laws(self, laws: Mapping[str, Law]) -> FunctionOutputs:
        """The same outputs, with typical points of these laws as the trial points."""
        levels = (np.roll(_TRIAL_LEVELS, i) for i in range(len(laws)))
        values = {
            name: law.quantile(p) for (name, law), p in zip(laws.items(), levels, strict=True)
        }
        trial = self._arguments(Points(values, len(_TRIAL_LEVELS)))
        return type(self)(self._call, self._arguments.expressions, trial)

    def prepare(self, executor: Executor | None) -> None:
        if (trial := self._trial) is not None:
            block = SharedObject(self._call), trial
            (style,) = run_blocks(_style_of, [block], 1, executor, "Trying the function")
            self._call, self._trial = replace(self._call, style=style), None

    def evaluate(self, points: Points) -> Array:
        points.arithmetic.require(DOUBLE, MPFR)
        if not points.size:
            return points.arithmetic.full((len(self.names), 0), 0)
        self.prepare(None)
        call = self._call_with_doubles if points.arithmetic is DOUBLE else self._call_with_mpmath
        return call(self._arguments(points))

    def _call_with_doubles(self, columns: Array) -> Array:
        values = self._rows(columns)
        try:
            if not np.iscomplexobj(values) and values.dtype.kind not in "SU":
                return values.astype(float)
        except (TypeError, ValueError):
            pass
        kind = type(values.flat[0]).__name__ if values.dtype == object else values.dtype
        raise InputError(f"The function must return real numbers; it returned {kind}.")

    def _call_with_mpmath(self, columns: Array) -> Array:
        ctx = _numpy_friendly_context()
        try:
            with _MPMATH.at_least(ctx.prec):  # the function may call mpmath itself
                values = self._rows(elementwise(lambda x: to_mpmath(x, ctx), columns))
            if not any(isinstance(y, float) and not y.is_integer() for y in values.flat):
                return reals(values)
            reason = "it returns doubles"
        except (TypeError, AttributeError, ValueError, NotImplementedError) as error:
            reason = str(error).rstrip(".")
        raise PrecisionError(
            f"The function does not compute with mpmath numbers ({reason}). "
            "Write the model in sympy to go beyond double precision."
        )

    def _rows(self, columns: Array) -> Array:
        names, values = self._call(columns)
        if self.names not in ((), names):
            raise InputError(
                "The function must return the same outputs at every call. "
                "A series needs the same times at every point."
            )
        self.names = names
        return values

    def in_doubles(self) -> Outputs:
        rounded = _RoundedFunctionOutputs(self._call, self._arguments.expressions, self._trial)
        rounded.names = self.names
        return rounded

    def substitute(self, values: Mapping[str, sp.Expr]) -> Outputs:
        arguments = [substitute(argument, values) for argument in self._arguments.expressions]
        return type(self)(self._call, arguments, self._trial)

    def closed_forms(self) -> dict[str, sp.Expr]:
        raise NoClosedFormError(
            f"A Python function has no closed form. Write it in sympy. {FOR_NUMBERS}"
        )

    def __getstate__(self) -> dict[str, object]:
        """Use cloudpickle, since pickle cannot take a lambda or a nested function."""
        import cloudpickle

        return super().__getstate__() | {"_call": cloudpickle.dumps(self._call)}

    def __setstate__(self, state: dict[str, bytes]) -> None:
        import cloudpickle

        vars(self).update(state, _call=cloudpickle.loads(state["_call"]))


def _style_of(call: SharedObject[Call], columns: Array) -> Style:
    return call.content.style_at(columns)


class _RoundedFunctionOutputs(FunctionOutputs):
    """A function that is given doubles, even when precise numbers are asked for."""

    def evaluate(self, points: Points) -> Array:
        return points.arithmetic.array(super().evaluate(points.to(DOUBLE)))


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
