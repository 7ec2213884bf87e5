import itertools
import math

import numpy as np
import pytest
import sympy as sp
from oracles import ALPHA, LAM, MU, approx, refused, solve_dense, threshold_queue

import symbolic_pc as spc
from benchmarks.models import two_queues
from symbolic_pc.arithmetic import modular
from symbolic_pc.markov.symbolic.modular_interpolation import Interpolation


@pytest.fixture
def interpolated(monkeypatch):
    """Lists whether each interpolation gave an answer."""
    answers, weights = [], Interpolation.weights

    def recorded(self):
        answers.append((found := weights(self)) is not None)
        return found

    monkeypatch.setattr(Interpolation, "weights", recorded)
    return answers


@pytest.mark.slow
def test_two_queues_of_a_hundred_states(interpolated):
    chain, point = two_queues(9), {LAM: 2, MU: 7, ALPHA: 3}
    numerators, denominator = chain.stationary().polynomials()
    at = [point[symbol] for symbol in denominator.ring.symbols]
    weights = sp.Matrix([[value_at(numerator, at) for numerator in numerators]])
    assert interpolated == [True]
    assert min(weights) > 0
    assert (weights * chain.matrix.subs(point)).is_zero_matrix


def value_at(polynomial, point):
    return sum(int(c) * math.prod(map(pow, point, powers)) for powers, c in polynomial.items())


@pytest.mark.parametrize(
    "rates",
    [
        [LAM, MU, 3 * ALPHA],
        [LAM**2, LAM * MU, 10**30 * MU**2],
        [LAM, 1 - LAM, (1 - LAM) * MU, sp.Rational(1, 7)],
        [LAM / (1 + MU), sp.exp(-MU), 2],
        [2**31 - 1, (2**31 - 1) * LAM],  # every exit rate is zero modulo the first prime
    ],
    ids=str,
)
def test_dense_chains_against_a_linear_solve(rates, interpolated, monkeypatch):
    monkeypatch.setattr(Interpolation, "cost", lambda self: 0)
    rng, pairs = np.random.default_rng(0), itertools.permutations(range(6), 2)
    chain = spc.CTMC.from_transitions([(i, j, rates[rng.integers(len(rates))]) for i, j in pairs])
    point = {LAM: sp.Rational(2, 7), MU: sp.Rational(5, 3), ALPHA: 11}
    found = [float(formula.xreplace(point).evalf(30)) for formula in chain.stationary().values()]
    assert interpolated == [True]
    assert found == approx(solve_dense(chain.matrix.subs(point)), rel=1e-14)


def test_the_common_factor_of_the_tree_polynomials_is_removed(interpolated, monkeypatch):
    monkeypatch.setattr(Interpolation, "cost", lambda self: 0)
    chain = spc.CTMC.from_transitions([(n, (n + 1) % 4, LAM + MU * int(n == 0)) for n in range(4)])
    assert [p.as_expr() for p in chain.stationary().polynomials()[0]] == [LAM, *[LAM + MU] * 3]
    assert interpolated == [True]


def test_a_queue_in_which_much_cancels_is_left_to_elimination(interpolated):
    threshold_queue(20).stationary().polynomials()
    assert interpolated == []


def test_elimination_takes_over_from_an_interpolation_that_is_wrong(interpolated, monkeypatch):
    monkeypatch.setattr(Interpolation, "_prime_count", 1)  # too few for these coefficients
    chain, point = spc.CTMC(two_queues(4).matrix.subs(MU, 99 * MU)), {LAM: 2, MU: 7, ALPHA: 3}
    found = float(chain.stationary()[0].xreplace(point))
    assert interpolated == [False]
    assert found == approx(solve_dense(chain.matrix.subs(point), 30)[0], rel=1e-14)


def test_interpolation_obeys_the_limit_on_work(interpolated):
    with spc.work_limit(1e7), refused("10,000,000 units of work"):
        two_queues(9).stationary().polynomials()
    assert interpolated == []


def test_modular_arithmetic_against_python_integers():
    moduli = list(itertools.islice(modular.primes(), 3))
    prime, rng = moduli[0], np.random.default_rng(0)
    left, right = rng.integers(prime - 99, prime, (2, 1500)), rng.integers(0, prime, (1500, 3))
    exact = left.astype(object) @ right.astype(object) % prime
    assert modular.matrix_product(left, right, prime).tolist() == exact.tolist()
    assert (modular.inverses(left[0], prime) * left[0] % prime == 1).all()
    numbers = [0, -1, 2**90, -(2**91) + 7]
    remainders = np.array([[n % modulus for modulus in moduli] for n in numbers])
    assert modular.chinese_remainder(moduli)(remainders).tolist() == numbers
