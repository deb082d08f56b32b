"""The solves that an investigation may spend, counted in iterations."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..._forms.scaled import row_sizes, scaled
from ..._local.protocol import LocalRequest, LocalResult, Outcome
from ..._local.tuned_ipopt import TunedIpopt
from ..._model.compiler import CompiledModel
from ..._model.guess import read_guess
from ..._problem.arrays import Floats
from ..._problem.problem import Problem
from ..._problem.sizes import start_sizes
from ..._process.budget import Budget
from ..._process.clock import NEVER
from ..solved import Solved

_LONGEST = 150  # iterations of one launch
_EVALUATIONS = 2000  # of one solve, for each retry
_STEPS = 4  # of a line search, that count as an iteration
_SETTING_UP = 5  # iterations that a launch costs before its first
# The starts are good ones, and may lie near the edge of a function's domain.
_OPTIONS = {"bound_push": 1e-4, "bound_frac": 1e-4, "mu_strategy": "adaptive", "tol": 1e-8}


@dataclass(eq=False)
class Trials:
    solved: Solved
    left: float  # iterations
    stopped_short: bool = False

    def can_go_on(self) -> bool:
        """Ask only where there is more to try, since a refusal is reported."""
        self.stopped_short |= self.left <= 0
        return self.left > 0

    @cached_property
    def start(self) -> Floats:
        compiled = self.solved.compiled
        return compiled.problem.bounds.push_inside(compiled.start)

    @cached_property
    def units(self) -> Floats:
        """The size that the model suggests for each variable."""
        typical = read_guess(self.solved.compiled).typical
        sizes = start_sizes(self.solved.compiled.problem, self.start, typical)
        # Constants that nearly cancel would suggest a tiny one.
        return np.where(np.isnan(typical), np.maximum(sizes, 1.0), sizes)

    def launch(self, problem: Problem, x: Floats) -> LocalResult:
        """Ipopt alone, on a problem that is scaled already."""
        most = int(min(_LONGEST, max(self.left, 0)))
        result = TunedIpopt({**_OPTIONS, "max_iter": most}).solve(problem, LocalRequest(x))
        self.left -= max(result.iterations, result.evaluations / _STEPS) + _SETTING_UP
        self.stopped_short |= result.outcome is Outcome.iteration_limit and most < _LONGEST
        return result

    def minimum(self, problem: Problem, x: Floats, units: Floats, size: float) -> Floats | None:
        """A local minimum, if Ipopt finds one in these units. `size` is the objective's."""
        x = problem.bounds.clip(x)
        form = scaled(problem, units, np.append(row_sizes(problem, x, units)[:-1], size))
        result = self.launch(form.problem, form.point_in(x))
        return form.point_out(result.x) if result.outcome.converged else None

    def solve(self, compiled: CompiledModel, retries: int = 1) -> Solved | None:
        """The ordinary search. None unless it ends at a solution."""
        budget = Budget.of(_EVALUATIONS * retries * compiled.problem.evaluator.size, NEVER)
        other = self.solved.solve_other(compiled, retries, budget)
        self.left -= other.iterations + _SETTING_UP
        is_sound = other.outcome.converged and other.is_feasible and "runaway" not in other.doubts
        return other if is_sound else None
