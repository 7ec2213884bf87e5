"""Plain Monte Carlo on the model itself, block by block, with standard errors."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import Executor
from dataclasses import dataclass, field
from functools import cached_property, reduce
from typing import Any

import numpy as np

from ..arithmetic.precise import Array, export
from ..chaos.fit import NOISE_FACTOR
from ..core.errors import DomainError, listing, warn, whole_number
from ..core.parallel import SharedObject, run_blocks
from ..core.tables import Table, number
from ..models.problem import Problem, bind, generator
from .sobol import Indices
from .tables import FORMATS, MOMENTS

MAX_SAMPLES = 10**10
_POWERS = 9  # the standard error of the kurtosis needs the eighth moment


@dataclass(eq=False)
class _Run:
    """What it takes to sample again, for the statistics that are found only when asked for."""

    model: Problem
    samples: int
    seed: list[int]
    mean: Array
    sd: Array
    indices: tuple[Indices, Indices] | None = None

    def sobol(self, executor: Executor | None = None) -> tuple[Indices, Indices]:
        self.indices = self.indices or _pick_freeze(
            self.model, self.samples, self.seed, self.mean, self.sd, executor
        )
        return self.indices

    @cached_property
    def covariance(self) -> tuple[Array, Array]:
        """From the same draws as the moments."""
        blocks = _blocks(_cross_sums, self.model, self.samples, [*self.seed, 0], None, self.mean)
        products, squares = reduce(np.add, blocks) / self.samples
        error = np.sqrt(np.maximum(squares - products**2, 0) / self.samples)
        return export(products * self.samples / (self.samples - 1)), export(error)


@dataclass(frozen=True, eq=False)
class MonteCarloEstimates:
    """Moments, each with shape (outputs,). The covariance and the indices are sampled when first asked for."""

    mean: Array
    variance: Array
    sd: Array
    skewness: Array
    kurtosis: Array
    _run: _Run = field(repr=False)
    _are_errors: bool = field(repr=False)

    @property
    def sobol(self) -> Indices:
        return self._run.sobol()[self._are_errors]

    @property
    def covariance(self) -> Array:
        return self._run.covariance[self._are_errors]


@dataclass(frozen=True, eq=False, repr=False)
class MonteCarlo(MonteCarloEstimates):
    """The result of `monte_carlo`. `standard_error` has the same statistics under the same names."""

    outputs: tuple[str, ...]
    inputs: tuple[str, ...]
    samples: int
    standard_error: MonteCarloEstimates
    warnings: tuple[str, ...]

    def __repr__(self) -> str:
        return f"<MonteCarlo of {listing(self.outputs, 3)} in {listing(self.inputs)}: {self.samples:,} samples>"

    def _repr_html_(self) -> str:
        rows = [
            [name, *(with_error(self, moment, i) for moment in MOMENTS)]
            for i, name in enumerate(self.outputs)
        ]
        return Table(f"Monte Carlo, {self.samples:,} samples", ["output", *MOMENTS], rows).html()


def with_error(result: MonteCarlo, moment: str, row: int) -> str:
    value, error = getattr(result, moment)[row], getattr(result.standard_error, moment)[row]
    return number(value, FORMATS[moment]) + (
        "" if np.isnan(value) else f" ± {number(error, '.1e')}"
    )


def monte_carlo(
    outputs: Any,
    inputs: Mapping[Any, Any],
    *,
    samples: int = 10_000,
    rng: Any = None,
    sobol: bool = False,
    executor: Executor | None = None,
) -> MonteCarlo:
    """Estimate what `expand` gives, from random draws. `outputs` and `inputs` are as for `expand`.

    Sobol' indices cost (inputs + 2) × samples more evaluations. They are sampled when first asked for,
    or with `sobol=True` at once and on the executor.

    >>> from symbolic_pc import Uniform
    >>> result = monte_carlo("x", {"x": Uniform(0, 1)}, samples=10_000, rng=1)
    >>> bool(abs(result.mean[0] - 0.5) < 4 * result.standard_error.mean[0])
    True
    """
    samples = whole_number(samples, "samples", 2, MAX_SAMPLES)
    model, seed = bind(outputs, inputs), generator(rng).integers(2**63, size=4).tolist()
    mean, sd, m = sample_moments(model, samples, seed, executor)
    constant = sd <= NOISE_FACTOR * model.noise(np.abs(mean)) / 4
    sd[constant], m[:, constant] = 0, np.nan
    messages = list(model.domain.warnings)
    if constant.any():
        names = listing(np.array(model.outputs.names)[constant])
        messages.append(
            f"{names} is constant to within rounding, so its skewness, kurtosis and indices are undefined."
        )
    for message in messages:
        warn(message)

    def spread(*influence: Any) -> Array:
        """The standard error of a statistic whose influence function has these coefficients in z."""
        square = sum(
            a * b * m[i + j] for i, a in enumerate(influence) for j, b in enumerate(influence)
        )
        return np.asarray(np.sqrt(np.maximum(square, 0) / samples))

    run = _Run(model, samples, seed, mean, sd)
    if sobol:
        run.sobol(executor)
    unbiased = sd * math.sqrt(samples / (samples - 1))
    relative = np.nan_to_num(spread(-1, 0, 1))
    errors = MonteCarloEstimates(
        mean=export(unbiased / math.sqrt(samples)),
        variance=export(unbiased**2 * relative),
        sd=export(unbiased * relative / 2),
        skewness=export(spread(m[3] / 2, -3, -1.5 * m[3], 1)),
        kurtosis=export(spread(m[4], -4 * m[3], -2 * m[4], 0, 1)),
        _run=run,
        _are_errors=True,
    )
    return MonteCarlo(
        mean=export(mean),
        variance=export(unbiased**2),
        sd=export(unbiased),
        skewness=export(m[3]),
        kurtosis=export(m[4]),
        _run=run,
        _are_errors=False,
        outputs=model.outputs.names,
        inputs=tuple(model.laws),
        samples=samples,
        standard_error=errors,
        warnings=tuple(messages),
    )


def _blocks(
    task: Callable[..., Any],
    model: Problem,
    samples: int,
    seed: list[int],
    executor: Executor | None,
    *extra: Any,
) -> Iterator[Any]:
    """Each block draws from a stream of its own, so it does not matter who runs it."""
    width, parcel = model.block_size(samples), SharedObject(model)
    blocks = (
        (parcel, [*seed, start], min(width, samples - start), *extra)
        for start in range(0, samples, width)
    )
    return run_blocks(task, blocks, -(-samples // width), executor, "Monte Carlo")


def _draw(
    model: Problem,
    seed: list[int],
    size: int,
    designs: Callable[..., list[list[Array]]],
    copies: int,
) -> list[Array]:
    """The model on each design made from independent draws. A draw outside the domain is made again."""
    if not model.laws:
        return [np.repeat(model([]), size, axis=1)] * 2
    rng, pending = np.random.default_rng(seed), np.arange(size)
    draws = np.empty((copies, len(model.laws), size))
    for _ in range(100):
        for draw in draws:
            draw[:, pending] = model.sample(rng.random((len(model.laws), len(pending))).T)
        pending = np.flatnonzero(
            ~np.all([model.domain.admits(model.points(d)) for d in designs(*draws)], axis=0)
        )
        if not pending.size:
            return [model(design) for design in designs(*draws)]
    raise DomainError("The inputs' laws keep falling outside the model's domain.")


def _power_sums(
    parcel: SharedObject, seed: list[int], size: int
) -> tuple[tuple[str, ...], Array, Array, Array]:
    values = _draw(parcel.content, seed, size, lambda a: [list(a)], 1)[0]
    centre = values[:, 0] + (values - values[:, :1]).mean(axis=1)
    values = values - centre[:, None]
    unit = np.maximum(np.abs(values).max(axis=1), 1e-305)
    values /= unit[:, None]
    power, sums = np.ones_like(values), []
    for _ in range(_POWERS):
        sums.append(power.sum(axis=1))
        power *= values
    return parcel.content.outputs.names, centre, unit, np.array(sums)


def _cross_sums(parcel: SharedObject, seed: list[int], size: int, mean: Array) -> Array:
    values = _draw(parcel.content, seed, size, lambda a: [list(a)], 1)[0] - mean[:, None]
    return np.array([values @ values.T, values**2 @ values.T**2])


def _moved(sums: Array, shift: Array | float, ratio: Array | float) -> Array:
    """The power sums of ratio·z + shift, from those of z."""
    return np.array(
        [
            sum(math.comb(k, j) * shift ** (k - j) * ratio**j * sums[j] for j in range(k + 1))
            for k in range(_POWERS)
        ]
    )


def sample_moments(
    model: Problem, samples: int, seed: list[int], executor: Executor | None
) -> tuple[Array, Array, Array]:
    """The mean, the standard deviation, and the standardised moments of order 0 to 8."""
    blocks = _blocks(_power_sums, model, samples, [*seed, 0], executor)
    model.outputs.names, centre, unit, sums = next(blocks)
    for _, other_centre, other_unit, other in blocks:
        wider = np.maximum(unit, np.maximum(other_unit, np.abs(other_centre - centre)))
        sums = sums * (unit / wider) ** np.arange(_POWERS)[:, None] + _moved(
            other, (other_centre - centre) / wider, other_unit / wider
        )
        unit = wider
    shift = sums[1] / samples
    central = _moved(sums, -shift, 1.0) / samples
    sd = np.sqrt(np.maximum(central[2], 0))
    with np.errstate(invalid="ignore", divide="ignore"):
        return centre + unit * shift, unit * sd, central / sd ** np.arange(_POWERS)[:, None]


def _index_sums(parcel: SharedObject, seed: list[int], size: int, mean: Array, sd: Array) -> Array:
    def designs(a: Array, b: Array) -> list[list[Array]]:
        return [list(a), list(b), *([*a[:i], b[i], *a[i + 1 :]] for i in range(len(a)))]

    with np.errstate(invalid="ignore", divide="ignore"):
        a, b, *mixed = (
            (y - mean[:, None]) / sd[:, None] for y in _draw(parcel.content, seed, size, designs, 2)
        )
        v, sums = (a * a + b * b) / 2, np.zeros((5, 2, len(mean), len(mixed)))
        for i, y in enumerate(mixed):
            for kind, t in enumerate((b * (y - a), (y - a) ** 2 / 2)):
                sums[:, kind, :, i] = [x.sum(axis=1) for x in (t, v, t * t, t * v, v * v)]
    return sums


def _pick_freeze(
    model: Problem, samples: int, seed: list[int], mean: Array, sd: Array, executor: Executor | None
) -> tuple[Indices, Indices]:
    """Saltelli's first-order and Jansen's total estimators, with the standard errors of those ratios."""
    sd = np.where(sd > 0, sd, np.nan)
    t, v, tt, tv, vv = reduce(
        np.add, _blocks(_index_sums, model, samples, [*seed, 1], executor, mean, sd)
    )
    index = t / v
    error = np.sqrt(np.maximum(tt - 2 * index * tv + index**2 * vv, 0)) / v
    return Indices(*map(export, index)), Indices(*map(export, error))
