"""Launch from the last solution and its multipliers, where a cold search should do no better."""

from __future__ import annotations

import re
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from .._assessment.curvature import can_tell_convexity, is_convex_along_equations
from .._launch.history import History
from .._launch.instance import Instance
from .._launch.plan import WARM
from .._local.protocol import LocalResult, Outcome
from .._report.solve import Report
from .._search.conclusion import Conclusion
from .._search.controller import remedy
from .setup import CallSetup

_ORIGIN = "the last solution and its multipliers"
_FEWEST = 50  # variables; a smaller model has little to gain, so it keeps a cold launch's luck
_ITERATIONS = 15  # a launch that needs more has left the neighbourhood
_HINTS = dict.fromkeys(WARM, 1e-6) | {"warm_start_init_point": "yes", "mu_init": 1e-9}
_STEERING = "warm_start_", "mu_init", "mu_target"  # with these options the user has chosen a start


class WarmStarts:
    """For one model."""

    def __init__(self) -> None:
        self._last: LocalResult | None = None
        self._misses = 0  # chances since a warm launch last stood

    def launch(self, history: History, setup: CallSetup) -> bool:
        """Make one warm launch, if that is due. Whether its end can stand."""
        instance, last, self._last = history.instance, self._last, None
        if last is None or not _is_allowed(instance, setup) or not _goes_on_from(instance, last):
            return False
        self._misses += 1
        if self._misses.bit_count() > 1:  # ever more rarely, while it does not pay
            return False
        plan = instance.plan(_ORIGIN, last.x).hinted(_HINTS)
        history.launch(replace(plan, multipliers=last.multipliers, most_iterations=_ITERATIONS))
        if stands := _stands(history):
            self._misses = 0
        return stands or history.launches[0].result.outcome is Outcome.interrupted

    def keep(self, end: Conclusion) -> None:
        result = end.result
        is_sound = result.outcome is Outcome.optimal and not end.doubts
        self._last = result if is_sound and result.multipliers else None


def _is_allowed(instance: Instance, setup: CallSetup) -> bool:
    ours = setup.ours
    if setup.other or ours.local_solver != "cyipopt" or ours.multistart != "none":
        return False
    is_steered = any(name.startswith(_STEERING) for name in setup.local)
    return bool(ours.retries and ours.verify and instance.judge.is_exact and not is_steered)


def _goes_on_from(instance: Instance, last: LocalResult) -> bool:
    """A user who has changed any value wants a start from there."""
    problem, multipliers = instance.problem, last.multipliers
    if problem.n < _FEWEST or multipliers is None or len(multipliers.constraints) != problem.m:
        return False
    is_left = instance.guess.given.all() and np.array_equal(instance.values, last.x)
    return bool(is_left and (not problem.has_freedom or can_tell_convexity(problem)))


def _stands(history: History) -> bool:
    """It must need nothing that a cold launch would have been given."""
    (record,), problem, judge = history.launches, history.instance.problem, history.instance.judge
    if record.result.outcome is not Outcome.optimal or record.end.defects:
        return False
    if problem.has_freedom and not is_convex_along_equations(
        judge.kkt_point(problem, record.result)
    ):
        return False
    return remedy(history) is None


def counting_on(log: Callable[[str], None]) -> Callable[[str], None]:
    """The log of a cold search, which does not know that a warm launch came first."""
    return lambda text: log(_renumbered(text) if text.startswith("cc_ipopt launch") else text)


def joined(warm: Report, cold: Report, stands: Report) -> Report:
    """The one of these that stands, with the launches of both."""
    later = {id(each): replace(each, start=_renumbered(each.start)) for each in cold.launches}
    optima = tuple(later.get(id(each), each) for each in stands.optima)
    return replace(stands, launches=(*warm.launches, *later.values()), optima=optima)


def _renumbered(text: str) -> str:
    return re.sub(r"(?<=launch )\d+", lambda number: str(int(number[0]) + 1), text)
