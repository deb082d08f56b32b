"""`scale_model`: the local solver sees the model in the units of its `scaling_factor` Suffix."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from .._forms.scaled import Scaled, scaled
from .._local.ipopt import Scaling
from .._local.protocol import LocalRequest, LocalResult, LocalSolver, Progress
from .._problem.problem import Problem


class ScaledSolver:
    """Unlike Ipopt's `user-scaling`, this moves the tolerances too, and its own scaling follows."""

    takes_forms = True

    def __init__(self, solver: LocalSolver, scaling: Scaling) -> None:
        self.name, self.takes_hints = solver.name, solver.takes_hints
        self.linear_solver = getattr(solver, "linear_solver", None)
        self.description = getattr(solver, "description", solver.name)
        self._solver, self._units = solver, 1 / abs(scaling.variables)
        self._sizes = 1 / abs(np.append(scaling.constraints, scaling.objective))
        self._last: tuple[Problem, Scaled] | None = None

    def solve(self, problem: Problem, request: LocalRequest) -> LocalResult:
        is_whole = (problem.n, problem.m + 1) == (len(self._units), len(self._sizes))
        if request.rescaling or not is_whole:
            return self._solver.solve(problem, request)
        form = self._form(problem)
        return form.result_out(self._solver.solve(form.problem, _taken_in(form, request)))

    def _form(self, problem: Problem) -> Scaled:
        """Launches share it, and so its plans for the derivatives."""
        last = self._last
        if last is None or last[0] is not problem:
            last = self._last = problem, scaled(problem, self._units, self._sizes)
        return last[1]


def _taken_in(form: Scaled, request: LocalRequest) -> LocalRequest:
    def abandon(progress: Progress) -> bool:
        x, objective = form.point_out(progress.x), progress.objective / form.factors[-1]
        return bool(
            request.abandon and request.abandon(replace(progress, x=x, objective=objective))
        )

    multipliers = request.multipliers and form.multipliers_in(request.multipliers)
    return replace(request, x=form.point_in(request.x), multipliers=multipliers, abandon=abandon)
