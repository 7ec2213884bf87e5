"""Outputs bound to the laws of their inputs, and evaluated in blocks."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import sympy as sp

from ..arithmetic.precise import Array, current_bits, epsilon, finite, is_precise, precision
from ..core.errors import DomainError, InputError, LimitError, brief, listing
from ..core.parallel import SharedObject, run_blocks
from ..formulas.exact import exact
from ..formulas.points import Points, require
from ..formulas.symbols import by_name, substitute, symbols_of
from ..laws import Deterministic, Law
from ..laws.foreign import as_law, is_law
from .domain import Domain, find_domain
from .formula_outputs import FormulaOutputs
from .function import FunctionOutputs
from .outputs import Outputs
from .probes import may_change_sign, typical

MAX_VALUES = 100_000_000
"""Outputs times points that may be held at once."""

Columns = Sequence[Array]


def split_inputs(inputs: Mapping[Any, Any]) -> tuple[dict[str, Law], dict[str, sp.Expr]]:
    """The uncertain inputs' laws, and the other inputs as numbers or as formulas of the uncertain ones."""
    laws, fixed = {}, {}
    for name, value in by_name(inputs).items():
        value = (
            as_law(value, f"Input '{name}'") if is_law(value) else exact(value, f"Input '{name}'")
        )
        if isinstance(value, Law) and not isinstance(value, Deterministic):
            laws[name] = value
        else:
            fixed[name] = value.value if isinstance(value, Deterministic) else value
    for _ in range(len(fixed).bit_length()):
        fixed = {name: substitute(value, fixed) for name, value in fixed.items()}
    circular = [name for name, value in fixed.items() if symbols_of([value]).keys() & fixed.keys()]
    if circular:
        raise InputError(f"The inputs {listing(circular)} are defined in terms of themselves.")
    laws = {name: law.substitute(fixed) for name, law in laws.items()}
    for name, law in laws.items():
        if law.symbols.keys() & laws.keys():
            raise InputError(
                f"The law of '{name}', {law}, depends on an uncertain input. Inputs must be independent."
            )
    return laws, fixed


def as_outputs(outputs: Any, inputs: Mapping[Any, Any]) -> Outputs:
    if isinstance(outputs, Outputs):
        return outputs
    if isinstance(outputs, Mapping):
        if not outputs:
            raise InputError("Give at least one output.")
        return FormulaOutputs({str(name): formula for name, formula in outputs.items()})
    if isinstance(outputs, list | tuple | sp.MatrixBase) and len(outputs):
        return FormulaOutputs({f"y[{i}]": formula for i, formula in enumerate(outputs)})
    if isinstance(outputs, sp.Expr | str | int | float):
        return FormulaOutputs({"y": outputs})
    if callable(outputs):
        return FunctionOutputs(outputs, [sp.Symbol(name) for name in by_name(inputs)])
    advice = (
        " For a chain, pass chain.stationary() or chain.measures."
        if hasattr(outputs, "stationary")
        else ""
    )
    raise InputError(
        "outputs must be a stationary distribution, measures, a formula, a mapping of names to formulas, "
        f"or a function; got {brief(repr(outputs))}.{advice}"
    )


