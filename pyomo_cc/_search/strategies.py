"""The starts to try after a failure, in order."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from .._consensus.projection import project
from .._consensus.repair import enter_domains
from .search import Search
from .starts import Start, around, improved, start_at

Strategy = Callable[[Search], Start | None]

_PROJECTIONS = 30


def own_start(search: Search) -> Start:
    return search.own


def near_origin(search: Search, radius: float = 1.0) -> Start:
    problem, deadline = search.problem, search.deadline.share(0.1)
    box = around(problem.bounds, np.zeros(problem.n), radius)
    x = search.random.uniform(box.lower, box.upper)
    moved = improved(problem, x, search.options, search.random, deadline)
    return start_at(problem, search.options, f"a random point within {radius:g}", moved, x)


def projected(search: Search) -> Start:
    problem, deadline, start = search.problem, search.deadline.share(0.2), near_origin(search)
    x = enter_domains(problem, project(problem, start.x, _PROJECTIONS, deadline), search.random)
    return replace(start, origin="a projected random point", x=x)


STRATEGIES: list[Strategy] = [near_origin, own_start, projected]
