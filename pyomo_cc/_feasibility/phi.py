"""The inner problem: minimise `phi(x, p) = sum(w(p c(x))) / p` under the other constraints."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from math import inf

import numpy as np
from scipy import sparse

from .._local.ipopt import Ipopt
from .._local.protocol import LocalRequest, Outcome, Progress
from .._problem.arrays import Bools, Call, Floats, Ints
from .._problem.graph import Affine, Graph, lay_out
from .._problem.problem import Box, Problem
from .._process.clock import Deadline
from .weighting import Weighting

_ITERATIONS = 150
_PATIENCE, _DECREASE = 15, 1e-5  # iterations in a row that lower phi by less, relatively
_MET = 1e-7  # violation of the inner problem's constraints
_WIDE = 300  # variables in a constraint, beyond which its term would fill the Hessian
_SLACK = 1e-9  # that turns an equation into a range


class _Term:
    """The operator `w(p (c - level)) / p`. Its parameters change without a new plan."""

    name, arity, varying, pairs = "weighting", 1, (0,), ((0, 0),)

    def __init__(self, weighting: Weighting) -> None:
        self.weighting, self.p, self.level = weighting, 0.0, 0.0

    @np.errstate(all="ignore")
    def at(self, c: Floats) -> tuple[Floats, Floats, Floats]:
        value, slope, bend = self.weighting(self.p * (c - self.level))
        value = value / self.p if self.p else slope * (c - self.level)
        return value + 0 * c, slope, self.p * bend  # an infinite c has no value

    def bind(
        self,
        arguments: Sequence[Floats],
        value: Floats,
        first: Sequence[Floats],
        second: Sequence[Floats],
    ) -> tuple[list[Call], list[Call], list[Call]]:
        def fill() -> None:
            value[...], first[0][...], second[0][...] = self.at(arguments[0])

        return [(fill, ())], [], []


@dataclass(frozen=True)
class Minimum:
    p: float
    x: Floats
    phi: float
    slope: float  # of phi in p
    weights: Floats  # for each constraint: its net weight, or its multiplier
    outcome: Outcome


class _Watch:
    """Ends a solve when asked to, or when phi has stopped falling, as at a kink or an asymptote."""

    def __init__(self, n: int, stop: Callable[[Floats, float], bool]) -> None:
        self.outcome: Outcome | None = None
        self.x = np.empty(0)
        self._n, self._stop, self._least, self._idle = n, stop, inf, 0

    def __call__(self, progress: Progress) -> bool:
        phi = progress.objective
        if self._stop(progress.x[: self._n], phi):
            self.x, self.outcome = progress.x.copy(), Outcome.abandoned
        elif progress.violation <= _MET:
            self._idle = 0 if phi < self._least - _DECREASE * abs(phi) else self._idle + 1
            if phi < self._least:
                self.x, self._least = progress.x.copy(), phi
            if self._idle >= _PATIENCE:
                self.outcome = Outcome.acceptable
        return self.outcome is not None


class Phi:
    """Each limit of a `soft` constraint gives one `c(x) <= 0`: its excess over its scale."""

    def __init__(self, problem: Problem, soft: Bools, scales: Floats, weighting: Weighting) -> None:
        self._problem, self._scales, self._term = problem, scales, _Term(weighting)
        limits = problem.limits
        upper = np.flatnonzero(soft & (limits.upper < inf))
        lower = np.flatnonzero(soft & (limits.lower > -inf))
        self._rows = np.concatenate([upper, lower])
        self._factors = np.concatenate([1 / scales[upper], -1 / scales[lower]])
        self._limits = np.concatenate([limits.upper[upper], limits.lower[lower]])
        widths = problem.row_lengths
        self._hard = np.flatnonzero(~soft & (widths > 0))
        self._lifted = np.flatnonzero(widths[self._rows] > _WIDE)
        self._inner = self._inner_problem()

    def __len__(self) -> int:
        return len(self._rows)

    @np.errstate(all="ignore")
    def sides(self, x: Floats) -> Floats:
        return self._factors * (self._problem.evaluate(x)[1][self._rows] - self._limits)

    def value(self, x: Floats, p: float) -> float:
        self._term.p, self._term.level = p, 0.0
        return float(self._term.at(self.sides(x))[0].sum())

    def minimise(
        self,
        x: Floats,
        p: float,
        deadline: Deadline,
        stop: Callable[[Floats, float], bool] = lambda x, phi: False,
        level: float = 0.0,
    ) -> Minimum:
        """From `x`, asking `stop` at each iterate. `level` is taken from every `c`."""
        self._term.p, self._term.level = p, level
        watch = _Watch(self._problem.n, stop)
        start = np.concatenate([x, np.nan_to_num(self.sides(x)[self._lifted])])
        result = Ipopt(_options(p)).solve(self._inner, LocalRequest(start, deadline, abandon=watch))
        x = self._problem.bounds.clip((watch.x if watch.outcome else result.x)[: len(x)])
        sides = self.sides(x)
        values, slopes, _ = self._term.at(sides)
        with np.errstate(all="ignore"):
            phi = float(values.sum())
            slope = float(slopes @ (sides - level) - phi) / p if p else np.nan
            weights = np.bincount(self._rows, slopes * self._factors, self._problem.m) + 0.0
            if result.multipliers is not None:
                weights[self._hard] = result.multipliers.constraints[: len(self._hard)]
            weights = np.nan_to_num(np.abs(weights) * self._scales)
        return Minimum(p, x, phi, slope, weights, watch.outcome or result.outcome)

    def _inner_problem(self) -> Problem:
        """The terms are one more level of nodes. A wide `c` gets a variable and an equation."""
        problem, count, extra = self._problem, len(self), len(self._lifted)
        graph, n = problem.graph, problem.n
        width = graph.slots + extra + count
        numbers = np.arange(graph.slots) + extra * (np.arange(graph.slots) >= n)
        outputs = graph.outputs.renumbered(numbers, width)
        bodies = outputs.take(self._rows)
        sides = sparse.csr_array(bodies.matrix * self._factors[:, None])
        offsets = self._factors * (bodies.offsets - self._limits)
        own = _ones(np.arange(extra), n + np.arange(extra), (extra, width))
        links = Affine(sparse.csr_array(sides[self._lifted] - own), offsets[self._lifted])
        choice = np.arange(count)
        choice[self._lifted] = count + np.arange(extra)
        terms = Affine.stack([Affine(sides, offsets), Affine(own, np.zeros(extra))]).take(choice)
        total = _ones(np.zeros(count, dtype=int), np.arange(width - count, width), (1, width))
        rows = Affine.stack([outputs.take(self._hard), links, Affine(total, np.zeros(1))])
        layout = [[(g.operator, g.count) for g in level.groups] for level in graph.levels]
        levels = lay_out(n + extra, [*layout, [(self._term, count)]])
        arguments = Affine.stack([graph.arguments.renumbered(numbers, width), terms])
        return Problem(
            Graph(n + extra, levels, arguments, rows).with_outputs(rows),
            Box.stack(problem.bounds, Box.full(extra, -inf, inf)),
            Box.stack(self._hard_limits(), Box.full(extra, 0, 0)),
        )

    def _hard_limits(self) -> Box:
        """Ipopt ignores the objective, or refuses, unless variables outnumber equations."""
        limits = self._problem.limits.take(self._hard)
        equality = limits.lower == limits.upper
        if equality.sum() < self._problem.movable.sum():
            return limits
        slack = _SLACK * equality * np.maximum(1, np.abs(np.where(equality, limits.upper, 0.0)))
        return limits.widened(slack)


def _options(p: float) -> dict[str, float | int]:
    # Phi's features shrink like 1 / p, and the barrier must not drown them.
    size = 1 / max(p, 1.0)
    return {
        "max_iter": _ITERATIONS,
        "mu_init": 1e-3 * size,
        "bound_push": 1e-3 * size,
        "bound_frac": 1e-3 * size,
        "bound_relax_factor": 0.0,
        "constr_viol_tol": 1e-8,
        "dual_inf_tol": 1e-5,  # Ipopt's own scaling would excuse far more after a steep start
        "acceptable_dual_inf_tol": 1e-2,
        "compl_inf_tol": min(1e-4, 1e-3 * size),
    }


def _ones(rows: Ints, columns: Ints, shape: tuple[int, int]) -> sparse.csr_array:
    return sparse.csr_array((np.ones(len(rows)), (rows, columns)), shape)
