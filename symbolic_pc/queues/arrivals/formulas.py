"""The chance of k Poisson arrivals in a random time, derived by sympy.

    a_k = ∫ exp(−λx)·(λx)^k/k! dF(x) = (−λ)^k/k! · L⁽ᵏ⁾(λ),

where F is the law of the time, L its Laplace transform, and λ (`lam`) the rate of arrivals.

Integrals are taken once, with stand-in symbols whose signs are known, and the user's values are put
in afterwards. So sympy neither hangs nor branches on symbols without assumptions.

References
----------
L. Kleinrock, *Queueing Systems, Volume 1: Theory*, Wiley, 1975, chapter 5.
"""

from __future__ import annotations

from functools import cache, reduce
from operator import add

import sympy as sp
from sympy.matrices.expressions.matexpr import MatrixElement

from ...arithmetic.rational import Field, Ratio, tidy
from ...core.arguments import whole_number
from ...core.errors import InputError, LimitError, NoClosedFormError
from ...core.work import HOW_TO_RAISE, scaled_limit
from ...formulas.arranging import joined_powers
from ...formulas.conditions import Condition
from ...formulas.exact import FormulaLike, exact
from ...formulas.grammar import OF_LAWS
from ...formulas.symbols import fresh_symbol, symbols_of
from ...laws import Gamma, General, Hyperexponential, Hypoexponential, Law, Triangular, Uniform
from ...laws.phase_type import Phases
from ...laws.registry import LAWS, LawLike, as_law

_MAX_COUNT = 1000
"""The largest k that `poisson_count` and `poisson_tail` accept."""

_MAX_TERMS = 400
"""The most terms in one a_k. This only saves time, so it rises with the limit on work."""

_x, _lam, _shape, _rate, _end = sp.symbols("x lambda shape rate end", positive=True, cls=sp.Dummy)
_k = sp.Dummy("k", integer=True, nonnegative=True)


def has_closed_form(law: Law) -> bool:
    """Whether the a_k are formulas without integrals."""
    return law.atoms is not None or isinstance(law, Gamma | General | Phases | Uniform)


def arrival_probability(law: Law, lam: sp.Expr, k: sp.Expr) -> sp.Expr:
    """a_k, for an integer or a symbolic k.

    >>> arrival_probability(spc.Exponential("mu"), sp.Symbol("lambda"), sp.Integer(2))
    lambda**2*mu/(lambda + mu)**3
    """
    if lam == 0:
        return sp.KroneckerDelta(k, 0)
    if law.atoms is not None:
        return sp.Add(
            *(p * _in_fixed_time(time, lam, k) for time, p in zip(*law.atoms, strict=True))
        )
    if isinstance(law, General):
        return (-lam) ** k / sp.factorial(k) * law.transform(lam, k)
    if isinstance(law, Uniform):
        antiderivative = _uniform_antiderivative()
        upper = antiderivative.xreplace({_k: k, _lam: lam, _end: law.high})
        lower = antiderivative.xreplace({_k: k, _lam: lam, _end: law.low})
        return (upper - lower) / (law.high - law.low)
    if isinstance(law, Gamma):
        return gamma_arrivals(law.shape, law.rate, lam, k)
    if isinstance(law, Hyperexponential):
        branches = zip(*law.arguments, strict=True)
        return sp.Add(*(p * gamma_arrivals(sp.S.One, rate, lam, k) for p, rate in branches))
    if isinstance(law, Phases):
        if k.is_Integer:
            return _phase_sequence(law, lam, int(k) + 1)[-1]
        return _phase_general_term(law, lam, k)
    return _defining_integral(law, lam, k)


def arrival_sequence(law: Law, lam: sp.Expr, count: int) -> list[sp.Expr]:
    """The formulas of a_0 up to a_(count−1)."""
    if isinstance(law, Phases) and not isinstance(law, Hyperexponential):
        return _phase_sequence(law, lam, count)
    return [arrival_probability(law, lam, sp.Integer(k)) for k in range(count)]


def gamma_arrivals(shape: sp.Expr, rate: sp.Expr, lam: sp.Expr, k: sp.Expr) -> sp.Expr:
    """a_k for a gamma time. With a rate of 0 the time never ends, and every a_k is 0."""
    if lam == 0:
        return sp.KroneckerDelta(k, 0)
    if rate == 0:
        return sp.S.Zero
    if k.is_Integer:
        return _gamma_formula().xreplace({_shape: shape, _rate: rate, _lam: lam, _k: k})
    # The general term is written as the negative binomial law is, in the chance of an arrival.
    ways = sp.S.One if shape == 1 else sp.rf(shape, k) / sp.factorial(k)
    return ways * joined_powers(tidy(rate / (lam + rate)) ** shape * tidy(lam / (lam + rate)) ** k)


