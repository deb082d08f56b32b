"""Ways to solve the blocks of a stage. Each block has its own step length and its own fate.

A method takes the unknowns' values and which blocks to work on. It returns the values and each
block's error.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import numpy as np

from ..._forms.scaled import scaled
from ..._problem.arrays import Bools, Floats, finite_or_zero, spliced
from ..._problem.parts import holding
from ..._process.clock import Deadline
from ..projection import project
from .stage import Stage

Method = Callable[[Stage, Floats, Bools, Deadline], tuple[Floats, Floats]]

EXACT = 1e-11  # a scaled residual
_ROUNDING = 4e-16  # likewise
_VISIBLE = 1e-6  # a residual in the user's units
_NEWTON_STEPS = 40
_CUTS = 10  # of one step, each to a third
_TRANSIENT_LENGTH = 40  # steps times their reach
_FALL, _GROWTH = 0.8, 10.0  # of the shift in a step, and the most of the residual
_DEFLATED_REACH = 2.0  # of a variable's size, in a step


def newton(
    stage: Stage, values: Floats, moving: Bools, deadline: Deadline, steps: int = _NEWTON_STEPS
) -> tuple[Floats, Floats]:
    """Where terms are so large that even an exact block misses visibly, it goes on to rounding."""
    linear = stage.linearised(values)
    for _ in range(steps):
        is_visible = stage.norms(linear.residuals / linear.weights) > _VISIBLE
        moving = moving & (linear.errors > np.where(is_visible, _ROUNDING, EXACT))
        moving &= linear.errors < np.inf
        if not moving.any() or deadline.passed:
            break
        step, before = stage.newton_step(linear, moving), stage.norms(linear.residuals)
        lengths = moving.astype(float)
        for cuts_left in range(_CUTS + 1, -1, -1):
            trial = stage.moved(values, lengths[stage.blocks] * step)
            residuals = stage.residuals(trial)
            after = stage.norms(linear.weights * residuals)
            worse = (lengths > 0) & ~(after < (1 - 1e-4 * lengths) * before)
            if not worse.any():
                break
            lengths[worse] *= (cuts_left > 1) * (linear.errors[worse] > EXACT) / 3
        moving, values = lengths > 0, trial
        linear = stage.linearised(values, residuals)
    return values, linear.errors


def deflated(
    root: Floats, pressed: Bools, stage: Stage, values: Floats, moving: Bools, deadline: Deadline
) -> tuple[Floats, Floats]:
    """Newton's method on `F (1 + 1 / d)`, where `d` is how far the pressed variables have left
    a known root. That only changes the length of a step, and turns back one that heads there.
    """
    spans, live = np.where(pressed, values - root, np.inf), moving
    for _ in range(_NEWTON_STEPS):
        linear = stage.linearised(values)
        live = live & (linear.errors > EXACT) & (linear.errors < np.inf)
        if not live.any() or deadline.passed:
            break
        step, offsets = stage.newton_step(linear, live), (values - root) / spans
        d = stage.norms(offsets)
        lengths = 1 / (1 + np.bincount(stage.blocks, offsets * step / spans) / (d * d * (1 + d)))
        step *= finite_or_zero(lengths)[stage.blocks]
        most = _DEFLATED_REACH * np.maximum(np.abs(values), stage.typical)
        values = stage.moved(values, step.clip(-most, most))
    return values, stage.linearised(values).errors


def transient(
    stage: Stage, values: Floats, moving: Bools, deadline: Deadline, reach: float = 0.3
) -> tuple[Floats, Floats]:
    """Pseudo-transient continuation: `(J + s D) d = -F`, with `s` falling from 1.

    Each equation relaxes its own variable, by at most `reach` of its size in a step. That is
    much as a plant settles, so it tends to the stable root.
    """
    linear, shifts = stage.linearised(values), np.ones(len(moving))
    for _ in range(int(_TRANSIENT_LENGTH / reach)):
        moving = moving & (linear.errors > EXACT) & (linear.errors < np.inf) & (shifts < 1e6)
        if not moving.any() or deadline.passed:
            break
        entries = linear.entries * (1 + stage.dominant_entries(linear) * stage.by_entry(shifts))
        most = reach * np.maximum(np.abs(values), stage.typical)
        trial = stage.moved(values, stage.newton_step(linear, moving, entries).clip(-most, most))
        new = stage.linearised(trial)
        growth = stage.norms(new.residuals) / stage.norms(linear.residuals)
        rejected = moving & ~((new.errors < np.inf) & (growth < _GROWTH))
        if rejected.any():
            trial = np.where(rejected[stage.blocks], values, trial)
            new = stage.linearised(trial)
        shifts = np.where(rejected, np.maximum(4 * shifts, 1e-2), _FALL * shifts)
        values, linear = trial, new
    return values, linear.errors


slow_transient = partial(transient, reach=0.1)


def damped(
    stage: Stage, values: Floats, moving: Bools, deadline: Deadline
) -> tuple[Floats, Floats]:
    """Levenberg-Marquardt, which gets past a singular Jacobian. Newton's method finishes."""
    live, problem, linear = moving[stage.blocks], stage.problem, stage.linearised(values)
    columns = stage.order.columns[live]
    part = holding(
        problem.subproblem(stage.order.rows[live]),
        np.setdiff1d(np.arange(problem.n), columns),
        stage.x,
    )
    form = scaled(
        part, spliced(np.ones(problem.n), columns, linear.units[live]), np.ones(part.m + 1)
    )
    x = form.point_out(project(form.problem, form.point_in(stage.x), 100, deadline))
    return newton(stage, x[stage.order.columns], moving, deadline)
