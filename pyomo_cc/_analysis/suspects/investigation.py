"""Choose the inquiry that fits the way a solve ended, and give it its budget."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import islice

import numpy as np

from ..._local.protocol import Outcome
from ..._model.checks import some_names
from ..._process.signals import guarded
from ..._starts.blocks.structure import Singularity
from ..changes import change_since
from ..solved import Solved
from .data import Data
from .domains import Faults
from .infeasible import Feasible, Infeasibility
from .overdetermined import too_many_equations
from .suspect import Suspect
from .trials import Trials
from .unbounded import Unboundedness, find_ray
from .undetermined import undetermined

PRINTED = 3
_TIMES_THE_SOLVE = 4  # the iterations that printing may take
_SMALL_WORK, _SMALL = 3e5, 500  # or so many entries visited, counting at least this for each
_ONE_SUSPECT = 100  # or, after a solve that ran its course, so many iterations
_THOROUGH = 20  # times as many, when the suspects are asked for
_WHOLE = 1e-6
_OUT_OF_TIME = Outcome.time_limit, Outcome.cpu_time_limit
_CUT_OFF = Outcome.iteration_limit, Outcome.abandoned, *_OUT_OF_TIME
_NOT_THE_MODEL = Outcome.invalid_option, Outcome.invalid_problem

Inquiry = Callable[[Trials], Iterator[Suspect]]


@dataclass(frozen=True)
class Findings:
    suspects: tuple[Suspect, ...] = ()
    stopped_short: bool = False
    change: str | None = None  # in the model since the solve; then nothing was looked for


@guarded
def investigate(solved: Solved, is_brief: bool) -> Findings:
    """Suspects come in the same order whatever the budget, so a brief run gives the first few."""
    inquiry = _inquiry(solved)
    if inquiry is None:
        return Findings()
    if is_brief and solved.outcome in _OUT_OF_TIME and not solved.proof:
        return Findings(stopped_short=True)
    if change := change_since(solved.compiled):
        return Findings(change=change)
    trials = Trials(solved, _budget(solved) * (1 if is_brief else _THOROUGH))
    count = PRINTED if is_brief else None
    with np.errstate(all="ignore"):
        try:
            suspects = tuple(islice(inquiry(trials), count))
        except Feasible:  # then whatever was found so far is no mistake
            suspects = tuple(islice(_feasible_but_unsolved(trials), count))
    return Findings(suspects, trials.stopped_short)


def _budget(solved: Solved) -> float:
    problem = solved.compiled.problem
    size = _SMALL + problem.n + len(problem.jacobian_plan.outputs.rows)
    least = 0 if solved.outcome in _CUT_OFF else _ONE_SUSPECT
    return max(_TIMES_THE_SOLVE * solved.iterations, _SMALL_WORK / size, least)


def _inquiry(solved: Solved) -> Inquiry | None:
    if solved.outcome in _NOT_THE_MODEL:
        return None
    problem = solved.compiled.problem
    if _is_running_away(solved) and not solved.proof:
        return _feasible_but_unsolved
    if not solved.is_feasible or solved.proof:
        return _infeasible
    if not solved.outcome.converged:
        is_defined = np.isfinite(problem.evaluator.values(solved.x)).all()
        return _feasible_but_unsolved if is_defined else _infeasible
    if len(_fractional(solved)):
        return _relaxed
    if _is_overdetermined(solved) or (problem.equations.any() and not problem.has_objective):
        return _miscounted
    return None


def _is_overdetermined(solved: Solved) -> bool:
    problem = solved.compiled.problem
    return bool((problem.equations & (problem.row_lengths > 0)).sum() > problem.n)


def _miscounted(trials: Trials) -> Iterator[Suspect]:
    compiled = trials.solved.compiled
    if _is_overdetermined(trials.solved):
        rows = Singularity.of(compiled.problem).surplus_rows
        yield too_many_equations(Data.of(compiled), rows, do_hold=True)
    if not compiled.problem.has_objective:
        yield from undetermined(trials)


def _is_running_away(solved: Solved) -> bool:
    return solved.outcome is Outcome.diverging or "runaway" in solved.doubts


def _infeasible(trials: Trials) -> Iterator[Suspect]:
    return Infeasibility(trials, Data.of(trials.solved.compiled)).suspects()


def _feasible_but_unsolved(trials: Trials) -> Iterator[Suspect]:
    solved, is_running = trials.solved, _is_running_away(trials.solved)
    data, problem = Data.of(solved.compiled), solved.compiled.problem
    if solved.outcome is Outcome.too_few_degrees_of_freedom:
        yield too_many_equations(data, Singularity.of(problem).surplus_rows, do_hold=True)
    elif problem.has_objective and trials.can_go_on() and (ray := find_ray(trials, is_running)):
        yield from Unboundedness(trials, data, ray).suspects()
    elif solved.outcome not in _CUT_OFF:
        units = np.append(trials.units, np.ones(len(data.free) - problem.n))
        rows = np.ones(data.problem.m + 1, dtype=bool)
        yield from Faults.at(data, data.point(solved.x)[data.free], units, rows).suspects()


def _fractional(solved: Solved) -> list[int]:
    off = np.abs(solved.x - np.round(solved.x))
    return sorted((k for k in solved.compiled.integers if off[k] > _WHOLE), key=lambda k: -off[k])


def _relaxed(trials: Trials) -> Iterator[Suspect]:
    variables = [trials.solved.compiled.variables[k] for k in _fractional(trials.solved)]
    advice = (
        f"Ipopt relaxes integer Vars, and has left {some_names(variables)} fractional. To keep "
        "them whole, pip install highspy, call pyomo_cc.replace_ipopt(), and then "
        "SolverFactory('mindtpy').solve(model, mip_solver='appsi_highs', nlp_solver='ipopt')."
    )
    yield Suspect("integer", (*variables,), advice)
