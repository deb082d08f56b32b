"""Limits on work, which unlike limits on time give the same run on every machine.

Work is evaluations times their size. Like CPU time, it is read as a running total of the thread.
"""

from __future__ import annotations

import threading
from dataclasses import dataclass
from math import inf

from .clock import Deadline


class _Meter(threading.local):
    reading = 0.0


_meter = _Meter()


def charge(work: float) -> None:
    _meter.reading += work


@dataclass(frozen=True)
class Budget(Deadline):
    """It has `passed` at the user's deadline, or when the work is used up."""

    work: float = inf  # the reading at which to stop

    @classmethod
    def of(cls, work: float, deadline: Deadline) -> Budget:
        return cls(deadline.wall, deadline.cpu, _meter.reading + min(work, work_left(deadline)))

    @property
    def passed(self) -> bool:
        return _meter.reading >= self.work or super().passed


def work_left(deadline: Deadline) -> float:
    return deadline.work - _meter.reading if isinstance(deadline, Budget) else inf
