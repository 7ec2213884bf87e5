"""Splitting a problem's outputs into groups, so that each has only the domain that it needs."""

from __future__ import annotations

from collections import defaultdict
from dataclasses import replace
from functools import cache
from typing import NamedTuple

import numpy as np

from .domain_search import find_domain
from .problem import Problem


class Part(NamedTuple):
    """Some of a problem's outputs, by their positions, with the domain that they need."""

    rows: list[int]
    problem: Problem


def parts_of(problem: Problem) -> list[Part]:
    """Split the outputs into groups that share a domain. Nearly always there is one group.

    The tail of a law that is left out for the sake of one output may carry the higher moments of
    another, whose statistics must therefore still include it.
    """
    outputs, domain, groups = problem.outputs, problem.domain, defaultdict(list)
    has_tails = not all(np.isfinite(law.bounds).all() for law in problem.laws.values())
    if has_tails and (domain.limits or domain.joint):
        for row, name in enumerate(outputs.names):
            needs = frozenset((c.expression, c.kind) for c in outputs.own_conditions(name))
            groups[needs].append(row)
    if len(groups) < 2:
        return [Part(list(range(len(outputs.names))), problem)]

    @cache
    def problem_of(*rows: int) -> Problem:
        if len(rows) == len(outputs.names):
            return problem
        own = outputs.only([outputs.names[row] for row in rows])
        return replace(problem, outputs=own, domain=find_domain(own, problem.laws, False))

    by_domain: dict[frozenset[object], list[int]] = defaultdict(list)
    for rows in groups.values():
        by_domain[problem_of(*rows).domain.edges] += rows
    return [Part(rows, problem_of(*rows)) for rows in map(sorted, by_domain.values())]
