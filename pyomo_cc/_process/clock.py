"""Time limits."""

from __future__ import annotations

import os
import time
from dataclasses import dataclass, replace
from math import inf

LONGEST_WAIT = 1e6  # seconds; the system's timers overflow not far beyond
_inherited = 0.0  # changed only in a forked process, whose own clocks start at 0


def cpu_time() -> float:
    """Of this process and of its children that have ended."""
    used = os.times()
    return _inherited + time.process_time() + used.children_user + used.children_system


def continue_from(reading: float) -> None:
    """In a forked process, so that the parent's deadlines mean the same there."""
    global _inherited
    _inherited = reading


@dataclass(frozen=True)
class Deadline:
    """Readings of the wall clock and of `cpu_time` at which to stop."""

    wall: float = inf
    cpu: float = inf

    def within(self, wall: float | None = None, cpu: float | None = None) -> Deadline:
        """The earlier of this deadline and these seconds from now."""
        return replace(
            self,
            wall=self.wall if wall is None else min(self.wall, time.time() + wall),
            cpu=self.cpu if cpu is None else min(self.cpu, cpu_time() + cpu),
        )

    def share(self, fraction: float) -> Deadline:
        """The deadline after this fraction of the time that is left."""
        return self.within(fraction * self.wall_left, fraction * self.cpu_left)

    @property
    def wall_left(self) -> float:
        return self.wall - time.time()

    @property
    def cpu_left(self) -> float:
        return inf if self.cpu == inf else self.cpu - cpu_time()

    @property
    def left(self) -> float:
        return min(self.wall_left, self.cpu_left)

    @property
    def passed(self) -> bool:
        return self.left <= 0


NEVER = Deadline()
