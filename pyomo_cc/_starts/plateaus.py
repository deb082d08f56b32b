"""Starts away from where an exponential or a high power has gone flat."""

from __future__ import annotations

import numpy as np
from scipy.sparse.csgraph import connected_components

from .._problem.arrays import Bools, Floats, Ints, graph_of, row_entries, spliced
from .._problem.graph import Affine
from .._problem.parts import holding
from .._problem.problem import Box, Problem
from .._process.clock import Deadline
from .projection import project
from .sampling import scattered

_SATURATED, _LIVELY, _IDLE = 7.0, 2.0, 1e-4  # the size of an exponent
_HIGH, _SMALL = 3.0, 0.2  # a power, and a base that it flattens
_SAMPLES, _PROJECTED_SAMPLES = 200, 30
_LADDER = 0.1 ** np.arange(6, 18)  # beyond the sample's reach; no slope leads down from so far
_NUMBERS = 4_000_000  # in a batch
_PROJECTIONS = 12
_MISS = 1e-5  # a violation, relative to its row's terms


def saturated(problem: Problem, x: Floats) -> tuple[Ints, Box]:
    """The arguments of the nodes that are flat here, and the ranges in which they are not."""
    graph = problem.graph
    steep = graph.argument_rows(0, "exp", "tanh", "exponential")
    bases, powers = (graph.argument_rows(k, "fixed_power") for k in (0, 1))
    bases = np.append(
        bases[graph.arguments.offsets[powers] > _HIGH], graph.argument_rows(0, "fourth")
    )
    if len(steep) + len(bases):
        problem.evaluator.values(x)
    values = np.abs(problem.evaluator.arguments)
    is_idle = (values[steep] > 0) & (values[steep] < _IDLE)  # as in exp(-t / tau), with a huge tau
    steep, bases = steep[is_idle | (values[steep] > _SATURATED)], bases[values[bases] < _SMALL]
    ranges = Box.stack(Box.full(len(steep), -_LIVELY, _LIVELY), Box.full(len(bases), 0.5, np.inf))
    return np.append(steep, bases), ranges


@np.errstate(all="ignore")
def off_the_plateau(
    problem: Problem, x: Floats, flat: Bools, random: np.random.Generator, deadline: Deadline
) -> Floats | None:
    """The best of a sample of the `flat` variables, if that beats `x`.

    Parts of the problem that share no nonlinear term each take their own best.
    """
    graph, (rows, ranges) = problem.graph, saturated(problem, x)
    arguments = graph.arguments.take(rows)
    columns = np.flatnonzero(flat & graph.reached(None, arguments)[: problem.n])
    if not len(columns):
        return None
    lively = problem.with_constraints(arguments, ranges)
    others = np.setdiff1d(np.arange(problem.n), columns)
    nearest = project(holding(lively, others, x), x, 3 * _PROJECTIONS, deadline)[columns]
    count = _PROJECTED_SAMPLES if problem.equations.any() else _SAMPLES
    count, bounds = min(count, _NUMBERS // graph.slots + 2), problem.bounds.take(columns)
    around = [scattered(bounds, each, count // 2, random) for each in (x[columns], nearest)]
    around.append(bounds.clip(x[columns, None] * _LADDER))
    points = [spliced(x, columns, each) for each in (nearest, *np.hstack(around).T)]
    if problem.equations.any():
        points = [project(holding(problem, columns, y), y, _PROJECTIONS, deadline) for y in points]
    best = _best_in_each_part(problem, np.column_stack([x, *points]))
    return best if (best[columns] != x[columns]).any() else None


def _best_in_each_part(problem: Problem, points: Floats) -> Floats:
    """The first point is feasible, and wins ties."""
    graph, m = problem.graph, problem.m
    _, slots, weights = row_entries(graph.outputs.matrix, m, m + 1)
    terms = Affine.of_slots(slots, graph.slots).scaled(weights)
    limits = Box.stack(problem.limits, Box.full(len(terms), -np.inf, np.inf))
    both = problem.with_constraints(Affine.stack([graph.outputs.take(np.arange(m)), terms]), limits)
    # The launch will mend a linear inequality, such as a budget that links all the parts.
    binding = np.append(problem.nonlinear[:-1] | problem.equations, np.ones(len(terms), dtype=bool))
    of_rows, of_columns = _parts(both, binding)
    evaluator = both.batch_evaluator(points.shape[1])
    values = evaluator.values(points)[:-1]
    sizes = (
        abs(both.graph.outputs.matrix[:-1]) @ np.abs(evaluator.slots) + both.limit_sizes[:-1, None]
    )
    misses = ~(np.abs(limits.residuals(values)) <= _MISS * sizes + 1e-9) & binding[:, None]
    misses[:, 0], values[:m] = False, 0.0
    shape = max(of_rows.max(), of_columns.max()) + 1, len(of_rows)
    costs = graph_of(of_rows, np.arange(len(of_rows)), shape) @ np.where(misses, np.inf, values)
    return points[np.arange(problem.n), np.fmin(costs, np.inf).argmin(axis=1)[of_columns]]


def _parts(problem: Problem, linking: Bools) -> list[Ints]:
    """A label for each row and each variable."""
    pattern, size = problem.jacobian_plan.outputs, problem.m + problem.n
    kept = np.append(linking, False)[pattern.rows]
    links = graph_of(pattern.rows[kept], problem.m + pattern.columns[kept], (size, size))
    return np.split(connected_components(links, directed=False)[1], [problem.m])
