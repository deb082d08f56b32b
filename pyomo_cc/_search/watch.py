"""Decide when a launch has stalled or is diverging, so that its time goes to the next one."""

from __future__ import annotations

from math import inf

from .._local.protocol import Progress
from .._process.clock import NEVER, Deadline

PATIENCE = 250  # iterations without progress
_BLOW_UP = 1e8  # growth of the violation since the start
_TRIALS = 4  # iterations that it must last, since Ipopt's watchdog takes back up to three
_NEAR = 1e-2  # the violation below which a lower objective counts as progress
_FEASIBLE = 1e-6  # and that below which a lower violation no longer does

# Under a time limit, as shares of it:
_IDLE = 0.12  # without progress, over more than a few iterations
_CHECKPOINT = 0.25  # by which the violation must be near, or have fallen a thousandfold


class Watch:
    """Progress is a new low in the violation, the KKT error or, near feasibility, the objective."""

    def __init__(
        self,
        deadline: Deadline = NEVER,
        limit: float = inf,
        leniency: float = 1,
        patience: float = PATIENCE,
        is_brisk: bool = False,
    ) -> None:
        """`limit` is the seconds that the whole search had. Brisk means no slow iteration."""
        self.is_brisk = is_brisk
        self._limit, self._leniency = limit, leniency
        self._deadline, self._patience = deadline, patience
        self._idle_time, self._checkpoint = leniency * _IDLE * limit, leniency * _CHECKPOINT * limit
        self._violation = self._objective = self._error = self._first = inf
        self._iteration, self._most, self._blown_up = 0, inf, 0
        self._left = self._left_at_launch = deadline.left

    def renewed(self, most_iterations: float) -> Watch:
        """One like this that has seen nothing yet."""
        watch = Watch(self._deadline, self._limit, self._leniency, self._patience, self.is_brisk)
        watch._most = most_iterations
        return watch

    def until(self, deadline: Deadline) -> Watch:
        """One like this, for another process and its clocks."""
        return Watch(deadline, self._limit, self._leniency, self._patience, self.is_brisk)

    def hopeless(self, now: Progress) -> bool:
        left = self._deadline.left
        if self._first == inf:
            self._first = now.violation
        if self._progressed(now):
            self._iteration, self._left = now.iteration, left
        idle = now.iteration - self._iteration
        far = self._violation > max(_NEAR, self._first / 1000)
        slow = (idle > 3 and left + self._idle_time < self._left) or (
            far and left + self._checkpoint < self._left_at_launch
        )
        is_huge = now.violation > _BLOW_UP * max(1.0, self._first)
        self._blown_up = self._blown_up + 1 if is_huge else 0
        return (
            idle > self._patience
            or now.iteration >= self._most
            or self._blown_up > _TRIALS
            or (slow and left > self._idle_time)  # with less left, the next would do no better
        )

    def _progressed(self, now: Progress) -> bool:
        before = self._violation, self._objective, self._error
        if now.violation < 0.8 * self._violation and self._violation > _FEASIBLE:
            self._violation = now.violation
        if not now.restoring:
            gain = self._objective - now.objective
            if now.violation <= _NEAR and gain > 0.02 * abs(now.objective) + 1e-9:
                self._objective = now.objective
            if (error := max(now.violation, now.dual_error)) < 0.7 * self._error:
                self._error = error
        return before != (self._violation, self._objective, self._error)