@dataclass(frozen=True, eq=False)
class Problem:
    outputs: Outputs
    laws: dict[str, Law]
    domain: Domain
    fixed: Mapping[str, sp.Expr] = field(default_factory=dict)

    def points(self, columns: Columns, precise: bool = False) -> Points:
        size = len(columns[0]) if len(columns) else 1
        return Points(
            dict(zip(self.laws, columns, strict=True)),
            size,
            is_precise(columns[0]) if len(columns) else precise,
        )

    def __call__(self, columns: Columns, precise: bool = False) -> Array:
        """The outputs (outputs, points). With no inputs there is one point."""
        points = self.points(columns, precise)
        self.domain.require(points)
        values = self.outputs.evaluate(points)
        if not finite(values).all():
            output, point = np.argwhere(~finite(values))[0]
            raise DomainError(
                f"Output '{self.outputs.names[output]}' is {float(values[output, point])}{points.where(point)}. "
                "Check for a rate of zero, or an argument outside a function's domain."
            )
        return values

    def block_size(self, total: int, precise: bool = False) -> int:
        """Depends on the model and the total alone, so that no executor can change a result."""
        if isinstance(self.outputs, FunctionOutputs):  # its cost is unknown, so leave work to share
            return min(max(8, -(-total // 32)), 8192)
        return min(
            max(
                4,
                500_000 // self.outputs.precise_cost if precise else 5_000_000 // self.outputs.cost,
            ),
            16_384,
        )

    def evaluate(
        self,
        columns: Callable[[int, int], Columns],
        total: int,
        executor: Executor | None,
        precise: bool = False,
    ) -> Array:
        """The outputs at `total` points, of which `columns(start, stop)` makes one block."""
        check_memory(len(self.outputs.names), total, precise)
        width = self.block_size(total, precise)
        if executor is None and width >= total:
            return self(columns(0, total), precise)
        parcel, bits = SharedObject(self), current_bits() if precise else None
        blocks = ((parcel, columns(i, min(i + width, total)), bits) for i in range(0, total, width))
        result = np.empty((0, total))
        for i, (names, values) in enumerate(
            run_blocks(_block, blocks, -(-total // width), executor, "Evaluating")
        ):
            self.outputs.names = names
            if i == 0:
                check_memory(len(names), total, precise)
                result = np.empty((len(names), total), dtype=values.dtype)
            result[:, i * width : (i + 1) * width] = values
        return result

    def at(self, columns: Columns, executor: Executor | None, precise: bool = False) -> Array:
        return self.evaluate(
            lambda i, j: [x[i:j] for x in columns], len(columns[0]), executor, precise
        )

    def noise(self, magnitude: Array) -> Array:
        """The rounding error to expect in each output, given the size of its values."""
        precise = is_precise(magnitude)
        return epsilon(precise) * (magnitude + self.rounding_scale) + (0 if precise else 1e-305)

    @cached_property
    def rounding_scale(self) -> Array | float:
        return self.outputs.rounding_scale(
            self.points([np.array([typical(law)]) for law in self.laws.values()])
        )

    def kinks(self, digits: int = 16) -> list[sp.Expr]:
        """Formulas of the inputs that may pass through zero, where the outputs are not smooth."""
        known = (s for s in self.outputs.kinks() if symbols_of([s]).keys() <= self.laws.keys())
        return sorted(
            (s for s in known if may_change_sign(s, self.laws, digits)), key=sp.default_sort_key
        )

    def sample(self, uniform: Array) -> list[Array]:
        """The inputs at given points (points, inputs) of the unit cube."""
        inside = np.clip(uniform, 2.0**-60, 1 - 2.0**-53)
        return [law.quantile(u) for law, u in zip(self.laws.values(), inside.T, strict=True)]

    def quasi_random(self, size: int, rng: Any) -> list[Array]:
        """A scrambled Sobol' design of at least `size` points, less any outside the domain."""
        from scipy.stats import qmc

        engine = qmc.Sobol(len(self.laws), bits=52, rng=generator(0 if rng is None else rng))
        columns = self.sample(engine.random_base2(math.ceil(math.log2(size))))
        inside = self.domain.admits(self.points(columns))
        return [x[inside] for x in columns]


def _block(
    parcel: SharedObject, columns: Columns, bits: int | None
) -> tuple[tuple[str, ...], Array]:
    with precision(bits or 53):
        values = parcel.content(columns, bits is not None)
    return parcel.content.outputs.names, values


def check_memory(outputs: int, points: int, precise: bool = False) -> None:
    most = MAX_VALUES // (10 if precise else 1)
    if max(outputs, 5) * points > most:
        raise LimitError(
            f"{points:,} points for {max(outputs, 1):,} outputs is more than the limit of {most // 5:,} points or "
            f'{most:,} values. Use fewer nodes or outputs, or method = "sparse".'
        )


def generator(rng: Any) -> np.random.Generator:
    try:
        return np.random.default_rng(rng)
    except (TypeError, ValueError):
        raise InputError(
            f"rng must be a non-negative integer seed or a numpy Generator; got {brief(repr(rng))}."
        ) from None


def bind(outputs: Any, inputs: Mapping[Any, Any], *, needs_variance: bool = True) -> Problem:
    """Check that the inputs cover the outputs' parameters and keep them in their domain."""
    laws, fixed = split_inputs(inputs)
    bound = as_outputs(outputs, inputs)
    require(bound.parameters, by_name(inputs), "law or value")
    if fixed.keys() & set(bound.parameters):
        bound = bound.substitute(fixed)
    require(
        [*bound.parameters, *(name for law in laws.values() for name in law.symbols)],
        laws,
        "law or value",
    )
    return Problem(bound, laws, find_domain(bound, laws, needs_variance), fixed)
