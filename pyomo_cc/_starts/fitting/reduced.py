"""A fit as a function of its parameters: the equations determine the other variables."""

from __future__ import annotations

from abc import ABC, abstractmethod
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph
from scipy.sparse.linalg import splu

from ..._problem.arrays import Floats, Ints, finite_or_zero, graph_of, spliced, with_short_indices
from ..._problem.graph import Affine
from ..._problem.guess import InitialGuess
from ..._problem.problem import Box, Problem
from ..._process.clock import Deadline
from ..blocks.methods import newton
from ..blocks.stage import Stage
from ..blocks.structure import Incidence, Order
from ..blocks.sweep import Sweep
from .squares import residual_rows

_MOST_PARAMETERS = 50
_MOST_IMPLICIT = 12  # each step then costs a simulation; with more it is likely a control problem
_LARGEST = 5_000_000  # residuals, or dependent variables, times parameters
_SHARED = 3  # a parameter is in this many times as many equations as the average variable
_SUBSTITUTIONS = 10
_SOLVED = 1e-8
_NEWTON_STEPS = 6  # on all the equations at once, before they are taken in turn
_MARGIN = 0.5  # of a variable's size


class Fit(ABC):
    def __init__(
        self, problem: Problem, order: Order, parameters: Ints, guess: InitialGuess, count: int
    ):
        self.problem, self.parameters, self.guess, self.count = problem, parameters, guess, count
        self.bounds, self._order, self._rows = problem.bounds.take(parameters), order, order.rows

    @abstractmethod
    def residuals(self, p: Floats) -> Floats:
        """NaN where they are undefined, or the equations have no solution."""

    @abstractmethod
    def jacobian(self, p: Floats) -> Floats: ...

    @abstractmethod
    def start_from(self, x: Floats, deadline: Deadline) -> Floats:
        """The parameters of this point, whose other values serve as a guess from now on."""

    @abstractmethod
    def point(self, p: Floats) -> Floats: ...

    def is_free_at(self, x: Floats) -> bool:
        """Whether it is the data that decide there, and not an inequality or a plan of control."""
        problem = self.problem
        if not problem.has_inequalities or self._is_control:
            return not self._is_control
        slack = problem.limits.slacks(problem.evaluate(x)[1])
        return not (slack <= 1e-4 * problem.term_sizes()[:-1] + 1e-7)[~problem.equations].any()

    @cached_property
    def _is_control(self) -> bool:
        """Whether the parameters act one after another, each for a short while, as in MPC."""
        order, pattern = self._order, self.problem.jacobian_plan.outputs
        levels = np.full(self.problem.m + 1, -1)
        levels[self._rows] = order.levels
        used = (levels[pattern.rows] >= 0) & np.isin(pattern.columns, self.parameters)
        if not used.any():
            return False
        uses = np.bincount(pattern.columns[levels[pattern.rows] >= 0])
        if isinstance(self, Implicit) and uses.max() <= _SHARED * uses.mean():
            return True
        columns, levels = pattern.columns[used], levels[pattern.rows[used]]
        each = [levels[columns == k] for k in np.unique(columns)]
        firsts = {at.min() for at in each}
        return len(firsts) > 2 and max(map(np.ptp, each)) <= order.levels[-1] / 2

    def _simulated(self, problem: Problem, order: Order, x: Floats, deadline: Deadline) -> Floats:
        swept = Sweep(0, np.random.default_rng(0), deadline).run(problem, order, x, self.guess)
        return np.where(swept.unsolved, np.nan, swept.x)


class Explicit(Fit):
    """Each dependent variable has been replaced by its definition."""

    def __init__(
        self, problem: Problem, order: Order, parameters: Ints, guess: InitialGuess, rows: Affine
    ):
        super().__init__(problem, order, parameters, guess, len(rows))
        zeros = Box.full(len(rows), 0, 0)
        graph = problem.with_constraints(rows, zeros).graph
        kept = np.arange(graph.slots) >= problem.n
        kept[parameters] = True
        self.direct = Problem(graph.restricted(kept), self.bounds, zeros)

    def residuals(self, p: Floats) -> Floats:
        return self.direct.evaluator.values(p)[:-1].copy()

    def jacobian(self, p: Floats) -> Floats:
        pattern, evaluator = self.direct.jacobian_plan.outputs, self.direct.evaluator
        evaluator.values(p)
        matrix = np.zeros((self.count, len(p)))
        matrix[pattern.rows, pattern.columns] = evaluator.jacobian()
        return matrix

    def thinned(self, count: int) -> Problem:
        """About so many of the residuals, picked at random."""
        if self.count <= count:
            return self.direct
        rows = np.random.default_rng(0).choice(self.count, count, replace=False)
        return self.direct.subproblem(np.sort(rows))

    def start_from(self, x: Floats, deadline: Deadline) -> Floats:
        self._x, self._deadline = self.problem.bounds.clip(x), deadline
        return self._x[self.parameters]

    def point(self, p: Floats) -> Floats:
        x = spliced(self._x, self.parameters, p)
        found = self._simulated(self.problem, self._order, x, self._deadline)
        return np.where(np.isnan(found), x, found)


