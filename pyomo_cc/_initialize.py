"""Constraint Consensus alone, to give any solver a start."""

from __future__ import annotations

from typing import Any

import numpy as np

from ._consensus.loop import Run, consensus
from ._consensus.system import chosen_rows
from ._model.compiler import CompiledModel, compile_model
from ._model.guess import read_guess
from ._model.pyomo_check import sides_at
from ._model.values import remember
from ._options.declared import Options, parse_options
from ._problem.arrays import Floats
from ._problem.problem import Problem
from ._process.clock import NEVER
from ._process.signals import guarded, undo_if_interrupted
from ._report.canvas import Plane
from ._report.display import violation_text
from ._report.initialization import Initialization, Iteration, Route
from ._report.points import Values, most_violated
from ._starts.completion import completed
from ._starts.interior import EQUATION_TOLERANCE, go_inside
from ._starts.repair import repair

_OFF_KINK = 1e-8


@guarded
def initialize(model: Any, **options: Any) -> Initialization:
    """Move the model's Vars towards feasibility, starting from their values.

    The keywords are the solver's options without `cc_`. `patience` is 0 unless given, since no
    local solver is waiting to take over. `interior=True` goes on to a point strictly inside
    every inequality and bound, and makes `constraints="all"` the default.
    """
    settings = _settings(options)
    deadline = NEVER.within(settings.time_limit)
    compiled = compile_model(model)
    compiled.check_bounds()
    compiled.warn_of_integers()
    problem, random = compiled.problem, np.random.default_rng(settings.seed)
    start = completed(problem, compiled.start, read_guess(compiled), deadline)
    start = repair(problem, start, random, deadline)
    run = consensus(problem, start[:, None], settings, deadline, trace=True)
    x = _off_kinks(problem, run.x[:, 0], start)
    if settings.interior:
        x = go_inside(problem, x, start, settings.retries, random, deadline)
    result = _result(compiled, settings, run, x)
    undo_if_interrupted(remember(compiled.variables))
    compiled.load(x)
    return result


def _settings(options: dict[str, Any]) -> Options:
    defaults: dict[str, Any] = {"patience": 0}
    if parse_options(options, "initialize").interior:
        defaults["constraints"] = "all"
    return parse_options(defaults | options, "initialize")


def _off_kinks(problem: Problem, x: Floats, start: Floats) -> Floats:
    """Step a hair back from a point, such as a cone's tip, where a solver has no derivatives."""
    problem.evaluator.values(x)
    if np.isfinite(problem.evaluator.jacobian()).all():
        return x
    back = start - x
    return problem.bounds.clip(x + _OFF_KINK * back / np.abs(back).max(initial=1.0))


def _result(compiled: CompiledModel, settings: Options, run: Run, x: Floats) -> Initialization:
    problem, rows = compiled.problem, chosen_rows(compiled.problem, settings.constraints)
    violations, interior = problem.violations(x), _is_interior(compiled, x)
    remarks = []
    if settings.interior and not interior:
        remarks.append(
            "Found no point strictly inside every inequality and bound. There may be none: look "
            "for inequalities that together force an equation."
            if violations.max(initial=0.0) <= EQUATION_TOLERANCE
            else "Found no feasible point; pyomo_cc.check_feasibility(model) looks further."
        )
    if (left_out := np.delete(violations, rows).max(initial=0.0)) > EQUATION_TOLERANCE:
        remarks.append(
            f"The linear constraints, violated by {violation_text(left_out)}, are left to the "
            'solver; constraints="all" includes them.'
        )
    plane = Plane.of(compiled)
    return Initialization(
        float(problem.violations(problem.bounds.clip(compiled.start))[rows].max(initial=0.0)),
        float(violations[rows].max(initial=0.0)),
        int(run.iterations[0]),
        run.status[0],
        interior,
        tuple(Iteration(float(violation[0]), float(step[0])) for _, violation, step in run.trace),
        () if interior else most_violated(compiled, x, 0.0, rows),
        tuple(remarks),
        Route(plane, np.hstack([point for point, _, _ in run.trace])) if plane else None,
        _values=Values.of(compiled, x),
    )


def _is_interior(compiled: CompiledModel, x: Floats) -> bool:
    """Pyomo is the judge, since its rounding is what the user will see."""
    bounds = compiled.problem.bounds
    rows = sides_at(compiled.constraints, compiled.point(x))
    return all(
        abs(level - lower) <= EQUATION_TOLERANCE if lower == upper else lower < level < upper
        for lower, level, upper in (*zip(bounds.lower, x, bounds.upper, strict=True), *rows)
    )
