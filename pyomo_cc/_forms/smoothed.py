"""The problem without its kinks: rewritten exactly where that can be done, and else rounded off.

A maximum that is pushed downwards becomes a variable and two constraints. The argument of a root
that could go negative becomes a variable with a bound. The rest is off by about the `width`.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .._local.protocol import Multipliers
from .._problem.arrays import Floats, Ints
from .._problem.graph import Affine, Graph
from .._problem.nonsmooth import ARCS, Maxima, NonsmoothTerms, norms
from .._problem.problem import Box, Problem
from .._problem.rewriting import Rewriter
from .form import Form

_PRODUCTS = 1.6  # the power of the width that a complementary product may reach
_INSIDE = 1e-9  # of a condition's swing, so that rounding leaves an end on its side


@dataclass(frozen=True)
class Smoothed(Form):
    """Its further variables and rows come after the original's."""

    original: Problem
    freed: Ints  # the original's slots that are variables here
    lifted: Ints  # likewise its arguments
    sizes: Floats  # of all the variables
    is_exact: bool

    def point_in(self, x: Floats) -> Floats:
        evaluator = self.original.evaluator
        evaluator.values(x)
        further = evaluator.slots[self.freed], evaluator.arguments[self.lifted].clip(0)
        return np.nan_to_num(np.concatenate([x, *further]))

    def point_out(self, x: Floats) -> Floats:
        return x[: self.original.n]

    def multipliers_in(self, multipliers: Multipliers) -> None:
        return None

    def multipliers_out(self, multipliers: Multipliers) -> Multipliers:
        n, m = self.original.n, self.original.m
        return Multipliers(
            multipliers.constraints[:m], multipliers.lower[:n], multipliers.upper[:n]
        )


def smoothed(terms: NonsmoothTerms, width: float) -> Smoothed:
    """`width` is relative to how much each argument swings as the variables change."""
    problem, roots = terms.problem, terms.roots[0]
    lifted = roots[terms.can_be_negative(roots)]
    rewriter = Rewriter(problem.graph, len(lifted))
    exact = terms.maxima.take(terms.pushed_down)
    _round_maxima(rewriter, terms.maxima.take(~terms.pushed_down), width)
    _round_switches(rewriter, terms, width)
    _round_roots(rewriter, terms, width)
    _round_arcs(rewriter, problem.graph, width)
    above = _epigraphs(rewriter, exact)
    equal = Affine.of_slots(rewriter.extra, rewriter.width).minus(rewriter.arguments.take(lifted))
    own, objective = (rewriter.outputs.take(k) for k in np.split(np.arange(problem.m + 1), [-1]))
    graph = rewriter.graph(Affine.stack([own, above, equal, objective]))
    bounds = Box.full(len(exact.slots), -np.inf, np.inf), Box.full(len(lifted), 0, np.inf)
    limits = _relaxed(terms, width), Box.full(len(above), 0, np.inf), Box.full(len(equal), 0, 0)
    inner = Problem(
        graph, Box.stack(problem.bounds, *bounds), Box.stack(*limits), None, problem.constant
    )
    rounded = len(roots) + len(terms.complementary[0]) + (terms.switch_signs == 0).sum()
    is_exact = not (rounded or problem.graph.named(*ARCS)) and bool(terms.pushed_down.all())
    sizes = np.concatenate([terms.sizes, exact.swings, terms.swings[lifted]])
    return Smoothed(inner, problem, exact.slots, lifted, sizes, is_exact)


