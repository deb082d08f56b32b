"""One call of `solve`: model, compiled problem, search, results."""

from __future__ import annotations

import logging
import time
from dataclasses import replace
from functools import partial
from typing import Any

from .._analysis.solved import Solved, SolveOther
from .._local.protocol import LocalResult, Outcome
from .._model.checks import some_names
from .._model.compiler import CompiledModel, compile_model
from .._model.guess import read_guess
from .._options.declared import Options
from .._options.parsers import text
from .._problem.guess import InitialGuess
from .._problem.undefined import first_fault
from .._process.clock import NEVER, Deadline
from .._process.signals import guarded
from .._report.building import solve_report, solved_of
from .._report.progress import progress_bar
from .._report.solve import Report
from .._search.conclusion import Conclusion, conclude
from .._search.launcher import Launcher
from .._search.multistart.launches import Course, multistart
from .._search.plan import own_plan
from .._search.retries import solve_with_retries
from .._search.search import Search
from .._verify.residuals import ROUNDING
from .._verify.verifier import Verifier
from .kept import Kept
from .local_solvers import local_solver, reverses_objective
from .log import Destinations, Log
from .memory import Memory
from .setup import CallSetup
from .suffixes import warm_multipliers
from .warm import WarmStarts, counting_on, joined

logger = logging.getLogger("pyomo_cc")


def run(
    model: Any, setup: CallSetup, log: Log, memory: Memory | None = None
) -> tuple[CompiledModel, LocalResult, str, Report]:
    """Also returns the local solver's name. The model is left as it was."""
    began, deadline = time.perf_counter(), NEVER.within(setup.wall_time, setup.cpu_time)
    kept = (memory and memory.take(model)) or Kept()
    compiled = _compile(model, setup, kept)
    own = own_plan(compiled.problem, setup.ours, compiled.start)
    if setup.warm_start:
        own = replace(own, multipliers=warm_multipliers(compiled))
    guess, solver = read_guess(compiled), local_solver(compiled, setup)
    launcher = Launcher(compiled.problem, solver, setup.tolerance, _verifier(setup, guess))
    search = Search(launcher, own, setup.ours, guess, deadline, frozenset(setup.local), log)
    report, end = _solve(compiled, search, setup, log, kept.warm_starts)
    report = replace(report, time=time.perf_counter() - began)
    if memory:
        kept.plans.keep(compiled.problem)
        kept.warm_starts.keep(end)
        memory.put(model, kept)
    # Integers and SOS constraints have had their warning.
    advice = [each.advice for each in report.doubts if each.kind not in ("fractional", "sos")]
    if advice and report.solved:
        logger.warning(" ".join(["The answer is in doubt.", *advice]))
    return compiled, end.result, launcher.solver.name, report


def _solve(
    compiled: CompiledModel, search: Search, setup: CallSetup, log: Log, starts: WarmStarts
) -> tuple[Report, Conclusion]:
    """The cold search is the same whether or not a warm launch has gone before it."""
    warm, stands = starts.launch(search, setup) if len(compiled.objectives) < 2 else (None, False)
    if warm is None:
        return _solve_cold(compiled, search, setup, log)
    if stands:
        return _concluded(compiled, warm, conclude(warm), setup, log)
    search.log = counting_on(log)
    cold = _solve_cold(compiled, search, setup, log)
    # Where the warm end is not used, only its launch is wanted, and no diagnosis.
    is_used = warm.is_solved and not cold[0].solved
    end = conclude(warm) if is_used else Conclusion(warm.records[0].result, warm.records[0].end)
    first = solve_report(compiled, warm, end, None, _solver_of_others(setup))
    report, end = (first, end) if is_used else cold
    return joined(first, cold[0], report), end


def _solve_cold(
    compiled: CompiledModel, search: Search, setup: CallSetup, log: Log
) -> tuple[Report, Conclusion]:
    found = None
    if len(compiled.objectives) > 1:
        end = _too_many_objectives(compiled, search)
    else:
        if setup.ours.multistart == "none":
            solve_with_retries(search)
        else:
            redraw = setup.destinations.is_screen_only
            found = multistart(
                search, progress_bar(compiled, log, redraw) if log.is_shown else None
            )
        end = conclude(search)
    return _concluded(compiled, search, end, setup, log, found)


def _concluded(
    compiled: CompiledModel,
    search: Search,
    end: Conclusion,
    setup: CallSetup,
    log: Log,
    found: Course | None = None,
) -> tuple[Report, Conclusion]:
    if setup.names_faults:
        _name_first_fault(compiled, search, log)
    return solve_report(compiled, search, end, found, _solver_of_others(setup)), end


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
    options, guess = replace(setup.ours, retries=retries), read_guess(compiled)
    solver = local_solver(compiled, setup)
    launcher = Launcher(compiled.problem, solver, setup.tolerance, _verifier(setup, guess))
    own = own_plan(compiled.problem, options, compiled.start)
    search = Search(launcher, own, options, guess, deadline, frozenset(setup.local))
    solve_with_retries(search)
    return solved_of(compiled, search, conclude(search), partial(solve_other, setup))


def _verifier(setup: CallSetup, guess: InitialGuess) -> Verifier | None:
    if not setup.ours.verify:
        return None
    return Verifier(
        guess.typical,
        setup.tolerance,
        setup.looseness,
        setup.acceptable_looseness,
        0.0 if "constr_viol_tol" in setup.local else ROUNDING,
        text(setup.local.get("hessian_approximation")).lower() != "limited-memory",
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
    kept.plans.lend(compiled.problem)
    return compiled


def _too_many_objectives(compiled: CompiledModel, search: Search) -> Conclusion:
    message = (
        f"The model has {len(compiled.objectives)} active objectives "
        f"({some_names(compiled.objectives)}). Deactivate all but one."
    )
    best = search.best()
    return Conclusion(LocalResult(Outcome.invalid_problem, best.x, message=message), best)


def _name_first_fault(compiled: CompiledModel, search: Search, log: Log) -> None:
    """In the words of the `ipopt` executable, which would have stopped there."""
    points = compiled.start, *(record.result.undefined_at for record in search.records)
    for x in points:
        if x is not None and (fault := first_fault(search.problem, search.problem.bounds.clip(x))):
            kind = "constraint" if fault.row < search.problem.m else "objective"
            name = (*compiled.constraints, *compiled.objectives)[fault.row].name
            message = f"Error evaluating {kind} {name}: can't evaluate {fault.call}."
            log(f"{message}\n")
            if not log.is_shown:
                logger.warning(message)
            return
