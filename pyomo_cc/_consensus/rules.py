"""Consensus rules: combine the feasibility vectors into one step."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from .._problem.arrays import Floats
from .system import System
from .vectors import Votes


def basic(system: System, votes: Votes) -> Floats:
    """Average each component over the voters that contain its variable."""
    return total(system, votes) / np.maximum(system.sum_by_column(votes.counted), 1)


def total(system: System, votes: Votes) -> Floats:
    return system.sum_by_column(votes.components)


def farthest(system: System, votes: Votes) -> Floats:
    """The longest vector alone."""
    longest = system.entry_rows[:, None] == votes.lengths.argmax(axis=0)
    return system.sum_by_column(votes.components * longest)


def direction_average(system: System, votes: Votes) -> Floats:
    """For each variable, the mean of the votes in the majority's direction; of all, in a tie."""
    ups, downs = _tally(system, votes)
    up = system.sum_by_column(np.maximum(votes.components, 0))
    down = system.sum_by_column(np.minimum(votes.components, 0))
    take_up, take_down = ups >= downs, downs >= ups
    return (up * take_up + down * take_down) / np.maximum(ups * take_up + downs * take_down, 1)


def direction_maximum(system: System, votes: Votes) -> Floats:
    """For each variable, the largest vote in the majority's direction; midway, in a tie."""
    ups, downs = _tally(system, votes)
    up = system.max_by_column(np.maximum(votes.components, 0))
    down = -system.max_by_column(np.maximum(-votes.components, 0))
    return np.where(ups == downs, (up + down) / 2, np.where(ups > downs, up, down))


def _tally(system: System, votes: Votes) -> tuple[Floats, Floats]:
    return system.sum_by_column(votes.components > 0), system.sum_by_column(votes.components < 0)


RULES: dict[str, Callable[[System, Votes], Floats]] = {
    "Basic": basic,
    "SUM": total,
    "FDfar": farthest,
    "DBavg": direction_average,
    "DBmax": direction_maximum,
}
