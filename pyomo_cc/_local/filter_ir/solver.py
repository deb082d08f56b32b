"""Filter-IR behind the local solvers' protocol."""

from __future__ import annotations

import logging
from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from ..._problem.arrays import Floats, finite_or_zero
from ..._problem.problem import Problem
from ..protocol import LocalRequest, LocalResult, Multipliers, Outcome
from . import log, qp
from .functions import Functions
from .loop import run
from .method import Method
from .parameters import Parameters

logger = logging.getLogger("pyomo_cc")

_READ_BY_THE_PLUGIN = {"warm_start_init_point", "output_file"}
_SUMMARY_LEVEL, _ITERATION_LEVEL = 3, 5  # of print_level, as in Ipopt
_NO_HESSIAN = (
    "Filter-IR needs the exact Hessian, and this model's is too large to form. Leave out "
    "cc_local_solver, or give each long sum inside a nonlinear term its own Var and Constraint."
)


@dataclass(frozen=True)
class FilterIR:
    parameters: Parameters = Parameters()
    name = "Filter-IR"
    takes_hints, takes_forms = False, True

    @classmethod
    def configured(cls, options: Mapping[str, Any], feasibility_phase: bool) -> FilterIR:
        """`options` are Ipopt's, already checked."""
        qp.library()
        known = {field.name for field in fields(Parameters)} & set(options)
        if ignored := sorted(set(options) - known - _READ_BY_THE_PLUGIN):
            logger.warning(f"Filter-IR ignores these Ipopt options: {', '.join(ignored)}.")
        return cls(Parameters(feasibility_phase, **{name: options[name] for name in known}))

    def solve(self, problem: Problem, request: LocalRequest) -> LocalResult:
        level = self.parameters.print_level
        result = self._solve(
            problem, request if level >= _ITERATION_LEVEL else replace(request, log=None)
        )
        if request.log and level >= _SUMMARY_LEVEL:
            request.log(log.summary(result))
        return result

    def _solve(self, problem: Problem, request: LocalRequest) -> LocalResult:
        x = problem.bounds.clip(request.x)
        if problem.hessian_plan is None:
            return LocalResult(Outcome.invalid_problem, x, message=_NO_HESSIAN)
        functions, inside = Functions(problem), problem.bounds.push_inside(x)
        # On a bound, products and roots often have no slope or no derivative.
        first, second = (inside, x) if request.multipliers is None else (x, inside)
        with np.errstate(all="ignore"):
            start = functions.start(first) or functions.start(second)
            if start is None:
                return LocalResult(Outcome.invalid_number, x, evaluations=functions.evaluations)
            multipliers = _scaled(request.multipliers, functions.scales)
            parameters = self.parameters
            if request.rescaling:
                parameters = replace(parameters, constr_viol_tol=request.rescaling.violation)
            method = Method(functions, start, multipliers, parameters, request.deadline)
            return run(method, parameters, request)


def _scaled(given: Multipliers | None, scales: Floats) -> Floats:
    if given is None:
        return np.zeros(len(scales) - 1)
    return finite_or_zero(given.constraints * scales[-1] / scales[:-1])
