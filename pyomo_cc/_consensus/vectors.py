"""Feasibility vectors: each violated constraint's estimate of the step that satisfies it."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .._problem.arrays import Bools, Floats
from .system import State, System


@dataclass(frozen=True)
class Votes:
    """The feasibility vectors that count. The others are zero."""

    components: Floats  # laid out like the Jacobian's entries
    counted: Bools  # by entry
    lengths: Floats  # by constraint


def feasibility_vectors(system: System, state: State, quadratic: str | None, alpha: float) -> Votes:
    """A vector is a multiple of the gradient, so a zero or infinite gradient casts no vote."""
    gradients, squares = _gradients(system)
    multiples = -state.residuals / squares
    if quadratic:
        second_order = _quadratic_multiples(0.5 * system.curvatures(), squares, state.residuals)
        applies = np.isfinite(second_order) & (system.quadratic if quadratic == "q" else True)
        multiples = np.where(applies, second_order, multiples)
    lengths = np.abs(multiples) * np.sqrt(squares)
    votes = (lengths > alpha) & (lengths < np.inf)
    counted = votes.take(system.entry_rows, 0)
    components = np.where(counted, multiples.take(system.entry_rows, 0) * gradients, 0.0)
    return Votes(components, counted, np.where(votes, lengths, 0.0))


def _gradients(system: System) -> tuple[Floats, Floats]:
    """The gradients' entries, and each constraint's sum of their squares.

    At a cone's tip the partials of the norm are 0/0. They count as 0, which is a subgradient,
    so the constraint can still move its other variables.
    """
    gradients = system.gradients()
    gradients[np.isnan(gradients)] = 0.0
    return gradients, system.sum_by_row(gradients * gradients)


def _quadratic_multiples(a: Floats, b: Floats, c: Floats) -> Floats:
    """The smaller root of `a t^2 + b t + c`, or its turning point where it has no root."""
    discriminant = 1 - 4 * (a / b) * (c / b)
    return np.where(discriminant >= 0, -2 * (c / b) / (1 + np.sqrt(discriminant)), -b / (2 * a))


def without_gradient(system: System, state: State, alpha: float = 0.0) -> Bools:
    """The constraints that are violated, or undefined, and have no direction to offer."""
    squares = _gradients(system)[1]
    usable = (squares > 0) & (squares < np.inf) & np.isfinite(state.residuals)
    return ~usable & ~(np.abs(state.residuals) <= alpha)
