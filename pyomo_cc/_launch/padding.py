"""Let Ipopt take more equations than variables, by adding variables that occur nowhere.

It then regularises the dependent rows. That serves where none of them can be set aside, because
which of them follow from the others changes from place to place.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from .._local.protocol import (
    LocalRequest,
    LocalResult,
    LocalSolver,
    Multipliers,
    Progress,
    Rescaling,
)
from .._problem.problem import Box, Problem
from .._problem.rewriting import Rewriter


@dataclass(frozen=True)
class Padded:
    solver: LocalSolver
    tolerance: float
    name, takes_hints, takes_forms = "padded", True, True

    def solve(self, problem: Problem, request: LocalRequest) -> LocalResult:
        n, extra = problem.n, max(int(problem.equations.sum() - problem.movable.sum()), 0) + 1
        rewriter, bounds = (
            Rewriter(problem.graph, extra),
            Box.stack(problem.bounds, Box.full(extra, -1, 1)),
        )

        def abandon(now: Progress) -> bool:
            return bool(request.abandon and request.abandon(replace(now, x=now.x[:n])))

        x = np.append(request.x, np.zeros(extra))
        # As in any form, the user's scaling factors do not fit.
        rescaling = request.rescaling or Rescaling(self.tolerance, 1.0, 1.0)
        asked = replace(request, x=x, multipliers=None, abandon=abandon, rescaling=rescaling)
        result = self.solver.solve(
            replace(problem, graph=rewriter.graph(rewriter.outputs), bounds=bounds), asked
        )
        found, undefined_at = result.multipliers, result.undefined_at
        return replace(
            result,
            x=result.x[:n],
            multipliers=found and Multipliers(found.constraints, found.lower[:n], found.upper[:n]),
            undefined_at=None if undefined_at is None else undefined_at[:n],
        )