# Integrals


def _poisson(k: sp.Expr, mean: sp.Expr) -> sp.Expr:
    return sp.exp(-mean) * mean**k / sp.factorial(k)


def _in_fixed_time(time: sp.Expr, lam: sp.Expr, k: sp.Expr) -> sp.Expr:
    if time == 0:
        return sp.KroneckerDelta(k, 0)
    return _deterministic_formula().xreplace({_k: k, _lam: lam, _end: time})


def _defining_integral(law: Law, lam: sp.Expr, k: sp.Expr) -> sp.Expr:
    x = fresh_symbol("x", {*law.symbols, *symbols_of([lam, k])}, positive=True)
    given_x = _poisson(k, lam * x)
    if isinstance(law, Triangular):  # one smooth integral a side, which evalf can handle
        return sp.Add(*(sp.Integral(given_x * side, (x, a, b)) for side, a, b in law.sides(x)))
    limits = (x, *law.support)
    density = law.density_formula(x)
    if density.has(sp.Integral):  # keep its normalising integral outside ours
        return sp.Integral(given_x * law.kernel(x), limits) / sp.Integral(law.kernel(x), limits)
    return sp.Integral(given_x * density, limits)


@cache
def _deterministic_formula() -> sp.Expr:
    return sp.integrate(_poisson(_k, _lam * _x) * sp.DiracDelta(_x - _end), (_x, 0, sp.oo))


@cache
def _uniform_antiderivative() -> sp.Expr:
    return sp.gammasimp(sp.integrate(_poisson(_k, _lam * _x), (_x, 0, _end), meijerg=True))


@cache
def _gamma_formula() -> sp.Expr:
    """a_k for a gamma time.

    Its integrand is c·x^power·exp(−decay·x), so it is a Laplace transform.
    """
    integrand = _poisson(_k, _lam * _x) * Gamma(_shape, _rate).density_formula(_x)
    integrand = sp.expand(sp.powsimp(sp.expand_power_base(integrand)))
    constant, varying = integrand.as_independent(_x)
    # The derivative of its logarithm is power/x − decay.
    slope = sp.expand(sp.cancel(varying.diff(_x) / varying))
    power = slope.coeff(_x, -1)
    decay = -slope.coeff(_x, 0)
    transform = sp.laplace_transform(_x ** (_shape - 1), _x, _rate, noconds=True)
    formula = constant * transform.xreplace({_shape: power + 1, _rate: decay})
    # A rising factorial becomes a polynomial for a whole k, where gamma functions would remain.
    return formula.xreplace({sp.gamma(_k + _shape): sp.rf(_shape, _k) * sp.gamma(_shape)})


# Phase-type laws. With initial row α, generator T and exit rates t, L(s) = α·(sI − T)⁻¹·t.


def _phase_sequence(law: Phases, lam: sp.Expr, count: int) -> list[sp.Expr]:
    """The first a_k of a phase-type law. Each has one more factor of the resolvent (λI − T)⁻¹."""
    initial, generator = law.representation()
    resolvent = (lam * sp.eye(generator.rows) - generator).to_DM().to_field().inv().to_Matrix()
    field = Field([*initial, *resolvent, *law.exits, lam])

    def dot(row: list[Ratio], column: sp.Matrix) -> Ratio:
        pairs = zip(row, column, strict=True)
        return reduce(add, (value * field.ratio(entry) for value, entry in pairs))

    limit = scaled_limit(_MAX_TERMS)
    row = [field.ratio(entry) for entry in initial]
    sequence = []
    for k in range(count):
        row = [dot(row, resolvent.col(j)) for j in range(generator.rows)]
        value = dot(row, law.exits)
        if len(value.numerator) > limit:
            raise LimitError(
                f"The formula for a_{k} under {law} is too large: it has {len(value.numerator):,} "
                f"terms, and the limit is {limit:,} {HOW_TO_RAISE}. Give some symbols values. "
                "Numerical results (run, expand, lambdify) do not need it."
            )
        sequence.append(field.factored_quotient(value))
        row = [entry * field.ratio(lam) for entry in row]
    return sequence


def _phase_general_term(law: Phases, lam: sp.Expr, k: sp.Expr) -> sp.Expr:
    """a_k of a phase-type law for a symbolic k. The last resort is an entry of a matrix power."""
    initial, generator = law.representation()
    if isinstance(law, Hypoexponential) and law.symbols and len(set(law.rates)) > 1:
        return _convolution(law.rates, lam, k)
    if generator.is_upper and (not law.symbols or isinstance(law, Hypoexponential)):
        return _partial_fractions(law, lam, k)
    resolvent = (lam * sp.eye(generator.rows) - generator).inv().applyfunc(sp.cancel)
    power = sp.MatPow(sp.ImmutableMatrix(resolvent), k + 1)
    product = sp.MatMul(sp.ImmutableMatrix(initial), power, sp.ImmutableMatrix(law.exits))
    return lam**k * MatrixElement(product, 0, 0)


