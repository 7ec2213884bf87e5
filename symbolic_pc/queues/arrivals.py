"""The chance of k Poisson arrivals in a random time, derived by sympy.

    a_k = ∫ exp(−λx)·(λx)^k/k! dF(x) = (−λ)^k/k! · L⁽ᵏ⁾(λ),  where L is the Laplace transform of F.

Integrals are taken once, with stand-in symbols whose signs are known, and the user's values are put in
afterwards. So sympy neither hangs nor branches on symbols without assumptions.
"""

from __future__ import annotations

from functools import cache, reduce
from operator import add

import sympy as sp

from ..arithmetic.rational import Field, Ratio
from ..core.errors import LimitError
from ..formulas.symbols import fresh_symbol, symbols_of
from ..laws import Deterministic, Gamma, Hyperexponential, Hypoexponential, Law, Triangular, Uniform
from ..laws.phase_type import Phases

_MAX_TERMS = 400
_x, _lam, _shape, _rate, _end = sp.symbols("x lambda shape rate end", positive=True, cls=sp.Dummy)
_k = sp.Dummy("k", integer=True, nonnegative=True)


def poisson(k: sp.Expr, mean: sp.Expr) -> sp.Expr:
    return sp.exp(-mean) * mean**k / sp.factorial(k)


def defining_integral(law: Law, lam: sp.Expr, k: sp.Expr) -> sp.Expr:
    x = fresh_symbol("x", {*law.symbols, *symbols_of([lam, k])}, positive=True)
    if isinstance(law, Triangular):  # one smooth integral a side, which evalf can handle
        return sp.Add(
            *(sp.Integral(poisson(k, lam * x) * side, (x, a, b)) for side, a, b in law.sides(x))
        )
    if law.density_formula(x).has(sp.Integral):
        total = sp.Integral(law.kernel(x), (x, *law.support))
        return sp.Integral(poisson(k, lam * x) * law.kernel(x), (x, *law.support)) / total
    return sp.Integral(poisson(k, lam * x) * law.density_formula(x), (x, *law.support))


def has_closed_form(law: Law) -> bool:
    return isinstance(law, Gamma | Phases | Deterministic | Uniform)


def arrival_probability(law: Law, lam: sp.Expr, k: sp.Expr) -> sp.Expr:
    """a_k, for an integer or a symbolic k.

    >>> from symbolic_pc import Exponential
    >>> arrival_probability(Exponential("mu"), sp.Symbol("lambda"), sp.Integer(2))
    lambda**2*mu/(lambda + mu)**3
    """
    if lam == 0:
        return sp.KroneckerDelta(k, 0)
    if isinstance(law, Deterministic):
        return sp.integrate(
            poisson(_k, _lam * _x) * sp.DiracDelta(_x - _end), (_x, 0, sp.oo)
        ).xreplace({_k: k, _lam: lam, _end: law.value})
    if isinstance(law, Uniform):
        upper, lower = (
            _uniform_antiderivative().xreplace({_k: k, _lam: lam, _end: end})
            for end in (law.high, law.low)
        )
        return (upper - lower) / (law.high - law.low)
    if isinstance(law, Gamma):
        return gamma_arrivals(law.shape, law.rate, lam, k)
    if isinstance(law, Hyperexponential):
        return sp.Add(
            *(p * gamma_arrivals(sp.S.One, r, lam, k) for p, r in zip(*law.arguments, strict=True))
        )
    if isinstance(law, Phases):
        return (
            phase_sequence(law, lam, int(k) + 1)[-1]
            if k.is_Integer
            else _phases_for_any_k(law, lam, k)
        )
    return defining_integral(law, lam, k)


def arrival_sequence(law: Law, lam: sp.Expr, count: int) -> list[sp.Expr]:
    """a_0 up to a_(count−1)."""
    if isinstance(law, Phases) and not isinstance(law, Hyperexponential):
        return phase_sequence(law, lam, count)
    return [arrival_probability(law, lam, sp.Integer(k)) for k in range(count)]


def _power_integral(exponent: sp.Expr, decay: sp.Expr) -> sp.Expr:
    """∫ x^(exponent−1)·exp(−decay·x) dx over (0, ∞)."""
    return _power_transform().xreplace({_shape: exponent, _rate: decay})


@cache
def _power_transform() -> sp.Expr:
    return sp.laplace_transform(_x ** (_shape - 1), _x, _rate, noconds=True)


@cache
def _uniform_antiderivative() -> sp.Expr:
    return sp.gammasimp(sp.integrate(poisson(_k, _lam * _x), (_x, 0, _end), meijerg=True))


