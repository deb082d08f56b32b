"""Ipopt in this process, through cyipopt or Ipopt's C interface."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from contextlib import closing, contextmanager
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .._problem.arrays import Floats
from .._problem.problem import Problem
from .._process.signals import guarded, held
from .ipopt_callbacks import Callbacks, ExactCallbacks
from .ipopt_files import log_file
from .ipopt_library import (
    QUIET,
    description,
    is_option,
    library,
    muted,
    refusal,
    set_options,
    version,
)
from .ipopt_scaled import rescaled
from .protocol import LocalRequest, LocalResult, Multipliers, Outcome

_OUTCOMES = {
    0: Outcome.optimal,
    1: Outcome.acceptable,
    2: Outcome.locally_infeasible,
    3: Outcome.tiny_step,
    4: Outcome.diverging,
    5: Outcome.abandoned,
    6: Outcome.square_solved,
    -1: Outcome.iteration_limit,
    -2: Outcome.restoration_failed,
    -3: Outcome.step_failed,
    -4: Outcome.cpu_time_limit,
    -5: Outcome.time_limit,
    -10: Outcome.too_few_degrees_of_freedom,
    -11: Outcome.invalid_problem,
    -12: Outcome.invalid_option,
    -13: Outcome.invalid_number,
}
_DEFAULT_PRINT_LEVEL = 5


@dataclass(frozen=True)
class Scaling:
    objective: float
    variables: Floats
    constraints: Floats


@dataclass(frozen=True)
class Ipopt:
    """`options` have Ipopt's exact types. Time limits come with each request instead."""

    options: Mapping[str, Any] = field(default_factory=dict)
    scaling: Scaling | None = None
    takes_hints = takes_forms = True

    @property
    def name(self) -> str:
        return "Ipopt " + ".".join(map(str, version()))

    @property
    def description(self) -> str:
        return description()

    @guarded
    def solve(self, problem: Problem, request: LocalRequest) -> LocalResult:
        only = problem.bounds.lower
        is_pinned = np.array_equal(only, problem.bounds.upper)
        if is_pinned and not np.isfinite(problem.evaluator.values(only)).all():
            return LocalResult(Outcome.invalid_number, only)  # Ipopt 3.11 would crash
        options = self._options(request)
        exact = options.get("hessian_approximation") != "limited-memory"
        kind = ExactCallbacks if exact and problem.hessian_plan else Callbacks
        if kind is Callbacks:
            options["hessian_approximation"] = "limited-memory"
        with _followed_log(request.log, options.get("print_level")) as (logging, follow):
            callbacks = kind(problem, request, follow)
            options_set = {**QUIET, **options, **QUIET, **logging}
            x, info = held(self._run, problem, request, callbacks, options_set)
            if callbacks.failure is not None:
                raise callbacks.failure
        outcome = _OUTCOMES.get(info["status"], Outcome.error)
        if outcome is Outcome.abandoned:
            outcome = callbacks.stopped or outcome
        return LocalResult(
            outcome,
            x if np.isfinite(x).all() else request.x,
            callbacks.iterations,
            callbacks.evaluations,
            Multipliers(info["mult_g"], info["mult_x_L"], info["mult_x_U"]),
            _why_refused(options) if outcome is Outcome.invalid_option else "",
            callbacks.undefined_at,
            callbacks.regularised or kind is Callbacks,
        )

    def _run(
        self, problem: Problem, request: LocalRequest, callbacks: Callbacks, options: dict[str, Any]
    ) -> Any:
        with muted(), closing(_nlp(problem, callbacks)) as nlp:
            if self.scaling and not request.rescaling:
                rows = self.scaling.constraints if problem.m else None
                nlp.set_problem_scaling(self.scaling.objective, self.scaling.variables, rows)
            set_options(nlp, options)
            warm = request.multipliers
            given = () if warm is None else (warm.constraints, warm.lower, warm.upper)
            return nlp.solve(request.x, *map(list, given))  # cyipopt 1.3 needs lists

    def _options(self, request: LocalRequest) -> dict[str, Any]:
        options = dict(self.options)
        if request.multipliers is None:  # a retry from elsewhere is no warm start
            options.pop("warm_start_init_point", None)
        # An older Ipopt lacks some options, and a hint is never needed.
        hints = {name: hint for name, hint in request.hints.items() if is_option(name)}
        return hints | (rescaled(options, request.rescaling) if request.rescaling else options)


def _nlp(problem: Problem, callbacks: Callbacks) -> Any:
    bounds, limits = problem.bounds, problem.limits
    return library().Problem(
        problem.n, problem.m, callbacks, bounds.lower, bounds.upper, limits.lower, limits.upper
    )


def _why_refused(options: Mapping[str, Any]) -> str:
    reason = refusal({**options, "hessian_approximation": "limited-memory"})
    return f"Invalid option. {reason}" if reason else ""


@contextmanager
def _followed_log(
    log: Callable[[str], None] | None, level: int | None
) -> Iterator[tuple[dict[str, Any], Callable[[], None]]]:
    """Options that make Ipopt log to a file, and a function that passes on what is new in it.

    What Ipopt prints itself never reaches a notebook, and capturing it can deadlock.
    """
    if log is None:
        yield {}, lambda: None
        return
    with log_file() as file:

        def follow() -> None:
            if text := file.news():
                log(text)

        level = _DEFAULT_PRINT_LEVEL if level is None else level
        yield {"output_file": file.path, "file_print_level": level}, follow
        follow()
