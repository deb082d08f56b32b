"""The first launch, which is the 2012 paper's recipe, and the retries after a failure."""

from __future__ import annotations

import logging
from contextlib import closing
from dataclasses import replace

import numpy as np

from .._forms.loosened import equations_as_ranges
from .._local.protocol import Outcome
from .._options.declared import RETRIES
from .._problem.arrays import Floats
from .._process.clock import NEVER, Deadline
from .._proofs.quick import Proof, quick_proof
from .._starts.recipe import improved
from .._starts.repair import needs_repair
from .ahead import Ahead
from .conclusion import is_unbounded
from .diagnosis import Diagnosis
from .launcher import LaunchRecord
from .plan import LaunchPlan, plan_at
from .search import Search
from .strategies import FurtherStarts

logger = logging.getLogger("pyomo_cc")

_CONSENSUS_SHARE = 0.2  # of the time left, under a limit
_PROOF_SHARE = 0.05
_PROOF_SECONDS, _SWEEPS = 0.5, 6  # that a proof gets however quick the launch was
_HARDLY = 0.05  # a move relative to the values that it changes
_AGREEING = 3  # launches that are stuck at the least violation, after which no more are tried
_ALIKE_STARTS = 2  # retries from the model's values; a square model is worth going beyond them
_ALIKE = 0.1  # a difference between two violations
_BEATEN = 0.2  # the share of that violation at which some other point shows it to be local
_DIVERGING = 3  # likewise, launches that diverge through feasible points
_FINAL = Outcome.invalid_option, Outcome.invalid_problem, Outcome.time_limit, Outcome.cpu_time_limit


def first_plan(search: Search) -> LaunchPlan:
    own, options = search.own, search.options
    if options.variant is None or own.multipliers is not None:
        return own
    start, origin = search.start, "improved"
    x = improved(
        search.problem, start, options, search.random, search.deadline.share(_CONSENSUS_SHARE)
    )
    if options.retries and _is_good_start(search, x):
        x, origin = start, "completed"
    if search.is_own(replace(own, x=x)):
        return own
    plan = plan_at(search.problem, options, f"{own.origin}, {origin}", x)
    return replace(plan, violation_before=own.violation_before)


def _is_good_start(search: Search, x: Floats) -> bool:
    """Where consensus hardly moves the start, it has little to gain and an optimum to lose."""
    own = search.problem.bounds.clip(search.start)
    moved = x != own
    is_near = np.abs(x - own).sum() <= _HARDLY * np.abs(own[moved]).sum()
    return bool(is_near) and not needs_repair(search.problem, own)


def solve_with_retries(search: Search, enough: Deadline = NEVER) -> None:
    """Launch until an end holds up. The records gather in `search`.

    After `enough`, no further start is tried.
    """
    retries = search.options.retries
    record = _launch(search, first_plan(search), last=not retries)
    if not retries or _is_final(search, record):
        return
    if not search.converged(record) or not record.check.is_feasible:
        search.proof = _proof(search, record)
    if search.proof:
        # Ipopt alone may take so small a miss for a solution, and then scripts expect that status.
        if record.best.violation <= search.tolerance and search.own_run() is None:
            _launch(search, search.own, last=True)
        return
    if record.result.outcome is Outcome.too_few_degrees_of_freedom:
        if not search.launcher.solver.takes_forms:
            return
        _loosen_equations(search)
    with closing(Ahead(search)) as ahead:
        _retry(search, retries, enough, ahead)


def _proof(search: Search, record: LaunchRecord) -> Proof | None:
    """It gets about as long as the launch took."""
    problem, x, is_feasible = search.problem, record.end.x, search.is_feasible(record.best)
    if record.result.outcome is Outcome.diverging:  # far enough out, any miss passes for rounding
        x, is_feasible = record.plan.x, record.best.violation <= search.tolerance
    if not problem.m or is_feasible:
        return None
    deadline = search.deadline.share(_PROOF_SHARE).within(record.seconds + _PROOF_SECONDS)
    sweeps = max(record.result.iterations // 2, _SWEEPS)
    return quick_proof(problem, search.allowed(x), problem.bounds.clip(x), sweeps, deadline)


def _retry(search: Search, retries: int, enough: Deadline, ahead: Ahead) -> None:
    diagnosis, starts = Diagnosis(search), FurtherStarts(search)
    for left in reversed(range(retries)):
        plan, made = diagnosis.next_plan(), None
        if plan is None and not (_is_settled(search) or enough.passed):
            plan = next(starts, None)
            made = ahead.made(plan, starts.foreseen, left) if plan and left else None
        last = plan is None or not left
        # The local solver's own run, to its end, is owed: what it solves, we solve.
        if last and not search.is_solved and search.own_run() is None:
            plan = search.own
        if plan is None or _is_final(search, _launch(search, plan, last, made)):
            return


def _launch(
    search: Search, plan: LaunchPlan, last: bool, made: LaunchRecord | None = None
) -> LaunchRecord:
    return search.launch(plan, None if last and not search.is_solved else search.watch(plan), made)


def _is_settled(search: Search) -> bool:
    """Whether another start is unlikely to add anything."""
    records = search.records
    if search.is_solved or any(each.check.find("runaway") for each in records):
        return True
    return _starts_agree(search) or sum(is_unbounded(search, r) for r in records) >= _DIVERGING


def _starts_agree(search: Search) -> bool:
    """Each retry beyond the usual asks for one more opinion, and a wide search counts as one."""
    records = search.records
    stuck = [
        each.end.violation for each in records if each.result.outcome is Outcome.locally_infeasible
    ]
    least = min(stuck, default=0.0)
    if any(each.best.violation < _BEATEN * least for each in records):
        return False
    agreeing = sum(each <= (1 + _ALIKE) * least for each in stuck)
    more = max(search.options.retries - RETRIES, 0) + _ALIKE_STARTS * search.is_simulation
    return agreeing + search.was_searched >= _AGREEING + more


def _is_final(search: Search, record: LaunchRecord) -> bool:
    return search.hit_own_limit(record) or record.result.outcome in _FINAL


def _loosen_equations(search: Search) -> None:
    problem = search.problem
    equality = problem.limits.lower == problem.limits.upper
    logger.warning(
        f"The model's {equality.sum()} equations outnumber its {problem.n} free variables, so "
        "some are redundant or in conflict. Solving it as it stands; duals may not be unique."
    )
    loosened = equations_as_ranges(problem, search.tolerance)
    search.launcher = replace(search.launcher, problem=loosened)
