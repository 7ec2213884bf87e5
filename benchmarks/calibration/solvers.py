"""Stationary laws at many points at once, free of the cancellation that ruins rare states."""

from collections.abc import Iterable, Mapping, Sequence

import numpy as np

Rate = np.ndarray | float
RESCALE_EVERY = 3
"""Back substitution gains at most exp(160) a state, so three cannot overflow."""


def gth(size: int, rates: Mapping[tuple[int, int], Rate]) -> list[Rate]:
    """The elimination of Grassmann, Taksar and Heyman, on the entries that are not zero."""
    rows: list[dict[int, Rate]] = [{} for _ in range(size)]
    for (i, j), rate in rates.items():
        rows[i][j] = rate
    columns: list[dict[int, Rate]] = [{} for _ in range(size)]
    for k in range(size - 1, 0, -1):
        leaving = sum(rows[k].values())
        for i in range(k):
            if k in rows[i]:
                columns[k][i] = share = rows[i].pop(k) / leaving
                for j, rate in rows[k].items():
                    if j != i:
                        rows[i][j] = rows[i].get(j, 0) + share * rate
    pi: list[Rate] = [1.0]
    for k in range(1, size):
        pi.append(sum(pi[i] * share for i, share in columns[k].items()))
        if k % RESCALE_EVERY == 0 or k == size - 1:
            scale = 1 / sum(pi)
            pi = [p * scale for p in pi]
    return pi


def birth_death(ratios: Iterable[Rate], rewards: Sequence[Sequence[float]]) -> list[Rate]:
    """The mean of each reward, given the ratios pi[n + 1]/pi[n]."""
    last, means = 1.0, [float(reward[0]) for reward in rewards]
    for n, ratio in enumerate(ratios, 1):
        last = last * ratio
        scale = 1 / (1 + last)
        last = last * scale
        means = [
            mean * scale + reward[n] * last if reward[n] else mean * scale
            for mean, reward in zip(means, rewards, strict=True)
        ]
    return means


def geometric_sums(r: Rate, n: int) -> tuple[Rate, Rate, Rate]:
    """Σ r^k and Σ k r^k over k < n, and r^n, by doubling."""
    total, moment, power, terms = 0.0, 0.0, 1.0, 0
    for bit in f"{n:b}":
        moment = moment + power * (moment + terms * total)
        total, power, terms = total * (1 + power), power * power, 2 * terms
        if bit == "1":
            total, moment, power, terms = (
                total + power,
                moment + terms * power,
                power * r,
                terms + 1,
            )
    return total, moment, power


def single_server(load: Rate, capacity: int) -> tuple[Rate, Rate, Rate, Rate]:
    """The M/M/1/N queue's chances of being empty, full and not full, and its mean length."""
    r, light = np.minimum(load, 1 / load), load <= 1
    head, moment, power = geometric_sums(r, capacity)
    total = head + power
    mean, likeliest, rarest = (moment + capacity * power) / total, 1 / total, power / total
    return (
        np.where(light, likeliest, rarest),
        np.where(light, rarest, likeliest),
        np.where(light, head, r * head) / total,
        np.where(light, mean, capacity - mean),
    )


def threshold_recovery(
    capacity: int, threshold: int, lam: Rate, mu: Rate, alpha: Rate, beta: Rate
) -> tuple[Rate, Rate, Rate, Rate]:
    """The chances of being full, serving and broken, and the mean length.

    The cut below level n gives its up state, and the balance of its down state gives that.
    """
    level, down, serving, broken, length = 1.0, 0.0, 0.0, 0.0, 0.0
    load = lam / mu
    for n in range(1, capacity + 1):
        up = load * level
        leaving = lam if n < threshold else lam + beta if n < capacity else beta
        down = (lam * down + alpha * up) / leaving
        level = up + down
        scale = 1 / (1 + level)
        serving, broken = (serving + up) * scale, (broken + down) * scale
        length, level, down = (length + n * level) * scale, level * scale, down * scale
    return level, serving, broken, length
