"""Feasibility-based bound tightening on the whole graph at once.

Pyomo's own does not round outwards: it narrows x in [50, 60] to the point 60 under the slack
constraint `log(1 + exp(-x)) <= 1`. A proof cannot rest on that.
"""

from __future__ import annotations

import numpy as np

from .._problem.arrays import row_entries
from .._problem.graph import Graph, Group, Level
from .._problem.problem import Box, Problem
from .._process.clock import Deadline
from . import images
from .intervals import EVERYTHING, Range, Sums, is_empty, meet, outward

_GAIN = 1e-3  # of a range's size: sweeps stop when no end moves further
_WORK = 3e6  # entries visited in all, counting `_OVERHEAD` for each group of nodes
_OVERHEAD = 1000
_FEWEST_SWEEPS = 10


class Ranges:
    """The ranges of a graph's slots and arguments, where its functions are defined."""

    def __init__(self, graph: Graph, bounds: Box) -> None:
        self._graph = graph
        self.slots = np.repeat(EVERYTHING, graph.slots, axis=1)
        self.slots[:, : graph.variables] = outward(np.array([bounds.lower, bounds.upper]))
        self.arguments = np.repeat(EVERYTHING, len(graph.arguments), axis=1)
        self.empty = False
        offsets, outputs = graph.arguments.offsets, graph.outputs
        self._sums = [Sums(*graph.level_entries(v), offsets[v.arguments]) for v in graph.levels]
        self._outputs = Sums(*row_entries(outputs.matrix, 0, len(outputs)), outputs.offsets)
        # A node that only an `Expr_if` uses may be undefined at a feasible point.
        followed = np.ones(len(graph.arguments), dtype=bool)
        for group in graph.named("if"):
            followed[group.argument(0).start : group.argument(2).stop] = False
        self._binding = graph.reached(followed)

    @np.errstate(all="ignore")
    def forward(self) -> None:
        graph = self._graph
        for level, sums in zip(graph.levels, self._sums, strict=True):
            self._narrow(self.arguments[:, level.arguments], sums.forward(self.slots))
            for group in level.groups:
                if arguments := self._arguments_of(group):
                    self._narrow_nodes(group, arguments[0], images.domain(graph, group))
                    image = images.image(graph, group, arguments)
                    self._narrow_nodes(group, self.slots[:, group.slots], image)

    @np.errstate(all="ignore")
    def backward(self, limits: Range) -> None:
        """Given that the outputs lie within these limits."""
        self._narrow(self._outputs.forward(self.slots), limits)
        self._narrow_slots(self._outputs, limits)
        for level, sums in zip(self._graph.levels[::-1], self._sums[::-1], strict=True):
            if not self.empty:
                self._narrow_arguments(level)
                self._narrow_slots(sums, self.arguments[:, level.arguments])

    def _narrow_arguments(self, level: Level) -> None:
        for group in level.groups:
            if arguments := self._arguments_of(group):
                found = images.preimages(self._graph, group, arguments, self.slots[:, group.slots])
                for argument, preimage in zip(arguments, found, strict=False):
                    self._narrow_nodes(group, argument, preimage)

    def _arguments_of(self, group: Group) -> list[Range]:
        return [self.arguments[:, group.argument(k)] for k in range(group.operator.arity)]

    def _narrow_slots(self, sums: Sums, results: Range) -> None:
        lower, upper = sums.backward(self.slots, results)
        np.maximum.at(self.slots[0], sums.columns, lower)
        np.minimum.at(self.slots[1], sums.columns, upper)
        self.empty |= bool(is_empty(self.slots).any())

    def _narrow_nodes(self, group: Group, view: Range, new: Range) -> None:
        self._narrow(view, np.where(self._binding[group.slots], new, EVERYTHING))

    def _narrow(self, view: Range, new: Range) -> None:
        view[...] = meet(view, new)
        self.empty |= bool(is_empty(view).any())


def tightened(problem: Problem, deadline: Deadline, sweeps: int | None = None) -> Box | None:
    """Bounds that every feasible point obeys, or None if there is provably no such point."""
    if problem.rounding is not None:  # an unknown error may have moved a domain too
        problem = problem.subproblem(np.flatnonzero(problem.rounding < np.inf))
    elif problem.nonlinear[-1]:  # the objective's domain is no constraint
        problem = problem.without_objective()
    graph, limits = problem.graph, problem.limits
    ranges = Ranges(graph, problem.bounds)
    outputs = np.hstack([[limits.lower, limits.upper], EVERYTHING])
    work = graph.arguments.matrix.nnz + graph.outputs.matrix.nnz
    work += _OVERHEAD * (1 + sum(1 for _ in graph.groups))
    for _ in range(min(max(_FEWEST_SWEEPS, int(_WORK / work)), sweeps or int(_WORK))):
        before = ranges.slots.copy()
        ranges.forward()
        ranges.backward(outputs)
        if ranges.empty:
            return None
        if deadline.passed or not _has_gained(before, ranges.slots):
            break
    lower, upper = ranges.slots[:, : problem.n]
    return Box(np.maximum(lower, problem.bounds.lower), np.minimum(upper, problem.bounds.upper))


@np.errstate(invalid="ignore")
def _has_gained(before: Range, after: Range) -> bool:
    size = np.minimum(after[1] - after[0], 1 + np.abs(after))
    return bool((np.abs(after - before) > _GAIN * size).any())