@cache
def _gamma_formula() -> sp.Expr:
    """The integrand is a power of x times an exponential, so one Laplace transform does it."""
    integrand = sp.powsimp(
        sp.expand_power_base(poisson(_k, _lam * _x) * Gamma(_shape, _rate).density_formula(_x))
    )
    constant, varying = sp.expand(integrand).as_independent(_x)
    slope = sp.expand(sp.cancel(varying.diff(_x) / varying))
    return constant * _power_integral(slope.coeff(_x, -1) + 1, -slope.coeff(_x, 0))


def gamma_arrivals(shape: sp.Expr, rate: sp.Expr, lam: sp.Expr, k: sp.Expr) -> sp.Expr:
    if lam == 0 or rate == 0:
        return sp.KroneckerDelta(k, 0) if lam == 0 else sp.S.Zero
    formula = _gamma_formula().xreplace(
        {sp.gamma(_k + _shape): sp.rf(_shape, _k) * sp.gamma(_shape)}
    )
    result = formula.xreplace({_shape: shape, _rate: rate, _lam: lam, _k: k})
    return result.xreplace({sp.rf(1, k): sp.factorial(k)}) if not k.is_Integer else result


def phase_sequence(law: Phases, lam: sp.Expr, count: int) -> list[sp.Expr]:
    """L(s) = α·(sI − T)⁻¹·t, so each derivative is one more factor of the resolvent."""
    initial, generator = law.representation()
    resolvent = (lam * sp.eye(generator.rows) - generator).to_DM().to_field().inv().to_Matrix()
    field = Field([*initial, *resolvent, *law.exits, lam])

    def times(vector: list[Ratio], column: sp.Matrix) -> Ratio:
        return reduce(
            add, (value * field.ratio(entry) for value, entry in zip(vector, column, strict=True))
        )

    row, sequence = [field.ratio(entry) for entry in initial], []
    for k in range(count):
        row = [times(row, resolvent.col(j)) for j in range(generator.rows)]
        value = times(row, law.exits)
        if len(value.numerator) > _MAX_TERMS:
            raise LimitError(
                f"The formula for a_{k} under {law} is too large: it has {len(value.numerator):,} terms. Give some "
                "symbols values. Numerical results (run, expand, lambdify) do not need it."
            )
        sequence.append(field.factored(value.numerator) / field.factored(value.denominator))
        row = [entry * field.ratio(lam) for entry in row]
    return sequence


def _phases_for_any_k(law: Phases, lam: sp.Expr, k: sp.Expr) -> sp.Expr:
    initial, generator = law.representation()
    if isinstance(law, Hypoexponential) and law.symbols and len(set(law.rates)) > 1:
        return _convolution(law.rates, lam, k)
    if generator.is_upper and (not law.symbols or isinstance(law, Hypoexponential)):
        return _partial_fractions(law, lam, k)
    resolvent = sp.ImmutableMatrix(
        (lam * sp.eye(generator.rows) - generator).inv().applyfunc(sp.cancel)
    )
    product = sp.MatMul(
        sp.ImmutableMatrix(initial), sp.MatPow(resolvent, k + 1), sp.ImmutableMatrix(law.exits)
    )
    return lam**k * sp.matrices.expressions.matexpr.MatrixElement(product, 0, 0)


def _partial_fractions(law: Phases, lam: sp.Expr, k: sp.Expr) -> sp.Expr:
    """The transform as a signed mixture of Erlang laws, one for each order of each pole."""
    initial, generator = law.representation()
    transform = (
        initial * (_x * sp.eye(generator.rows) - generator).upper_triangular_solve(law.exits)
    )[0]
    rates, total = [-entry for entry in generator.diagonal()], sp.S.Zero
    for rate in set(rates):
        order = rates.count(rate)
        regular = sp.cancel(transform * (_x + rate) ** order)
        for j in range(order):
            weight = sp.factor(
                regular.diff(_x, j).subs(_x, -rate) / sp.factorial(j) / rate ** (order - j)
            )
            total += weight * gamma_arrivals(sp.Integer(order - j), rate, lam, k)
    return total


def _convolution(rates: tuple[sp.Expr, ...], lam: sp.Expr, k: sp.Expr) -> sp.Expr:
    """A formula for rates that may turn out to be equal, where partial fractions divide by zero."""
    if len(rates) == 2:
        equal = gamma_arrivals(sp.Integer(2), rates[0], lam, k)
        return sp.Piecewise(
            (equal, sp.Eq(*rates)), (_partial_fractions(Hypoexponential(*rates), lam, k), True)
        )
    j = fresh_symbol(f"j{len(rates)}", symbols_of([*rates, lam, k]), integer=True, nonnegative=True)
    return sp.Sum(
        _convolution(rates[1:], lam, j) * gamma_arrivals(sp.S.One, rates[0], lam, k - j), (j, 0, k)
    )