def within_branches(terms: NonsmoothTerms) -> Smoothed:
    """Each jump keeps the branch that it has now, and its condition becomes a constraint."""
    problem, rewriter = terms.problem, Rewriter(terms.problem.graph)
    gaps, then, otherwise = (rows[terms.switch_signs == 0] for rows in terms.switches)
    problem.evaluator.values(terms.x)
    slots, arguments = problem.graph.owners[then], problem.evaluator.arguments
    is_then = problem.evaluator.slots[slots] == arguments[then]
    rewriter.replace(
        slots, "identity", [rewriter.arguments.take(np.where(is_then, then, otherwise))]
    )
    sides = rewriter.arguments.take(gaps).scaled(np.where(is_then, 1, -1) / terms.swings[gaps])
    own, objective = (rewriter.outputs.take(k) for k in np.split(np.arange(problem.m + 1), [-1]))
    limits = Box.stack(problem.limits, Box.full(len(gaps), _INSIDE, np.inf))
    inner = Problem(
        rewriter.graph(Affine.stack([own, sides, objective])),
        problem.bounds,
        limits,
        None,
        problem.constant,
    )
    return Smoothed(inner, problem, gaps[:0], gaps[:0], terms.sizes, True)


def _sides(rewriter: Rewriter, maxima: Maxima) -> list[Affine]:
    return [side.renumbered(np.arange(rewriter.width), rewriter.width) for side in maxima.sides]


def _epigraphs(rewriter: Rewriter, maxima: Maxima) -> Affine:
    """Rows that must not be negative."""
    rewriter.free(maxima.slots)
    tops = Affine.of_slots(maxima.slots, rewriter.width).scaled(maxima.signs)
    return Affine.stack([tops.minus(side) for side in _sides(rewriter, maxima)])


def _round_maxima(rewriter: Rewriter, maxima: Maxima, width: float) -> None:
    widths = width * maxima.swings
    sides = [side.scaled(1 / widths) for side in _sides(rewriter, maxima)]
    rewriter.replace(maxima.slots, "soft_max", sides, maxima.signs * widths)


def _round_switches(rewriter: Rewriter, terms: NonsmoothTerms, width: float) -> None:
    gaps, then, otherwise = (rows[terms.switch_signs == 0] for rows in terms.switches)
    rows = [rewriter.arguments.take(each) for each in (gaps, then, otherwise)]
    rows[0] = rows[0].scaled(1 / (width * terms.swings[gaps]))
    rewriter.replace(terms.problem.graph.owners[then], "soft_if", rows)


def _round_roots(rewriter: Rewriter, terms: NonsmoothTerms, width: float) -> None:
    """A norm is shifted, which keeps it convex. Any other power stays right at 0 and far off."""
    (roots, exponents), graph = terms.roots, terms.problem.graph
    swings, is_norm = terms.swings[roots], np.isin(roots, norms(graph))
    shifted = rewriter.arguments.take(roots[is_norm]).plus(width**2 * swings[is_norm])
    rewriter.replace(graph.owners[roots[is_norm]], "sqrt", [shifted])
    is_lifted = terms.can_be_negative(roots)
    is_plain = ~(is_lifted | is_norm)
    for chosen, bases in (
        (is_lifted, Affine.of_slots(rewriter.extra, rewriter.width)),
        (is_plain, rewriter.arguments.take(roots[is_plain])),
    ):
        widths, powers = width * swings[chosen], Affine(bases.matrix * 0, exponents[chosen])
        powers.matrix.eliminate_zeros()
        slots, factors = graph.owners[roots[chosen]], widths ** exponents[chosen]
        rewriter.replace(slots, "soft_power", [bases.scaled(1 / widths), powers], factors)


def _round_arcs(rewriter: Rewriter, graph: Graph, width: float) -> None:
    """Each argument is drawn into the domain."""
    for name in ARCS:
        rows = graph.argument_rows(0, name)
        inside = rewriter.arguments.take(rows).scaled(
            np.full(len(rows), 1 + width if name == "acosh" else 1 - width)
        )
        rewriter.replace(graph.owners[rows], name, [inside])


def _relaxed(terms: NonsmoothTerms, width: float) -> Box:
    """Scholtes's relaxation."""
    limits, (rows, swings) = terms.problem.limits, terms.complementary
    room = np.zeros(len(limits))
    room[rows] = 10 * width**_PRODUCTS * swings
    return limits.widened(room)
