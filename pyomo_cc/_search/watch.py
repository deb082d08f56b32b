"""Decide when a launch has stalled, so that its time goes to the next one."""

from __future__ import annotations

from .._clock import Deadline
from .._local.protocol import Progress


class Watch:
    def __init__(self, deadline: Deadline, tolerance: float) -> None:
        self._deadline = deadline

    def hopeless(self, progress: Progress) -> bool:
        return self._deadline.passed
