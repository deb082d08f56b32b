"""Recognise convex and concave constraints by the composition rules.

"Convex" means that the function, wherever it is defined within the bounds, agrees with a convex
one. So its tangent at any such point lies below it at every other.
"""

from __future__ import annotations

from math import inf
from typing import NamedTuple

import numpy as np

from .._problem.arrays import Bools, Floats, row_entries
from .._problem.graph import Affine, Graph, Group
from .._problem.problem import Box, Problem
from .images import Power, name_of, power_of, radix_of
from .intervals import Range
from .propagation import Ranges
from .quadratics import Quadratics

# An expanded quadratic under a root must be this definite, or cancellation spoils its tangents.
_DEFINITE = 1e-4


class Shapes(NamedTuple):
    """`order` is a p >= 1 for which the function is the p-th power of a convex one that is not
    negative, or 0. It is infinite if the logarithm is convex. Norms follow from it.
    """

    convex: Bools
    concave: Bools
    order: Floats

    def take(self, rows: slice) -> Shapes:
        return Shapes(self.convex[rows], self.concave[rows], self.order[rows])


def is_convex(problem: Problem) -> bool:
    """Whether the objective and the feasible set are known to be."""
    limits = Box.stack(problem.limits, Box.full(1, -inf, 0))
    sides = convex_sides(problem.with_constraints(problem.graph.outputs, limits))
    return np.array_equal([sides.lower, sides.upper], [limits.lower, limits.upper])


@np.errstate(all="ignore")
def convex_sides(problem: Problem) -> Box:
    """The problem's limits, less those that are not known to bound a convex set."""
    graph, limits = problem.graph, problem.limits
    ranges = Ranges(graph, problem.bounds)
    ranges.forward()
    linear = np.arange(graph.slots) < graph.variables
    slots, quadratics = Shapes(linear, linear.copy(), np.zeros(graph.slots)), Quadratics(graph)
    for level in graph.levels:
        first = level.arguments.start
        rows = graph.arguments.take(np.arange(first, level.arguments.stop))
        arguments = _of_rows(rows, slots, quadratics, graph.variables)
        for group in level.groups:
            if name_of(group):
                own = group.argument(0)
                a = arguments.take(slice(own.start - first, own.stop - first))
                found = _of_nodes(graph, group, a, ranges.arguments[:, own])
                for known, new in zip(slots, found, strict=True):
                    known[group.slots] = new
    outputs = _of_rows(graph.outputs, slots, quadratics, graph.variables)
    return Box(
        np.where(outputs.concave[:-1], limits.lower, -inf),
        np.where(outputs.convex[:-1], limits.upper, inf),
    )


def _of_rows(rows: Affine, slots: Shapes, quadratics: Quadratics, variables: int) -> Shapes:
    owners, columns, values = row_entries(rows.matrix, 0, len(rows))
    quadratic = quadratics.is_quadratic[columns]

    def every(holds: Bools) -> Bools:
        return np.bincount(owners[~holds], minlength=len(rows)) == 0

    def convex(sign: float) -> Bools:
        terms = np.where(sign * values > 0, slots.convex[columns], slots.concave[columns])
        found = every(terms)
        if len(open_ := np.flatnonzero(~found & every(terms | quadratic))):
            found[open_] = quadratics.semidefinite(sign * rows.matrix[open_])
        return found

    is_convex = convex(1.0)
    order = np.where(rows.offsets >= 0, inf, 0.0)
    np.minimum.at(order, owners, np.where(values > 0, slots.order[columns], 0.0))
    polynomial = every(quadratic | (columns < variables)) & ~every(~quadratic)
    if len(open_ := np.flatnonzero(is_convex & polynomial & (order == 0))):
        least = quadratics.least_homogeneous(rows.matrix[open_], rows.offsets[open_])
        order[open_[least >= _DEFINITE]] = 2.0
    return Shapes(is_convex, convex(-1.0), order)


def _of_nodes(graph: Graph, group: Group, a: Shapes, ends: Range) -> Shapes:
    """From the shapes and the ranges of the nodes' first arguments."""
    name, never, none = name_of(group), np.zeros(group.count, dtype=bool), np.zeros(group.count)
    if power := power_of(graph, group):
        return _of_powers(power, a, ends)
    if name == "identity":
        return a
    if name in ("exp", "exponential"):
        rises = name == "exp" or radix_of(graph, group) >= 1
        convex = np.where(rises, a.convex, a.concave)
        return Shapes(convex, never, np.where(convex, inf, 0.0))
    if name in ("log", "log10"):
        return Shapes(a.order == inf, a.concave, none)
    if name == "cosh":
        return Shapes(_has_convex_size(a, ends[0] >= 0, ends[1] <= 0), never, none)
    return Shapes(never, never, none)


def _has_convex_size(a: Shapes, positive: Bools, negative: Bools) -> Bools:
    return (a.convex & a.concave) | (a.convex & positive) | (a.concave & negative)


def _of_powers(power: Power, a: Shapes, ends: Range) -> Shapes:
    exponent = power.exponent
    positive = (ends[0] >= 0) | power.fractional
    negative = (ends[1] <= 0) & ~positive
    # These are for `abs(a) ** exponent`.
    concave_size = (a.concave & positive) | (a.convex & negative)
    order = np.maximum(a.order, _has_convex_size(a, positive, negative)) * exponent
    order = np.where(exponent < 0, np.where(concave_size, inf, 0.0), order * (order >= 1))
    convex, concave = order >= 1, concave_size & (exponent > 0) & (exponent <= 1)
    concave &= positive | (exponent < 1)  # the slope of abs at 0 is that of its right branch
    kept, flipped = positive | ~power.odd, negative & power.odd
    return Shapes(
        (convex & kept) | (concave & flipped),
        (concave & kept) | (convex & flipped),
        np.where(kept, order, 0.0),
    )
