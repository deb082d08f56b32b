"""One call of `solve`: model, compiled problem, search, results."""

from __future__ import annotations

import logging
import time
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from .._analysis.solved import Solved, SolveOther
from .._assessment.dependence import sources
from .._assessment.judge import Judge
from .._assessment.tolerances import ROUNDING, Tolerances
from .._launch.following import Callback
from .._launch.history import History
from .._launch.instance import Instance
from .._launch.launcher import Launcher
from .._local.protocol import LocalResult, Outcome
from .._model.checks import some_names
from .._model.compiler import CompiledModel, compile_model
from .._model.guess import read_guess
from .._options.declared import Options
from .._options.parsers import text
from .._problem.undefined import first_fault
from .._process.clock import NEVER, Deadline
from .._process.signals import guarded
from .._report.building import solve_report, solved_of
from .._report.solve import Report
from .._search.conclusion import Conclusion, conclude
from .._search.controller import search
from .callback import check_callback, watching
from .kept import Kept
from .local_solvers import local_solver, reverses_objective
from .log import Destinations, Log
from .memory import Memory
from .setup import CallSetup
from .suffixes import warm_multipliers
from .warm import WarmStarts, counting_on, joined

if TYPE_CHECKING:
    from .._search.multistart.launches import Course

logger = logging.getLogger("pyomo_cc")


def run(
    model: Any, setup: CallSetup, log: Log, memory: Memory | None = None
) -> tuple[CompiledModel, LocalResult, str, Report]:
    """Also returns the local solver's name. The model is left as it was."""
    began, deadline = time.perf_counter(), NEVER.within(setup.wall_time, setup.cpu_time)
    check_callback(setup)
    kept = (memory and memory.take(model)) or Kept()
    compiled, histories = _compile(model, setup, kept), list[History]()
    with watching(setup, compiled, lambda: sum(len(h.launches) for h in histories)) as callback:
        instance = _instance(compiled, setup, deadline, kept, callback)
        histories += History(instance, log), History(instance, log)
        report, end, history = _solve(compiled, setup, log, kept.warm_starts, *histories)
    report = replace(report, time=time.perf_counter() - began)
    if memory:
        kept.plans.keep(instance.problem)
        kept.warm_starts.keep(end)
        memory.put(model, kept)
    _warn_of_dependence(compiled, history, end)
    # Integers and SOS constraints have had their warning.
    advice = [each.advice for each in report.doubts if each.kind not in ("fractional", "sos")]
    if advice and report.solved:
        logger.warning(" ".join(["The answer is in doubt.", *advice]))
    return compiled, end.result, instance.solver.name, report


def _instance(
    compiled: CompiledModel,
    setup: CallSetup,
    deadline: Deadline,
    kept: Kept,
    callback: Callback | None,
) -> Instance:
    guess, problem, local = read_guess(compiled), compiled.problem, setup.local
    rounding = 0.0 if "constr_viol_tol" in local else ROUNDING
    tolerances = Tolerances(setup.tolerance, setup.looseness, setup.acceptable_looseness, rounding)
    is_exact = text(local.get("hessian_approximation")).lower() != "limited-memory"
    judge = Judge(problem, guess.typical, tolerances, setup.ours.verify, is_exact)
    launcher = Launcher(
        problem, local_solver(compiled, setup, kept.analysis), judge, frozenset(local), callback
    )
    multipliers = warm_multipliers(compiled) if setup.warm_start else None
    instance = Instance(launcher, compiled.start, guess, setup.ours, deadline, multipliers)
    # Ipopt goes wrong if it takes the problem for square, and else copes with some dependence.
    is_misled = problem.has_surplus or (problem.has_objective and not problem.has_freedom)
    return instance.without_identities(is_thorough=is_misled)


def _solve(
    compiled: CompiledModel,
    setup: CallSetup,
    log: Log,
    starts: WarmStarts,
    warm: History,
    cold: History,
) -> tuple[Report, Conclusion, History]:
    """The cold search is the same whether or not a warm launch has gone before it."""

    def reported(history: History, end: Conclusion, found: Course | None = None) -> Report:
        return solve_report(compiled, history, end, found, _solver_of_others(setup))

    if len(compiled.objectives) > 1:
        return reported(cold, end := _too_many_objectives(compiled, cold)), end, cold
    if starts.launch(warm, setup):
        return reported(warm, end := conclude(warm)), end, warm
    cold.log = counting_on(log) if warm.launches else log
    found, end = _search(compiled, cold, setup, log), conclude(cold)
    if setup.names_faults:
        _name_first_fault(compiled, cold, log)
    report = reported(cold, end, found)
    if not warm.launches:
        return report, end, cold
    if warm.is_solved and not report.solved:
        first = reported(warm, end := conclude(warm))
        return joined(first, report, first), end, warm
    # Only its launch is wanted, and no diagnosis.
    first = reported(warm, Conclusion(warm.launches[0].result, warm.launches[0].end))
    return joined(first, report, report), end, cold


