"""The starts, options and test of success that the benchmarks share."""

from __future__ import annotations

import logging
import math
import os
import time
from typing import Any

import numpy as np
import pyomo.environ as pyo

import pyomo_cc  # noqa: F401

IPOPT_OPTIONS = {"constr_viol_tol": 1e-6, "bound_relax_factor": 0}
PLAIN = {"cc_variant": "none", "cc_retries": 0, "cc_verify": "no"}
TOLERANCE = 1e-6
GRACE = 2.0  # seconds that a call may overrun its limit
_FAR = 1e4


def cpu_time() -> float:
    """With that of the processes in which large problems are launched."""
    return time.process_time() + sum(os.times()[2:4])


def set_start(model: Any, start: str) -> None:
    """`none` gives no values; `r<seed>` gives random ones within the bounds."""
    variables = [v for v in model.component_data_objects(pyo.Var) if not v.fixed]
    values: list[Any] = [None] * len(variables)
    if start != "none":
        lower, upper = np.array([_range(*variable.bounds) for variable in variables]).T
        values = np.random.default_rng(int(start[1:])).uniform(lower, upper).tolist()
    for variable, value in zip(variables, values, strict=True):
        variable.set_value(value, skip_validation=True)


def _range(lower: float | None, upper: float | None) -> tuple[float, float]:
    if lower is None:
        lower = -_FAR if upper is None or upper > -_FAR else upper - _FAR
    if upper is None:
        upper = _FAR if lower < _FAR else lower + _FAR
    return lower, upper


def violation(model: Any) -> float:
    """The largest violation of a constraint or bound, by Pyomo's own evaluation."""
    worst = 0.0
    try:
        rows = [(c, pyo.value(c.body)) for c in model.component_data_objects(pyo.Constraint, True)]
        rows += [(v, v.value) for v in model.component_data_objects(pyo.Var) if v.value is not None]
        for component, value in rows:
            lower, upper = component.lb, component.ub
            if not math.isfinite(value):
                return math.inf
            worst = max(worst, 0 if lower is None else lower - value)
            worst = max(worst, 0 if upper is None else value - upper)
    except (ArithmeticError, TypeError, ValueError):
        return math.inf
    return worst


def objective(model: Any) -> float | None:
    for active in model.component_data_objects(pyo.Objective, active=True):
        return pyo.value(active, exception=False)
    return None


def quiet_solve(model: Any, options: dict[str, Any]) -> tuple[str, Any]:
    """The termination condition, or "error" where Pyomo refuses to load; and the report."""
    logging.disable(logging.CRITICAL)
    opt = pyo.SolverFactory("cc_ipopt")
    try:
        return str(opt.solve(model, options=options).solver.termination_condition), opt.report
    except ValueError as error:
        if "bad status" not in str(error):
            raise
        return "error", opt.report


def timed_solve(
    model: Any, options: dict[str, Any], limit: float, solver: str = "cc_ipopt"
) -> dict[str, Any]:
    """Solved means optimal, in time, and feasible when Pyomo itself evaluates the model."""
    logging.disable(logging.CRITICAL)
    opt = pyo.SolverFactory(solver)
    began, cpu = time.perf_counter(), cpu_time()
    try:
        results = opt.solve(model, options={**IPOPT_OPTIONS, "max_wall_time": limit, **options})
        status = str(results.solver.termination_condition)
    except ValueError as error:
        if "bad status" not in str(error):
            raise
        status = "error"
    seconds, cpu = time.perf_counter() - began, cpu_time() - cpu
    solved = status == "optimal" and seconds <= limit + GRACE and violation(model) <= TOLERANCE
    row = {"solved": solved, "status": status, "seconds": seconds, "cpu_seconds": cpu}
    row["objective"] = objective(model) if solved else None
    if report := getattr(opt, "report", None):
        row["iterations"] = sum(launch.iterations for launch in report.launches)
        row["evaluations"] = sum(launch.evaluations for launch in report.launches)
        row["doubts"] = [doubt.kind for doubt in getattr(report, "doubts", ())]
        row["launches"] = [
            [each.start, str(each.status), each.iterations, round(each.time, 3), each.violation]
            for each in report.launches
        ]
    return row
