"""Halve a step until its end is acceptable."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..._problem.arrays import Floats
from .functions import Functions, Iterate, Point

FIRST_RADIUS = 10.0  # of a trust box, in the variables' units
_CORRECTIONS = 3
_RADII = 0.1, 1e6  # a smaller box would only make the linearised constraints inconsistent


@dataclass(frozen=True)
class Move:
    end: Iterate
    length: float  # the share of the step that was taken
    corrected: bool = False


def backtrack(
    functions: Functions,
    origin: Point,
    step: Floats,
    accepts: Callable[[Point, float], bool],
    halvings: int,
    correct: Callable[[Point], Floats | None] | None = None,
) -> Move | None:
    """Given the end of a rejected full step, `correct` returns a second-order corrected step."""
    for length in (0.5**count for count in range(halvings + 1)):
        trial = functions.point(origin.x + length * step)
        if trial is None:
            correct = None
            continue
        if accepts(trial, length) and (end := functions.linearised(trial)):
            return Move(end, length)
        if correct and (end := _corrected(functions, origin, trial, accepts, correct)):
            return Move(end, length, corrected=True)
        correct = None
    return None


def _corrected(
    functions: Functions,
    origin: Point,
    trial: Point,
    accepts: Callable[[Point, float], bool],
    correct: Callable[[Point], Floats | None],
) -> Iterate | None:
    if trial.infeasibility <= origin.infeasibility:  # the constraints' curvature is not to blame
        return None
    for _ in range(_CORRECTIONS):
        step = correct(trial)
        better = None if step is None else functions.point(origin.x + step)
        if better is None:
            break
        if accepts(better, 1.0):
            return functions.linearised(better)
        if better.infeasibility > 0.25 * trial.infeasibility:
            break
        trial = better
    return None


def next_radius(radius: float, step: Floats, move: Move | None) -> float:
    """A trust box grows after a full step, and shrinks towards a shortened one."""
    size = float(np.abs(step).max())
    if move is None:
        radius = radius / 10
    elif move.length == 1:
        radius = max(radius, 3 * size)
    else:
        radius = max(radius / 10, 2 * move.length * size)
    return float(np.clip(radius, *_RADII))