def _partial_fractions(law: Phases, lam: sp.Expr, k: sp.Expr) -> sp.Expr:
    """a_k for a triangular T, by partial fractions.

    L is then a signed mixture of Erlang laws' transforms, one for each order of each pole.
    """
    initial, generator = law.representation()
    shifted = _x * sp.eye(generator.rows) - generator
    transform = (initial * shifted.upper_triangular_solve(law.exits))[0]
    rates = [-entry for entry in generator.diagonal()]
    total = sp.S.Zero
    for rate in set(rates):
        order = rates.count(rate)
        regular = sp.cancel(transform * (_x + rate) ** order)
        for j in range(order):
            stages = order - j
            coefficient = regular.diff(_x, j).subs(_x, -rate) / sp.factorial(j)
            weight = sp.factor(coefficient / rate**stages)
            total += weight * gamma_arrivals(sp.Integer(stages), rate, lam, k)
    return total


def _convolution(rates: tuple[sp.Expr, ...], lam: sp.Expr, k: sp.Expr) -> sp.Expr:
    """a_k for stages in series, as a sum over the arrivals in each stage.

    This serves symbolic rates, which may turn out to be equal. Partial fractions would then divide
    by zero.
    """
    if len(rates) == 2:
        equal = gamma_arrivals(sp.Integer(2), rates[0], lam, k)
        distinct = _partial_fractions(Hypoexponential(*rates), lam, k)
        return sp.Piecewise((equal, sp.Eq(*rates)), (distinct, True))
    j = fresh_symbol(f"j{len(rates)}", symbols_of([*rates, lam, k]), integer=True, nonnegative=True)
    in_later_stages = _convolution(rates[1:], lam, j)
    in_first_stage = gamma_arrivals(sp.S.One, rates[0], lam, k - j)
    return sp.Sum(in_later_stages * in_first_stage, (j, 0, k))


# The public functions


def _checked(k: FormulaLike, rate: FormulaLike, law: LawLike) -> tuple[sp.Expr, sp.Expr, Law]:
    """Read and check the arguments of `poisson_count` and `poisson_tail`."""
    count, lam, time = exact(k, "k"), exact(rate, "The Poisson rate"), as_law(law, "The time")
    if count.is_number:
        whole_number(count, "k", 0, _MAX_COUNT)
    Condition(lam, "The Poisson rate").check()
    if time.support[0].is_extended_negative:
        raise InputError(f"A time is never negative, but {time} can be.")
    if not has_closed_form(time):
        raise NoClosedFormError(
            f"Poisson counts have no closed form under {time}. They have under gamma, uniform, "
            "phase-type, deterministic and discrete laws, and under General(B)."
        )
    return count, lam, time


def poisson_count(k: FormulaLike, rate: FormulaLike, law: LawLike) -> sp.Expr:
    """The chance of exactly k events of a Poisson process in a random time.

    Parameters
    ----------
    k : int, sympy.Expr or str
        A whole number up to 1,000, or a symbol.
    rate : number, sympy.Expr or str
        The rate of the process.
    law : Law or str
        The law of the time: gamma, uniform, phase-type, deterministic, discrete or `General`.

    Returns
    -------
    sympy.Expr
        A closed form.

    Examples
    --------
    >>> spc.poisson_count(2, "a", spc.Deterministic(1))
    a**2*exp(-a)/2
    """
    count, lam, time = _checked(k, rate, law)
    return arrival_probability(time, lam, count)


def poisson_tail(k: FormulaLike, rate: FormulaLike, law: LawLike) -> sp.Expr:
    """The chance of at least k events of a Poisson process in a random time.

    Parameters
    ----------
    k : int
        A whole number up to 1,000.
    rate : number, sympy.Expr or str
        The rate of the process.
    law : Law or str
        The law of the time, as for `poisson_count`.

    Returns
    -------
    sympy.Expr
        A closed form. Where its terms cancel, this package evaluates it in higher precision.

    Examples
    --------
    >>> spc.poisson_tail(3, 1, spc.Exponential(1))
    1/8
    """
    count, lam, time = _checked(k, rate, law)
    return 1 - sp.Add(*arrival_sequence(time, lam, whole_number(count, "k")))


OF_LAWS.update({function.__name__: (function, LAWS) for function in (poisson_count, poisson_tail)})
