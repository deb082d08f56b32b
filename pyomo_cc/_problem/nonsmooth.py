"""Where a problem is not smooth: maxima, switches, roots at zero, poles and complementarity."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .arrays import Bools, Floats, Ints, row_entries
from .graph import Affine, Graph
from .problem import Problem

_PROBES = 6
_REACH = 0.5  # of a variable's size
_NEAR = 1e-3  # the distance of an argument from its corner, relative to its swing
_NIL = 1e-7  # a limit that stands for 0
ARCS = "asin", "acos", "acosh"  # their slope is infinite at 1 or -1, like a root's at 0
_RISING = "identity", "exp", "log", "log10", "sqrt", "cube", "tanh", "atan", "sinh", "asinh"


@dataclass(frozen=True)
class Maxima:
    """Nodes that are `signs` times the larger of two rows: `abs`, and some of `Expr_if`."""

    slots: Ints
    signs: Floats
    sides: tuple[Affine, Affine]
    swings: Floats  # of the difference between the sides

    def take(self, chosen: Bools) -> Maxima:
        k, (first, second) = np.flatnonzero(chosen), self.sides
        return Maxima(self.slots[k], self.signs[k], (first.take(k), second.take(k)), self.swings[k])


class NonsmoothTerms:
    """Found by probing around a point, so that it does not matter how they are written."""

    @np.errstate(all="ignore")
    def __init__(self, problem: Problem, x: Floats, sizes: Floats) -> None:
        self.problem, self.x, self.sizes, self._graph = problem, x, sizes, problem.graph
        moves = np.random.default_rng(0).uniform(0.2, 1, (problem.n, _PROBES // 2))
        moves *= _REACH * np.random.default_rng(1).choice([-1, 1], moves.shape) * sizes[:, None]
        points = problem.bounds.clip(x[:, None] + np.hstack([0 * moves[:, :1], moves, -moves]))
        evaluator = problem.batch_evaluator(1 + _PROBES)
        self._outputs, self._arguments = evaluator.values(points), evaluator.arguments
        self.arguments, self.swings = self._arguments[:, 0], _swings(self._arguments)
        self.objective_swing = float(_swings(self._outputs[-1:])[0])

    def is_near(self, rows: Ints) -> Bools:
        """Whether these arguments are about 0."""
        return np.abs(self.arguments[rows]) <= _NEAR * self.swings[rows]

    @cached_property
    def switches(self) -> tuple[Ints, Ints, Ints]:
        """Of each `Expr_if` on one inequality, the rows of that gap and of the two branches."""
        graph, gaps = self._graph, np.full(self._graph.slots, -1)
        steps = graph.argument_rows(0, "positive", "nonnegative")
        gaps[graph.owners[steps]] = steps
        tests, then, otherwise = (graph.argument_rows(k, "if") for k in range(3))
        pointers, slots = graph.arguments.matrix.indptr, graph.arguments.matrix.indices
        found = gaps[slots[pointers[tests].clip(max=len(slots) - 1)]]
        kept = (pointers[tests + 1] == pointers[tests] + 1) & (found >= 0)
        kept &= np.isfinite(self.arguments[then] + self.arguments[otherwise])
        return found[kept], then[kept], otherwise[kept]

    @cached_property
    @np.errstate(all="ignore")
    def switch_signs(self) -> Floats:
        """1 where a switch takes the larger branch, -1 the smaller, and 0 for any other."""
        gaps, then, otherwise = (self._arguments[rows] for rows in self.switches)
        ratios = np.where(np.abs(gaps) > _NEAR * _swings(gaps)[:, None], then - otherwise, np.nan)
        ratios /= gaps
        low, high = np.fmin.reduce(ratios, axis=1), np.fmax.reduce(ratios, axis=1)
        is_even = (high - low <= 1e-7 * np.abs(high)) & (np.isfinite(ratios).sum(axis=1) > 1)
        return np.where(is_even, np.sign(high), 0.0)

    @cached_property
    @np.errstate(all="ignore")
    def jumps(self) -> Bools:
        """For each switch, whether its branches would not meet where it turns."""
        gaps, then, otherwise = (self._arguments[rows] for rows in self.switches)
        steps = then - otherwise
        changes = np.fmax.reduce(np.abs(steps - steps[:, :1]), axis=1)
        reach = (np.abs(gaps[:, 0]) / _swings(gaps)).clip(_NEAR)
        is_in_reach = reach <= 1
        return np.asarray((np.abs(steps[:, 0]) > 20 * reach * changes) & is_in_reach)

    @cached_property
    def maxima(self) -> Maxima:
        graph, chosen = self._graph, self.switch_signs != 0
        inside, signs = graph.argument_rows(0, "abs"), self.switch_signs[chosen]
        first, second = (np.append(inside, rows[chosen]) for rows in self.switches[1:])
        ones = np.ones(len(inside))
        factors = np.append(ones, signs), np.append(-ones, signs)
        gaps = self._arguments[first] * factors[0][:, None]
        gaps -= self._arguments[second] * factors[1][:, None]
        sides = (
            graph.arguments.take(first).scaled(factors[0]),
            graph.arguments.take(second).scaled(factors[1]),
        )
        return Maxima(graph.owners[first], factors[0], sides, _swings(gaps))

    @cached_property
    def pushed_down(self) -> Bools:
        """For each maximum, whether all that depends on it would gain from its being less."""
        problem, graph, maxima = self.problem, self._graph, self.maxima
        limits, is_rising = problem.limits, np.zeros(len(graph.arguments), dtype=bool)
        is_rising[graph.argument_rows(0, *_RISING)] = True
        for branches in self.switches[1:]:
            is_rising[branches[self.switch_signs != 0]] = True
        tests = graph.argument_rows(0, "if")  # that of a maximum is no use of its sides
        is_counted = np.ones(len(graph.arguments), dtype=bool)
        is_counted[tests[np.isin(graph.owners[tests], maxima.slots)]] = False
        harms = np.zeros((2, graph.slots), dtype=bool)  # by rising, and by falling
        of_rows = np.append([limits.upper < np.inf, limits.lower > -np.inf], [[1], [0]], 1) > 0
        _spread(harms, of_rows, *row_entries(graph.outputs.matrix, 0, problem.m + 1))
        for level in reversed(graph.levels):
            rows = level.arguments
            of_rows = harms[:, graph.owners[rows]]
            of_rows = np.where(is_rising[rows], of_rows, of_rows.any(axis=0)) & is_counted[rows]
            _spread(harms, of_rows, *graph.level_entries(level))
        return ~harms[(maxima.signs > 0).astype(int), maxima.slots]

    @cached_property
    def roots(self) -> tuple[Ints, Floats]:
        """The arguments and exponents of powers that have no second derivative at 0."""
        graph = self._graph
        squares, others = (graph.argument_rows(0, name) for name in ("sqrt", "fixed_power"))
        powers = graph.arguments.offsets[graph.argument_rows(1, "fixed_power")]
        rough = (powers > 0) & (powers < 2)
        exponents = np.append(np.full(len(squares), 0.5), powers[rough])
        return np.append(squares, others[rough]), exponents

    @cached_property
    def steep(self) -> Ints:
        """The arguments of roots and arcs that are near the edge of their domains."""
        roots, arcs = self.roots[0], self._graph.argument_rows(0, *ARCS)
        is_near = np.abs(np.abs(self.arguments[arcs]) - 1) <= _NEAR * self.swings[arcs]
        return np.append(roots[self.is_near(roots)], arcs[is_near])

    def can_be_negative(self, rows: Ints) -> Bools:
        return np.asarray((self._arguments[rows] < 0).any(axis=1))

    @cached_property
    def complementary(self) -> tuple[Ints, Floats]:
        """The constraints that hold products of one sign to 0, and the swings of those."""
        rows = complementary_rows(self.problem)
        return rows, _swings(self._outputs[rows])

    def double_zeros(self) -> Ints:
        """Those of these constraints in which both factors of a product are about 0."""
        graph, rows = self._graph, self.complementary[0]
        first, second = (graph.argument_rows(k, "product") for k in (0, 1))
        is_double = np.zeros(graph.slots)
        is_double[graph.owners[first]] = self.is_near(first) & self.is_near(second)
        return rows[abs(graph.outputs.take(rows).matrix) @ is_double > 0]


def complementary_rows(problem: Problem) -> Ints:
    graph, limits, m = problem.graph, problem.limits, problem.m
    is_product = np.zeros(graph.slots, dtype=bool)
    is_product[graph.owners[graph.argument_rows(0, "product")]] = True
    rows, slots, coefficients = row_entries(graph.outputs.matrix, 0, m)
    counts = np.bincount(rows, minlength=m).clip(1)
    signs = np.bincount(rows, np.sign(coefficients) * is_product[slots], m) / counts
    found = (np.abs(signs) == 1) & (np.abs(np.where(signs > 0, limits.upper, limits.lower)) <= _NIL)
    if (found & (counts > 1)).any():  # products of either sign can add up to 0 in many ways
        pattern = problem.jacobian_plan.outputs
        unsigned = np.bincount(pattern.rows, problem.bounds.lower[pattern.columns] < 0, m + 1)
        found &= (counts == 1) | (unsigned[:m] == 0)
    return np.flatnonzero(found)


def has_switches(graph: Graph) -> bool:
    """Kinks that iterates hop over. That of a norm is one point, which they must come near."""
    return bool(graph.named("abs", "if"))


def has_kinks(graph: Graph) -> bool:
    return bool(has_switches(graph) or (graph.named("sqrt") and len(norms(graph))))


def has_edges(graph: Graph) -> bool:
    return bool(graph.named("sqrt", "fixed_power", *ARCS))


def norms(graph: Graph) -> Ints:
    """The arguments of roots that are plain sums of squares, and so have a kink at 0."""
    is_square = np.zeros(graph.slots, dtype=bool)
    is_square[graph.owners[graph.argument_rows(0, "square")]] = True
    for name in ("identity", "sqrt"):
        sums = graph.arguments.take(found := graph.argument_rows(0, name))
        rows, slots, weights = row_entries(sums.matrix, 0, len(sums))
        others = np.bincount(rows, ~is_square[slots] | (weights < 0), len(sums))
        found = found[(others == 0) & (sums.offsets == 0)]
        is_square[graph.owners[found]] = True
    return found


def divisors(graph: Graph, rows: Ints) -> Ints:
    """The arguments that these outputs divide by."""
    bases, powers = (graph.argument_rows(k, "fixed_power") for k in (0, 1))
    powers_of = graph.arguments.offsets[powers]
    found = [graph.argument_rows(0, "reciprocal"), graph.argument_rows(1, "divide")]
    every = np.concatenate([*found, bases[(powers_of < 0) & (powers_of % 1 == 0)]])
    return every[graph.reached(None, graph.outputs.take(rows))[graph.owners[every]]]


def _swings(values: Floats) -> Floats:
    """How much each row changes from its first column; 1 where that is not known."""
    swings = np.fmax.reduce(np.abs(values - values[:, :1]), axis=1, initial=0.0)
    return np.where((swings > 0) & (swings < np.inf), swings, 1.0)


def _spread(harms: Bools, of_rows: Bools, rows: Ints, slots: Ints, coefficients: Floats) -> None:
    for side in (0, 1):
        harms[side, slots[of_rows[np.where(coefficients > 0, side, 1 - side), rows]]] = True
