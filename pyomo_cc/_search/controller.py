"""Launch, assess, and ask the heuristics for the next launch, until an end holds up."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import closing
from dataclasses import replace
from math import inf

from .._heuristics import table
from .._heuristics.elsewhere import wide_search
from .._launch.history import History
from .._launch.instance import SWEEPS
from .._launch.launcher import LaunchRecord
from .._launch.monitor import LEAST_PATIENCE, patience_for
from .._launch.plan import Plan
from .._local.protocol import Outcome
from .._options.declared import RETRIES
from .._problem.nonsmooth import has_switches
from .._process.clock import NEVER, Deadline
from .._proofs.convexity import is_convex
from .._proofs.quick import Proof, quick_proof
from .conclusion import shows_unbounded
from .parallel import Speculation

_AGREEING = 3  # launches that end alike, after which no more starts are tried
_ALIKE = 0.1  # a difference between two violations
_LEAST_REMEDIES = 3  # launches that they get before the starts, however few retries there are
_PROOF = 2_000  # evaluations, or their worth in simplex iterations


def search(history: History, enough: Deadline = NEVER) -> None:
    """The launches gather in `history`. After `enough`, no further start is tried."""
    instance, retries = history.instance, history.instance.options.retries
    first = history.launch(prepared(history, instance.first, is_last=not retries))
    if not retries or history.hit_users_limit or history.is_over:
        return
    if not (first.converged and first.end.is_feasible):
        history.proof = _proof(history, first)
    if history.proof:
        # Ipopt alone may take so small a miss for a solution, and then scripts expect that status.
        if first.best.violation <= instance.judge.tolerances.absolute and history.owes_own_run:
            history.launch(instance.own)
        return
    if first.result.outcome is Outcome.too_few_degrees_of_freedom and first.plan.is_plain:
        return
    if not first.succeeded:
        history.instance = instance.without_identities(is_thorough=True)
    with closing(Speculation(history)) as workers:
        for left in reversed(range(retries)):
            if not (plan := _next_plan(history, left, enough)):
                return
            history.launch(plan, workers.made(plan, _foreseen(history, left)) if left else None)
            if history.hit_users_limit or history.is_over:
                return


def remedy(history: History) -> Plan | None:
    """That of the first heuristic that applies, and has something to offer."""
    for heuristic in table.REMEDIES:
        is_able = not history.is_over and heuristic.needs(history.instance)
        evidence = heuristic.applies(history) if is_able else None
        if evidence and all(
            each.evidence != history.index(evidence) for each in history.tried(heuristic.name)
        ):
            history.attempts.append(attempt := heuristic.attempt(history, evidence))
            if attempt.plan:
                return attempt.plan
    return None


def prepared(history: History, plan: Plan, is_last: bool = False) -> Plan:
    """With the patience that it is due. The last hope is never given up."""
    instance, problem = history.instance, history.instance.problem
    patience = patience_for(problem, instance.judge.is_exact)
    if has_switches(problem.graph) and instance.solver.takes_forms and not plan.is_smoothed:
        patience = LEAST_PATIENCE
    elif not history.launches:  # blocks will likely solve a simulation at once
        patience = (
            LEAST_PATIENCE
            if instance.is_simulation
            else patience * (1 + (plan.x is instance.values))
        )
    if not plan.is_plain:
        plan = replace(plan, dependence=plan.dependence or history.dependence)
    return replace(plan, patience=inf if is_last and not history.is_solved else patience)


def _next_plan(history: History, left: int, enough: Deadline) -> Plan | None:
    """`left` more may follow it."""
    starts = {each.name for each in table.STARTS}
    used = sum(each.plan.heuristic not in starts for each in history.launches[1:])
    # Remedies that fail must leave room for the starts.
    most = max(history.instance.options.retries - len(table.STARTS) + 1, _LEAST_REMEDIES)
    is_open = not (_is_settled(history) or enough.passed)
    if is_open and used >= most:
        plan = _further_start(history) or remedy(history)
    else:
        plan = remedy(history) or (_further_start(history) if is_open else None)
    if history.is_solved or (plan and left):
        return plan and prepared(history, plan)
    # The local solver's own run, to its end, is owed: what it solves, we solve.
    if history.owes_own_run and not _has_no_optimum(history):
        return history.instance.own
    plan = (_last_resort(history) if is_open else None) or plan
    return plan and prepared(history, plan, is_last=True)


def _last_resort(history: History) -> Plan | None:
    if history.tried(table.LAST_RESORT.name) or not (
        evidence := table.LAST_RESORT.applies(history)
    ):
        return None
    history.attempts.append(attempt := table.LAST_RESORT.attempt(history, evidence))
    return attempt.plan


def _further_start(history: History) -> Plan | None:
    """The starts take turns, until a whole round leads back to known ones."""
    for _ in table.STARTS:
        heuristic = min(table.STARTS, key=lambda each: len(history.tried(each.name)))
        if history.is_over or not (evidence := heuristic.applies(history)):
            break
        earlier = [history.instance.first, *(each.plan for each in history.attempts)]
        history.attempts.append(attempt := heuristic.attempt(history, evidence))
        if (plan := attempt.plan) and not any(each and plan.repeats(each) for each in earlier):
            return plan
    return None


def _foreseen(history: History, left: int) -> Iterator[Plan]:
    """The starts that follow if the launches show nothing new."""
    ahead = history.copy()
    for _ in range(left):
        if not (plan := _further_start(ahead)):
            return
        yield prepared(ahead, plan)


def _proof(history: History, record: LaunchRecord) -> Proof | None:
    instance, x, is_feasible = history.instance, record.end.x, record.best.is_feasible
    problem = instance.judge.problem
    if record.result.outcome is Outcome.diverging:  # far enough out, any miss passes for rounding
        x, is_feasible = record.plan.x, record.best.violation <= instance.judge.tolerances.absolute
    if not problem.m or is_feasible:
        return None
    sweeps, budget = max(record.result.iterations // 2, SWEEPS), instance.budget(_PROOF)
    return quick_proof(problem, instance.judge.allowed(x), problem.bounds.clip(x), sweeps, budget)


def _is_settled(history: History) -> bool:
    """Whether another start is unlikely to add anything."""
    if history.is_solved or any(each.end.find("runaway") for each in history.launches):
        return True
    best, own = history.incumbent, history.own_run
    is_stairs = best and best.plan.parent is not None and best.end.find("saddle")
    if is_stairs and own and own.converged:  # each step downhill has led to another
        return True
    rays = sum(shows_unbounded(history.instance, each) for each in history.launches)
    # A convex problem that is unbounded has no local optimum either.
    return (
        rays >= _AGREEING
        or (rays and is_convex(history.instance.problem))
        or _starts_agree(history)
    )


def _has_no_optimum(history: History) -> bool:
    instance = history.instance
    return any(shows_unbounded(instance, each) for each in history.launches) and is_convex(
        instance.problem
    )


def _starts_agree(history: History) -> bool:
    """On a least violation. A wide search in vain counts as one opinion. A square model is worth
    two more, and a user who allows more retries than usual wants them used.
    """
    launches, instance = history.launches, history.instance
    stuck = [
        each.end.violation for each in launches if each.result.outcome is Outcome.locally_infeasible
    ]
    least = min(stuck, default=0.0)
    if any(each.best.violation < 2 * _ALIKE * least for each in launches):
        return False
    opinions = sum(each <= (1 + _ALIKE) * least for each in stuck)
    opinions += any(each.plan is None for each in history.tried(wide_search.__name__))
    retries = instance.options.retries
    more = (retries > RETRIES) * (retries - RETRIES + _AGREEING) + 2 * instance.is_simulation
    return opinions >= _AGREEING + more