class Implicit(Fit):
    """Newton's method gives the dependent variables, and one factorisation their slopes."""

    def __init__(
        self, problem: Problem, order: Order, parameters: Ints, guess: InitialGuess, rows: Affine
    ):
        super().__init__(problem, order, parameters, guess, len(rows))
        equations = problem.graph.outputs.take(order.rows)
        targets = np.append(problem.limits.lower[order.rows], np.zeros(len(rows)))
        both = problem.with_constraints(Affine.stack([equations, rows]), Box(targets, targets))
        # Far from the fit, a discretised state overshoots its bounds. The local solver keeps them.
        margins = np.zeros(problem.n)
        margins[order.columns] = _MARGIN * guess.typical_or_one[order.columns]
        self._both = both.with_bounds(problem.bounds.widened(margins))
        self._order = Order(np.arange(len(order)), order.columns, order.blocks, order.levels)

    def start_from(self, x: Floats, deadline: Deadline) -> Floats:
        self._x, self._deadline = self.problem.bounds.clip(x), deadline
        self._stage = Stage(self._both, self._order, self._x.copy(), self.guess.typical_or_one)
        self._last: Floats | None = None
        self._slopes = np.zeros((len(self._order), len(self.parameters)))
        return self._x[self.parameters]

    @np.errstate(all="ignore")
    def point(self, p: Floats) -> Floats:
        if self._last is None or not np.array_equal(self._last[self.parameters], p):
            stage, x = self._stage, spliced(self._x, self.parameters, p)
            stage.x[:] = x
            ahead = self._slopes @ (self._x[self.parameters] - p)
            values = stage.moved(stage.values, ahead)
            errors = newton(stage, values, stage.sizes > 0, self._deadline, _NEWTON_STEPS)[1]
            self._last = stage.x.copy()
            if (errors > _SOLVED).any():
                self._last = self._simulated(self._both, self._order, x, self._deadline)
        return self._last

    def residuals(self, p: Floats) -> Floats:
        x = self.point(p)
        return self._both.evaluate(x)[1][len(self._order) :] + 0 * x.sum()

    def jacobian(self, p: Floats) -> Floats:
        """It is asked for at the points that a method accepts, which are the best guesses."""
        if not np.isfinite(x := self.point(p)).all():
            return np.full((self.count, len(p)), np.nan)
        count = len(self._order)
        matrix = sparse.csc_array(self._both.derivatives(x)[1])
        direct, through = matrix[:, self.parameters].toarray(), matrix[:, self._order.columns]
        try:
            slopes = splu(with_short_indices(through[:count])).solve(direct[:count])
        except RuntimeError:  # singular
            return np.full((self.count, len(p)), np.nan)
        self._x, self._slopes = x, finite_or_zero(slopes)
        return direct[count:] - through[count:] @ slopes


def recognise(problem: Problem, guess: InitialGuess) -> Fit | None:
    """None unless it is a sum of several squares with few degrees of freedom."""
    free = problem.movable.copy()
    if not 0 < free.sum() - problem.equations.sum() <= _MOST_PARAMETERS:
        return None
    if (found := residual_rows(problem)) is None:
        return None
    rows, problem = found
    freedom = free.sum() - problem.equations.sum()
    if (
        not 0 < freedom <= len(rows)
        or len(rows) < 2
        or max(len(rows), problem.n) * freedom > _LARGEST
    ):
        return None
    if _is_chain(incidence := Incidence.of(problem), freedom):
        return None
    order = _order(problem, incidence, guess)
    free[order.columns] = False
    if len(parameters := np.flatnonzero(free)) != freedom:
        return None
    if (direct := _substituted(problem, order, parameters, rows)) is not None:
        return Explicit(problem, order, parameters, guess, direct)
    is_small = freedom <= _MOST_IMPLICIT and len(order)
    return Implicit(problem, order, parameters, guess, rows) if is_small else None


def _is_chain(incidence: Incidence, freedom: int) -> bool:
    """As in tracking: more decisions hang together than any variable has equations."""
    rows, columns, n = incidence.rows, incidence.columns, len(incidence.unknowns)
    uses = np.bincount(columns).max(initial=0)
    if not 0 < uses < freedom <= incidence.equations.sum():
        return False
    graph = graph_of(n + rows, columns, (n + len(incidence.equations),) * 2)
    parts = csgraph.connected_components(graph, directed=False)[1]
    spare = np.bincount(parts, np.append(incidence.unknowns, -1.0 * incidence.equations))
    return bool(uses < spare.max())


def _order(problem: Problem, incidence: Incidence, guess: InitialGuess) -> Order:
    """Parameters occur in many equations, and what they determine in few, often linearly."""
    if not len(incidence.rows):
        return Order.of(incidence, np.full(problem.n, -1))
    uses = np.log2(np.bincount(incidence.columns, minlength=problem.n).clip(1, 16)).astype(int)
    ranks = 4 * uses + 2 * problem.in_nonlinear_terms + (guess.chosen() > 0)
    return Order.of(incidence, incidence.matching(ranks))


def _substituted(problem: Problem, order: Order, parameters: Ints, rows: Affine) -> Affine | None:
    """The rows in the parameters alone, if every other variable in them is defined outright."""
    graph = problem.graph
    if len(order):
        equations = graph.outputs.take(order.rows)
        pivots = equations.matrix[:, order.columns].diagonal()
        if not pivots.all() or order.levels[-1] >= _SUBSTITUTIONS:
            return None
        constants = equations.offsets - problem.limits.lower[order.rows]
        definitions = Affine(equations.matrix, constants).scaled(1 / pivots)
        matrix = definitions.matrix  # its pivots must cancel exactly
        matrix.data[matrix.indices == np.repeat(order.columns, np.diff(matrix.indptr))] = 1.0
        for _ in range(order.levels[-1] + 1):
            shares = rows.matrix[:, order.columns]
            matrix = sparse.csr_array(rows.matrix - shares @ definitions.matrix)
            rows = Affine(matrix, rows.offsets - shares @ definitions.offsets)
        rows.matrix.eliminate_zeros()
    used = graph.reached(None, rows)[: problem.n]
    used[parameters] = False
    return None if used.any() else rows