def _search(compiled: CompiledModel, history: History, setup: CallSetup, log: Log) -> Course | None:
    if setup.ours.multistart == "none":
        search(history)
        return None
    from .._report.progress import progress_bar
    from .._search.multistart.launches import multistart

    redraw = setup.destinations.is_screen_only
    return multistart(history, progress_bar(compiled, log, redraw) if log.is_shown else None)


def _solver_of_others(setup: CallSetup) -> SolveOther:
    """Another solver's options mean nothing to ours, and scaling factors fit only their model."""
    local = {} if setup.other else dict(setup.local)
    for name in ("nlp_scaling_method", "obj_scaling_factor", "warm_start_init_point", "max_iter"):
        local.pop(name, None)
    return partial(solve_other, CallSetup(Options(), local, None, None, Destinations(False, None)))


@guarded
def solve_other(
    setup: CallSetup, compiled: CompiledModel, retries: int, deadline: Deadline
) -> Solved:
    asked = replace(setup, ours=Options(retries=retries))
    history = History(_instance(compiled, asked, deadline, Kept(), None))
    search(history)
    return solved_of(compiled, history, conclude(history), partial(solve_other, setup))


def _warn_of_dependence(compiled: CompiledModel, history: History, end: Conclusion) -> None:
    """An equation in fixed Vars alone is common, and worth a word only if it upsets the count."""
    whole, problem = compiled.problem, history.instance.problem
    if end.winner is None or end.winner.plan.is_plain:
        return
    if not len(
        aside := np.union1d(np.flatnonzero(whole.equations & ~problem.equations), end.winner.aside)
    ):
        return
    if whole.has_freedom and not len(aside := aside[whole.row_lengths[aside] > 0]):
        return
    names, others = (
        some_names([compiled.constraints[k] for k in rows], 6)
        for rows in (aside, sources(whole, end.best.x, aside))
    )
    logger.warning(
        f"Redundant equations were set aside: {names}. They follow from "
        f"{others or 'the fixed values alone'}, hold at the solution, and have duals of 0."
    )


def _compile(model: Any, setup: CallSetup, kept: Kept) -> CompiledModel:
    compiled = compile_model(model, infinite=setup.infinite, recorder=kept.recorder)
    if not compiled.variables:
        raise ValueError(
            "No variables appear in the Pyomo model constraints or objective: each is fixed or "
            "unused. Unfix a Var, or activate a Constraint or Objective that uses one."
        )
    compiled.check_bounds()
    compiled.warn_of_integers()
    if reverses_objective(compiled, setup):
        compiled = compiled.reversed()
    compiled = replace(compiled, problem=compiled.problem.with_constant_apart())
    kept.plans.lend(compiled.problem)
    return compiled


def _too_many_objectives(compiled: CompiledModel, history: History) -> Conclusion:
    message = (
        f"The model has {len(compiled.objectives)} active objectives "
        f"({some_names(compiled.objectives)}). Deactivate all but one."
    )
    best = history.best_point
    return Conclusion(LocalResult(Outcome.invalid_problem, best.x, message=message), best)


def _name_first_fault(compiled: CompiledModel, history: History, log: Log) -> None:
    """In the words of the `ipopt` executable, which would have stopped there."""
    points = compiled.start, *(record.result.undefined_at for record in history.launches)
    for x in points:
        if x is not None and (
            fault := first_fault(compiled.problem, compiled.problem.bounds.clip(x))
        ):
            kind = "constraint" if fault.row < compiled.problem.m else "objective"
            name = (*compiled.constraints, *compiled.objectives)[fault.row].name
            message = f"Error evaluating {kind} {name}: can't evaluate {fault.call}."
            log(f"{message}\n")
            if not log.is_shown:
                logger.warning(message)
            return
